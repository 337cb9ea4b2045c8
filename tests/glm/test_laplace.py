"""The kernel, against dense algebra, SciPy's distributions and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, sparse, stats
from scipy.spatial import KDTree

from spreg_ext.kernels.glm import precision
from spreg_ext.kernels.glm.families import Family
from spreg_ext.kernels.glm.laplace import Estimate, Laplace
from spreg_ext.kernels.matrices.matrix import SpatialMatrix

FAMILIES = [Family(), Family(theta=3.0), Family(is_binomial=True)]


def nearest(n, k=4, seed=0):
    points = np.random.default_rng(seed).random((n, 2))
    others = KDTree(points).query(points, k + 1)[1][:, 1:].ravel()
    entries = np.full(n * k, 1 / k), others, k * np.arange(n + 1)
    return sparse.csr_array(entries, (n, n))


def distribution(family, size, link):
    rate = family.rate(link)
    if family.is_binomial:
        return stats.binom(np.asarray(size, int), rate)
    if np.isinf(family.theta):
        return stats.poisson(size * rate)
    return stats.nbinom(family.theta, family.theta / (family.theta + size * rate))


def case(family, n=25):
    rng = np.random.default_rng(1)
    x, size = np.c_[np.ones(n), rng.normal(size=n)], rng.integers(0, 30, n) * 1.0
    link = x @ [-1, 0.4] + rng.normal(size=n) / 2
    return distribution(family, size, link).rvs(random_state=rng) * 1.0, size, x


@pytest.mark.parametrize("lam", [0.0, 0.8])
def test_entries_of_the_inverse_on_a_map_in_parts(lam):
    m = sparse.block_diag([nearest(400), sparse.csr_array((3, 3)), nearest(90, 2)])
    m, n = sparse.csr_array(m), m.shape[0]
    h = np.random.default_rng(0).random(n)
    found = precision.Precision(m)
    found.factorise(lam, 0.3, h)
    r, dense = np.eye(n) - lam * m.toarray(), m.toarray()
    a = r.T @ r / 0.3 + np.diag(h)
    logdet, diagonal, trace = found.inverse(lam)
    assert_allclose(logdet, np.linalg.slogdet(a)[1])
    assert_allclose(diagonal, np.linalg.inv(a).diagonal())
    assert_allclose(trace, -2 * np.linalg.solve(a, r.T @ dense).trace(), atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_likelihood_is_the_dense_formula(family):
    (y, size, x), m = case(family), nearest(25)
    at = Estimate(family, np.array([-0.8, 0.3]), 0.6, 0.2)
    r = np.eye(25) - 0.6 * m.toarray()
    q = r.T @ r / 0.2

    def rows(u):
        return distribution(family, size, x @ at.beta + u).logpmf(y)

    def slope(u):
        return (rows(u + 1e-4) - rows(u - 1e-4)) / 2e-4

    u = optimize.root(lambda u: slope(u) - q @ u, np.zeros(25), tol=1e-9).x
    h = (slope(u - 1e-3) - slope(u + 1e-3)) / 2e-3
    ratio = np.linalg.slogdet(q)[1] - np.linalg.slogdet(q + np.diag(h))[1]
    found = Laplace(y, size, x, SpatialMatrix(m)).posterior(at)
    assert_allclose(found.logll, rows(u).sum() + (ratio - u @ q @ u) / 2, atol=1e-5)
    assert_allclose(found.field, u, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_gradient_is_that_of_the_likelihood(family):
    model = Laplace(*case(family), SpatialMatrix(nearest(25)), prior=np.eye(2))
    at = Estimate(family, np.array([-0.8, 0.3]), 0.6, 0.2)
    point, free = model._point(at)

    def height(moved):
        return model.posterior(model._moved(at, point + moved)).logll

    slopes = [(height(d) - height(-d)) / 2e-5 for d in 1e-5 * np.eye(5)[free]]
    assert_allclose(model.posterior(at).gradient[free], slopes, atol=1e-5)


def test_an_old_factor_as_preconditioner_gives_the_same_peak():
    (y, size, x), m = case(Family(), 200), SpatialMatrix(nearest(200))
    start = Estimate(Family(), np.zeros(2), 0.5, 0.1)
    direct, iterative = Laplace(y, size, x, m), Laplace(y, size, x, m)
    iterative._precision._is_costly = True
    one, other = direct.climb(start)[0], iterative.climb(start)[0]
    assert_allclose([*one.beta, one.lam], [*other.beta, other.lam], atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("y", "size"), [(0, 1), (1, 1), (3000, 10_000)])
def test_predictive_density_is_the_integral(family, y, size):
    links = np.linspace(-9, 7, 20_001)
    terms = distribution(family, size, links).pmf(y) * stats.norm.pdf(links, -1, 1.2)
    found = family.log_predictive(*np.array([[y], [size], [-1.0], [1.44]]))
    assert_allclose(found, np.log(integrate.trapezoid(terms, links)), atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_cdf_is_scipys(family):
    counts, link = np.arange(12.0), np.array(-0.5)
    expected = distribution(family, 9, link).cdf(counts)
    assert_allclose(family.cdf(link, counts, np.array(9.0)), expected)
