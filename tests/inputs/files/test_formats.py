import gzip
import json
import shutil
import struct
import sys
from decimal import Decimal
from pathlib import Path
from zipfile import ZipFile

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import spreg_ext as sx
from spreg_ext.exceptions import DataWarning, InputError
from spreg_ext.inputs.files import (
    contents,
    format_name,
    is_table,
    stored_columns,
    write_weights,
)
from spreg_ext.inputs.weights.recipes import build_weights

# sample.xls holds this table too.
ROW = np.arange(25)
TABLE = pd.DataFrame(
    {
        "code": [f"{1001 + 2 * i:05d}" for i in ROW],
        "kind": np.array(["Doña", "rural", "urban"])[ROW % 3],
        "count": ROW**2 % 11,
        "x": ROW * 37 % 23 / 8,
        "y": (ROW * 53 % 29 + 2 * (ROW // 5)) / 16,
    }
)
X, Y = np.divmod(ROW, 5)
MAP = gpd.GeoDataFrame(TABLE, geometry=shapely.box(X, Y, X + 1, Y + 1), crs=4326)
DRIVERS = {
    ".gdb": "OpenFileGDB",
    ".tab": "MapInfo File",
    ".mif": "MapInfo File",
    ".kml": "KML",
}


def save_table(table, file):
    match file.suffix:
        case ".csv" | ".gz" | ".zip":
            table.to_csv(file, index=False)
        case ".json":
            rows = [list(table), *table.astype(str).to_numpy().tolist()]
            file.write_text(json.dumps(rows))
        case ".xlsx":
            table.to_excel(file, index=False)
        case ".xls":
            shutil.copy(Path(__file__).with_name("sample.xls"), file)
        case ".dta":
            table.to_stata(file, write_index=False, version=int(file.stem))
        case ".parquet":
            table.set_index("code").to_parquet(file)
        case ".feather":
            table.to_feather(file)
        case _:
            pyogrio.write_dataframe(table, file)
    return file


def save_map(frame, file):
    if file.suffix == ".kml" and pyogrio.__gdal_version__ < (3, 12):
        pytest.skip("this GDAL writes a KML file's values under the wrong columns")
    if file.suffix == ".parquet":
        frame.to_parquet(file, write_covering_bbox=True)
    elif file.suffix == ".topojson":
        shapes = [
            {"type": "Polygon", "arcs": [[i]], "properties": row}
            for i, row in enumerate(frame.drop(columns="geometry").to_dict("records"))
        ]
        content = {
            "type": "Topology",
            "crs": {"type": "name", "properties": {"name": "EPSG:4326"}},
            "objects": {"a": {"type": "GeometryCollection", "geometries": shapes}},
            "arcs": [shapely.get_coordinates(g).tolist() for g in frame.geometry],
        }
        file.write_text(json.dumps(content))
    else:
        options = {}
        if file.suffix == ".gdb":
            options = {"TARGET_ARCGIS_VERSION": "ARCGIS_PRO_3_2_OR_LATER"}
        frame.to_file(file, driver=DRIVERS.get(file.suffix), **options)
    return file


def betas(data):
    return sx.ML_SARAR.from_formula("y ~ x + count + kind", data, "rook", m=None).betas


@pytest.fixture(scope="module")
def expected():
    return betas(MAP)


@pytest.mark.parametrize(
    "name",
    [
        *("t.csv", "t.csv.gz", "t.csv.zip", "t.json", "t.xlsx", "t.xls", "t.ods"),
        *("114.dta", "118.dta", "t.parquet", "t.feather", "t.dbf", "t.gpkg"),
    ],
)
def test_a_table_gives_the_same_fit_in_each_format(tmp_path, expected, name):
    file = save_table(TABLE, tmp_path / name)
    table = sx.read_table(file)
    pd.testing.assert_frame_equal(table, TABLE, check_like=True)
    joined = sx.join_table(MAP[["code", "geometry"]], table, "code")
    assert_array_equal(betas(joined), expected)
    assert is_table(file)
    if (stored := stored_columns(file)) is not None:
        assert stored.column_names == list(table)


MAPS = [
    "shp",
    "gpkg",
    "gdb",
    "geojson",
    "topojson",
    "parquet",
    "fgb",
    "tab",
    "mif",
    "kml",
]


@pytest.mark.parametrize("suffix", MAPS)
def test_a_map_gives_the_same_fit_in_each_format(tmp_path, expected, suffix):
    (tmp_path / "in").mkdir()
    save_map(MAP, tmp_path / "in" / f"m.{suffix}")
    odd = "a!b; #1 é 50%" + r'?\\"x:y' * (sys.platform != "win32")
    folder = (tmp_path / "in").rename(tmp_path / odd)
    before = sorted(folder.rglob("*"))
    zipped = shutil.make_archive(tmp_path / "all", "zip", folder)
    for file in folder / f"m.{suffix}", zipped:
        found = sx.read_map(file)
        assert not is_table(file)
        stored = stored_columns(file)
        assert stored.column_names == list(found.columns.drop("geometry"))
        assert stored["code"].to_pylist() == found["code"].tolist()
    assert_allclose(betas(found), expected, rtol=1e-6)
    assert found.crs.is_geographic
    assert set(found) - {"OBJECTID", "id"} == set(MAP)
    assert sorted(folder.rglob("*")) == before


@pytest.mark.parametrize("suffix", ["gpkg", "gdb", "geojson", "parquet", "fgb"])
def test_long_ids_with_a_gap_survive_in_a_map(tmp_path, suffix):
    ids = pd.array([None, *range(2**59, 2**59 + 24)], "Int64")
    small = pd.array([None, *range(24)], "Int32")
    file = save_map(MAP.assign(cell=ids, small=small), tmp_path / f"m.{suffix}")
    found = sx.read_map(file, na_values=[-1]).sort_values("code")
    assert found["cell"].tolist() == list(ids)
    assert_array_equal(found["small"], [np.nan, *range(24)])
    assert stored_columns(file)["small"].type == pa.int32()


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.dbf"])
def test_long_ids_with_a_gap_survive_in_a_table_and_its_join(tmp_path, name):
    ids = list(range(2**59, 2**59 + 25))
    table = TABLE[["code"]].assign(a=pd.array([None, *ids[1:]], "Int64"), b=ids)
    found = sx.read_table(save_table(table, tmp_path / name))
    with pytest.warns(DataWarning, match="no row"):
        joined = sx.join_table(MAP, found[:-1], "code")
    assert joined["a"].tolist() == [pd.NA, *ids[1:-1], pd.NA]
    assert joined["b"].tolist() == [*ids[:-1], pd.NA]
    with pytest.warns(DataWarning):
        again = sx.join_table(joined[["a", "geometry"]], found, ("a", "b"))
    assert again["code"][1:-1].tolist() == TABLE["code"][1:-1].tolist()


@pytest.mark.parametrize("suffix", ["tab", "mif"])
def test_mapinfo_in_a_code_page_that_it_does_not_name(tmp_path, suffix):
    file = tmp_path / f"m.{suffix}"
    MAP.to_file(file, driver="MapInfo File", encoding="cp1252")
    with pytest.raises(InputError, match="encoding="):
        sx.read_map(file)
    assert sx.read_map(file, encoding="cp1252")["kind"][0] == "Doña"
    assert stored_columns(file, encoding="cp1252")["kind"][0].as_py() == "Doña"


def test_a_dbf_in_a_code_page_that_it_does_not_name(tmp_path):
    pyogrio.write_dataframe(TABLE, tmp_path / "t.dbf", encoding="cp1252")
    (tmp_path / "t.cpg").unlink()
    with pytest.warns(DataWarning, match="Doña"):
        pd.testing.assert_frame_equal(sx.read_table(tmp_path / "t.dbf"), TABLE)


def test_stored_times_keep_their_lack_of_a_zone(tmp_path):
    MAP.assign(at=pd.Timestamp("2020-01-02 03:04")).to_file(tmp_path / "m.gpkg")
    stored = stored_columns(tmp_path / "m.gpkg")
    assert pd.Timestamp(stored["at"][0].as_py()) == pd.Timestamp("2020-01-02 03:04")
    assert stored.field("at").metadata[b"GDAL:OGR:type"] == b"DateTime"


@pytest.mark.parametrize("suffix", ["mif", "fgb", "parquet"])
def test_a_map_that_was_cut_short_is_refused(tmp_path, suffix):
    file = save_map(MAP, tmp_path / f"m.{suffix}")
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 10])
    with pytest.raises(InputError, match="incomplete"):
        sx.read_map(file)


