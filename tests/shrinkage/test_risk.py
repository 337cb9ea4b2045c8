import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from spreg_ext.exceptions import InputError
from spreg_ext.shrinkage.performance.risk import share_moments


@pytest.mark.parametrize("p2", [3, 4, 5, 20])
@pytest.mark.parametrize("delta", [0, 7.5, 2e4])
def test_moments_match_quadrature(p2, delta):
    critical = stats.chi2.isf(0.05, p2)
    found = share_moments(p2, delta, critical)
    for j in range(3):
        law = stats.ncx2(p2 + 2 * j, delta) if delta else stats.chi2(p2 + 2 * j)
        low, high = max(law.ppf(1e-13), p2 - 2), law.isf(1e-13)
        t = np.geomspace(low, high, 4001)
        for m in (1, 2):
            tail = integrate.simpson(((p2 - 2) / t) ** m * law.pdf(t), x=t)
            assert found[6, m, j] == pytest.approx(law.cdf(p2 - 2) + tail, rel=1e-7)
            assert found[4, m, j] == pytest.approx(law.cdf(critical), abs=1e-12)


def monte_carlo(fit, ml, delta, asymptotic, draws=150_000):
    """The seven estimators' errors, by their definitions, from the law of ML."""
    vm, two = ml.vm * 100 / 90, slice(4, 10)
    truth, precision = ml.betas[:, 0].copy(), np.linalg.inv(vm[two, two])
    truth[two] *= np.sqrt(delta / (truth[two] @ precision @ truth[two]))
    full = np.random.default_rng(0).multivariate_normal(truth, vm, draws)
    small = full - full[:, two] @ precision @ vm[two]
    statistic = np.sum(full[:, two] @ precision * full[:, two], axis=1)

    x = fit.sample.x[:, 0]
    penalty, x = np.diag(x.var(axis=0)), x - ml.lam * fit.sample.matrices["w"].lag(x)
    penalty[two] = 0
    ridges = []
    for b, p, k in zip(
        (full, small), (10, 4), fit.ridge_constants.values(), strict=True
    ):
        gram, pull, b = x[:, :p].T @ x[:, :p], k * penalty[:p, :p], b.copy()
        if asymptotic:
            b[:, :p] -= np.linalg.solve(gram, pull @ truth[:p])
        else:
            b[:, :p] = b[:, :p] @ np.linalg.solve(gram + pull, gram).T
        ridges.append(b)
    stein = 4 / statistic
    shares = (statistic <= 6 * stats.f.isf(0.05, 6, 90), stein, np.minimum(stein, 1))
    mixed = [ridges[0] - g[:, None] * (ridges[0] - ridges[1]) for g in shares]
    return np.array([full, small, *ridges, *mixed]) - truth


@pytest.mark.parametrize(("delta", "asymptotic"), [(0, False), (9, False), (9, True)])
def test_bias_and_risk_match_a_monte_carlo(fitted, design, delta, asymptotic):
    fit = fitted()
    errors = monte_carlo(fit, fitted(estimator="ml"), delta, asymptotic)
    main = errors[..., 1:4] * design.x[:, :3].std(axis=0)
    table = fit.risk(delta, asymptotic=asymptotic).iloc[0]
    assert_allclose(table["risk"], np.mean(np.sum(main**2, axis=2), axis=1), rtol=0.015)
    assert_allclose(table["bias"], np.linalg.norm(main.mean(axis=1), axis=1), atol=2e-3)
    assert_allclose(table["efficiency"], table["risk", "ml"] / table["risk"])
    for i in (3, 4):
        one = fit.risk(delta, loss=fit.name_x[i], asymptotic=asymptotic).iloc[0]
        assert_allclose(one["bias"], errors[..., i].mean(axis=1), atol=2e-3)
        assert_allclose(one["risk"], np.mean(errors[..., i] ** 2, axis=1), 0.05, 1e-12)


def test_without_a_ridge_stein_has_its_textbook_risk(boston):
    """In units of sigma^2 / n: p - (p2 - 2) at the null, and never above p."""
    fit = boston(ridge=0)
    risk = fit.risk([0, 3, 30, 1e7], loss="prediction")["risk"]
    risk *= 16 / risk["ml"].iloc[0]
    assert risk["stein"].iloc[0] == pytest.approx(16 - 7)
    assert_allclose(risk["ml_restricted"], 7 + risk.index, rtol=1e-6)
    assert (risk["positive_stein"] <= risk["stein"] + 1e-6).all()
    assert (risk["stein"] < 16 + 1e-6).all()


def test_plain_stein_with_a_ridge_needs_five_doubted_columns(fitted):
    fit, plain = (fitted(nuisance=[5, 6, 7], ridge=ridge) for ridge in ("auto", 0))
    infinite = np.isinf(fit.risk([0, 1, 5000])["risk"])
    assert infinite.pop("stein").all()
    assert not infinite.any(axis=None)
    assert "infinite" in fit.summary
    assert np.isfinite(plain.risk()).all(axis=None)
    assert "infinite" not in plain.summary


def test_the_direction_sets_where_the_bias_goes(fitted):
    table = fitted().risk(4, loss="var_5", direction=[1, 0, 0, 0, 0, 0])
    assert table["bias", "ml_restricted"].item() == pytest.approx(0, abs=1e-12)
    assert table["efficiency", "ridge_restricted"].item() == np.inf


@pytest.mark.parametrize(
    "options",
    [
        *({"delta": value} for value in (-1, [], np.nan, "far", [[1, 2]])),
        *({"direction": value} for value in ([1], [0] * 6, "var_4")),
        {"loss": "mian"},
        {"asymptotic": "no"},
    ],
)
def test_bad_options_are_refused(fitted, options):
    with pytest.raises(InputError, match=next(iter(options))):
        fitted().risk(**options)


def test_the_asymptotic_risk_is_the_formula_in_the_manual(boston):
    options = {"coordinates": False, "standardize": False, "test": "chi2"}
    fit, ml = boston(**options), boston(estimator="ml", **options)
    x, s2 = fit.sample.x[:, 0], ml.sig2 * 506 / 492
    x = x - ml.lam * fit.sample.matrices["w"].lag(x)
    gram, (beta1, beta2) = x.T @ x, np.split(ml.betas[:-1, 0], 2)
    full, small = np.linalg.inv(gram)[:7, :7], np.linalg.inv(gram[:7, :7])
    delta, phi = small @ gram[:7, 7:] @ beta2, s2 * np.trace(full - small)
    a = -fit.ridge_constants["full"] * full @ beta1
    d = a + fit.ridge_constants["restricted"] * small @ beta1
    table = fit.risk(fit.statistic).iloc[0]
    moments = share_moments(7, fit.statistic, stats.chi2.isf(0.05, 7))
    for name, i in zip(fit.estimates.columns[2:], moments[2:], strict=True):
        (i01, i21, i41), (i02, i22, i42) = i[1:]
        risk = s2 * np.trace(full) - phi * (2 * i21 - i22)
        risk += delta @ delta * (2 * i21 - 2 * i41 + i42)
        risk += a @ a - 2 * a @ d * i01 + d @ d * i02 + 2 * a @ delta * i21
        risk -= 2 * d @ delta * (i01 - i21 + i22)
        bias = np.linalg.norm(a - d * i01 + delta * i21)
        assert (table["bias", name], table["risk", name]) == pytest.approx((bias, risk))
