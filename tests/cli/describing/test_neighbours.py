"""spreg-ext weights, against libpysal."""

import re
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import libpysal
import numpy as np
import pytest
import shapely


@pytest.fixture
def apart(folder):
    """The counties, and an island."""
    shapes = gpd.read_file("map.shp")
    shapes.loc[0, "geometry"] = shapely.affinity.translate(shapes.geometry[0], 0, 8)
    shapes.to_file("map.shp")
    return libpysal.weights.Queen.from_dataframe(
        shapes, ids="FIPS", silence_warnings=True
    )


def test_the_counts_and_the_file_are_libpysals(run, apart):
    text = run("weights map.shp --weights queen --save deep/w.gal").stdout
    assert re.search(f"Links +{apart.s0:.0f},", text)
    assert f"mean {apart.mean_neighbors:.2f}, max {apart.max_neighbors}" in text
    assert re.search(f"Islands +1: '{apart.islands[0]}'", text)
    assert re.search(f"Components +{apart.n_components},", text)
    bars = dict(re.findall(r"^ +(\d+) +(\d+)", text, re.MULTILINE))
    assert bars == {str(k): str(count) for k, count in apart.histogram}
    file = libpysal.io.open("deep/w.gal")
    with pytest.warns(UserWarning, match="not fully connected"), closing(file):
        saved = file.read()
    assert {k: set(v) for k, v in saved.neighbors.items()} == {
        k: set(v) for k, v in apart.neighbors.items()
    }


@pytest.mark.parametrize(
    ("recipe", "file"),
    [("knn:4", "w.gal"), ("decay:50km", "w.gwt"), ("inverse:auto", "w.gwt")],
)
def test_a_saved_file_fits_as_its_recipe_in_any_row_order(run, estimates, recipe, file):
    run(f"weights map.shp --weights {recipe} --save {file}")
    expected = estimates(f"fit JOIN --weights {recipe}")["coefficients"]
    gpd.read_file("map.shp").sample(frac=1, random_state=0).to_file("map.shp")
    line = f"fit JOIN --weights {file} --row-standardize"
    np.testing.assert_allclose(estimates(line)["coefficients"], expected, 1e-5)
    assert run(line).stderr == ""


def test_lost_values_are_warned_of(run):
    assert ".gwt" in run("weights map.shp --weights decay:50km --save w.gal").stderr


@pytest.mark.usefixtures("apart")
def test_the_picture(run):
    run("weights map.shp --plot links.svg")
    assert "no neighbour" in Path("links.svg").read_text("utf-8")


def test_nothing_is_replaced_or_left_behind(run, refusal):
    Path("w.gal").write_text("mine")
    before = set(Path().iterdir())
    assert "--overwrite" in refusal("weights map.shp --save w.gal")
    assert "an input" in refusal(
        "weights map.shp --weights w.gal --save w.gal --overwrite"
    )
    assert ".gal or .gwt" in refusal("weights map.shp --save map.shp --overwrite")
    assert "distinct" in refusal("weights map.shp --ids STATE --save new/a.gal")
    assert "one --weights" in refusal(
        "weights map.shp --weights rook --weights queen --save a.gal"
    )
    assert (set(Path().iterdir()), Path("w.gal").read_text()) == (before, "mine")
    run("weights map.shp --save w.gal --overwrite")
    assert "FIPS" in Path("w.gal").read_text().splitlines()[0]
