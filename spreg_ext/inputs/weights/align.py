"""Put every matrix, given or built from a recipe, in the order of the data's units."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...exceptions import (
    AlignmentError,
    DataWarning,
    InputError,
    WeightsWarning,
    advice,
    option,
    warn,
)
from ...kernels.arrays import Indices
from ...kernels.matrices.matrix import SpatialMatrix
from ..files.names import folded
from ..messages import require_column
from ..options import Align, Missing, Settings
from ..tables.layout import Layout, cross_section, panel
from ..tables.table import Table, is_counting, is_permutation
from . import align_words as words
from . import recipes
from .evidence import CLEAR, FAR_SHARE, Evidence, is_like_distances
from .ids import Ids, is_sequence
from .ids import locate as locate
from .loading import Weights, cut, load, wants_building

Orders = dict[Hashable, Indices]

BY_MAP = "as the map bears out"


def arrange(
    table: Table, weights: Mapping[str, Any], settings: Settings, is_panel: bool
) -> tuple[Layout, dict[str, SpatialMatrix]]:
    """Find the table's units, and put every matrix in their order."""
    given = {name: w for name, w in weights.items() if not wants_building(w)}
    loaded: dict[str, Weights] = _shared(
        given, lambda name: load(given[name], name, table.data, table.ids or table.unit)
    )
    size, ids = next(((w.matrix.n, w.ids) for w in loaded.values()), (None, None))
    layout = panel(table, size, ids) if is_panel else cross_section(table)
    keys = table.data
    takes_ids = table.coding is not None or table.has_keys
    if keys is None and table.labels.nlevels > 1:
        keys = pd.DataFrame(index=table.labels)
    evidence = Evidence(keys, layout.rows, table.y, table.x, takes_ids)
    notes, found = list(layout.notes), []

    def matrix(name: str) -> SpatialMatrix:
        if name not in loaded:
            units = _units_for(weights[name], table, layout)
            built, lacking = recipes.build_with_notes(weights[name], units)
            notes.extend(lacking)
            return SpatialMatrix(built)
        match = Match(loaded[name], name, layout, evidence)
        ordered = match.apply(settings.align, settings.missing)
        notes.extend(match.notes)
        if match.key is not None and match.notes:
            found.append(match.key)
        return ordered

    matrices = _shared(weights, matrix)
    return replace(layout, notes=tuple(notes), key=next(iter(found), None)), matrices


