"""The Gaussian process, against the textbook's dense formulas."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

import spreg_ext as sx
from spreg_ext.analysis.prediction import covariance, gaussian_process
from spreg_ext.analysis.prediction.covariance import Covariance
from spreg_ext.analysis.prediction.gaussian_process import GaussianProcess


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
    columns = {
        "y": np.where(np.arange(150) < 110, y, np.nan),
        "a": x[:, 0],
        "b": x[:, 1],
    }
    data = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*points.T, crs=32617))
    fit = sx.ML_SARAR.from_formula("y ~ a + b", data, None, missing="drop")
    new = fit._new_data((), data, y="data")
    return GaussianProcess.fit(fit.sample, 0), new, x, points, y


def test_it_predicts_the_posterior_mean(case):
    model, new, x, points, y = case
    full = dense(model.covariance, model.scaling(x), points / model.reach)
    seen = full[:110, :110] + model.covariance.noise * np.eye(110)
    level = y[:110].mean()
    expected = level + full[110:, :110] @ np.linalg.solve(seen, y[:110] - level)
    found = model.predict(new, True)[110:]
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-9)
    assert 0.6 < np.std((y[110:] - found[:, 0]) / found[:, 1]) < 1.8


def test_the_search_follows_the_true_posterior(case, monkeypatch):
    model, _, x, points, y = case
    z, places, y = model.scaling(x), points / model.reach, (y - y.mean()) / y.std()
    costs, search = [], covariance.minimize

    def watched(cost, *arguments, **options):
        costs.append(cost)
        return search(cost, *arguments, **options)

    monkeypatch.setattr(covariance, "minimize", watched)
    gaps = gaussian_process._gaps(z, z)
    found = Covariance.fit(y, z @ z.T, gaps, cdist(places, places))
    at = np.log(Covariance()) + 0.3
    steps = [costs[0](at + h)[0] - costs[0](at - h)[0] for h in 1e-5 * np.eye(8)]
    np.testing.assert_allclose(costs[0](at)[1], np.array(steps) / 2e-5, atol=1e-5)

    def density(c):
        return multivariate_normal(
            cov=dense(c, z, places) + c.noise * np.eye(150)
        ).logpdf(y)

    assert density(found) > density(Covariance()) + 5


def test_near_neighbours_serve_on_a_large_map(case, monkeypatch):
    model, new, *_ = case
    exact = model.predict(new, True)[110:]
    monkeypatch.setattr(gaussian_process, "MOST_UNITS", 30)
    monkeypatch.setattr(gaussian_process, "GROUP", 8)
    local = model.predict(new, True)[110:]
    assert 0 < np.abs(local - exact).max() < 0.15


def test_known_outcomes_need_places(case):
    model, new, *_ = case
    assert (
        model.predict(replace(new, table=replace(new.table, data=None)), True) is None
    )
