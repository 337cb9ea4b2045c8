"""dynamic= against reference values and dense formulas."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import (
    BoundaryWarning,
    DataWarning,
    FallbackWarning,
    InputError,
)

# Bias-corrected fits of the state panel, from a separate, dense implementation.
REFERENCE = Path(__file__).parents[1] / "reference" / "dynamic.json"
KINDS = ["direct", "indirect", "total"]


@pytest.fixture(scope="module")
def frame(panel):
    return panel.draw(12, tau=0.5, eta=-0.1)


@pytest.fixture(scope="module")
def fit(panel, frame):
    return panel.fit(frame, dynamic="both")


def future(frame, periods):
    last = frame[frame["year"] == frame["year"].max()].drop(columns="y")
    parts = [last.assign(year=last["year"] + h + 1) for h in range(periods)]
    return pd.concat(parts, ignore_index=True)


def filters(fit, w):
    """S and C."""
    one = np.eye(len(w))
    return one - fit.rho * w, fit.tau * one + fit.eta * w


@pytest.mark.parametrize("scale", [1, 1e-4, 1e6])
@pytest.mark.parametrize("case", ["sar_tl_stl_individual", "sdm_tl_stl_twoways"])
def test_equals_the_reference_values(case, scale):
    expected = json.loads(REFERENCE.read_text(encoding="utf-8"))[case]
    states, wide = sx.datasets.munnell(), case.startswith("sdm")
    fit = sx.ML_SARAR_FE.from_formula(
        f"I({scale} * log(GSP)) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP",
        *(states, "queen", None),
        unit="STATE", time="YR", dynamic="both", time_effects=wide, slx_lags=int(wide),
    )  # fmt: skip
    names = ["pcap", "pc", "emp", "unemp"]
    order = [*names, *[f"W*{name}" for name in names] * wide, "tau", "eta", "rho"]
    units = np.append(np.full(len(order) - 3, scale), np.ones(3))
    for found, key in ((fit.betas[:, 0], "coef"), (fit.std_err, "se")):
        assert_allclose(found / units, [expected[key][n] for n in order], atol=1e-6)
    assert_allclose(fit.sig2 / scale**2, expected["sig2"], rtol=1e-6)
    assert_allclose(fit.stability.radius, expected["radius"], atol=1e-6)
    for horizon, table in expected["impacts"].items():
        found = fit.impacts(horizon=horizon)[KINDS] / scale
        assert_allclose(found, pd.DataFrame(table).T[KINDS], atol=1e-5)


def test_without_weights_the_correction_is_hahn_and_kuersteiners(panel, frame):
    fit = panel.fit(frame, None, formula="y ~ 1", dynamic="time")
    grid = frame["y"].to_numpy().reshape(12, -1)
    now, before = (part - part.mean(axis=0) for part in (grid[1:], grid[:-1]))
    tau = np.vdot(now, before) / np.vdot(before, before)
    variance = np.mean((now - tau * before) ** 2) / np.vdot(before, before)
    assert_allclose(fit.tau, tau + variance * panel.n / (1 - tau))
    assert (fit.eta, fit.rho, fit.name_x) == (0, 0, ["y(t-1)"])


def test_the_correction_removes_most_of_the_bias(panel):
    draws = (panel.draw(11, tau=0.5, seed=seed) for seed in range(12))
    taus = [panel.fit(one, dynamic="time").tau for one in draws]
    assert abs(np.mean(taus) - 0.5) < 0.015


def test_the_layout_of_the_results(fit, frame):
    assert fit.name_x == ["a", "b", "y(t-1)", "W_y(t-1)", "W_y", "lambda"]
    assert_allclose(fit.betas[2:, 0], [fit.tau, fit.eta, fit.rho, fit.lam])
    assert (fit.n, fit.t, fit.dynamic, fit.stable) == (330, 11, "both", True)
    assert fit.to_frame().index.equals(frame.index[30:])
    predicted = fit.predict(frame)
    assert np.isnan(predicted[:30]).all()
    assert_allclose(predicted[30:], fit.predy_e)


@pytest.mark.parametrize("lag", ["queen", None])
def test_long_run_impacts_and_their_errors(panel, frame, lag):
    w = panel.weights()
    fit = panel.fit(frame, w if lag else None, w, dynamic="both", slx_lags=1)
    w, values = w.to_numpy(), fit.betas[:, 0]

    def impacts(v):
        steady = (1 - v[4]) * np.eye(30) - (v[5] + v[6] * bool(lag)) * w
        effect = np.linalg.solve(steady, v[0] * np.eye(30) + v[2] * w)
        return (
            np.array([effect.trace(), effect.sum() - effect.trace(), effect.sum()]) / 30
        )

    steps = 1e-6 * np.eye(len(values))
    slope = np.array([impacts(values + h) - impacts(values - h) for h in steps]) / 2e-6
    found = fit.impacts(horizon="long").loc["a"]
    assert_allclose(found[KINDS], impacts(values))
    errors = np.sqrt(np.diag(slope.T @ fit.vm @ slope))
    assert_allclose(found[[f"{kind}_se" for kind in KINDS]], errors, rtol=1e-5)
    assert found["direct_lower"] < found["direct"] < found["direct_upper"]


def test_without_weights_the_long_run_is_beta_over_one_less_tau(panel, frame):
    fit = panel.fit(frame, None, dynamic="time")
    table = fit.impacts(horizon="long")
    assert_allclose(table["total"], fit.betas[:2, 0] / (1 - fit.tau))
    assert not table["indirect"].any() and "LONG-RUN" in fit.summary


def test_a_lasting_change_settles_at_the_long_run_impact(fit, frame):
    ahead = future(frame, 60)
    change = fit.predict(ahead.assign(a=ahead["a"] + 1)) - fit.predict(ahead)
    for horizon, part in (("short", change[:30]), ("long", change[-30:])):
        assert_allclose(part.mean(), fit.impacts(horizon=horizon).loc["a", "total"])


def test_the_radius_and_its_test(panel, fit):
    s, c = filters(fit, panel.weights().to_numpy())
    assert_allclose(
        fit.stability.radius, np.abs(np.linalg.eigvals(np.linalg.solve(s, c))).max()
    )
    assert fit.diagnostics()["p_value"].iloc[-1] == fit.stability.p_value < 0.001


def test_forecasts_follow_the_recursion(panel, fit, frame):
    w, ahead = panel.weights().to_numpy(), future(frame, 4)
    table = fit.predict(
        ahead.sample(frac=1, random_state=0), interval=True
    ).sort_index()
    (s, c), y = filters(fit, w), frame["y"].to_numpy()[-30:]
    level = ahead[["a", "b"]][:30] @ fit.betas[:2, 0] + fit.unit_effects.to_numpy()
    a, shock = np.linalg.solve(s, c), np.linalg.inv((np.eye(30) - fit.lam * w) @ s)
    passing, lasting = np.zeros((30, 30)), np.zeros((30, 30))
    for _, part in table.groupby(ahead["year"]):
        y = np.linalg.solve(s, c @ y + level)
        passing, lasting = a @ passing @ a.T + shock @ shock.T, a @ lasting + shock
        known = np.sqrt(fit.sig2 * np.diag(passing + lasting @ lasting.T / fit.t))
        assert_allclose(part["predicted"], y)
        # The rest is the uncertainty of the estimates.
        assert np.all((part["std_err"] > known) & (part["std_err"] < 1.1 * known))


def test_a_known_outcome_restarts_the_forecast(panel, frame):
    fit = panel.fit(frame[frame["year"] < 2010], dynamic="both")
    ahead = frame[frame["year"] >= 2010]
    blind = fit.predict(ahead, interval=True)
    hidden = ahead.assign(y=ahead["y"].where(ahead["year"] == 2010))
    seen = fit.predict(hidden, y="data", interval=True)
    s, c = filters(fit, panel.weights().to_numpy())
    surprise = (seen - blind)["predicted"].to_numpy()
    assert_allclose(surprise[30:], np.linalg.solve(s, c @ surprise[:30]))
    assert (seen["std_err"] < blind["std_err"]).all()


def test_a_forecast_cannot_skip_a_period(fit, frame):
    with pytest.raises(InputError, match="2013 is not the period after 2011"):
        fit.predict(future(frame, 2)[30:])


def test_a_forecast_warns_of_an_unknown_time_effect(panel, frame):
    fit = panel.fit(frame, dynamic="time", time_effects=True)
    with pytest.warns(FallbackWarning, match="time effect"):
        table = fit.predict(future(frame, 3), interval=True)
    assert np.all(np.diff(table["std_err"].to_numpy().reshape(3, 30), axis=0) > 0)


@pytest.mark.parametrize("model", ["fit", "average"])
def test_an_unstable_fit_has_no_long_run(panel, model):
    with pytest.warns(BoundaryWarning, match="not stable"):
        fit = getattr(panel, model)(panel.draw(12, tau=0.9), dynamic="time")
    assert not fit.stable and "not stable" in fit.finding
    assert np.isfinite(fit.impacts()).all(axis=None)
    with pytest.raises(InputError, match="no long-run"):
        fit.impacts(horizon="long")


@pytest.mark.parametrize(
    "label",
    [
        lambda t: pd.Timestamp(2001, t + 1, 1),
        lambda t: f"{2001 + t // 4}Q{t % 4 + 1}",
        lambda t: f"wave {t + 1}",
        lambda t: pd.Period("2001-06") + t,
    ],
)
def test_periods_go_by_their_value(panel, fit, frame, label):
    other = frame.assign(year=(frame["year"] - 2000).map(label))
    found = panel.fit(other.sample(frac=1, random_state=0), dynamic="both")
    assert_allclose(found.betas, fit.betas)


def test_uneven_steps_are_noticed(panel, frame):
    with pytest.warns(DataWarning, match="2005 follows 2003"):
        panel.fit(frame[frame["year"] != 2004], dynamic="time")


def test_the_first_period_needs_only_its_outcome(panel, fit, frame):
    bare = frame.assign(a=frame["a"].where(frame["year"] > 2000))
    assert_allclose(panel.fit(bare, dynamic="both").betas, fit.betas)
    dummies = panel.fit(frame, formula="y ~ a + b + C(year)", dynamic="both")
    assert dummies.k == fit.k + 10
    assert_allclose(dummies.predict(frame)[30:], dummies.predy_e)


def test_stacked_and_wide_arrays(panel, fit, frame):
    w, wide = panel.weights().to_numpy(), frame.pivot(index="code", columns="year")
    for y, x in ((frame["y"], frame[["a", "b"]]), (wide["y"], wide[["a", "b"]])):
        found = sx.ML_SARAR_FE(y.to_numpy(), x.to_numpy(), w, dynamic="both")
        assert_allclose(found.betas, fit.betas)
        assert_allclose(found.predict(x.to_numpy())[30:], fit.predy_e)
    ahead = future(frame, 2)
    assert_allclose(found.predict(ahead[["a", "b"]].to_numpy()), fit.predict(ahead))


def test_cross_validation_predicts_one_step_ahead(panel, fit, frame):
    held = fit.cross_validate(11, "blocks").tail(30)
    earlier = panel.fit(frame[:-30], dynamic="both").predict(frame[-30:], interval=True)
    assert_allclose(held[["predicted", "std_err"]], earlier[["predicted", "std_err"]])


def test_an_average_lines_up_terms_that_some_models_lack(panel, frame):
    fit = panel.average(frame, dynamic="both", slx_lags="auto", criterion="mallows")
    for key in [("none",) * 3, ("queen", "none", "none"), ("rook", "none", "rook")]:
        model = fit.models[key]
        expected = pd.Series(model.betas[:, 0], model.name_x)
        row = fit.candidate_betas.loc[key]
        assert_allclose(row, expected.reindex(row.index, fill_value=0))
    alone = panel.fit(frame, panel.weights("rook"), None, dynamic="both", slx_lags=1)
    assert_allclose(model.betas, alone.betas)
    assert_allclose(fit.betas[:6, 0], fit.candidates["weight"] @ fit.candidate_betas)
    assert_allclose(fit.betas[4:6, 0], [fit.tau, fit.eta])


def test_a_blend_is_corrected_and_has_a_long_run(panel):
    sides = {
        kind: panel.weights(kind) for kind in ("horizontal", "vertical", "diagonal")
    }
    frame = panel.draw(25, tau=0.5, lam=0)
    fit = panel.average(frame, sides, None, dynamic="time")
    assert fit.blend_shares is not None and abs(fit.tau - 0.5) < 0.04
    total = fit.betas[0, 0] / (1 - fit.tau - fit.rho)
    assert_allclose(fit.impacts(horizon="long").loc["a", "total"], total)


def test_what_is_refused(panel, fit, frame):
    with pytest.raises(InputError, match="dynamic"):
        panel.fit(frame, dynamic=True)
    with pytest.raises(InputError, match="three or more periods"):
        panel.fit(frame[:60], dynamic="time")
    with pytest.raises(InputError, match="needs weights"):
        panel.fit(frame, None, dynamic="both")
    with pytest.raises(InputError, match="horizon"):
        fit.impacts(horizon="medium")
    static = panel.fit(frame)
    assert (static.tau, static.eta, static.dynamic, static.stability) == (
        0,
        0,
        None,
        None,
    )
    with pytest.raises(InputError, match="dynamic="):
        static.impacts(horizon="long")
