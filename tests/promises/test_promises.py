"""The two promises of every release.

1. A program written against it keeps working, and gives the same numbers.
2. What users stored with it opens, whole, in every later release.

Each release is taken from git history, and runs `program.py` once. Later versions may
change wording, and add rows, columns, files, attributes and optional arguments.

Set SPREG_EXT_RELEASES to a folder, to keep what the releases made between runs.
"""

import importlib.util
import io
import json
import os
import pickle
import subprocess
import sys
import zipfile
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import spreg_ext as sx

RELEASES = {"0.1.0": "86c8da8", "0.2.0": "f7f2f71"}

# Results that a release got wrong, and that were corrected on purpose. Each entry is
# (release, case): patterns of quantities, under a comment that says what was wrong.
# Least squares divided by n and not n - k, and used z in place of t.
ERRORS = [
    "*std_err*",
    "vm*",
    "z_stat*",
    "*zt_stat",
    "*prob",
    "*_se",
    "*_lower",
    "*_upper",
]
CORRECTED = {("0.1.0", "sarar-least-squares"): [*ERRORS, "compare().*"]} | {
    ("0.1.0", f"averaging-{case}"): [f"models('none', 'none').{e}" for e in ERRORS]
    for case in ("blend", "recipes", "panel")
}
# Hansen's J under a kernel took its p-value from chi-squared, and seldom rejected.
CORRECTED["0.2.0", "gmm-endogenous"] = ["diagnostics()"]

# As a share of the largest value. The search for a blend of 0.1.0 ends 1e-6 short.
TOLERANCE = 5e-6
FLOOR = 1e-10  # for quantities that are zero but for rounding

PROGRAM = Path(__file__).with_name("program.py")
_spec = importlib.util.spec_from_file_location("promised_program", PROGRAM)
program = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(program)

each_release = pytest.mark.parametrize("release", RELEASES)


def each_case(wanted, once=False):
    """With `once`, or if it stores nothing, a case has only its first release."""
    order = list(RELEASES)
    pairs = [
        (release, name)
        for name, case in program.CASES.items()
        if wanted(name) and case.since in order
        for release in order[order.index(case.since) :]
        if release == case.since or (case.make and not once)
    ]
    return pytest.mark.parametrize(("release", "case"), pairs)


def read(path):
    return json.loads(path.read_text("utf-8"))


def extract(commit, tree):
    command = ["git", "archive", "--format=zip", commit, "spreg_ext"]
    try:
        done = subprocess.run(
            command, cwd=PROGRAM.parents[2], capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and commit {commit} in its history")
    with zipfile.ZipFile(io.BytesIO(done.stdout)) as archive:
        archive.extractall(tree)


@pytest.fixture(scope="session")
def released(request, tmp_path_factory):
    """A function from a release to the folder of what it made in the chosen cases."""
    chosen = [
        item.callspec.params
        for item in request.session.items
        if "released" in getattr(item, "fixturenames", ())
    ]

    @cache
    def run(release):
        kept = os.environ.get("SPREG_EXT_RELEASES")
        folder = (
            Path(kept, release) if kept else tmp_path_factory.mktemp("r")
        ).resolve()
        extract(RELEASES[release], folder / "tree")
        cases = {p["case"] for p in chosen if p["release"] == release and "case" in p}
        cases -= {path.parent.name for path in folder.glob("*/results.json")}
        if not cases and (folder / "interface.json").exists():
            return folder, subprocess.CompletedProcess([], 0)
        return folder, subprocess.run(
            [sys.executable, PROGRAM, folder, *sorted(cases)],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder / "tree"), "PYTHONUTF8": "1"},
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )

    def checked(release, case=""):
        folder, done = run(release)
        assert done.returncode == 0, done.stderr
        origin = Path(read(folder / "origin.json")).resolve()
        assert origin.is_relative_to(folder), f"{release} was imported from {origin}"
        if (error := folder / case / "error.txt").exists():
            pytest.fail(
                f"{case} fails on {release} itself:\n{error.read_text('utf-8')}"
            )
        return folder / case

    return checked


@pytest.fixture
def interface(released, release):
    return read(released(release) / "interface.json")


def gap(old, new):
    """How two arrays differ, if they do."""
    old, new = np.array(old, float), np.array(new, float)
    if old.shape != new.shape:
        return f"the shape was {old.shape}, and is {new.shape}"
    scale = np.abs(old[np.isfinite(old)]).max(initial=0)
    same = np.isclose(new, old, rtol=0, atol=TOLERANCE * scale + FLOOR, equal_nan=True)
    return None if same.all() else f"was {old[~same][:3]}, and is {new[~same][:3]}"


def difference(kind, old, new):
    if kind == "numbers":
        return gap(old, new)
    if kind == "exact":
        return None if old == new else f"was {old!r}, and is {new!r}"
    if kind == "rows":
        lost = [row for row in old if all(any(map(gap, row, other)) for other in new)]
    else:
        lost = [name for name in old if name not in new]
    if lost:
        return f"has lost {lost[:10]}"
    if kind != "cells":
        return None
    texts = [k for k in old if isinstance(old[k], str) or isinstance(new[k], str)]
    for k in texts:
        if old[k] != new[k]:
            return f"row {k} was {old[k]!r}, and is {new[k]!r}"
    rows = [k for k in old if k not in texts]
    return gap([old[k] for k in rows], [new[k] for k in rows])


def assert_repeats(release, case, folder, found, expected=None):
    corrected, faults = CORRECTED.get((release, case), []), []
    for name, (kind, old) in (expected or read(folder / "results.json")).items():
        if name not in found or found[name][0] != kind:
            faults.append(f"{name}: is gone, or of another type")
        elif any(fnmatchcase(name, pattern) for pattern in corrected):
            continue
        elif fault := difference(kind, old, found[name][1]):
            faults.append(f"{name}: {fault}")
    if faults:
        pytest.fail("\n".join([f"{case} differs from {release}:", *faults]), False)