def test_parquet_with_narrow_types_and_plain_wkb(tmp_path):
    table = TABLE.astype({"count": "uint64", "x": "float16", "y": "float32"})
    table.assign(geom=MAP.geometry.to_wkb()).to_parquet(tmp_path / "t.parquet")
    pd.testing.assert_frame_equal(sx.read_map(tmp_path / "t.parquet", crs=4326), MAP)


def test_statas_labels(tmp_path):
    table = pd.DataFrame({"size": [2, 1, 1], "state": [6, 1, 48], "pay": [5, 7, 97]})
    labels = {
        "size": {1: "small", 2: "big"},
        "state": {1: "AL", 6: "CA", 48: "TX"},
        "pay": {97: "refused"},
    }
    table.to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels)
    with pytest.warns(DataWarning, match="97 = refused"):
        found = sx.read_table(tmp_path / "t.dta", na_values=97)
    assert found["size"].cat.categories.tolist() == ["small", "big"]
    assert found["state_code"].tolist() == [6, 1, 48]
    assert_array_equal(found["pay"], [5, 7, np.nan])


def test_parquets_decimals_and_counting_index(tmp_path):
    table = pd.DataFrame({"a": [Decimal("1.250"), None], "b": [Decimal(7), Decimal(8)]})
    table.set_axis(pd.RangeIndex(5, 7, name="id")).to_parquet(tmp_path / "t.parquet")
    expected = pd.DataFrame({"id": [5, 6], "a": [1.25, np.nan], "b": [7, 8]})
    pd.testing.assert_frame_equal(sx.read_table(tmp_path / "t.parquet"), expected)


