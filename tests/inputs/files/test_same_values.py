"""A table gives the same values in every format as it does in a CSV file."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from numpy.testing import assert_array_equal

import spreg_ext as sx
from spreg_ext.exceptions import DataWarning, InputError
from spreg_ext.inputs.files import stored_columns

from .test_formats import MAPS, save_map, save_table

N = 12
TABLES = ["t.csv", "t.csv.gz", "t.json", "t.xlsx", "t.ods", "114.dta", "118.dta"]
TABLES += ["t.parquet", "t.feather", "t.dbf", "t.gpkg"]
POLISH = ["Łódź", "Gdańsk", "Świętochłowice", "Częstochowa"]


def awkward(seed):
    """Columns that some library would give another type or value."""
    rng = np.random.default_rng(seed)

    def pick(*values):
        return rng.permutation(np.resize(np.array(values, object), N)).tolist()

    return pd.DataFrame(
        {
            "code": [f"{k:05}" for k in rng.choice(9000, N, replace=False)],
            "id": rng.choice(10**6, N, replace=False).astype(np.int32),
            "count": np.array(pick(0, 3, -7, 41, np.nan), float),
            "rate": np.array(pick(0, 0.1, -2.5e-7, 1234.567, np.nan), float),
            "cell": [str(2**62 + int(k)) for k in rng.integers(999, size=N)],
            "year": pick(1999, 2019, 2020),
            "day": pick("2019-01-31", "2020-12-01", None),
            "slashed": pick("2019/01/02", "2020/03/04"),
            "clock": pick("12:30", "08:15"),
            "quarter": pick("2019Q1", "2019-Q2", "2019-03"),
            "iso": pick("NA", "AO", "ZA"),
            "town": pick("Doña Ana", 'a "b", c', "x;y|z", "A & <B>", "None", None),
            "as_text": pick("1.50", "-2", "1e3", None),
        }
    )


def located(table):
    x = np.arange(len(table))
    return gpd.GeoDataFrame(table, geometry=shapely.box(x, 0, x + 1, 1), crs=4326)


def values(frame, columns):
    ordered = pd.DataFrame(frame).sort_values("code")[list(columns)].astype(object)
    return ordered.where(ordered.notna(), None).to_dict("list")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", [*TABLES, *(f"m.{suffix}" for suffix in MAPS)])
def test_awkward_columns_come_back(tmp_path, name, seed):
    table = awkward(seed)
    expected = table.assign(as_text=table["as_text"].astype(float))
    if name == "m.tab":  # the format has no empty number, so GDAL writes 0
        expected = expected.fillna({"count": 0, "rate": 0})
    if name == "m.kml":  # which keeps "id" for the placemark
        table, expected = table.drop(columns="id"), expected.drop(columns="id")
    if name.endswith((".json", ".topojson")):
        table = table.astype(object).where(table.notna(), None)
    if name == "t.json":
        rows = [list(table), *table.to_numpy().tolist()]
        (tmp_path / name).write_text(json.dumps(rows))
    elif name.startswith("m."):
        save_map(located(table), tmp_path / name)
    else:
        save_table(table, tmp_path / name)
    read = sx.read_map if name.startswith("m.") else sx.read_table
    assert values(read(tmp_path / name), expected) == values(expected, expected)


def test_periods_in_a_fresh_process(tmp_path):
    days = pd.to_datetime(["2019-01-01", "2020-07-01"])
    table = pd.DataFrame({freq: days.to_period(freq) for freq in "YQM"})
    table.set_index("Y", drop=False).rename_axis("index").to_parquet(
        tmp_path / "t.parquet"
    )
    table.to_feather(tmp_path / "t.feather")
    styles = {"Y": "ty", "Q": "tq", "M": "tm"}
    pd.DataFrame(dict.fromkeys(styles, days)).to_stata(
        tmp_path / "t.dta", convert_dates=styles
    )
    code = (
        "import sys, spreg_ext as sx\n"
        "for file in sys.argv[1:]: print(sx.read_table(file)[[*'YQM']].values.tolist())"
    )
    files = [tmp_path / f"t.{suffix}" for suffix in ("feather", "parquet", "dta")]
    found = subprocess.check_output([sys.executable, "-c", code, *files], text=True)
    expected = [[2019, "2019Q1", "2019-01"], [2020, "2020Q3", "2020-07"]]
    assert found.splitlines() == [str(expected)] * 3


@pytest.mark.parametrize("name", ["t.xlsx", "t.parquet", "118.dta", "t.gpkg"])
def test_stored_dates_join_to_their_text(tmp_path, name):
    table = pd.DataFrame(
        {"code": "a", "day": ["2020-01-31", "2019-12-31"], "v": [1, 2]}
    )
    dated = table.assign(day=pd.to_datetime(table["day"]))
    found = sx.read_table(save_table(dated, tmp_path / name))
    panel = located(table[["code", "day"]][::-1])
    assert sx.join_table(panel, found, "code", time="day")["v"].tolist() == [2, 1]


@pytest.mark.parametrize("dash", ["-", "–", "−"])
@pytest.mark.parametrize("name", ["t.csv", "t.xlsx", "t.parquet", "m.gpkg"])
def test_a_dash_is_named_and_can_be_zero(tmp_path, name, dash):
    table = pd.DataFrame({"code": [*"abcd"], "beds": ["12", dash, ".", "7"]})
    table["note"] = ["new", "-", "old", "old"]
    is_map = name == "m.gpkg"
    file = tmp_path / name
    save_map(located(table), file) if is_map else save_table(table, file)
    read = sx.read_map if is_map else sx.read_table
    with pytest.warns(DataWarning, match=r"'beds'.*zero_values=\['[-−]'\]"):
        assert_array_equal(read(file)["beds"], [12, np.nan, np.nan, 7])
    assert_array_equal(read(file, na_values=dash)["beds"], [12, np.nan, np.nan, 7])
    found = read(file, zero_values=[dash])
    assert_array_equal(found["beds"], [12, 0, np.nan, 7])
    assert found["note"][1] == "-"


def as_latin(texts, encoding):
    return [text.encode(encoding).decode("latin-1") for text in texts]


@pytest.mark.parametrize(
    ("label", "encoding", "names"),
    [
        *((label, "utf-8", POLISH) for label in ("65001", "\ufeffUTF8\n", "1252", "")),
        *((label, "cp1250", POLISH) for label in ("ANSI 1250", "Windows-1250")),
        *((label, "iso8859-2", POLISH) for label in ("88592", "8859-2", "28592")),
        ("OEM 852", "cp852", POLISH),
        ("SJIS", "shift_jis", ["東京", "表示"]),
        ("EUC-KR", "euc_kr", ["서울", "부산"]),
    ],
)
def test_spellings_of_a_cpg(tmp_path, label, encoding, names):
    raw = as_latin(names, encoding)
    located(pd.DataFrame({raw[0]: raw})).to_file(tmp_path / "m.shp", encoding="latin1")
    (tmp_path / "m.cpg").write_text(label, "utf-8")
    assert sx.read_map(tmp_path / "m.shp")[names[0]].tolist() == names
    assert sx.read_table(tmp_path / "m.dbf")[names[0]].tolist() == names


def test_a_cpg_that_is_wrong_or_says_nothing(tmp_path):
    located(pd.DataFrame({"town": POLISH})).to_file(
        file := tmp_path / "m.shp", encoding="cp1250"
    )
    file.with_suffix(".cpg").write_text("UTF-8")
    with pytest.raises(InputError, match="encoding="):
        sx.read_map(file)
    assert sx.read_map(file, encoding="windows-1250")["town"].tolist() == POLISH
    file.with_suffix(".cpg").write_text("System")
    with pytest.warns(DataWarning, match="cp1250"):
        assert sx.read_map(file)["town"].tolist() == POLISH


def test_code_pages_in_stata(tmp_path):
    file = tmp_path / "t.dta"
    for encoding in "utf-8", "cp1250":
        raw = as_latin(POLISH, encoding)
        table = pd.DataFrame({"town": raw, "kind": pd.Categorical(raw)})
        table.to_stata(file, version=117, write_index=False)
        found = sx.read_table(file, encoding=None if encoding == "utf-8" else encoding)
        assert found["town"].tolist() == found["kind"].tolist() == POLISH
    assert stored_columns(file, encoding="cp1250")["town"].to_pylist() == POLISH
    with pytest.warns(DataWarning, match="cp1250"):
        assert sx.read_table(file)["town"].tolist() == POLISH


@pytest.mark.parametrize("charset", ['Charset "WindowsLatin1"\n', ""])
def test_a_mif_with_blanks_and_another_code_page(saved, charset):
    columns = "n Char(9)\na Decimal(5,1)\nb SmallInt\nc Logical"
    head = f"Version 300\n{charset}Columns 4\n{columns}\nData\n"
    saved('"Łódź"\t \t""\t\r\n"a\tb"\t0\t"7"\tT\r\n'.encode("cp852"), "m.mid")
    file = saved(f"{head}Point 0 0\nPoint 1 1\n", "m.mif")
    found = sx.read_map(file, encoding="cp852", crs=3857).rename(columns={"n": "code"})
    expected = {
        "code": ["a\tb", "Łódź"],
        "a": [0, None],
        "b": [7, None],
        "c": [True, None],
    }
    assert values(found, expected) == expected


def test_a_kml_with_blanks_and_a_code_page(saved):
    marks = "".join(
        '<Placemark><name>Łódź</name><ExtendedData><SchemaData schemaUrl="#s">'
        f'<SimpleData name="v"{end}</SchemaData></ExtendedData>'
        "<Point><coordinates>1,1</coordinates></Point></Placemark>"
        for end in (">0</SimpleData>", "> </SimpleData>", "/>")
    )
    text = (
        '<?xml version="1.0" encoding="windows-1250"?>'
        '<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Schema name="s" id="s">'
        f'<SimpleField name="v" type="double"/></Schema>{marks}</Document></kml>'
    )
    found = sx.read_map(saved(text.encode("cp1250"), "m.kml"))
    assert found["Name"][0] == "Łódź"
    assert_array_equal(found["v"], [0, np.nan, np.nan])


@pytest.mark.parametrize(("own", "name"), [("v", "id"), ("ID", "feature_id")])
def test_the_ids_of_features_are_a_column(saved, own, name):
    point = {"type": "Point", "coordinates": [0, 0]}
    features = [
        {"type": "Feature", "id": key, "properties": {own: i}, "geometry": point}
        for i, key in enumerate([6037, 1001, 6037])
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    found = sx.read_map(saved(text, "m.geojson"))
    assert (found[name].tolist(), found[own].tolist()) == (
        [6037, 1001, 6037],
        [0, 1, 2],
    )


def test_a_geopackages_own_key_and_coded_domain(tmp_path):
    table = pd.DataFrame({"fid": [1001, 6037, 6038], "use": np.int32([1, 3, 9])})
    located(table).to_file(file := tmp_path / "m.gpkg", layer="m")
    pyogrio.write_dataframe(table, file, layer="t")
    with closing(sqlite3.connect(file)) as database:
        database.executescript("""
        CREATE TABLE gpkg_data_columns (table_name, column_name, name, title,
          description, mime_type, constraint_name);
        CREATE TABLE gpkg_data_column_constraints (constraint_name, constraint_type,
          value, min, min_is_inclusive, max, max_is_inclusive, description);
        INSERT INTO gpkg_data_columns (table_name, column_name, constraint_name)
          VALUES ('m', 'use', 'd'), ('t', 'use', 'd');
        INSERT INTO gpkg_data_column_constraints (constraint_name, constraint_type,
          value, description) VALUES ('d', 'enum', '1', 'a'), ('d', 'enum', '3', 'b');
        """)
    expected = table.to_dict("list")
    assert sx.read_table(file).to_dict("list") == expected
    assert sx.read_map(file)[list(table)].to_dict("list") == expected
    assert stored_columns(file).to_pydict() == expected


def test_curves_become_lines(saved, tmp_path):
    circle = "CURVEPOLYGON (CIRCULARSTRING (0 0,2 0,0 0))"
    text = f'id,WKT\n1,"{circle}"\n2,"MULTISURFACE (((0 0,1 0,1 1,0 0)))"\n'
    assert sx.read_map(saved(text), crs=3857).area.round(1).tolist() == [3.1, 0.5]
    arc = b"\1\x08\0\0\0\3\0\0\0" + np.array([0, 0, 1, 1, 2, 0], "<f8").tobytes()
    pd.DataFrame({"geom": [arc]}).to_parquet(tmp_path / "t.parquet")
    assert sx.read_map(tmp_path / "t.parquet", crs=3857).length.round(1)[0] == 3.1
    with pytest.raises(InputError, match="row 3 has 'POINT"):
        sx.read_map(saved(f"{text}3,POINT (x)\n"), crs=3857)
    with pytest.raises(InputError, match="curves"):
        sx.read_map(saved(f'id,WKT\n1,"GEOMETRYCOLLECTION ({circle})"\n'), crs=3857)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        (": @N", np.nan),
        (": bdu@C", np.nan),
        (":@P", np.nan),
        ("3 @P", 3),
        ("3.5 be@N", 3.5),
    ],
)
def test_eurostats_confidential_cells(saved, cell, value):
    text = f"unit,geo\\TIME_PERIOD\t2023 \nPC,A\t1.5 \nPC,B\t{cell}\nPC,C\t2 \n"
    with pytest.warns(DataWarning, match="The cells"):
        assert_array_equal(sx.read_table(saved(text))["2023"], [1.5, value, 2])


def test_a_second_header_over_one_column_of_numbers(saved):
    body = "".join(f"DE1{k},Place,{k * 731}\n" for k in range(1, 9))
    with pytest.warns(DataWarning, match="second header"):
        found = sx.read_table(saved(f"geo,name,n\nRegion,Label,Persons\n{body}"))
    assert found["n"].tolist() == [k * 731 for k in range(1, 9)]
    with pytest.warns(DataWarning, match="stays text"):
        assert len(sx.read_table(saved(f"geo,name,n\nDE10,Place,few\n{body}"))) == 9
