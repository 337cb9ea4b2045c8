import numpy as np
import pytest
from scipy import optimize, sparse

from spreg_ext.kernels.arrays import remove_effects
from spreg_ext.kernels.likelihood import mixed
from spreg_ext.kernels.likelihood.mixed import (
    MixedLikelihood,
    MixedPoint,
    climb,
    climb_freely,
    reach,
)
from spreg_ext.kernels.matrices.filters import Filter
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.kernels.matrices.mixed_logdet import MixedLogdet, can_be_mixed
from spreg_ext.simulate import lattice

KINDS = ("queen", "rook", "vertical", "horizontal")


def matrices(side):
    return [SpatialMatrix(lattice(side, side, kind)) for kind in KINDS]


def problem(truth):
    ws, rng = matrices(7), np.random.default_rng(0)
    terms = list(zip(ws, truth, strict=True))
    x = rng.normal(size=(49, 4, 2))
    u = Filter(terms[2:]).solve(rng.normal(size=(49, 4)))
    y, x = map(remove_effects, (Filter(terms[:2]).solve(x @ [1, -2] + u), x))

    def dense(values):
        parts = np.array([w.csr.toarray() for w in ws]) * values[:, None, None]
        s, r = np.eye(49) - parts[:2].sum(0), np.eye(49) - parts[2:].sum(0)
        design = np.tensordot(r, x, 1).reshape(-1, 2)
        squares = np.linalg.lstsq(design, (r @ s @ y).ravel())[1][0]
        level = -147 / 2 * (np.log(2 * np.pi * squares / 147) + 1)
        return level + 3 * np.linalg.slogdet(r @ s)[1]

    return MixedLikelihood.of(y, x, ws[:2], ws[2:], 3, 147), dense


@pytest.mark.parametrize("rows", [50, 100_000])
def test_level_and_slopes_match_the_dense_formula(rows, monkeypatch):
    monkeypatch.setattr(mixed, "BLOCK_ROWS", rows)
    likelihood, dense = problem([0.2, 0.3, 0.3, 0.3])
    values, steps = np.array([0.1, 0.4, 0.0, 0.5]), 1e-5 * np.eye(4)
    point = MixedPoint(likelihood, values)
    assert point.logll == pytest.approx(dense(values), abs=1e-9)
    gradient = [(dense(values + s) - dense(values - s)) / 2e-5 for s in steps]
    assert point.slopes[0] == pytest.approx(gradient, rel=1e-6)
    beside = [
        [MixedPoint(likelihood, values + d).slopes[0] for d in (s, -s)] for s in steps
    ]
    information = np.array([(down - up) / 2e-5 for up, down in beside])
    assert point.slopes[1] == pytest.approx(information, rel=1e-5)


@pytest.mark.parametrize(
    ("truth", "ends"),
    [
        ([0.2, 0.3, 0.3, 0.3], [1, 1, 1, 1]),
        ([-0.3, 0.7, 0.49, 0.49], [1, 1, 1, 1]),
        ([0.2, 0.3, -0.3, -0.4], [1, 1, -1, -1]),
    ],
)
def test_climbs_to_the_constrained_maximum(truth, ends):
    likelihood, dense = problem(truth)
    ends = np.array(ends, dtype=float)
    point, converged = climb(likelihood, np.zeros(4), ends)
    sums = optimize.LinearConstraint([[1, 1, 0, 0], [0, 0, 1, 1]], ub=0.9999)
    other = optimize.minimize(
        lambda shares: -dense(shares * ends) / 100,
        np.full(4, 0.1),
        bounds=[(0, 1)] * 4,
        constraints=sums,
        tol=1e-13,
    )
    assert converged
    assert point.values == pytest.approx(other.x * ends, abs=1e-4)
    assert (point.values[0] == 0) == (truth[0] < 0)


@pytest.mark.parametrize("values", [[0.3, 0.4, 0], [-0.3, -0.4, 0], [0, 0, 0]])
def test_derivatives_on_a_large_map_match_the_dense_ones(values):
    ws, values = matrices(32)[:3], np.array(values, dtype=float)
    dense = [w.csr.toarray() for w in ws]
    inverse = np.linalg.inv(np.eye(1024) - np.tensordot(values, dense, 1))
    products = [w.csr @ inverse for w in ws]
    slope, bend = MixedLogdet(ws, values).derivatives(np.arange(1024.0))
    assert slope == pytest.approx([-p.trace() for p in products], abs=1e-3)
    exact = np.array([[-np.sum(a * b.T) for a in products] for b in products])
    assert bend == pytest.approx(exact, rel=0.05)


def test_links_by_place_do_not_mix_with_links_by_a_variable_on_a_large_map():
    queen, _, vertical, horizontal = matrices(110)
    order = np.random.default_rng(0).permutation(queen.n)
    chain = SpatialMatrix(
        sparse.csr_array(lattice(1, queen.n, "rook")[order][:, order])
    )
    assert can_be_mixed([queen, vertical, horizontal])
    assert can_be_mixed([chain, chain])
    assert not can_be_mixed([queen, chain])


@pytest.mark.parametrize("free", [[0, 1, 2, 3], [1, 3]])
def test_a_free_search_crosses_zero_and_slides_along_the_bound(free):
    likelihood, dense = problem([0.9, -0.4, -0.3, 0.4])
    start, free = np.array([0.8, 0.1, 0.1, -0.1]), np.array(free)
    point, converged = climb_freely(likelihood, start, free)
    limits = likelihood.lags.limits
    assert converged
    assert reach(point.values[:2], limits) == pytest.approx(1)
    assert np.delete(point.values, free) == pytest.approx(np.delete(start, free))
    nearby = np.tile(point.values, (40, 1))
    nearby[:, free] += 1e-3 * np.random.default_rng(0).normal(size=(40, len(free)))
    inside = [values for values in nearby if reach(values[:2], limits) <= 1]
    assert max(map(dense, inside)) < point.logll


def test_a_search_that_cannot_climb_says_so(monkeypatch):
    likelihood, _ = problem([0.2, 0.3, 0.3, 0.3])
    top = climb(likelihood, np.zeros(4), np.ones(4))[0].values
    true = MixedLogdet.derivatives
    monkeypatch.setattr(
        MixedLogdet, "derivatives", lambda *a: (true(*a)[0] + 50, true(*a)[1])
    )
    assert not climb(likelihood, top, np.ones(4))[1]
    assert not climb_freely(likelihood, top)[1]
