"""Read weights, above all GeoDa's .gal (neighbours) and .gwt (weighted pairs)."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

from ...exceptions import InputError
from ..keys import canonical
from ..messages import listing
from . import formats
from .decoding import read_text
from .other_weights import Links, matrix_links, swm_links
from .paths import PathLike, local_file, naming

if TYPE_CHECKING:
    from libpysal.weights import W

SUFFIXES = (".gal", ".gwt", ".kwt", ".swm")
MATRICES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")

_COUNT = "[0-9]{1,12}"

Line = tuple[int, list[str]]


def read_weights(path: PathLike, *, ids: Iterable[object] | None = None) -> "W":
    """Read GeoDa's ``.gal``, ``.gwt`` or ``.kwt``, ArcGIS's ``.swm``, or a matrix.

    Parameters
    ----------
    path : str or path
        A local file. A matrix is a square table in a CSV file or a workbook.
    ids : iterable, optional
        The ids of all units. Only used for a ``.gwt`` file with islands, which
        its header counts but its lines do not name.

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
    if suffix not in SUFFIXES + MATRICES or found.holds not in ("weights", "table"):
        raise InputError(
            "Expected a .gal, .gwt, .kwt or .swm weights file, or a matrix as CSV; got "
            f"{file.name}{'' if found is formats.TEXT else f' ({found.name})'}."
        )
    with naming(file):
        if suffix == ".swm":
            links, variable = swm_links(file)
        elif suffix in MATRICES:
            links, variable = matrix_links(file), None
        else:
            links, variable = _geoda_links(read_text(file, quiet=True), suffix, ids)

    order = list(links)
    if variable is None and are_row_numbers(order):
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
            return swm_links(file)[1]
        if file.suffix.lower() in SUFFIXES:
            first = read_text(file, quiet=True).lstrip().partition("\n")[0]
            return _header([(1, first.split())], optional=True)[1]
    return None


def _geoda_links(
    text: str, suffix: str, ids: Iterable[object] | None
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
    if only_neighbours and are_row_numbers(list(links)):
        links = {unit: links[unit] for unit in sorted(links, key=int)}
    # Some programs mark an island by a zero link to itself.
    for unit, row in links.items():
        if row.get(unit) == 0:
            del row[unit]
    return links


def _with_islands(
    links: Links, n: int, variable: str | None, ids: Iterable[object] | None
) -> Links:
    """Add the units that the header counts and no line names."""
    written = dict(zip(canonical(links), links, strict=True))
    choices = [] if ids is None else [list(dict.fromkeys(map(str, ids)))]
    # Row numbers start at 1. A variable may start at 0, so an end must be seen.
    is_credible = n < 10_000 + 100 * len(links)
    if is_credible and (variable is None or str(n) in written):
        choices.append([str(i) for i in range(1, n + 1)])
    if is_credible and "0" in written:
        choices.append([str(i) for i in range(n)])
    for units in choices:
        keys = canonical(units)
        if len(set(keys)) == n and written.keys() <= set(keys):
            names = map(written.get, keys, units)
            return {unit: links.get(unit, {}) for unit in names}
    raise InputError(
        f"the header counts {n} units, but the lines name {len(links)}. If the rest "
        "are islands, use read_weights(path, ids=...) with the ids of all units, "
        "or save the weights as .gal."
    )


def are_row_numbers(units: list[str]) -> bool:
    """Whether the ids are 0 to n - 1, or 1 to n."""
    first = 0 if "0" in units else 1
    return set(units) == {str(first + i) for i in range(len(units))}
