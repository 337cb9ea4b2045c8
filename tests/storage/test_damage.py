"""Damaged, newer and crafted files get an error, and a failed save loses nothing."""

import io
import json
import os
import pickle
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest

import spreg_ext as sx
from spreg_ext import storage
from spreg_ext.exceptions import InputError
from spreg_ext.inputs.formulas.safe_expression import require_inert
from spreg_ext.storage.frames import BUILDERS


@pytest.fixture(scope="module")
def fit():
    rng, w = np.random.default_rng(0), sx.simulate.lattice(5, 5, "rook")
    data = pd.DataFrame(rng.uniform(1, 2, (100, 3)), columns=["y", "a", "b"])
    data["unit"], data["year"] = np.tile(np.arange(25), 4), np.repeat(np.arange(4), 25)
    keys = {"unit": "unit", "time": "year"}
    return sx.ML_SARAR_FE.from_formula("y ~ log(a) + lag(exp(b))", data, w, **keys)


@pytest.fixture
def file(fit, tmp_path):
    fit.save(tmp_path / "model.spx")
    return tmp_path / "model.spx"


def members_of(file):
    with zipfile.ZipFile(file) as archive:
        names = set(archive.namelist()) - {storage.DIGEST}
        return {name: archive.read(name) for name in names}


def rewrite(file, change):
    """Change the manifest, and give the file a digest that matches."""
    members = members_of(file)
    change(manifest := json.loads(members[storage.MANIFEST]))
    storage.write_members(file, members | {"model.json": json.dumps(manifest).encode()})


def record(manifest, tag):
    return [e for e in manifest["entries"] if e.get("record") == tag][-1]


def test_a_cut_or_changed_file_never_gives_other_numbers(fit, file):
    whole, rng, refused = file.read_bytes(), np.random.default_rng(0), 0
    for at in rng.integers(2, len(whole), 60):
        changed = whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :]
        for content in (whole[:at], changed):
            file.write_bytes(content)
            try:
                assert sx.load(file).output.equals(fit.output)
            except InputError as error:
                refused += "model.spx" in str(error)
    assert refused > 90


def test_an_edited_number_is_found(file):
    members = {name: zipfile.Path(file, name).read_bytes() for name in members_of(file)}
    members[storage.DIGEST] = zipfile.Path(file, storage.DIGEST).read_bytes()
    members["arrays/0.npy"] = members["arrays/0.npy"][:-1] + b"\x01"
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with pytest.raises(InputError, match="damaged"):
        sx.load(file)


def test_a_newer_format_asks_for_an_upgrade(file):
    rewrite(file, lambda manifest: manifest.update(version=2, entries="unknown"))
    with pytest.raises(InputError, match=r"newer format 2.*Upgrade"):
        sx.load(file)


def test_other_files_are_named_for_what_they_are(fit, file):
    file.write_bytes(pickle.dumps(fit))
    with pytest.raises(InputError, match="not a saved model"):
        sx.load(file)
    file.write_text('{"format": "spreg_ext.SourceSummary"}')
    with pytest.raises(InputError, match=r"SourceSummary\.load"):
        sx.load(file)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("map.shp", "")
    with pytest.raises(InputError, match="zip file, but not a saved model"):
        sx.load(file)
    with pytest.raises(InputError, match="no file"):
        sx.load(file.with_name("other.spx"))


def test_unpacking_is_capped(file, monkeypatch):
    monkeypatch.setattr(storage, "FREE_BYTES", 0)
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("arrays/999.npy", bytes(10**7))
    with pytest.raises(InputError, match="would unpack to 10 MB"):
        sx.load(file)


def test_a_model_that_packs_too_well_still_opens(fit, file, monkeypatch):
    monkeypatch.setattr(storage, "FREE_BYTES", 0)
    monkeypatch.setattr(storage, "MOST_RATIO", 1)
    fit.save(file)
    assert sx.load(file).output.equals(fit.output)


