"""Comparisons, and the reading of spreg's classes."""

import contextlib
import io
import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import spreg
from libpysal.weights import lat2W
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import InputError
from spreg_ext.results.compare_spreg import read_spreg


@pytest.fixture(scope="module")
def data():
    rng, w = np.random.default_rng(0), lat2W(6, 6)
    w.transform = "r"
    x = rng.normal(size=(108, 2))
    y = x @ [[2.0], [-3.0]] + 0.3 * rng.normal(size=(108, 1))
    return SimpleNamespace(y=y[:36], x=x[:36], w=w, long_y=y, long_x=x)


def theirs(model, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):  # noqa: SIM117
        with contextlib.redirect_stdout(io.StringIO()):
            return model(*arguments, **options)


@pytest.mark.parametrize(
    ("model", "tail"),
    [
        ("Panel_FE_Lag", ["rho"]),
        ("Panel_FE_Error", ["lambda"]),
        ("Panel_RE_Lag", ["rho", "phi"]),
        ("ML_LagFE", ["rho"]),
        ("GM_KKP", ["lambda", "sigma2_v", "sigma2_1"]),
    ],
)
def test_panels_are_read(data, model, tail):
    fit = theirs(getattr(spreg, model), data.long_y, data.long_x, data.w)
    column = sx.compare([fit]).iloc[:, 0]
    assert_allclose(column[["var_1", "var_2"]], [2, -3], atol=0.15)
    assert_allclose(column[tail], fit.betas[-len(tail) :, 0])
    at = [name.strip() for name in fit.name_x].index("var_1")
    assert column["var_1 (s.e.)"] == pytest.approx(fit.std_err[at], nan_ok=True)
    assert column["Observations"] == 108


@pytest.mark.parametrize(
    ("module", "model"),
    [
        ("ols", "OLS"),
        ("ml_lag", "ML_Lag"),
        ("ml_error", "ML_Error"),
        ("twosls_sp", "GM_Lag"),
        ("error_sp", "GM_Error"),
        ("error_sp_het", "GM_Error_Het"),
    ],
)
def test_a_base_class_is_read_like_its_user_class(data, module, model):
    w = data.w.sparse if module.startswith("error") else data.w
    x = np.column_stack([np.ones(36), data.x])
    base = getattr(getattr(spreg, module), f"Base{model}")
    bare = theirs(base, data.y, x, **({} if model == "OLS" else {"w": w}))
    named = theirs(getattr(spreg, model), data.y, data.x, w=data.w)
    first, second = read_spreg(bare).table, read_spreg(named).table
    assert first[["name", "role"]].equals(second[["name", "role"]])
    assert_allclose(first.iloc[:, 2:], second.iloc[:, 2:], rtol=1e-3, atol=1e-9)


def test_what_cannot_be_read_is_refused_by_name(data):
    several = theirs(spreg.SUR, {0: data.y, 1: -(data.y**2)}, {0: data.x, 1: data.x})
    bare = theirs(spreg.sp_panels.BaseGM_KKP, data.long_y, data.long_x, data.w)
    for fit, text in (several, "SUR has several"), (bare, "BaseGM_KKP .* Fit GM_KKP"):
        with pytest.raises(InputError, match=text):
            sx.compare([fit])


def test_a_dropped_column_does_not_shift_the_others(data):
    full = np.column_stack([np.arange(36) % 2, data.x])
    ours = sx.ML_SARAR(data.y, full, None)
    dropped = theirs(spreg.OLS, data.y, full * [0, 1, 1])
    table = sx.compare({"dropped": dropped, "ours": ours})
    assert_allclose(table.loc[["var_2", "var_3"]], [[2, 2], [-3, -3]], atol=0.2)
    assert np.isnan(table.loc["var_1", "dropped"])
    elsewhere = theirs(spreg.OLS, data.y[:30], full[:30] * [0, 1, 1])
    with pytest.raises(InputError, match=r"OLS dropped a constant.*name_x"):
        sx.compare([ours, elsewhere])


def test_stars_follow_each_fits_own_test():
    x = np.arange(6.0)[:, None]
    y = 0.7 * x + np.array([[1], [-1], [-1], [1], [1], [-1]])
    for fit in sx.ML_SARAR(y, x, None), theirs(spreg.OLS, y, x):
        assert fit.betas[1, 0] / fit.std_err[1] > 1.96
        table = pickle.loads(pickle.dumps(sx.compare([fit])))
        assert "*" not in str(table).partition("Standard errors")[0]


def test_notes_name_robust_errors_and_likelihoods_that_do_not_compare(data):
    plain = sx.ML_SARAR(data.y, data.x, data.w, None)
    white = sx.ML_SARAR(data.y, data.x, data.w, None, robust="white")
    table = sx.compare({"a": plain, "<b>": white})
    assert [note[:4] for note in table.notes] == ["<b>."]
    assert "White" in table.to_latex()
    assert "&lt;b&gt;. " in table._repr_html_()
    other = sx.ML_SARAR(2 * data.y, data.x, None)
    assert "cannot be compared" in sx.compare([plain, other]).notes[-1]
    panels = [
        sx.ML_SARAR_FE(data.long_y, data.long_x, data.w, None),
        theirs(spreg.ML_LagFE, data.long_y, data.long_x, data.w),
    ]
    assert "cannot be compared" in sx.compare(panels).notes[-1]


def test_cross_validation_finds_the_fit_that_predicts(data):
    fits = {
        "half": sx.ML_SARAR(data.y, data.x[:, :1], None),
        "whole": sx.ML_SARAR(data.y, data.x, None),
        "spreg": theirs(spreg.OLS, data.y, data.x),
    }
    table = sx.compare(fits, cross_validate=True, folds=4)
    held = fits["half"].cross_validate(folds=4)
    error = np.sqrt(np.mean((held["observed"] - held["predicted"]) ** 2))
    assert table.loc["Cross-validated error", "half"] == pytest.approx(error)
    assert table.loc["Above the best", "whole"] == 0
    assert 0 < table.loc["Above the best (s.e.)", "half"] < error / 2
    assert table.finding.startswith("whole predicts best")
    assert "whole predicts best" in str(table)
    assert "cannot be cross-validated: 'spreg'" in table.notes[-1]
    other = sx.ML_SARAR(2 * data.y, data.x, None)
    with pytest.raises(InputError, match="one outcome"):
        sx.compare([fits["half"], other], cross_validate=True)
    with pytest.raises(TypeError, match="only with cross_validate=True"):
        sx.compare(fits, folds=4)
