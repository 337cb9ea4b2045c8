"""What is said when rows cannot be matched to the weights `name` with certainty."""

from collections.abc import Hashable, Iterable

import pandas as pd

from ...exceptions import Note, option
from ..messages import listing
from .ids import Ids, differences


def other_size(name: str, units: int, n: int) -> str:
    remedy = "build the weights again from these rows"
    if units < n:
        remedy += (
            f", or pass {option('missing', 'drop')} and name the column of the "
            f"weights' ids with {option('ids=')}"
        )
    return (
        f"The data has {units:,} units and the weights {name!r} have {n:,}. If a join "
        f"or a filter changed the rows, {remedy}."
    )


def other_ids(name: str, labels: pd.Index, ids: Ids, naming: str) -> str:
    column = "" if labels.name is None else f" in {labels.name!r}"
    remedy, n = "leave out the rows that the weights lack", len(ids.labels)
    if len(labels) == n:
        remedy = f"pass {_position()} if both are in the same order"
    elif len(labels) < n:
        remedy = f"pass {option('missing', 'drop')} and {naming} to cut the spare units"
        if ids.locate(labels).min() < 0:
            remedy = f"leave out the rows that they lack, and {remedy}"
    details = differences(labels, ids.labels, "the data", "the weights")
    return (
        f"The data's {len(labels):,} ids{column} do not match the {n:,} of the weights "
        f"{name!r}. {details} Build the weights from these rows and ids, or {remedy}."
    )


def spare_units(name: str, spare: pd.Index, n: int) -> Note:
    text = (
        f"Cut {len(spare):,} of the {n:,} units from the weights {name!r}, since the "
        f"data has no row for them: {listing(spare)}."
    )
    return Note("spare_units", text, count=len(spare))


def unmatched_ids(name: str, ids: pd.Index, naming: str) -> Note:
    text = (
        f"Neither the index nor a column holds the ids of the weights {name!r} "
        f"({listing(ids, 3)}), so rows meet them by position. {naming}, or pass "
        f"{_position()} if the rows are in the weights' order."
    )
    return Note("unmatched_ids", text)


def unknown_ids(name: str, ids: pd.Index, variable: str | None) -> str:
    source = f"from a column {variable!r} that is not here" if variable else "unnamed"
    return (
        f"The ids of {name} ({listing(ids, 3)}) are {source}. Name their column with "
        f"{option('ids=')}, or pass {_position()} if the file is in the map's order."
    )


def several_keys(name: str, columns: Iterable[Hashable]) -> str:
    return (
        f"The ids of the weights {name!r} fit {listing(columns)}, in different orders. "
        f"Name their column with {option('ids=')}."
    )


def key_by_map(name: str, column: Hashable, naming: str) -> str:
    return (
        f"The ids of the weights {name!r} could be row numbers, but also fit "
        f"{column!r}. Only that agrees with the map, so it was used. Pass "
        f"{naming} to confirm it."
    )


def possible_key(name: str, column: Hashable, naming: str) -> str:
    return (
        f"The ids of the weights {name!r} were taken for row numbers, but also fit "
        f"{column!r}. Pass {naming} if that is meant, or else {_position()}."
    )


def renumbered(name: str) -> str:
    return (
        f"Rows meet the weights {name!r} by the index, but the data fits them better "
        f"by position. Pass {_position()} if the index was reset after the weights "
        f"were built, or else {option('align', 'index')}."
    )


def unsorted_units(name: str, units: pd.Index) -> str:
    return (
        f"The weights {name!r} do not carry the units' names ({listing(units, 3)}), "
        "and the rows are not sorted by unit, so their order is unknown. Build the "
        f"weights with those ids, pass {option('ids=')} or a recipe such as 'queen', "
        f"or pass {_position()} to take the units in order of first appearance."
    )


def ambiguous_index(name: str, ids: Ids) -> str:
    first, last = 1 - ids.from_zero, len(ids.labels) - ids.from_zero
    return (
        f"The ids of the weights {name!r} are {first} to {last}, and the data's index "
        f"is shuffled. {_restore(ids)} if the rows were shuffled after the weights "
        f"were built, or pass {_position()} if the weights were built from the rows "
        "in their present order."
    )


def shuffled_index(name: str, ids: Ids) -> str:
    return (
        f"The weights {name!r} have no ids that the data holds, so rows meet them by "
        f"position, but the data's index is shuffled. {_restore(ids)} if the rows were "
        f"sorted after the weights were built, or pass {_position()} if their "
        "present order is right."
    )


def _restore(ids: Ids) -> str:
    return f"Pass {option('align', 'index')}" if ids.from_zero else "Use sort_index()"


def far_links(name: str, share: float) -> str:
    return (
        f"The weights {name!r} seem made for another order of the rows: {share:.0%} of "
        "their links join units that lie far apart on the map. Restore that order, "
        f"name the column of their ids with {option('ids=')}, or use a recipe such "
        "as 'queen' or 'knn:6'."
    )


def distances(name: str) -> str:
    return (
        f"The values of the weights {name!r} look like distances, so the farthest "
        "neighbour counts most. Use a recipe such as 'knn:4' or 'inverse', or save the "
        "neighbours as a .gal file, which holds no values."
    )


def _position() -> str:
    return option("align", "position")
