"""A plain reading of a fit, for those who do not read coefficient tables."""

import numpy as np
import pandas as pd

from ...kernels.arrays import Array
from .record import FitRecord, Reportable

MOST_TOLD = 6
LEVEL = 0.05


def reading(source: Reportable, diagnostics: pd.DataFrame) -> dict[str, list[str]]:
    """Sentences under their headings."""
    fit = source.as_record()
    parts = {
        "How well it fits": _quality(fit),
        "What goes with the outcome": _associations(fit),
        "What to watch": _cautions(fit, diagnostics),
    }
    return {heading: sentences for heading, sentences in parts.items() if sentences}


def _quality(fit: FitRecord) -> list[str]:
    units, periods = fit.sample.y.shape
    rows = f"{units:,} units" + f" and {periods:,} periods" * (periods > 1)
    error = _figure(np.sqrt(np.mean(fit.rows["residuals"] ** 2)))
    share, reduced = (_share(fit.measures[name]) for name in ("pr2", "pr2_e"))
    sentences = [
        f"Across {rows}, the fitted values account for {share} of the variation in "
        f"{fit.sample.name_y}, and typically miss it by {error}."
    ]
    if any(c.weight and c.lags for c in fit.components):
        sentences.append(f"Without the neighbours' outcomes, the share is {reduced}.")
    if periods > 1:
        sentences.append(
            "The fixed effects count towards this: each unit has its own level, and "
            "the coefficients rest on changes within units."
        )
    return sentences


def _associations(fit: FitRecord) -> list[str]:
    table, sample = fit.impacts(1 - LEVEL), fit.sample
    table = table[table["total"].notna()]
    absent = (table["total"] == 0) & (table["direct"] == 0)
    clear = table["total_lower"] * table["total_upper"] > 0
    unknown = table["total_se"].isna() & ~absent
    clarity = (table["total"] / table["total_se"]).abs()[clear]
    told = clarity.nlargest(MOST_TOLD).index
    sentences = []
    for name, row in table.loc[told].iterrows():
        values = sample.x[:, :, sample.names.index(name)]
        sentences.append(_association(fit, str(name), row, values))
    groups = {
        "Also clear": clarity.index.difference(told, sort=False),
        "Not clearly different from zero in total": table.index[
            ~(clear | absent | unknown)
        ],
        "Estimated without a standard error": table.index[unknown],
        "Left out of the model": table.index[absent],
    }
    sentences += [f"{k}: {_few(names)}." for k, names in groups.items() if len(names)]
    if len(told):
        sentences.append(
            "Each figure holds the other regressors fixed. These are associations, "
            "and need not be causes."
        )
    return sentences


def _association(fit: FitRecord, name: str, row: pd.Series, values: Array) -> str:
    change = f"{name} being 1 rather than 0"
    if not np.isin(values, (0, 1)).all():
        # A round step of the regressor's own size: a share cannot rise by 1.
        step = 10.0 ** np.round(np.log10(values.std() or 1))
        change, row = f"A rise of {_figure(step)} in {name}", step * row
    low, high = sorted(map(abs, (row["total_lower"], row["total_upper"])))
    text = (
        f"{change} goes with a {'rise' if row['total'] > 0 else 'fall'} of "
        f"{_figure(abs(row['total']))} in {fit.sample.name_y} (95% interval "
        f"{_figure(low)} to {_figure(high)})"
    )
    if not fit.spills_over:
        return f"{text}."
    own, others = (_figure(row[kind], "+") for kind in ("direct", "indirect"))
    return f"{text}: {own} in the unit itself, and {others} over all other units."


def _cautions(fit: FitRecord, diagnostics: pd.DataFrame) -> list[str]:
    def p_value(test: str) -> float:
        """The lowest, with Bonferroni's allowance for several matrices."""
        found = diagnostics["p_value"][diagnostics["test"].str.startswith(test)]
        return found.min() * len(found)

    sentences = []
    if (p := p_value("Moran's I")) < LEVEL:
        sentences.append(
            f"Neighbours' residuals are still related (Moran's I, {_p(p)}). Other "
            "weights, another spatial term or a missing regressor may explain that."
        )
    elif p >= LEVEL:
        sentences.append("Moran's I finds no clear spatial pattern in the residuals.")
    if (p := p_value("Breusch-Pagan")) < LEVEL:
        sentences.append(
            f"The residuals' spread varies with the regressors ({_p(p)}), so the "
            "standard errors may be off."
        )
    if (p := p_value("Jarque-Bera")) < LEVEL:
        sentences.append(
            f"The residuals are skewed or have unusual tails ({_p(p)}). Look for "
            "outliers, and treat prediction intervals with care."
        )
    if fit.notes:
        sentences.append("The notes below tell of the data and the estimates' limits.")
    return sentences


def _few(names: pd.Index) -> str:
    more = len(names) - 2 * MOST_TOLD
    return ", ".join(names[: 2 * MOST_TOLD]) + f" and {more:,} more" * (more > 0)


def _share(value: float) -> str:
    return "over 99%" if value > 0.995 else f"{value:.0%}"


def _figure(value: float, sign: str = "") -> str:
    style = ",.0f" if 100 <= abs(value) < 1e12 else ".3g"
    return f"{value:{sign}{style}}".replace("-", "−")


def _p(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
