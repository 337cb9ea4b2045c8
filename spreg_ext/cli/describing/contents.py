"""The command `inspect`: what a file holds, as the other commands will read it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from textwrap import fill, shorten
from typing import Any

import pandas as pd

from ...exceptions import InputError
from ...inputs.files import contents, format_name, is_table, read_table, read_weights
from ...inputs.files.paths import local_file
from ...inputs.files.vector.maps import NoLocationError
from ...inputs.files.weights import SUFFIXES
from ...inputs.formulas.safe_expression import quoted
from ...inputs.messages import listing
from ...inputs.weights.loading import load
from ...results.display.summary import WIDTH
from ..console import one_line, say
from ..reading.files import map_options, read_located
from ..reading.shaping.wide import wide_stems
from ..request import Request
from .keys import likely_keys, likely_pairs
from .neighbours import describe

MOST_PARTS = 12  # layers or sheets that are described; the rest are only named
_KINDS = {"b": "true/false", "i": "integer", "u": "integer", "f": "number", "M": "date"}


def run(request: Request) -> None:
    """Describe the file, or each of its layers or sheets."""
    file = local_file(request.map)
    if file.suffix.lower() in SUFFIXES:
        _weights_file(file)
        return
    parts = contents(file)
    say(one_line(f"{file.name}: {format_name(file)}"))
    if len(parts) < 2 or request.layer or request.sheet:
        _describe(_read(request))
        return
    is_book = is_table(file, parts[0]) and file.suffix.lower() != ".gpkg"
    word, flag = ("sheet", "--sheet") if is_book else ("layer", "--layer")
    _fact(f"{word.title()}s", f"{listing(parts, 200)}. Choose one with {flag}.")
    for part in parts[:MOST_PARTS]:
        say(f"\n{word.upper()} {one_line(part)}")
        try:
            _describe(_read(replace(request, layer=part)))
        except InputError as error:
            say(fill(one_line(str(error)), WIDTH))


def _read(request: Request) -> pd.DataFrame:
    options = map_options(request)
    if not is_table(request.map, options["layer"]) or request.coordinates:
        return read_located(request)
    with suppress(NoLocationError):
        return read_located(request)
    return read_table(request.map, sheet=options.pop("layer"), **options)


def _describe(frame: Any) -> None:
    shapes = getattr(frame, "active_geometry_name", None)
    table = pd.DataFrame(frame.drop(columns=shapes or []))
    _fact("Size", f"{len(table):,} rows, {table.shape[1]:,} columns")
    if shapes is None:
        _fact("Geometry", "none; add it to a map with --join and --on")
    else:
        _geometry(frame.geometry)
    if keys := likely_keys(table):
        _fact("Likely keys", ", ".join(keys[:6]))
    elif pairs := likely_pairs(table):
        _fact("Likely keys", f"no single column; together, {'; '.join(pairs)}")
    else:
        _fact("Likely keys", "none: no column of codes or names tells the rows apart")
    if stems := wide_stems(table):
        names = ",".join(stem or "NAME" for stem in stems[:6])
        _fact("Periods", f"a column a year; for a panel, pass --wide {names}")
    rows = [("Column", "Type", "Empty", "Distinct", "Values")]
    rows += [_column(name, values) for name, values in table.items()]
    name, kind, empty, distinct = (max(len(row[i]) for row in rows) for i in range(4))
    say()
    for a, b, c, d, e in rows:
        start = f"{a:<{min(name, 36)}}  {b:<{kind}}  {c:>{empty}}  {d:>{distinct}}  "
        say(start + shorten(e, max(WIDTH - len(start), 24), placeholder=" ..."))


def _fact(name: str, text: str) -> None:
    say(
        fill(
            one_line(text),
            WIDTH,
            initial_indent=f"{name:<13}",
            subsequent_indent=" " * 13,
        )
    )


def _geometry(shapes: Any) -> None:
    absent = shapes.isna() | shapes.is_empty
    counts = dict(shapes[~absent].geom_type.value_counts())
    counts |= {"empty": absent.sum(), "invalid": (~shapes.is_valid & ~absent).sum()}
    _fact("Geometry", ", ".join(f"{n:,} {kind}" for kind, n in counts.items() if n))
    if (crs := shapes.crs) is None:
        _fact("CRS", "none; name it with --crs")
    else:
        code = ":".join(crs.to_authority() or ["no code"])
        _fact("CRS", f"{crs.name} ({code}); unit: {crs.axis_info[0].unit_name}")
    if not absent.all():
        west, south, east, north = (f"{end:.7g}" for end in shapes.total_bounds)
        _fact("Extent", f"x from {west} to {east}, y from {south} to {north}")


def _column(name: Any, values: pd.Series) -> tuple[str, str, str, str, str]:
    """A line of the table, with the name as a formula spells it."""
    known = values.dropna()
    kind = _KINDS.get(values.dtype.kind, "text")
    if kind == "number" and values.hasnans and (known == known.round()).all():
        kind = "integer"
    if kind in ("text", "true/false"):
        inferred = pd.api.types.infer_dtype(known)
        kind = {"date": "date", "bytes": "binary", "boolean": "true/false"}.get(
            inferred, kind
        )
        known = known.map(str)
        shown = ", ".join(text[:30] for text in known.unique()[:6])
        if known.nunique() > 6:
            shown += ", ..."
    else:
        ends = (known.min(), known.max()) if len(known) else ()
        style = (
            "{:.6g}".format
            if kind == "number"
            else lambda end: str(end).removesuffix(".0")
        )
        shown = " to ".join(dict.fromkeys(map(style, ends)))
    with suppress(InputError):
        name = quoted(name)
    counts = f"{len(values) - len(known):,}", f"{known.nunique():,}"
    return (
        one_line(str(name)),
        kind if len(known) else "empty",
        *counts,
        one_line(shown),
    )


def _weights_file(file: Path) -> None:
    read = read_weights(file)
    weights = load(read, file.name)
    assert weights.ids is not None
    source = f"the column {read.id_variable}" if read.id_variable else "no named column"
    say(
        one_line(
            f"{file.name}: weights, with ids from {source}: {listing(weights.ids, 3)}"
        )
    )
    say("\n".join(describe(weights.matrix.csr, weights.ids)))
