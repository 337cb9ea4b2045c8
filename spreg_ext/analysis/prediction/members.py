"""The models that compete to predict, all on the average's sample."""

from collections.abc import Sequence
from copy import copy
from typing import Protocol

import numpy as np

from ...averaging.average import Average
from ...inputs.dataset import Dataset
from ...inputs.prediction.new_data import NewData
from ...kernels.arrays import Array
from ...results.component import Component, Matrices
from ...results.prediction import needed_matrices, prediction_table, predictions
from ...results.validation.held_out import steadied
from ...shrinkage.bayes.posterior import Posterior
from .. import effects
from .curves import CurvedComponent, Curves, Extra
from .gaussian_process import GaussianProcess

LEAST_SQUARES, CHOSEN, AVERAGE = "least squares", "best by BIC", "average"
SHRINKAGE, TRANSFER, MIX = "shrinkage", "transfer", "mix"
PROCESS = "Gaussian process"
# Each name's extra terms, and its matrix's place from the narrowest to the widest.
CURVES: dict[str, tuple[Extra, float]] = {
    "curves, near": ("bends", 0.0),
    "curves, far": ("bends", 0.67),
    "interactions": ("products", 0.34),
    "neighbours' x": ("neighbours", 0.34),
}
CURVED = [*CURVES, PROCESS]


class Member(Protocol):
    def predict(self, data: NewData, with_errors: bool) -> Array | None:
        """A prediction and its standard error for each row, or None if it has none."""


class Regression:
    """A member that is made of components. `matrices` are those of the whole map."""

    def __init__(
        self, average: Average, components: Sequence[Component], matrices: Matrices
    ) -> None:
        # The mix calibrates the intervals, so no degrees of freedom are counted.
        self._twin = copy(average)
        self._twin.components, self._twin._df = steadied(components, matrices), 0
        self.needs = needed_matrices(self._twin, with_errors=True)

    def predict(self, data: NewData, with_errors: bool) -> Array:
        if with_errors:
            return prediction_table(self._twin, data, 0.95).to_numpy()[:, :2]
        return np.pad(predictions(self._twin, data), [(0, 0), (0, 1)])


def members(average: Average, matrices: Matrices, seed: int) -> dict[str, Member]:
    """Every member, chosen and fitted on the average's own rows."""
    parts = {
        LEAST_SQUARES: average.models[effects.least_squares(average)].components,
        CHOSEN: average.models[effects.best(average)].components,
        AVERAGE: average.components,
    }
    found: dict[str, Member] = {
        name: Regression(average, part, matrices) for name, part in parts.items()
    }
    if average.effects != "none":
        return found
    return found | bayes_members(average, average.sample, matrices, seed)


def bayes_members(
    average: Average, sample: Dataset, matrices: Matrices, seed: int
) -> dict[str, Member]:
    """Those that need no more rows than columns, fitted to `sample`."""
    term, matrix = effects.best_single(average)
    y, x, w = sample.y[:, 0], sample.x[:, 0], sample.matrices[matrix]
    straight = Posterior.of(y, x, w, term, sample.constant, None, seed)
    beta, spatial = straight.parameters[:-1], {matrix: straight.spatial}
    lags, errors = (spatial, {}) if term == "lag" else ({}, spatial)
    vm = straight.covariance()
    parts = {SHRINKAGE: Component(beta, straight.sig2, vm, lags, errors)}
    usable = [name for name, w in sample.matrices.items() if w.csr.nnz]
    by_reach = sorted(usable, key=lambda name: sample.matrices[name].csr.nnz)
    for name, (extra, place) in CURVES.items():
        matrix = by_reach[round(place * (len(usable) - 1))]
        curves = Curves.of(sample, extra, matrix, beta)
        parts[name] = CurvedComponent.fit(sample, curves, seed)
    found: dict[str, Member] = {
        name: Regression(average, [part], matrices) for name, part in parts.items()
    }
    process = GaussianProcess.fit(sample, seed)
    return found | ({PROCESS: process} if process else {})