def test_layers_sheets_and_members(tmp_path):
    file = tmp_path / "m.gpkg"
    MAP.to_file(file, layer="areas")
    pyogrio.write_dataframe(TABLE, file, layer="facts")
    assert (contents(file), format_name(file)) == (["areas", "facts"], "GeoPackage")
    assert [is_table(file, name) for name in (None, "Facts")] == [False, True]
    pd.testing.assert_frame_equal(sx.read_table(file), TABLE)
    MAP[:3].to_file(file, layer="areas")
    assert [len(stored_columns(file, table=t)) for t in (False, True)] == [3, 25]
    assert contents(save_table(TABLE, tmp_path / "t.xlsx")) == ["Sheet1"]
    assert contents(save_table(TABLE, tmp_path / "t.csv")) == []
    with ZipFile(tmp_path / "t.zip", "w") as archive:
        for name in "../a.csv", "b.csv", "Metadata_b.csv", "notes.txt":
            archive.write(tmp_path / "t.csv", name)
    assert contents(tmp_path / "t.zip") == ["../a.csv", "b.csv"]
    with pytest.raises(InputError, match="sheet="):
        sx.read_table(tmp_path / "t.zip")
    pd.testing.assert_frame_equal(sx.read_table(tmp_path / "t.zip", sheet="a"), TABLE)


