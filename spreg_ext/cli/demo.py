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

from ..exceptions import InputError
from ..inputs.files.paths import scratch_folder
from ..inputs.messages import listing
from ..results.display.summary import WIDTH, table_lines
from ..results.fit import Fit
from .console import say, step
from .writing.answer import ENDS, as_text
from .writing.folder import publish, staging

_REPORTS = (
    "analyze.html",
    "shrink.html",
    "average.html",
    "transfer.html",
    "counts.html",
)
_TURNOUT = "pc_turnout ~ pc_college + pc_homeownership + pc_income"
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
    results = []
    for number, (title, (question, part)) in enumerate(_PARTS.items(), 1):
        say(f"{number}. {title}\n\n{fill(question, WIDTH)}\n")
        results.append(part())
        say("\n")
    if out is None:
        say("To see these with maps:       spreg-ext demo --out reports")
    else:
        with staging(out) as scratch:
            for name, result in zip(_REPORTS, results, strict=False):
                step(f"Drawing {name}")
                sx.write_report(result, scratch / name)
            publish(scratch)
        say(f"Saved in {out}: {', '.join(_REPORTS)}.")
    say("To try the commands on files: spreg-ext demo --save-data example")
    say("and then see:                 spreg-ext analyze --help")


def _told(fit: Fit) -> Fit:
    say(f"{fill(fit.finding, WIDTH)}\n\n{fit.summary}")
    return fit


def _analysis() -> Any:
    counties = sx.datasets.turnout().query("STATE in ('AL', 'GA', 'SC')")
    result = sx.analyze(_TURNOUT, counties)
    say(result.summary)
    return result


def _counts() -> Fit:
    counties = sx.datasets.nc_sids().eval("nonwhite_tenths = 10 * NWBIR74 / BIR74")
    fit = sx.GLM_Error.from_formula(
        "SID74 ~ nonwhite_tenths", counties, "queen", exposure="BIR74"
    )
    say(f"{fill(fit.finding, WIDTH)}\n\n{as_text(fit.as_record().sections()[0], 1)}")
    return fit


def _saved_model() -> None:
    tracts = sx.datasets.boston()
    new = tracts[::100]
    formula = "log(CMEDV) ~ RM + log(LSTAT) + CRIM"
    fit = sx.ML_SARAR.from_formula(formula, tracts.drop(new.index), "knn:6")
    with scratch_folder() as folder:
        fit.save(folder / "model.spx")
        found = sx.load(folder / "model.spx").predict_at(new)
    table = found[ENDS].join(new["CMEDV"].rename("actual")).set_axis(new["TOWN"])
    say("\n".join(table_lines(table)))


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


_PARTS: dict[str, tuple[str, Callable[[], Any]]] = {
    "ANALYZE: turnout in three southern states, 1980": (
        "How do education, home ownership and income bear on turnout, in a county "
        "itself and in its neighbours? Given only the map and that formula, analyze "
        "makes every other choice, and says why.",
        _analysis,
    ),
    "SHRINKAGE: house values in Boston's census tracts": (
        "Rooms (RM), residents' status (LSTAT), crime, tax and class sizes are taken "
        "to bear on the value (CMEDV). Zoning (ZN), industry, the river (CHAS), the "
        "homes' age, pollution (NOX) and the distance to work are in doubt. Should "
        "they be kept, dropped, or something in between?",
        lambda: _told(_shrinkage()),
    ),
    "MODEL AVERAGING: the output of US states, year by year": (
        "A state's output (GSP) depends on its public and private capital and on its "
        "labour, and perhaps on its neighbours. Who counts as a neighbour: the states "
        "that border it, the four nearest, or all of them, fading with distance?",
        lambda: _told(_averaging()),
    ),
    "TRANSFER: turnout in Vermont's counties, 1980": (
        "Vermont has few counties from which to learn how education, home ownership "
        "and income bear on turnout. Which other states behave like it, and can lend "
        "their data?",
        lambda: _told(_transfer()),
    ),
    "COUNTS: sudden infant deaths in North Carolina, 1974 to 1978": (
        "In a small county, one death more or less doubles the raw rate. Given the "
        "deaths (SID74) and the births (BIR74), where is the risk really high?",
        _counts,
    ),
    "A SAVED MODEL: valuing tracts that the fit has not seen": (
        "A model of Boston's house values is fitted without six tracts, saved to a "
        "file and opened again. It then values them in $1,000, with 95% intervals.",
        _saved_model,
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
    counties = sx.datasets.turnout()
    counties = counties[counties["STATE"].isin(SOUTHEAST)]
    panel = sx.datasets.munnell()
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
            sx.datasets.nc_sids(),
        ),
        "tracts.gpkg": (
            "house values in Boston, 1970 (Harrison and Rubinfeld 1978)",
            sx.datasets.boston().drop(columns="B"),
        ),
    }
