import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import spreg_ext as sx
from spreg_ext.exceptions import FallbackWarning, InputError, WeightsWarning


def best(mean, covariance, y):
    """The conditional normal distribution, from the covariance."""
    m, o = np.isnan(y), ~np.isnan(y)
    gain = covariance[m][:, o] @ np.linalg.inv(covariance[o][:, o])
    variance = covariance[m][:, m] - gain @ covariance[o][:, m]
    return mean[m] + gain @ (y[o] - mean[o]), variance.diagonal()


def moments(data, rho, lam, sig2):
    """The inverse of S, and the covariance of y."""
    inverse = np.linalg.inv(np.eye(data.n) - rho * data.w.toarray())
    root = inverse @ np.linalg.inv(np.eye(data.n) - lam * data.m.toarray())
    return inverse, sig2 * root @ root.T


def with_estimation_error(fit, predictor, count):
    """The mean and standard error, by the delta method on finite differences."""
    theta = fit.betas[:, 0]
    mean, variance = predictor(theta)
    steps = 1e-6 * np.eye(len(theta))
    slopes = np.array(
        [predictor(theta + h)[0] - predictor(theta - h)[0] for h in steps]
    )
    variance = variance + np.sum(slopes * (fit.vm @ slopes), axis=0) / 4e-12
    return mean, np.sqrt(variance * count / (count - fit.k))


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.IslandWarning")
def test_like_r(reference, r_results):
    case = reference("boston-lag-soi")
    new = np.arange(1, 507) % 10 == 0
    y = case.y.mask(new)
    fit = sx.ML_SARAR(y, case.x, case.w, None, missing="drop")
    expected = r_results["predictions"]
    assert_allclose(fit.predict(case.x, case.w)[new, 0], expected["TC"], rtol=1e-6)
    assert_allclose(fit.predict(case.x, case.w, y)[new, 0], expected["BP"], rtol=1e-6)


@pytest.mark.parametrize("every", [1, 3])
def test_like_the_dense_formula(every, toy):
    old, new = toy(), toy(n=45, seed=1)
    fit = sx.ML_SARAR(old.y, old.x, old.w, old.m, slx_lags=1)
    y = new.y.copy()
    y[::every] = np.nan
    design = np.column_stack([np.ones(45), new.x, new.w @ new.x])

    def predictor(theta):
        inverse, covariance = moments(new, *theta[-2:], fit.sig2)
        return best(inverse @ design @ theta[:-2], covariance, y)

    mean, error = with_estimation_error(fit, predictor, 60)
    table = fit.predict(new.x, new.w, y, m=new.m, interval=True)
    assert_allclose(table["predicted"][::every], mean)
    assert_allclose(table["std_err"][::every], error, rtol=1e-6)
    assert_allclose(fit.predict(new.x, new.w, y, m=new.m), table[["predicted"]])
    known = table[~np.isnan(y)]
    for column in ("predicted", "lower", "upper"):
        assert_array_equal(known[column], y[~np.isnan(y)])


@pytest.mark.parametrize("every", [1, 3])
def test_a_new_period_like_the_dense_formula(every, toy):
    data = toy(n=30, periods=5)
    fit = sx.ML_SARAR_FE(data.y[:120], data.x[:120], data.w, data.m)
    y = data.y[120:].copy()
    y[::every] = np.nan
    y_mean, x_mean = (
        data.y[:120].reshape(4, 30).mean(0),
        data.x[:120].reshape(4, 30, 2).mean(0),
    )

    def predictor(theta):
        inverse, covariance = moments(data, *theta[-2:], fit.sig2 * 1.25)
        return best(
            y_mean + inverse @ (data.x[120:] - x_mean) @ theta[:2], covariance, y
        )

    mean, error = with_estimation_error(fit, predictor, 90)
    table = fit.predict(data.x[120:], y=y, interval=True)
    assert_allclose(table["predicted"][::every], mean)
    assert_allclose(table["std_err"][::every], error, rtol=1e-6)


def test_a_new_time_effect_is_estimated_from_known_outcomes(toy):
    data = toy(n=30, periods=5)
    fit = sx.ML_SARAR_FE(data.y[:120], data.x[:120], data.w, data.m, time_effects=True)
    assert_allclose(fit.predict(), fit.predy_e)
    inverse, covariance = moments(data, fit.rho, fit.lam, fit.sig2)
    mean = inverse @ (data.x[120:] @ fit.betas[:2, 0] + fit.unit_effects.to_numpy())
    with pytest.warns(FallbackWarning, match="time effect"):
        assert_allclose(fit.predict(data.x[120:])[:, 0], mean)
    y = data.y[120:].copy()
    y[::3] = np.nan
    covariance += fit.period_effects.var() / (1 - fit.rho) ** 2
    expected, _ = best(mean, covariance, y)
    assert_allclose(fit.predict(data.x[120:], y=y)[::3, 0], expected)


