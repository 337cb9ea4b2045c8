"""The reduced likelihood against finite differences and against refitting."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spreg_ext.kernels.arrays import QR_BLOCK, triangle
from spreg_ext.kernels.likelihood.concentrated import Likelihood
from spreg_ext.kernels.likelihood.search import maximise
from spreg_ext.kernels.matrices.logdet import EigenCurve
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.simulate import lattice

RNG = np.random.default_rng(0)
Y, X = RNG.normal(size=(36, 2)), RNG.normal(size=(36, 2, 3))
MATRICES = SpatialMatrix(lattice(6, 6)), SpatialMatrix(lattice(6, 6, "rook"))


def test_derivatives_match_finite_differences():
    likelihood = Likelihood.of(Y, X, *MATRICES, periods=2)
    here = np.array([0.3, -0.4])
    point = likelihood.at(*here)
    for i, step in enumerate(1e-6 * np.eye(2)):
        up, down = likelihood.at(*here + step), likelihood.at(*here - step)
        assert point.gradient[i] == pytest.approx((up.logll - down.logll) / 2e-6)
        assert_allclose(point.hessian[i], (up.gradient - down.gradient) / 2e-6, 1e-6)


def test_keeping_columns_equals_starting_from_them():
    kept = Likelihood.of(Y, X, *MATRICES).keeping([0, 2]).at(0.2, 0.5)
    fresh = Likelihood.of(Y, X[:, :, [0, 2]], *MATRICES).at(0.2, 0.5)
    assert_allclose(kept.beta, fresh.beta)
    assert kept.logll == pytest.approx(fresh.logll)


def test_a_blocked_triangle_keeps_the_inner_products():
    tall = np.random.default_rng(1).normal(size=(2 * QR_BLOCK + 1, 3))
    short = triangle(tall)
    assert short.shape == (3, 3)
    assert_allclose(short.T @ short, tall.T @ tall)


def test_a_step_that_shrinks_to_nothing_is_not_convergence(monkeypatch):
    likelihood = Likelihood.of(Y, X, *MATRICES, periods=2)
    assert maximise(likelihood).converged
    true = EigenCurve.expansion
    monkeypatch.setattr(EigenCurve, "expansion", lambda *a: np.add(true(*a), [0, 9, 0]))
    assert not maximise(likelihood).converged
