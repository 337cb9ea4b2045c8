"""What one cell holds: nothing, a number as people write it, or text."""

import math
import re
from typing import Any, NamedTuple

from ...keys import as_typed

# Some offices mean zero by these, and others no value. Long dashes were made short.
DASHES = ("-", "--", "---", "−")
# Among numbers, none of these can be a value. They are compared in lower case.
_NO_NUMBER = {
    *("na", "n/a", "n.a.", "n.a", "n.d.", "nan", "null", "none", "<na>", "missing"),
    *(".", "..", "...", "…", ":", "?", "\\n", *DASHES),
    *("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"),
    *("#nv", "#wert!", "#n/d", "#valeur!"),
}
# Full-width forms only: a full compatibility fold would turn 12² into 122.
_PLAIN = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | str.maketrans(
    "−‒\u00a0\u202f\u2009", "--   "
)
_DRESSED = re.compile(
    r"(?P<open>\(?)(?P<sign>[-+]?) ?(?P<before>[$€£¥₹]?) *(?P<inner>[-(]?)"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?P<power>[eE][-+]?[0-9]{1,3})?"
    r"(?P<close>[-)]?) ?(?P<after>[%$€£¥₹]?)(?P<end>\)?)"
)
_DIGITS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{group} '])[0-9]{{3}}(?:\1[0-9]{{3}})*"
        rf"{lakhs})(?:[{mark}][0-9]*)?"
    )
    for mark, group, lakhs in [
        (".", ",", "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"),
        (",", ".", ""),
    ]
}
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)


class Row(NamedTuple):
    """The tidied cells of a row, and its line in the file."""

    line: int
    cells: list[Any]

    @property
    def filled(self) -> list[Any]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell is not None]


class Quoted(str):
    """Text that its file sets apart from a missing value, as R does with "NA"."""


def tidy(cell: Any) -> Any:
    """A cell without stray spaces, or None if it is empty."""
    if not isinstance(cell, str):
        return cell
    cell = as_typed(cell).strip()
    # Exports write ="01001" to make a spreadsheet keep the zero.
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    return cell or None


def tidy_fields(fields: list[str]) -> list[Any]:
    """`tidy` for each field of a line. Most lines need only stripping."""
    line = "".join(fields)
    if line.isascii() and '="' not in line:
        return [field.strip() or None for field in fields]
    return list(map(tidy, fields))


def is_blank(cell: Any) -> bool:
    """Whether a cell among numbers says that there is no value."""
    return cell is None or (isinstance(cell, str) and cell.lower() in _NO_NUMBER)


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(parse_number(cell, mark) for mark in ".,")


def parse_number(cell: Any, mark: str) -> tuple[float, str] | None:
    """The value of a cell under a decimal mark, and its percent or currency sign."""
    if not isinstance(cell, str):
        return (float(cell), "") if type(cell) in (int, float) else None
    text = cell if cell.isascii() else cell.translate(_PLAIN)
    if _INFINITE.fullmatch(text):
        return (-math.inf if text[0] == "-" else math.inf), ""
    parts = _DRESSED.fullmatch(text)
    if not (parts and _DIGITS[mark].fullmatch(parts["digits"])):
        return None
    sign = _SIGNS.get("".join(parts.group("open", "sign", "inner", "close", "end")))
    digits = re.sub(f"[^0-9{mark}]", "", parts["digits"]).replace(",", ".")
    if sign is None or digits == ".":
        return None
    unit = parts["before"] + parts["after"]
    power = int((parts["power"] or "e0")[1:]) - 2 * (unit == "%")
    return float(f"{sign}{digits}e{power}"), unit
