import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spreg_ext as sx

PUBLISHED = {"standardize": False, "test": "chi2"}


@pytest.mark.parametrize("method", ["auto", "sparse", "LU"])
def test_boston_matches_spautolm(boston, method):
    fit = boston(estimator="ml", method=method, **PUBLISHED)
    full = [-39.0792, -0.268184, 0.00788649, -0.000498961, 0.000592457, -0.0053229]
    small = [3.653379, -0.287498, 0.00766093, -0.000322679, 0.000541605, -0.00471934]
    table = fit.estimates.iloc[[*range(7), -1]]
    assert_allclose(table["ml"], [*full, -0.0165073, 0.70492673], rtol=5e-6)
    assert_allclose(table["ml_restricted"], [*small, -0.0158151, 0.71609422], rtol=5e-6)
    assert fit.logll == pytest.approx(271.141307, abs=1e-6)
    assert fit.sig2 == pytest.approx(0.01700712, abs=1e-8)
    assert boston(estimator="ml_restricted").sig2 == pytest.approx(0.01774015, abs=1e-8)


def test_boston_in_the_published_form(boston):
    fit = boston(**PUBLISHED)
    assert fit.statistic == pytest.approx(24.806, abs=5e-4)
    assert fit.p_value == pytest.approx(stats.chi2.sf(24.806, 9), rel=1e-3)
    assert fit.shrinkage == pytest.approx(7 / 24.806, rel=1e-4)
    assert fit.ridge_constants["restricted"] == pytest.approx(0.0013484, abs=5e-8)
    assert_allclose(fit.estimates["ridge_restricted"][:2], [3.6486, -0.2871], atol=5e-5)
    assert fit.estimates["ridge"].iloc[0] == pytest.approx(-28.33, abs=5e-3)
    without = boston(coordinates=False, **PUBLISHED).estimates
    assert_allclose(without["ridge"][:2], [3.8338, -0.2656], atol=5e-5)


def ml_fit(term, y, x, w):
    weights = (w, None) if term == "lag" else (None, w)
    return sx.ML_SARAR(y, x, *weights, method="sparse")


def dense_ridge(term, y, x, w, main, standardize, ridge):
    """The textbook steps: filter, partial out the free columns, solve."""
    ml, n = ml_fit(term, y, x, w), len(y)
    x = np.column_stack([np.ones(n), x])
    main = main[1:] if standardize else main
    scale = x[:, main].std(axis=0) if standardize else np.ones(len(main))
    r = np.eye(n) - ml.lam * w.toarray()
    y, x = r @ (y - ml.rho * (w @ y)), r @ x
    x1, free = x[:, main] / scale, np.delete(x, main, axis=1)
    left = x1 - free @ np.linalg.pinv(free) @ x1
    gram, b = left.T @ left, ml.betas[main, 0] * scale
    if ridge == "auto":
        inverse = np.linalg.inv(gram)
        ridge = ml.sig2 * np.trace(inverse) / (b @ inverse @ b)
    b1 = np.linalg.solve(gram + ridge * np.eye(len(b)), gram @ b)
    beta = np.zeros(x.shape[1])
    beta[main] = b1 / scale
    beta[np.delete(np.arange(len(beta)), main)] = np.linalg.pinv(free) @ (y - x1 @ b1)
    return beta, ml.rho + ml.lam, ridge


@pytest.mark.parametrize("ridge", ["auto", 7.5, 0])
@pytest.mark.parametrize("standardize", [True, False])
def test_the_estimates_follow_the_formulas(fitted, design, term, standardize, ridge):
    x = design.x * np.arange(1, 10) + 3
    fit = fitted(x=x, standardize=standardize, ridge=ridge)
    rest = (design.w, [0, 1, 2, 3], standardize, ridge)
    b_full, full, k_full = dense_ridge(term, design.y, x, *rest)
    b_small, small, k_small = dense_ridge(term, design.y, x[:, :3], *rest)
    full, small = np.r_[b_full, full], np.r_[b_small, np.zeros(6), small]
    assert fit.ridge_constants == pytest.approx({"full": k_full, "restricted": k_small})

    stein = 4 / fit.statistic
    shares = {"ridge": 0, "ridge_restricted": 1, "pretest": fit.p_value >= 0.05}
    for name, g in {**shares, "stein": stein, "positive_stein": min(stein, 1)}.items():
        assert_allclose(fit.estimates[name], full - g * (full - small), 1e-6, 1e-9)
    assert list(fit.estimates.index) == fit.name_x
    assert_allclose(fit.betas[:, 0], fit.estimates["positive_stein"])


