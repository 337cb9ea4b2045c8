"""The folder of results: what it holds, and what is never harmed."""

import csv
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from geopandas.testing import assert_geoseries_equal

import spreg_ext as sx
from spreg_ext.cli.writing import outputs
from spreg_ext.storage import load

FILES = ["coefficients.csv", "report.html", "results.gpkg", "summary.txt"]
FURTHER = ["diagnostics.csv", "impacts.csv", "model.spx", "results.qml"]


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def contents(folder):
    return {p: p.is_file() and p.read_bytes() for p in Path(folder).rglob("*")}


def test_the_files(run, joined):
    before = contents(".")
    result = run("fit JOIN --out deep/out")
    assert result.stderr == ""
    assert names("deep/out") == sorted(FILES + FURTHER)
    assert before.items() <= contents(".").items()
    assert Path("deep/out/summary.txt").read_text("utf-8") in result.stdout

    fit = sx.ML_SARAR.from_formula("y ~ a + b", joined, "queen")
    layer = gpd.read_file("deep/out/results.gpkg")
    assert_geoseries_equal(layer.geometry, joined.geometry)
    own = joined.columns.drop("geometry")
    pd.testing.assert_frame_equal(layer[own], joined[own])
    np.testing.assert_allclose(layer["fitted"], fit.predy[:, 0], 1e-6)
    np.testing.assert_allclose(layer["residuals"], fit.u[:, 0], atol=1e-7)
    impacts = pd.read_csv("deep/out/impacts.csv", index_col=0)
    pd.testing.assert_frame_equal(
        impacts, fit.impacts(), check_names=False, check_index_type=False
    )
    np.testing.assert_allclose(load("deep/out/model.spx").betas, fit.betas, 1e-6)
    tests = pd.read_csv("deep/out/diagnostics.csv")
    pd.testing.assert_frame_equal(tests, fit.diagnostics(), check_dtype=False)


def test_without_out_nothing_is_written(run):
    before = contents(".")
    assert "--out" in run("fit JOIN").stdout.splitlines()[-1]
    assert contents(".") == before


def test_the_maps_columns_are_stored_as_they_came(run, joined):
    joined.assign(code="13001", depth=-999).to_file("all.gpkg")
    run("fit all.gpkg 'y ~ a' --na-values -999 --out out")
    layer = gpd.read_file("out/results.gpkg")
    assert (set(layer["code"]), set(layer["depth"])) == ({"13001"}, {-999})


def test_no_column_of_the_user_is_clobbered(run):
    own = {"FITTED": 1, "fitted_2": 2, "fid": "x", "Geom": 4, "k": 5, "K": 6}
    pd.read_csv("table.csv").assign(**own).to_csv("table.csv", index=False)
    assert "'K_2', 'fitted_3'" in run("fit JOIN --out out").stderr
    layer = gpd.read_file("out/results.gpkg")
    assert layer.rename(columns={"K_2": "K"}).loc[9, list(own)].to_dict() == own
    np.testing.assert_allclose(layer["fitted_3"] + layer["residuals"], layer["y"])


def test_hostile_text_stays_text(run):
    names = {"a": "=cmd|' /C calc'!A0", "b": "<img src=x onerror=alert(1)>"}
    table = pd.read_csv("table.csv").rename(columns=names)
    table["kind"] = np.where(table["c"] > 7, "b;=1+1</td><script>é", "a")
    table.to_csv("table.csv", index=False)
    formula = f"y ~ `{names['a']}` + `{names['b']}` + kind"
    run(f'fit map.shp "{formula}" --join table.csv --on FIPS --out out')
    with Path("out/coefficients.csv").open(encoding="utf-8-sig") as file:
        cells = [row[0] for row in csv.reader(file)]
    assert cells[2:5] == [f"'{names['a']}", names["b"], "kind[T.b;'=1+1</td><script>é]"]
    assert f"\n'{names['a']}," in Path("out/impacts.csv").read_text("utf-8-sig")
    page = Path("out/report.html").read_text("utf-8")
    assert "&lt;img src=x" in page
    assert "<img src=x" not in page
    assert "<script" not in page


