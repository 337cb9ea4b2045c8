"""The rule by which ids and join keys are compared."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

# No exponents: "1E5" is more often a code than a number.
_NUMBER = re.compile(r"([+-]?)([0-9]+)(?:\.([0-9]*))?")
# Word processors curl apostrophes and lengthen dashes.
_TYPED = str.maketrans("‘’“”‐‑–—", "''\"\"----", "\u200b")


def canonical(values: Iterable[object]) -> list[str]:
    """Spell each id so that it compares equal to the same id from another file.

    A number loses its type and its padding zeros; text is trimmed and case-folded.
    Distinct ids such as ``"01"`` and ``"1"`` can collide, so try an exact match
    first, and check for collisions.

    Examples
    --------
    >>> canonical([1001, 1001.0, "01001", " 1001 ", " Ohio"])
    ['1001', '1001', '1001', '1001', 'ohio']
    """
    return [str(v) if type(v) is int else _spelling(v) for v in values]


def as_typed(text: str) -> str:
    """Text with composed accents, and with the quotes and dashes of a keyboard."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text).translate(_TYPED)


def _spelling(value: object) -> str:
    if isinstance(value, float | np.floating):
        if value.is_integer():
            return str(int(value))
        return np.format_float_positional(value)
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = text.strip()
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    if number := _NUMBER.fullmatch(text):
        sign, whole, fraction = number.groups("")
        digits = f"{whole.lstrip('0') or '0'}.{fraction}".rstrip("0").rstrip(".")
        return f"-{digits}" if sign == "-" and digits != "0" else digits
    return " ".join(as_typed(text.casefold()).split())
