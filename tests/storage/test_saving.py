"""A saved model is the model: its answers, its data's types and its formula."""

import datetime
import importlib.util
import json
import os
import subprocess
import sys
import warnings
import zipfile
from decimal import Decimal
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal

import spreg_ext as sx
from spreg_ext.exceptions import InputError, Note
from spreg_ext.storage import records
from spreg_ext.storage.entries import Reader, Writer

PROGRAM = Path(__file__).parents[1] / "promises" / "program.py"
_spec = importlib.util.spec_from_file_location("promised_program", PROGRAM)
program = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(program)


@pytest.fixture
def reopened(tmp_path):
    def reopen(model, **options):
        model.save(tmp_path / "model.spx", **options)
        return sx.load(tmp_path / "model.spx")

    return reopen


def lag_fit(formula, data, w="rook", **options):
    return sx.ML_SARAR.from_formula(formula, data, w, None, **options)


# The tests of the promises save the others, from the pickles of earlier releases.
NEW = [name for name in program.MODELS if program.CASES[name].since == "0.3.0"]
OLD = ["averaging-blend", "bayes-error", "gmm-sarar", "sarar-series", "transfer-lasso"]


@pytest.mark.parametrize("name", [*NEW, *OLD, "analyze-region", "panel-dynamic"])
def test_a_model_gives_the_same_answers(name, reopened, tmp_path):
    case = program.CASES[name]
    with program.working_in(tmp_path):
        model = case.make()
        again = reopened(model)
        old, new = (program.results(case, each) for each in (model, again))
    assert type(again) is type(model)
    assert [key for key in old if json.dumps(old[key]) != json.dumps(new[key])] == []


def test_every_tag_names_a_class():
    for tag in records.CLASSES:
        cls = records.class_of(tag)
        assert f"spreg_ext.{records.CLASSES[tag]}" == f"{cls.__module__}:{cls.__name__}"


