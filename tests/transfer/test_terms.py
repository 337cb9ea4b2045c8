"""The error process and lagged regressors."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_ext as sx
from spreg_ext.exceptions import ConvergenceWarning, InputError
from spreg_ext.kernels.likelihood import mixed

pytestmark = pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.WeightsWarning")
VERSION_2 = Path(__file__).parent / "regions" / "summary_v2.json"
POOLED = {"detection": None, "penalty": 0, "debias_penalty": 1e6}


def draw(seed, side=10, lam=0.6, binary=False, sign=1):
    """x0 and x1 matter, and so does the lag of x0."""
    rng, w = np.random.default_rng(seed), sx.simulate.lattice(side, side).toarray()
    w = (w > 0) / (w > 0).sum(axis=1).max() if binary else w
    x, identity = rng.normal(1, 1, (side**2, 4)), np.eye(side**2)
    u = np.linalg.solve(identity - lam * w, rng.normal(size=side**2))
    mean = seed + sign * (2 * x[:, 0] - 2 * x[:, 1] + 2 * w @ x[:, 0])
    return np.linalg.solve(identity - 0.3 * w, mean + u), x, w


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"slx_lags": 2, "slx_vars": [0, 2]}, {"constant": False}, {"robust": "white"}],
)
def test_without_a_penalty_it_is_the_likelihood_model(binary, options):
    data = draw(1, binary=binary)
    fit = sx.Lasso_Lag(*data, m="same", penalty=0, **options)
    ml = sx.ML_SARAR(*data, **options)
    assert fit.name_x == ml.name_x
    for name in "betas", "vm", "logll", "aic", "e_filtered":
        assert_allclose(getattr(fit, name), getattr(ml, name), 1e-5, 1e-7)


@pytest.mark.parametrize("binary", [False, True])
def test_the_pool_is_one_map_with_a_dummy_a_region(binary):
    regions = [draw(seed, 8, binary=binary) for seed in range(3)]
    fit = sx.TranSAR(*regions[0], regions[1:], m="same", slx_lags=1, **POOLED)
    y, x, w = zip(*regions, strict=True)
    x = np.c_[np.vstack(x), np.kron(np.eye(3)[:, 1:], np.ones((64, 1)))]
    w = sparse.block_diag([sparse.csr_array(one) for one in w])
    ml = sx.ML_SARAR(np.hstack(y), x, w, slx_lags=1, slx_vars=range(4))
    shared = np.delete(np.arange(ml.k), [5, 6])
    assert_allclose(fit.betas[:, 0], ml.betas[shared, 0], 1e-5, 1e-6)
    assert_allclose(fit.std_err, ml.std_err[shared], 0.25)


def test_selection_and_detection_find_the_truth():
    sources = {"a": draw(1, 14), "b": draw(2, 14), "bad": draw(3, 14, 0, sign=-1)}
    fit = sx.TranSAR(*draw(0, 7), sources, m="same", slx_lags=1)
    assert fit.selected == ["a", "b"] and fit.nonzero == ["var_1", "var_2", "W_var_1"]
    assert_allclose([fit.rho, fit.lam], [0.3, 0.6], atol=0.15)
    assert fit.pooled["lambda"] == fit.lam
    assert_allclose(fit.pooled + fit.correction, fit.betas[:, 0])
    assert fit.impacts().loc["var_1", "indirect"] > 2 and "lambda" in fit.to_latex()
    assert fit.detection_frequencies(2).tolist() == [1, 1, 0]


def test_a_target_keeps_an_error_parameter_that_is_clearly_its_own():
    sources = [draw(seed, 18, 0.8) for seed in (1, 2)]
    target = draw(0, 18, -0.3)
    fit = sx.TranSAR(*target, sources, m="same", slx_lags=1, detection=None)
    assert fit.lam < 0
    given = {"var_1": 2, "var_2": -2, "W_var_1": 2, "rho": 0.3}
    fit = sx.TranSAR(*target, pretrained=given, m="same", slx_lags=1)
    assert abs(fit.lam + 0.3) < 2.5 * fit.std_err[-1]


@pytest.mark.parametrize("loss", ["ml", "2sls"])
def test_lags_of_x_are_columns_like_any_other(loss):
    regions = [draw(seed, lam=0) for seed in range(3)]
    by_hand = [(y, np.c_[x, w @ x[:, :2]], w) for y, x, w in regions]
    options = {"loss": loss, "first_stage": "all" if loss == "2sls" else "auto"}
    fit = sx.TranSAR(*regions[0], regions[1:], slx_lags=1, slx_vars=[0, 1], **options)
    assert_allclose(
        fit.betas, sx.TranSAR(*by_hand[0], by_hand[1:], **options).betas, 1e-7
    )


@pytest.mark.parametrize(
    "options",
    [
        {"slx_lags": 1},
        {"slx_lags": 2},
        {"slx_lags": 1, "loss": "2sls"},
        {"slx_lags": 1, "m": "same"},
    ],
    ids=str,
)
def test_a_summary_gives_the_fit_of_the_rows(tmp_path, options):
    source, target = draw(1, binary=True), draw(0, 7, binary=True)
    sx.SourceSummary.from_data(*source, m=options.get("m")).save(tmp_path / "s.json")
    saved = sx.SourceSummary.load(tmp_path / "s.json")
    rows, summary = (sx.TranSAR(*target, [s], **options) for s in (source, saved))
    assert rows.selected
    assert_allclose(summary.betas, rows.betas, atol=1e-6)


def test_version_2_still_opens():
    """The file summarises the rows below. Never write it again."""
    x = np.column_stack([np.sin(np.arange(12)), np.cos(2.5 * np.arange(12))])
    source = x @ [1, -1] + np.sin(np.arange(12) ** 2), x, sx.simulate.lattice(3, 4)
    y, x, w = draw(0)
    for options in {"m": "same"}, {"loss": "2sls"}:
        old, new = (
            sx.TranSAR(y, x[:, :2], w, [s], **POOLED, **options)
            for s in (sx.SourceSummary.load(VERSION_2), source)
        )
        assert_allclose(old.pooled, new.pooled, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "instruments", "message"),
    [
        ({"m": "same"}, True, "'far'.*made with m='same'"),
        ({"slx_lags": 3}, True, "'far' holds two lags"),
        ({"slx_lags": 1}, False, "'far'.*cannot serve slx_lags"),
        ({"m": "queen"}, True, "m must be None, or 'same'"),
        ({"m": "same", "loss": "2sls"}, True, "maximum likelihood"),
        ({"slx_vars": [0]}, True, "slx_vars has no effect"),
    ],
)
def test_what_cannot_be_served_is_refused(options, instruments, message):
    summary = sx.SourceSummary.from_data(*draw(1, 5), instruments=instruments)
    with pytest.raises(InputError, match=message):
        sx.TranSAR(*draw(0, 5), {"far": summary}, **options)


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.BoundaryWarning")
def test_several_lags_reach_the_top_along_their_bound(region):
    y, x, w = region(0, (12, 12), rho=(0.9, -0.3))
    fit = sx.Lasso_Lag(y, x, w, loss="ml", penalty=0)
    design = np.c_[np.ones(144), x]

    def logll(rho):
        s = np.eye(144) - rho[0] * w[0] - rho[1] * w[1]
        squares = np.linalg.lstsq(design, s @ y)[1][0]
        return np.linalg.slogdet(s)[1] - 72 * (np.log(2 * np.pi * squares / 144) + 1)

    lower = 1 / np.linalg.eigvals(w[1].toarray()).real.min()
    edge = [(0.999 * a, 0.999 * (1 - a) * lower) for a in np.linspace(0.5, 1, 26)]
    assert_allclose(fit.logll, logll(fit.betas[-2:, 0]))
    assert fit.logll >= max(map(logll, edge))


@pytest.mark.parametrize("m", [None, "same"])
def test_a_search_that_fails_says_so(monkeypatch, m):
    monkeypatch.setattr(mixed, "MOST_STEPS", 1)
    with pytest.warns(ConvergenceWarning):
        fit = sx.Lasso_Lag(*draw(0), m=m)
    assert "did not converge" in fit.summary


def test_a_lag_fit_says_when_one_spillover_ratio_does_not_hold():
    """The first regressor spills over strongly, and the second not at all."""
    w, rng = sx.simulate.lattice(14, 14), np.random.default_rng(0)

    def draw(spillover):
        x = rng.normal(size=(196, 2))
        return x.sum(axis=1) + spillover * w @ x[:, 0] + rng.normal(size=196), x, w

    for spillover in 0, 3:
        target, source = draw(spillover), draw(spillover)
        for model in (
            partial(sx.TranSAR, *target, [source]),
            partial(sx.Lasso_Lag, *target),
            partial(sx.Shrinkage_Lag, *target, [], estimator="ridge"),
            partial(sx.Shrinkage_Lag, *target, estimator="bayes"),
        ):
            fit = model()
            assert ("one ratio" in fit.finding) == ("one ratio" in fit.summary)
            assert ("one ratio" in fit.finding) == bool(spillover)
            assert "one ratio" not in model(slx_lags=1).finding
