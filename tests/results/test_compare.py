"""Comparisons, and the reading of spreg's classes."""

import contextlib
import io
import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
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


@pytest.fixture(scope="module")
def lag(data):
    return sx.ML_SARAR(data.y, data.x, data.w, None, name_x=["a", "b"])


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t,
        lambda t: t.rename(index={"a": "Rooms"}),
        lambda t: t.rename(index=str.upper, columns=str.upper),
        lambda t: t.set_axis(["x", "y"], axis=1).copy(),
        lambda t: t.drop("CONSTANT")[["one"]],
        lambda t: t.loc[["b", "b (s.e.)", "a", "a (s.e.)", "Observations"]],
    ],
)
def test_stars_and_brackets_survive(lag, change, tmp_path):
    table = change(sx.compare({"one": lag, "two": lag}))
    table.to_excel(tmp_path / "t.xlsx")
    table.to_html(tmp_path / "t.html")
    sheet = pd.read_excel(tmp_path / "t.xlsx", dtype=str, engine="openpyxl").to_string()
    for text in (
        str(table),
        sheet,
        (tmp_path / "t.html").read_text(),
        table.to_latex(),
    ):
        assert f"{lag.betas[1, 0]:.4f}***" in text.replace("{}^{", "")
        assert f"({lag.std_err[1]:.4f})" in text
        assert "Stars:" in text
        assert "s.e." not in text.lower()
        assert "36.0" not in text


def test_what_is_computed_is_plain_and_added_rows_are_shown(lag):
    table = sx.compare([lag, lag])
    for frame in (table.T, 2 * table, table.isna(), table.describe(), table.tail()):
        assert type(frame) is pd.DataFrame
    assert pd.read_csv(io.StringIO(table.to_csv()), index_col=0).dtypes.eq(float).all()
    assert "***" in table.to_latex(column_format="lcc")
    table = table.astype(object)
    table.loc["Controls"] = ["Yes", "No"]
    assert list(table.rename(columns=str).formatted().loc["Controls"]) == ["Yes", "No"]


def test_users_text_stays_text_in_excel_and_html(lag, tmp_path):
    table = sx.compare({"=1+1": lag}, labels={"a": "=<b>é"})
    table.to_excel(tmp_path / "t.xlsx")
    sheet = pd.read_excel(tmp_path / "t.xlsx", index_col=0, engine="openpyxl")
    assert (sheet.columns[0].strip(), sheet.index[2].strip()) == ("=1+1", "=<b>é")
    assert "=&lt;b&gt;&#233;" in table.to_html()


def test_impacts_are_the_fits_own(data, lag):
    error = sx.ML_SARAR(data.y, data.x, None, data.w, name_x=["a", "b"])
    fits = {"lag": lag, "error": error, "spreg": theirs(spreg.OLS, data.y, data.x)}
    table = sx.compare(fits, impacts=True, labels={"a": "Rooms", "rho": "Lag"})
    own, cells = lag.impacts(), table.formatted()
    for kind in ("direct", "indirect", "total"):
        row = f"{kind.title()}: Rooms"
        found = table.loc[[row, f"{row} (s.e.)"], "lag"]
        assert_allclose(found, own.loc["a", [kind, f"{kind}_se"]])
        is_clear = abs(found.iloc[0] / found.iloc[1]) > 1.96
        assert cells.loc[row, "lag"].endswith("*") == is_clear
    assert table.loc["Lag", "lag"] == lag.rho
    assert table.loc["Total: b", "error"] == table.loc["b", "error"]
    assert cells.loc["Indirect: b", "error"] == cells.loc["Total: b", "spreg"] == ""
    assert "not computed for spreg's fits: 'spreg'" in table.notes[-1]


def test_wrong_labels_and_options_are_refused(lag):
    with pytest.raises(InputError, match="two terms"):
        sx.compare([lag], labels={"a": "Same", "b": "Same"})
    with pytest.raises(TypeError, match="labels must be a dict"):
        sx.compare([lag], labels="a")
    with pytest.raises(TypeError, match="Did you mean 'impacts'"):
        sx.compare([lag], impact=True)


def test_the_footnote_names_the_fixed_effects():
    fit = sx.ML_SARAR_FE.from_formula(
        "UNEMP ~ log(EMP)", sx.datasets.munnell(), None, unit="STATE", time="YR"
    )
    table = sx.compare([fit])
    for text in (table.footnote, repr(table), table.to_html(), table.to_latex()):
        assert "Fixed effects: STATE." in text