def test_warnings_are_kept_with_the_results(run):
    pd.read_csv("table.csv").iloc[1:].to_csv("table.csv", index=False)
    result = run("fit JOIN --missing drop --out out")
    [line] = result.stderr.splitlines()
    assert "units have no row" not in result.stdout
    assert line.startswith("Warning: 1 of the map's 113 units have no row")
    for name in ("summary.txt", "report.html"):
        assert "113 units have no row" in Path("out", name).read_text("utf-8")


def test_overwriting_needs_the_flag_and_spares_other_files(run, refusal):
    run("fit JOIN --out out")
    Path("out/notes.txt").write_text("mine")
    before = contents("out")
    assert "--overwrite" in refusal("fit JOIN --model lag --out out")
    assert contents("out") == before
    run("fit JOIN --model lag --out out --overwrite")
    assert names("out") == sorted([*FILES, *FURTHER, "notes.txt"])
    assert "lambda" not in Path("out/coefficients.csv").read_text()


def test_a_table_or_style_is_replaced_only_if_it_is_ours_and_unchanged(run):
    Path("out").mkdir()
    Path("out/impacts.csv").write_text("mine")
    assert "impacts_2.csv" in run("fit JOIN --out out").stderr
    with Path("out/diagnostics.csv").open("a") as file:
        file.write("my remark")
    Path("out/results.qml").write_text("my style")
    before = contents("out")
    assert "results.qml" in run("fit JOIN --model lag --out out --overwrite").stderr
    changed = {p.name for p, v in contents("out").items() if before.get(p) != v}
    assert changed == {*FILES, "model.spx", "impacts_2.csv", "diagnostics_2.csv"}
    for name in FURTHER:
        Path("out", name).unlink()
    assert run("fit JOIN --out out --overwrite").stderr == ""
    assert names("out") == sorted(FILES + FURTHER)


def test_inputs_and_open_layers_are_not_replaced(run, refusal):
    run("fit JOIN --out out")
    before = contents("out")
    assert "is an input" in refusal(
        "fit out/results.gpkg 'y ~ a' --out out --overwrite"
    )
    assert contents("out") == before
    Path("out/results.gpkg-wal").touch()
    assert "open in another" in refusal("fit JOIN --out out --overwrite")


@pytest.mark.parametrize(
    ("out", "cause"),
    [
        ("table.csv", "is not a folder"),
        ("table.csv/in", "is not a folder"),
        ("new/" + "x" * 300, "Cannot write to"),
        ("taken", "is a folder"),
    ],
)
def test_odd_folders(refusal, out, cause):
    Path("taken/report.html").mkdir(parents=True)
    before = contents(".")
    assert cause in refusal(f"fit JOIN --overwrite --out {out}")
    assert contents(".") == before


@pytest.mark.parametrize(
    ("error", "status", "text"),
    [
        (KeyboardInterrupt(), 130, "Interrupted"),
        (MemoryError(), 1, "memory"),
        (OSError(28, "No space left on device"), 1, "No space left"),
        (ZeroDivisionError("a\nb"), 70, "SPREG_EXT_DEBUG"),
    ],
)
def test_a_failed_run_leaves_nothing(refusal, monkeypatch, error, status, text):
    def fail(layer, file):
        file.write_text("half")
        raise error

    monkeypatch.setattr(outputs, "write_layer", fail)
    before = contents(".")
    assert text in refusal("fit JOIN --out deep/out", status)
    assert contents(".") == before


@pytest.mark.parametrize("failing", [1, 4, 8])
def test_a_failed_move_restores_the_earlier_results(refusal, monkeypatch, failing):
    Path("out").mkdir()
    for name in FILES:
        Path("out", name).write_text(f"earlier {name}")
    before, moves, move = contents("out"), [], Path.replace

    def locked(source, target):
        moves.append(source)
        if len(moves) == failing:
            raise PermissionError(13, "Permission denied")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    assert "Permission denied" in refusal("fit JOIN --out out --overwrite")
    assert contents("out") == before
