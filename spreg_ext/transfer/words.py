"""What a transfer found, in tables and words."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ..results.display.record import Section
from ..results.display.wording import named
from .regions.sources import Source
from .stages.detection import Detected
from .stages.pooling import Transfer

MOST_NAMED = 5  # in one sentence

DETECTIONS = {
    "bootstrap": "A source is kept when it raises the target's loss by no more than "
    "its threshold.",
    "published": "A source is kept when it changes the target's loss, either way, by "
    "no more than the threshold.",
    None: "Every usable source is kept, without detection.",
}


def described(sources: Mapping[Hashable, Source]) -> pd.DataFrame:
    """A row for each source: its size, a note, and whether it is usable."""
    rows = [(s.size, s.remark, s.summary is not None) for s in sources.values()]
    index = pd.Index(list(sources), name="source", tupleize_cols=False)
    table = pd.DataFrame(rows, index, ["size", "note", "usable"])
    return table.astype({"size": int, "usable": bool})


def source_table(sources: pd.DataFrame, detected: Detected) -> pd.DataFrame:
    """The `described` sources, with the detection of the usable ones."""
    usable, kept = sources["usable"].to_numpy(), np.zeros(len(sources), bool)
    differences, thresholds = np.full((2, len(sources)), np.nan)
    differences[usable], thresholds[usable] = detected.differences, detected.thresholds
    kept[usable] = detected.kept
    table = sources.assign(loss_difference=differences, threshold=thresholds, kept=kept)
    return table[["size", "loss_difference", "threshold", "kept", "note"]]


def by_merit(table: pd.DataFrame, detection: str | None) -> pd.DataFrame:
    """The kept sources first, each by its loss against its threshold, then by size."""
    ratio = table["loss_difference"] / table["threshold"]
    ratio = ratio.abs() if detection == "published" else ratio
    return table.iloc[
        np.lexsort([-table["size"], ratio.fillna(np.inf), ~table["kept"]])
    ]


def notes(table: pd.DataFrame, transfer: Transfer, pretrained: bool) -> list[str]:
    """Remarks on the sources, and on what the correction did."""
    groups = table[table["note"] != ""].groupby("note", sort=False)
    found = [
        f"Source{'s' if len(rows) > 1 else ''} {_names([*rows.index], 12)}: {note}"
        for note, rows in groups
    ]
    correction = transfer.correction
    if not (pretrained or table["kept"].any()):
        found.append("No source was kept, so this is the fit to the target alone.")
    elif correction.alone:
        found.append(
            "The target alone fits clearly better than the corrected transfer, so the "
            "correction leads all the way back to the target's own fit."
        )
    elif correction.retreat:
        found.append(
            "The target alone fits better than chance explains, so the correction goes "
            f"{correction.retreat:.0%} of the way back to the target's own fit."
        )
    elif pretrained:
        found.append(
            "The pretrained coefficients count as fixed. Those that were not corrected "
            "have no standard error."
        )
    if correction.variation:
        found.append(
            "The kept sources differ among themselves. The correction moves each "
            "coefficient towards the target's data by as much as that variation "
            "warrants, and the standard errors include it."
        )
    return found


def sections(
    parts: pd.DataFrame, table: pd.DataFrame, detection: str | None
) -> list[Section]:
    """The two parts of each coefficient, and the sources."""
    text = "Each estimate is a pooled part plus the target's correction."
    found = [Section("Pooled part and correction", text, parts)]
    if len(table):
        columns = ["size", "loss_difference", "threshold"] if detection else ["size"]
        text = f"Kept {table['kept'].sum()} of {len(table)}. {DETECTIONS[detection]}"
        if detection:
            text += " The best come first."
        found.append(
            Section("Sources", text, by_merit(table, detection)[[*columns, "kept"]])
        )
    return found


def finding(
    target: str, n: int, table: pd.DataFrame, transfer: Transfer, pretrained: bool
) -> str:
    """One sentence on what was borrowed."""
    kept, correction = table[table["kept"]], transfer.correction
    subject = f"{target} ({n:,} units)"
    if not (pretrained or len(kept)):
        return f"{subject} behaves like none of its sources, so it is fitted alone."
    if correction.alone:
        return f"{subject} fits clearly better alone than with what it could borrow."
    if pretrained:
        changed = len(correction.fit.support)
        return (
            f"{subject} starts from the pretrained coefficients, and its own "
            f"data corrects {changed or 'none'} of them."
        )
    share = f"{len(kept)} of {len(table)} sources"
    if len(kept) == len(table):
        few = {1: "its one source", 2: "both sources"}
        share = few.get(len(table), f"all {len(table)} sources")
    sentence = f"{subject} borrows from {share}, with {kept['size'].sum():,} units"
    ratio = (table["loss_difference"] / table["threshold"])[~table["kept"]].dropna()
    if unlike := ratio.abs().sort_values(ascending=False).index.tolist():
        verb = "behaves" if len(unlike) == 1 else "behave"
        sentence += f"; {_names(unlike, MOST_NAMED)} {verb} too differently"
    if unusable := table.index[~table["kept"] & table["threshold"].isna()].tolist():
        sentence += f"; {_names(unusable, MOST_NAMED)} cannot be used"
    return f"{sentence}."


def selection(
    name_y: str, chosen: Sequence[str], candidates: int, rho: float, lam: float | None
) -> str:
    """One sentence on what a lasso selected."""
    names = f" ({_names([*map(named, chosen)], MOST_NAMED)})" if chosen else ""
    error = "" if lam is None else f" and lambda = {lam:.3g}"
    return (
        f"The lasso keeps {len(chosen) or 'none'} of {candidates:,} regressors{names} "
        f"for {named(name_y)}, with rho = {rho:.3g}{error}."
    )


def _names(names: Sequence[Hashable], most: int) -> str:
    shown = [str(name) for name in names[:most]]
    if len(names) > most:
        shown.append(f"{len(names) - most} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
