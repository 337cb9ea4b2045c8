"""The plots of an analysis. The first line of each docstring is its caption."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..inputs.tables.numeric import geometry_columns
from ..results.display.plots import style
from ..results.display.plots.charts import dot_intervals
from ..results.display.plots.choropleth import choropleth
from ..results.display.plots.common import Plots
from ..results.validation.scores import CLEAR
from .findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def models(found: Findings, ax: "Axes") -> "Axes":
    """Each model's error on unseen rows. A bar that reaches the line may be a tie."""
    table = found.table.dropna(subset="cv_rmse").sort_values("cv_rmse")
    errors, margins = table["cv_rmse"], CLEAR * table["cv_difference_se"]
    dot_intervals(ax, table.index, errors, margins, reference=errors.min())
    ax.set_xlabel(f"Root mean squared error in {style.label(found.name_y)}")
    ax.set_title("Cross-validated errors")
    return ax


def prediction_map(found: Findings, ax: "Axes", *, projection: Any = None) -> "Axes":
    """The predictions for the rows with an empty outcome."""
    frame, title = found.frame, f"Predicted {style.label(found.name_y)}"
    if (time := found.chosen.arguments.get("time")) in frame:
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
        projection=projection,
        blank="Not predicted",
    )


def available(found: Findings) -> Plots:
    """The kinds that this analysis can draw."""
    mapped = geometry_columns(found.frame) and found.frame["predicted"].notna().any()
    return {"models": models} | ({"prediction_map": prediction_map} if mapped else {})
