"""The rule by which the units of the data are matched to those of the weights."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import AlignmentError, DataWarning, WeightsWarning, warn
from ...kernels.arrays import Indices
from ...kernels.matrices.matrix import SpatialMatrix
from ..files.names import folded
from ..messages import listing
from ..options import Align
from ..tables.layout import Layout
from ..tables.table import is_counting, is_permutation
from .evidence import CLEAR, FAR_SHARE, Evidence, is_like_distances
from .ids import Ids, differences
from .ids import locate as locate
from .loading import Weights, cut, load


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


def positions_in(weights: Weights, layout: Layout, align: Align, name: str) -> Indices:
    """For each unit of the data, its row in the weights."""
    match = Match(weights, name, layout, Evidence(None, layout.rows))
    return match._by_labels() if layout.source == "ids" else match._by_position()


@dataclass
class Match:
    """One matrix against the data. An order gives each unit's row in the weights."""

    weights: Weights
    name: str
    layout: Layout
    evidence: Evidence
    strict: bool = False
    notes: list[str] = field(default_factory=list)
    key: Hashable = None  # the column that was found to hold the ids

    def apply(self, align: Align) -> SpatialMatrix:
        """The matrix in the order of the units. What was found goes to `notes`."""
        if self.weights.in_order and align != "index":
            self._by_position()
            return self.weights.matrix
        if align == "position":
            order, certain = self._by_position(), False
        elif align == "index" or self.layout.source == "ids":
            order, certain = self._by_labels(), self._numbers is None
        else:
            order, certain = self._by_evidence()
        self._check(order, certain)
        return cut(self.weights.matrix, order)

    def _by_position(self) -> Indices:
        if len(self.layout.units) != self._n:
            raise AlignmentError(
                f"The data has {len(self.layout.units):,} units and the weights "
                f"{self.name!r} have {self._n:,}. If a join or a filter changed the "
                "rows, build the weights again; or keep every row and pass "
                "missing='drop'."
            )
        return np.arange(self._n)

    def _by_labels(self) -> Indices:
        labels = self.layout.units
        if self.layout.source == "position":
            raise AlignmentError(
                "align='index' needs y or x as a pandas object; got plain arrays."
            )
        levels = map(labels.get_level_values, range(labels.nlevels))
        for choice in (labels, *(levels if labels.nlevels > 1 else ())):
            if is_permutation(found := self._ids.locate(choice), self._n):
                return found
        raise self._mismatch(labels)

    def _by_evidence(self) -> tuple[Indices, bool]:
        """The order, and whether ids that are more than row numbers settled it."""
        labels, source = self.layout.units, self.layout.source
        found = np.full(len(labels), -1)
        if source != "position" and self.weights.ids is not None:
            found = self._ids.locate(labels)
        complete = is_permutation(found, self._n)
        if complete and self._numbers is None:
            return found, True
        if (order := self._by_header()) is not None:
            return order, self._numbers is None
        if complete and source == "unit":
            return found, False
        counts_rows = source == "index" and labels.equals(pd.RangeIndex(len(labels)))
        searches = not self._in_sequence and (counts_rows or not complete)
        if searches and (order := self._by_column()) is not None:
            return order, self._numbers is None
        accidental = counts_rows or is_counting(self._ids.labels)
        if not (complete or accidental) and np.mean(found >= 0) > 0.5:
            raise self._mismatch(labels)
        if self.strict and (self.weights.variable or not self._in_sequence):
            raise self._unknown_ids()
        # Ids 0 to n - 1 in sequence may be libpysal's default, and say nothing.
        named = complete and not self._in_sequence
        return self._among_orders(found if named else self._by_position(), named), False

    def _by_header(self) -> Indices | None:
        if self.weights.variable is None:
            return None
        for name, labels, found in self._holders:
            if folded(name) == folded(self.weights.variable):
                if not is_permutation(found, self._n):
                    raise self._mismatch(labels)
                self.key = name
                return self._noted(found, f"{name!r}, which their file names")
        return None

    def _by_column(self) -> Indices | None:
        """The order of the column that holds the weights' own ids, if one does."""
        if not (orders := self._orders):
            for _, labels, found in self._holders if self._numbers is None else ():
                known = np.flatnonzero(found >= 0)
                if len(labels) != self._n or np.any(found[known] != known):
                    raise self._mismatch(labels)
            return None
        if len(orders) > 1:
            fitting = self._on_the_map(orders) or {
                name: order for name, order in orders.items() if _is_sequence(order)
            }
            if len(fitting) != 1:
                raise AlignmentError(
                    f"The ids of the weights {self.name!r} fit {listing(orders)}, in "
                    "different orders. Name their column with ids=."
                )
            orders = fitting
        [(self.key, order)] = orders.items()
        return self._noted(order, f"{self.key!r}, which holds their ids")

    def _among_orders(self, order: Indices, named: bool) -> Indices:
        """Keep an order that no true id vouches for, unless the map picks another."""
        labels, source = self.layout.units, self.layout.source
        far = self.evidence.far_share(self._csr, order)
        unsorted = not (named or source == "position" or labels.is_monotonic_increasing)
        ranks = _ranks(labels) if unsorted else None
        sorting = {} if ranks is None else {None: ranks}
        if far <= FAR_SHARE and not self._on_the_map(sorting):
            return order
        if far > FAR_SHARE and self._on_the_map(sorting):
            what = "units" if source == "unit" else "index"
            return self._noted(
                sorting[None], f"the sorted {what}, as the map bears out"
            )
        columns = {} if self._numbers is None else self._orders
        rivals = {k: v for k, v in columns.items() if not np.array_equal(v, order)}
        if far > FAR_SHARE and len(fitting := self._on_the_map(rivals)) == 1:
            [(name, order)] = fitting.items()
            self.key = name
            self._warn(
                f"The ids of the weights {self.name!r} could be row numbers, but also "
                f"fit {name!r}. Only that agrees with the map, so it was used. Pass "
                f"ids={name!r} to confirm it."
            )
            return order
        if unsorted and (source == "unit" or is_counting(labels)):
            self._doubt_sorting()
        elif rivals and (name := self._likely_key(order, rivals)) is not None:
            self._warn(
                f"The ids of the weights {self.name!r} were taken for row numbers, but "
                f"also fit {name!r}. Pass ids={name!r} if that is meant, or else "
                "align='position'."
            )
        return order

    def _doubt_sorting(self) -> None:
        if self.layout.source == "unit":
            raise AlignmentError(
                f"The weights {self.name!r} do not carry the units' names "
                f"({listing(self.layout.units, 3)}), and the rows are not sorted by "
                "unit, so their order is unknown. Build the weights with those ids, "
                "pass ids= or a recipe such as 'queen', or pass align='position' to "
                "take the units in order of first appearance."
            )
        if self.weights.ids is not None and self._ids.labels.equals(
            pd.RangeIndex(self._n)
        ):
            raise AlignmentError(
                f"The ids of the weights {self.name!r} are 0 to {self._n - 1}, and the "
                "data's index is a shuffle of those numbers. Pass align='index' if the "
                "rows were shuffled after the weights were built, or align='position' "
                "if the weights were built from the rows in their present order."
            )
        remedy = "Pass align='index'" if self._from_zero else "Use sort_index()"
        self._warn(
            f"The weights {self.name!r} have no ids that the data holds, so rows meet "
            f"them by position, but the data's index is shuffled. {remedy} if the rows "
            "were sorted after the weights were built, or pass align='position' if "
            "their present order is right."
        )

    def _likely_key(self, order: Indices, rivals: dict[Any, Indices]) -> Hashable:
        """The column of row numbers in another order that may be the weights' key."""
        own = self.evidence.dependence(self._csr, order)
        z = {k: self.evidence.dependence(self._csr, v) for k, v in rivals.items()}
        best = max(z, key=z.__getitem__)
        if z[best] > max(own, 0) + CLEAR:
            return best
        plain = self._from_zero and not self.weights.from_file
        return None if plain or own > z[best] + CLEAR / 2 else best

    def _check(self, order: Indices, certain: bool) -> None:
        w, evidence = self._csr, self.evidence
        if evidence.shapes is None:
            distances = self.weights.from_file and is_like_distances(w)
        else:
            distances = evidence.rises_with_distance(w, order)
        if distances:
            self._warn(
                f"The values of the weights {self.name!r} look like distances, so the "
                "farthest neighbour counts most. Use a recipe such as 'knn:4', or save "
                "the neighbours as a .gal file, which holds no values.",
                WeightsWarning,
            )
        elif not certain and evidence.contradicts(w, order):
            self._warn(
                f"The weights {self.name!r} seem made for another order of the rows: "
                f"{evidence.far_share(w, order):.0%} of their links join units that "
                "lie far apart on the map. Restore that order, name the column of "
                "their ids with ids=, or use a recipe such as 'queen' or 'knn:6'."
            )

    def _on_the_map(self, orders: dict[Any, Indices]) -> dict[Any, Indices]:
        far = {k: self.evidence.far_share(self._csr, v) for k, v in orders.items()}
        return {name: orders[name] for name in orders if far[name] <= FAR_SHARE}

    def _noted(self, order: Indices, key: str) -> Indices:
        if not _is_sequence(order):
            self.notes.append(f"Rows meet the weights {self.name!r} by {key}.")
        return order

    def _warn(self, text: str, category: Any = DataWarning) -> None:
        self.notes.append(text)
        warn(text, category)

    def _mismatch(self, labels: pd.Index) -> AlignmentError:
        ids = self._ids.labels
        column = "" if labels.name is None else f" in {labels.name!r}"
        details = differences(labels, ids, "the data", "the weights")
        remedy = "keep every unit and pass missing='drop'"
        if len(labels) == len(ids):
            remedy = "pass align='position' if both are in the same order"
        return AlignmentError(
            f"The data's {len(labels):,} ids{column} do not match the {len(ids):,} of "
            f"the weights {self.name!r}. {details} Build the weights from these rows "
            f"and ids, or {remedy}."
        )

    def _unknown_ids(self) -> AlignmentError:
        variable = self.weights.variable
        source = (
            f"from a column {variable!r} that is not here" if variable else "unnamed"
        )
        return AlignmentError(
            f"The ids of {self.name} ({listing(self._ids.labels, 3)}) are {source}. "
            "Name their column with ids=, or pass align='position' if the file is in "
            "the map's order."
        )

    @property
    def _n(self) -> int:
        return self.weights.matrix.n

    @property
    def _csr(self) -> Any:
        return self.weights.matrix.csr

    @cached_property
    def _ids(self) -> Ids:
        ids = self.weights.ids
        return Ids(pd.RangeIndex(self._n) if ids is None else ids)

    @cached_property
    def _numbers(self) -> Indices | None:
        return self._ids.numbers()

    @property
    def _in_sequence(self) -> bool:
        return self._numbers is not None and _is_sequence(self._numbers)

    @property
    def _from_zero(self) -> bool:
        return self._numbers is not None and self._numbers.min() == 0

    @cached_property
    def _holders(self) -> list[tuple[Hashable, pd.Index, Indices]]:
        data = self.evidence.data
        return [] if data is None else list(self._ids.holders(data, self.layout.rows))

    @cached_property
    def _orders(self) -> dict[Any, Indices]:
        """The distinct orders of the columns that hold every id once."""
        distinct: dict[bytes, tuple[Hashable, Indices]] = {}
        for name, _, found in self._holders:
            if is_permutation(found, self._n):
                distinct.setdefault(found.tobytes(), (name, found))
        return dict(distinct.values())


def _is_sequence(order: Indices) -> bool:
    return bool(np.all(np.diff(order) == 1))


def _ranks(labels: pd.Index) -> Indices | None:
    try:
        return np.argsort(labels.argsort()) if labels.is_unique else None
    except TypeError:  # labels of mixed types
        return None
