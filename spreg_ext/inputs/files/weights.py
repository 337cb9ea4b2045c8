"""Read and write weights: GeoDa's .gal and .gwt here, ArcGIS's .swm, and tables."""

import math
import re
import struct
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ...exceptions import InputError, advice, option
from ...kernels.process import quiet
from ..keys import canonical
from ..messages import listing
from . import formats
from .decoding import read_text, require_encoding
from .paths import PathLike, local_file, naming
from .weight_tables import Links, table_links

if TYPE_CHECKING:
    from libpysal.weights import W

_GEODA = (".gal", ".gwt", ".kwt")
# Files that only ever hold weights, and tables that may.
SUFFIXES = (*_GEODA, ".swm", ".mat")
MATRICES = (
    *(".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods"),
    *(".dta", ".dbf", ".parquet", ".feather"),
)

_COUNT = "[0-9]{1,12}"

Line = tuple[int, list[str]]


def read_weights(
    path: PathLike,
    *,
    ids: Iterable[object] | None = None,
    sheet: str | None = None,
    columns: Sequence[str] | None = None,
    directed: bool | None = None,
    encoding: str | None = None,
) -> "W":
    """Read weights as GeoDa, ArcGIS, Stata, MATLAB or a spreadsheet saves them.

    Parameters
    ----------
    path : str or path
        A local ``.gal``, ``.gwt``, ``.kwt``, ``.swm`` or ``.mat`` file, the text of
        Stata's ``spmat export``, or a table that holds a square matrix or a list of
        edges: CSV, a workbook, ``.dta``, ``.dbf``, Parquet or Feather.
    ids : iterable, optional
        The ids of all units. They supply the islands, which a ``.gwt`` file or a list
        of edges does not name.
    sheet : str, optional
        The sheet of a workbook, or the variable of a ``.mat`` file.
    columns : list of str, optional
        In a list of edges, the columns of the unit, its neighbour and, optionally, the
        weight. By default they are found by their usual names, or by their order.
    directed : bool, optional
        False adds the reverse of each edge that lacks one; True reads the edges as
        written. By default they are read as written, unless none has a reverse.
    encoding : str, optional
        The code page of ids that are not Unicode.

    Returns
    -------
    libpysal.weights.W
        The ids are text, as written, and the values are not standardised. The
        attribute ``id_variable`` is the column that the header names, or None.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "pair.gal")
    ...     _ = file.write_text("0 2 towns CODE\\n07 1\\n09\\n09 1\\n07\\n")
    ...     w = read_weights(file)
    >>> w.neighbors, w.id_variable
    ({'07': ['09'], '09': ['07']}, 'CODE')
    """
    from libpysal.weights import W

    file = local_file(path)
    suffix = file.suffix.lower()
    found = formats.format_of(file)
    if encoding is not None:
        require_encoding(encoding)
    if columns is not None and (isinstance(columns, str) or len(columns) not in (2, 3)):
        raise InputError(f"columns must be two or three names; got {columns!r}.")
    if suffix not in SUFFIXES + MATRICES or found.holds not in ("weights", "table"):
        raise InputError(
            "Expected a .gal, .gwt, .kwt, .swm or .mat weights file, or a table; got "
            f"{file.name}{'' if found is formats.TEXT else f' ({found.name})'}."
        )
    units = None if ids is None else list(dict.fromkeys(map(str, ids)))
    with naming(file):
        if suffix == ".swm":
            links, variable = _swm_links(file)
        elif suffix in _GEODA:
            text = read_text(file, encoding, quiet=True)
            links, variable = _geoda_links(text, suffix, units)
        else:
            links, is_list = table_links(file, sheet, encoding, columns, directed)
            links, variable = (is_list and _among(links, units or [])) or links, None

    order = list(links)
    if variable is None and _are_row_numbers(order):
        order.sort(key=int)
    w = W(
        {unit: list(links[unit]) for unit in order},
        {unit: list(links[unit].values()) for unit in order},
        id_order=order,
        silence_warnings=True,
    )
    w.id_variable = variable
    return w


