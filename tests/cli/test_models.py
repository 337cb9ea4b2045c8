"""Each command gives what the same call in Python gives."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import spreg_ext as sx
from spreg_ext.cli.reading.terms import chosen_terms

FORMULA = "log(GSP) ~ log(EMP)"


def same(table, fit):
    assert_frame_equal(table, fit.output, check_dtype=False, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {"w": "queen"}),
        ("--model lag --weights KNN:4", {"w": "knn:4", "m": None}),
        ("--model error --weights rook", {"w": None, "m": "rook"}),
        ("--model ols", {"w": None, "m": None}),
        ("--error-weights similar:C", {"w": "queen", "m": "similar:c"}),
        ("--durbin all --jobs 2", {"w": "queen", "slx_lags": 1}),
        ("--durbin ' B'", {"w": "queen", "slx_lags": 1, "slx_vars": ["b"]}),
    ],
)
def test_fit(estimates, joined, flags, options):
    expected = sx.ML_SARAR.from_formula("y ~ a + b", joined, **options)
    same(estimates(f"fit JOIN {flags}"), expected)


def test_average(estimates, joined):
    expected = sx.Average_SARAR.from_formula(
        "y ~ a + b", joined, ["queen", "knn:3"], m=None, criterion="aic"
    )
    flags = "--weights queen --weights knn:3 --model lag --criterion aic"
    same(estimates(f"average JOIN {flags}"), expected)


@pytest.mark.parametrize("term", ["Error", "Lag"])
def test_shrink(estimates, joined, term):
    formula = "y ~ b + a + log(c) + I(a**2)"
    expected = getattr(sx, f"Shrinkage_{term}").from_formula(
        formula, joined, "queen", nuisance=["a", "log(c)", "I(a**2)"]
    )
    line = f"shrink map.shp '{formula}' --join table.csv --on fips --model {term}"
    same(estimates(f"{line} --nuisance 'A, C' --nuisance 'I(a^2)'"), expected)


def test_transfer(estimates, joined):
    expected = sx.TranSAR.from_formula(
        "y ~ a + b", joined, "queen", group="STATE", target="SC", detection=None
    )
    table = estimates("transfer JOIN --group state --target ' sc' --detection none")
    same(table, expected)
    layer, inside = gpd.read_file("out/results.gpkg"), joined["STATE"] == "SC"
    assert layer["role"].tolist() == np.where(inside, "target", "source").tolist()
    assert layer["fitted"][~inside].isna().all()
    np.testing.assert_allclose(layer["fitted"][inside], expected.predy[:, 0], 1e-6)


def test_a_target_may_lose_its_leading_zero(run, joined):
    joined.assign(code=joined["FIPS"].str[:2]).to_file("all.gpkg")
    run("transfer all.gpkg 'y ~ a' --group CODE --target 1 --out out")
    layer = gpd.read_file("out/results.gpkg")
    assert set(layer["STATE"][layer["role"] == "target"]) == {"AL"}


@pytest.mark.parametrize(
    ("command", "model"), [("fit", "ML_SARAR_FE"), ("average", "Average_SARAR_FE")]
)
def test_panel(estimates, command, model):
    panel = sx.datasets.munnell().query("YR > 1982")
    expected = getattr(sx, model).from_formula(
        FORMULA, panel, "queen", unit="STATE", time="YR", time_effects=True
    )
    same(estimates(f"{command} PANEL --unit state --time-effects"), expected)
    layer = gpd.read_file("out/results.gpkg").sort_values(["STATE", "YR"])
    fitted = panel.assign(fitted=expected.predy).sort_values(["STATE", "YR"])["fitted"]
    np.testing.assert_allclose(layer["fitted"], fitted, 1e-7)


def test_a_panel_from_several_tables(estimates):
    expected = estimates("fit PANEL")
    years = pd.read_csv("years.csv")
    years[["STATE", "YR", "GSP"]].to_csv("gsp.csv", index=False)
    jobs = years[["STATE", "YR", "EMP"]].rename(columns={"STATE": "name"})
    jobs[::-1].to_csv("jobs.csv", index=False)
    joins = "--join gsp.csv --on STATE --join jobs.csv --on state=Name --time yr"
    assert_frame_equal(estimates(f"fit states.shp '{FORMULA}' {joins}"), expected)


@pytest.mark.parametrize(
    ("typed", "terms"),
    [
        (["A,b"], ["a", "b"]),
        (["a + b", "A"], ["a", "b"]),
        (["c"], ["log(c)", "poly(c, 2)"]),
        (["LOG( C ), poly(c,2)"], ["log(c)", "poly(c, 2)"]),
        (["sqrt(d)"], ["np.sqrt(d)"]),
        (["rent, net"], ["rent, net"]),
        (["a,`Rent, Net`"], ["a", "rent, net"]),
        (["log"], ["log"]),
        (["All"], "all"),
        ([], "all"),
    ],
)
def test_lists_of_terms(typed, terms):
    formula = "y ~ a + b + log(c) + poly(c, 2) + np.sqrt(d) + `rent, net`"
    assert chosen_terms(typed, formula, "all") == terms
