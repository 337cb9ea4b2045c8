"""The series against exact factors: its curve, its solves, and when it is chosen."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, spatial

from spreg_ext.kernels.matrices import costs, matrix, moments, series
from spreg_ext.kernels.matrices.filters import Filter
from spreg_ext.kernels.matrices.matrix import SpatialMatrix, by_method
from spreg_ext.simulate import lattice

N = 900


def standardised(links):
    return links / np.maximum(links.sum(axis=1, keepdims=True), 1e-300)


def examples():
    points = np.random.default_rng(0).random((N, 2))
    distance = spatial.distance.cdist(points, points) + np.diag(np.full(N, np.inf))
    order = np.sort(distance, axis=1)
    return {
        "rook": lattice(30, 30, "rook"),
        "binary with islands": (distance < 0.035) * 1.0,
        "nearest": standardised(distance <= order[:, [4]]),
        "wide": standardised(np.exp(-distance / 0.04) * (distance < 0.25)),
        "wide nearest": standardised((distance <= order[:, [120]]) / distance**2),
    }


EXACT = {name: SpatialMatrix(w) for name, w in examples().items()}


@pytest.fixture
def without_factors(monkeypatch):
    def refuse(*_):
        raise AssertionError("The series made a factorisation.")

    for name in ("_factorise", "_sparse_curve"):
        monkeypatch.setattr(SpatialMatrix, name, refuse)


@pytest.mark.usefixtures("without_factors")
@pytest.mark.parametrize("name", EXACT)
def test_the_curve_moves_no_estimate_by_a_twentieth_of_its_error(name):
    exact, found = EXACT[name], EXACT[name].using("series")
    shares = [-0.3, 0.3] if "wide" in name else [-0.6, 0.1, 0.5, 0.85]
    values = np.array(shares) / exact.eigenvalues.real.max()
    ratios = exact.eigenvalues / (1 - np.outer(values, exact.eigenvalues))
    slope, squares = -ratios.real.sum(axis=1), (ratios**2).real.sum(axis=1)
    information = 2 * squares - 2 * slope**2 / N
    assert np.all(np.abs(found.logdet(values, 1) - slope) < 0.05 * information**0.5)
    assert_allclose(found.logdet(values, 2), -squares, rtol=0.01)
    assert bool(found.logdet._moments._tiles) == ("wide" in name)


@pytest.mark.usefixtures("without_factors")
@pytest.mark.parametrize("name", EXACT)
def test_solves_need_only_products(name):
    found = EXACT[name].using("series")
    values = np.random.default_rng(1).normal(size=(N, 3)) * [1e-9, 0, 1e9]
    spatial_filter = Filter.of(found, 0.95 * found.interval.upper)
    for transpose in (False, True):
        applied = spatial_filter.apply(values, transpose)
        for solver, digits in ((spatial_filter, 9), (spatial_filter.within(1e-5), 2)):
            error = np.abs(solver.solve(applied, transpose) - values)
            assert np.all(error <= 10.0**-digits * np.abs(values).max(axis=0))


@pytest.mark.parametrize("name", EXACT)
def test_the_range_lies_within_the_true_one(name):
    parts, found = EXACT[name].eigenvalues.real, EXACT[name].using("series").interval
    assert found.upper == pytest.approx(1 / parts.max(), rel=1e-6)
    assert 1 / parts.min() - 1e-9 <= found.lower < -0.99 / parts.max()


@pytest.mark.parametrize("name", ["wide", "wide nearest"])
def test_tiles_give_the_moments_of_sparse_products(name, monkeypatch):
    def probed():
        return EXACT[name].using("series").logdet._moments.probed(range(9), 6, False)

    by_tiles = probed()
    monkeypatch.setattr(moments, "TILE_LINKS", N)
    monkeypatch.setattr(moments, "SLAB_ROWS", 250)
    assert_allclose(by_tiles, probed(), atol=1e-9)


def test_factors_take_over_without_a_jump_and_in_any_order(monkeypatch):
    monkeypatch.setattr(matrix, "SERIES_SECONDS", 0.1)
    first, second = (EXACT["nearest"].using("series").logdet for _ in range(2))
    exact = EXACT["nearest"].logdet
    assert first(0.999, 1) == pytest.approx(exact(0.999, 1), rel=1e-6)
    assert first(0.5) == second(0.5)
    for edge in series.RATES:
        assert abs(first(edge + 1e-10) - first(edge - 1e-10)) < 1e-5


def test_a_solve_beyond_the_range_falls_back_on_a_factor():
    values = np.random.default_rng(2).normal(size=(N, 1))
    spatial_filter = Filter.of(EXACT["rook"].using("series"), 1.7)
    assert_allclose(spatial_filter.apply(spatial_filter.solve(values)), values, 1e-6)


def test_auto_is_exact_on_ordinary_maps_up_to_50_000_units():
    queen = lattice(200, 250)
    hub = sparse.coo_array(
        (np.ones(5000), (np.zeros(5000, int), 10 * np.arange(5000) + 1)), queen.shape
    )
    assert not SpatialMatrix(queen).is_series
    assert not SpatialMatrix(queen + hub + hub.T).is_series
    large = SpatialMatrix(lattice(201, 250))
    assert large.is_series
    assert not large.using("sparse").is_series


def test_auto_avoids_the_factors_of_links_that_follow_no_map():
    n = 20_000
    ends = np.arange(n).repeat(3), np.random.default_rng(3).integers(0, n, 3 * n)
    links = sparse.coo_array((np.ones(3 * n), ends), (n, n))
    assert SpatialMatrix(links + links.T).is_series


def test_long_work_is_announced_unless_progress_is_off(capsys, monkeypatch):
    monkeypatch.setattr(costs, "factor_seconds", lambda *_: 5.0)
    y, w = np.zeros((2500, 1)), {"w": SpatialMatrix(lattice(50, 50))}
    by_method(w, "sparse", y, False)
    assert not capsys.readouterr().err
    watched = by_method(w, "sparse", y, True)[0]["w"]
    assert (
        "2,500 units, by exact factors. This may take some" in capsys.readouterr().err
    )
    watched.logdet(0.5)
    assert "factors: 100%" in capsys.readouterr().err
    assert watched.using("sparse", y, True) is watched