def id_variable(path: PathLike) -> str | None:
    """The column of ids that the header names. Faults are left to `read_weights`."""
    file = local_file(path)
    with suppress(InputError):
        if file.suffix.lower() == ".swm":
            return _swm_links(file)[1]
        if file.suffix.lower() in _GEODA:
            first = read_text(file, quiet=True).lstrip().partition("\n")[0]
            return _header([(1, first.split())], optional=True)[1]
    return None


def _swm_links(file: Path) -> tuple[Links, str | None]:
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


def _geoda_links(
    text: str, suffix: str, ids: list[str] | None
) -> tuple[Links, str | None]:
    numbered = enumerate(text.split("\n"), 1)
    lines = [(i, words) for i, line in numbered if (words := line.split())]
    n, variable, body = _header(lines, optional=suffix != ".gal")
    links = _gal_links(body) if suffix == ".gal" else _gwt_links(body)
    if suffix != ".gal" and n is not None and len(links) < n:
        links = _with_islands(links, n, variable, ids)
    if not links or n not in (None, len(links)):
        raise InputError(f"the header counts {n} units, but {len(links)} follow.")
    return links, variable


def _header(
    lines: list[Line], optional: bool
) -> tuple[int | None, str | None, list[Line]]:
    """The count of units, the id variable, and the lines that follow."""
    if not lines:
        raise InputError("it is empty.")
    line = " ".join(lines[0][1])
    if re.fullmatch(_COUNT, line):
        return int(line), None, lines[1:]
    if optional and re.fullmatch(r"\S+ \S+ [-+.0-9][-+.,0-9eE]*", line):
        return None, None, lines
    header = re.fullmatch(rf'[0-9]+ ({_COUNT})(?: ("[^"]*"|\S+)(?: (.+))?)?', line)
    if not header:
        raise InputError(
            "it must start with the number of units, or with a line such as "
            f"'0 49 columbus POLYID'; got {line[:60]!r}."
        )
    # An unquoted layer name may hold spaces, so the variable is the last word.
    variable = re.findall(r'"[^"]*"|\S+', header[3] or "unknown")[-1].strip('"')
    unnamed = variable.casefold() in ("", "unknown", "ogc_fid", "na")
    return int(header[1]), None if unnamed else variable, lines[1:]


def _gal_links(lines: list[Line]) -> Links:
    listed: dict[str, Line] = {}
    rest = iter(lines)
    for number, words in rest:
        if len(words) != 2 or not re.fullmatch(_COUNT, words[1]):
            raise InputError(
                f"line {number} should hold an id and its number of neighbours; "
                f"got {' '.join(words)[:60]!r}."
            )
        unit, count = words[0], int(words[1])
        if unit in listed:
            raise InputError(f"line {number} lists unit {unit!r} a second time.")
        listed[unit] = next(rest, (number, [])) if count else (number, [])
        if (found := len(listed[unit][1])) != count:
            raise InputError(
                f"line {number} gives unit {unit!r} {count} neighbours, "
                f"but {found} follow."
            )
    for unit, (number, neighbours) in listed.items():
        if unknown := [other for other in neighbours if other not in listed]:
            raise InputError(
                f"line {number} gives unit {unit!r} the neighbours "
                f"{listing(unknown)}, which have no entry of their own."
            )
    return {unit: dict.fromkeys(others, 1.0) for unit, (_, others) in listed.items()}


