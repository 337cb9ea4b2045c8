"""Averaged coefficients, with a covariance that includes the spread between models."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from ..kernels.arrays import Array
from ..results.component import Component, pooled
from .candidates import Candidate, Fitter
from .choice.criteria import Weights
from .model_space import BLEND, NONE, Key, has_durbin

MOST_WITNESSES = 3
WIDEST_GAP = 10.0  # in AIC; a model further behind would get under 1%


def witness_shares(candidates: Mapping[Key, Candidate], weights: Weights) -> Weights:
    """The models to take the uncertainty from, if those with weight lack a term.

    A term that was dropped is not known to be zero, and the other term has taken
    over its work. So the leading models that have every term stand in, with Akaike's
    weights. None of them can stand in for a blend, which the data prefers to them.
    """
    kind = any(map(has_durbin, weights))
    gaps = {k: k[:2].count(NONE) for k in candidates if has_durbin(k) == kind}
    fewest = min(gaps.values())
    if any(key[:2].count(NONE) == fewest or BLEND in key for key in weights):
        return {}
    aics = {
        key: candidates[key].aic
        for key in gaps
        if gaps[key] == fewest and not candidates[key].estimate.at_bound
    }
    leading = sorted(aics, key=aics.__getitem__)[:MOST_WITNESSES]
    leading = [key for key in leading if aics[key] <= aics[leading[0]] + WIDEST_GAP]
    shares = softmax([-aics[key] / 2 for key in leading]).tolist() if leading else []
    return dict(zip(leading, shares, strict=True))


def averaged_table(
    fitter: Fitter, components: Sequence[Component], witnesses: Sequence[Component]
) -> tuple[list[str], Array, Array]:
    """The names, values and covariance of the average's `betas`.

    There is a row for each term that was on offer. It is zero in a model that lacks
    the term, and the sum of the parameters in a blend.
    """
    has_lag, has_error = map(bool, fitter.space.matrices)
    spatial = [f"W_{fitter.sample.name_y}"] * has_lag + ["lambda"] * has_error

    def in_rows(c: Component) -> tuple[float, Array, Array]:
        rows = block_diag(
            np.eye(len(fitter.names))[:, fitter.places(c)],
            np.ones((int(has_lag), len(c.lags))),
            np.ones((int(has_error), len(c.errors))),
        )
        return c.weight, rows @ c.parameters, rows @ c.vm @ rows.T

    mean = np.sum([v * value for v, value, _ in map(in_rows, components)], axis=0)
    vm = _covariance([in_rows(c) for c in witnesses or components], mean)
    return [*fitter.names, *spatial], mean, vm


def _covariance(each: Sequence[tuple[float, Array, Array]], mean: Array) -> Array:
    """Pooled standard errors, with the correlations of the mixture of the models."""
    errors = pooled([(v, value, vm.diagonal()) for v, value, vm in each], mean)[1]
    squares = [v * (vm + np.outer(value - mean, value - mean)) for v, value, vm in each]
    mixture = np.sum(squares, axis=0)
    scale = errors / np.sqrt(np.where(errors == 0, 1, mixture.diagonal()))
    return mixture * np.outer(scale, scale)
