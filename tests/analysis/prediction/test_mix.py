"""The mix: its intervals, its tails, new units, and the members that it leaves out."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import spreg_ext as sx
from spreg_ext.analysis.prediction import members
from spreg_ext.analysis.prediction.mix import ErrorSizes, Mix, _stack
from spreg_ext.analysis.prediction.nearby import Points
from spreg_ext.exceptions import FallbackWarning
from spreg_ext.results.new_units import predict_at


def town(n, seed=0):
    """y is linear in a, over a smooth pattern. b is noise."""
    rng = np.random.default_rng(seed)
    xy, (a, b, e) = rng.uniform(0, 1e4, (2, n)), rng.normal(size=(3, n))
    y = 3 * a + np.sin(xy[0] / 1500) + 0.3 * e
    places = gpd.points_from_xy(xy[0] + 5e5, xy[1] + 4e6, crs=32617)
    return gpd.GeoDataFrame({"y": y, "a": a, "b": b}, geometry=places)


def mix_of(data, w="knn:6", formula="y ~ a + b", model=sx.Average_SARAR, **options):
    average = model.from_formula(formula, data, [w], blend=False, **options)
    return Mix.of(average, 0), average


def at(mix, layer):
    return predict_at(mix.data, layer, partial(mix.interval_at, 0.95))


def stacked(mix, average, known, new):
    both = pd.concat([known, new.assign(y=np.nan)], ignore_index=True)
    return mix.predict(average._new_data(mix.needs, both, y="data"), 0.95)[len(known) :]


@pytest.fixture(scope="module")
def fitted():
    data = town(130)
    return *mix_of(data), data


def test_it_takes_many_rows_to_overrule_the_prior_shares():
    def weights(rows):
        shared, own = np.random.default_rng(0).normal(size=(2, rows))
        errors = {members.CHOSEN: shared, members.PROCESS: shared + 0.3 * own}
        tables = {
            name: pd.DataFrame({"observed": e, "predicted": 0.0})
            for name, e in errors.items()
        }
        return _stack(tables)

    assert weights(50)[members.PROCESS] > 0.8
    assert weights(50_000).to_dict() == {members.CHOSEN: 1, members.PROCESS: 0}


@pytest.mark.parametrize("cause", ["prediction", "regressor", "place", "nothing"])
def test_the_sizes_follow_the_errors(cause):
    rng = np.random.default_rng(0)
    predicted, x, east, north = rng.uniform(size=(4, 4000))
    driver = {"prediction": predicted, "regressor": x, "place": east}.get(cause)
    wide = predicted < 0.25 if driver is None else driver < 0.25
    errors = np.abs(rng.normal(size=4000)) * np.where(wide & (cause != "nothing"), 3, 1)
    rows = Points(x[:, None], predicted, np.c_[east, north], np.ones(4000))
    sizes = ErrorSizes.of(predicted[:1000], rows.take(slice(1000)), errors[:1000])
    found = sizes(predicted, rows)
    ratio = found[wide].mean() / found[~wide].mean()
    assert 0.9 < ratio < 1.1 if driver is None else 2 < ratio < 3.5


def test_intervals_are_wide_where_the_outcome_is_noisy():
    data, rng = town(2300), np.random.default_rng(1)
    cheap = data["a"] < -0.67
    data["y"] += 0.8 * cheap * rng.normal(size=2300)
    found = at(mix_of(data[:300])[0], data[300:])
    held = data["y"][300:].between(found["lower"], found["upper"])
    assert held[cheap].mean() > 0.88
    assert 0.93 < held.mean() < 0.975


def test_new_units_are_as_good_as_stacked_ones_and_ignore_their_batch(fitted):
    mix, average, data = fitted
    new = town(60, 1)
    found, together = at(mix, new), stacked(mix, average, data, new)
    error = np.std(new["y"] - found["predicted"])
    assert error < 1.04 * np.std(new["y"] - together["predicted"].to_numpy())
    widths = [(t["upper"] - t["lower"]).mean() for t in (found, together)]
    assert widths[0] == pytest.approx(widths[1], rel=0.05)
    ends = ["predicted", "lower", "upper"]
    alone = at(mix, new[7:8].to_crs(4326))
    np.testing.assert_allclose(alone[ends], found[ends][7:8], rtol=1e-7)


def test_stacked_rows_may_be_in_another_crs(fitted):
    mix, average, data = fitted
    new = town(20, 1)
    own = stacked(mix, average, data, new)
    other = stacked(mix, average, data.to_crs(4326), new.to_crs(4326))
    np.testing.assert_allclose(other, own, atol=0.02)


def test_a_clear_slope_carries_on_beyond_the_range_with_wider_intervals(fitted):
    mix, average, data = fitted
    new = town(40, 2)
    new["y"] += 3 * (data["a"].max() + 1.5 - new["a"])
    inside, new["a"] = at(mix, new.assign(a=0.0, b=0.0)), data["a"].max() + 1.5
    assert not inside["beyond_range"].any()
    assert at(mix, new)["beyond_range"].all()
    for found in (at(mix, new), stacked(mix, average, data, new)):
        assert abs(np.mean(new["y"].to_numpy() - found["predicted"])) < 0.5
        assert (found["upper"] - found["lower"]).min() > (
            2 * (inside["upper"] - inside["lower"]).max()
        )


def test_known_rows_beyond_the_range_are_not_counted_twice(fitted):
    mix, average, _ = fitted
    area = town(100, 3)
    area = area.assign(a=area["a"] + 4, y=area["y"] + 12)
    area.geometry = area.translate(3e4)
    found = stacked(mix, average, area[:80], area[80:])
    assert abs(np.mean(area["y"][80:] - found["predicted"])) < 0.3


def test_a_wild_value_of_an_idle_regressor_moves_little(fitted):
    mix, new = fitted[0], town(10, 4)
    moved = at(mix, new.assign(b=30.0))["predicted"] - at(mix, new)["predicted"]
    assert moved.abs().max() < 0.5


def test_rows_without_geometry_are_told_what_they_lose(fitted):
    mix, average, data = fitted
    gaps = data.assign(y=data["y"].mask(data.index % 10 == 0))
    plain = pd.DataFrame(gaps.drop(columns="geometry"))
    with pytest.warns(FallbackWarning, match="goes without Gaussian process"):
        found = mix.predict(average._new_data(mix.needs, plain, y="data"), 0.95)
    assert np.std((data["y"] - found["predicted"])[::10]) < 0.6
    unknown = mix.predict(average._new_data(mix.needs, plain), 0.95)
    assert unknown.notna().all(axis=None)


def test_each_member_that_is_left_out_is_named(fitted, monkeypatch):
    assert not fitted[0].notes
    data = town(40)
    assert "boosted trees (for 100 known units" in mix_of(data)[0].notes[0]
    w = sx.build_weights(data, "knn:4")
    plain = mix_of(pd.DataFrame(data.drop(columns="geometry")), w)[0]
    assert "Gaussian process, boosted trees (for maps" in plain.notes[0]
    monkeypatch.setattr(members, "MOST_UNITS", 30)
    large = mix_of(data, formula="y ~ 1")[0]
    assert "Gaussian process (for at most 30" in large.notes[0]
    assert "boosted trees" in large.weights


def test_folds_too_small_for_maximum_likelihood_are_named():
    rng = np.random.default_rng(0)
    data = town(16, 1).assign(**{name: rng.normal(size=16) for name in "cdefghijkl"})
    mix = mix_of(data, "knn:3", f"y ~ {' + '.join('abcdefghijkl')}")[0]
    assert "average (some fold has too few rows)" in mix.notes[0]


def test_two_periods_are_predicted_by_the_average():
    states = sx.datasets.munnell().query("YR > 1984")
    options = {"model": sx.Average_SARAR_FE, "unit": "STATE", "time": "YR"}
    mix, average = mix_of(states, "queen", "log(GSP) ~ log(EMP)", **options)
    assert mix.notes[0].code == "no_folds"
    assert mix.table["weight"]["average"] == 1
    found = mix.predict(average._new_data(mix.needs, states), 0.95)
    np.testing.assert_allclose(found, average.predict(states, interval=True), rtol=1e-5)


def test_row_weights_reach_the_members_and_the_intervals():
    data, rng = town(720), np.random.default_rng(0)
    data["size"] = np.where(data.index % 2, 1, 50)
    data["y"] += 2 * rng.normal(size=720) / np.sqrt(data["size"])
    known, new = data[:120], data[120:]
    found = at(mix_of(known, sample_weight="size")[0], new)
    plain, large = at(mix_of(known)[0], new), new["size"] > 1
    errors = [np.std((new["y"] - t["predicted"])[large]) for t in (found, plain)]
    assert errors[0] < 0.95 * errors[1]
    held = new["y"].between(found["lower"], found["upper"]).groupby(large).mean()
    assert held.min() > 0.88
    width = (found["upper"] - found["lower"]).groupby(large).mean()
    assert width[False] > 2.5 * width[True]


def test_a_saved_analysis_keeps_its_trees_and_gives_the_same_answers(tmp_path):
    result, new = sx.analyze("y ~ a + b", town(110), "knn:6"), town(20, 1)
    assert result.table["weight"]["boosted trees"] > 0
    result.save(tmp_path / "model.spx")
    found = sx.load(tmp_path / "model.spx").predict_at(new)
    pd.testing.assert_frame_equal(found, result.predict_at(new), check_exact=True)
    known = town(110)
    model = sx.SpatialRegressor("knn:6").fit(known.drop(columns="y"), known["y"])
    np.testing.assert_allclose(model.predict(new), found["predicted"], atol=1e-6)