def _gwt_links(lines: list[Line]) -> Links:
    links: Links = {}
    for number, words in lines:
        try:
            unit, other, text = words
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f"line {number} should hold two ids and a finite number; "
                f"got {' '.join(words)[:60]!r}."
            )
        if links.setdefault(unit, {}).setdefault(other, value) != value:
            raise InputError(
                f"line {number} gives the pair {unit!r}, {other!r} a second value."
            )
    only_neighbours = {j: None for row in links.values() for j in row if j not in links}
    links |= {unit: {} for unit in only_neighbours}
    # The file does not say where such units stand, but row numbers do.
    if only_neighbours and _are_row_numbers(list(links)):
        links = {unit: links[unit] for unit in sorted(links, key=int)}
    # Some programs mark an island by a zero link to itself.
    for unit, row in links.items():
        if row.get(unit) == 0:
            del row[unit]
    return links


def _with_islands(
    links: Links, n: int, variable: str | None, ids: list[str] | None
) -> Links:
    """Add the units that the header counts and no line names."""
    written = set(canonical(links))
    choices = [ids] if ids else []
    # A damaged header must not make us number a billion islands.
    is_credible = n < 10_000 + 100 * len(links)
    # Row numbers start at 1. A variable may start at 0, so an end must be seen.
    if is_credible and (variable is None or str(n) in written):
        choices.append([str(i) for i in range(1, n + 1)])
    if is_credible and "0" in written:
        choices.append([str(i) for i in range(n)])
    for units in choices:
        if len(units) == n and (whole := _among(links, units)):
            return whole
    remedy = advice(
        "use read_weights(path, ids=...) with the ids of all units",
        f"name the column of ids with {option('ids')}",
    )
    raise InputError(
        f"the header counts {n} units, but the lines name {len(links)}. If the rest "
        f"are islands, {remedy}, or save the weights as .gal."
    )


def _among(links: Links, units: list[str]) -> Links | None:
    """The links with the other `units` as islands, or None if some are not `units`."""
    written, keys = dict(zip(canonical(links), links, strict=True)), canonical(units)
    if len(set(keys)) < len(keys) or len(written.keys() & keys) < len(links):
        return None
    return {unit: links.get(unit, {}) for unit in map(written.get, keys, units)}


def _are_row_numbers(units: list[str]) -> bool:
    """Whether the ids are 0 to n - 1, or 1 to n."""
    first = 0 if "0" in units else 1
    return set(units) == {str(first + i) for i in range(len(units))}


def write_weights(w: Any, path: PathLike, *, id_variable: str | None = None) -> None:
    """Save a libpysal Graph or W in a new file. A .gal keeps the links, not the values.

    libpysal's writers put no id variable in a .gal, and round a .gwt to six digits.
    """
    file, is_gal = Path(path), Path(path).suffix.lower() == ".gal"
    if not is_gal and file.suffix.lower() not in (".gwt", ".kwt"):
        raise InputError(f"Weights are saved as .gal or .gwt; got {file.name}.")
    ids = list(map(str, w.unique_ids if hasattr(w, "unique_ids") else w.id_order))
    if unfit := [unit for unit in ids if unit.split() != [unit]]:
        raise InputError(
            f"The ids in a weights file cannot hold spaces, as {listing(unfit)} do. "
            "Name the units by a column of codes."
        )
    matrix = sparse.csr_array(w.sparse, copy=True)
    matrix.eliminate_zeros()
    variable = re.sub(r"^(.* .*)$", r'"\1"', " ".join((id_variable or "").split()))
    lines = [f"0 {len(ids)} map {variable or 'unknown'}"]
    rows = (
        np.split(part, matrix.indptr[1:-1]) for part in (matrix.indices, matrix.data)
    )
    for unit, columns, values in zip(ids, *rows, strict=True):
        others = [ids[j] for j in columns]
        if is_gal:
            lines += [f"{unit} {len(others)}", " ".join(others)]
        else:
            pairs = zip(others or [unit], values.tolist() or [0], strict=True)
            lines += [f"{unit} {other} {value!r}" for other, value in pairs]
    try:
        with file.open("x", encoding="utf-8") as stream:
            stream.write("\n".join(lines) + "\n")
    except FileExistsError:
        raise InputError(f"{file} exists. Choose another name, or remove it.") from None
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}.") from None
