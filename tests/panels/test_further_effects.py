import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space, orth

import spreg_ext as sx
from spreg_ext.exceptions import CollinearityError, InputError

KEYS = {"unit": "STATE", "time": "YR"}
BASE = "UNEMP ~ log(EMP) + log(PC)"
TERMS = [
    ("C(region):C(YR)", False),
    ("C(region)*C(YR)", True),
    ("C(STATE):YR", True),
    ("C(STATE):YR + C(STATE):I((YR - 1975)**2) + region:C(YR)", False),
]


@pytest.fixture(scope="module")
def states():
    states = sx.datasets.munnell().query("YR < 1978")
    west = states.geometry.bounds["minx"]
    return states.assign(region=pd.qcut(west, 4, list("abcd")).astype(str))


def fit(states, terms, *weights, **options):
    formula = f"{BASE} + {terms}"
    return sx.ML_SARAR_FE.from_formula(formula, states, *weights, **KEYS, **options)


def dummies(states, terms, time_effects):
    from formulaic import model_matrix

    formula = f"C(STATE) + {'C(YR) + ' if time_effects else ''}{terms}"
    centred = formula.replace("(STATE):YR", "(STATE):I(YR - 1975)")
    return orth(model_matrix(centred, pd.DataFrame(states)).to_numpy(float), 1e-10)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(("terms", "time_effects"), TERMS)
def test_without_spatial_terms_it_is_least_squares(states, terms, time_effects, gaps):
    api = pytest.importorskip("statsmodels.api")
    states = states[np.arange(len(states)) % 23 > 0] if gaps else states
    found = fit(states, terms, None, time_effects=time_effects, unbalanced=gaps)
    x = np.column_stack(
        [np.log(states[["EMP", "PC"]]), dummies(states, terms, time_effects)]
    )
    expected = api.OLS(states["UNEMP"].to_numpy(), x).fit()
    assert found.name_x == list(found.impacts().index) == ["log(EMP)", "log(PC)"]
    assert_allclose(found.betas[:, 0], expected.params[:2], rtol=1e-6)
    assert_allclose(found.std_err, expected.bse[:2], rtol=1e-6)
    assert found.df_t == expected.df_resid and found.unbalanced == gaps
    assert_allclose(found.predy[:, 0], expected.fittedvalues, atol=1e-6)
    assert_allclose(found.predict(states)[:, 0], expected.fittedvalues, atol=1e-6)
    assert "redundant" in found.summary


@pytest.mark.parametrize(("terms", "time_effects"), [TERMS[0], TERMS[2]])
def test_rho_solves_the_unbiased_equation(states, terms, time_effects):
    states = states.sort_values(["YR", "STATE"])
    found = fit(states, terms, "queen", None, time_effects=time_effects)
    w = np.kron(np.eye(8), sx.build_weights(states[:48], "queen").sparse.toarray())
    basis = null_space(dummies(states, terms, time_effects).T, 1e-10)
    y, x = states["UNEMP"].to_numpy(), np.log(states[["EMP", "PC"]]).to_numpy()
    v = basis.T @ (y - found.rho * w @ y - x @ found.betas[:2, 0])
    trace = np.trace(
        basis.T @ w @ np.linalg.solve(np.eye(len(y)) - found.rho * w, basis)
    )
    assert found.sig2 == pytest.approx(v @ v / len(v))
    assert (basis.T @ w @ y) @ v / found.sig2 == pytest.approx(trace, abs=1e-3)
    shuffled = fit(
        states.sample(frac=1, random_state=0),
        terms,
        "queen",
        None,
        time_effects=time_effects,
    )
    assert_allclose(shuffled.betas, found.betas, rtol=1e-5)


def test_it_is_saved_and_takes_clusters(states, tmp_path):
    found = fit(states, TERMS[0][0], "queen", robust="cluster", cluster=["STATE", "YR"])
    found.save(tmp_path / "m.spx")
    assert sx.load(tmp_path / "m.spx").summary == found.summary


def test_period_dummies_beside_time_effects_are_dropped(states):
    found = fit(states, "C(YR)", "queen", time_effects=True)
    plain = sx.ML_SARAR_FE.from_formula(
        BASE, states, "queen", **KEYS, time_effects=True
    )
    assert_allclose(found.betas, plain.betas)
    assert "redundant" in " ".join(found.notes)


def test_trends_that_overlap_nothing_stay_columns_but_are_not_listed(states):
    found = fit(states, "C(region):YR", "queen", None)
    assert fit(states, "C(region):YR", "queen", None, slx_lags=1).k == 9
    assert found.k == 7 and "C(region)[" not in found.summary
    assert list(found.impacts().index) == ["log(EMP)", "log(PC)"]


def test_other_collinear_columns_and_unknown_effects_are_refused(states):
    regional = states.assign(
        tax=states.groupby(["region", "YR"])["PC"].transform("mean")
    )
    with pytest.raises(CollinearityError, match="'tax'"):
        fit(regional, "tax + C(region):C(YR)", None)
    with pytest.raises(InputError, match="dynamic"):
        fit(states, "C(region):C(YR)", None, dynamic="time")
    with pytest.raises(InputError, match="no row"):
        fit(states[1:], "C(region):C(YR)", None)
    with pytest.raises(InputError, match="no forecasts"):
        fit(states, "C(region):C(YR)", None).predict(
            states[states["YR"] == 1977].assign(YR=1978)
        )
