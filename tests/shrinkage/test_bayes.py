"""`estimator="bayes"`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

import spreg_ext as sx
from spreg_ext.exceptions import InputError
from spreg_ext.results.display.plots.style import new_axes
from spreg_ext.shrinkage.bayes import horseshoe
from spreg_ext.shrinkage.bayes.ridge import VARIANCES, log_prior, ridge_posterior


def draw(term, rows=8, k=5, seed=0, w=None):
    """Three columns matter, of k that are correlated."""
    rng = np.random.default_rng(seed)
    w = sx.simulate.lattice(rows, 5).toarray() if w is None else w
    x = rng.normal(size=(len(w), k)) + 0.5 * rng.normal(size=(len(w), 1))
    mean, e = 3 + x[:, :3] @ [2, -1.5, 1], rng.normal(size=len(w))
    spread = np.linalg.inv(np.eye(len(w)) - 0.5 / w.sum(axis=1).max() * w)
    return (spread @ (mean + e) if term == "lag" else mean + spread @ e), x, w


@pytest.mark.parametrize("k", [4, 30])
def test_the_ridge_is_the_sum_over_its_prior(k):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(12, k))
    y = x[:, 0] + rng.normal(size=12)
    logs, means = [], []
    for v in VARIANCES:
        covariance = np.eye(12) + v * x @ x.T
        dual = np.linalg.solve(covariance, y)
        logs.append(-np.linalg.slogdet(covariance)[1] / 2 - 6 * np.log(y @ dual))
        means.append(v * x.T @ dual)
    expected = softmax(logs + log_prior(VARIANCES, k)) @ np.array(means)
    assert_allclose(ridge_posterior(x, y, 12, np.zeros(k, bool))[0], expected, 1e-6)


@pytest.mark.parametrize("step", ["_tall_step", "_wide_step"])
def test_the_sampler_finds_the_mean_that_importance_sampling_does(monkeypatch, step):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(8, 3))
    y = 1.5 * x[:, 0] + rng.normal(size=8)
    v = (
        rng.standard_cauchy((40_000, 3)) ** 2
        * rng.standard_cauchy((40_000, 1)) ** 2
        / 3
    )
    precision = x.T @ x + np.eye(3) / v[:, None]
    means = np.linalg.solve(precision, x.T @ y)
    volume = np.linalg.slogdet(precision)[1] + np.log(v).sum(axis=1)
    weights = softmax(-volume / 2 - 4 * np.log(y @ y - means @ (x.T @ y)))
    monkeypatch.setattr(horseshoe, "STEPS", 8000)
    monkeypatch.setattr(horseshoe, "_tall_step", getattr(horseshoe, step))
    found, _ = horseshoe.horseshoe_posterior(x, y, 8, np.zeros(3, bool), np.ones(3), 0)
    assert_allclose(found, weights @ means, atol=0.04)


@pytest.mark.parametrize("k", [5, 51, 100])
def test_units_signs_and_orders_do_not_matter(model, term, k):
    y, x, w = draw(term, k=k)
    rng = np.random.default_rng(1)
    rows, columns = rng.permutation(40), rng.permutation(k)
    units = 10 ** rng.uniform(-6, 6, k) * rng.choice([-1, 1], k)
    fit = model(y, x, w, estimator="bayes")
    moved = ((x + 100) * units)[rows][:, columns]
    other = model(7 - 1e3 * y[rows], moved, w[rows][:, rows], estimator="bayes")
    assert_allclose((7 - other.predy) / 1e3, fit.predy[rows], atol=1e-6)
    errors = (fit.std_err[1:-1] * 1e3 / np.abs(units))[columns]
    assert_allclose(other.std_err[1:-1], errors, 1e-5)


def test_the_seed_decides(fitted):
    first, again, other = (fitted(estimator="bayes", seed=s) for s in (1, 1, 2))
    assert_array_equal(first.betas, again.betas)
    assert 0 < np.abs(first.betas - other.betas).max() < 0.1


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.WeightsWarning")
@pytest.mark.parametrize("constant", [True, False])
def test_plenty_of_rows_lead_to_maximum_likelihood(model, term, constant):
    binary = (sx.simulate.lattice(25, 26).toarray() > 0) * 1.0
    y, x, w = draw(term, k=3, w=binary)
    fit = model(y, x + 2, w, estimator="bayes", constant=constant)
    ml = model(y, x + 2, w, estimator="ml", constant=constant, method="sparse")
    assert np.abs((fit.betas - ml.betas)[:, 0] / ml.std_err).max() < 0.5
    assert_allclose(fit.sig2, np.mean(fit.e_filtered**2))
    assert_allclose(fit.components[0].vm.diagonal(), ml.vm.diagonal(), 0.3)
    assert ml.logll - 0.5 < fit.logll < ml.logll


def test_the_published_estimates_stay_and_the_errors_show_the_bias(fitted):
    fit, ml = fitted(estimator="bayes"), fitted(estimator="ml")
    assert_allclose(fit.estimates.drop(columns="bayes"), ml.estimates)
    assert_array_equal(fit.estimates["bayes"], fit.betas[:, 0])
    step = (fit.betas - ml.betas)[:, 0]
    assert_allclose(fit.std_err**2, ml.std_err**2 * 100 / 90 + step**2)
    assert (fit.impacts()["direct_se"] > 0.9 * fit.std_err[1:-1]).all()


def test_doubted_columns_have_their_own_scale(model, term):
    y, x, w = draw(term, rows=12, k=30)
    fits = [model(y, x, w, n, estimator="bayes") for n in (range(3, 30), "auto")]
    named, alike = (np.linalg.norm(fit.betas[4:-1]) for fit in fits)
    assert named < 0.6 * alike


def test_collinear_and_constant_columns(model, term):
    y, x, w = draw(term, rows=20)
    plain = model(y, x, w, estimator="bayes")
    fit = model(y, np.c_[x, -2 * x[:, 0], np.full(100, 0.1)], w, estimator="bayes")
    assert_allclose(fit.predy, plain.predy, atol=0.15)
    assert fit.estimates["ml"].isna().all() and "do not vary" in fit.summary
    assert fit.betas[7, 0] == 0 and np.isnan(fit.std_err[7])
    # Either of the twins may carry the whole effect; the others are known as before.
    assert fit.std_err[1] > fit.betas[1, 0] / 2
    assert_allclose(fit.std_err[2:6], plain.std_err[2:6], 0.25)
    for refused in fit.risk, fit.bootstrap, fit.efficiency:
        with pytest.raises(InputError, match="does not exist"):
            refused()
    ax = fit.plot("correlation", new_axes(pyplot=False))
    assert len(ax.get_xticklabels()) == 7


@pytest.mark.parametrize("robust", ["white", "spatial"])
def test_a_repeated_column_leaves_the_others_their_robust_errors(model, term, robust):
    y, x, w = draw(term, rows=60)
    y = y + np.random.default_rng(1).normal(size=300) * x[:, 1] ** 2
    twins = np.c_[x, x[:, 0]]
    usual, fit = (
        model(y, twins, w, estimator="bayes", robust=r) for r in (None, robust)
    )
    single = model(y, x, w, estimator="bayes", robust=robust)
    assert_array_equal(fit.betas, usual.betas)
    assert abs(np.log(fit.std_err[2] / usual.std_err[2])) > 0.25
    assert_allclose(fit.std_err[2:6], single.std_err[2:6], 0.15)
    assert "'white'" in usual.doubts[0] and "'white'" not in "".join(fit.doubts)


def test_more_columns_than_rows(model, term, tmp_path):
    y, x, w = draw(term, k=51)
    fit = pickle.loads(pickle.dumps(model(y, x, w, estimator="bayes")))
    assert (np.abs(fit.betas[1:4, 0] - [2, -1.5, 1]) < 2 * fit.std_err[1:4]).all()
    held = fit.cross_validate(5)
    e = held["observed"] - held["predicted"]
    assert e.std() < 0.8 * y.std() and 0.5 < np.std(e / held["std_err"]) < 1.5
    assert "does not exist" in fit.summary and len(fit.diagnostics())


def test_odd_samples(model):
    y, x, w = draw("error")
    assert model(y, x[:, :0], w, estimator="bayes").k == 2
    with pytest.raises(InputError, match="constant"):
        model(0 * y + 0.1, x, w, estimator="bayes")
    with pytest.raises(InputError, match="seed"):
        model(y, x, w, estimator="bayes", seed=-1)
    exact = model(x[:, 0], np.c_[x, x], w, estimator="bayes")
    assert_allclose(exact.predy[:, 0], x[:, 0], atol=0.01)


def test_resampling_and_plots_include_it(fitted):
    fit = fitted(estimator="bayes")
    for method in "bootstrap", "holdout":
        assert 0.8 < fit.efficiency(method, 4).loc["bayes", "efficiency"] < 1.3
    assert fit.bootstrap(3).shape == (3, 11)
    ax = fit.plot("estimators", new_axes(pyplot=False))
    assert ax.get_xticklabels()[-1].get_text() == "bayes (chosen)"
    assert "risk" not in fit.plot_kinds and "bayes*" in fit.summary
