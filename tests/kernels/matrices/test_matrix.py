"""Bounds, log-determinants, solves and traces on the sparse path, against dense."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, spatial

from spreg_ext.kernels.likelihood import information
from spreg_ext.kernels.matrices.filters import Filter
from spreg_ext.kernels.matrices.logdet import SparseCurve
from spreg_ext.kernels.matrices.matrix import CentredMatrix, SpatialMatrix
from spreg_ext.kernels.parallel import workers
from spreg_ext.simulate import lattice

N = 625


def standardised(links):
    return links / np.maximum(links.sum(axis=1, keepdims=True), 1e-300)


def examples():
    points = np.random.default_rng(0).random((N, 2))
    distance = spatial.distance.cdist(points, points) + np.diag(np.full(N, np.inf))
    nearest = distance <= np.sort(distance, axis=1)[:, [4]]
    band = distance < 0.04
    return {
        "queen": lattice(25, 25),
        "rook": lattice(25, 25, "rook"),
        "binary with islands": band * 1.0,
        "inverse distance with islands": standardised(band / distance),
        "nearest": standardised(nearest),
        "nearest, unstandardised": nearest / distance,
        "ring": np.roll(np.eye(N), 1, axis=1),
        "with a diagonal": lattice(25, 25) + sparse.eye_array(N),
        "signed": band * np.sign(np.add.outer(points[:, 0], points[:, 0]) - 0.5),
    }


EXAMPLES = {name: SpatialMatrix(w) for name, w in examples().items()}


@pytest.fixture(params=list(EXAMPLES))
def matrix(request):
    return EXAMPLES[request.param]


def test_symmetric_forms_are_found():
    lacking = [name for name, matrix in EXAMPLES.items() if matrix.symmetric is None]
    assert lacking == ["nearest", "nearest, unstandardised", "ring"]
    uneven = lattice(4, 4).toarray()
    uneven[0, 1] *= 2
    assert SpatialMatrix(uneven).symmetric is None


def test_bounds_come_from_the_eigenvalues(matrix):
    parts = matrix.eigenvalues.real
    assert matrix.interval.upper == pytest.approx(1 / parts.max(), rel=1e-8)
    # Without a negative eigenvalue there is no lower bound, and the upper is mirrored.
    smallest = parts.min() if parts.min() < 0 else -parts.max()
    assert 0.98 < matrix.interval.lower * smallest < 1 + 1e-9


def test_the_curve_and_its_derivatives(matrix):
    assert isinstance(matrix.logdet, SparseCurve)
    values = matrix.interval.value([-2.2, 0.1, 0.5, 1.3])
    ratio = matrix.eigenvalues / (1 - np.outer(values, matrix.eigenvalues))
    dense = matrix.csr.toarray()
    exact = [np.linalg.slogdet(np.eye(N) - value * dense)[1] for value in values]
    unit = matrix.interval.upper
    assert_allclose(matrix.logdet(values), exact, rtol=0, atol=1e-8)
    assert_allclose(matrix.logdet.rough(values), exact, rtol=0, atol=0.005 * N)
    for order in (1, 2):
        expected = -(ratio**order).real.sum(axis=1)
        assert_allclose(
            matrix.logdet(values, order), expected, 1e-6, 1e-4 / unit**order
        )


def test_the_curve_does_not_depend_on_its_history_or_the_workers():
    first, second = (SpatialMatrix(lattice(25, 25)) for _ in range(2))
    first.logdet([-0.3, 0.9])
    with workers(2):
        assert first.logdet(0.5) == second.logdet(0.5)


def test_filters_solve_and_transpose(matrix):
    values = np.random.default_rng(1).normal(size=(N, 2, 3))
    rho, other = 0.4 * matrix.interval.upper, EXAMPLES["rook"]
    for terms in ([(matrix, rho)], [(matrix, rho), (other, 0.1)]):
        dense = np.eye(N) - sum(v * m.csr.toarray() for m, v in terms)
        spatial_filter = Filter(terms)
        assert spatial_filter.logdet() == pytest.approx(np.linalg.slogdet(dense)[1])
        for transpose, a in ((False, dense), (True, dense.T)):
            applied = spatial_filter.apply(values, transpose)
            assert_allclose(applied, np.tensordot(a, values, 1), atol=1e-12)
            assert_allclose(spatial_filter.solve(applied, transpose), values, atol=1e-9)


def test_an_acyclic_graph_has_finite_bounds():
    for n in (50, N):
        matrix = SpatialMatrix(sparse.eye_array(n, k=1))
        assert 1 <= matrix.interval.upper < 2
        assert matrix.logdet(0.5) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize(
    ("lag", "error"), [("nearest", "nearest"), ("queen", "nearest"), (None, "nearest")]
)
def test_stochastic_traces_are_close_to_exact(monkeypatch, lag, error, centred):
    def term(name, value):
        matrix = EXAMPLES.get(name)
        return Filter.of(CentredMatrix(matrix) if matrix and centred else matrix, value)

    x = np.random.default_rng(2).normal(size=(N, 1, 2))
    arguments = (x, np.array([0.2, 0.2]), 1.0, term(lag, 0.5), term(error, 0.7))
    exact = information.covariance(*arguments)
    monkeypatch.setattr(information, "EXACT_UNITS", 0)
    estimated = information.covariance(*arguments)
    assert not np.array_equal(estimated, exact)
    assert_allclose(estimated.diagonal() ** 0.5, exact.diagonal() ** 0.5, rtol=5e-3)


def test_factors_that_share_a_solver_do_not_disturb_each_other():
    w = lattice(40, 40)
    matrix, ones = SpatialMatrix(w), np.ones((1600, 1))
    matrix.factor(0.9)  # leaves its solver to the next
    first, second = matrix.factor(0.5), matrix.factor(0.75)
    assert_allclose(first.solve(ones, False), 2)
    assert_allclose(second.solve(ones, False), 4)
    del first, second
    copied = pickle.loads(pickle.dumps(matrix))
    assert_allclose(copied.factor(0.5).solve(ones, False), 2)


def test_a_large_map_is_scanned_without_factors():
    curve = SpatialMatrix(lattice(50, 50)).logdet
    values = np.array([-0.5, 0.3, 0.9])
    scanned = curve.scan(values)
    assert not curve._nodes
    assert_allclose(scanned, curve(values), 0.03)
