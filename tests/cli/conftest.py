"""A small map and table in the working folder, and a way to run the command."""

import shlex
import shutil

import geopandas as gpd
import pandas as pd
import pytest
from click.testing import CliRunner

from spreg_ext import datasets
from spreg_ext.cli import main
from spreg_ext.results.fit import Fit

COLUMNS = {"pc_turnout": "y", "pc_college": "a", "pc_homeownership": "b"}


@pytest.fixture(scope="session")
def _files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    counties = datasets.turnout().query("STATE in ('AL', 'SC')")
    counties[["FIPS", "NAME", "STATE", "geometry"]].to_file(folder / "map.shp")
    table = counties[["FIPS", *COLUMNS, "pc_income"]].rename(columns=COLUMNS)
    table = table.rename(columns={"pc_income": "c"}).astype({"FIPS": int})
    table.sample(frac=1, random_state=0).to_csv(folder / "table.csv", index=False)
    panel = datasets.munnell().query("YR > 1982")
    panel[["STATE", "geometry"]].drop_duplicates("STATE").to_file(folder / "states.shp")
    panel = panel.drop(columns="geometry").sample(frac=1, random_state=0)
    panel.to_csv(folder / "years.csv", index=False)
    return folder


@pytest.fixture
def folder(_files, tmp_path, monkeypatch):
    """The working folder, with map.shp, table.csv, states.shp and years.csv."""
    shutil.copytree(_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def joined(folder):
    """map.shp with table.csv, joined without the package."""
    table = pd.read_csv("table.csv")
    table["FIPS"] = table["FIPS"].map("{:05d}".format)
    return gpd.read_file("map.shp").merge(table, on="FIPS")


@pytest.fixture
def run(folder, monkeypatch):
    """Run a line of the shell. JOIN and PANEL stand for the usual files and formula.

    The fit's plots are slow, and are left to the tests of the report.
    """
    monkeypatch.setattr(Fit, "plot_kinds", [])
    monkeypatch.delenv("SPREG_EXT_DEBUG", raising=False)
    usual = {
        "JOIN": "map.shp 'y ~ a + b' --join table.csv --on FIPS",
        "PANEL": "states.shp log(GSP)~log(EMP) --join years.csv --on STATE --time YR",
    }

    def run(line, status=0):
        if isinstance(line, str):
            for word, text in usual.items():
                line = line.replace(word, text)
            line = shlex.split(line)
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def refusal(run):
    """The text of a user's error, which must be short and free of Python."""

    def refusal(line, status=1):
        lines = run(line, status).stderr.splitlines()
        lines = [text for text in lines if not text.startswith("Warning: ")]
        assert 1 <= len(lines) <= 2
        assert lines[0].startswith("Error: ")
        assert "='" not in lines[0]
        return " ".join(lines)

    return refusal


@pytest.fixture
def estimates(run):
    """The coefficients that a line saves in the folder out."""

    def estimates(line):
        run(f"{line} --out out --overwrite")
        return pd.read_csv("out/coefficients.csv")

    return estimates
