"""Read a table from delimited text or a workbook."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ....exceptions import InputError
from ..decoding import read_text
from ..paths import PathLike, binary_kind, local_file
from .cells import Row
from .clean import read_clean
from .columns import typed_columns
from .delimited import split_rows
from .layout import find_table
from .workbook import sheet_rows

_MAPS = (".shp", ".dbf", ".gpkg", ".geojson", ".json")


def read_table(
    path: PathLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    sep: str | None = None,
    header_row: int | None = None,
    na_values: Iterable[object] | None = None,
) -> pd.DataFrame:
    """Read a CSV, delimited text or xlsx file as people really save it.

    The encoding, the separator, the header and the way of writing numbers are found
    from the file. Where the file does not settle one, a message names the option
    that does. Codes with leading zeros stay text.

    Parameters
    ----------
    path : str or path
        A local file.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as ``"cp1250"``.
    decimal : {".", ","}, optional
        The decimal mark, for columns whose values fit both, such as ``1.234``.
    sheet : str, optional
        The name of the sheet, if several hold data.
    sep : str, optional
        The character between the fields of a text file.
    header_row : int, optional
        The line that holds the column names, counted from 1.
    na_values : list, optional
        Further values that mean "no value", such as ``[-999, "(D)"]``.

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
    file = local_file(path)
    is_workbook = binary_kind(file) == "zip" and file.suffix.lower() != ".zip"
    if not is_workbook:
        _require_text(file, sheet)
    text = None if is_workbook else read_text(file, encoding)
    unaided = all(option is None for option in (decimal, sep, header_row, na_values))
    if text and unaided and (clean := read_clean(text, file.name)) is not None:
        return clean
    try:
        rows, sep = (sheet_rows(file, sheet), "") if text is None else _rows(text, sep)
        columns, lines = find_table(rows, header_row, file.name)
    except InputError as error:
        raise InputError(f"Cannot read {file.name}: {error}") from error.__cause__
    word = "row" if is_workbook else "line"
    typed = typed_columns(
        columns,
        lambda i: f"{word} {lines[i]} of {file.name}",
        decimal=decimal,
        na_values=na_values,
        comma_separated=sep == ",",
    )
    return pd.DataFrame(typed)


def _require_text(file: Path, sheet: str | None) -> None:
    kind = binary_kind(file)
    if kind in ("shp", "gpkg") or file.suffix.lower() in _MAPS:
        raise InputError(f"{file.name} is a map, not a table. Use read_map.")
    if kind == "xls":
        raise InputError(
            f"{file.name} is an old or password-protected Excel file. Save it as xlsx "
            "or CSV, without a password."
        )
    if kind:
        remedy = "Unpack it" if kind in ("zip", "gzip") else "Save it as CSV or xlsx"
        raise InputError(f"{file.name} is a {kind} file, not a table. {remedy} first.")
    if sheet is not None:
        raise InputError(f"{file.name} is a text file, so it has no sheet {sheet!r}.")


def _rows(text: str, sep: str | None) -> tuple[list[Row], str]:
    start = text.lstrip()[:20].lower()
    if start.startswith(("<!doctype", "<html", "<?xml", "<table", '{"', "{\n", "[{")):
        raise InputError("it holds HTML, XML or JSON. Save the table as CSV or xlsx.")
    return split_rows(text, sep)
