"""The plots of every fit."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from . import style
from .charts import dot_intervals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..fit import Fit

Plots = dict[str, Callable[..., "Axes"]]


def coefficients(fit: "Fit", ax: "Axes") -> "Axes":
    table = fit._listed()
    dot_intervals(
        ax, table["var_names"], table["coefficients"], 1.96 * table["std_err"]
    )
    ax.set_title(style.label(fit.name_y))
    return ax


PLOTS: Plots = {"coefficients": coefficients}
