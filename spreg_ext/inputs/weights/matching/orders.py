"""The orders in which a matrix could meet the data, and how they compare."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....exceptions import AlignmentError, DataWarning, WeightsWarning, warn
from ....kernels.arrays import Indices
from ...tables.layout import Layout
from ...tables.table import is_permutation
from ..ids import Ids, is_sequence
from ..loading import Weights
from . import words
from .evidence import CLEAR, FAR_SHARE, Evidence
from .links import is_like_distances

Orders = dict[Hashable, Indices]


class Contest:
    """One matrix against the data. An order gives each unit's row in the weights.

    `notes` collects what was found, and `key` names a column found to hold the ids.
    """

    def __init__(
        self,
        weights: Weights,
        name: str,
        layout: Layout,
        evidence: Evidence,
        strict: bool = False,
    ) -> None:
        self.weights, self.name, self.layout = weights, name, layout
        self.evidence, self.strict = evidence, strict
        self.n, self.w = weights.matrix.n, weights.matrix.csr
        self.ids = Ids(pd.RangeIndex(self.n) if weights.ids is None else weights.ids)
        self.notes: list[str] = []
        self.key: Hashable = None
        self._far: dict[bytes, float] = {}

    def _doubt(self, order: Indices, rivals: Orders, seconded: bool) -> None:
        """Warn of a column that may be the key. `seconded`: another counts the rows."""
        z = {name: self.evidence.dependence(self.w, v) for name, v in rivals.items()}
        best = max(z, key=z.__getitem__)
        lead = z[best] - max(self.evidence.dependence(self.w, order), 0)
        # Ids from 0 are libpysal's default. Others were chosen, as a key would be.
        likely = seconded or (self.ids.from_zero and not self.weights.from_file)
        if lead > (CLEAR if likely else min(z[best], 0) - CLEAR):
            self._warn(words.possible_key(self.name, best, self._naming(best)))

    def _naming(self, key: Hashable) -> str:
        return f"ids={key!r}" if self.evidence.takes_ids else "align='index'"

    def _check(self, order: Indices, certain: bool) -> None:
        if self.evidence.shapes is None:
            distances = self.weights.from_file and is_like_distances(self.w)
        else:
            distances = self.evidence.rises_with_distance(self.w, order)
        if distances:
            self._warn(words.distances(self.name), WeightsWarning)
            return
        far = 0.0 if certain else self._far_share(order)
        if far > FAR_SHARE and self.evidence.should_be_near(self.w, order):
            self._warn(words.far_links(self.name, far))

    def _beats(self, one: Indices, other: Indices) -> bool:
        """Whether the map, or without one the data, clearly prefers one order."""
        if len(one) != len(other) or np.array_equal(one, other):
            return False
        if self.evidence.shapes is not None:
            return self._far_share(one) <= FAR_SHARE < self._far_share(other)
        first, second = (self.evidence.dependence(self.w, v) for v in (one, other))
        return first > max(second, 0) + CLEAR

    def _on_the_map(self, orders: Orders) -> Orders:
        return {k: v for k, v in orders.items() if self._far_share(v) <= FAR_SHARE}

    def _far_share(self, order: Indices) -> float:
        if (key := order.tobytes()) not in self._far:
            self._far[key] = self.evidence.far_share(self.w, order)
        return self._far[key]

    def _noted(self, order: Indices, key: str) -> Indices:
        if not is_sequence(order):
            self.notes.append(f"Rows meet the weights {self.name!r} by {key}.")
        return order

    def _warn(self, text: str, category: Any = DataWarning) -> None:
        self.notes.append(text)
        warn(text, category)

    def _mismatch(self, labels: pd.Index) -> AlignmentError:
        return AlignmentError(words.other_ids(self.name, labels, self.ids.labels))

    @cached_property
    def _holders(self) -> list[tuple[pd.Index, Indices]]:
        data = self.evidence.data
        if data is None or not (self.evidence.takes_ids or data.index.nlevels > 1):
            return []
        keys = data if self.evidence.takes_ids else data.iloc[:, :0]
        return list(self.ids.holders(keys, self.layout.rows))

    @cached_property
    def _orders(self) -> Orders:
        """The distinct orders of the columns that hold every id once."""
        distinct: dict[bytes, tuple[Hashable, Indices]] = {}
        for labels, found in self._holders:
            if is_permutation(found, self.n):
                distinct.setdefault(found.tobytes(), (labels.name, found))
        return dict(distinct.values())
