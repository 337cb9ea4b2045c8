"""The rule by which the units of the data are matched to those of the weights."""

from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import AlignmentError
from ...kernels.arrays import Indices
from ...kernels.matrices.matrix import SpatialMatrix
from ..files.names import folded
from ..options import Align
from ..tables.layout import Layout
from ..tables.table import is_counting, is_permutation
from .ids import is_sequence
from .ids import locate as locate
from .loading import cut, load
from .matching import words
from .matching.evidence import CLEAR, FAR_SHARE, Evidence
from .matching.orders import Contest

BY_MAP = "as the map bears out"


def matched(
    w: Any,
    name: str,
    units: pd.DataFrame,
    *,
    ids: str | None = None,
    align: Align = "auto",
    strict: bool = False,
    hint: str | None = None,
) -> tuple[SpatialMatrix, list[str]]:
    """The weights in the order of a frame with one row a unit, and notes on the match.

    `strict` refuses ids that no column holds, and ignores the index. `hint` names a
    column that may supply the islands which a .gwt file leaves out.
    """
    rows, once = np.arange(len(units))[:, None], pd.RangeIndex(1)
    layout = Layout(rows, units.index, once, "position" if strict else "index")
    if ids is not None:
        layout = Layout(rows, pd.Index(units[ids]), once, "ids")
    weights = load(w, name, units, ids or hint)
    match = Match(weights, name, layout, Evidence(units, rows), strict)
    return match.apply(align), match.notes