def test_a_fresh_process_gives_the_same_answers(tmp_path):
    data = program.unsold()
    result = sx.analyze("y ~ a + log(income) + C(kind)", data, ["rook"])
    result.save(tmp_path / "model.spx")
    data.assign(a=data["a"] + 1).to_parquet(tmp_path / "new.parquet")
    script = (
        "import geopandas, spreg_ext as sx\n"
        "result, new = sx.load('model.spx'), geopandas.read_parquet('new.parquet')\n"
        "print(result.summary, result.predict(new, y='data', interval=True).to_csv())"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONUTF8": "1", "PYTHONHASHSEED": "7"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    new = result.predict(data.assign(a=data["a"] + 1), y="data", interval=True)
    assert done.stdout.split() == f"{result.summary} {new.to_csv()}".split()


def test_the_file_is_json_and_arrays_and_names_no_class(tmp_path):
    lag_fit("y ~ a + C(kind)", program.grid()).save(tmp_path / "model.spx")
    with zipfile.ZipFile(tmp_path / "model.spx") as archive:
        text = archive.read("model.json").decode()
        for name in set(archive.namelist()) - {"model.json", "sha256.txt"}:
            assert np.load(archive.open(name), allow_pickle=False).dtype != object
    assert json.loads(text)["version"] == 1
    names = [path.split(":")[1] for path in records.CLASSES.values()]
    assert [name for name in names if name in text] == []


def test_using_a_model_does_not_change_its_file(tmp_path):
    fit = lag_fit("y ~ a + C(kind)", program.grid())
    fit.save(tmp_path / "fresh.spx")
    assert fit.summary
    fit.save(tmp_path / "used.spx")
    assert (tmp_path / "fresh.spx").read_bytes() == (tmp_path / "used.spx").read_bytes()


def test_only_the_columns_in_use_are_stored(reopened, tmp_path):
    data = program.grid().assign(owner="Secret Name", block=np.arange(49) // 7)
    options = {"robust": "cluster", "cluster": "block"}
    fit = lag_fit("y ~ a + C(kind)", data, "similar:income", **options)
    kept = set(reopened(fit).sample.given.data)
    assert kept == {"y", "a", "kind", "income", "block", "geometry"}
    assert "owner" in fit.sample.given.data

    sx.analyze("y ~ a", data, ["rook"]).save(tmp_path / "analysis.spx")
    with zipfile.ZipFile(tmp_path / "analysis.spx") as archive:
        assert not any(b"Secret" in archive.read(name) for name in archive.namelist())


def test_absorbed_effects_and_two_way_clusters_keep_their_columns(reopened):
    data = program.grid(periods=6).assign(age=lambda rows: rows["year"] - 1990)
    data["block"] = data.index % 49 // 7
    options = {"robust": "cluster", "cluster": ["block", "year"], **program.PANEL}
    formula = "y ~ a + C(region):C(year) + C(code):log(age)"
    with warnings.catch_warnings(action="ignore"):  # of the few clusters
        fit = sx.ML_SARAR_FE.from_formula(formula, data, "rook", None, **options)
    again = reopened(fit)
    assert {"region", "age", "block"} < set(again.sample.given.data)
    assert again.summary == fit.summary
    np.testing.assert_array_equal(again.predict(data), fit.predict(data))


def test_other_columns_are_kept_on_request(reopened):
    data = program.grid().assign(block=np.arange(49) // 7)
    fit, options = lag_fit("y ~ a", data), {"robust": "cluster", "cluster": "block"}
    found = reopened(fit, keep=["block"]).with_errors(**options)
    np.testing.assert_array_equal(found.vm, fit.with_errors(**options).vm)
    assert_geodataframe_equal(reopened(fit, keep="all").sample.given.data, data)
    with pytest.raises(InputError, match=r"blok.*block") as caught:
        reopened(fit, keep="blok")
    assert "cannot be saved" not in str(caught.value)


def copied(value):
    writer = Writer(np.zeros(1))
    text = json.dumps([writer.value(value), writer.entries], allow_nan=False)
    content, entries = json.loads(text)
    reader = Reader(writer.arrays.__getitem__)
    reader.read(entries)
    return reader.value(content)


DAYS = pd.to_datetime(["2020-01-01", None, "2021-06-30"])
COLUMNS = {
    "text": ["007", None, "é"],
    "objects": np.array(["a", 1, None], object),
    "string": pd.array(["a", None, "nan"], "string"),
    "long ids": pd.array([2**60 + 1, None, 3], "Int64"),
    "unsigned": np.array([1, 2, 2**63 + 1], np.uint64),
    "narrow": np.array([0.1, np.nan, np.inf], np.float32),
    "flags": pd.array([True, None, False]),
    "levels": pd.Categorical(["b", None, "a"], ["b", "a", "c"], ordered=True),
    "bins": pd.cut([1, 5, 9], 2),
    "days": DAYS,
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=2))),
    "spans": DAYS - DAYS[0],
    "quarters": DAYS.to_period("Q"),
    "dates": [datetime.date(2020, 1, 1), None, datetime.date(1, 1, 1)],
    "money": [Decimal("1.10"), None, Decimal(3)],
    "lists": [[1, "a"], [], {"k": b"\x00"}],
    "gaps": [None, None, None],
}


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_keeps_its_type_and_values(name):
    frame = pd.DataFrame({name: COLUMNS[name], 1998: 1.5})
    frame.index = pd.MultiIndex.from_arrays(
        [["a", "a", "b"], [1, 1, 2]], names=["u", 0]
    )
    pd.testing.assert_frame_equal(copied(frame), frame, check_exact=True)
    if name != "lists":
        index = pd.Index(frame[name])
        pd.testing.assert_index_equal(copied(index), index, exact=True)


def test_arrow_columns_keep_their_values():
    frame = pd.DataFrame({"id": [2**60 + 1, None], "name": ["a", None]}, dtype=object)
    frame = frame.astype({"id": "int64[pyarrow]", "name": "large_string[pyarrow]"})
    again = copied(frame)
    assert again.iloc[0].tolist() == [2**60 + 1, "a"]
    assert again.iloc[1].isna().all()