@pytest.mark.parametrize("read", [sx.read_table, sx.read_map])
@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.sav", b"$FL2@(#) IBM", "SPSS"),
        ("a.rds", gzip.compress(b"X\n\0\0\0\3", mtime=0), "an R data file"),
        ("a.gz", gzip.compress(b"RDX3\nX\n", mtime=0), "an R data file"),
        ("a.sas7bdat", bytes(12) + b"\xc2\xea\x81\x60", "SAS"),
        ("a.mdb", b"\0\1\0\0Standard Jet DB", "Access"),
        ("a.csv", b"II*\0\x08", "raster"),
        ("a.nc", b"\x89HDF\r\n", "NetCDF"),
        ("a.7z", b"7z\xbc\xaf'\x1c", "Unpack"),
        ("a.gml", b"<?xml?><a/>", "GML"),
        ("a.sqlite", b"SQLite format 3\0", "SpatiaLite"),
        ("a.bin", b"\1\0\2\0\0\0\xd8\xd8" * 9, "not a text file"),
        ("a.gal", b"1\n1 0\n", "weights file"),
        ("a.dta", b"<stata_dta><header>", "damaged or incomplete Stata"),
        ("a.parquet", b"PAR1\x15\0", "damaged or incomplete Parquet"),
        ("a.dbf", b"\3" + b"\7" * 40, "incomplete or damaged"),
        ("a.gz", b"\x1f\x8b\x08", "unpack"),
    ],
)
def test_other_formats_are_named(saved, read, name, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content, name))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.kml", "<OGRVRTDataSource><kml/></OGRVRTDataSource>", "extension"),
        ("a.fgb", "<OGRVRTDataSource/>", "extension"),
        ("a.tab", '!table\nDefinition Table\nType "RASTER"', "raster"),
        ("a.tab", "!table\nDefinition Table\nType NATIVE", r"no \.map or \.id"),
        ("a.json", '{"geometryType": "esriGeometryPoint"}', "Esri JSON"),
    ],
)
def test_files_that_are_no_map_of_their_own(saved, name, content, message):
    with pytest.raises(InputError, match=message):
        sx.read_map(saved(content, name))


def swm(header, fixed):
    content = header + struct.pack("<2i", 3, 1)
    for unit, others in (7, [9, 5]), (9, [7]), (5, []):
        content += struct.pack(f"<{2 + len(others)}i", unit, len(others), *others)
        if others:
            values = [1 / len(others)] * (1 if fixed else len(others))
            content += struct.pack(f"<{len(values) + 1}d", *values, len(others))
    return content


@pytest.mark.parametrize(
    "content",
    [
        swm(b"MYID;Unknown\n", False),
        swm(b"VERSION@10.1;UNIQUEID@MYID;SPATIALREFNAME@a;FIXEDWEIGHTS@True\n", True),
    ],
)
def test_swm(saved, content):
    w = sx.read_weights(saved(content, "w.SWM"))
    assert (w.id_order, w.id_variable) == (["7", "9", "5"], "MYID")
    assert w.sparse.toarray().tolist() == [[0, 0.5, 0.5], [1, 0, 0], [0, 0, 0]]
    with pytest.raises(InputError, match="damaged"):
        sx.read_weights(saved(content[:-3], "w.swm"))


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        (",07,05\n07,0,2\n05,3,0\n", ["07", "05"]),
        ("id;5;7\n07;2,0;\n05;0;3\n", ["07", "05"]),
        ('"X7" "X5"\n"7" 0 2\n"5" 3 0\n', ["7", "5"]),
        ('"","V1","V2"\n"b",0,2\n"a",3,0\n', ["b", "a"]),
        ("b,a\n0,2\n3,0\n", ["b", "a"]),
        ("0,2\n3,0\n", ["1", "2"]),
    ],
)
def test_a_matrix_keeps_its_labels(saved, text, ids):
    w = sx.read_weights(saved(text, "w.csv"))
    assert (w.id_order, w.sparse.toarray().tolist()) == (ids, [[0, 2], [3, 0]])


@pytest.mark.parametrize(
    ("name", "recipe"), [("w.gal", "queen"), ("w.gwt", "inverse:200km")]
)
def test_saved_weights_come_back(tmp_path, name, recipe):
    units = MAP.drop([1, 5, 6])[::-1]
    graph = build_weights(units, recipe, ids="code", standardize=False)
    write_weights(graph, tmp_path / name, id_variable="my code")
    w = sx.read_weights(tmp_path / name)
    assert (w.id_variable, w.islands) == ("my code", ["01001"])
    assert w.id_order == units["code"].tolist()
    assert_array_equal(w.sparse.toarray(), graph.sparse.toarray())
    with pytest.raises(InputError, match="exists"):
        write_weights(graph, tmp_path / name)
