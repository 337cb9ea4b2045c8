"""Curved terms for the models that only predict, and their tails beyond the data."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ...inputs.dataset import Dataset
from ...kernels.arrays import Array, Indices, Mask
from ...results.component import Component, Matrices
from ...shrinkage.bayes.posterior import Posterior

Extra = Literal["bends", "products"]

KNOTS = np.linspace(0, 1, 41)  # the quantiles that stand for a column's distribution
# Columns that get hinges, and products. Either then adds under 50, which bounds the
# time of the Gibbs sampler.
MOST_CURVED, MOST_CROSSED = 16, 7
HALF_SURE = 7.0  # the t statistic at which half of a slope carries on beyond the data
DOUBT = 0.5  # an extrapolation's standard error, as a share of the straight line's rise


@dataclass(frozen=True)
class Curves:
    """The columns, the ranks of those that matter most, and one kind of extra term.

    Values beyond those that were fitted count as the nearest of those. `Tails` has
    the rest. `matrix` is that of the error process.
    """

    extra: Extra
    matrix: str
    quantiles: Array
    curved: Indices

    @classmethod
    def of(cls, data: Dataset, extra: Extra, matrix: str, slopes: Array) -> Self:
        """`slopes`, of a straight fit, tell which columns matter most."""
        x = data.x[:, 0]
        order = np.argsort(-np.abs(slopes) * x.std(axis=0), kind="stable")
        curved = [j for j in order if len(np.unique(x[:, j])) > 2][:MOST_CURVED]
        quantiles = np.quantile(x, KNOTS, axis=0)
        return cls(extra, matrix, quantiles, np.array(curved, np.intp))

    def columns(self, x: Array, matrices: Matrices) -> tuple[Array, Array]:
        """The main columns and the extra ones, for x (n, k)."""
        inside = np.clip(x, self.quantiles[0], self.quantiles[-1])
        places = column_ranks(x[:, self.curved], self.quantiles[:, self.curved])
        return np.hstack([inside, places]), self._extra(places, matrices)

    def _extra(self, places: Array, matrices: Matrices) -> Array:
        if self.extra == "bends":
            return hinges(places)
        first, second = np.triu_indices(min(len(self.curved), MOST_CROSSED))
        return places[:, first] * places[:, second]


@dataclass(frozen=True)
class CurvedComponent(Component):
    """An error model whose `beta` multiplies the columns of `curves`."""

    curves: Curves | None = None

    @classmethod
    def fit(cls, data: Dataset, curves: Curves, seed: int) -> Self:
        """The Bayes estimate, in which the extra columns have a scale of their own."""
        main, extra = curves.columns(data.x[:, 0], data.matrices)
        x, rows = np.hstack([main, extra]), data.whitened
        if data.row_weights is not None:
            x *= np.sqrt(data.row_weights)[:, None]
        found = Posterior.of(
            *(rows.y[:, 0], x, rows.matrices[curves.matrix], "error"),
            constant=data.constant,
            doubted=np.arange(x.shape[1]) >= main.shape[1],
            seed=seed,
            rough=True,
        )
        vm, errors = np.zeros((x.shape[1] + 1,) * 2), {curves.matrix: found.spatial}
        return cls(found.parameters[:-1], found.sig2, vm, errors=errors, curves=curves)

    def design(self, x: Array, matrices: Matrices) -> Array:
        assert self.curves is not None
        return np.hstack(self.curves.columns(x[:, 0], matrices))[:, None]


@dataclass(frozen=True)
class Tails:
    """What a regressor adds beyond the `ends` of its fitted range, where curves stop.

    `slopes` has a row for each end. It is the curve's slope over the outer quarter of
    the values, but no steeper than the `straight` fit's, and zero if the two differ in
    sign or the straight one is unclear. Far out it rises only as a logarithm does, so
    that one wild value cannot throw a prediction.
    """

    ends: Array
    slopes: Array
    straight: Array

    @classmethod
    def of(cls, straight: Component, curved: CurvedComponent) -> Self:
        assert curved.curves is not None
        quantiles, beta = curved.curves.quantiles, straight.beta
        quarter, slopes = len(KNOTS) // 4, []

        def curve_at(knot: int) -> Array:
            """The curve with each column in turn at that quantile."""
            x = np.tile(quantiles[2 * quarter], (len(beta), 1))
            np.fill_diagonal(x, quantiles[knot])
            return curved.design(x[:, None], {})[:, 0] @ curved.beta

        for end, inner in ((0, quarter), (-1, -1 - quarter)):
            run = quantiles[end] - quantiles[inner]
            rise = curve_at(end) - curve_at(inner)
            secant = np.divide(rise, run, out=beta.copy(), where=run != 0)
            slopes.append(np.median([0 * beta, beta, secant], axis=0))
        noise = HALF_SURE**2 * straight.vm.diagonal()[: len(beta)]
        sure = np.divide(beta**2, beta**2 + noise, out=0 * beta, where=beta != 0)
        return cls(quantiles[[0, -1]], sure * slopes, beta)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """For each row of x (n, k), what is added, and its standard error."""
        excess, width = x - np.clip(x, *self.ends), np.ptp(self.ends, axis=0)
        damped = width * np.arcsinh(excess / np.where(width, width, 1))
        added = np.sum(np.where(excess < 0, *self.slopes) * damped, axis=1)
        return added, DOUBT * np.linalg.norm(self.straight * excess, axis=1)


def column_ranks(x: Array, quantiles: Array) -> Array:
    """Each value's place among the fitted ones, from -1/2 to 1/2. Ties share one."""
    found = np.empty(x.shape)
    for j, column in enumerate(quantiles.T):
        knots, tie = np.unique(column, return_inverse=True)
        found[:, j] = np.interp(
            x[:, j], knots, np.bincount(tie, KNOTS) / np.bincount(tie)
        )
    return found - 0.5


def is_graded(quantiles: Array) -> Mask:
    """Which columns take enough values to bend, as dummies do not."""
    return np.asarray(np.count_nonzero(np.diff(quantiles, axis=0), axis=0) > 2)


def hinges(places: Array) -> Array:
    """Columns that let a line in the ranks bend at their quartiles."""
    return np.maximum(np.hstack([places, places - 0.25, -0.25 - places]), 0)
