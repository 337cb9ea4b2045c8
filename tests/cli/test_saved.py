"""predict and scenario give Python's answers, from the model that --out saved."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import spreg_ext as sx

ENDS = ["predicted", "lower", "upper"]
FORMULA = "log(y) ~ a + I(a**2) + b + STATE"


@pytest.fixture
def fit(joined):
    fit = sx.ML_SARAR.from_formula(FORMULA, joined[5:], "knn:5")
    fit.save("model.spx", keep="all")
    return fit


def test_a_new_layer_in_another_crs(run, joined):
    joined[5:].to_file("sold.gpkg")
    new = joined[:5].drop(columns="y").assign(STATE=["AL", "AL", "XX", "AL", "AL"])
    new.rename(columns={"a": "A"}).to_crs(3857).to_file("new.gpkg")
    run(f"fit sold.gpkg '{FORMULA}' --weights knn:5 --out fitted")
    result = run("predict fitted/model.spx new.gpkg --level 0.8 --label name --out out")
    assert "'XX'" in result.stderr
    assert "4 of the 5 rows" in " ".join(result.stdout.split())

    fit = sx.ML_SARAR.from_formula(FORMULA, joined[5:], "knn:5")
    layer = gpd.read_file("out/results.gpkg")
    assert layer.crs == 3857
    expected = fit.predict_at(new.drop(2), 0.8)[ENDS].reindex(new.index)
    np.testing.assert_allclose(layer[ENDS], expected, 1e-5)
    np.testing.assert_allclose(pd.read_csv("out/predictions.csv")[ENDS], expected, 1e-5)
    assert "<img" in Path("out/report.html").read_text("utf-8")
    own = gpd.read_file("fitted/results.gpkg")
    np.testing.assert_allclose(own["fitted_y"], np.exp(own["fitted"]))


@pytest.mark.parametrize(
    ("change", "column", "new"),
    [
        ("A=+20%", "a", lambda d: 1.2 * d["a"]),
        ("a = -0.1", "a", lambda d: d["a"] - 0.1),
        ("b=*2", "b", lambda d: 2 * d["b"]),
        ("b=(-1)", "b", lambda d: -1.0),
        ("state=SC", "STATE", lambda d: "SC"),
    ],
)
def test_a_scenario(run, fit, joined, change, column, new, monkeypatch):
    monkeypatch.setattr("spreg_ext.cli.saved.choropleth", lambda *_, **__: None)
    line = ["scenario", "model.spx", "--change", change, "--where", "name like 'C%'"]
    run([*line, "--out", "out"])
    data = joined[5:].copy()
    data[column] = data[column].mask(data["NAME"].str.startswith("C"), new(data))
    columns = ["change", "lower", "upper", "percent"]
    found = gpd.read_file("out/results.gpkg")
    np.testing.assert_allclose(found[columns], fit.scenario(data)[columns], atol=1e-12)
    assert found["a"].tolist() == joined["a"][5:].tolist()


def test_raising_x_everywhere_gives_the_total_impact(run):
    line = "states.shp GSP~EMP --join years.csv --on STATE --time YR"
    run(f"fit {line} --model lag --out fitted")
    assert (
        "every row" in run("scenario fitted/model.spx --change emp=+1 --out o").stdout
    )
    total = pd.read_csv("fitted/impacts.csv")["total"].item()
    assert gpd.read_file("o/results.gpkg")["change"].mean() == pytest.approx(total)


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("scenario model.spx --change a", '"x=+20%"'),
        ("scenario model.spx --change a=20%", "takes a step"),
        ("scenario model.spx --change c=+1", "not a regressor"),
        ("scenario model.spx --change a=+0", "No regressor differs"),
        ("scenario model.spx --change a=+1 --where 'a > 9'", "No row"),
        ("scenario model.spx --change a=+1 --where 'nam == 1'", "Did you mean 'NAME'"),
        ("scenario model.spx --change a=+1 --name aa=A", "Did you mean 'a'"),
        ("scenario map.shp --change a=+1", "not a saved model"),
        ("predict model.spx map.shp", "no column 'a'"),
    ],
)
def test_refusals(refusal, fit, line, text):
    assert text in refusal(line)


def test_variables_can_be_renamed(run):
    names = "--name Y=Turnout --name 'a=College share'"
    run(f"fit JOIN {names} --out out")
    assert "College share" in Path("out/report.html").read_text("utf-8")
    assert "a" in pd.read_csv("out/coefficients.csv")["var_names"].tolist()
    found = run(f"scenario out/model.spx --change a=+1 {names}").stdout
    assert found.startswith("If College share rises by 1 in every row, Turnout changes")


def test_the_fits_own_results_are_not_replaced(run, refusal):
    run("fit JOIN --out out")
    line = "scenario out/model.spx --change a=+1 --out out --overwrite"
    assert "another --out" in refusal(line)