def test_the_statistic_is_the_wald_form(fitted, design, term):
    """With the covariance from a numerical Hessian, so rho's share is included."""
    fit, w = fitted(), design.w.toarray()
    ml = ml_fit(term, design.y, design.x, design.w)
    vm = ml.vm
    if term == "lag":
        x = np.column_stack([np.ones(100), design.x, w @ design.y])

        def loglik(theta):
            logdet = np.linalg.slogdet(np.eye(100) - theta[-1] * w)[1]
            return logdet - 50 * np.log(np.sum((design.y - x @ theta) ** 2))

        steps, at = 1e-4 * np.eye(11), ml.betas[:, 0]

        def bend(a, b):
            rising = loglik(at + a + b) - loglik(at + a - b)
            return (rising - loglik(at - a + b) + loglik(at - a - b)) / 4e-8

        vm = -np.linalg.inv([[bend(a, b) for a in steps] for b in steps])
    b = ml.betas[4:10, 0]
    wald = b @ np.linalg.solve(vm[4:10, 4:10], b) * 90 / 100
    assert fit.statistic == pytest.approx(wald, rel=1e-5)
    assert fit.p_value == pytest.approx(stats.f.sf(wald / 6, 6, 90), rel=1e-4)


@pytest.mark.parametrize("test", ["F", "chi2"])
def test_the_pretest_turns_at_the_p_value(fitted, test):
    p = fitted(test=test).p_value
    for factor, share in ((1.001, 0), (0.999, 1)):
        assert (
            fitted(test=test, estimator="pretest", alpha=p * factor).shrinkage == share
        )


def test_ml_is_the_plain_model(fitted, design, term):
    fit, plain = fitted(estimator="ml"), ml_fit(term, design.y, design.x, design.w)
    for name in ("betas", "vm", "predy", "sig2", "logll", "aic", "schwarz"):
        assert_allclose(getattr(fit, name), getattr(plain, name), 1e-9, 1e-12)


def test_the_measures_of_fit_belong_to_the_shrunk_estimate(fitted, design):
    fit = fitted()
    logdet = np.linalg.slogdet(np.eye(100) - (fit.rho + fit.lam) * design.w.toarray())
    density = stats.norm.logpdf(fit.e_filtered, scale=fit.sig2**0.5).sum()
    assert fit.sig2 == pytest.approx(np.mean(fit.e_filtered**2))
    assert fit.logll == pytest.approx(density + logdet[1])


def test_the_criteria_count_effective_parameters(fitted):
    fit = fitted(ridge=0)
    assert fit.statistic > 4
    assert fit.aic / 2 + fit.logll == pytest.approx(11 - 4**2 / fit.statistic)
    restricted = fitted(estimator="ml_restricted")
    assert restricted.aic / 2 + restricted.logll == pytest.approx(5)


def test_collinearity_is_that_of_the_filtered_design(fitted, design):
    fit = fitted()
    lam = fitted(estimator="ml").lam
    x = design.x - lam * (design.w @ design.x)
    correlations = np.corrcoef(x, rowvar=False)
    assert_allclose(fit.vif, np.linalg.inv(correlations).diagonal())
    assert fit.condition_number == pytest.approx(np.linalg.cond(correlations) ** 0.5)


@pytest.mark.parametrize("auto", [False, True])
def test_units_and_origin_do_not_matter(fitted, design, auto):
    options = {"nuisance": "auto"} if auto else {}
    scales = np.array([1e6, -1e-5, 3, 1e-7, 1, 2, 1e8, -4, 1])
    x = (design.x + np.array([0, 1e4, -50, 7, 0, 1e5, 1, 0, 3])) * scales
    fit, other = fitted(**options), fitted(x=x, y=5e6 - 1e3 * design.y, **options)
    assert other.nuisance == fit.nuisance
    assert_allclose((5e6 - other.predy) / 1e3, fit.predy, atol=1e-7)
    assert_allclose((5e6 - other.predy_e) / 1e3, fit.predy_e, atol=1e-7)
    errors = other.std_err[1:-1] * np.abs(scales) / 1e3
    assert_allclose(errors, fit.std_err[1:-1], rtol=1e-6)
    assert_allclose(other.vif, fit.vif, rtol=1e-6)
    assert_allclose(other.risk()["efficiency"], fit.risk()["efficiency"], rtol=1e-5)
    for method in ("bootstrap", "holdout"):
        first, second = (f.efficiency(method, 20)["efficiency"] for f in (fit, other))
        assert_allclose(first, second, rtol=1e-6)


@pytest.mark.parametrize("auto", [False, True])
def test_the_order_of_rows_and_columns_does_not_matter(fitted, design, auto):
    rng = np.random.default_rng(1)
    rows, columns = rng.permutation(100), rng.permutation(9)
    fit = fitted(nuisance="auto" if auto else design.nuisance)
    other = fitted(
        y=design.y[rows],
        x=design.x[rows][:, columns],
        w=design.w[rows][:, rows],
        nuisance="auto" if auto else columns >= 3,
    )
    order = [0, *(columns + 1), 10]
    assert_allclose(other.estimates, fit.estimates.iloc[order], 1e-7, 1e-10)
    assert_allclose(other.std_err, fit.std_err[order], 1e-7)
    for method in ("bootstrap", "holdout"):
        assert_allclose(other.efficiency(method, 20), fit.efficiency(method, 20), 1e-6)
