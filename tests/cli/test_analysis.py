"""spreg-ext analyze: Python's answer, and a command and a call that repeat its fit."""

import re
import shlex
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import spreg_ext as sx

pytestmark = pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.SpregExtWarning")
NUMBERS = ["coefficients", "std_err"]


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    monkeypatch.setattr("spreg_ext.results.display.report.pictures", lambda plots: {})


def test_it_is_pythons_analysis(run, joined):
    joined.loc[[3, 40], "y"] = np.nan
    joined.to_file("gaps.gpkg")
    result = run(
        "analyze gaps.gpkg 'y ~ a + b' --weights queen --seed 2 --label name --out out"
    )
    expected = sx.analyze("y ~ a + b", joined, "queen", seed=2)
    assert " ".join(result.stdout.split()).count(expected.finding) == 1
    assert f"{joined['NAME'][40]} (41)" in result.stdout
    assert Path("out/summary.txt").read_text("utf-8") in result.stdout
    page = Path("out/report.html").read_text("utf-8")
    assert "What was chosen" in page
    assert "spreg-ext average gaps.gpkg" in page
    columns = ["fitted", "residuals", "predicted", "lower", "upper"]
    layer = gpd.read_file("out/results.gpkg")
    pd.testing.assert_frame_equal(layer[columns], expected.to_frame()[columns])
    assert layer["predicted"].dropna().index.tolist() == [3, 40]


@pytest.mark.parametrize(
    "line",
    [
        "JOIN --where \"state == 'SC' and a > 0.36\"",
        "JOIN --weights 'my weights/w.gal' --row-standardize --bandwidth 90km",
        "JOIN --weights knn:4 --group state --target sc --seed 3 --na-values -9",
        "PANEL --weights queen",
        "PANEL --weights queen --dynamic time --no-time-effects --effects bic",
        "JOIN --weights rook --no-constant --sample-weight c --cluster name",
        "odd.gpkg 'cases ~ a' --weights queen --exposure c",
        "odd.gpkg 'noise ~ log(`per cent`)' --weights queen --robust none",
    ],
)
def test_what_it_prints_repeats_the_fit(run, estimates, joined, line):
    run("weights map.shp --save 'my weights/w.gal'")
    noise = np.random.default_rng(0).normal(size=len(joined))
    joined.loc[5, "geometry"] = None
    joined["cases"] = np.random.default_rng(0).poisson(joined["c"])
    joined.assign(noise=noise, **{"per cent": joined["a"]}).to_file("odd.gpkg")
    expected = estimates(f"analyze {line}")[NUMBERS]
    text = Path("out/summary.txt").read_text("utf-8")
    call, command = re.search(
        r"(import spreg_ext.*?)\n\nspreg-ext (.*?)\n(?! )", text, re.S
    ).groups()
    exec(call, names := {})
    np.testing.assert_allclose(names["fit"].output[NUMBERS], expected, 1e-6)
    if sys.platform != "win32":
        run([*shlex.split(command.replace("\\\n", "")), "--out", "again"])
        found = pd.read_csv("again/coefficients.csv")
        np.testing.assert_allclose(found[NUMBERS], expected, 1e-9)


def test_refusals(refusal):
    assert "go together" in refusal("analyze JOIN --group STATE")
    assert "analyze has no --model" in refusal("analyze JOIN --model lag", 2)
