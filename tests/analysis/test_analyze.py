"""`analyze`, from the map to both answers."""

import pickle
from pathlib import Path

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import spreg_ext as sx
from spreg_ext.exceptions import InputError

# Two candidates keep a test quick.
MENU = ["knn:4", "knn:10"]
FORMULA = "y ~ a + b"


def town(n=120, rho=0.6, seed=0, curved=0.0):
    """Points with a lag on four neighbours. y rises with a, and b is noise."""
    rng = np.random.default_rng(seed)
    places = gpd.points_from_xy(*rng.uniform(0, 1e4, (2, n)), crs=32617)
    a, b, e = rng.normal(size=(3, n))
    data = gpd.GeoDataFrame({"a": a, "b": b}, geometry=places)
    w = sx.build_weights(data, "knn:4").sparse.toarray()
    mean = a + curved * np.abs(b) + 0.5 * e
    return data.assign(y=np.linalg.solve(np.eye(n) - rho * w, mean))


def without(data, every):
    return data.assign(y=data["y"].mask(np.arange(len(data)) % every == 0))


@pytest.fixture(scope="module")
def truth():
    return town(curved=1.0)


@pytest.fixture(scope="module")
def result(truth):
    return sx.analyze(FORMULA, without(truth, 4), MENU)


def repeated(result, data, w=None):
    return eval(result.call, {"sx": sx, "data": data, "w": w})


def test_it_finds_the_dependence_in_columbus():
    file = Path(libpysal.__file__).with_name("examples") / "columbus" / "columbus.shp"
    found = sx.analyze("CRIME ~ INC + HOVAL", gpd.read_file(file))
    assert "shows spatial dependence" in found.finding
    assert found.fit.robust == "spatial"
    assert "would make INC and HOVAL look clear" in " ".join(found.choices)


def test_independent_errors_keep_least_squares():
    data = town(rho=0.0, seed=2)
    found = sx.analyze(FORMULA, data, MENU, effects="bic")
    assert found.finding.endswith("The residuals show no clear spatial dependence.")
    slopes = np.linalg.lstsq(np.c_[np.ones(120), data[["a", "b"]]], data["y"])[0]
    np.testing.assert_allclose(found.effects["effect"], slopes[1:])
    np.testing.assert_allclose(repeated(found, data).vm, found.fit.vm)


def test_the_printed_call_repeats_the_fit(result, truth):
    again = repeated(result, without(truth, 4))
    np.testing.assert_array_equal(again.betas, result.fit.betas)
    np.testing.assert_array_equal(again.vm, result.fit.vm)
    assert result.call in result.summary
    assert result.command in result.summary


def test_each_effect_lies_within_its_range_and_its_interval(result):
    table = result.effects
    pd.testing.assert_series_equal(
        table["effect"], result.fit.impacts()["total"], check_names=False
    )
    assert (table["least"] < table["most"]).all()
    assert table["effect"].between(table["least"], table["most"]).all()
    assert table["effect"].between(table["lower"], table["upper"]).all()


def test_only_empty_outcomes_are_predicted(result, truth):
    frame, empty = result.to_frame(), without(truth, 4)["y"].isna()
    assert frame.index.equals(truth.index) and frame.crs == truth.crs
    assert frame["predicted"].notna().equals(empty)
    assert frame["fitted"].isna().equals(empty)
    same = result.predict(without(truth, 4), y="data", interval=True)
    ends = ["predicted", "lower", "upper"]
    np.testing.assert_allclose(same[ends][empty], frame[ends][empty])


def test_the_mix_finds_a_curve_that_the_formula_lacks(result, truth):
    frame = result.to_frame().dropna(subset="predicted")
    straight = result.fit.predict(without(truth, 4), y="data")[frame.index, 0]
    y = truth["y"][frame.index]
    assert np.std(y - frame["predicted"]) < 0.9 * np.std(y - straight)
    assert y.between(frame["lower"], frame["upper"]).mean() > 0.85
    assert result.table["weight"].sum() == pytest.approx(1)


def test_row_order_and_units_have_no_say(result, truth):
    data = without(truth, 4).sample(frac=1, random_state=0)
    data = data.assign(y=1000 * data["y"], a=data["a"] / 50 + 7)
    other = sx.analyze(FORMULA, data, MENU, n_jobs=2)
    ends = ["predicted", "lower", "upper"]
    np.testing.assert_allclose(
        other.to_frame()[ends].sort_index() / 1000, result.to_frame()[ends], atol=1e-4
    )
    np.testing.assert_allclose(
        other.effects.loc["b"] / 1000, result.effects.loc["b"], 1e-4
    )
    assert other.call == result.call


def test_it_can_be_stored_and_predicts_a_new_map(result):
    new = town(40, seed=5).drop(columns="y")
    new = new.set_geometry(new.translate(1e5))
    stored = pickle.loads(pickle.dumps(result))
    assert stored.summary == result.summary
    np.testing.assert_array_equal(stored.predict(new), result.predict(new))
    wide, narrow = (result.predict(new, interval=True, level=v) for v in (0.999, 0.5))
    assert (wide["upper"] > narrow["upper"]).all()