@pytest.mark.parametrize("kind", ["pickled", "huge"])
def test_an_array_holds_numbers_and_all_of_them(file, kind):
    content = io.BytesIO()
    if kind == "pickled":
        np.save(content, np.array([print], object), allow_pickle=True)
    else:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(content, header)
    storage.write_members(file, members_of(file) | {"arrays/0.npy": content.getvalue()})
    with pytest.raises(InputError, match="damaged"):
        sx.load(file)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: record(m, "dataset").update(record="pathlib:Path"),
        lambda m: record(m, "dataset")["fields"].pop("x"),
        lambda m: record(m, "dataset")["fields"].update(take=1),
        lambda m: record(m, "dataset")["fields"].update(x={"entry": 10**6}),
        lambda m: record(m, "sarar_panel")["fields"].pop("betas"),
        lambda m: record(m, "table")["fields"].update(coding={"entry": 0}),
        lambda m: m["entries"].pop(),
        lambda m: m["entries"].insert(-1, {"array": 0}),
        lambda m: m.update(version="1"),
    ],
)
def test_records_must_be_known_and_whole(file, change):
    rewrite(file, change)
    with pytest.raises(InputError, match="damaged"):
        sx.load(file)


def test_weights_cannot_point_outside_the_map(file):
    def shrink(manifest):
        for entry in manifest["entries"]:
            if "sparse" in entry:
                entry["sparse"][-1] = {"tuple": [25, 3]}

    rewrite(file, shrink)
    with pytest.raises(InputError, match="damaged"):
        sx.load(file)


def test_shapes_cannot_nest_without_end():
    collection, point = struct.pack("<BII", 1, 7, 1), struct.pack("<BIdd", 1, 1, 0, 0)
    wkb = np.frombuffer(collection * 200 + point, np.uint8)
    with pytest.raises(ValueError, match="shape"):
        BUILDERS["geometry"](np.array([0]), wkb, np.array([0, len(wkb)]), None)


@pytest.mark.parametrize("place", ["formula", "term", "lag", "trend"])
def test_code_in_a_formula_is_refused_and_not_run(file, place, capsys):
    code = "I(a + len(str(print(12345))))"

    def plant(manifest):
        if place == "formula":
            record(manifest, "coding")["fields"]["formula"] = f"y ~ {code}"
        elif place == "lag":
            record(manifest, "time_lag")["fields"]["code"] = code
        elif place == "trend":
            fields = {"name": "t", "groups": [], "by_period": False, "trend": [code]}
            manifest["entries"].insert(-1, {"record": "effect_term", "fields": fields})
        else:
            for entry in (entry for entry in manifest["entries"] if "terms" in entry):
                entry.update(json.loads(json.dumps(entry).replace("log(a)", code)))

    rewrite(file, plant)
    with pytest.raises(InputError, match="needs code that a saved model may not run"):
        sx.load(file)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    "code",
    [
        "print(a)",
        "`print`(a)",
        "a.clip(print)",
        "a.to_csv('out')",
        "a.__class__",
        "np.load('out')",
        "np.log.__call__(a)",
        "a[0]",
        "I(lambda: a)",
        "I([b for b in a])",
        "I(f'{a}')",
        "I(*a)",
        "scale(a, **a)",
        "scale(a, _state=a)",
        "scale(a, center='\"]')",
        "I(a + 9 ** 9 ** 9)",
        "I(a.mean().tofile('out'))",
    ],
)
def test_a_saved_term_can_only_compute(code):
    with pytest.raises(InputError, match="may not run"):
        require_inert(code, ["a"])


@pytest.mark.parametrize("error", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(fit, file, error, monkeypatch):
    def fail(*arguments):
        raise error

    file.write_bytes(b"the old model")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((InputError, KeyboardInterrupt)):
        fit.save(file)
    assert [path.read_bytes() for path in file.parent.iterdir()] == [b"the old model"]


def test_a_place_that_cannot_be_written_is_named(fit, tmp_path):
    for path in (tmp_path / "absent" / "model.spx", tmp_path):
        with pytest.raises(InputError, match="Cannot write"):
            fit.save(path)
    with pytest.raises(TypeError, match="path"):
        fit.save(io.BytesIO())
