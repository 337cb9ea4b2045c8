"""The help, its examples, and the demo."""

import re
import subprocess
import sys
from pathlib import Path

import pandas as pd

import spreg_ext as sx
from spreg_ext.cli import main

COMMANDS = "analyze fit average shrink transfer predict scenario inspect weights demo"


def test_help_imports_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "spreg_ext", "fit", "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "--weights" in done.stdout
    assert "click" in done.stderr
    assert not re.search(r"\| +(numpy|pandas|scipy|jinja2)$", done.stderr, re.MULTILINE)


def test_the_examples_in_the_help_run_as_typed(run, monkeypatch):
    monkeypatch.setattr("spreg_ext.cli.demo.SOUTHEAST", ["AL", "SC"])
    assert list(main.commands) == COMMANDS.split()
    helps = [run(f"{name} --help").stdout for name in ("", *main.commands)]
    examples = [re.findall(r"^ +spreg-ext (.*)", text, re.MULTILINE) for text in helps]
    assert all(examples)
    for line in dict.fromkeys(line for lines in examples for line in lines):
        if line != "demo":
            assert run(line).stderr == ""


def test_the_example_data_needs_only_a_plain_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    run("demo --save-data 'a!b.zip'")
    expected = pd.DataFrame(sx.datasets.munnell().drop(columns=["ST_ABB", "geometry"]))
    found = sx.read_table("a!b.zip/production.xlsx")
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-14)


def test_the_example_data_replaces_nothing(run):
    Path("votes.csv").write_text("mine")
    states = Path("states.dbf").read_bytes()
    assert run("demo --save-data .").stdout.count("left as it was") == 2
    assert Path("votes.csv").read_text() == "mine"
    assert Path("states.dbf").read_bytes() == states
    assert Path("counties.shp").exists()


def test_the_demo_prints_its_summaries_and_saves_only_its_reports(run, refusal):
    before = set(Path().iterdir())
    result = run("demo --out pages")
    assert result.stdout.startswith("1. ANALYZE")
    assert result.stdout.count("END OF REPORT") == 3
    for text in ("Spillover", "Rate ratio", "A SAVED MODEL"):
        assert text in result.stdout
    assert result.stderr == ""
    assert set(Path().iterdir()) - before == {Path("pages")}
    assert "VT (14 units)" in Path("pages/transfer.html").read_text("utf-8")
    assert "already holds 'analyze.html'" in refusal("demo --out pages")
