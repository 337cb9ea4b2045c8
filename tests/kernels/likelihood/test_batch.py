import numpy as np
import pytest
from numpy.testing import assert_allclose

from spreg_ext.kernels.likelihood.batch import Fits, fit_many
from spreg_ext.kernels.likelihood.regression import Regression
from spreg_ext.kernels.matrices.filters import Filter
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.simulate import lattice


def nearest_neighbours(n, rng):
    points = rng.random((n, 2))
    order = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1)
    return np.eye(n)[order[:, 1:4]].sum(axis=1) / 3


WEIGHTS = {
    "queen": lambda rng: lattice(7, 7),
    "binary": lambda rng: (lattice(7, 7, "rook") > 0).astype(float),
    "asymmetric": lambda rng: nearest_neighbours(60, rng),
    "large": lambda rng: lattice(26, 26),
}


def one_fit(y, x, w, term):
    matrices = (w, None) if term == "lag" else (None, w)
    regression = Regression.of(y[:, None], x[:, None], *matrices)
    return Fits.of(regression.likelihood, regression.estimate())


@pytest.mark.parametrize("term", ["lag", "error"])
@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("k", [0, 4])
def test_a_batch_equals_one_fit_at_a_time(kind, term, k):
    rng = np.random.default_rng(3)
    w = SpatialMatrix(WEIGHTS[kind](rng))
    x = np.column_stack([np.ones(w.n), 1e4 + rng.normal(size=(w.n, 3))])[:, :k]
    mean = x @ np.array([-1e4, 1, 2, -2])[:k]
    outcomes = []
    for value in w.interval.value([-1.5, 0, 0.7, 2.5]):
        spread, e = Filter.of(w, value).solve, rng.normal(size=w.n)
        outcomes.append(spread(mean + e) if term == "lag" else mean + spread(e))

    batch = fit_many(np.column_stack(outcomes), x, w, term)
    for i, y in enumerate(outcomes):
        for name, expected in vars(one_fit(y, x, w, term)).items():
            assert_allclose(getattr(batch, name)[i], expected[0], 1e-6, 1e-8)


def test_a_likelihood_that_rises_to_the_bound_ends_there():
    rng = np.random.default_rng(0)
    w = SpatialMatrix(lattice(6, 6))
    x = rng.normal(size=(36, 2))
    outcomes = rng.normal(size=(36, 2)) + np.array([1e7, 0])
    spatial = fit_many(outcomes, x, w, "error").spatial
    assert spatial[0] == pytest.approx(w.interval.limits[1], abs=1e-8)
    assert spatial[1] == pytest.approx(
        one_fit(outcomes[:, 1], x, w, "error").spatial[0]
    )
