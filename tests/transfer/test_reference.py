"""Against glmnet, spatialreg, spreg and dense formulas."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, sparse

import spreg_ext as sx

GLMNET = json.loads((Path(__file__).parents[1] / "reference/glmnet.json").read_text())
PUBLISHED = {"loss": "2sls", "refit": False, "standardize": False, "constant": False}


def on_ring(region, lags):
    eye = np.eye(len(region["y"]))
    w = [(np.roll(eye, s, 0) + np.roll(eye, -s, 0)) / 2 for s in range(1, lags + 1)]
    return region["y"], region["x"], w


@pytest.mark.parametrize("summarise", [False, True])
@pytest.mark.parametrize("case", GLMNET.values(), ids=GLMNET)
def test_algorithm_1_matches_glmnet(case, summarise):
    target = on_ring(case["target"], case["lags"])
    sources = [on_ring(source, case["lags"]) for source in case["sources"]]
    if summarise:
        sources = [sx.SourceSummary.from_data(*source) for source in sources]
    options = PUBLISHED | {"penalty": case["penalty"]}
    fit = sx.TranSAR(
        *target,
        sources,
        detection=None,
        pool_target=False,
        debias_penalty=case["debias_penalty"],
        **options,
    )
    assert_allclose(fit.pooled, case["pooled"], atol=1e-7)
    assert_allclose(fit.correction, case["correction"], atol=1e-7)
    assert_allclose(
        sx.Lasso_Lag(*target, **options).betas[:, 0], case["alone"], atol=1e-7
    )
    assert np.isnan(fit.std_err).all() and "refit=False" in fit.summary


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.IslandWarning")
@pytest.mark.parametrize("name", ["boston-lag-soi", "coast-lag-queen"])
def test_the_unpenalised_likelihood_matches_spatialreg(reference, name):
    case = reference(name)
    fit = sx.Lasso_Lag(case.y, case.x, case.w, penalty=0)
    assert_allclose(fit.betas[:, 0], case.betas, rtol=1e-5)
    assert_allclose(fit.std_err, case.std_err, rtol=1e-5)
    assert fit.logll == pytest.approx(case.logll)


@pytest.mark.parametrize(("first_stage", "order"), [("all", 1), ("selected", 2)])
def test_unpenalised_2sls_matches_spreg(region, first_stage, order):
    import spreg
    from libpysal.weights import W

    y, x, w = region(1)
    fit = sx.Lasso_Lag(y, x, w, penalty=0, first_stage=first_stage)
    with warnings.catch_warnings(action="ignore"):
        peer = spreg.GM_Lag(
            y=y.to_numpy()[:, None], x=x.to_numpy(), w=W.from_sparse(w), w_lags=order
        )
    assert_allclose(fit.betas, peer.betas, atol=1e-9)
    assert_allclose(fit.vm, peer.vm, atol=1e-9)
    assert np.isnan(fit.logll) and "no likelihood" in fit.summary


def test_the_refit_is_the_model_on_the_selected_columns(region):
    y, x, w = region(1, (12, 12))
    fit = sx.Lasso_Lag(y, x, w)
    peer = sx.ML_SARAR(y, x[["x0", "x1", "x2"]], w, None)
    used = fit.betas[:, 0] != 0
    assert_allclose(fit.betas[used], peer.betas, atol=1e-7)
    assert_allclose(fit.std_err[used], peer.std_err, atol=1e-7)
    assert np.isnan(fit.std_err[~used]).all()
    assert fit.schwarz == pytest.approx(peer.schwarz)
    assert_allclose(fit.impacts().loc[fit.nonzero], peer.impacts(), atol=1e-6)


def test_the_pooled_likelihood_is_one_map_with_a_dummy_a_region(study):
    target, sources = study()
    fit = sx.TranSAR(*target, sources, detection=None, penalty=0)
    ys, xs, ws = zip(target, *sources.values(), strict=True)
    dummies = linalg.block_diag(*(np.ones((len(y), 1)) for y in ys))[:, 1:]
    x = np.hstack([dummies, np.vstack(xs)])
    peer = sx.ML_SARAR(np.concatenate(ys), x, sparse.block_diag(ws), None)
    assert_allclose(fit.pooled.iloc[1:], peer.betas[-7:, 0], atol=1e-7)


def test_several_lags_maximise_the_dense_likelihood(region):
    y, x, w = region(3, rho=(0.3, 0.25))
    fit = sx.Lasso_Lag(y, x, w, loss="ml", penalty=0)
    design = np.column_stack([np.ones(len(y)), x])

    def minus_logll(rho):
        s = np.eye(len(y)) - rho[0] * w[0].toarray() - rho[1] * w[1].toarray()
        squares = np.linalg.lstsq(design, s @ y)[1][0]
        spread = len(y) / 2 * np.log(2 * np.pi * np.e * squares / len(y))
        return spread - np.linalg.slogdet(s)[1]

    peak = optimize.minimize(minus_logll, [0, 0], method="Nelder-Mead", tol=1e-9)
    assert_allclose(fit.betas[-2:, 0], peak.x, atol=1e-6)
    assert fit.logll == pytest.approx(-peak.fun)


def test_a_given_penalty_meets_the_conditions_of_the_likelihood(region):
    y, x, w = region(4)
    fit = sx.Lasso_Lag(y, x, w, penalty=0.15, refit=False)
    e, beta = fit.u[:, 0], fit.betas[1:-1, 0]
    pulls = (e @ x / len(y) / x.std(ddof=0)).to_numpy()
    assert 0 < np.count_nonzero(beta) < 6
    assert_allclose(pulls[beta != 0], 0.15 * np.sign(beta[beta != 0]), atol=1e-8)
    assert np.abs(pulls[beta == 0]).max() < 0.15
    trace = np.trace(w @ np.linalg.inv(np.eye(len(y)) - fit.rho * w.toarray()))
    assert e @ (w @ y) / fit.sig2 == pytest.approx(trace)
