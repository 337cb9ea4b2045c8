"""The single best model by BIC, among the candidates of an average for prediction."""

import numpy as np

from ..averaging.candidates import Candidate
from ..averaging.criteria import WINDOW, lowest
from ..averaging.estimator import AverageSolution
from ..averaging.model_space import NONE, Key
from ..inputs.dataset import Dataset
from ..kernels.likelihood.batch import Term

# BIC trusts independent errors, so it is too sure of its best on real data. More than
# eight models would add cost, and seldom widen the range of an effect.
FEWEST_RIVALS, MOST_RIVALS = 4, 8


def search_price(data: Dataset) -> float:
    """What a spatial model pays in BIC for the search among 2J terms and matrices.

    Without it, noise would too often show dependence under one matrix or another.
    """
    return float(2 * np.log(2 * len(data.matrices)))


def adjusted_bic(average: AverageSolution, data: Dataset) -> dict[Key, float]:
    """The BIC of each model that can be read, with the prices of search and size."""
    plain, price = least_squares(average), search_price(data)
    return {
        key: one.schwarz + _small_sample_term(one) + (0 if key == plain else price)
        for key, one in average.candidates.items()
        if _is_readable(one, data)
    }


def _small_sample_term(candidate: Candidate) -> float:
    """That of AICc (Hurvich and Tsai 1989).

    With few rows a parameter, BIC alone finds dependence in half of all pure noise.
    """
    k = candidate.size
    return 2 * k * (k + 1) / max(candidate.count - k - 1, 0.5)


def _is_readable(candidate: Candidate, data: Dataset) -> bool:
    """Whether a model's effects can be read.

    A lag, an error process and lagged x together are hardly identified (Manski 1993).
    """
    part = candidate.component
    if candidate.estimate.at_bound or (part.lags and part.errors and part.durbin):
        return False
    return not candidate.is_far_below_zero(data.matrices)


def best(average: AverageSolution, data: Dataset) -> Key:
    """The model of the lowest adjusted BIC."""
    return lowest(adjusted_bic(average, data))


def least_squares(average: AverageSolution) -> Key:
    return (NONE,) * len(next(iter(average.candidates)))


def best_single(average: AverageSolution) -> tuple[Term, str]:
    """The term, "lag" or "error", and the matrix of the best model with only one."""
    scores = {
        key: one.schwarz
        for key, one in average.candidates.items()
        if key[:2].count(NONE) == 1 and {*key[2:]} <= {NONE}
    }
    lag, error = lowest(scores)[:2]
    return ("error", error) if lag == NONE else ("lag", lag)


def plausible(scores: dict[Key, float]) -> list[Key]:
    """The best four models by these BICs, and up to eight within 6 of the best."""
    order = sorted(scores, key=scores.__getitem__)[:MOST_RIVALS]
    close = sum(scores[key] <= scores[order[0]] + WINDOW for key in order)
    return order[: max(close, FEWEST_RIVALS)]
