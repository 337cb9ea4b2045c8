import contextlib
import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import WSP
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_ext as sx
from spreg_ext.exceptions import InputError


def test_the_frame_has_the_users_rows(tracts):
    rows = tracts.sample(frac=1, random_state=0).rename_geometry("shape")
    rows = rows.assign(fitted=rows["TRACT"], RM=rows["RM"].mask(rows.index == 7))
    fit = sx.ML_SARAR.from_formula(
        "CMEDV ~ RM", rows, "knn:4", ids="fitted", missing="drop"
    )
    frame, kept = fit.to_frame(), rows.drop(7)
    assert frame.index.equals(kept.index)
    assert frame.geometry.geom_equals(kept.geometry).all()
    assert_allclose(
        frame[["fitted_", "observed"]].astype(float),
        kept[["TRACT", "CMEDV"]].astype(float),
    )
    assert_allclose(
        frame[["fitted", "filtered"]], np.hstack([fit.predy, fit.e_filtered])
    )
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(kept), fit.predy_e)


def test_latex(toy):
    data = toy()
    fit = sx.ML_SARAR(data.y, data.x * [1e6, 1], data.w, name_x=["[small]", "lambda"])
    latex = fit.to_latex(caption="50% of it", label="tab:a}b", decimals=2)
    assert r"\caption{50\% of it}" in latex
    assert r"\label{tab:a-b}" in latex
    assert rf"lambda & ${fit.betas[2, 0]:.2f}{{}}^{{***}}$" in latex
    assert latex.count("\nlambda &") == 2
    assert "\n{}[small] &" in latex
    assert r"\times 10^{-8}" in latex or r"\times 10^{-7}" in latex
    assert latex.count("{") == latex.count("}")
    assert sx.compare([fit]).shape == (2 * 5 + 5, 1)


def test_compare_with_spreg(toy):
    data = toy()
    y, w = data.y[:, None], WSP(sparse.csr_matrix(data.w)).to_W(silence_warnings=True)
    with (
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        import spreg

        fits = {
            "their error": spreg.ML_Error(y, data.x, w),
            "their lag": spreg.ML_Lag(y, data.x, w, name_y="price"),
            "their plain": spreg.OLS(y, data.x),
            "moments": spreg.GM_Error(y, data.x, w),
        }
    fits["error"] = sx.ML_SARAR(y, data.x, None, w)
    fits["lag"] = sx.ML_SARAR(y, data.x, w, None)
    fits["plain"] = sx.ML_SARAR(y, data.x, None)
    table = sx.compare(fits)
    assert list(table.index[6:10]) == ["rho", "rho (s.e.)", "lambda", "lambda (s.e.)"]
    for name in ("error", "lag"):
        assert_allclose(table[name], table[f"their {name}"], rtol=1e-4)
    assert_allclose(table["plain"][-5:], table["their plain"][-5:])
    assert table.loc["AIC", "their error"] == pytest.approx(fits["their error"].aic + 2)
    assert table.loc[["lambda (s.e.)", "AIC"], "moments"].isna().all()
    assert f"({fits['lag'].std_err[1]:.4f})" in str(table)
    assert type(table.round(2)) is pd.DataFrame


def test_compare_refuses_what_is_not_a_fit():
    with pytest.raises(TypeError, match="'a' must be a fit"):
        sx.compare({"a": 1})
    with pytest.raises(TypeError, match="dict or a list"):
        sx.compare("a")
    with pytest.raises(InputError, match="at least one"):
        sx.compare({})


def test_maketables_sets_our_fits_beside_statsmodels():
    maketables = pytest.importorskip("maketables")
    from statsmodels.formula.api import ols

    states, formula = sx.datasets.munnell(), "GSP ~ EMP + UNEMP"
    keys = {"unit": "STATE", "time": "YR", "time_effects": True}
    panel = sx.ML_SARAR_FE.from_formula(formula, states, "queen", None, **keys)
    fits = [ols(formula, states).fit(), sx.ML_SARAR.from_formula(formula, states, None)]
    statistics = ["N", "ll", "aic", "bic"]
    table = maketables.ETable([*fits, panel], model_stats=statistics).df.droplevel(0)
    assert list(table.iloc[:, 0]) == list(table.iloc[:, 1])
    assert table.loc["rho"].iloc[2].startswith(f"{panel.rho:.3f}")
    assert list(table.loc["YR"]) == ["-", "-", "x"]


def test_an_analysis_stands_in_a_table_for_its_fit():
    found = sx.analyze(
        "GSP ~ EMP", sx.datasets.munnell().query("YR == 1986"), w="queen"
    )
    table = sx.compare([found, found.fit], impacts=True)
    assert_allclose(table["(1)"], table["(2)"])
    assert table.loc["Total: EMP", "(1)"] == found.effects.loc["EMP", "effect"]
    assert_allclose(found.__maketables_coef_table__["b"], found.fit.betas[:, 0])
