"""Apply `--where` to each file before it is joined, so that keys repeat only after."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ....exceptions import DataWarning, InputError, warn
from ....inputs.files import comparable_keys
from ....inputs.files.names import has_column
from ....inputs.messages import listing, require_column
from ....kernels.arrays import Mask
from .condition import columns_in, conditions, meets
from .grammar import Node

_FROM_A_JOIN = re.compile(r"_table(_[0-9]+)?$", re.IGNORECASE)


class Choice:
    """The parts of the condition, and which of them are still to be applied.

    A name that the map and a table share means the side whose keys repeat, since that
    is the one with rows to choose among; where neither does, it means the map's.
    """

    def __init__(self, texts: Sequence[str], frames: Sequence[pd.DataFrame]) -> None:
        self.map, *self.tables = frames
        columns = list(dict.fromkeys(name for frame in frames for name in frame))
        self.parts = conditions(texts, columns)
        self.waiting = list(self.parts)
        # Otherwise the join would be refused first, for keys that still repeat.
        for name in (name for part in self.parts for name in columns_in(part)):
            if not (has_column(name, columns) or _FROM_A_JOIN.search(name)):
                _refuse_unknown(name, columns, frames)

    def before_join(
        self, units: pd.DataFrame, table: pd.DataFrame, keys: Sequence[Hashable]
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows of both sides that the next join needs."""
        tables, self.tables = self.tables, self.tables[1:]
        if not self.parts:
            return units, table
        left, right = (
            pd.Series(side, dtype=object)
            for side in comparable_keys(units[keys[0]], table[keys[1]])
        )
        ours = [
            part
            for part in self.waiting
            if _has(part, units)
            and (_repeats(left) or not any(_has(part, other) for other in tables))
        ]
        theirs = [
            part
            for part in self.parts
            if _has(part, table) and (_repeats(right) or not _has(part, self.map))
        ]
        self.waiting = [part for part in self.waiting if part not in ours + theirs]
        kept, rows = _meeting(ours, units), _meeting(theirs, table)
        if theirs:
            blank = table.iloc[:0].reset_index(drop=True).reindex([0])
            spared = all(meets(part, blank)[0] for part in theirs) & ~left.isin(right)
            lost = kept & ~(left.isin(right[rows].dropna()) | spared).to_numpy()
            _report(units[keys[0]][lost & ~_ruled_out(theirs, table, left, right)])
            kept &= ~lost
        # Rows of the units that were left out are not strays to be warned of.
        rows &= ~(right.isin(left.dropna()) & ~right.isin(left[kept])).to_numpy()
        _require_some(kept & rows.any(), self.parts, units, table)
        return units[kept], table[rows]

    def after_joins(self, data: pd.DataFrame) -> Mask:
        """Marks the rows that meet what no single file could settle."""
        return _meeting(self.waiting, data)


def telling_condition(frame: pd.DataFrame, keys: list[Hashable]) -> str:
    """An example, on the plainest column that varies among the rows of a key."""
    plain = frame.select_dtypes(["number", "object", "string", "category"])
    plain = plain.head(10_000).map(_shown)
    within = plain.groupby([frame[key].map(str) for key in keys])
    counts = plain.nunique()[within.nunique().max() > 1]
    counts = counts[counts <= len(plain) / 2]
    if counts.empty:
        return "year == 2020"
    name = counts.idxmin()
    spelt = name if str(name).isidentifier() else f"`{name}`"
    return f"{spelt} == {frame[name].dropna().map(_shown).tolist()[0]!r}"


def _refuse_unknown(
    name: str, columns: list[Hashable], frames: Sequence[pd.DataFrame]
) -> None:
    texts = (frame.select_dtypes(["object", "string", "category"]) for frame in frames)
    if any((frame.map(str) == name).any(axis=None) for frame in texts):
        raise InputError(
            f"There is no column {name!r} for --where. If it is a value, put it in "
            f"quotes: '{name}'."
        )
    require_column(name, columns, "--where")


def _has(part: Node, frame: pd.DataFrame) -> bool:
    return all(has_column(name, frame.columns) for name in columns_in(part))


def _repeats(keys: pd.Series) -> bool:
    return not keys.dropna().is_unique


def _meeting(parts: list[Node], frame: pd.DataFrame) -> Mask:
    rows = np.ones(len(frame), bool)
    for part in parts:
        rows &= meets(part, frame)
    _require_some(rows, parts, frame)
    return rows


def _require_some(rows: Mask, parts: list[Node], *frames: pd.DataFrame) -> None:
    if rows.any() or not parts:
        return
    held = {
        name: _held(frame[name].dropna())
        for frame in frames
        for name in frame
        if any(has_column(name, columns_in(part)) for part in parts)
    }
    facts = "".join(f" {name!r} holds {values}." for name, values in held.items())
    raise InputError(f"No row meets --where.{facts}")


def _held(values: pd.Series) -> str:
    if values.dtype.kind == "f" and values.nunique() > 6:
        return f"{values.min():g} to {values.max():g}"
    return listing(values.map(_shown).unique(), 6)


def _shown(value: object) -> object:
    return value if isinstance(value, int | float) else str(value)


def _ruled_out(
    parts: list[Node], table: pd.DataFrame, left: pd.Series, right: pd.Series
) -> Mask:
    """The units that fail a part which speaks of whole units, like `state == 'AL'`."""
    out = np.zeros(len(left), bool)
    for part in parts:
        met = meets(part, table)
        if not right[met].dropna().isin(right[~met]).any():
            out |= left.isin(right[~met].dropna()).to_numpy()
    return out


def _report(lost: pd.Series) -> None:
    if len(keys := lost.unique()):
        warn(
            f"{len(keys):,} of the map's units have no row in the table that meets "
            f"--where, and were left out: {lost.name} {listing(keys)}.",
            DataWarning,
        )
