"""The test of a lag model's one ratio of spillover to direct effect."""

import numpy as np
import pytest
from libpysal.weights import lat2W

import spreg_ext as sx
from spreg_ext.results.spillover_ratio import ratio_notes, ratio_test

W = lat2W(12, 12).full()[0]
W /= W.sum(axis=1, keepdims=True)


def draw(seed, lagged, periods=1):
    """A lag of 0.5. With `lagged` = -0.5 the first regressor has no spillover."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(periods, 144, 3))
    mean = x[..., 0] + lagged * x[..., 0] @ W.T - x[..., 1]
    y = np.linalg.solve(
        np.eye(144) - 0.5 * W, (mean + rng.normal(0, 0.5, mean.shape)).T
    )
    return y.T.ravel(), x.reshape(-1, 3)


def result_of(fit):
    return ratio_test(fit.sample, fit.components[0])


@pytest.mark.parametrize("m", [None, "same"])
@pytest.mark.parametrize(("model", "periods"), [(sx.ML_SARAR, 1), (sx.ML_SARAR_FE, 3)])
def test_is_the_likelihood_ratio_of_two_fits(model, periods, m):
    y, x = draw(0, -0.5, periods)
    lag, durbin = (model(y, x, W, m, slx_lags=lags) for lags in (0, 1))
    found = result_of(lag)
    assert found.statistic == pytest.approx(2 * (durbin.logll - lag.logll), abs=1e-5)
    assert found.df == 3
    assert result_of(durbin) is None


def test_holds_its_level_under_a_true_lag():
    fits = (sx.ML_SARAR(*draw(seed, 0), W, None, method="sparse") for seed in range(60))
    p = np.array([result_of(fit).p_value for fit in fits])
    assert np.mean(p < 0.05) <= 0.12
    assert 0.35 < p.mean() < 0.65


@pytest.mark.parametrize(
    "make",
    [
        lambda y, x: sx.Lasso_Lag(y, x, W),
        lambda y, x: sx.Shrinkage_Lag(y, x, W, estimator="bayes"),
        lambda y, x: sx.GM_SARAR(y, x, W, None),
        lambda y, x: sx.TranSAR(y, x, W, {"other": (*draw(9, -0.5), W)}),
    ],
)
def test_serves_every_lag_fit_and_names_the_remedy(make):
    (note,) = ratio_notes(result_of(make(*draw(1, -0.5))))
    assert "slx_lags=1" in note


def test_needs_a_lag_and_spare_rows():
    y, x = draw(2, 0)
    assert result_of(sx.ML_SARAR(y, x, None, W)) is None
    many = np.random.default_rng(0).normal(size=(144, 70))
    assert result_of(sx.ML_SARAR(y, many, W, None)) is None
