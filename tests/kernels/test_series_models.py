"""method="series" in every likelihood model, against method="sparse"."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, spatial
from scipy.sparse.linalg import spsolve

import spreg_ext as sx
from spreg_ext.exceptions import BoundaryWarning
from spreg_ext.kernels.matrices import matrix
from spreg_ext.simulate import lattice

N = 1089  # just above the size at which traces are exact


@cache
def weights(kind):
    if kind == "queen":
        return lattice(33, 33)
    points = np.random.default_rng(0).random((N, 2))
    ends = spatial.KDTree(points).query(points, 5)[1][:, 1:].ravel()
    return sparse.csr_array((np.full(4 * N, 0.25), ends, 4 * np.arange(N + 1)), (N, N))


def data(kind, periods=1, rho=0.4, lam=0.3, seed=1):
    w, rng = weights(kind), np.random.default_rng(seed)
    s, r = ((sparse.eye_array(N) - value * w).tocsc() for value in (rho, lam))
    x = rng.normal(size=(periods, N, 5))
    u = spsolve(r, rng.normal(size=(N, periods))).reshape(N, -1)
    y = spsolve(s, x[:, :, :2].sum(axis=2).T + u)
    return y.T.reshape(-1, 1), x.reshape(-1, 5), w


def cross_section(model, *arguments, **options):
    return lambda kind, **more: model(*data(kind), *arguments, **options, **more)


def panel(model=sx.ML_SARAR_FE, **options):
    return lambda kind, **more: model(*data(kind, 4), **options, **more)


def transfer(kind, **options):
    sources = {"other": data(kind, seed=2)}
    return sx.TranSAR(*data(kind), sources, detection=None, loss="ml", **options)


MODELS = {
    "both terms": cross_section(sx.ML_SARAR),
    "Durbin, robust": cross_section(sx.ML_SARAR, None, slx_lags=2, robust="white"),
    "time effects": panel(time_effects=True, robust="cluster"),
    "dynamic": panel(m=None, dynamic="both"),
    "shrinkage, error": cross_section(sx.Shrinkage_Error, [2, 3, 4]),
    "shrinkage, lag": cross_section(sx.Shrinkage_Lag, [2, 3, 4]),
    "average": cross_section(sx.Average_SARAR),
    "panel average": panel(sx.Average_SARAR_FE, m=None),
    "lasso": cross_section(sx.Lasso_Lag, loss="ml"),
    "transfer": transfer,
}


def assert_close(found, exact):
    has_error = exact.std_err > 0
    gaps = np.abs(found.betas - exact.betas)[has_error, 0]
    assert np.all(gaps <= 0.05 * exact.std_err[has_error])
    assert_allclose(found.std_err, exact.std_err, rtol=0.02)


@pytest.mark.parametrize(
    ("name", "kind"), list(zip(MODELS, ["nearest", "queen"] * 5, strict=True))
)
def test_estimates_and_impacts_are_close_and_a_note_says_so(name, kind):
    found, exact = (MODELS[name](kind, method=m) for m in ("series", "sparse"))
    assert_close(found, exact)
    assert not np.array_equal(found.betas, exact.betas)
    assert any("method='series'" in note for note in found.notes)
    assert not any("series" in note for note in exact.notes)
    ours, theirs = found.impacts(), exact.impacts()
    for column in ("direct", "indirect", "total"):
        gaps = (ours[column] - theirs[column]).abs()
        assert not (gaps > 0.05 * theirs[f"{column}_se"]).any()


def test_prediction_is_close_and_survives_a_pickle():
    y, x, w = data("nearest")
    hidden = np.where(np.arange(N)[:, None] % 40, y, np.nan)
    found, exact = (sx.ML_SARAR(y, x, w, method=m) for m in ("series", "sparse"))
    assert "method='series'" in found.summary
    found = pickle.loads(pickle.dumps(found))
    assert_allclose(found.predict(x + 1), exact.predict(x + 1), atol=0.01)
    ours, theirs = (f.predict(y=hidden, interval=True) for f in (found, exact))
    assert_allclose(ours, theirs, atol=0.002)


def test_next_to_the_bound(monkeypatch):
    monkeypatch.setattr(matrix, "SERIES_SECONDS", 0.3)
    y, x, w = data("queen", rho=0.99, lam=0)
    assert_close(*(sx.ML_SARAR(y, x, w, None, method=m) for m in ("series", "sparse")))


def test_a_lower_bound_that_only_the_series_has_is_named(monkeypatch):
    monkeypatch.setattr(matrix, "SERIES_SECONDS", 0.3)
    y, x, w = data("nearest", rho=-1.6, lam=0)
    with pytest.warns(BoundaryWarning):
        fit, exact = (
            sx.ML_SARAR(y, x, w, None, method=m) for m in ("series", "sparse")
        )
    assert any("method='sparse' searches further" in note for note in fit.notes)
    assert exact.rho < fit.rho


def test_workers_and_row_order_change_nothing():
    y, x, w = data("nearest")
    fit = sx.ML_SARAR(y, x, w, None, method="series")
    shared = sx.ML_SARAR(y, x, w, None, method="series", n_jobs=2)
    assert_array_equal(shared.output, fit.output)
    order = np.random.default_rng(4).permutation(N)
    moved = sx.ML_SARAR(y[order], x[order], w[order][:, order], None, method="series")
    assert_allclose(moved.betas, fit.betas, rtol=1e-9)
    assert_allclose(moved.std_err, fit.std_err, rtol=1e-6)