@pytest.mark.parametrize("crs", [None, 4326, "+proj=laea +lat_0=52 +lon_0=10"])
def test_geometry_keeps_its_shapes_and_crs(crs):
    point = shapely.Point(1 / 3, 2, 5)
    shapes = [point, None, shapely.Polygon(), shapely.box(0, 0, 1, 1), point]
    ring = point.buffer(2).difference(point.buffer(1))
    parts = [ring, ring.boundary, shapely.MultiPoint([(0, 0), (1, 1)]), shapely.Point()]
    shapes += [shapely.GeometryCollection(parts), shapely.force_3d(ring.boundary)]
    frame = gpd.GeoDataFrame({"shape": shapes}, geometry="shape", crs=crs)
    again = copied(frame)
    assert again.geometry.to_wkb().equals(frame.geometry.to_wkb())
    assert (again.crs, again.geometry.name) == (frame.crs, "shape")


def test_plain_values_keep_their_types():
    values = [(1, 2), {(1, None): -np.inf}, frozenset("ab"), np.int64(3), np.bool_(1)]
    values += [pd.Timestamp("2020-01-02"), pd.Period("2020Q1"), pd.NA, 10**30]
    values += [pd.RangeIndex(9, -1, -2, name="row"), datetime.time(1, 2)]
    assert repr(copied(values)) == repr(values)
    note = copied(Note("islands", "Two islands.", count=2))
    assert (note, note.code, note.values) == ("Two islands.", "islands", {"count": 2})


@pytest.mark.parametrize(
    "terms",
    [
        "poly(a, 2) + bs(b, df=4) + scale(c) + center(d):e",
        "cr(a, df=3) - 1",
        "I(a - a.mean()) + I(b / np.std(b)) + I(c > c.quantile(0.3))",
        "np.where(a > 0, b, 0) + np.maximum(c, 0) + I((d > 0) & ~(e > 0))",
        "C(kind, contr.sum) + C(region, contr.treatment('r1')):a",
        "C(kind, Treatment(reference='q')) + C(region, levels=['r2', 'r1', 'r0'])",
        "kind * a + I(region.isin(['r0']))",
        "`per room` + log(`per room`) + {a**2} + Q('b') + np.sin(np.pi * c)",
        "C(day.dt.month) + C(rooms) + rooms.astype(float):a",
    ],
)
def test_a_formula_codes_new_rows_as_before(terms, reopened):
    data = program.grid().assign(
        day=pd.date_range("2020", periods=49, freq="2D"), rooms=np.arange(49) % 3
    )
    data["per room"] = data["income"] / 3
    fit, new = lag_fit(f"y ~ {terms}", data), data.iloc[5:30].assign(e=0.3)
    again = reopened(fit)
    np.testing.assert_array_equal(again.predict(new), fit.predict(new))
    assert again.summary == fit.summary


def test_a_formula_of_all_columns_is_saved(reopened):
    fit = lag_fit("y ~ .", program.grid()[["y", "a", "kind", "geometry"]])
    assert reopened(fit).cross_validate(2).equals(fit.cross_validate(2))


@pytest.mark.parametrize(
    "term", ["a.map(np.tanh)", "a.apply(np.tanh)", "a.pipe(np.abs)"]
)
def test_a_formula_that_runs_code_is_refused_at_saving(term, tmp_path):
    fit = lag_fit(f"y ~ I({term})", program.grid())
    with pytest.raises(InputError, match=r"cannot be saved.*as a column") as caught:
        fit.save(tmp_path / "model.spx")
    assert caught.value.code == "unsavable"
    assert list(tmp_path.iterdir()) == []


def test_a_subclass_is_refused_by_name(tmp_path):
    class Mine(sx.ML_SARAR):
        pass

    with pytest.raises(InputError, match="Mine"):
        Mine.from_formula("y ~ a", program.grid(), "rook").save(tmp_path / "model.spx")
