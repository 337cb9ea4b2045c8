"""Curved terms, for the models that only predict."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ...inputs.dataset import Dataset
from ...kernels.arrays import Array, Indices
from ...results.component import Component, Matrices
from ...shrinkage.bayes.posterior import Posterior

Extra = Literal["bends", "products", "neighbours"]

KNOTS = np.linspace(0, 1, 41)
MOST_CURVED = 16
MOST_CROSSED = 7


@dataclass(frozen=True)
class Curves:
    """The columns, the ranks of those that matter most, and one kind of extra term.

    Values beyond those that were fitted count as the nearest of those, so that one
    extreme unit cannot throw its own prediction or its neighbours'.
    """

    extra: Extra
    matrix: str
    quantiles: Array
    curved: Indices

    @classmethod
    def of(cls, sample: Dataset, extra: Extra, matrix: str, slopes: Array) -> Self:
        """`slopes`, of a straight fit, tell which columns matter most."""
        x = sample.x[:, 0]
        order = np.argsort(-np.abs(slopes) * x.std(axis=0), kind="stable")
        curved = [j for j in order if len(np.unique(x[:, j])) > 2][:MOST_CURVED]
        quantiles = np.quantile(x, KNOTS, axis=0)
        return cls(extra, matrix, quantiles, np.array(curved, np.intp))

    def columns(self, x: Array, matrices: Matrices) -> tuple[Array, Array]:
        """The main columns and the extra ones, for x (n, k)."""
        inside = np.clip(x, self.quantiles[0], self.quantiles[-1])
        places = np.zeros((len(x), len(self.curved)))
        for place, j in enumerate(self.curved):
            places[:, place] = ranks(x[:, j], self.quantiles[:, j])
        if self.extra == "bends":
            hinges = places, places - 0.25, -0.25 - places
            extra = np.maximum(np.hstack(hinges), 0)
        elif self.extra == "products":
            first, second = np.triu_indices(min(len(self.curved), MOST_CROSSED))
            extra = places[:, first] * places[:, second]
        else:
            extra = matrices[self.matrix].lag(places)
        return np.hstack([inside, places]), extra


@dataclass(frozen=True)
class CurvedComponent(Component):
    """An error model whose `beta` multiplies the columns of `curves`."""

    curves: Curves | None = None

    @classmethod
    def fit(cls, sample: Dataset, curves: Curves, seed: int) -> Self:
        """The Bayes estimate, in which the extra columns have a scale of their own."""
        main, extra = curves.columns(sample.x[:, 0], sample.matrices)
        x = np.hstack([main, extra])
        found = Posterior.of(
            *(sample.y[:, 0], x, sample.matrices[curves.matrix], "error"),
            constant=sample.constant,
            doubted=np.arange(x.shape[1]) >= main.shape[1],
            seed=seed,
            rough=True,
        )
        vm, errors = np.zeros((x.shape[1] + 1,) * 2), {curves.matrix: found.spatial}
        return cls(found.parameters[:-1], found.sig2, vm, errors=errors, curves=curves)

    def design(self, x: Array, matrices: Matrices) -> Array:
        assert self.curves is not None
        return np.hstack(self.curves.columns(x[:, 0], matrices))[:, None]


def ranks(values: Array, quantiles: Array) -> Array:
    """Each value's place among the fitted ones, from -1/2 to 1/2. Ties share one."""
    knots, tie = np.unique(quantiles, return_inverse=True)
    return np.interp(values, knots, np.bincount(tie, KNOTS) / np.bincount(tie)) - 0.5
