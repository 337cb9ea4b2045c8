"""The plots of a shrinkage fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..inputs.options import require_flag
from ..results.display.plots import style
from ..results.display.plots.charts import heat_map
from ..results.display.plots.common import Plots
from .performance.risk import estimated_delta, risk_table
from .solution import ShrinkageSolution
from .stein.estimators import smoother

if TYPE_CHECKING:
    from matplotlib.axes import Axes


LINES = {
    "ml": (style.BLACK, "-"),
    "ml_restricted": (style.SKY, ":"),
    "ridge": (style.GREEN, "--"),
    "ridge_restricted": (style.PURPLE, "--"),
    "pretest": (style.ORANGE, "-."),
    "stein": (style.RED, ":"),
    "positive_stein": (style.BLUE, "-"),
}
BESIDE: dict[str, Any] = {
    "loc": "upper left",
    "bbox_to_anchor": (1, 1),
    "frameon": False,
}
MOST_NAMED = 14  # lines of a ridge trace: seven colours, solid and dashed


def estimators(solution: ShrinkageSolution, ax: "Axes") -> "Axes":
    """How far each estimator moves each coefficient from maximum likelihood."""
    table = solution.estimates
    moves = table.drop(columns="ml").sub(table["ml"], axis=0)
    moves = moves.div(np.sqrt(solution.nested.vm.diagonal()), axis=0).round(2) + 0.0
    moves = moves.rename(columns={solution.estimator: f"{solution.estimator} (chosen)"})
    legend = "estimate − ML, in ML standard errors"
    heat_map(
        ax,
        moves.set_axis(_marked(solution, table.index)),
        legend=legend,
        diverging=True,
    )
    ax.set_title(_title(solution, "The estimators against ML"))
    return ax


def risk(solution: ShrinkageSolution, ax: "Axes", **options: Any) -> "Axes":
    """Each estimator's risk relative to ML's, as the doubted columns matter more."""
    table = risk_table(solution.nested, solution.names, **options)
    curves = 1 / table["efficiency"].replace(0, np.nan)
    _draw_curves(solution, ax, curves, "risk / ML's risk (lower is better)")
    # The restricted estimators' risk grows without limit, and would flatten the rest.
    bounded = curves.drop(columns=["ml_restricted", "ridge_restricted", "stein"])
    ax.set_ylim(0, max(1.5, 1.15 * bounded.max().max()))
    return ax


def efficiency(solution: ShrinkageSolution, ax: "Axes", **options: Any) -> "Axes":
    """Each estimator's efficiency over ML, as the doubted columns matter more."""
    curves = risk_table(solution.nested, solution.names, **options)["efficiency"]
    _draw_curves(solution, ax, curves, "ML's risk / risk (higher is better)")
    ax.set_ylim(0, None)
    return ax


def ridge_trace(solution: ShrinkageSolution, ax: "Axes") -> "Axes":
    """The full model's main coefficients as the ridge constant grows."""
    nested, chosen = solution.nested, solution.nested.estimates.constants[0, 0]
    scales, inverse = nested.options.penalty_scales, nested.fits.inverse_gram[0]
    shown = np.flatnonzero(scales)
    spread = np.linalg.eigvalsh((inverse * np.outer(scales, scales))[shown][:, shown])
    least, most = float(spread[0]), float(spread[-1])
    low, high = 0.01 / most, 100 / max(least, 1e-14 * most)
    if chosen:
        low, high = min(low, chosen / 10), max(high, chosen * 10)
        ax.axvline(chosen, color=style.GREY, linewidth=0.8)
    constants = np.exp(np.linspace(np.log(low), np.log(high), 80))
    trace = (smoother(inverse, scales, constants) @ nested.full.beta * scales)[:, shown]

    order = np.argsort(-np.abs(trace).max(axis=0), kind="stable")
    named, colours = order[:MOST_NAMED], style.PALETTE[:-1]
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    for j in order[MOST_NAMED:]:
        ax.plot(constants, trace[:, j], color=style.BLANK, linewidth=1)
    lines = [
        ax.plot(constants, trace[:, j], "-" if i < len(colours) else "--", color=c)[0]
        for i, (j, c) in enumerate(zip(named, 2 * colours, strict=False))
    ]
    every = style.labels(solution.names)
    names = [every[i] for i in shown[named]]
    ax.legend(lines, names, **BESIDE)
    ax.set_xscale("log")
    ax.set_xlabel(f"ridge constant k (the fit has {chosen:.3g})")
    scaled = (scales[shown] != 1).any()
    ax.set_ylabel("coefficient × the column's spread" if scaled else "coefficient")
    ax.set_title("Ridge trace")
    style.resize(ax, 6.6 + 0.075 * max(map(len, names)))
    return ax


def correlation(
    solution: ShrinkageSolution, ax: "Axes", *, filtered: bool = False
) -> "Axes":
    """Correlations among the regressors."""
    require_flag("filtered", filtered)
    if filtered:
        root = solution.correlation_root
        values = root.T @ root
    else:
        x = solution.design.x[:, 0, solution.design.constant :]
        values = pd.DataFrame(x).corr().to_numpy()
    names = _marked(solution, solution.vif.index)
    table = pd.DataFrame(values.round(2) + 0.0, names, names)
    heat_map(ax, table, legend="correlation", diverging=True, limits=(-1, 1))
    ax.set_title(_title(solution, "Filtered regressors" if filtered else "Regressors"))
    return ax


def _draw_curves(
    solution: ShrinkageSolution, ax: "Axes", curves: pd.DataFrame, name: str
) -> None:
    for estimator, curve in curves.dropna(axis=1, how="all").items():
        colour, dashes = LINES[estimator]
        width = 2.4 if estimator == solution.estimator else 1.3
        ax.plot(curve, dashes, color=colour, linewidth=width, label=estimator)
    here = estimated_delta(solution.nested)
    ax.axvline(here, color=style.GREY, linewidth=0.8, label="estimated Δ")
    ax.set_xlabel("Δ: how much the doubted columns matter (non-centrality)")
    ax.set_ylabel(name)
    lines, labels = ax.get_legend_handles_labels()
    labels = [f"{one} (chosen)" if one == solution.estimator else one for one in labels]
    ax.legend(lines, labels, **BESIDE)
    style.resize(ax, 7.6)


def _marked(solution: ShrinkageSolution, names: pd.Index) -> list[str]:
    return [f"{name} *" if name in solution.doubted else name for name in names]


def _title(solution: ShrinkageSolution, text: str) -> str:
    return f"{text} (* doubted)" if solution.doubted else text


def absent(solution: ShrinkageSolution) -> dict[str, str]:
    """The kinds that this fit cannot draw, and why."""
    curves, reasons = ["risk", "efficiency", "ridge_trace"], {}
    if solution.fits is None:
        reason = "Maximum likelihood does not exist here."
        reasons = dict.fromkeys(["estimators", *curves], reason)
    elif solution.estimator == "bayes":
        reason = "It describes the published estimators, and not the Bayes estimate."
        reasons = dict.fromkeys(curves, reason)
    else:
        if not solution.doubted:
            reasons = dict.fromkeys(curves[:2], "No column is doubted.")
        if not solution.nested.options.penalty_scales.any():
            reasons["ridge_trace"] = "There is no main column for the ridge to act on."
    if len(solution.vif) < 2:
        reasons["correlation"] = "It takes two regressors."
    return reasons


PLOTS: Plots = {
    draw.__name__: draw
    for draw in (estimators, risk, efficiency, ridge_trace, correlation)
}