def test_least_squares_has_the_classical_interval(toy):
    old, new = toy(n=15), toy(n=8, seed=1)
    table = sx.ML_SARAR(old.y, old.x, None).predict(new.x, interval=True, level=0.9)
    x, z = (np.column_stack([np.ones(data.n), data.x]) for data in (old, new))
    beta, (squares,), *_ = np.linalg.lstsq(x, old.y)
    leverage = np.diag(z @ np.linalg.inv(x.T @ x) @ z.T)
    margin = stats.t(12).ppf(0.95) * np.sqrt(squares / 12 * (1 + leverage))
    assert_allclose(table["upper"], z @ beta + margin)


@pytest.mark.parametrize("known", [0, 100])
def test_simulated_variances_are_near_the_exact_ones(known, toy, monkeypatch):
    data = toy(n=300)
    fit = sx.ML_SARAR(data.y, data.x, data.w, data.m)
    y = np.where(np.arange(300) < known, data.y, np.nan)
    exact = fit.predict(y=y, interval=True)["std_err"][known:]
    monkeypatch.setattr("spreg_ext.kernels.inference.conditional.EXACT_UNKNOWNS", 10)
    errors = fit.predict(y=y, interval=True)["std_err"][known:] / exact - 1
    assert 1e-4 < errors.abs().mean() < 0.03
    assert abs(errors.mean()) < 0.005


@pytest.mark.parametrize("steps", [2, 1000])
def test_iteration_and_its_fallback_agree_with_the_factor(steps, toy, monkeypatch):
    data = toy(n=100)
    fit = sx.ML_SARAR(data.y, data.x, data.w, data.m)
    y = np.where(np.arange(100) < 10, data.y, np.nan)
    exact = fit.predict(y=y, interval=True)
    monkeypatch.setattr(
        "spreg_ext.kernels.inference.conditional.FACTORISED_UNKNOWNS", 10
    )
    monkeypatch.setattr("spreg_ext.kernels.inference.conditional.MOST_STEPS", steps)
    assert_allclose(fit.predict(y=y, interval=True), exact, atol=1e-9)


def test_a_scenario_moves_the_mean_by_the_total_impact(toy):
    data = toy()
    fit = sx.ML_SARAR(data.y, data.x, data.w, data.m, slx_lags=2)
    change = fit.predict(data.x + np.array([1, 0])) - fit.predict()
    assert change.mean() == pytest.approx(fit.impacts()["total"].iloc[0])


def test_weights_that_make_rho_unstable_are_refused(toy):
    data = toy()
    fit = sx.ML_SARAR(data.y, data.x, data.w, None)
    with pytest.warns(WeightsWarning), pytest.raises(InputError, match="stable range"):
        fit.predict(data.x, data.w * 6)


def _ring(n, reach):
    steps = np.abs(np.subtract.outer(range(n), range(n)))
    links = (steps > 0) & (np.minimum(steps, n - steps) <= reach)
    return links / (2 * reach)


def _far_below_zero(term):
    """A fit on wide weights whose parameter narrow weights cannot take."""
    rng, wide = np.random.default_rng(0), _ring(120, 8)
    x = rng.normal(size=(120, 1))
    inverse, e = np.linalg.inv(np.eye(120) + 2.5 * wide), rng.normal(size=120)
    if term == "lag":
        return sx.ML_SARAR(y := inverse @ (x[:, 0] + e), x, wide, None), x, y
    return sx.ML_SARAR(y := x[:, 0] + inverse @ e, x, None, wide), x, y


def test_a_lambda_below_a_new_maps_range_is_drawn_in():
    fit, x, y = _far_below_zero("error")
    y, narrow = np.where(np.arange(120) % 5, y, np.nan), _ring(120, 1)
    with pytest.warns(FallbackWarning, match="below the stable range"):
        found = fit.predict(x, narrow, y)[np.isnan(y), 0]
    lam = next(v for v in fit.lam * 0.9 ** np.arange(30) if v > -1)
    root = np.linalg.inv(np.eye(120) - lam * narrow)
    assert_allclose(found, best(fit.predy[:, 0], root @ root.T, y)[0], atol=1e-6)


def test_a_rho_below_a_new_maps_range_is_refused_with_its_cause():
    fit, x, _ = _far_below_zero("lag")
    with pytest.raises(InputError, match=r"stable range.*fewer neighbours"):
        fit.predict(x, _ring(120, 1))


def test_a_map_without_links_gives_the_trend(toy):
    data = toy()
    fit = sx.ML_SARAR(data.y, data.x, data.w)
    trend = fit.betas[0] + data.x[:1] @ fit.betas[1:3]
    assert_allclose(fit.predict(data.x[:1], [[0]]), trend)
