"""Each command gives what the same call in Python gives."""

from pathlib import Path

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
        ("--model slx", {"w": None, "m": None, "slx_lags": 1, "slx_w": "queen"}),
        (
            "--durbin all --durbin-weights knn:3",
            {"w": "queen", "slx_lags": 1, "slx_w": "knn:3"},
        ),
        ("--weights band:35km --islands drop", {"w": "band:35km", "islands": "drop"}),
        ("--robust white", {"w": "queen", "robust": "white"}),
        ("--bandwidth 80km", {"w": "queen", "robust": "hac", "bandwidth": "80km"}),
        ("--cluster name", {"w": "queen", "robust": "cluster", "cluster": "NAME"}),
    ],
)
@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.SpregExtWarning")
def test_fit(estimates, joined, flags, options):
    expected = sx.ML_SARAR.from_formula("y ~ a + b", joined, **options)
    same(estimates(f"fit JOIN {flags}"), expected)


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.SpregExtWarning")
@pytest.mark.parametrize(
    ("line", "model", "options"),
    [
        ("fit --estimator gmm", "GM_SARAR", {}),
        (
            "fit --estimator gmm --model lag --endogenous B --instruments 'C,sqrt(c)'",
            "GM_SARAR",
            {"m": None, "yend": ["b"], "q": ["c", "np.sqrt(c)"]},
        ),
        ("fit --method series", "ML_SARAR", {"method": "series"}),
        (
            "shrink --estimator bayes --seed 2 --durbin a --robust white",
            "Shrinkage_Error",
            {
                "estimator": "bayes",
                "seed": 2,
                "slx_lags": 1,
                "slx_vars": ["a"],
                "robust": "white",
            },
        ),
        (
            "transfer --group STATE --target SC --model sarar --durbin all "
            "--robust white --detection none",
            "TranSAR",
            {
                "group": "STATE",
                "target": "SC",
                "m": "same",
                "detection": None,
                "slx_lags": 1,
                "robust": "white",
            },
        ),
    ],
)
def test_other_estimators(estimates, joined, line, model, options):
    expected = getattr(sx, model).from_formula("y ~ a + b", joined, "queen", **options)
    same(estimates(f"{line} JOIN"), expected)


def test_instruments_cannot_run_code(refusal):
    line = "fit JOIN --estimator gmm --endogenous b --instruments 'open(c)'"
    assert "'open' is not allowed" in refusal(line)


def test_least_squares_is_tested_for_dependence(run, joined):
    run("fit JOIN --model ols --weights rook --out out")
    fit = sx.ML_SARAR.from_formula("y ~ a + b", joined, None, None)
    found, expected = pd.read_csv("out/diagnostics.csv"), fit.diagnostics("rook")
    np.testing.assert_allclose(found["statistic"], expected["statistic"])
    assert "Moran" in found["test"][0]


def test_cross_validation(run, joined):
    flags = "--model lag --folds 3 --scheme blocks --seed 4"
    text = run(f"fit JOIN {flags} --out out").stdout
    fit = sx.ML_SARAR.from_formula("y ~ a + b", joined, "queen", None)
    expected = fit.cross_validate(3, "blocks", 4)["predicted"]
    layer = gpd.read_file("out/results.gpkg")
    np.testing.assert_allclose(layer["cv_predicted"], expected, 1e-6)
    assert f"{np.sqrt(np.mean((joined['y'] - expected) ** 2)):.5f}" in text


def test_lags_stay_within_a_unit(estimates):
    panel = sx.datasets.munnell().query("YR > 1982").sort_values(["STATE", "YR"])
    change = np.log(panel["EMP"]).groupby(panel["STATE"]).diff()
    before = panel.groupby("STATE")["UNEMP"].shift()
    data = panel.assign(change=change, before=before).query("YR > 1983")
    fit = sx.ML_SARAR_FE.from_formula(
        "log(GSP) ~ change + before", data, "queen", unit="STATE", time="YR"
    )
    formula = "log(gsp) ~ diff(log(emp)) + lag(unemp, 1)"
    table = estimates(
        f"fit states.shp '{formula}' --join years.csv --on STATE --time YR"
    )
    np.testing.assert_allclose(table["coefficients"], fit.betas[:, 0], 1e-5)


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.SpregExtWarning")
def test_average_chooses_its_own_candidates(estimates, joined):
    expected = sx.Average_SARAR.from_formula(
        "y ~ a + b", joined, "auto", None, slx_lags="auto", robust="white"
    )
    flags = "--weights auto --durbin auto --model lag --robust white"
    same(estimates(f"average JOIN {flags}"), expected)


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
    layer, inside = (
        gpd.read_file("out/results.gpkg"),
        joined["STATE"] == "SC",
    )
    assert layer["role"].tolist() == np.where(inside, "target", "source").tolist()
    assert layer["fitted"][~inside].isna().all()
    np.testing.assert_allclose(layer["fitted"][inside], expected.predy[:, 0], 1e-6)


def test_a_target_may_lose_its_leading_zero(run, joined):
    joined.assign(code=joined["FIPS"].str[:2]).to_file("all.gpkg")
    run("transfer all.gpkg 'y ~ a' --group CODE --target 1 --detection none --out out")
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


@pytest.mark.parametrize(
    ("flags", "w", "options"),
    [
        ("--exposure bir74", "queen", {"exposure": "BIR74"}),
        (
            "--trials BIR74 --weights rook --weights knn:3 --durbin all",
            ["rook", "knn:3"],
            {"trials": "BIR74", "slx_lags": 1},
        ),
    ],
)
def test_counts(estimates, flags, w, options):
    data = sx.datasets.nc_sids()
    data.to_file("sids.gpkg")
    formula = "SID74 ~ I(NWBIR74 / BIR74)"
    table = estimates(f"fit sids.gpkg '{formula}' {flags}")
    fit = sx.GLM_Error.from_formula(formula, data, w, **options)
    np.testing.assert_allclose(table["coefficients"], fit.betas[:, 0], 1e-6)
    rates = ["raw_rate", "rate", "rate_lower", "rate_upper", "exceeds"]
    layer = gpd.read_file("out/results.gpkg")
    np.testing.assert_allclose(layer[rates], fit.to_frame()[rates], 1e-6)
    assert 'attr="rate"' in Path("out/results.qml").read_text()
