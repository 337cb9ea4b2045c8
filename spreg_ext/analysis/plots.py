"""The plots of an analysis. The first line of each docstring is its caption."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.cross_validation import CLEAR
from ..results.display.plots import style
from ..results.display.plots.charts import dot_intervals
from ..results.display.plots.choropleth import choropleth
from ..results.display.plots.style import LOOK, Look

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def models(analysis: Any, ax: "Axes") -> "Axes":
    """Each model's error on unseen rows. A bar that reaches the line may be a tie."""
    table = analysis.table.dropna(subset="cv_rmse").sort_values("cv_rmse")
    errors, margins = table["cv_rmse"], CLEAR * table["cv_difference_se"]
    dot_intervals(ax, table.index, errors, margins, reference=errors.min())
    ax.set_xlabel(f"Root mean squared error in {style.label(analysis.fit.name_y)}")
    ax.set_title("Cross-validated errors")
    return ax


def prediction_map(analysis: Any, ax: "Axes", *, look: Look = LOOK) -> "Axes":
    """The predictions for the rows with an empty outcome."""
    frame, title = analysis.to_frame(), f"Predicted {style.label(analysis.fit.name_y)}"
    if (time := analysis.fit.sample.table.time) in frame:
        last = frame[time][frame["predicted"].notna()].max()
        frame, title = frame[frame[time] == last], f"{title}, {style.label(last)}"
    values = frame["observed"].fillna(frame["predicted"])
    ax.set_title(title)
    return choropleth(
        ax,
        frame.geometry,
        frame["predicted"],
        legend="Predicted",
        limits=(np.nanmin(values), np.nanmax(values)),
        look=look,
        classify=values,
        blank="Not predicted",
    )
