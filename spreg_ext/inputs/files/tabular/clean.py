"""The quick way through a large CSV file that needs none of the reader's care.

One pattern proves that every line is as plain as the first few. Arrow then reads the
numbers, and only the columns of text are looked at cell by cell.
"""

import csv
import io
import re
from typing import Any

import numpy as np
import pandas as pd

from .cells import is_number, tidy_fields
from .columns import Notation, read_numbers, typed_columns
from .layout import TOTAL
from .offices import office_of

LEAST_CHARACTERS = 1_000_000  # below this, the careful reader is quick enough
_SAMPLE = 200  # lines that suggest which columns are numbers; all are then checked
# No padding zeros, and no more digits than a float keeps of a whole number.
_NUMBER = r"-?(?:0|[1-9][0-9]{0,14}+)(?:\.[0-9]++)?+(?:[eE][-+]?[0-9]{1,2}+)?+"
# A quoted comma must stand in words, since "1,5" would bear on other columns' marks.
_TEXT = r'(?:"[^",\n]*+"|"(?=[^"\n]*?[a-df-zA-DF-Z])[^"\n]*+"|[^",;|\t\n]*+)'


def read_clean(text: str, name: str) -> pd.DataFrame | None:
    """The table as the careful reader would give it, or None if there is any doubt."""
    if len(text) < LEAST_CHARACTERS:
        return None
    heading, _, body = text.rstrip("\n").partition("\n")
    if not re.fullmatch(f"{_TEXT}(?:,{_TEXT})++", heading):
        return None
    names = [" ".join((c or "").split()) for c in tidy_fields(*csv.reader([heading]))]
    if not all(names) or len(set(names)) < len(names) or any(map(is_number, names)):
        return None
    numeric = _numeric_columns(body, len(names))
    if numeric is None:
        return None

    from pyarrow import csv as arrow

    types = {n: "float64" if j in numeric else "string" for j, n in enumerate(names)}
    found = arrow.read_csv(
        io.BytesIO(body.encode()),
        arrow.ReadOptions(column_names=names, use_threads=False, block_size=2**30),
        convert_options=arrow.ConvertOptions(column_types=types),
    )
    numbers = np.array([found[j].to_numpy() for j in numeric])
    texts = {
        n: tidy_fields(found[n].to_pylist()) for n in names if types[n] == "string"
    }
    # Such rows may be notes, totals or blanks, which the careful reader leaves out.
    blank = np.isnan(numbers)
    if blank.all(axis=0).any() or blank[:, [0, -1]].any():
        return None
    if any(TOTAL.fullmatch(cells[-1] or "") for cells in texts.values()):
        return None

    # Whether NA is text or missing can depend on its quotes.
    for cells in texts.values():
        if (
            '"' in body
            and "NA" in cells
            and ('"NA"' in body or not read_numbers(cells))
        ):
            return None

    columns: dict[Any, Any] = typed_columns(
        texts,
        lambda i: f"line {i + 2} of {name}",
        Notation(),
        comma_separated=True,
        office=office_of(names),
    )
    for j, values in zip(numeric, numbers, strict=True):
        whole = np.all((values == np.round(values)) & (np.abs(values) < 2**53))
        columns[names[j]] = values.astype(np.int64) if whole else values
    return pd.DataFrame({column: columns[column] for column in names})


def _numeric_columns(body: str, width: int) -> list[int] | None:
    """The columns of plain numbers, if the first lines' shape holds to the end."""
    lines = body.split("\n", _SAMPLE)[:_SAMPLE]
    anything = re.compile(",".join([_TEXT] * width))
    if not all(map(anything.fullmatch, lines)):
        return None
    number = re.compile(f"(?:{_NUMBER})?")
    rows = csv.reader(lines)
    plain = [all(map(number.fullmatch, cells)) for cells in zip(*rows, strict=True)]
    line = ",".join(f"(?:{_NUMBER})?+" if is_plain else _TEXT for is_plain in plain)
    if not any(plain) or re.search(f"\n(?!{line}\n|\\Z)", f"\n{body}\n"):
        return None
    return np.flatnonzero(plain).tolist()
