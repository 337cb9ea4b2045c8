"""Tables whose columns have types: Parquet, Arrow, Stata, and a map's attributes."""

import re
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ....exceptions import DataWarning, InputError, option, warn
from ....kernels.process import quiet
from ...messages import listing
from ..decoding import decoded
from ..formats import FEATHER, STATA, Format
from ..names import unused_name
from ..no_data import screen, with_room_for_gaps
from .cells import tidy
from .columns import Notation, typed_columns
from .offices import office_of

if TYPE_CHECKING:
    from pyarrow import Table

# pandas and SciPy check little of a Stata or MATLAB file, so damage takes many forms.
DAMAGE = (
    AttributeError,
    LookupError,
    OSError,
    OverflowError,
    StopIteration,
    TypeError,
    ValueError,
    struct.error,
    zlib.error,
)
# pandas reads each of these formats as its period's first day.
_STATA_PERIODS = {
    "%ty": lambda day: day.year,
    "%th": lambda day: f"{day.year}H{(day.month + 5) // 6}",
    "%tq": lambda day: f"{day.year}Q{(day.month + 2) // 3}",
    "%tm": lambda day: f"{day:%Y-%m}",
    "%tw": lambda day: f"{day.year}W{(int(f'{day:%j}') + 6) // 7:02}",
}


def read_arrow(file: Path, found: Format, encoding: str | None = None) -> "Table":
    """A Parquet, Arrow or Stata file as it is stored, with a named index as columns."""
    import pyarrow as pa
    from pyarrow import ipc, parquet

    # Arrow knows pandas' periods and intervals only once pandas has converted one.
    pa.array(pd.PeriodIndex([], freq="Y").array)
    try:
        with file.open("rb") as stream:
            if found is STATA:
                table = pa.Table.from_pandas(_stata(stream, file.name, encoding))
            elif found is FEATHER:
                table = ipc.open_file(stream).read_all()
            else:
                table = parquet.ParquetFile(stream).read(use_threads=False)
        # Arrow trusts a file's offsets, and a wrong one would crash the process.
        table.validate(full=True)
        names, about = table.column_names, table.schema.pandas_metadata or {}
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"{file.name} declares more data than fits in memory. If it is not that "
            "large, it is damaged: copy or save it again."
        ) from None
    except (pa.ArrowException, *DAMAGE) as error:
        raise InputError(
            f"{file.name} is a damaged or incomplete {found.name} "
            f"({str(error) or 'it ends early'}). Copy or save it again."
        ) from None
    if len(set(names)) < len(names):
        twice = sorted({name for name in names if names.count(name) > 1})
        raise InputError(f"{file.name} has several columns named {listing(twice)}.")
    # pandas keeps an index that merely counts in the file's metadata.
    for index in about.get("index_columns", []):
        if isinstance(index, dict) and index["name"] not in (None, *names):
            counted = np.arange(index["start"], index["stop"], index["step"])
            if len(counted) == len(table):
                table = table.add_column(0, str(index["name"]), pa.array(counted))
    names = [name.replace("__index_level_0__", "index") for name in table.column_names]
    if len(set(names)) == len(names):
        table = table.rename_columns(names)
    for j, field in enumerate(table.schema):
        if getattr(field.type, "extension_name", "").startswith("pandas."):
            values = table[j].to_pandas()
            table = table.set_column(j, field.name, pa.array(_as_written(values)))
    return table.replace_schema_metadata()


def _as_written(periods: pd.Series) -> pd.Series:
    """Periods as a CSV file holds them: 2019 as a number, and 2019Q1 as text."""
    texts = periods.astype(object).map(str, na_action="ignore").astype("string")
    return texts.astype("Int64") if texts.str.isdigit().all() else texts


def as_frame(table: "Table") -> pd.DataFrame:
    """Arrow's columns in pandas' usual types, but with long whole numbers exact."""
    import pyarrow as pa

    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_dictionary(column.type) and any(
            chunk.dictionary.null_count for chunk in column.chunks
        ):  # pandas has no missing category
            column = column.cast(column.type.value_type)
        if pa.types.is_decimal(column.type):
            is_whole = column.type.scale == 0
            column = column.cast(pa.string())
            column = column if is_whole else column.cast(pa.float64())
        if pa.types.is_float16(column.type):
            column = column.cast(pa.float32())
        series = column.to_pandas(date_as_object=False)
        if pa.types.is_boolean(column.type) and column.null_count:
            series = series.astype("boolean")
        elif pa.types.is_integer(column.type) and _is_rounded(series):
            series = pd.Series(pd.array(column.to_pylist()))
        columns[name] = series.rename(None)
    return pd.DataFrame(columns)


