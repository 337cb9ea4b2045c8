import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import FallbackWarning, InputError
from spreg_ext.shrinkage.performance.resampling import Resampler, ratio_of_means

TASK = (6, np.random.SeedSequence(4))


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.FallbackWarning")
@pytest.mark.parametrize("options", [{}, {"nuisance": "auto"}, {"standardize": False}])
def test_each_draw_is_a_whole_fit(fitted, options):
    data = Resampler.of(fitted(**options)._solution)
    for y, values in zip(data.outcomes(TASK).T, data.estimates(TASK), strict=True):
        # Where Stein is not defined, a draw falls back to the pretest, as a fit does.
        expected = fitted(y=y, **options).estimates.ffill(axis=1)
        assert_allclose(values.T, expected, 1e-6, 1e-8)


def test_the_copies_have_the_fitted_models_innovations(fitted, design):
    ml = fitted(estimator="ml")
    outcomes = Resampler.of(ml._solution).outcomes(TASK)
    u = outcomes - ml.rho * (design.w @ outcomes) - ml.sample.x @ ml.betas[:-1, 0]
    e = (u - ml.lam * (design.w @ u)) * np.sqrt(90 / 100)
    assert np.abs(e[..., None] - ml.e_filtered[:, 0]).min(axis=-1).max() < 1e-9


def test_a_split_is_fitted_on_the_other_rows(fitted):
    data = Resampler.of(fitted(ridge=0)._solution)
    estimates, _, held = data.holdout(TASK)
    y = data.x @ data.nested.full.beta + data.residuals
    for values, rows in zip(estimates, held, strict=True):
        train = ~np.isin(data.x[:, 1], rows[:, 1])
        assert train.sum() == 80
        full, (rss,) = np.linalg.lstsq(data.x[train], y[train])[:2]
        small, (rss_small,) = np.linalg.lstsq(data.x[train, :4], y[train])[:2]
        small, g = np.r_[small, np.zeros(6)], 4 * rss / 70 / (rss_small - rss)
        expected = [full, small, full - g * (full - small)]
        assert_allclose(values[[0, 1, 5], :-1], expected, 1e-8, 1e-10)


@pytest.mark.parametrize("method", ["bootstrap", "holdout"])
def test_results_depend_on_the_seed_and_not_on_the_workers(fitted, method):
    fit = fitted()
    table = fit.efficiency(method, draws=260)
    assert table.equals(fit.efficiency(method, draws=260, n_jobs=2))
    other = fit.efficiency(method, draws=260, seed=1)
    assert not other.equals(table)
    gap = (other["efficiency"] - table["efficiency"]).abs()
    assert (gap <= 6 * table["mc_error"]).all()


def test_worker_processes_give_the_same_draws(boston):
    fit = boston()
    with joblib.parallel_config(backend="loky", n_jobs=2):
        apart = fit.bootstrap(260)
    assert_allclose(apart, fit.bootstrap(260), rtol=1e-9)


def test_the_bootstrap_of_ml_has_its_standard_errors(fitted):
    fit = fitted(estimator="ml")
    assert_allclose(fit.bootstrap(1000).std(), fit.std_err, rtol=0.25)


def test_the_bootstrap_error_of_ml_is_the_textbook_one(fitted, term):
    """sigma^2 (1 + p / n), counting the parameters of the mean."""
    ml = fitted(estimator="ml")
    share = ml.efficiency(draws=1000).loc["ml", "rmspe"] ** 2 / (ml.sig2 * 100 / 90) - 1
    assert share == pytest.approx((10 + (term == "lag")) / 100, rel=0.08)


def test_the_monte_carlo_error_is_the_spread_of_the_ratio():
    rng = np.random.default_rng(0)
    losses = rng.chisquare(3, (2000, 300, 1)) + rng.chisquare(1, (2000, 300, 2)) * [
        3,
        1,
    ]
    ratios, errors = np.array([ratio_of_means(one) for one in losses])[..., 1].T
    assert errors.mean() == pytest.approx(ratios.std(), rel=0.05)


@pytest.mark.parametrize("method", ["bootstrap", "holdout"])
def test_the_published_protocol_flatters_the_restricted_model(boston, method):
    fit = boston(coordinates=False, standardize=False, test="chi2")
    tables = (fit.efficiency(method, 200, protocol=p) for p in ("full", "published"))
    whole, main = (table.loc["ridge_restricted", "efficiency"] for table in tables)
    assert whole < 1.01
    assert main > 1.05


@pytest.mark.parametrize("term", ["lag"])
def test_splits_that_lose_a_dummy_are_left_out(fitted, design):
    x = np.column_stack([design.x, np.arange(100) == 3])
    with pytest.warns(FallbackWarning, match=r"\d+ of 100 splits were left out"):
        table = fitted(x=x).efficiency("holdout", 100)
    assert np.isfinite(table).all(axis=None)


@pytest.mark.parametrize("nuisance", ["auto", range(5, 85)])
def test_too_few_training_rows_are_refused(nuisance):
    d = sx.simulate.shrinkage_design(p2=80, dependence=0.3, seed=1)
    fit = sx.Shrinkage_Lag(d.y, d.x, d.w, nuisance, estimator="ml", method="sparse")
    with pytest.raises(InputError, match="too few"):
        fit.efficiency("holdout", 10)


def test_a_progress_bar_comes_on_request(fitted, capsys):
    fitted().efficiency(draws=5)
    assert capsys.readouterr() == ("", "")
    fitted(progress=True).efficiency(draws=5)
    assert "Resampling" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options",
    [
        {"method": "jackknife"},
        {"draws": 1},
        {"draws": 2.5},
        {"seed": -1},
        {"protocol": "paper"},
        {"progress": "yes"},
    ],
)
def test_bad_options_are_refused(fitted, options):
    with pytest.raises(InputError, match=next(iter(options))):
        fitted().efficiency(**options)
