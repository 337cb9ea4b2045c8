"""Compare labels with the ids of weights, and find the columns that hold them."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from ...kernels.arrays import Indices
from ..keys import canonical
from ..messages import listing

GLANCE = 12  # the cells of a column that are tried before all of them are


class Ids:
    """The ids of some weights. 1001 and "01001" are one id."""

    def __init__(self, labels: pd.Index) -> None:
        self.labels = labels
        self._keys: pd.Index | None = None

    def locate(self, labels: pd.Index) -> Indices:
        """Each label's position among the ids, or -1."""
        ids = self.labels
        found = ids.get_indexer(labels) if ids.is_unique else np.full(len(labels), -1)
        if np.all(found >= 0) or {ids.dtype.kind, labels.dtype.kind} <= set("iuf"):
            return found
        keys = self.keys
        return keys.get_indexer(canonical(labels)) if keys.is_unique else found

    @property
    def keys(self) -> pd.Index:
        if self._keys is None:
            self._keys = pd.Index(canonical(self.labels))
        return self._keys

    def numbers(self) -> Indices | None:
        """The ids as integers, if they are 0 to n - 1 or 1 to n in any order."""
        ids, n = self.labels, len(self.labels)
        if ids.dtype.kind not in "iu":
            if not all(k.isdecimal() and int(k) <= n for k in canonical(ids[:GLANCE])):
                return None
            if not all(key.isdecimal() and len(key) < 19 for key in self.keys):
                return None
            ids = self.keys.astype(np.int64)
        counts = n and ids.min() in (0, 1) and ids.max() - ids.min() == n - 1
        return ids.to_numpy() if counts and ids.is_unique else None

    def holders(
        self, data: pd.DataFrame, rows: Indices
    ) -> Iterator[tuple[Hashable, pd.Index, Indices]]:
        """The columns and index levels that mostly hold ids, a different one a unit.

        `rows[i, t]` is unit i's row in period t. Each comes with its name, its label
        for each unit, and the positions of those among the ids.
        """
        glance = rows[:: max(len(rows) // GLANCE, 1), 0]
        for name, values in _key_like(data, glance):
            if np.mean(self.locate(pd.Index(values[glance])) >= 0) < 0.3:
                continue
            labels = pd.Index(np.asarray(values[rows[:, 0]]), name=name)
            if rows.shape[1] > 1 and not labels.equals(
                pd.Index(np.asarray(values[rows[:, -1]]))
            ):
                continue
            found = self.locate(labels)
            if 2 * np.count_nonzero(np.bincount(found + 1)[1:]) > len(found):
                yield name, labels, found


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


def _key_like(
    data: pd.DataFrame, glance: Indices
) -> Iterator[tuple[Hashable, pd.api.extensions.ExtensionArray]]:
    """The index levels and columns whose first look is of distinct names or codes."""
    levels = range(data.index.nlevels) if data.index.nlevels > 1 else ()
    for column in (
        *(data.index.get_level_values(level) for level in levels),
        *(column for _, column in data.items()),
    ):
        if column.dtype.kind not in "iufOUST" or column.dtype.name == "geometry":
            continue
        cells = np.asarray(column.array[glance]).tolist()
        if any(isinstance(cell, float) and cell % 1 > 0 for cell in cells):
            continue
        hashable = all(isinstance(cell, Hashable) for cell in cells)
        if hashable and 2 * len(set(cells)) > len(cells):
            yield column.name, column.array
