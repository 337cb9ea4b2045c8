"""Maximum likelihood for many outcomes on one X, with one spatial term."""

from dataclasses import dataclass, fields
from typing import Literal, Self

import numpy as np

from ...exceptions import ConvergenceWarning, warn
from ..arrays import Array, Indices, triangle
from ..matrices.logdet import Curve
from ..matrices.matrix import SpatialMatrix
from .concentrated import Likelihood, gaussian_loglik
from .search import GRID, LONGEST_STEP, MOST_STEPS, SETTLED, Estimate

Term = Literal["lag", "error"]


@dataclass(frozen=True)
class Fits:
    """Fits of one model. The first axis of every array runs over the outcomes.

    `spatial` is rho or lam. `inverse_gram` is the inverse of the filtered X'X.
    `drift` is how far beta moves with one standard error of rho, so that beta has
    the covariance sig2 * inverse_gram + drift drift'. Without a lag it is zero.
    """

    beta: Array
    spatial: Array
    sig2: Array
    inverse_gram: Array
    drift: Array

    @classmethod
    def of(cls, likelihood: Likelihood, estimate: Estimate) -> Self:
        """A batch of one, from a model with one spatial term."""
        k = likelihood.k
        filtered = likelihood.plain - estimate.lam * likelihood.lagged
        r = triangle(filtered)
        inverse = np.linalg.inv(r[:k, :k])
        bend = likelihood.at(estimate.rho, estimate.lam).hessian[0, 0]
        return cls(
            estimate.beta[None],
            np.array([estimate.rho + estimate.lam]),
            np.array([estimate.sig2]),
            (inverse @ inverse.T)[None],
            -(inverse @ r[:k, k])[None] * _standard_error(bend),
        )

    def take(self, outcomes: Indices) -> Self:
        return type(self)(*(getattr(self, f.name)[outcomes] for f in fields(self)))


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def fit_many(outcomes: Array, x: Array, matrix: SpatialMatrix, term: Term) -> Fits:
    """Fit each column of `outcomes` (n, draws) on x (n, k)."""
    n, k = x.shape
    q, r = np.linalg.qr(x)
    lagged_q = matrix.lag(q) if term == "error" else np.zeros_like(q)
    # Inner products of raw data would lose digits to a large mean or a close fit.
    explained = q.T @ outcomes
    y = outcomes - q @ explained
    lagged_y = matrix.lag(y if term == "error" else outcomes)
    lag_explained = q.T @ lagged_y * (term == "lag")
    lagged_y -= q @ lag_explained

    plain, lagged = (q, y), (lagged_q, lagged_y)
    cross = _products(plain, lagged)
    powers = np.array(
        [_products(plain, plain), -cross - cross.mT, _products(lagged, lagged)]
    )
    spatial = _climb(powers, matrix.logdet, n, _scan(powers, matrix.logdet, n))
    coefficients, squares, inverse = _regress(_at(powers, spatial))
    back = np.linalg.inv(r)
    drift = np.zeros((len(spatial), k))
    if term == "lag":
        bend = _derivatives(powers, matrix.logdet, n, spatial)[1]
        drift = -(lag_explained * _standard_error(bend)).T @ back.T
    beta = (coefficients + (explained - spatial * lag_explained).T) @ back.T
    return Fits(beta, spatial, squares / n, back @ inverse @ back.T, drift)


def _products(left: tuple[Array, Array], right: tuple[Array, Array]) -> Array:
    """[X, y]'[Z, v] for each outcome's y and v, as (draws, k + 1, k + 1)."""
    (x, y), (z, v) = left, right
    result = np.empty((y.shape[1], x.shape[1] + 1, x.shape[1] + 1))
    result[:, :-1, :-1] = x.T @ z
    result[:, :-1, -1] = v.T @ x
    result[:, -1, :-1] = y.T @ z
    result[:, -1, -1] = np.einsum("ij,ij->j", y, v)
    return result


def _at(powers: Array, values: Array) -> Array:
    """The filtered Gram matrices of [X, y], which are quadratic in the parameter."""
    value = values[:, None, None]
    return powers[0] + value * (powers[1] + value * powers[2])


def _regress(grams: Array) -> tuple[Array, Array, Array]:
    """Coefficients, sums of squares, and the inverses of X'X."""
    inverse = np.asarray(np.linalg.inv(grams[:, :-1, :-1]))
    beta = times(inverse, grams[:, :-1, -1])
    return beta, grams[:, -1, -1] - np.vecdot(beta, grams[:, :-1, -1]), inverse


def _scan(powers: Array, curve: Curve, n: int) -> Array:
    """Each outcome's best value on a grid, where all outcomes share one X'X."""
    values = curve.interval.value(GRID)
    monomials = values[:, None] ** np.arange(3)
    inverse = np.linalg.inv(_at(powers[:, :1, :-1, :-1], values))
    last = np.tensordot(monomials, powers[:, :, -1], 1)
    squares = last[..., -1] - np.vecdot(last[..., :-1] @ inverse, last[..., :-1])
    heights = gaussian_loglik(np.maximum(squares, np.finfo(float).tiny), n)
    return values[np.argmax(heights + curve.rough(values)[:, None], axis=0)]


def _derivatives(
    powers: Array, curve: Curve, n: int, values: Array
) -> tuple[Array, Array]:
    """The slope and the bend of each concentrated likelihood."""
    beta, squares, inverse = _regress(_at(powers, values))
    residual = np.column_stack([-beta, np.ones(len(beta))])
    curved = times(powers[2], residual)
    pull = times(powers[1], residual) + 2 * values[:, None] * curved
    following = np.vecdot(pull[:, :-1], times(inverse, pull[:, :-1]))
    first = np.vecdot(residual, pull) / squares
    second = 2 * (np.vecdot(residual, curved) - following) / squares
    return (
        curve(values, 1) - n / 2 * first,
        curve(values, 2) - n / 2 * (second - first**2),
    )


def _climb(powers: Array, curve: Curve, n: int, starts: Array) -> Array:
    """Newton's method on the slope, bisecting where a step leaves its bracket."""
    interval = curve.interval
    values = starts.copy()
    low, high = (np.full(len(values), limit) for limit in interval.limits)
    moving = np.arange(len(values))
    for _ in range(MOST_STEPS):
        here = values[moving]
        slope, bend = _derivatives(powers[:, moving], curve, n, here)
        low[moving] = np.where(slope > 0, here, low[moving])
        high[moving] = np.where(slope > 0, high[moving], here)
        there = here + slope / np.maximum(np.abs(bend), 1e-9)
        inside = (low[moving] <= there) & (there <= high[moving])
        there = np.where(inside, there, (low[moving] + high[moving]) / 2)
        position = interval.position(here)
        reach = (interval.value(position + s * LONGEST_STEP) for s in (-1, 1))
        values[moving] = np.clip(there, *reach)
        moving = moving[np.abs(there - here) > SETTLED * interval.half_width]
        if not len(moving):
            return values
    warn(f"The search did not converge in {len(moving)} draws.", ConvergenceWarning)
    return values


def _standard_error(bend: Array) -> Array:
    """From the bend of the likelihood. A parameter that has none is held fixed."""
    return 1 / np.sqrt(np.where(bend < 0, -bend, np.inf))
