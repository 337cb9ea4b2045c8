"""Robust errors, lagged regressors and refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

import spreg_ext as sx
from spreg_ext.results.validation.folds import Fold
from spreg_ext.shrinkage.performance.resampling import Whitened, bootstrap_outcomes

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
    fold = Fold.without(fit.sample, np.arange(100)[:, None] % 7 == 0)
    part = fold.sample
    alone = fitted(y=part.y, x=part.x[:, 0, 1:], w=part.matrices["w"], **options)
    assert_allclose(fit._refit(fold).betas, alone.betas)


def test_a_draw_does_not_inherit_the_fallback(model):
    rng, w = np.random.default_rng(0), sx.simulate.lattice(7, 7)
    x = rng.normal(size=(49, 6))
    y = x @ [1, 1, 0.45, 0.45, 0, 0] + rng.normal(size=49)
    fit = model(y, x, w, method="sparse")
    task = 15, np.random.SeedSequence(0).spawn(1)[0]
    copies = bootstrap_outcomes(task, fit._nested, Whitened.of(fit._nested))
    refits = [model(copy, x, w, method="sparse") for copy in copies.T]
    assert fit.estimator == "pretest"
    assert "positive_stein" in [refit.estimator for refit in refits]
    assert_allclose(fit.bootstrap(15), [refit.betas[:, 0] for refit in refits], 0, 1e-6)
