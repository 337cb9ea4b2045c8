"""Weights that are kept as a table: a square matrix, or a list of edges."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...exceptions import DataWarning, InputError, advice, warn
from ..keys import canonical
from ..messages import listing
from . import formats
from .decoding import read_text
from .names import chosen_part, resolve_column
from .survey import stored_columns
from .tabular.cells import is_number, parse_number, tidy
from .tabular.delimited import split_rows
from .tabular.stored import DAMAGE
from .tabular.workbook import sheet_rows

Links = dict[str, dict[str, float]]
Rows = list[list[Any]]

# What libpysal, spdep, ArcGIS, QGIS and network software call the ends of an edge.
_FROM = re.compile(r"(from|focal|source|src|origin|input)(id|[_ .].*)?|i|id_?[1i]?")
_TO = re.compile(
    r"(to|neighbou?r|nbr|target|dest(ination)?|near)(id|[_ .].*)?|j|nid|id_?[2j]"
)
_WEIGHT = re.compile(r"weights?|w|w_?ij|value")
_DISTANCE = re.compile(r"(near_)?dist|km|miles|minutes")
_ROW_NAMES = (None, "index")  # what R and pandas call theirs
_MOST_EDGE_COLUMNS = 8  # ArcGIS writes up to six
_TRAILING_NUMBER = re.compile(r"[^\W\d]*[._]?([0-9]+)")


def table_links(
    file: Path,
    sheet: str | None,
    encoding: str | None,
    columns: Sequence[str] | None,
    directed: bool | None,
) -> tuple[Links, bool]:
    """The links in a table, and whether it is a list of edges, which omits islands."""
    found = formats.format_of(file)
    if found is formats.MATLAB:
        matrix = sparse.csr_array(_matlab_variable(file, sheet).astype(float))
        if matrix.shape[0] == matrix.shape[1]:
            return _numbered(matrix), False
        rows = [list(map(_cell, row)) for row in matrix.toarray().tolist()]
    elif found is formats.TEXT:
        text = read_text(file, encoding)
        sep = None if re.search("[,;\t|]", text) else " "
        rows = [row.cells for row in split_rows(text, sep)[0]]
    elif (table := stored_columns(file, sheet, encoding, table=True)) is not None:
        cells = zip(*table.to_pydict().values(), strict=True)
        rows = [table.column_names, *(list(map(_cell, row)) for row in cells)]
    else:
        try:
            rows = [row.cells for row in sheet_rows(file, sheet)]
        except InputError as error:
            if error.code == "several_sheets":
                raise _several("sheets", error.values["sheets"]) from None
            raise

    if len(rows) < 2:
        raise _not_weights()
    if columns is None and len(rows[0]) == 1:
        # Stata's spmat starts with the number of units, and ArcGIS with the id's name.
        count, rows = str(rows[0][0]), rows[1:]
        if count.isdigit() and int(count) == len(rows) > 1:
            return _spmat(rows), False
    places = _edge_columns(rows[0], columns)
    if places is None and (links := _matrix(rows)) is not None:
        return links, False
    return _edges(rows, places, directed, file.name), True


def _cell(value: Any) -> Any:
    """Stata and MATLAB store ids as floats."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return None if pd.isna(value) is True else tidy(value)


def _matlab_variable(file: Path, name: str | None) -> Any:
    """The named variable, or else the only square matrix, or list of edges."""
    from scipy.io.matlab import MatReadError, loadmat

    try:
        with file.open("rb") as stream:
            stored = loadmat(stream)
        for value in filter(sparse.issparse, stored.values()):
            value.tocsc().check_format()
    except NotImplementedError:
        raise InputError("it is in MATLAB's format 7.3. Save it with -v7.") from None
    except (MatReadError, MemoryError, *DAMAGE):
        raise InputError("it is damaged, or not a MATLAB file.") from None
    shapes = {
        key: value.shape
        for key, value in stored.items()
        if getattr(value, "ndim", 0) == 2 and value.dtype.kind in "biuf"
    }
    square = [key for key, (n, k) in shapes.items() if n == k > 1]
    edges = [key for key, (n, k) in shapes.items() if n > k and k in (2, 3)]
    if not square + edges:
        raise InputError(f"it holds no square matrix; its arrays are {shapes}.")
    if name is None and len(choices := square or edges) > 1:
        raise _several("variables", choices)
    return stored[chosen_part(square + edges, name or choices[0], "it", "variable")]


def _several(kind: str, names: list[str]) -> InputError:
    """A fit or a command takes only the path, and its own `sheet` is the data's."""
    remedy = advice(f", or pass read_weights(path, sheet={names[0]!r})")
    return InputError(
        f"it has the {kind} {listing(names)}. Save the weights in a file of their "
        f"own{remedy}."
    )


