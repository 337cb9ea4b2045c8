"""results.gpkg holds every column with its type and values, and a style."""

import datetime as dt
import json
import sqlite3
import sys
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely

N = 30
TEXTS = ["007", "13001", " a ", "", "NA", "null", "é学😀", "a\nb", "1e5", "'\"", "-999"]
NAMES = ["OGC_FID", "wkb_geometry", "select", 'a "b"', "学历", "2009", "geom"]


def native(rng):
    """A column of each type that a GeoPackage has."""

    def integers(kind):
        ends = np.iinfo(kind)
        return [ends.min, ends.max, *rng.integers(ends.min, ends.max, N - 2, kind)]

    moments = rng.integers(-(10**12), 4 * 10**12, N)
    return {
        "flag": pa.array(rng.random(N) < 0.5),
        **{k: pa.array(integers(k), k) for k in ("int16", "int32", "int64")},
        "cell": pa.array(2**59 + rng.permutation(N)),
        "single": pa.array(rng.normal(size=N), pa.float32()),
        "double": pa.array(rng.normal(size=N) * 10.0 ** rng.integers(-300, 300, N)),
        "whole": pa.array(rng.integers(0, 9, N).astype(float)),
        "no_data": pa.array(rng.choice([-666666666, 5, 7], N)),
        "text": pa.array(rng.choice(TEXTS, N)),
        "digits": pa.array(rng.integers(1000, 9999, N).astype(str)),
        "day": pa.array(rng.integers(-60_000, 60_000, N, np.int32)).cast(pa.date32()),
        "moment": pa.array(moments).cast(pa.timestamp("ms")),
        "utc": pa.array(moments).cast(pa.timestamp("ms", "UTC")),
        "blob": pa.array([rng.bytes(i + 1) for i in range(N)]),
        "nothing": pa.nulls(N, pa.int32()),
        str(rng.choice(NAMES)): pa.array(rng.integers(0, 3, N)),
    }


def with_gaps(columns, rng):
    rows = np.arange(N)
    return {
        k: v.take(pa.array(rows, mask=rng.random(N) < 0.2)) for k, v in columns.items()
    }


def write_map(columns, rng, name="m.gpkg"):
    shapes = shapely.points(rng.random((N, 2)))
    model = {"key": np.arange(N), "y": rng.normal(size=N), "x": rng.normal(size=N)}
    table = pa.table({**model, **columns, "shape": shapely.to_wkb(shapes)})
    place = {"geometry_name": "shape", "geometry_type": "Point", "crs": "EPSG:3857"}
    pyogrio.write_arrow(table, name, layer_options={"GEOMETRY_NAME": "shape"}, **place)


def stored(file, layer, names):
    """The declared types and the values, as SQLite itself gives them."""
    with closing(sqlite3.connect(file)) as database:
        types = {
            row[1]: row[2] for row in database.execute(f"PRAGMA table_info({layer})")
        }
        rows = database.execute(f"SELECT * FROM {layer}").fetchall()
    columns = dict(zip(types, zip(*rows, strict=True), strict=True))
    return {name: (types[name], list(columns[name])) for name in names}


@pytest.mark.parametrize("seed", range(4))
def test_every_type_passes_through_a_fit(run, seed):
    rng = np.random.default_rng(seed)
    columns = with_gaps(native(rng), rng)
    write_map(columns, rng)
    result = run("fit m.gpkg 'y ~ x' --model lag --weights knn:3 --out out")
    assert "lacks the types" not in result.stderr
    assert stored("out/results.gpkg", "results", columns) == stored(
        "m.gpkg", "m", columns
    )


@pytest.mark.parametrize("seed", range(3))
def test_every_type_passes_through_a_join_with_gaps(run, seed):
    rng = np.random.default_rng(seed)
    columns = with_gaps(native(rng), rng)
    write_map({}, rng)
    rows = rng.permutation(N)[3:]
    pq.write_table(pa.table({"key": np.arange(N), **columns}).take(rows), "t.parquet")
    run("fit m.gpkg 'y ~ x' --model ols --join t.parquet --on key --out out")
    matched = pa.array(np.arange(N), mask=~np.isin(np.arange(N), rows))
    write_map({k: v.take(matched) for k, v in columns.items()}, rng, "want.gpkg")
    found = stored("out/results.gpkg", "results", columns)
    assert found == stored("want.gpkg", "want", columns)


