"""Robust errors, lagged regressors and refits."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

import spreg_ext as sx
from spreg_ext.exceptions import WeightsWarning
from spreg_ext.shrinkage.performance.resampling import Resampler

pytestmark = pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.FallbackWarning")


def likelihood_fit(design, term, **options):
    terms = (design.w, None) if term == "lag" else (None, design.w)
    return sx.ML_SARAR(design.y, design.x, *terms, method="sparse", **options)


@pytest.mark.parametrize("estimator", ["pretest", "positive_stein", "bayes"])
@pytest.mark.parametrize("robust", ["white", "spatial"])
def test_robust_errors_move_no_estimate(fitted, estimator, robust):
    plain, fit = (fitted(estimator=estimator, robust=r) for r in (None, robust))
    assert_array_equal(fit.betas, plain.betas)
    assert not np.allclose(fit.std_err, plain.std_err, 0.01)
    assert (fit.p_value == plain.p_value) == (estimator != "bayes")
    assert "Wald (doubted columns = 0, robust)" in fit.diagnostics()["test"].tolist()


def test_the_robust_test_is_walds_on_the_likelihoods_errors(fitted, design, term):
    fit, ml = (
        fitted(estimator="ml", robust="white"),
        likelihood_fit(design, term, robust="white"),
    )
    assert_allclose(fit.vm, ml.vm, 1e-6)
    b = ml.betas[4:10, 0]
    assert_allclose(
        fit.p_value, chi2.sf(b @ np.linalg.solve(ml.vm[4:10, 4:10], b), 6), 1e-6
    )


def test_lagged_x_is_that_of_the_likelihood_models(fitted, design, term):
    other = sx.simulate.lattice(10, 10, "diagonal")
    slx = {"slx_lags": 1, "slx_vars": [0, 4], "slx_w": other}
    fit = fitted(estimator="ml", nuisance=[4, "W_var_1"], **slx)
    ml = likelihood_fit(design, term, **slx)
    assert fit.name_x == ml.name_x and fit.nuisance == ["var_5", "W_var_1", "W_var_5"]
    assert_allclose(fit.impacts(), ml.impacts(), 1e-6, 1e-9)
    assert_allclose(fit.cross_validate(2), ml.cross_validate(2), 1e-6)
    assert "W_var_1" in fitted(estimator="bayes", **slx).summary


@pytest.mark.parametrize("options", [{"nuisance": "auto"}, {"estimator": "bayes"}])
def test_a_fold_is_a_whole_fit(fitted, options):
    fit = fitted(**options)
    part = fit.sample.take(np.arange(100)[:, None] % 7 > 0)
    alone = fitted(y=part.y, x=part.x[:, 0, 1:], w=part.matrices["w"], **options)
    (fold,) = fit._estimator.fit(part).components
    assert_allclose(fold.parameters, alone.betas[:, 0])


def test_a_draw_does_not_inherit_the_fallback(model):
    rng, w = np.random.default_rng(0), sx.simulate.lattice(7, 7)
    x = rng.normal(size=(49, 6))
    y = x @ [1, 1, 0.45, 0.45, 0, 0] + rng.normal(size=49)
    fit = model(y, x, w, method="sparse")
    task = 15, np.random.SeedSequence(0).spawn(1)[0]
    copies = Resampler.of(fit._solution).outcomes(task)
    refits = [model(copy, x, w, method="sparse") for copy in copies.T]
    assert fit.estimator == "pretest"
    assert "positive_stein" in [refit.estimator for refit in refits]
    assert_allclose(fit.bootstrap(15), [refit.betas[:, 0] for refit in refits], 0, 1e-6)


WEIGHTS = np.random.default_rng(0).lognormal(5, 1, 100)


def test_weights_are_a_change_of_scale_by_row(fitted, design):
    """Stein's estimate on rows and a matrix that are scaled here, with no constant."""
    root = np.sqrt(WEIGHTS)[:, None]
    x, w = root * np.c_[np.ones(100), design.x], root * design.w.toarray() / root.T
    y, doubted = root[:, 0] * np.ravel(design.y), list(range(4, 10))
    with warnings.catch_warnings(action="ignore", category=WeightsWarning):
        scaled = fitted(y=y, x=x, w=w, nuisance=doubted, ridge=0, constant=False)
    fit = fitted(ridge=0, sample_weight=WEIGHTS)
    assert_allclose(fit.estimates, scaled.estimates, 1e-6, 1e-9)
    assert_allclose(fit.vm, scaled.vm, 1e-5)
    assert_allclose(fit.logll, scaled.logll + np.log(root).sum())
    assert_allclose(fit.bootstrap(5), scaled.bootstrap(5), 1e-5, 1e-8)


@pytest.mark.parametrize("estimator", ["positive_stein", "bayes"])
def test_the_unit_of_the_weights_does_not_matter(fitted, design, estimator):
    def numbers(weights, shift=0):
        y, options = design.y + shift, {"estimator": estimator, "robust": "white"}
        fit = fitted(y=y, sample_weight=weights, **options)
        held_out = fit.cross_validate(2)
        errors = held_out["predicted"] - shift, held_out["std_err"]
        return np.hstack([fit.betas[1:, 0], fit.std_err[1:], fit.logll, *errors])

    assert_allclose(numbers(np.full(100, 7.0)), numbers(None), 1e-6, 1e-9)
    assert_allclose(numbers(1e6 * WEIGHTS, 50), numbers(WEIGHTS), 1e-5, 1e-8)


def test_with_many_rows_the_weighted_bayes_estimate_is_near_ml(model, term):
    rng, w = np.random.default_rng(0), sx.simulate.lattice(20, 20)
    x, weights = rng.normal(1, 1, (400, 3)), rng.lognormal(0, 2, 400)
    y = 3 + x.sum(axis=1) + rng.normal(size=400) / np.sqrt(weights)
    fit = model(y, x, w, estimator="bayes", sample_weight=weights)
    terms = (w, None) if term == "lag" else (None, w)
    ml = sx.ML_SARAR(y, x, *terms, method="sparse", sample_weight=weights)
    assert np.abs((fit.betas - ml.betas)[:, 0] / ml.std_err).max() < 0.3
    assert_allclose([fit.sig2, fit.logll], [ml.sig2, ml.logll], 0.01)


@pytest.mark.parametrize("estimator", ["positive_stein", "bayes"])
def test_other_errors_need_no_refit(fitted, estimator):
    plain, white = (fitted(estimator=estimator, robust=r) for r in (None, "white"))
    for fit, same in (plain.with_errors("white"), white), (white.with_errors(), plain):
        assert fit.summary == same.summary
        assert fit._solution.fits is (plain if same is white else white)._solution.fits