def matched(
    w: Any,
    name: str,
    units: pd.DataFrame,
    *,
    ids: str | None = None,
    align: Align = "auto",
    missing: Missing = "raise",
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
    return match.apply(align, missing), match.notes


class Match:
    """One matrix against the data, from the surest kind of evidence to the weakest.

    An order gives each unit's row in the weights. `notes` collects what was found, and
    `key` names a column found to hold the ids.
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

    def apply(self, align: Align, missing: Missing = "raise") -> SpatialMatrix:
        """The matrix in the order of the units."""
        if self.weights.in_order and align != "index":
            self._by_position()
            return self.weights.matrix
        if align == "position":
            order, by_name = self._by_position(), False
        elif (part := self._without_spare_units(align, missing)) is not None:
            return part
        elif align == "index" or self.layout.source == "ids":
            order, by_name = self._by_labels(), True
        else:
            order, by_name = self._by_evidence()
        self._check(self.w, order, certain=by_name and self.ids.numbers is None)
        return cut(self.weights.matrix, order)

    def _without_spare_units(
        self, align: Align, missing: Missing
    ) -> SpatialMatrix | None:
        """The matrix among the data's units, if their ids show which those are."""
        units, source = self.layout.units, self.layout.source
        if len(units) >= self.n:
            return None
        keys = [] if source == "position" else [(units, self.ids.locate(units))]
        if align != "index" and source != "ids":
            # Row numbers, and the index that a filter leaves, fit by accident.
            if source == "index" and units.name is None and units.dtype.kind in "iu":
                keys = []
            keys = [key for key in keys + self._holders if not _counts(key[0])]
            named = [key for key in self._holders if self._is_in_header(key[0].name)]
            keys = named if named or self.ids.numbers is not None else keys
        fitting = {
            found.tobytes(): (labels, found)
            for labels, found in reversed(keys)
            if found.min() >= 0 and len(np.unique(found)) == len(found)
        }
        if not fitting:
            return None
        if len(fitting) > 1:
            names = [labels.name for labels, _ in fitting.values()]
            raise AlignmentError(words.several_keys(self.name, names))
        [(labels, found)] = fitting.values()
        if missing != "drop":
            raise self._mismatch(labels)
        if labels is not units:
            self.key = labels.name
        self.notes.append(
            words.spare_units(self.name, self.ids.labels.delete(found), self.n)
        )
        part = cut(self.weights.matrix, found)
        self._check(part.csr, np.arange(part.n), certain=True)
        return part

    def _by_position(self) -> Indices:
        if (units := len(self.layout.units)) != self.n:
            raise AlignmentError(words.other_size(self.name, units, self.n))
        return np.arange(self.n)

    def _by_labels(self) -> Indices:
        labels = self.layout.units
        if self.layout.source == "position":
            raise AlignmentError(
                f"{option('align', 'index')} needs y or x as a pandas object; got "
                "plain arrays."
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
        said = len(self.notes)
        order = self._by_row_number()
        if ids.numbers is None and len(self.notes) == said:
            self._tell_of_unmatched_ids(order)
        return order, False

    def _tell_of_unmatched_ids(self, order: Indices) -> None:
        """Warn if the data has labels of its own, unless the map bears position out."""
        data, takes_ids = self.evidence.data, self.evidence.takes_ids
        labelled = self.layout.source != "position" and not _counts(self.layout.units)
        if not labelled and (data is None or not takes_ids):
            return
        naming = "Give the data those ids as its index"
        if takes_ids:
            naming = f"Name a column of those ids with {option('ids=')}"
        note = words.unmatched_ids(self.name, self.ids.labels, naming)
        far = self._far_share(order)
        if far <= FAR_SHARE or not (labelled or self.evidence.has_labels):
            self.notes.append(note)
        else:
            self._warn(note)

    def _is_in_header(self, column: Hashable) -> bool:
        variable = self.weights.variable
        return variable is not None and folded(column) == folded(variable)

    def _by_header(self) -> Indices | None:
        for labels, found in self._holders if self.weights.variable else ():
            if self._is_in_header(labels.name):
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
        is_column = self.evidence.takes_ids and key is not None
        return option("ids", key) if is_column else option("align", "index")

    def _check(self, w: sparse.csr_array, order: Indices, certain: bool) -> None:
        if self.evidence.shapes is None:
            distances = self.weights.from_file and is_like_distances(w)
        else:
            distances = self.evidence.rises_with_distance(w, order)
        if distances:
            self._warn(words.distances(self.name), WeightsWarning)
            return
        far = 0.0 if certain else self._far_share(order)
        if far > FAR_SHARE and self.evidence.should_be_near(w, order):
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
        naming = self._naming(labels.name)
        return AlignmentError(words.other_ids(self.name, labels, self.ids, naming))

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


def _counts(labels: pd.Index) -> bool:
    """Whether the labels are 0 to n - 1 or 1 to n, in any order."""
    return Ids(labels).numbers is not None


def _ranks(labels: pd.Index) -> Indices | None:
    try:
        return np.argsort(labels.argsort()) if labels.is_unique else None
    except TypeError:  # labels of mixed types
        return None


def _shared(weights: Mapping[str, Any], make: Any) -> dict[str, Any]:
    """Call `make(name)` once for all the names that stand for the same weights."""
    keys = {name: w if isinstance(w, str) else id(w) for name, w in weights.items()}
    made: dict[object, Any] = {}
    for name, key in keys.items():
        if key not in made:
            made[key] = make(name)
    return {name: made[key] for name, key in keys.items()}


def _units_for(recipe: str, table: Table, layout: Layout) -> pd.DataFrame:
    """A row for each unit, with the mean over time of the recipe's column."""
    if table.data is None:
        raise InputError(
            f"The recipe {recipe!r} needs a map. "
            + advice(
                "Use from_formula with a GeoDataFrame, pass x as a GeoDataFrame, or "
                "pass a weights matrix.",
                "Use a map, or a weights file.",
            )
        )
    units = table.data.iloc[layout.rows[:, 0]].set_axis(layout.units)
    if len(layout.times) > 1:
        for name in recipes.columns_used(recipe):
            require_column(name, table.data.columns, f"the recipe {recipe!r}")
            if table.data[name].dtype.kind in "biuf":
                values = table.data[name].to_numpy(dtype=float, na_value=np.nan)
                values = values[layout.rows]
                if layout.present is not None:
                    values = np.ma.masked_where(
                        ~layout.present | np.isnan(values), values
                    )
                means = np.ma.filled(values.mean(axis=1), np.nan)
                units = units.assign(**{name: means})
    return units
