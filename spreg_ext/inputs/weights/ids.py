"""Compare labels with the ids of weights, and find the columns that hold them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from ...kernels.arrays import Indices
from ..keys import bare_codes, canonical, shared_codes
from ..messages import listing

GLANCE = 12  # the cells of a column that are tried before all of them are


class Ids:
    """The ids of some weights. 1001, "01001" and "01001 Autauga" are one id."""

    def __init__(self, labels: pd.Index) -> None:
        self.labels = labels

    def locate(self, labels: pd.Index) -> Indices:
        """Each label's position among the ids, or -1."""
        ids = self.labels
        found = ids.get_indexer(labels) if ids.is_unique else np.full(len(labels), -1)
        if np.all(found >= 0) or {ids.dtype.kind, labels.dtype.kind} <= set("iuf"):
            return found
        keys = self._keys
        if keys.is_unique:
            found = keys.get_indexer(canonical(labels))
        if np.all(found >= 0) or not (_has_names(ids) or _has_names(labels)):
            return found
        ours, theirs = (pd.Index(canonical(side)) for side in shared_codes(ids, labels))
        return ours.get_indexer(theirs) if ours.is_unique else found

    @cached_property
    def numbers(self) -> Indices | None:
        """The ids as integers, if they are 0 to n - 1 or 1 to n in any order."""
        ids, n = self.labels, len(self.labels)
        if ids.dtype.kind not in "iu":
            if not all(k.isdecimal() and int(k) <= n for k in canonical(ids[:GLANCE])):
                return None
            if not all(key.isdecimal() and len(key) < 19 for key in self._keys):
                return None
            ids = self._keys.astype(np.int64)
        counts = n and ids.min() in (0, 1) and ids.max() - ids.min() == n - 1
        return ids.to_numpy() if counts and ids.is_unique else None

    @cached_property
    def are_row_numbers(self) -> bool:
        """Whether the ids count up from 0 or 1, and so may say nothing of the units."""
        return self.numbers is not None and is_sequence(self.numbers)

    @property
    def from_zero(self) -> bool:
        return self.numbers is not None and self.numbers.min() == 0

    def holders(
        self, data: pd.DataFrame, rows: Indices
    ) -> Iterator[tuple[pd.Index, Indices]]:
        """The columns and index levels that mostly hold ids, a different one a unit.

        `rows[i, t]` is unit i's row in period t. Each comes as its labels for the
        units, under its name, and their positions among the ids.
        """
        glance = data.iloc[rows[:: max(len(rows) // GLANCE, 1), 0]]
        levels = range(data.index.nlevels) if data.index.nlevels > 1 else ()
        columns = [
            data.index.get_level_values(level)
            for level in levels
            if self._may_hold(glance.index.get_level_values(level).tolist())
        ]
        for place, cells in enumerate(glance.to_numpy(object).T.tolist()):
            if self._may_hold(cells):
                columns.append(data.iloc[:, place])
        for column in columns:
            labels, last = (
                pd.Index(np.asarray(column.array[rows[:, t]])) for t in (0, -1)
            )
            found = self.locate(labels)
            distinct = np.count_nonzero(np.bincount(found + 1)[1:])
            if 2 * distinct > len(found) and labels.equals(last):
                yield labels.rename(column.name), found

    def _may_hold(self, cells: list[object]) -> bool:
        """Whether a few cells are mostly distinct names or codes, and often ids."""
        codes = {
            cell
            for cell in cells
            if isinstance(cell, str | bytes | int | np.integer)
            or (isinstance(cell, float) and cell.is_integer())
        }
        if 2 * len(codes) <= len(cells):
            return False
        keys = canonical(bare_codes(codes))
        if self.labels.dtype.kind in "iu":  # which spares spelling every id
            whole = (int(key) for key in keys if key.isdecimal() and len(key) < 19)
            return 3 * sum(number in self.labels for number in whole) > len(keys)
        known = self._spellings
        return 3 * sum(key in known for key in {*keys, *canonical(codes)}) > len(keys)

    @cached_property
    def _keys(self) -> pd.Index:
        return pd.Index(canonical(self.labels))

    @cached_property
    def _spellings(self) -> set[str]:
        """The ids, with and without the names that follow their codes."""
        bare = bare_codes(self.labels) if _has_names(self.labels) else []
        return {*self._keys, *canonical(bare)}


def _has_names(labels: pd.Index) -> bool:
    """Whether some of a few labels hold more than a code."""
    some = labels[:: max(len(labels) // GLANCE, 1)]
    return canonical(bare_codes(some)) != canonical(some)


def is_sequence(order: Indices) -> bool:
    return bool(np.all(np.diff(order) == 1))


def locate(labels: pd.Index, ids: pd.Index) -> Indices:
    """Each label's position among the ids, or -1."""
    return Ids(ids).locate(labels)


def differences(labels: pd.Index, ids: pd.Index, first: str, second: str) -> str:
    """Sentences on how two sets of ids differ. `first` and `second` name them."""
    found = locate(labels, ids)
    faults = {
        f"Repeated in {first}": labels[labels.duplicated()].unique(),
        f"Only in {first}": labels[found < 0],
        f"Only in {second}": ids.delete(found[found >= 0]),
    }
    return " ".join(f"{k}: {listing(v, 5)}." for k, v in faults.items() if len(v))