def _is_rounded(column: pd.Series) -> bool:
    """Whether floats are too large to tell all whole numbers apart."""
    return column.dtype.kind == "f" and bool((column.abs() >= 2**53).any())


def retype(frame: pd.DataFrame, name: str, word: str, notation: Notation) -> None:
    """Read numbers that are stored as text, and apply the codes for no value."""
    texts = {}
    for column, values in frame.items():
        if values.dtype.kind in "iuf":
            frame[column] = _numbers(values, notation.na_values)
        elif infer_dtype(values) == "string":
            cells = values.astype(object).where(values.notna(), None)
            texts[column] = list(map(tidy, cells))
        elif isinstance(values.dtype, pd.CategoricalDtype):
            known = values.mask(values.isin(notation.na_values))
            frame[column] = known.cat.remove_unused_categories()
    typed = typed_columns(
        texts,
        lambda i: f"{word} {i + 1} of {name}",
        notation,
        office=office_of(frame),
    )
    for column, values in typed.items():
        frame[column] = values
    screen(frame, name)


def _numbers(values: pd.Series, markers: Iterable[object]) -> pd.Series:
    is_whole = isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu"
    if is_whole and values.max() < 2**63:
        # In formulas, products of 32-bit counts overflow, as do unsigned differences.
        values = values.astype(np.int64)
    codes = pd.to_numeric(pd.Series(markers, dtype=object), errors="coerce").dropna()
    if values.dtype == np.float32:
        codes = codes[codes.abs() < 1e38].astype(np.float32)
    coded = values.isin(codes).to_numpy(bool)
    return with_room_for_gaps(values).mask(coded) if coded.any() else values


def _stata(stream: Any, name: str, encoding: str | None) -> pd.DataFrame:
    """Labelled values become categories, in the order of their codes."""
    from pandas.io.stata import StataReader

    is_unicode = re.match(rb"<stata_dta><header><release>1(1[89]|2)", stream.read(32))
    stream.seek(0)
    with quiet() as remarks, StataReader(stream, convert_categoricals=False) as reader:
        frame, tables = reader.read(), reader.value_labels()
        # pandas has no public way to ask for a column's labels, or for its format.
        owners = getattr(reader, "_lbllist", list(frame))
        for column, style in zip(frame, getattr(reader, "_fmtlist", []), strict=False):
            if spell := _STATA_PERIODS.get(style.replace("-", "")[:3]):
                frame[column] = _as_written(frame[column].map(spell, "ignore"))
    # Before Stata 14, text is in the machine's code page, and saving anew keeps it so.
    if not is_unicode or any(kind is UnicodeWarning for kind, _ in remarks):
        texts = [c for c in frame if infer_dtype(frame[c]) == "string"]
        found = [
            *frame,
            *(text for table in tables.values() for text in table.values()),
        ]
        found += [text for column in texts for text in frame[column].dropna().unique()]
        latin = (text for text in found if max(text, default="") <= "\xff")
        meant = decoded(latin, encoding, name, usual="cp1252")
        frame[texts] = frame[texts].map(lambda text: meant.get(text, text))
        frame = frame.rename(columns=meant)
        for table in tables.values():
            table.update({code: meant.get(t, t) for code, t in table.items()})
    for column, owner in zip(list(frame), owners, strict=True):
        labels, codes = tables.get(owner, {}), frame[column]
        used = sorted(codes.dropna().unique()) if labels else []
        named = {code: labels[code] for code in used if code in labels}
        if named and len(set(named.values())) == len(used):
            frame[column] = pd.Categorical(codes.map(named), list(named.values()))
            # Codes that do more than count the labels may be the key of a join.
            if used[0] > 1 or (np.diff(used) != 1).any():
                frame[unused_name(f"{column}_code", frame)] = codes
        elif named:
            shown = listing((f"{code:g} = {text}" for code, text in named.items()), 4)
            warn(
                f"{name} labels some values of {column!r} ({shown}). They were read as "
                f"numbers; list in {option('na_values=')} those that mean no data.",
                DataWarning,
            )
    return frame
