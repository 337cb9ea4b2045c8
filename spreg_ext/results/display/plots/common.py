"""The plots of every fit. Each docstring is its caption."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ....exceptions import advice
from ....inputs.dataset import CONSTANT, Dataset
from ....inputs.messages import require_choice
from ....inputs.options import require_count, require_flag
from ....inputs.prediction.new_map import geometry_of
from ....kernels.arrays import Array
from ....kernels.inference.moran import morans_i
from ...diagnostics import distinct
from ...estimates import require_level
from ...impacts import KINDS
from ..record import FitRecord
from . import maps, style
from .charts import dot_intervals, impact_dots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Plots = dict[str, Callable[..., "Axes"]]


def coefficients(
    fit: FitRecord,
    ax: "Axes",
    *,
    level: float = 0.95,
    constant: bool = False,
    standardize: bool = False,
    most: int = 40,
) -> "Axes":
    """The coefficients, with their confidence intervals.

    Standardised, they are in standard deviations of the outcome for one of the
    regressor, so their sizes can be compared.
    """
    require_level(level)
    require_flag("constant", constant)
    require_flag("standardize", standardize)
    table = fit.coefficients
    if not constant and len(table) > 1:
        table = table[table["var_names"] != CONSTANT]
    rows, note = _clearest(table["coefficients"], table["std_err"], most)
    table = table.iloc[rows]
    scale = _scales(fit, table["var_names"]) if standardize else 1.0
    values = scale * table["coefficients"]
    margins = scale * fit.inference.critical(level) * table["std_err"]
    dot_intervals(ax, map(fit.parameter_name, table["var_names"]), values, margins)
    # Coefficients in small units sit on the zero line, so their values are written.
    for row, pair in enumerate(zip(values, margins, strict=True)):
        text = "{:.3g} ± {:.2g}".format(*pair).removesuffix(" ± nan")
        ax.annotate(
            text.replace("-", "−"),
            (1.02, row),
            xycoords=("axes fraction", "data"),
            va="center",
            fontsize=8,
        )
    interval = f", with {100 * level:g}% interval" if margins.notna().any() else ""
    name = "Standardised coefficient" if standardize else "Coefficient"
    ax.set_xlabel(f"{name}{interval}")
    ax.set_title(f"{name}s for {style.label(fit.sample.name_y)}{note}")
    return ax


def _scales(fit: FitRecord, names: Any) -> Array:
    """sd(x) / sd(y) for a regressor and its lags. The other parameters have no unit."""
    sample = fit.sample
    unit = 1 if fit.ratio_of else sample.y.std() or 1
    spreads = sample.x.std(axis=(0, 1)) / unit
    scales = dict(zip(sample.names, spreads, strict=True))
    scales[CONSTANT] = 1 / unit

    def scale(name: str) -> float:
        lagged = re.sub(r"^W\d*_", "", name)
        known = (name, lagged, lagged.rpartition(" (")[0])
        return next((scales[key] for key in known if key in scales), 1.0)

    return np.array([scale(name) for name in names])


def impacts(
    fit: FitRecord,
    ax: "Axes",
    *,
    level: float = 0.95,
    standardize: bool = True,
    most: int = 20,
    horizon: str = "short",
) -> "Axes":
    """Each regressor's impact on its own unit, on the others, and in all.

    Here `I(x**2)` or `x:z` counts as a regressor of its own.
    """
    require_flag("standardize", standardize)
    table, sample = fit.impacts(level, horizon=horizon), fit.sample
    if standardize:
        spreads = sample.x.std(axis=(0, 1))[list(sample.positions(table.index))]
        table = table.mul(spreads, axis=0)
    table = table[table[list(KINDS)].any(axis=1)]
    rows, note = _clearest(table["total"], table["total_se"], most)
    table = table.iloc[rows]
    impact_dots(ax, table.index, table, KINDS)
    step = "standard deviation" if standardize else "unit"
    interval = f", with {100 * level:g}% interval" if table["total_se"].any() else ""
    ax.set_xlabel(f"Impact of one {step}{interval}")
    name = f"{horizon.title()}-run impacts" if sample.dynamic else "Impacts"
    ax.set_title(f"{name} on {style.label(fit.sample.name_y)}{note}")
    return ax


def fitted(fit: FitRecord, ax: "Axes", *, reduced: bool = False) -> "Axes":
    """Observed against fitted values."""
    require_flag("reduced", reduced)
    share = fit.measures["pr2_e" if reduced else "pr2"]
    _cloud(ax, fit.rows["reduced" if reduced else "fitted"], fit.rows["observed"])
    middle = float(fit.rows["observed"].mean())
    ax.axline((middle, middle), slope=1, color=style.BLACK, linewidth=1)
    ax.set_xlabel("Fitted from the regressors alone" if reduced else "Fitted")
    ax.set_ylabel(f"Observed {style.label(fit.sample.name_y)}")
    ax.set_title(f"Observed against fitted: pseudo R-squared = {share:.3f}")
    return ax


def residuals(fit: FitRecord, ax: "Axes", *, bins: Any = None) -> "Axes":
    """The residuals, beside a normal curve."""
    e = fit.rows["filtered"][:, 0]
    bins = int(np.clip(1.5 * np.sqrt(len(e)), 8, 60)) if bins is None else bins
    ax.hist(e, bins, density=True, color=style.BLUE, alpha=0.75, label="Residuals")
    if spread := e.std():
        z = np.linspace(-4, 4, 201)
        density = np.exp(-(z**2) / 2) / (spread * np.sqrt(2 * np.pi))
        ax.plot(e.mean() + spread * z, density, color=style.RED, label="Normal")
    ax.set(xlabel=fit.residual_name, ylabel="Density")
    ax.set_title(f"Residuals of {style.label(fit.sample.name_y)}")
    ax.legend(frameon=False)
    return ax


def moran(
    fit: FitRecord, ax: "Axes", *, of: str = "filtered", weights: str | None = None
) -> "Axes":
    """Each residual against those of its neighbours."""
    sample = fit.sample
    choices = {
        "filtered": (fit.residual_name, fit.fitted.filtered),
        "residuals": ("Residual", sample.y - fit.fitted.structural),
        "observed": (f"{style.label(fit.sample.name_y)}, centred", sample.y),
    }
    require_choice("of", of, list(choices))
    weights, matrix = fit.matrix(weights)
    name, values = choices[of]
    if fit.fixed_effects:
        values = sample.structure.within(values, time_effects=True)
    values = values - values.mean(axis=0)
    lagged = matrix.lag(values)
    _cloud(ax, values, lagged)
    for line in (ax.axhline, ax.axvline):
        line(0, color=style.GREY, linewidth=0.8)
    slope = np.sum(values * lagged) / (np.sum(values**2) or 1)
    ax.axline((0, lagged.mean()), slope=slope, color=style.RED)
    which = f" ({style.label(weights)})" if len(distinct(sample.matrices)) > 1 else ""
    ax.set(xlabel=name, ylabel=f"Spatial lag{which}")
    statistic = f"{morans_i(values, matrix).statistic:.3f}".replace("-", "−")
    ax.set_title(f"Moran's I = {statistic}")
    return ax


_MAPS = (maps.observed_map, maps.fitted_map, maps.residual_map, maps.cluster_map)
_CHARTS = (coefficients, impacts, fitted, residuals, moran)
PLOTS: Plots = {plot.__name__: plot for plot in (*_CHARTS, *_MAPS)}


def absent_plots(sample: Dataset, impacts: Array | None) -> dict[str, str]:
    """The common kinds that do not apply to this fit, and why."""
    absent = {}
    if not sample.matrices:
        absent["moran"] = absent["cluster_map"] = "It was fitted without weights."
    geometry = geometry_of(sample.table)
    if geometry is None or (geometry.isna() | geometry.is_empty).all():
        in_python = "from_formula with a GeoDataFrame, or pass x as a GeoDataFrame"
        absent |= dict.fromkeys(
            (plot.__name__ for plot in _MAPS),
            f"Its data has no geometry. Use {advice(in_python, 'a map')}.",
        )
    if impacts is None:
        absent["impacts"] = (
            "Without a spatial lag or lagged regressors, the impacts are the "
            "coefficients: use kind='coefficients'."
        )
    elif not np.nan_to_num(impacts).any():
        absent["impacts"] = "No regressor has an impact to draw."
    return absent


def _cloud(ax: "Axes", x: Array, y: Array) -> None:
    """Points that get smaller and fainter as they get more."""
    ax.scatter(
        x,
        y,
        s=float(np.clip(8000 / x.size, 2, 24)),
        alpha=float(np.clip(25 / np.sqrt(x.size), 0.08, 0.65)),
        color=style.BLUE,
        linewidths=0,
        rasterized=x.size > 2000,
    )


def _clearest(values: Any, errors: Any, most: int) -> tuple[Any, str]:
    """The rows that are furthest from zero in standard errors, and a note if cut."""
    require_count("most", most, 1)
    sizes = np.abs(values.to_numpy())
    clarity = np.nan_to_num(sizes / errors.where(errors > 0).to_numpy())
    rows = np.sort(np.lexsort((-sizes, -clarity))[:most])
    return rows, f" (the clearest {most} of {len(sizes):,})" if len(
        sizes
    ) > most else ""
