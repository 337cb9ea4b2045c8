"""The demo on the bundled data, and the files that the examples in the help run on."""

import shutil
from collections.abc import Callable
from os.path import lexists
from pathlib import Path
from textwrap import fill
from typing import Any

import pandas as pd
from pyogrio import write_dataframe

import spreg_ext as sx

from .. import datasets
from ..exceptions import InputError
from ..inputs.files.paths import scratch_folder
from ..inputs.messages import listing
from ..results.display.summary import WIDTH
from ..results.fit import Fit
from .console import say, step
from .writing.folder import publish, staging

_REPORTS = ("analyze.html", "shrink.html", "average.html", "transfer.html")
_TURNOUT = "pc_turnout ~ pc_college + pc_homeownership + pc_income"
_FIRST = (
    "How do education, home ownership and income bear on a county's turnout? Given "
    "only the map and that formula, analyze makes every other choice, and says why."
)

SOUTHEAST = ["AL", "FL", "GA", "NC", "SC", "TN"]
VOTES = {
    "FIPS": "FIPS",
    "pc_turnout": "turnout",
    "pc_college": "college",
    "pc_homeownership": "owners",
    "pc_income": "income",
}


def run_demo(out: Path | None = None) -> None:
    """Print each question, what the fit found, and its summary. Save the reports."""
    if out is not None and (taken := [n for n in _REPORTS if lexists(out / n)]):
        raise InputError(f"{out} already holds {listing(taken)}. Choose another --out.")
    counties = sx.datasets.turnout().query("STATE in ('AL', 'GA', 'SC')")
    say(
        f"1. ANALYZE: turnout in three southern states, 1980\n\n{fill(_FIRST, WIDTH)}\n"
    )
    results: list[Any] = [sx.analyze(_TURNOUT, counties)]
    say(f"{results[0].summary}\n\n")
    for number, (title, (question, model)) in enumerate(_PARTS.items(), 2):
        say(f"{number}. {title}\n\n{fill(question, WIDTH)}\n")
        results.append(fit := model())
        say(f"{fill(fit.finding, WIDTH)}\n\n{fit.summary}\n\n")
    if out is None:
        say("To see these with maps:       spreg-ext demo --out reports")
    else:
        with staging(out) as scratch:
            for name, result in zip(_REPORTS, results, strict=True):
                step(f"Drawing {name}")
                sx.write_report(result, scratch / name)
            publish(scratch)
        say(f"Saved in {out}: {', '.join(_REPORTS)}.")
    say("To try the commands on files: spreg-ext demo --save-data example")
    say("and then see:                 spreg-ext analyze --help")


def _shrinkage() -> Fit:
    doubted = ["ZN", "INDUS", "CHAS", "AGE", "NOX", "DIS"]
    return sx.Shrinkage_Error.from_formula(
        f"log(CMEDV) ~ RM + log(LSTAT) + CRIM + TAX + PTRATIO + {' + '.join(doubted)}",
        sx.datasets.boston(),
        sx.datasets.boston_weights(),
        nuisance=doubted,
        name_ds="Boston 1970",
        name_w="influence",
    )


def _averaging() -> Fit:
    return sx.Average_SARAR_FE.from_formula(
        "log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP",
        sx.datasets.munnell(),
        ["queen", "knn:4", "decay:500km"],
        unit="STATE",
        time="YR",
        name_ds="US states",
    )


def _transfer() -> Fit:
    return sx.TranSAR.from_formula(
        _TURNOUT,
        sx.datasets.turnout(),
        "queen",
        group="STATE",
        target="VT",
        name_ds="US counties",
    )


_PARTS: dict[str, tuple[str, Callable[[], Fit]]] = {
    "SHRINKAGE: house values in Boston's census tracts": (
        "Rooms (RM), residents' status (LSTAT), crime, tax and class sizes are taken "
        "to bear on the value (CMEDV). Zoning (ZN), industry, the river (CHAS), the "
        "homes' age, pollution (NOX) and the distance to work are in doubt. Should "
        "they be kept, dropped, or something in between?",
        _shrinkage,
    ),
    "MODEL AVERAGING: the output of US states, year by year": (
        "A state's output (GSP) depends on its public and private capital and on its "
        "labour, and perhaps on its neighbours. Who counts as a neighbour: the states "
        "that border it, the four nearest, or all of them, fading with distance?",
        _averaging,
    ),
    "TRANSFER: turnout in Vermont's counties, 1980": (
        "Vermont has few counties from which to learn how education, home ownership "
        "and income bear on turnout. Which other states behave like it, and can lend "
        "their data?",
        _transfer,
    ),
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
        "sids.gpkg": (
            "births and sudden infant deaths in North Carolina (Cressie and Read 1985)",
            datasets.nc_sids(),
        ),
        "tracts.gpkg": (
            "house values in Boston, 1970 (Harrison and Rubinfeld 1978)",
            datasets.boston().drop(columns="B"),
        ),
    }
