"""Weights in ArcGIS's .swm, or as a square table."""

import math
import struct
from contextlib import closing
from pathlib import Path
from typing import Any

from ...exceptions import InputError
from ...kernels.process import quiet
from ..keys import canonical
from ..messages import listing
from . import formats
from .decoding import read_text
from .tabular.cells import is_number, parse_number
from .tabular.delimited import split_rows
from .tabular.workbook import sheet_rows

Links = dict[str, dict[str, float]]


def swm_links(file: Path) -> tuple[Links, str | None]:
    """The links of a .swm, and the field that holds its ids."""
    from libpysal.io.iohandlers.arcgis_swm import ArcGISSwmIO

    with file.open("rb") as stream:
        if b"HASID64@TRUE" in stream.readline(10_000).upper():
            raise InputError("it has 64-bit ids. Make it again with a 32-bit id field.")
    try:
        with quiet(), closing(ArcGISSwmIO(str(file), "r", "swm")) as source:
            w, variable = source.read(), source.varName.strip()
            is_whole = not source.file.read(1)
    except (struct.error, ValueError, LookupError, MemoryError):
        is_whole = False
    if not is_whole or not {j for row in w.neighbors.values() for j in row} <= {
        *w.neighbors
    }:
        raise InputError("it is damaged, or not ArcGIS's spatial weights matrix.")
    links = {
        str(unit): dict(zip(map(str, others), w.weights[unit], strict=True))
        for unit, others in w.neighbors.items()
    }
    return links, None if variable.lower() in ("", "unknown") else variable


def matrix_links(file: Path) -> Links:
    """The links of a square table. Without labels, its units are numbered from 1."""
    if formats.format_of(file) is formats.TEXT:
        found = split_rows(read_text(file), None)[0]
    else:
        found = sheet_rows(file, None)
    rows = [row.cells for row in found]
    top, n = rows[0] if rows else [], len(rows) - 1
    if (
        n > 0
        and all(len(row) == n + 1 for row in rows[1:])
        and (len(top) == n or (len(top) == n + 1 and not is_number(top[0])))
    ):
        units, body = [str(row[0]) for row in rows[1:]], [row[1:] for row in rows[1:]]
        columns = _in_order(list(map(str, top[-n:])), units)
    elif n > 1 and all(len(row) == n for row in rows):
        units = columns = list(map(str, top))
        body = rows[1:]
    elif n > 0 and all(len(row) == n + 1 for row in rows):
        units = columns = [str(i + 1) for i in range(n + 1)]
        body = rows
    else:
        raise InputError(
            "it is not square. Expected a .gal, .gwt or .swm file, or a table with a "
            "row and a column for each unit."
        )
    if len(set(units)) < len(units):
        raise InputError(f"its labels repeat: {listing(units)}.")
    return {
        unit: {
            other: value
            for other, cell in zip(columns, cells, strict=True)
            if cell != "0" and (value := _weight(cell, unit, other))
        }
        for unit, cells in zip(units, body, strict=True)
    }


def _in_order(labels: list[str], units: list[str]) -> list[str]:
    """The unit of each column. R puts X before a number, and calls the nameless V1."""
    known = dict(zip(canonical(units), units, strict=True))
    if set(labels) == set(units):
        return labels
    for prefix in "", "X":
        keys = canonical(label.removeprefix(prefix) for label in labels)
        if set(keys) == set(known) and len(known) == len(units):
            return [known[key] for key in keys]
    if labels == [f"V{j + 1}" for j in range(len(units))]:
        return units
    raise InputError(
        f"its rows ({listing(units, 3)}) and columns ({listing(labels, 3)}) must have "
        "the same labels."
    )


def _weight(cell: Any, unit: str, other: str) -> float:
    number = (
        parse_number(cell or 0, ".")
        if "," not in str(cell)
        else parse_number(cell, ",")
    )
    if number is None or not math.isfinite(number[0]):
        raise InputError(
            f"row {unit!r} has {cell!r} in column {other!r}, where a weight should be."
        )
    return number[0]
