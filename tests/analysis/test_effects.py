"""What `analyze` says of effects, and what each of its rules of thumb buys."""

from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal.weights import lat2W

import spreg_ext as sx
from spreg_ext.analysis import selection
from spreg_ext.analysis.prediction.mix import Mix
from spreg_ext.exceptions import FallbackWarning, InputError, WeightsWarning, find_note

MENU = ["knn:4", "knn:10"]
KEYS = {"unit": "unit", "time": "year"}
LINKS = lat2W(6, 6).full()[0]
ROWS = LINKS / LINKS.sum(axis=1, keepdims=True)


def sales(n=200, seed=0, spillover=0.0):
    """Prices with a smooth premium for the place, which the regressors partly share."""
    rng = np.random.default_rng(seed)
    east, north = rng.uniform(0, 3000, (2, n))
    place = 0.5 * np.sin(east / 600) * np.cos(north / 700)
    data = gpd.GeoDataFrame(geometry=gpd.points_from_xy(east, north, crs=32617))
    late, a, b = rng.integers(0, 2, n), *(0.4 * place + rng.normal(0, 0.3, (2, n)))
    lagged = sx.build_weights(data, "knn:4").sparse @ a
    y = place + 0.2 * late + 0.3 * a + spillover * lagged + rng.normal(0, 0.1, n)
    return data.assign(price=np.exp(y), y=y, late=late, a=a, b=b, east=east)


def panel(periods=6, shocks=3.0):
    """A lag of 0.5 on a 6 x 6 lattice, so that x has a total effect of 2."""
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, periods, 36))
    mean = x + e / 2 + shocks * rng.normal(size=(periods, 1)) + 5 * rng.normal(size=36)
    y = np.linalg.solve(np.eye(36) - 0.5 * ROWS, mean.T).T
    year, unit = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"unit": unit, "year": year, "x": x.ravel(), "y": y.ravel()})


def repeats(result, data, w=None):
    again = eval(result.call, {"sx": sx, "data": data, "w": w})
    return np.allclose(again.vm, result.fit.vm, 1e-9, 0)


@pytest.fixture(scope="module")
def result():
    return sx.analyze("log(price) ~ late + a + b", sales(), MENU)


def test_a_premium_for_the_place_is_no_spillover(result):
    late = result.effects.loc["late"]
    assert late["direct_lower"] < 0.2 < late["direct_upper"] < 0.3
    assert late["spillover_lower"] < 0 < late["spillover_upper"]
    assert late["direct"] + late["spillover"] == pytest.approx(late["effect"])
    percent = f"{100 * np.expm1(late['direct']):.1f}% in price"
    assert f"late being 1 rather than 0 goes with a rise of {percent}" in result.finding
    assert "late being 1 rather than 0 spills over" not in result.finding


def test_a_clear_spillover_is_named_with_its_reach():
    finding = sx.analyze("y ~ late + a", sales(spillover=0.8), MENU).finding
    assert "in a spills over to about 4 neighbours (knn:4): a rise" in finding


def test_the_summary_is_short_and_needs_no_mix(monkeypatch, tmp_path):
    monkeypatch.delattr(Mix, "of")
    found = sx.analyze("y ~ late + a + b", sales(), MENU)
    assert len(found.summary.splitlines()) <= 40
    assert "nan" not in found.summary
    assert "predict" not in found.summary.lower()
    assert found.to_frame()["predicted"].isna().all()
    assert "models" not in found.as_record().plots()


def test_its_fit_has_every_attribute_of_the_single_model(result):
    single = sx.analyze("log(price) ~ late + a + b", sales(), MENU, effects="bic")
    public = {name for name in dir(single.fit) if not name.startswith("_")}
    assert public <= set(dir(result.fit))
    np.testing.assert_allclose(result.models["best by BIC"].vm, single.fit.vm, 1e-4)
    assert list(result.models) == list(single.models)


def test_other_errors_change_the_words_and_the_call(result):
    other = result.with_errors("white")
    assert repeats(other, sales())
    assert "--robust white" in other.command
    assert "White's" in other.summary
    assert (other.effects["upper"] != result.effects["upper"]).all()
    assert result.fit.robust == "spatial"


def test_a_scenario_follows_the_effects(result):
    data = sales()
    change = result.scenario(data.assign(a=data["a"] + 1))["change"]
    assert change.mean() == pytest.approx(result.effects.loc["a", "effect"])


def test_a_coordinate_has_a_total_but_no_split():
    data = sales()
    found = sx.analyze(
        "y ~ a + east", data.assign(y=data["y"] + data["east"] / 500), MENU
    )
    assert find_note(found.notes, "own_lag").values["names"] == ["east"]
    assert "east, in a unit and its neighbours alike" in found.finding