def test_types_that_the_format_lacks_are_converted_with_a_note(run):
    moment = dt.datetime(2020, 1, 2, 3, 4, 5, 678901)
    cases = {
        "huge": (pa.array([2**64 - 1], pa.uint64()), str(2**64 - 1)),
        "price": (pa.array([Decimal("1.25")]), 1.25),
        "long": (
            pa.array([Decimal("0.12345678901234567891")]),
            "0.12345678901234567891",
        ),
        "clock": (pa.array([dt.time(3, 4, 5)]), "03:04:05.000000"),
        "exact": (pa.array([moment]), str(moment)),
        "zoned": (pa.array([moment]).cast(pa.timestamp("us", "+02:00")), f"{moment}Z"),
        "span": (pa.array([dt.timedelta(days=2)]), "2 days, 0:00:00"),
        "list": (pa.array([[2**60, None]]), f"[{2**60}, null]"),
        "record": (pa.array([{"é": dt.date(2020, 1, 2)}]), '{"é": "2020-01-02"}'),
        "level": (pa.array(["low"]).dictionary_encode(), "low"),
        "zero": (pa.array(["a\0b"]), r"a\0b"),
    }
    quiet = {
        "small": (pa.array([7], pa.uint64()), 7),
        "byte": (pa.array([-3], "int8"), -3),
    }
    write_map({}, np.random.default_rng(0))
    table = {"key": [4], **{name: case[0] for name, case in (cases | quiet).items()}}
    pq.write_table(pa.table(table), "t.parquet")
    result = run("fit m.gpkg 'y ~ x' --model ols --join t.parquet --on key --out out")
    [note] = [line for line in result.stderr.splitlines() if "lacks the types" in line]
    assert [name for name in cases | quiet if f"'{name}'" in note] == list(cases)
    for name, (_, values) in stored(
        "out/results.gpkg", "results", cases | quiet
    ).items():
        assert values == [None] * 4 + [(cases | quiet)[name][1]] + [None] * (N - 5)


def test_a_text_tables_integers_stay_whole_among_gaps(run):
    write_map({}, np.random.default_rng(0))
    Path("t.csv").write_text(
        f"key,count,cell,share\n0,5,{2**59 + 1},1.5\n1,,,\n2,7,3,2\n"
    )
    run("fit m.gpkg 'y ~ x' --model ols --join t.csv --on key --out out")
    found = stored("out/results.gpkg", "results", ["count", "cell", "share"])
    assert {name: (kind, values[:4]) for name, (kind, values) in found.items()} == {
        "count": ("INTEGER", [5, None, 7, None]),
        "cell": ("INTEGER", [2**59 + 1, None, 3, None]),
        "share": ("REAL", [1.5, None, 2.0, None]),
    }


def test_geojsons_nested_values_are_kept(run, joined):
    content = json.loads(joined.to_json())
    for feature in content["features"]:
        feature["properties"] |= {"tags": ["a", "é"], "more": {"b": [1]}}
    Path("m.geojson").write_text(json.dumps(content))
    run("fit m.geojson 'y ~ a' --model ols --out out")
    found = stored("out/results.gpkg", "results", ["tags", "more"])
    assert [json.loads(values[0]) for _, values in found.values()] == [
        ["a", "é"],
        {"b": [1]},
    ]


def test_too_many_columns_do_not_fail_the_run(run, monkeypatch):
    monkeypatch.setattr("spreg_ext.cli.writing.layer.MOST_COLUMNS", 11)
    assert "lacks the last of yours: 'c'" in run("fit JOIN --out out").stderr
    assert "residuals" in pyogrio.read_info("out/results.gpkg", "results")["fields"]


ODD = ["a b!c.zip", "ré 学 #%20;'", "zip+file", "[x].gpkg"]
if sys.platform != "win32":
    ODD += [r"\\server\share", 'GPKG:"a":b?*', "vsizip/s3:"]


@pytest.mark.parametrize("name", ODD)
def test_any_legal_folder(run, joined, name):
    joined.to_file("m.gpkg")
    Path(name).mkdir(parents=True)
    file = Path("m.gpkg").replace(Path(name, f"{name[:6].replace('/', '')}.gpkg"))
    run(["fit", str(file), "y ~ a", "--model", "ols", "--out", name])
    copy = Path(name, "results.gpkg").replace("copy.gpkg")
    assert len(gpd.read_file(copy)) == len(joined)


def style(folder):
    assert pyogrio.list_layers(f"{folder}/results.gpkg")[:, 0].tolist() == ["results"]
    return ElementTree.parse(f"{folder}/results.qml").find("renderer-v2")


def test_the_style_classes_cover_the_residuals(run, joined):
    joined.assign(Residuals=0).to_file("m.gpkg")
    run("fit m.gpkg 'y ~ a' --out out")
    renderer = style("out")
    layer = gpd.read_file("out/results.gpkg")
    assert renderer.get("attr") == "residuals_2"
    ends = [
        [float(r.get(k)) for k in ("lower", "upper")] for r in renderer.iter("range")
    ]
    classes = pd.IntervalIndex.from_tuples(list(map(tuple, ends)))
    assert classes.get_indexer(layer["residuals_2"]).min() >= 0
    assert np.array_equal(np.flip(ends), -np.array(ends))
    assert [s.get("type") for s in renderer.iter("symbol")] == ["fill"] * len(ends)


def test_rows_without_a_residual_are_drawn_too(run, joined):
    points = joined.set_geometry(joined.representative_point())
    points.assign(y=points["y"].mask(points.index == 3)).to_file("m.gpkg")
    run("fit m.gpkg 'y ~ a' --weights knn:4 --missing drop --out out")
    renderer = style("out")
    assert [rule.get("filter") for rule in renderer.iter("rule")][-1] == "ELSE"
    assert {symbol.get("type") for symbol in renderer.iter("symbol")} == {"marker"}
