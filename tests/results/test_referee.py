"""Two-way clusters, Wald tests, the common factor test and calibrated forecasts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import InputError

FORMULA = "log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP"
KEYS = {"unit": "STATE", "time": "YR"}


@pytest.fixture(scope="module")
def states():
    return sx.datasets.munnell()


def test_two_way_clusters_are_cameron_gelbach_and_millers(states):
    api = pytest.importorskip("statsmodels.formula.api")
    fit = sx.ML_SARAR_FE.from_formula(
        "log(GSP) ~ UNEMP + log(EMP)", states, None, **KEYS,
        robust="cluster", cluster=["STATE", "YR"],
    )  # fmt: skip
    groups = np.column_stack([states[key].factorize()[0] for key in ("STATE", "YR")])
    expected = api.ols("np.log(GSP) ~ UNEMP + np.log(EMP) + C(STATE)", states).fit(
        cov_type="cluster", cov_kwds={"groups": groups, "use_correction": False}
    )
    small = 17 / 16 * 815 / 814
    assert_allclose(fit.vm, small * expected.cov_params().iloc[-2:, -2:], rtol=1e-6)
    assert fit.df_t == 16 and "STATE (48 clusters) and by YR (17" in " ".join(fit.notes)
    for cluster in (("YR", "STATE"), states[["STATE", "YR"]], groups):
        assert_allclose(fit.with_errors("cluster", cluster=cluster).vm, fit.vm)
    with pytest.raises(InputError, match="one or two"):
        fit.with_errors("cluster", cluster=["STATE", "YR", "UNEMP"])


def test_wald_is_the_f_test_of_least_squares(tracts):
    api = pytest.importorskip("statsmodels.formula.api")
    formula = "CMEDV ~ RM + CRIM + C(RAD):RM"
    fit = sx.ML_SARAR.from_formula(formula, tracts, None)
    f, p, df = (
        api.ols(formula, tracts)
        .fit()
        .compare_f_test(api.ols("CMEDV ~ RM + CRIM", tracts).fit())
    )
    found = fit.wald("RM : C(RAD)")
    assert_allclose(found[["statistic", "p_value", "df"]].tolist(), [f * df, p, df])
    assert fit.wald(["RM"])["p_value"] == pytest.approx(fit.z_stat[1][1])
    assert fit.wald("RM", "CRIM")["df"] == 2
    with pytest.raises(InputError, match="Did you mean 'CRIM'"):
        fit.wald("CRIME")
    with pytest.raises(InputError, match="more clusters"):
        fit.with_errors("spatial").wald("C(RAD):RM", "CRIM")


@pytest.mark.parametrize("robust", [None, "cluster"])
def test_the_common_factor_test_follows_the_errors(states, robust):
    fit = sx.ML_SARAR_FE.from_formula(
        FORMULA, states, "queen", None, slx_lags=1, robust=robust, **KEYS
    )
    b, rho = fit.betas[:, 0], fit.rho
    slopes = np.column_stack([rho * np.eye(4), np.eye(4), b[:4]])
    gap = b[4:8] + rho * b[:4]
    table = fit.diagnostics()
    row = table[table["test"].str.contains("common factor")].iloc[0]
    expected = gap @ np.linalg.solve(slopes @ fit.vm @ slopes.T, gap)
    assert row[["statistic", "df"]].tolist() == pytest.approx([expected, 4])


@pytest.mark.parametrize("kind", [{"dynamic": "both"}, {}, {"unbalanced": True}])
def test_calibration_widens_forecasts_to_the_backtest(states, kind):
    early, late = states[states["YR"] <= 1983], states[states["YR"] > 1983]
    early = early.drop(index=early.index[40]) if "unbalanced" in kind else early
    fit = sx.ML_SARAR_FE.from_formula(FORMULA, early, "queen", None, **KEYS, **kind)
    plain, wide = (fit.predict(late, interval=True, calibrate=c) for c in (False, True))
    assert_allclose(wide["predicted"], plain["predicted"])
    factors = (
        (wide["std_err"] / plain["std_err"]).groupby(late["YR"]).agg(["min", "max"])
    )
    assert_allclose(factors["min"], factors["max"])
    assert (
        factors["min"].iloc[0] > 1.1 and factors["min"].round(9).is_monotonic_increasing
    )
    assert ("calibrate=True" in fit.summary) == ("dynamic" in kind)
    with pytest.raises(InputError, match="no period after"):
        fit.predict(interval=True, calibrate=True)
    with pytest.raises(InputError, match="interval=True"):
        fit.predict(late, calibrate=True)


def test_misleading_requests_get_true_advice(states):
    with pytest.raises(TypeError, match="ML_SARAR_RE"):
        sx.ML_SARAR_FE.from_formula(FORMULA, states, None, **KEYS, effects="random")
    with pytest.raises(InputError, match=r"I\(x\*\*2\)"):
        sx.ML_SARAR.from_formula("GSP ~ I(UNEMP^2)", states, None)
