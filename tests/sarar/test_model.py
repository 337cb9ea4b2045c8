"""ML_SARAR against spreg and dense formulas, and at its edges."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import optimize

import spreg_ext as sx
from spreg_ext.exceptions import BoundaryWarning, ConvergenceWarning, InputError
from spreg_ext.kernels.likelihood import search
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.kernels.solvers.spreg_seam import spatial_parameter
from spreg_ext.simulate import lattice


def from_spreg(model, town, w, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model(y=town.y.to_numpy()[:, None], x=town.x.to_numpy(), w=w, **options)


@pytest.mark.parametrize("slx_lags", [0, 2])
@pytest.mark.parametrize("term", ["lag", "error"])
def test_attributes_match_spreg(town, with_ids, term, slx_lags):
    w = with_ids(town.w, range(64))
    model = spreg.ML_Lag if term == "lag" else spreg.ML_Error
    theirs = from_spreg(model, town, w, slx_lags=slx_lags)
    pair = (w, None) if term == "lag" else (None, w)
    ours = sx.ML_SARAR(
        town.y.to_numpy(), town.x.to_numpy(), *pair, slx_lags=slx_lags, method="sparse"
    )
    own = ["predy_e", "aic", "schwarz", "k"] if term == "lag" else ["e_filtered"]
    for name in ["betas", "std_err", "z_stat", "vm", "predy", "u", "pr2", "n", *own]:
        expected = getattr(theirs, name)
        assert np.shape(getattr(ours, name)) == np.shape(expected)
        assert_allclose(getattr(ours, name), expected, 1e-4, 1e-5, err_msg=name)
    assert ours.name_x == theirs.name_x
    assert list(ours.output.columns) == list(theirs.output.columns)


def test_summary_has_spregs_layout(town, with_ids):
    theirs = from_spreg(spreg.ML_Lag, town, with_ids(town.w, range(64)))
    ours = sx.ML_SARAR(town.y.to_numpy(), town.x.to_numpy(), town.w, None)
    lines, expected = ours.summary.splitlines(), theirs.summary.splitlines()
    assert lines[4:19] == expected[4:19]
    assert [len(line) for line in lines[19:24]] == [84] * 5
    assert lines[-1] == expected[-1]


@pytest.mark.parametrize("method", ["full", "LU"])
@pytest.mark.parametrize("term", ["lag", "error"])
@pytest.mark.parametrize("scale", [1, 40])
def test_spregs_own_search_finds_the_kernels_peak(town, method, term, scale):
    pair = (town.w, None) if term == "lag" else (None, town.w)
    kernel = sx.ML_SARAR(town.y, town.x, *pair, method="sparse")
    x = np.column_stack([np.ones(64), town.x])
    matrix = SpatialMatrix(town.w * scale)
    found = spatial_parameter(town.y.to_numpy(), x, matrix, term, method)
    assert found * scale == pytest.approx(kernel.rho + kernel.lam, abs=1e-6)


def test_no_spatial_term_is_least_squares(town):
    fit = sx.ML_SARAR(town.y, town.x, None)
    x = np.column_stack([np.ones(64), town.x])
    beta, (sse,), *_ = np.linalg.lstsq(x, town.y)
    assert_allclose(fit.betas[:, 0], beta)
    assert_allclose(fit.vm, sse / 61 * np.linalg.inv(x.T @ x))
    assert (fit.rho, fit.lam) == (0.0, 0.0)


def dense_loglik(y, x, w, rho, lam):
    s, r = (np.eye(len(y)) - value * w for value in (rho, lam))
    target, design = r @ s @ y, r @ x
    e = target - design @ np.linalg.lstsq(design, target)[0]
    jacobian = np.linalg.slogdet(s)[1] + np.linalg.slogdet(r)[1]
    return jacobian - len(y) / 2 * (np.log(2 * np.pi * e @ e / len(y)) + 1)


@pytest.mark.parametrize("seed", range(8))
def test_finds_the_higher_of_two_peaks(seed):
    rng = np.random.default_rng(seed)
    w = lattice(7, 7, "rook").toarray()
    x = np.column_stack([np.ones(49), rng.normal(size=49)])
    u = np.linalg.solve(np.eye(49) + 0.6 * w, rng.normal(size=49))
    y = np.linalg.solve(np.eye(49) - 0.7 * w, 0.1 * x[:, 1] + u)
    peaks = [
        optimize.minimize(
            lambda p: -dense_loglik(y, x, w, *p), start, bounds=[(-0.999, 0.999)] * 2
        )
        for start in [(0.7, -0.6), (-0.6, 0.7)]
    ]
    fit = sx.ML_SARAR(y, x, w)
    assert fit.logll == pytest.approx(dense_loglik(y, x, w, fit.rho, fit.lam))
    assert fit.logll >= -min(peak.fun for peak in peaks) - 1e-8


@pytest.mark.parametrize("method", ["auto", "LU", "sparse"])
def test_goes_below_minus_one_where_the_eigenvalues_allow(method):
    rng = np.random.default_rng(1)
    w, x = lattice(12, 12), rng.normal(size=144)
    y = np.linalg.solve(np.eye(144) + 1.5 * w.toarray(), 3 * x + rng.normal(size=144))
    fit = sx.ML_SARAR(y, x, w, None, method=method)
    assert fit.rho == pytest.approx(-1.5, abs=0.1)


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.BoundaryWarning")
def test_methods_agree_in_nearly_saturated_models():
    rng, w = np.random.default_rng(0), lattice(7, 7)
    for _ in range(30):
        y, x = rng.normal(size=49), rng.normal(size=(49, 35))
        full, own = (sx.ML_SARAR(y, x, None, w, method=m) for m in ("full", "sparse"))
        assert full.lam == pytest.approx(own.lam, abs=1e-7)


def test_an_estimate_at_its_bound_warns_and_shows(town):
    y = town.y + 1e9
    with pytest.warns(BoundaryWarning, match="lam = 1.0000"):
        fit = sx.ML_SARAR(y, town.x, None, town.w, constant=False)
    assert "at the bound" in fit.summary


def test_a_search_cut_short_warns_and_shows(town, monkeypatch):
    monkeypatch.setattr(search, "MOST_STEPS", 1)
    with pytest.warns(ConvergenceWarning):
        fit = sx.ML_SARAR(town.y, town.x, town.w)
    assert "did not converge" in fit.summary


@pytest.mark.parametrize("m", ["same", None])
def test_units_and_origin_do_not_matter(town, m):
    fit = sx.ML_SARAR(town.y, town.x, town.w, m)
    other = sx.ML_SARAR(
        1e8 * town.y + 1e12, town.x * [1e-9, 1e9] + [0, 1e14], town.w, m
    )
    factors = np.r_[1e17, 0.1, np.ones(fit.k - 3)]
    assert_allclose(other.betas[1:, 0], fit.betas[1:, 0] * factors, rtol=1e-6)
    assert_allclose(other.std_err[1:], fit.std_err[1:] * factors, rtol=1e-6)


def test_without_regressors(town):
    w = town.w.toarray()
    for x, constant in ((np.ones((64, 1)), True), (np.empty((64, 0)), False)):
        fit = sx.ML_SARAR(town.y, None, town.w, None, constant=constant)
        best = optimize.minimize_scalar(
            lambda rho, x=x: -dense_loglik(town.y, x, w, rho, 0), bounds=(-1, 1)
        )
        assert fit.rho == pytest.approx(best.x, abs=1e-4)


def test_spregs_methods_refuse_what_spreg_cannot_fit(town):
    with pytest.raises(InputError, match="one spatial term"):
        sx.ML_SARAR(town.y, town.x, town.w, method="LU")
    with pytest.raises(InputError, match="method must be one of"):
        sx.ML_SARAR(town.y, town.x, town.w, method="ord")


def test_a_misspelt_keyword_is_an_error(town):
    with pytest.raises(TypeError, match="Did you mean 'slx_lags'"):
        sx.ML_SARAR(town.y, town.x, town.w, slx_lag=1)


def test_prints_nothing_and_pickles(town, capsys):
    fit = sx.ML_SARAR.from_formula("y ~ a + center(b)", town.data, town.w, None)
    assert pickle.loads(pickle.dumps(fit)).summary == fit.summary
    assert capsys.readouterr() == ("", "")


def test_a_large_map_needs_no_dense_array():
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import spsolve

    rng = np.random.default_rng(0)
    w, x = lattice(125, 200), rng.normal(size=(25_000, 2))
    signal = x.sum(axis=1) + rng.normal(size=25_000)
    y = spsolve((eye_array(25_000) - 0.5 * w).tocsc(), signal)
    tracemalloc.start()
    fit = sx.ML_SARAR(y, x, w)
    assert "lambda" in fit.summary
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6  # one n x n array is 5,000e6 bytes
    assert np.all(np.abs(fit.betas[:, 0] - [0, 1, 1, 0.5, 0]) < 4 * fit.std_err)
