"""Rows with an empty outcome."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import spreg_ext as sx
from spreg_ext.results.fit import Fit

ENDS = ["predicted", "lower", "upper"]


@pytest.fixture
def gaps(joined):
    joined.loc[[3, 40, 100], "y"] = np.nan
    joined.to_file("gaps.gpkg")
    return joined


def test_the_refusal_names_both_flags(refusal, gaps):
    text = refusal("fit gaps.gpkg 'y ~ a'")
    assert "'y' in rows 4, 41, 101" in text
    assert "--missing drop" in text
    assert "--predict" in text


def test_dropped_rows_stay_in_the_layer(run, gaps):
    run("fit gaps.gpkg 'y ~ a' --missing drop --out out")
    layer = gpd.read_file("out/results.gpkg")
    assert layer["fitted"].isna().tolist() == gaps["y"].isna().tolist()


def test_predictions_are_those_of_python(run, gaps):
    run("fit gaps.gpkg 'log(y) ~ a' --error-weights knn:3 --predict --out out")
    fit = sx.ML_SARAR.from_formula("log(y) ~ a", gaps, "queen", "knn:3", missing="drop")
    expected = fit.predict(gaps, y="data", interval=True)[ENDS][gaps["y"].isna()]
    layer = gpd.read_file("out/results.gpkg")[ENDS].dropna()
    pd.testing.assert_frame_equal(layer, expected)


@pytest.mark.parametrize(
    ("line", "rows"),
    [
        ("fit --model error", [3, 40, 100]),
        ("fit --model ols", [3, 40, 100]),
        ("average --weights queen --error-weights knn:3", [3, 40, 100]),
        ("shrink --nuisance c --estimator pretest", [3, 40, 100]),
        ("transfer --group STATE --target AL", [3, 40]),
    ],
)
def test_every_command_predicts(run, joined, gaps, line, rows):
    run(f"{line} gaps.gpkg 'y ~ a + b + c' --predict --out out")
    layer = gpd.read_file("out/results.gpkg").dropna(subset="predicted")
    assert layer.index.tolist() == rows
    assert ((layer["lower"] < layer["predicted"]) & (layer["upper"] < 1)).all()


def test_predicting_does_not_hide_other_gaps(run, refusal, gaps):
    gaps.loc[[7, 40], "a"] = np.nan
    gaps.to_file("gaps.gpkg")
    line = "fit gaps.gpkg 'y ~ a' --predict"
    assert "Missing values: 'a' in rows 8, 41." in refusal(line)
    run(f"{line} --missing drop --out out")
    assert gpd.read_file("out/results.gpkg")["predicted"].dropna().index.tolist() == [
        3,
        100,
    ]


def test_a_panel_predicts_from_its_complete_periods(run):
    years = pd.read_csv("years.csv")
    held = (years["YR"] == 1986) & (years["STATE"] < "M")
    years.assign(GSP=years["GSP"].mask(held)).to_csv("years.csv", index=False)
    assert "1986" in run("fit PANEL --predict --out out").stderr
    layer = gpd.read_file("out/results.gpkg")
    assert layer["fitted"].notna().tolist() == (layer["YR"] < 1986).tolist()
    both = layer.dropna(subset="predicted").merge(years, on=["STATE", "YR"])
    assert len(both) == held.sum()
    np.testing.assert_allclose(both["predicted"], np.log(both["GSP_y"]), atol=0.15)


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.SpregExtWarning")
@pytest.mark.parametrize("kind", ["--dynamic both", "--unbalanced"])
def test_panels_with_a_past_or_with_gaps_predict_as_in_python(run, refusal, kind):
    data = sx.datasets.munnell().query("YR > 1978").reset_index(drop=True)
    empty, options = data["YR"] > 1984, {"dynamic": "both"}
    if kind == "--unbalanced":
        empty, options = data.index % 9 == 0, {"unbalanced": True}
    data["GSP"] = data["GSP"].mask(empty)
    data.drop(columns="geometry").to_csv("years.csv", index=False)
    assert "pass --predict" in refusal("fit PANEL")
    run(f"fit PANEL --model lag {kind} --predict --out out")

    fit = sx.ML_SARAR_FE.from_formula(
        "log(GSP) ~ log(EMP)",
        data[~empty],
        "queen",
        None,
        unit="STATE",
        time="YR",
        **options,
    )
    found = pd.read_csv("out/coefficients.csv")
    np.testing.assert_allclose(found["coefficients"], fit.betas[:, 0], 1e-6)
    layer = gpd.read_file("out/results.gpkg").set_index(["STATE", "YR"])
    layer = layer.loc[pd.MultiIndex.from_frame(data[["STATE", "YR"]])]
    expected = fit.predict(data, None, "data", interval=True)[ENDS]
    np.testing.assert_allclose(layer[ENDS], expected[empty].reindex(data.index), 1e-6)
    if "dynamic" in options:
        impacts = pd.read_csv("out/impacts.csv", index_col="horizon")["total"]
        lasting = fit.impacts(horizon="long")["total"].item()
        assert impacts["long"] == pytest.approx(lasting)
        told = Path("out/report.html").read_text("utf-8").split("In the long run")[1]
        assert f"a rise of {100 * (1.1**lasting - 1):.1f}% in GSP" in told[:200]


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.SpregExtWarning")
def test_calibrated_forecasts_from_random_effects(run):
    data = sx.datasets.munnell().query("YR > 1976").reset_index(drop=True)
    ahead = data["YR"] == 1986
    data["GSP"] = data["GSP"].mask(ahead)
    data.drop(columns="geometry").to_csv("years.csv", index=False)
    run("fit PANEL --model lag --random-effects --cluster state,yr --calibrate --out o")
    options = {"robust": "cluster", "cluster": ["STATE", "YR"]}
    fit = sx.ML_SARAR_RE.from_formula(
        "log(GSP) ~ log(EMP)",
        data[~ahead],
        "queen",
        None,
        unit="STATE",
        time="YR",
        **options,
    )
    found = pd.read_csv("o/coefficients.csv")["std_err"]
    np.testing.assert_allclose(found, fit.output["std_err"], 1e-5)
    expected = fit.predict(data, None, "data", interval=True, calibrate=True)[ahead]
    layer = gpd.read_file("o/results.gpkg").set_index("STATE").query("YR == 1986")
    states = data["STATE"][ahead]
    np.testing.assert_allclose(layer.loc[states, ENDS], expected[ENDS], 1e-6)


def test_the_report_maps_the_predictions(run, joined, monkeypatch):
    monkeypatch.setattr(Fit, "plot_kinds", ["fitted_map"])
    joined.assign(y=joined["y"].mask(joined.index == 3)).to_file("gaps.gpkg")
    result = run("fit gaps.gpkg 'log(y) ~ a' --model ols --predict --out out")
    assert result.stderr == ""
    assert 'alt="The predictions for' in Path("out/report.html").read_text("utf-8")


def test_rows_with_no_geometry_can_be_left_out(estimates, refusal, joined):
    joined.loc[5, "geometry"] = None
    joined.to_file("holes.gpkg")
    assert "--missing drop" in refusal("fit holes.gpkg 'y ~ a'")
    fit = sx.ML_SARAR.from_formula("y ~ a", joined.drop(5), "queen")
    table = estimates("fit holes.gpkg 'y ~ a' --missing drop")
    np.testing.assert_allclose(table["coefficients"], fit.betas[:, 0])
    assert np.flatnonzero(gpd.read_file("out/results.gpkg")["fitted"].isna()) == [5]
