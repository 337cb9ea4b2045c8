"""The one model to read effects from, and how far they move across its rivals."""

import numpy as np
import pandas as pd

from ..averaging.average import Average
from ..averaging.candidates import Candidate
from ..averaging.choice.criteria import WINDOW, lowest
from ..averaging.model_space import NONE, Key
from ..kernels.likelihood.batch import Term
from ..results.component import Matrices
from ..results.diagnostics import as_frame, dependence_tests
from ..results.display.effects import Effects
from ..results.fit import Fit

# BIC trusts independent errors, so it is too sure of its best on real data.
FEWEST_RIVALS, MOST_RIVALS = 4, 8


def search_price(average: Average) -> float:
    """What a spatial model pays in BIC for the search among terms and matrices.

    Without it, noise would too often show dependence under one matrix or another.
    """
    return float(2 * np.log(2 * len(average.sample.matrices)))


def criteria(average: Average) -> dict[Key, float]:
    """The BIC of each model that can be trusted, with the prices of search and size."""
    search, candidates = search_price(average), average.models.estimates
    return {
        key: one.schwarz + _crowding(one) + search * is_spatial(key)
        for key, one in candidates.items()
        if _is_sound(one, average.sample.matrices)
    }


def _crowding(candidate: Candidate) -> float:
    """AICc's term for small samples (Hurvich and Tsai 1989).

    With few rows a parameter, BIC alone finds dependence in half of all pure noise.
    """
    k = candidate.size
    return 2 * k * (k + 1) / max(candidate.count - k - 1, 0.5)


def _is_sound(candidate: Candidate, matrices: Matrices) -> bool:
    """Whether a model's effects can be read.

    The data can hardly tell a lag, an error process and lagged regressors apart.
    """
    part = candidate.component
    if candidate.estimate.at_bound or (part.lags and part.errors and part.durbin):
        return False
    return not candidate.is_far_below_zero(matrices)


def is_spatial(key: Key) -> bool:
    return {*key} != {NONE}


def best(average: Average) -> Key:
    """The model to read effects from."""
    return lowest(criteria(average))


def least_squares(average: Average) -> Key:
    return (NONE,) * len(next(iter(average.models)))


def lead(average: Average) -> float:
    """How far the best spatial model is ahead of least squares in BIC."""
    scores = criteria(average)
    plain = scores.pop(least_squares(average))
    return plain - min(scores.values(), default=np.inf) + search_price(average)


def spatial_tests(average: Average) -> pd.DataFrame:
    """Moran's I and the LM tests of least squares, under the matrix that did best."""
    matrices, name = average.sample.matrices, best_single(average)[1]
    tests, multipliers = dependence_tests(
        average.models[least_squares(average)], {name: matrices[name]}
    )
    table = as_frame([*tests, *multipliers]).dropna(subset="p_value").set_index("test")
    table = table[["statistic", "p_value"]].set_axis(["Statistic", "p-value"], axis=1)
    return table.rename_axis(f"Test, on {name}")


def best_single(average: Average) -> tuple[Term, str]:
    """The term, "lag" or "error", and the matrix of the best model with only one."""
    scores = {
        key: one.schwarz
        for key, one in average.models.estimates.items()
        if key[:2].count(NONE) == 1 and {*key[2:]} <= {NONE}
    }
    lag, error = lowest(scores)[:2]
    return ("error", error) if lag == NONE else ("lag", lag)


def plausible(average: Average) -> list[Key]:
    """The best few models, and more while they have a twentieth of the best odds."""
    scores = criteria(average)
    order = sorted(scores, key=scores.__getitem__)[:MOST_RIVALS]
    close = sum(scores[key] <= scores[order[0]] + WINDOW for key in order)
    return order[: max(close, FEWEST_RIVALS)]


def spatial_terms(fit: Fit) -> dict[str, tuple[float, float]]:
    """The estimate and p-value of rho and of lambda, where the fit has them."""
    part = fit.components[0]
    names = ["rho"] * len(part.lags) + ["lambda"] * len(part.errors)
    rows = fit.output.tail(len(names))[["coefficients", "prob"]]
    return dict(zip(names, rows.itertuples(index=False, name=None), strict=True))


def directions(fit: Fit) -> dict[str, int]:
    """The variables with a clear total impact in the report, clearest first.

    Each has its sign, or 0 if it is a category or its sign changes.
    """
    table, coding = Effects.of(fit.as_record()).table, fit.sample.table.coding
    clear = table[table["total_clear"]].sort_values("clarity", ascending=False)
    signs = np.sign(table["total"]).groupby(table["variable"]).mean()
    return {
        name: 0 if coding and coding.levels(name) else int(signs[name])
        for name in clear["variable"]
    }


def effect_table(fit: Fit, average: Average) -> pd.DataFrame:
    """The fit's total impacts, beside their range over the plausible models."""
    own = fit.impacts()
    totals = [average.models[key].impacts()["total"] for key in plausible(average)]
    totals = pd.concat([own["total"], *totals], axis=1).reindex(own.index)
    plain = average.models[least_squares(average)].impacts()["total"]
    return pd.DataFrame(
        {
            "effect": own["total"],
            "lower": own["total_lower"],
            "upper": own["total_upper"],
            "least": totals.min(axis=1),
            "most": totals.max(axis=1),
            "least_squares": plain.reindex(own.index),
        }
    )