def test_spillovers_that_were_not_estimated_are_not_zero():
    found = sx.analyze("y ~ late + a + b", sales(12), "knn:3")
    assert found.effects["spillover"].isna().all()
    assert found.effects["direct"].notna().all()
    assert "Spillovers were not estimated" in found.summary


def test_rows_that_drive_an_effect_are_named(result):
    data = sales().rename("sale {}".format)
    data.loc[["sale 3", "sale 50"], ["b", "y"]] = 6.0
    note = find_note(sx.analyze("y ~ a + b", data, MENU).notes, "influential_rows")
    assert note.values["rows"] == ["row 'sale 3'", "row 'sale 50'"]
    assert not find_note(result.notes, "influential_rows")

    rows = panel().assign(z=np.random.default_rng(1).normal(size=216))
    rows.loc[40, ["z", "y"]] += 40
    note = find_note(
        sx.analyze("y ~ x + z", rows, ROWS, **KEYS).notes, "influential_rows"
    )
    assert note.values["rows"] == ["4 in 1"]


@pytest.mark.parametrize("shocks", [0.0, 3.0])
def test_an_f_test_gives_the_periods_effects(shocks):
    data = panel()
    noise = np.random.default_rng(1).normal(size=len(data))
    data["y"] = data["x"] + noise + shocks * np.cos(data["year"])
    found = sx.analyze("y ~ x", data, ROWS, **KEYS)
    forced = sx.analyze("y ~ x", data, ROWS, time_effects=False, **KEYS)
    assert forced.fit.effects == "unit"
    assert found.fit.effects == ("both" if shocks else "unit")
    assert "F test" in " ".join(found.choices)


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("y ~ x", panel(2), {}),
        ("y ~ x", panel().assign(y=lambda d: d["y"].mask(d["year"] == 5)), {}),
        ("y ~ x", panel().assign(y=lambda d: d["y"].mask(d.index % 13 == 0)), {}),
        ("y ~ x + lag(z)", panel().assign(z=lambda d: np.cos(d.index**2)), {}),
        ("y ~ x", panel().set_index(["unit", "year"]), {"dynamic": "time"}),
    ],
)
def test_panels_are_taken_as_they_come(formula, data, options):
    found = sx.analyze(formula, data, ROWS, **KEYS, **options)
    x = found.effects.loc["x"]
    assert x["lower"] < 2 < x["upper"]
    assert found.fit.effects == "both"
    assert found.call in found.summary
    assert repeats(found, data, ROWS)


@pytest.mark.parametrize("dynamic", [None, "time"])
@pytest.mark.parametrize("w", [LINKS, ROWS.round(2)])
def test_any_weights_get_period_effects(w, dynamic):
    with pytest.warns(WeightsWarning) as caught:
        found = sx.analyze("y ~ x", panel(), w, dynamic=dynamic, **KEYS)
    assert len(caught) == 1
    assert found.effects.index.tolist() == ["x"]
    assert found.effects.loc["x", "direct"] == pytest.approx(1.05, abs=0.15)
    with pytest.warns(WeightsWarning):
        assert repeats(found, panel(), w)


def test_what_cannot_be_predicted_well_is_told():
    data = panel().assign(y=lambda d: d["y"].mask((d["year"] == 5) | (d["unit"] == 0)))
    notes = " ".join(sx.analyze("y ~ x", data, ROWS, **KEYS).notes)
    assert "mean effect of the fitted periods" in notes
    assert "get no prediction: 6" in notes


def test_forecasts_are_widened_by_a_backtest():
    data = panel(14, shocks=0).eval("y = y + year")
    gaps = data.assign(y=data["y"].mask(data["year"] == 13))
    found, last = sx.analyze("y ~ x", gaps, ROWS, **KEYS), data["year"] == 13
    with pytest.warns(FallbackWarning, match="time effect of a new period"):
        plain = found.predict(gaps, y="data", interval=True, calibrate=False)
    frame = found.to_frame()
    assert (frame["upper"] > plain["upper"])[last].all()
    np.testing.assert_allclose(frame["predicted"][last], plain["predicted"][last])
    with pytest.raises(InputError, match="no period after"):
        found.predict(interval=True, calibrate=True)


@pytest.mark.parametrize("weight", [None, "size"])
def test_a_panels_empty_cells_are_predicted_without_the_mix(monkeypatch, weight):
    monkeypatch.delattr(Mix, "of")
    data = panel(12).eval("size = 1 + unit % 2").sort_values(["unit", "year"])
    empty = np.random.default_rng(0).random(len(data)) < 0.15
    gaps = data.assign(y=data["y"].mask(empty))
    found = sx.analyze("y ~ x", gaps, ROWS, sample_weight=weight, **KEYS)
    frame, y = found.to_frame()[empty], data["y"][empty]
    assert np.std(y - frame["predicted"]) < 0.65  # the noise alone has 0.5
    assert 0.88 < y.between(frame["lower"], frame["upper"]).mean() < 1
    assert "imputed values" in found.summary


