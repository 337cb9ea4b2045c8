"""The quick way through a large CSV file that needs none of the reader's care.

One pattern proves that every line is as plain as the first few. NumPy then reads the
numbers, and only the columns of text are looked at cell by cell.
"""

import csv
import io
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .cells import is_number, tidy_fields
from .columns import typed_columns
from .layout import TOTAL

LEAST_CHARACTERS = 1_000_000
_SAMPLE = 200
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
    names = [" ".join((cell or "").split()) for cell in _fields(heading)]
    if not all(names) or len(set(names)) < len(names) or any(map(is_number, names)):
        return None
    numeric = _numeric_columns(body, len(names))
    if numeric is None:
        return None

    # Each pass fills every other one of a run of empty cells.
    filled = f"\n{body}\n".replace("\n,", "\nnan,").replace(",\n", ",nan\n")
    filled = filled.replace(",,", ",nan,").replace(",,", ",nan,")
    numbers = _load(filled, numeric, float)
    others = [j for j in range(len(names)) if j not in numeric]
    texts = [tidy_fields(c.tolist()) for c in _load(body, others, object)]
    # Such rows may be notes, totals or blanks, which the careful reader leaves out.
    blank = np.isnan(numbers)
    if blank.all(axis=0).any() or blank[:, [0, -1]].any():
        return None
    if any(TOTAL.fullmatch(cells[-1] or "") for cells in texts):
        return None

    columns: dict[Hashable, object] = dict(
        typed_columns(
            {names[j]: cells for j, cells in zip(others, texts, strict=True)},
            lambda i: f"line {i + 2} of {name}",
            comma_separated=True,
        )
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


def _fields(line: str) -> list[str | None]:
    return tidy_fields(next(csv.reader([line])))


def _load(body: str, columns: list[int], kind: type) -> np.ndarray:
    """Some columns, as the rows of an array."""
    if not columns:
        return np.empty((0, 0), kind)
    options = {"delimiter": ",", "quotechar": '"', "comments": None, "ndmin": 2}
    return np.loadtxt(io.StringIO(body), kind, usecols=columns, **options).T  # type: ignore[call-overload]
