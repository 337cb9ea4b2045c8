"""Missing and infinite values: refuse them by name, or drop their units."""

import numpy as np

from ...exceptions import DataWarning, MissingValueError, option, warn
from ...kernels.arrays import Indices, Mask
from ..messages import listing
from ..options import Missing
from .layout import Layout
from .table import Table

MOST_COLUMNS = 5  # named in one message
MANY_LOST = 0.1  # share of a panel's rows that are complete, but go with their units


def complete_units(
    table: Table, layout: Layout, missing: Missing, offer_gaps: bool = False
) -> tuple[Indices, list[str]]:
    """The positions of the units to keep, and a note if any are dropped.

    `offer_gaps` says that `unbalanced=True` is open to the model.
    """
    values = np.column_stack([table.y, table.x])
    placed = np.full(len(values), layout.rows.size == len(values))
    if not placed.all():
        placed[layout.rows] = True
        values[~placed] = 0
    if np.isfinite(values).all():
        return np.arange(len(layout.units)), []
    names = (table.name_y, *table.names)

    def places(masks: dict[str, Mask]) -> str:
        labels = table.labels
        if layout.source == "ids" and len(layout.times) == 1:
            labels = layout.units
        found = [(name, labels[mask]) for name, mask in masks.items() if mask.any()]
        parts = [f"{n!r} in rows {listing(r, 5)}" for n, r in found[:MOST_COLUMNS]]
        more = len(found) - len(parts)
        return "; ".join(parts) + (f"; and {more:,} more columns" if more else "")

    # An infinite value is a result, such as log(0), and dropping it would hide that.
    if np.isinf(values).any():
        infinite = dict(zip(names, np.isinf(values).T, strict=True))
        raise MissingValueError(
            f"Infinite values: {places(infinite)}. The log of zero or a division by "
            "zero causes this. Change the transform, or mark those values as missing."
        )
    blank = np.isnan(values)
    dropped = np.asarray(blank[layout.rows].any(axis=(1, 2)))
    spare = int((~blank[layout.rows[dropped]].any(axis=2)).sum()) * offer_gaps
    keep, gaps = "", option("unbalanced", True)
    if spare:
        keep = f" {gaps} keeps those units' {spare:,} complete rows."
    if missing == "raise" or dropped.all():
        explained = np.any([np.zeros(len(blank), bool), *table.blanks.values()], axis=0)
        masks = {name: mask & placed for name, mask in table.blanks.items()}
        for name, mask in zip(names, blank.T, strict=True):
            masks[name] = masks.get(name, False) | (mask & ~explained)
        drop = option("missing", "drop")
        remedy = f"Fill them in, or pass {drop} to leave those units out."
        if dropped.all():
            remedy = "No unit is complete. Fill them in, or leave those columns out."
        raise MissingValueError(f"Missing values: {places(masks)}. {remedy}{keep}")
    note = (
        f"Left out {dropped.sum():,} of {len(dropped):,} units for missing values: "
        f"{listing(layout.units[dropped])}.{keep}"
    )
    if spare > MANY_LOST * layout.rows.size:
        warn(note, DataWarning)
    return np.flatnonzero(~dropped), [note]