class Match(Contest):
    """Chooses among the orders, from the surest kind of evidence to the weakest."""

    def apply(self, align: Align) -> SpatialMatrix:
        """The matrix in the order of the units."""
        if self.weights.in_order and align != "index":
            self._by_position()
            return self.weights.matrix
        if align == "position":
            order, by_name = self._by_position(), False
        elif align == "index" or self.layout.source == "ids":
            order, by_name = self._by_labels(), True
        else:
            order, by_name = self._by_evidence()
        self._check(order, certain=by_name and self.ids.numbers is None)
        return cut(self.weights.matrix, order)

    def _by_position(self) -> Indices:
        if (units := len(self.layout.units)) != self.n:
            raise AlignmentError(words.other_size(self.name, units, self.n))
        return np.arange(self.n)

    def _by_labels(self) -> Indices:
        labels = self.layout.units
        if self.layout.source == "position":
            raise AlignmentError(
                "align='index' needs y or x as a pandas object; got plain arrays."
            )
        levels = map(labels.get_level_values, range(labels.nlevels))
        for choice in (labels, *(levels if labels.nlevels > 1 else ())):
            if is_permutation(found := self.ids.locate(choice), self.n):
                return found
        raise self._mismatch(labels)

    def _by_evidence(self) -> tuple[Indices, bool]:
        """The order, and whether ids gave it."""
        labels, source, ids = self.layout.units, self.layout.source, self.ids
        found = np.full(len(labels), -1)
        if source != "position" and self.weights.ids is not None:
            found = ids.locate(labels)
        complete = is_permutation(found, self.n)
        if complete and ids.numbers is None:
            return found, True
        if (order := self._by_header()) is not None:
            return order, True
        if complete and source == "unit":
            return found, True
        counts_rows = source == "index" and labels.equals(pd.RangeIndex(len(labels)))
        if not ids.are_row_numbers and (counts_rows or not complete):
            order = self._by_column(found if complete else np.arange(self.n))
            if order is not None:
                return order, True
        numbered = ids.numbers is not None and is_counting(labels)
        accidental = counts_rows or numbered or is_counting(ids.labels)
        if not (complete or accidental) and np.mean(found >= 0) > 0.5:
            raise self._mismatch(labels)
        if self.strict and (self.weights.variable or not ids.are_row_numbers):
            text = words.unknown_ids(self.name, ids.labels, self.weights.variable)
            raise AlignmentError(text)
        if complete and counts_rows and not ids.are_row_numbers:
            return self._by_index(found), True
        # The integers 0 to n - 1 are libpysal's default, whatever the rows' order was.
        if complete and not (counts_rows or ids.labels.equals(pd.RangeIndex(self.n))):
            return self._unless_beaten(found), True
        return self._by_row_number(), False

    def _by_header(self) -> Indices | None:
        for labels, found in self._holders if self.weights.variable else ():
            if folded(labels.name) == folded(self.weights.variable):
                if not is_permutation(found, self.n):
                    raise self._mismatch(labels)
                self.key = labels.name
                return self._noted(found, f"{self.key!r}, which their file names")
        return None

    def _by_column(self, otherwise: Indices) -> Indices | None:
        """The order of the column that holds the weights' own ids, if one does."""
        orders = self._orders
        if self.ids.numbers is not None:  # a column of ranks holds such ids too
            orders = {k: v for k, v in orders.items() if not self._beats(otherwise, v)}
        elif not orders:
            self._refuse_near_match()
        if len(orders) > 1:
            in_place = {k: order for k, order in orders.items() if is_sequence(order)}
            if len(fitting := self._on_the_map(orders) or in_place) != 1:
                raise AlignmentError(words.several_keys(self.name, orders))
            orders = fitting
        if not orders:
            return None
        [(self.key, order)] = orders.items()
        return self._noted(order, f"{self.key!r}, which holds their ids")

    def _refuse_near_match(self) -> None:
        """Refuse most of the ids in other rows, unless position is borne out."""
        for labels, found in self._holders:
            known = np.flatnonzero(found >= 0)
            if len(labels) != self.n:
                raise self._mismatch(labels)
            if np.any(found[known] != known):
                order = np.arange(self.n)
                on_map = self._far_share(order) <= FAR_SHARE
                if not on_map and self.evidence.dependence(self.w, order) < CLEAR:
                    raise self._mismatch(labels)

    def _by_index(self, found: Indices) -> Indices:
        """A default index fits shuffled row numbers, even after reset_index."""
        position = np.arange(self.n)
        if not self._beats(position, found):
            return found
        if self.evidence.shapes is None:
            self._warn(words.renumbered(self.name))
            return found
        self.notes.append(f"Rows meet the weights {self.name!r} by position, {BY_MAP}.")
        return position

    def _unless_beaten(self, found: Indices) -> Indices:
        """The index's order, unless a column of the same numbers is clearly the key."""
        for name, order in self._orders.items():
            if self._beats(order, found):
                if self.evidence.shapes is None:
                    self._warn(words.possible_key(self.name, name, self._naming(name)))
                    return found
                self.key = name
                self._warn(words.key_by_map(self.name, name, self._naming(name)))
                return order
        return found

    def _by_row_number(self) -> Indices:
        """Position, unless the map picks the sorted labels or a column of numbers."""
        order, labels = self._by_position(), self.layout.units
        source, far = self.layout.source, self._far_share(order)
        unsorted = source != "position" and not labels.is_monotonic_increasing
        ranks = _ranks(labels) if unsorted and far >= 0 else None
        sorted_fits = ranks is not None and self._far_share(ranks) <= FAR_SHARE
        if far <= FAR_SHARE and not sorted_fits:
            return order
        if far > FAR_SHARE and ranks is not None and sorted_fits:
            what = "units" if source == "unit" else "index"
            return self._noted(ranks, f"the sorted {what}, {BY_MAP}")
        columns = self._orders if self.ids.are_row_numbers else {}
        rivals = {name: v for name, v in columns.items() if not is_sequence(v)}
        if far > FAR_SHARE and len(fitting := self._on_the_map(rivals)) == 1:
            [(self.key, order)] = fitting.items()
            self._warn(words.key_by_map(self.name, self.key, self._naming(self.key)))
        elif unsorted and source == "unit":
            raise AlignmentError(words.unsorted_units(self.name, labels))
        elif unsorted and is_counting(labels):
            if self.weights.ids is not None and self.ids.numbers is not None:
                raise AlignmentError(words.ambiguous_index(self.name, self.ids))
            self._warn(words.shuffled_index(self.name, self.ids))
        elif rivals:
            self._doubt(order, rivals, seconded=len(rivals) < len(columns))
        return order


def _ranks(labels: pd.Index) -> Indices | None:
    try:
        return np.argsort(labels.argsort()) if labels.is_unique else None
    except TypeError:  # labels of mixed types
        return None
