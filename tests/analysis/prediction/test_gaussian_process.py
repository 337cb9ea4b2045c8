"""The Gaussian process, against the textbook's dense formulas."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from spreg_ext.analysis.prediction import gaussian_process
from spreg_ext.analysis.prediction.gaussian_process import Covariance, GaussianProcess
from spreg_ext.analysis.prediction.nearby import Points


def dense(c, z, points):
    """The covariance of the module's docstring, without its noise."""
    k = z.shape[1] // 2
    middle = (z[:, :k] + z[:, k:]) / np.sqrt(2)
    r, s = np.sqrt(3) * cdist(middle, middle) / c.curve_reach, cdist(points, points)
    slopes = (c.slopes + c.drift * np.exp(-s / c.drift_reach)) * (z @ z.T)
    pattern = c.pattern * np.exp(-s / c.pattern_reach)
    return 1 + slopes + c.curve * (1 + r) * np.exp(-r) + pattern


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    points, x = rng.uniform(0, 1e4, (150, 2)), rng.normal(size=(150, 2))
    y = np.sin(points[:, 0] / 1500) + x[:, 0] ** 2 + 0.3 * rng.normal(size=150)
    units = Points(x, y, points, rng.uniform(0.5, 2, 150))
    known, new = units.take(slice(110)), units.take(slice(110, None))
    return GaussianProcess.fit(known, 0), known, new, units


def test_it_predicts_the_posterior_mean(case):
    model, known, new, units = case
    full = dense(model.covariance, model.scaling(units.x), units.xy / model.reach)
    seen = full[:110, :110] + np.diag(model.covariance.noise / known.weights)
    level = known.y.mean()
    expected = level + full[110:, :110] @ np.linalg.solve(seen, known.y - level)
    mean, variance = model.at(new, known)
    np.testing.assert_allclose(mean, expected, atol=1e-9)
    assert 0.6 < np.std((new.y - mean) / np.sqrt(variance)) < 1.8
    quick_mean, quick_variance = model.among_fitted(new, known)
    np.testing.assert_allclose(quick_mean, expected, atol=1e-9)
    assert (variance <= quick_variance).all()
    assert np.mean(quick_variance / variance) < 1.05


def test_the_search_follows_the_true_posterior(case, monkeypatch):
    model, *_, units = case
    x, y, points, weights = vars(units).values()
    z, places, y = model.scaling(x), points / model.reach, (y - y.mean()) / y.std()
    costs, search = [], gaussian_process.minimize

    def watched(cost, *arguments, **options):
        costs.append(cost)
        return search(cost, *arguments, **options)

    monkeypatch.setattr(gaussian_process, "minimize", watched)
    middle = model.scaling.blended(z)
    pairs = z @ z.T, cdist(middle, middle)
    found = Covariance.fit(y, *pairs, cdist(places, places), weights)
    at = np.log(Covariance()) + 0.3
    steps = [costs[0](at + h)[0] - costs[0](at - h)[0] for h in 1e-5 * np.eye(8)]
    np.testing.assert_allclose(costs[0](at)[1], np.array(steps) / 2e-5, atol=1e-5)

    def density(c):
        return multivariate_normal(
            cov=dense(c, z, places) + np.diag(c.noise / weights)
        ).logpdf(y)

    assert density(found) > density(Covariance()) + 5


def test_near_neighbours_serve_on_a_large_map(case, monkeypatch):
    model, known, new, _ = case
    exact = np.array(model.at(new, known))
    monkeypatch.setattr(gaussian_process, "MOST_UNITS", 30)
    monkeypatch.setattr(gaussian_process, "GROUP", 8)
    local = np.array(model.at(new, known))
    assert 0 < np.abs(local - exact).max() < 0.15