@cache
def made(case):
    """What the case makes on the present code."""
    make = program.CASES[case].make
    return [make()] if make else []


@pytest.fixture(scope="session")
def present(tmp_path_factory):
    """A function from a case to its results on the present code."""

    @cache
    def run(case):
        with program.working_in(tmp_path_factory.mktemp("present")):
            return program.results(program.CASES[case], *made(case))

    return run


@each_case(lambda name: not program.CASES[name].chooses)
def test_the_program_repeats_its_numbers(released, present, release, case):
    assert_repeats(release, case, released(release, case), present(case))


@each_case(lambda name: program.CASES[name].chooses)
def test_an_analysis_keeps_its_names(released, present, release, case):
    old, new = read(released(release, case) / "results.json"), present(case)
    for name, (kind, names) in old.items():
        # Which models are fitted, and so their tables, is the analysis's choice.
        if kind == "names" and not name.startswith(("models.", "plot_kinds")):
            assert not difference(kind, names, new[name][1]), name


def unpickled(folder, state):
    return pickle.loads((folder / f"{state}.pickle").read_bytes())


@each_case(lambda name: program.CASES[name].make)
def test_a_pickle_opens_whole(released, release, case, tmp_path):
    folder, steps = released(release, case), program.CASES[case]
    stored = unpickled(folder, "used")
    # Drawing takes most of the time, so only one fit a family is drawn.
    with program.working_in(tmp_path):
        report = steps.report and release == steps.since
        found = program.results(steps, stored, draw=steps.report, report=report)
        pickle.loads(pickle.dumps(stored))
    assert_repeats(release, case, folder, found)


def later_results(model):
    return program.results(program.Case(None, program.later), model)


@cache
def later_of(case):
    return later_results(*made(case))


@each_case(lambda name: name in program.MODELS, once=True)
def test_a_fresh_pickle_gains_the_later_methods(released, release, case, tmp_path):
    folder = released(release, case)
    with program.working_in(tmp_path):
        unpickled(folder, "fresh").save("model.spx")
        model = sx.load("model.spx")
        found = later_results(model)
        # The later methods must answer as they do for a fit that is made today.
        expected = {} if program.CASES[case].chooses else later_of(case)
    stored = dict(program.quantities("vm", getattr(model, "vm", None)))
    stored |= program.quantities("betas", getattr(model, "betas", None))
    stored |= program.quantities("effects", model.effects)
    old = read(folder / "results.json")
    expected = expected | {name: old[name] for name in stored if name in old}
    assert_repeats(release, case, folder, found | stored, expected)


def test_a_pickle_of_a_newer_release_is_refused(monkeypatch):
    fit = sx.ML_SARAR.from_formula("y ~ a", program.grid(), "rook", None)
    with monkeypatch.context() as patch:
        patch.setattr("spreg_ext.compat.LAYOUT", 99)
        stored = pickle.dumps(fit)
    with pytest.raises(sx.exceptions.InputError, match="newer release"):
        pickle.loads(stored)


@each_case(lambda name: name.startswith("summary-"))
def test_a_saved_source_opens_whole(released, release, case, tmp_path):
    folder = released(release, case)
    stored = sx.SourceSummary.load(folder / "summary.json")
    with program.working_in(tmp_path):
        found = program.results(program.CASES[case], stored)
    assert_repeats(release, case, folder, found)


def find(path):
    try:
        return program.resolve(path)
    except (ImportError, AttributeError):
        return None


@each_release
def test_every_documented_name_is_found(interface):
    assert [path for path in interface["public"] if find(path) is None] == []


@each_release
def test_errors_and_warnings_keep_their_bases(interface):
    for path, bases in interface["bases"].items():
        assert set(bases) <= {base.__name__ for base in find(path).__mro__}, path


@each_release
def test_arguments_keep_their_names_positions_and_defaults(interface):
    options = program.resolve("spreg_ext.inputs.options:Options").__annotations__
    assert set(interface["options"]) <= set(options)
    for path, old in interface["signatures"].items():
        new = program.parameters(program.resolve(path))
        by_name = {p["name"]: p for p in new}
        for position, was in enumerate(old):
            where = f"{path}, argument {was['name']}"
            if was["kind"].startswith("VAR_"):
                assert was["kind"] in [p["kind"] for p in new], where
                continue
            now = by_name.pop(was["name"], None)
            assert now, f"{where} is gone"
            assert now["kind"] in (was["kind"], "POSITIONAL_OR_KEYWORD"), where
            assert was["kind"] == "KEYWORD_ONLY" or new.index(now) == position, where
            assert was["default"] in (None, now["default"]), where
        for name, added in by_name.items():
            is_optional = added["default"] or added["kind"].startswith("VAR_")
            assert is_optional, f"{path} now requires {name}"


@each_release
def test_commands_keep_their_flags(interface):
    commands = program.commands()
    for command, old in interface["commands"].items():
        new = commands[command]
        for flag, was in old.items():
            where = f"spreg-ext {command} {flag}"
            assert flag in new, f"{where} is gone"
            now = new[flag]
            assert was["default"] in (None, now["default"]), where
            assert was["is_flag"] == now["is_flag"], where
            assert was["multiple"] <= now["multiple"], where
            assert not now["choices"] or set(was["choices"]) <= set(now["choices"]), (
                where
            )
        for flag in [flag for flag in new if new[flag]["required"]]:
            assert old.get(flag, {}).get("required"), f"{command} now requires {flag}"