def _numbered(matrix: sparse.csr_array) -> Links:
    if not np.isfinite(matrix.data).all():
        raise InputError("its matrix has missing or infinite values. Set them to 0.")
    links: Links = {str(i + 1): {} for i in range(matrix.shape[0])}
    for i, j, value in zip(*sparse.find(matrix), strict=True):
        links[str(i + 1)][str(j + 1)] = float(value)
    return links


def _spmat(rows: Rows) -> Links:
    """A matrix with or without ids, or else each unit followed by its neighbours."""
    if {len(row) for row in rows} in ({len(rows)}, {len(rows) + 1}):
        has_ids = len(rows[0]) > len(rows)
        return _square([str(row[0]) for row in rows if has_ids], None, rows)
    links = {str(row[0]): dict.fromkeys(map(str, row[1:]), 1.0) for row in rows}
    if len(links) < len(rows) or any(row.keys() - links for row in links.values()):
        raise _not_weights()
    return links


def _matrix(rows: Rows) -> Links | None:
    """The links of a square table, with or without a header and a column of ids."""
    top, body, n = rows[0], rows[1:], len(rows) - 1
    if n == 0 or any(len(row) != len(body[0]) for row in body):
        return None
    labels, width = list(map(str, top)), len(body[0])
    has_corner = len(top) == width and not (is_number(top[0]) and is_number(top[-1]))
    if width == n + 1 and (has_corner or len(top) == n):
        # Stata's generate and a Parquet file's index put the ids last.
        is_named = {str(row[-1]) for row in body} == set(labels[:-1])
        if (
            has_corner
            and not _counter(labels[1:])
            and (is_named or _counter(labels[:-1]))
        ):
            labels, body = labels[:-1], [[row[-1], *row[:-1]] for row in body]
        return _square([str(row[0]) for row in body], labels[-n:], body)
    if len(top) != width:
        return None
    if width == n > 1:
        is_nameless = _counter(labels) and not is_number(top[0])
        return _square(None if is_nameless else labels, None, body)
    if width == n + 1:
        return _square(None, None, rows)
    if width == n + 2 and all(map(is_number, top[1:])):
        return _square([str(row[0]) for row in rows], None, rows)
    return None


def _counter(labels: list[str]) -> bool:
    """Whether labels only count, as v1, v2, v3 do. Stata's v1 may hold the ids."""
    parts = [_TRAILING_NUMBER.fullmatch(label) for label in labels]
    steps = {int(part[1]) - j if part else None for j, part in enumerate(parts)}
    return steps in ({0}, {1}, {2})


def _square(units: list[str] | None, labels: list[str] | None, rows: Rows) -> Links:
    """The weights are the last cells of each row. Without ids, units count from 1."""
    units = units or [str(i + 1) for i in range(len(rows))]
    if len(set(units)) < len(units):
        raise InputError(f"its labels repeat: {listing(units)}.")
    heads = labels or units
    values = {
        unit: {
            j: value
            for j, cell in enumerate(row[-len(units) :])
            if cell not in ("0", 0) and (value := _weight(cell, unit, heads[j]))
        }
        for unit, row in zip(units, rows, strict=True)
    }
    readings = [
        {unit: {order[j]: w for j, w in row.items()} for unit, row in values.items()}
        for order in _column_orders(heads, units)
    ]
    # v3 may be the third row's column, or unit 3's. The wrong one scatters the links.
    return min(readings, key=_oddities)


def _column_orders(labels: list[str], units: list[str]) -> list[list[str]]:
    """The ways to give each column its unit, the likeliest first."""
    if set(labels) == set(units):
        return [labels]
    known, orders = dict(zip(canonical(units), units, strict=True)), []
    # R and Stata put a letter before a number, and respell spaces and punctuation.
    for odd in "^$", "^X", r"^[^\W\d]+[._]?", r"[\W_]":
        spelt = known | {re.sub(odd, "", k): unit for k, unit in known.items() if k}
        keys = canonical(re.sub(odd, "", label) for label in labels)
        if set(order := [spelt.get(key, "") for key in keys]) == set(units):
            orders = [order]
            break
    if _counter(labels) and units not in orders:
        orders.insert(1 if labels[0].startswith("X") else 0, units)
    if not orders:
        raise InputError(
            f"its rows ({listing(units, 3)}) and columns ({listing(labels, 3)}) must "
            "have the same labels."
        )
    return orders