def test_a_new_layer_is_valued_by_the_mix(result, truth):
    empty = without(truth, 4)["y"].isna()
    found = result.predict_at(truth[empty].drop(columns="y"))
    assert truth["y"][empty].between(found["lower"], found["upper"]).mean() > 0.8
    assert found["beyond_range"].equals(result.to_frame()["beyond_range"][empty])


def test_an_extrapolation_is_marked_and_told(truth):
    data = without(truth, 4)
    data.loc[0, "a"] = 50
    found = sx.analyze(FORMULA, data, "knn:4")
    assert found.to_frame()["beyond_range"][0]
    assert "extrapolations" in " ".join(found.notes)


def test_its_plots_and_report(result, tmp_path):
    for kind in ("models", "prediction_map", "residual_map"):
        assert result.plot(kind, Figure().add_subplot()).get_title()
    grey = result.plot(
        "prediction_map", Figure().add_subplot(), cmap="Greys", title="T"
    )
    assert grey.get_title() == "T"
    page = sx.write_report(result, tmp_path / "report.html").read_text("utf-8")
    assert "What was chosen, and why" in page
    assert "Cross-validated" in page or "held out" in page


def test_weights_without_geometry():
    data = town(seed=2)
    w = {"near": sx.build_weights(data, "knn:4")}
    table = pd.DataFrame(data.drop(columns="geometry"))
    found = sx.analyze(FORMULA, table, w)
    assert found.effects.loc["a", "lower"] < 1 / 0.4 < found.effects.loc["a", "upper"]
    np.testing.assert_array_equal(repeated(found, table, w).betas, found.fit.betas)
    with pytest.raises(InputError, match="no geometry"):
        sx.analyze(FORMULA, table)


def test_squares_and_categories_are_read_whole():
    data = town(seed=3, rho=0.0)
    data["zone"] = np.where(data["b"] > 0, "north", "south")
    data["y"] += 2 * data["a"] ** 2 - data["a"] + 2 * (data["b"] > 0)
    found = sx.analyze("y ~ a + I(a**2) + zone", data, "knn:4")
    assert "A rise in a from 0 to 1.4 goes with a rise" in found.finding
    assert "zone being south rather than north goes with a fall" in found.finding


@pytest.mark.parametrize("gaps", [False, True])
def test_a_panel(gaps):
    states = sx.datasets.munnell().query("YR > 1980").reset_index(drop=True)
    hidden = gaps & (states.index % 11 == 0)
    data = states.assign(GSP=states["GSP"].mask(hidden))
    keys = {"unit": "STATE", "time": "YR"}
    found = sx.analyze("log(GSP) ~ log(EMP) + UNEMP", data, "queen", **keys)
    assert isinstance(found.fit, sx.Average_SARAR_FE)
    assert ("unbalanced=True" in found.call) is gaps
    np.testing.assert_array_equal(repeated(found, data).betas, found.fit.betas)
    predicted = found.to_frame()["predicted"]
    np.testing.assert_array_equal(predicted.notna(), hidden)
    np.testing.assert_allclose(predicted[hidden], np.log(states["GSP"][hidden]), 0.02)


def test_a_target_borrows():
    data = town(200, seed=4)
    data["side"] = pd.qcut(data.geometry.x, 4, list("ABCD")).astype(str)
    found = sx.analyze(FORMULA, data, "knn:4", group="side", target="B")
    assert isinstance(found.fit, sx.TranSAR)
    assert found.finding.startswith("The effects are those in B. A rise of 1 in a")
    assert found.to_frame()["fitted"].notna().equals(data["side"] == "B")
    assert found.table["target_rmse"].notna().all()
    np.testing.assert_array_equal(repeated(found, data).betas, found.fit.betas)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"group": "a"}, InputError, "go together"),
        ({"group": "nowhere", "target": 1}, InputError, "nowhere"),
        ({"robst": "white"}, TypeError, "robust"),
        ({"w": None}, InputError, "needs weights"),
        ({"seed": -1}, InputError, "seed"),
    ],
)
def test_bad_arguments_are_named(truth, options, error, words):
    with pytest.raises(error, match=words):
        sx.analyze(FORMULA, truth, **options)


@pytest.mark.parametrize("seed", range(3))
def test_many_columns_on_few_rows_of_noise_show_no_dependence(seed):
    rng = np.random.default_rng(100 + seed)
    noise = {name: rng.normal(size=24) for name in "cdefghijy"}
    data = town(24, seed=seed).assign(**noise)
    fit = sx.analyze(f"y ~ {' + '.join('abcdefghij')}", data, MENU, effects="bic").fit
    assert fit.name_x == ["CONSTANT", *"abcdefghij"]