def test_unit_trends_are_not_effects():
    found = sx.analyze("y ~ x + C(unit):year", panel(shocks=0), ROWS, **KEYS)
    assert found.effects.index.tolist() == ["x"]
    assert found.wald("x")["p_value"] < 0.01


def test_a_rho_near_its_bound_is_told():
    counties = sx.datasets.turnout().query("STATE in ['IA', 'MN', 'MO']")
    found = sx.analyze(
        "log(pc_turnout) ~ pc_college + log(pc_income)", counties, "knn:27"
    )
    assert find_note(found.notes, "near_bound")
    assert found.effects.loc["pc_college", "lower"] < -5


def test_absorbed_effects_stay_when_a_cell_is_empty():
    data = panel().eval("region = unit // 12").eval("y = y + 9 * region * year")
    data.loc[9, "y"] = np.nan
    found = sx.analyze("y ~ x + C(region):C(year)", data, ROWS, **KEYS)
    assert found.fit.sig2 < 3


def test_panel_arguments_are_checked():
    with pytest.raises(InputError, match="dynamic needs a panel"):
        sx.analyze("y ~ a", sales(30), dynamic="time")
    with pytest.raises(InputError, match="1 of 216 are absent"):
        sx.analyze("y ~ x", panel().drop(50), ROWS, dynamic="time", **KEYS)


def test_contiguity_that_is_passed_over_is_named():
    data = sales(40)
    found = sx.analyze("y ~ a", data.set_geometry(shapely.buffer(data.geometry, 1)))
    assert "Queen contiguity is passed over" in found.summary


def regions(slope):
    """A target of 14 sales, and sources in which a's slope is larger by `slope`."""
    data = sales(214, seed=3).sort_values("east", ignore_index=True)
    data["zone"] = np.repeat(list("TAB"), [14, 100, 100])
    return data.assign(y=data["y"] + slope * data["a"] * (data["zone"] != "T"))


def test_a_target_has_its_own_spillovers_on_weights_that_fit_it():
    found = sx.analyze("y ~ late + a", regions(0), MENU[::-1], group="zone", target="T")
    assert {"W_late", "W_a"} <= set(found.fit.nonzero)
    assert found.fit.name_w == "knn:4"
    assert len(found.scenario(regions(0).assign(late=1))) == 14
    found.fit.verdict = SimpleNamespace(outcome="hurt", is_clear=True, gain=-0.25)
    assert "Borrowing hurt: the error on unseen units is 25% above" in found.finding


def best_and_plain(n, columns, seed):
    """On noise: whether `effects="bic"` keeps least squares, and its average."""
    rng, names = np.random.default_rng(seed), [f"x{j}" for j in range(columns)]
    noise = dict(zip([*names, "y"], rng.normal(size=(columns + 1, n)), strict=True))
    data = sales(n, seed).assign(**noise)
    found = sx.analyze(f"y ~ {' + '.join(names)}", data, MENU, effects="bic")
    return found.fit.k == columns + 1, found.models["average"]


def test_the_price_of_the_search_keeps_noise_from_showing_dependence(monkeypatch):
    assert best_and_plain(100, 2, 4)[0]
    monkeypatch.setattr(selection, "search_price", lambda data: 0.0)
    assert not best_and_plain(100, 2, 4)[0]


def test_the_small_sample_term_does_the_same_for_many_columns(monkeypatch):
    assert best_and_plain(24, 8, 4)[0]
    monkeypatch.setattr(selection, "_small_sample_term", lambda candidate: 0.0)
    assert not best_and_plain(24, 8, 4)[0]


def test_models_that_cannot_be_read_are_never_best():
    average = best_and_plain(24, 8, 4)[1]
    table = average.candidates
    readable = table.loc[
        list(selection.adjusted_bic(average._solution, average.sample))
    ]
    assert (
        table[["rho", "lam"]].min(axis=None)
        < -1
        < readable[["rho", "lam"]].min(axis=None)
    )
    assert all("none" in key for key in readable.index)


def test_the_range_covers_four_to_eight_models():
    assert len(selection.plausible({(j,): 10.0 * j for j in range(12)})) == 4
    assert len(selection.plausible({(j,): 1.0 * j for j in range(12)})) == 6
    assert len(selection.plausible({(j,): 0.1 * j for j in range(12)})) == 8
