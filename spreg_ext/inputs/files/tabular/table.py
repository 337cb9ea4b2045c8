"""Read a table, whatever its format."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from ....exceptions import InputError
from .. import formats
from ..decoding import read_text, require_encoding
from ..no_data import screen
from ..paths import PathLike, naming, unpacked
from ..vector.layers import attributes
from .cells import Row
from .clean import read_clean
from .columns import Notation, typed_columns
from .delimited import json_rows, split_rows
from .layout import find_table
from .offices import from_eurostat, office_of
from .stored import as_frame, read_arrow, retype
from .workbook import sheet_rows

_WORKBOOKS = (formats.EXCEL, formats.OPENDOCUMENT)
_DATABASES = (formats.GEOPACKAGE, formats.GEODATABASE)


def read_table(
    path: PathLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    sep: str | None = None,
    header_row: int | Sequence[int] | None = None,
    na_values: Iterable[object] | None = None,
    zero_values: Iterable[object] | None = None,
) -> pd.DataFrame:
    """Read a table as people and statistical offices really save it.

    The encoding, the separator, the header and the way of writing numbers are found
    from the file. Where the file does not settle one, a message names the option
    that does. Codes with leading zeros stay text.

    Parameters
    ----------
    path : str or path
        A local file of delimited text, a workbook (xlsx, xls, ods), a ``.dbf``, Stata
        or Parquet file, or a zip of one.
    encoding : str, optional
        The code page of text that is not Unicode, such as ``"cp1250"``.
    decimal : {".", ","}, optional
        The decimal mark, for columns whose values fit both, such as ``1.234``.
    sheet : str, optional
        The name of the sheet, or of the table in a zip or a database.
    sep : str, optional
        The character between the fields of a text file.
    header_row : int or list of int, optional
        The line or lines that hold the column names, counted from 1.
    na_values : list, optional
        Further values that mean "no value", such as ``[-999, "(D)"]``.
    zero_values : list, optional
        Texts that mean zero among numbers, such as ``["-"]`` in German official tables.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "rents.csv")
    ...     _ = file.write_text("Rents\\n\\ncode;rent\\n01001;1.234,5\\n01003;980\\n")
    ...     read_table(file)
        code    rent
    0  01001  1234.5
    1  01003   980.0
    """
    notation = Notation(decimal, na_values, zero_values)
    if encoding is not None:
        require_encoding(encoding)
    with unpacked(path, sheet, "sheet") as (file, sheet):
        found = formats.format_of(file)
        if found.holds != "table" and found not in _DATABASES:
            raise formats.refusal(file, found, "a table")
        if sheet is not None and found not in _WORKBOOKS + _DATABASES:
            raise InputError(f"{file.name} is a {found.name}, with no sheet {sheet!r}.")
        if found in (formats.TEXT, formats.JSON_ROWS, *_WORKBOOKS):
            text = None if found in _WORKBOOKS else read_text(file, encoding)
            table = _written(file, text, sheet, sep, header_row, notation)
            screen(table, file.name)
            return table
        if found in (formats.DBASE, *_DATABASES):
            table = as_frame(attributes(file, sheet, encoding, spatial=False))
        else:
            table = as_frame(read_arrow(file, found, encoding))
    if table.empty:
        raise InputError(f"{file.name} has no rows.")
    retype(table, file.name, "row", notation)
    # Stata's default precision would otherwise carry over to a formula's arithmetic.
    return table.astype(dict.fromkeys(table.select_dtypes("float32"), float))


def _written(
    file: Path,
    text: str | None,
    sheet: str | None,
    sep: str | None,
    header_row: int | Sequence[int] | None,
    notation: Notation,
) -> pd.DataFrame:
    """The table in a text, or without one in a workbook."""
    unaided = sep is None and header_row is None and not any(vars(notation).values())
    if text and unaided and (clean := read_clean(text, file.name)) is not None:
        return clean
    with naming(file):
        rows, sep = (sheet_rows(file, sheet), "") if text is None else _rows(text, sep)
        plain = from_eurostat(rows) if header_row is None or text else None
        columns, lines = find_table(plain or rows, header_row, file.name)
    office = "Eurostat" if plain else office_of(columns)
    word = "row" if text is None else "line"
    typed = typed_columns(
        columns,
        lambda i: f"{word} {lines[i]} of {file.name}",
        notation,
        comma_separated=sep == "," or office == "Eurostat",
        office=office,
    )
    return pd.DataFrame(typed)


def _rows(text: str, sep: str | None) -> tuple[list[Row], str]:
    start = text.lstrip()[:20].lower()
    if re.match(r'\[\s*\[\s*"', start):
        return json_rows(text), ","
    if start.startswith(("<!doctype", "<html", "<?xml", "<table", '{"', "{\n", "[{")):
        raise InputError("it holds HTML, XML or JSON. Save the table as CSV or xlsx.")
    return split_rows(text, sep)
