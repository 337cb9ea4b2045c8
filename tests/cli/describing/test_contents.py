"""spreg-ext inspect."""

import re
from pathlib import Path

import pandas as pd


def lines(result):
    return {
        line.split()[0]: line.split() for line in result.stdout.splitlines() if line
    }


def test_a_map(run, joined):
    joined.loc[[1, 2], "a"] = None
    joined.loc[5, "geometry"] = None
    joined.assign(**{"2009": 3, "odd\x1b[2J": 1}).to_file("m.gpkg")
    before = set(Path().iterdir())
    result = run("inspect m.gpkg")
    assert set(Path().iterdir()) == before
    assert "113 rows" in result.stdout
    assert "1 empty" in result.stdout
    assert f"EPSG:{joined.crs.to_epsg()}" in result.stdout
    assert "\x1b" not in result.stdout
    found = lines(result)
    assert found["Likely"][2:] == ["FIPS"]
    assert found["a"][1:3] == ["number", "2"]
    assert found["STATE"][1:] == ["text", "0", "2", "AL,", "SC"]
    assert found["`2009`"][1:] == ["integer", "0", "1", "3"]


def test_every_layer_is_described_until_one_is_chosen(run, joined):
    joined.to_file("m.gpkg", layer="counties")
    joined.head(4).to_file("m.gpkg", layer="few")
    text = run("inspect m.gpkg").stdout
    assert re.findall(r"(\d+) rows", text) == ["113", "4"]
    assert "'counties', 'few'. Choose one with --layer" in text
    assert re.findall(r"(\d+) rows", run("inspect m.gpkg --layer few").stdout) == ["4"]


def test_sheets_a_long_table_and_a_wide_one(run):
    years = pd.read_csv("years.csv")
    with pd.ExcelWriter("t.xlsx") as book:
        years.to_excel(book, sheet_name="long", index=False)
        wide = years.pivot(index="STATE", columns="YR", values="GSP").add_prefix("gsp_")
        wide.to_excel(book, sheet_name="wide")
    text = run("inspect t.xlsx").stdout
    assert "--sheet" in text
    assert "together, STATE and YR" in text
    assert "--wide gsp\n" in text


def test_a_weights_file(run):
    Path("w.gal").write_text("0 3 m CODE\na 1\nb\nb 1\na\nc 0\n")
    text = run("inspect w.gal").stdout
    assert "the column CODE" in text
    assert re.search("Islands +1: 'c'", text)


def test_a_file_that_is_not_there(refusal):
    assert "Did you mean 'map.shp'" in refusal("inspect mop.shp")