def _oddities(links: Links) -> int:
    """How many links lead back to their own unit, or have no reverse."""
    return sum(i == j or i not in links[j] for i, row in links.items() for j in row)


def _edge_columns(top: list[Any], columns: Sequence[str] | None) -> list[int] | None:
    """The places of the two ends and of possible weights, where the header tells."""
    names = ["" if cell is None else str(cell) for cell in top]
    if columns is not None:
        return [names.index(str(resolve_column(c, names, "columns"))) for c in columns]
    starts, ends, weights = (
        [j for j, name in enumerate(names) if pattern.fullmatch(name.lower())]
        for pattern in (_FROM, _TO, _WEIGHT)
    )
    if len(ends) == 1 and len(starts) > 1:  # beside "from", "id" numbers the edges
        starts = [j for j in starts if names[j].lower() != "id"]
    # ArcGIS pairs NID with the user's own field, which stands before it.
    if len(ends) == 1 and names[ends[0]].lower() == "nid" and ends[0]:
        starts = [ends[0] - 1]
    # A wide table is a matrix, whose units may have any names.
    if not (len(starts) == len(ends) == 1) or len(names) > _MOST_EDGE_COLUMNS:
        return None
    others = [
        j for j in range(max(starts + ends) + 1, len(top)) if top[j] not in _ROW_NAMES
    ]
    return starts + ends + (weights[:1] or others)


def _edges(
    rows: Rows, places: list[int] | None, directed: bool | None, name: str
) -> Links:
    top = rows[0]
    if any(len(row) != len(top) for row in rows):
        raise _not_weights()
    if places is None:
        places = [j for j, name in enumerate(top) if name not in _ROW_NAMES]
        if len(places) not in (2, 3) or len(rows) < 2:
            raise _not_weights()
        starts, ends = ({row[j] for row in rows[1:]} for j in places[:2])
        # Both ends of edges name the same units, as no two columns of data do.
        if 2 * len(starts & ends) < max(len(starts), len(ends)):
            raise _not_weights()
        is_edge = is_number(top[places[-1]]) or not (starts | ends).isdisjoint(top)
        if is_edge and None not in top:
            rows = [[None] * len(top), *rows]
    top, *rows = rows
    start, end, *third = places
    if len(third) > 1:
        warn(
            f"No column of {name} is called 'weight', so every link has the weight 1.",
            DataWarning,
        )
        third = []
    links: Links = {}
    for row in rows:
        if row[start] is None:
            raise InputError(f"the edge {listing(row)} starts at no unit.")
        # pandas writes 1001.0 in a column that has gaps.
        unit, other = (str(row[j]).removesuffix(".0") for j in (start, end))
        known = links.setdefault(unit, {})
        if row[end] is not None:
            value = _weight(row[third[0]], unit, other, None) if third else 1.0
            if known.setdefault(other, value) != value:
                raise InputError(f"it gives the pair {unit!r}, {other!r} two weights.")
    if third and _DISTANCE.match(str(top[third[0]]).lower()):
        warn(
            f"The weights in {name} are its column {top[third[0]]!r}, so the farthest "
            "neighbours count most. To weigh them equally, remove that column.",
            DataWarning,
        )
    return _completed(links, directed, name)


def _completed(links: Links, directed: bool | None, name: str) -> Links:
    """Add the units that only end edges, and the reverse of undirected edges."""
    pairs = [(i, j, value) for i, row in links.items() for j, value in row.items()]
    for _, j, _ in pairs:
        links.setdefault(j, {})
    if directed is None and not any(i != j and i in links[j] for i, j, _ in pairs):
        directed = False
        warn(
            f"{name} lists each pair of units once, so each link was taken to run both "
            "ways."
            + advice(" Pass directed=False if so, or True to read it as written."),
            DataWarning,
        )
    if directed is False:
        for i, j, value in pairs:
            links[j].setdefault(i, value)
    return {i: {j: w for j, w in row.items() if w} for i, row in links.items()}


def _weight(cell: Any, unit: str, other: str, blank: int | None = 0) -> float:
    mark = "," if "," in str(cell) else "."
    number = parse_number(blank if cell is None else cell, mark)
    if number is None or not math.isfinite(number[0]):
        shown = "an empty cell" if cell is None else repr(cell)
        raise InputError(
            f"the link from {unit!r} to {other!r} has {shown} for a weight."
        )
    return number[0]


def _not_weights() -> InputError:
    return InputError(
        "it is not square, nor a list of edges. Expected a .gal, .gwt or .swm file, a "
        "table with a row and a column for each unit, or one with the columns from, to "
        "and perhaps weight."
        + advice(" Name other columns with read_weights(path, columns=[...]).")
    )
