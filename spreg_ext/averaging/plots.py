"""Heat maps of the weights, and of each candidate's estimates and diagnostics."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..inputs.messages import require_choice
from ..results.display.plots import style
from ..results.display.plots.charts import heat_map
from ..results.display.plots.common import Plots
from .model_space import NONE
from .tables import Findings, leading

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_MODELS = 17
MOST_TERMS = 14
REACH = 3.0  # standard errors at the ends of the colour scale
MEASURES = {
    "pr2": "pseudo R²",
    "logll": "log likelihood",
    "aic": "AIC",
    "schwarz": "BIC",
    "moran": "Moran's I",
    "df": "df",
}


def weights(fit: Findings, ax: "Axes") -> "Axes":
    """The weight of each pair of a lag matrix and an error matrix."""
    heat_map(ax, _titled(fit.model_weights), legend="weight", limits=(0, 1))
    ax.set_title(f"Model weights ({fit.criterion})")
    return ax


def support(fit: Findings, ax: "Axes") -> "Axes":
    """How probable each pair of a lag matrix and an error matrix is, by BIC."""
    heat_map(ax, _titled(fit.model_support), legend="probability", limits=(0, 1))
    ax.set_title("Probability of each model")
    return ax


def estimates(fit: Findings, ax: "Axes", *, term: str | None = None) -> "Axes":
    """The leading candidates' estimates, coloured by their distance from the average.

    `term`, which is "rho", "lam" or a regressor, draws that one for every candidate.
    """
    spatial = fit.candidates[["rho", "lam"]]
    table = pd.concat([fit.candidate_betas, spatial], axis=1)
    if term is not None:
        require_choice("term", term, list(table.columns))
        values = table.iloc[:, list(table.columns).index(term)]
        return _grid(fit, ax, values, term, values.min() < 0 < values.max())
    on_offer = [len({*labels} - {NONE}) > 0 for labels in fit.model_weights.axes]
    table = table.loc[:, [True] * fit.candidate_betas.shape[1] + on_offer]
    # Where the average lacks a term, any other value is off the scale.
    mean, error = fit.output[["coefficients", "std_err"]].to_numpy().T
    distances = ((table - mean) / error).clip(-REACH, REACH)
    # The last columns, rho and lam, differ most between models.
    shown = sorted({*range(len(mean))[: MOST_TERMS - 2], *range(len(mean))[-2:]})
    legend = "standard errors from the average"
    _overview(fit, ax, table.iloc[:, shown], distances.iloc[:, shown], legend, True)
    ax.set_title("Estimates by candidate")
    return ax


def diagnostics(fit: Findings, ax: "Axes", *, measure: str | None = None) -> "Axes":
    """The leading candidates' measures of fit, coloured from worst to best.

    `measure`, such as "aic", draws that column of `candidates` for every one.
    """
    if measure is not None:
        require_choice("measure", measure, list(MEASURES))
        values = fit.candidates[measure]
        return _grid(fit, ax, values, MEASURES[measure], measure == "moran")
    table = fit.candidates[["pr2", "aic", "schwarz", "moran"]]
    merit = table.assign(moran=table["moran"].abs()) * [1, -1, -1, -1]
    table, merit = (part.rename(columns=MEASURES) for part in (table, merit))
    places = merit.rank(pct=True)
    _overview(fit, ax, table, places, "share of candidates that are no better", False)
    ax.set_title("Fit by candidate")
    return ax


def _grid(
    fit: Findings, ax: "Axes", values: pd.Series, name: str, diverging: bool
) -> "Axes":
    # Of a model with and without Durbin terms, the better version is shown.
    values = values[fit.candidates["schwarz"].sort_values().index]
    table = values.groupby(level=[0, 1]).first().unstack()
    table = table.reindex_like(fit.model_weights)
    heat_map(
        ax, _titled(table), legend=name, diverging=diverging, number=_format(values)
    )
    ax.set_title(f"{style.label(name)} by candidate")
    return ax


def _overview(
    fit: Findings,
    ax: "Axes",
    table: pd.DataFrame,
    colours: pd.DataFrame,
    legend: str,
    diverging: bool,
) -> None:
    """A row a model. Columns differ in scale, so the colours are not the numbers."""
    shares = leading(fit.candidates, MOST_MODELS)["weight"]
    names = [f"{' / '.join(key)} ({share:.0%})" for key, share in shares.items()]
    table = table.loc[shares.index]
    colours = colours.loc[shares.index].fillna(0)
    colours.index = pd.Index(names, name=f"{' / '.join(shares.index.names)} (weight)")
    before, limits = len(ax.texts), (-REACH, REACH) if diverging else (0.0, 1.0)
    heat_map(
        ax, colours, legend=legend, diverging=diverging, limits=limits, number="{:8.2f}"
    )
    formats = [_format(column) for _, column in table.items()]
    for text in ax.texts[before:]:
        column, row = map(int, text.get_position())
        text.set_text(formats[column].format(table.iat[row, column]).replace("-", "−"))


def _format(values: pd.Series) -> str:
    """Enough decimals to tell the values apart."""
    size = values.abs().max()
    spread = (values.max() - values.min()) or size or 1.0
    decimals = int(np.clip(1 - np.floor(np.log10(spread)), 0, 6))
    return "{:.2e}" if size >= 1e8 or 0 < size < 1e-4 else f"{{:z.{decimals}f}}"


def _titled(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename_axis(index="lag matrix", columns="error matrix")


PLOTS: Plots = {
    "weights": weights,
    "support": support,
    "estimates": estimates,
    "diagnostics": diagnostics,
}
