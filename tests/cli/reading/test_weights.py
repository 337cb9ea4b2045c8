"""Weights files meet the rows that they were made for."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest

import spreg_ext as sx
from spreg_ext.inputs.weights.recipes import build

LINE = "fit JOIN --model lag --weights w.gal --row-standardize"


@pytest.fixture
def write_gal(joined):
    """Write queen neighbours in a shuffled order, or else in the map's."""
    links = build("queen", joined).tolil().rows

    def write_gal(ids, variable="", shuffled=True):
        ids, n = list(map(str, ids)), len(joined)
        lines = [f"0 {n} map {variable}" if variable else str(n)]
        for i in np.random.default_rng(0).permutation(n) if shuffled else range(n):
            lines += [f"{ids[i]} {len(links[i])}", " ".join(ids[j] for j in links[i])]
        Path("w.gal").write_text("\n".join(lines))

    return write_gal


@pytest.fixture
def is_queen(estimates, joined):
    fit = sx.ML_SARAR.from_formula("y ~ a + b", joined, "queen", m=None)
    return lambda line: np.allclose(estimates(line)["coefficients"], fit.betas[:, 0])


@pytest.mark.parametrize("variable", ["fips", "", "GEOID"])
def test_ids_come_from_the_header_or_the_one_column_that_fits(
    write_gal, is_queen, joined, variable
):
    write_gal(joined["FIPS"].astype(int), variable)
    assert is_queen(LINE)


@pytest.mark.parametrize("first", [0, 1])
def test_row_numbers_follow_the_map(write_gal, is_queen, joined, first):
    write_gal(np.arange(len(joined)) + first)
    assert is_queen(LINE)


def test_row_numbers_that_fit_a_column_too(write_gal, is_queen, run, joined):
    joined["number"] = np.random.default_rng(1).permutation(len(joined)) + 1
    joined.to_file("all.gpkg")
    write_gal(joined["number"])
    line = "fit all.gpkg 'y ~ a + b' --model lag --weights w.gal --row-standardise"
    assert "also fit 'number'" in run(line).stderr
    assert is_queen(f"{line} --ids NUMBER")


def test_unknown_ids_are_never_taken_by_position(write_gal, is_queen, refusal, joined):
    write_gal(np.arange(len(joined)) + 1, "POLYID", shuffled=False)
    assert "--ids, or pass --align position" in refusal(LINE)
    assert is_queen(f"{LINE} --align position")
    assert "Only in the weights" in refusal(f"{LINE} --ids FIPS")


def test_a_file_is_used_as_given(write_gal, run, is_queen, joined):
    write_gal(joined["FIPS"], "FIPS")
    line = "fit JOIN --model lag --weights w.gal"
    assert run(line).stderr.endswith("To change that, pass --row-standardize.\n")
    assert not is_queen(line)


def test_a_table_needs_no_coordinates(write_gal, is_queen, joined):
    write_gal(joined["FIPS"], "FIPS")
    assert is_queen(LINE.replace("JOIN", "table.csv 'y ~ a + b'"))


@pytest.mark.parametrize("line", ["average", "transfer --group STATE --target SC"])
def test_predictions_take_a_file_like_its_recipe(write_gal, run, joined, line):
    write_gal(joined["FIPS"], "FIPS")
    joined.assign(y=joined["y"].mask(joined.index == 90)).to_file("all.gpkg")
    for name in ("queen", "w.gal"):
        flags = f"--weights {name} --row-standardize --predict --out {name}_out"
        run(f"{line} all.gpkg 'y ~ a + b' {flags}")
    layers = (gpd.read_file(f"{name}_out/results.gpkg") for name in ("queen", "w.gal"))
    by_recipe, by_file = (layer.loc[90, "predicted"] for layer in layers)
    assert by_file == pytest.approx(by_recipe)


def test_a_panel_takes_a_file_by_its_units(estimates):
    states = gpd.read_file("states.shp")
    names = states["STATE"].str.replace(" ", "_")
    links = build("queen", states).tolil().rows
    lines = [
        f"{names[i]} {len(to)}\n{' '.join(names[to])}" for i, to in enumerate(links)
    ]
    Path("w.gal").write_text("\n".join(["0 48 states label", *lines[::-1]]))
    states.assign(LABEL=names).to_file("states.shp")
    by_file = estimates("fit PANEL --weights w.gal --row-standardize")
    np.testing.assert_allclose(
        by_file["coefficients"], estimates("fit PANEL")["coefficients"]
    )


def test_spare_units_are_cut_on_request(write_gal, run, refusal, joined):
    write_gal(joined["FIPS"], "FIPS")
    joined[2:].to_file("part.gpkg")
    line = "fit part.gpkg 'y ~ a + b' --model lag --weights w.gal --row-standardize"
    assert "--missing drop and --ids FIPS to cut" in refusal(line)
    assert "Cut 2 of the" in run(f"{line} --missing drop").output
    assert "Cut 2 of the" in run("weights part.gpkg --weights w.gal").output
