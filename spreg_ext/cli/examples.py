"""Small maps and tables from the bundled data, for the examples to run on."""

import shutil
from pathlib import Path

import pandas as pd
from pyogrio import write_dataframe

from .. import datasets
from ..inputs.files.paths import scratch_folder
from .console import say
from .writing.folder import publish, staging

SOUTHEAST = ["AL", "FL", "GA", "NC", "SC", "TN"]
VOTES = {
    "FIPS": "FIPS",
    "pc_turnout": "turnout",
    "pc_college": "college",
    "pc_homeownership": "owners",
    "pc_income": "income",
}


def save_examples(folder: Path) -> None:
    """Write each file whose name is free, and say what it holds."""
    # GDAL reads meanings into "!", ".zip" and the like in a folder's name.
    with scratch_folder() as drafts, staging(folder) as scratch:
        for name, (content, frame) in _examples().items():
            file, draft = folder / name, drafts / name
            parts = f"{file.stem}.*" if file.suffix == ".shp" else name
            if any(folder.glob(parts)):
                say(f"{file}: left as it was.")
                continue
            if file.suffix == ".csv":
                frame.to_csv(draft, index=False)
            elif file.suffix == ".xlsx":
                write_dataframe(frame, draft, "Sheet1")  # pandas would need openpyxl
            else:
                frame.to_file(draft)
            say(f"{file}: {content}.")
        for draft in drafts.iterdir():
            shutil.copyfile(draft, scratch / draft.name)
        publish(scratch)


def _examples() -> dict[str, tuple[str, pd.DataFrame]]:
    counties = datasets.turnout()
    counties = counties[counties["STATE"].isin(SOUTHEAST)]
    panel = datasets.munnell()
    return {
        "counties.shp": (
            f"{len(counties)} counties of six south-eastern US states",
            counties[["FIPS", "NAME", "STATE", "geometry"]],
        ),
        "votes.csv": (
            "their turnout in 1980 (Pace and Barry 1997)",
            counties[list(VOTES)].rename(columns=VOTES),
        ),
        "states.shp": (
            "48 US states",
            panel[["STATE", "ST_ABB", "geometry"]].drop_duplicates("STATE"),
        ),
        "production.xlsx": (
            "their output, 1970 to 1986 (Munnell 1990)",
            panel.drop(columns=["ST_ABB", "geometry"]),
        ),
        "tracts.gpkg": (
            "house values in Boston, 1970 (Harrison and Rubinfeld 1978)",
            datasets.boston().drop(columns="B"),
        ),
    }
