"""Errors and warnings are short, and name flags."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ON = "--join table.csv --on FIPS"


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("fit mop.shp 'y ~ a'", "Did you mean 'map.shp'?"),
        (f"fit map.shp 'y ~ nam' {ON}", "Did you mean 'NAME'?"),
        (f"fit map.shp 'y ~ open(a)' {ON}", "'open' is not allowed"),
        (f"fit map.shp 'y ~ C(FIPS)' {ON}", "113 levels in 113 rows"),
        ("fit map.shp 'y ~ a' --join table.csv", "--on FIPS"),
        ("fit map.shp 'y ~ a' --on FIPS", "needs --join"),
        ("fit map.shp 'y ~ a' --join table.csv --on NAME=FIPS", "duplicate keys"),
        ("fit JOIN --weights quen", "got 'quen'"),
        ("fit JOIN --weights queen --weights rook", "the command average"),
        ("fit JOIN --model lag --error-weights rook", "no use for --error-weights"),
        ("fit JOIN --durbin c", "--durbin names 'c'"),
        ("fit JOIN --durbin auto", "the command average"),
        ("fit JOIN --weights auto", "analyze and average"),
        ("average JOIN --weights auto --weights rook", "alone"),
        ("fit JOIN --durbin-weights rook", "--durbin all"),
        ("fit JOIN --endogenous a", "need --estimator gmm"),
        ("fit PANEL --estimator gmm", "cross-sections"),
        ("fit JOIN --dynamic time", "--dynamic is for a panel"),
        ("fit JOIN --robust white --cluster STATE", "--robust cluster"),
        ("fit JOIN --robust cluster", "--cluster"),
        ("fit JOIN --label nam", "for --label. Did you mean 'NAME'"),
        ("fit JOIN --wide gdp", "gdp2019"),
        (f"fit map.shp 'y ~ lag(a)' {ON}", "--time"),
        ("fit JOIN --jobs 0", "--jobs must be"),
        ("fit JOIN --unit FIPS", "both --unit and --time"),
        ("fit JOIN --time-effects", "needs --unit and --time"),
        ("fit JOIN --time year", "'year' for --time"),
        ("fit JOIN --header-row 999", "--header-row must be"),
        ("fit JOIN --crs EPSG:3857", "Leave --crs out"),
        ("fit JOIN --map-encoding klingon", "--map-encoding must be"),
        ("fit JOIN --encoding klingon", "Error: --encoding must be"),
        ("shrink JOIN --nuisance a,z", "--nuisance names 'z'"),
        ("transfer JOIN --group STATE --target GA", "No row has 'GA' in 'STATE'"),
        ("fit states.shp 'GSP ~ EMP' --join years.csv --on STATE", "with --time."),
        ("shrink states.shp 'GSP ~ EMP' --join years.csv --on STATE", "row a key."),
    ],
)
def test_refusals(refusal, line, text):
    assert text in refusal(line)


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("fot", "No such command"),
        ("--out x", "No such option"),
        ("fit map.shp", "FORMULA"),
        ("fit map.shp y ~ a", '"quotes"'),
        ("fit JOIN --wieghts rook", "--weights"),
        (
            "shrink JOIN --dynamic time",
            "shrink has no --dynamic. It is for analyze, fit, average",
        ),
        ("fit JOIN --out a --out b", "only once"),
        ("fit JOIN --out ''", "empty"),
        ("transfer JOIN --target AL", "--group"),
    ],
)
def test_misuse(refusal, line, text):
    assert text in refusal(line, 2)


def test_each_file_has_its_own_flags(run, refusal):
    rows = [f"{i};{i % 3};{i * i % 7};1.{i}00" for i in range(1, 10)]
    Path("places.csv").write_text("\n".join(["id;lon;lat;size", *rows]))
    rows = [f"{i};{i * i % 5 + 1},{i}00" for i in range(1, 10)]
    Path("values.csv").write_text("\n".join(["id;rent", *rows]))
    assert 'Pass --decimal "." if' in refusal("fit places.csv 'lat ~ size'")
    line = "fit places.csv 'rent ~ size' --join values.csv --on id --model ols"
    assert 'Pass --map-decimal "." if' in refusal(line)
    assert 'or --decimal "," if' in refusal(f"{line} --map-decimal .")
    assert "3.7222" in run(f"{line} --map-decimal . --decimal ,").stdout


def test_the_users_text_is_neither_respelt_nor_obeyed(refusal):
    table = pd.read_csv("table.csv").astype({"a": object})
    table.loc[0, "a"] = "sep=\x1b[2J"
    table.to_csv("table.csv", index=False)
    assert r"'sep=\x1b[2J'" in refusal("fit JOIN")


def test_progress_is_shown_on_request(run):
    assert "Fitting ..." in run("fit JOIN --progress").stderr


def test_a_console_that_is_not_utf8(folder):
    table = pd.read_csv("table.csv").rename(columns={"a": "学历"})
    table.to_csv("table.csv", index=False)
    line = ["fit", "map.shp", "y ~ 学历", *ON.split(), "--model", "ols"]
    done = subprocess.run(
        [sys.executable, "-m", "spreg_ext", *line],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"\u5b66\u5386" in done.stdout
