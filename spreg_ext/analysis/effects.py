"""The one model to read effects from, and how far they move across its rivals."""

import numpy as np
import pandas as pd

from ..averaging.average import Average
from ..averaging.choice.criteria import WINDOW, lowest
from ..averaging.model_space import NONE, Key
from ..results.diagnostics import as_frame, dependence_tests
from ..results.fit import Fit

MOST_RIVALS = 8


def search_price(average: Average) -> float:
    """What a spatial model pays in BIC for the search among the matrices.

    Without it, noise would too often show dependence under one matrix or another.
    """
    return float(2 * np.log(len(average.sample.matrices)))


def criteria(average: Average) -> dict[Key, float]:
    """Each model's BIC with that price. One at the bound of its range is left out."""
    search, candidates = search_price(average), average.models.estimates
    return {
        key: one.schwarz + search * is_spatial(key)
        for key, one in candidates.items()
        if not one.estimate.at_bound
    }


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


def best_single(average: Average) -> tuple[str, str]:
    """The term, "lag" or "error", and the matrix of the best model with only one."""
    scores = {
        key: one.schwarz
        for key, one in average.models.estimates.items()
        if key[:2].count(NONE) == 1 and {*key[2:]} <= {NONE}
    }
    lag, error = lowest(scores)[:2]
    return ("error", error) if lag == NONE else ("lag", lag)


def plausible(average: Average) -> list[Key]:
    """The models with at least a twentieth of the best one's odds, best first."""
    scores = criteria(average)
    order = sorted(scores, key=scores.__getitem__)[:MOST_RIVALS]
    return [key for key in order if scores[key] <= scores[order[0]] + WINDOW]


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
