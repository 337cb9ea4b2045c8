"""Phrases that messages share. NumPy is not imported, so `--help` need not wait."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from math import isnan
from typing import Any

from ..exceptions import InputError, option

SHAPEFILE_NAME_LENGTH = 10


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items, and count the rest."""
    plain = [_python_value(item) for item in items]
    shown = ", ".join(map(repr, plain[:most]))
    return shown if len(plain) <= most else f"{shown} and {len(plain) - most:,} more"


def p_number(p: float) -> str:
    """A p-value for a table: "<0.001" or "0.012". Rounding never hides p < 0.05."""
    if isnan(p):
        return ""
    if p < 0.001:
        return "<0.001"
    return f"{min(p, 0.0499):.4f}" if 0.0495 <= p < 0.05 else f"{p:.3f}"


def p_phrase(p: float) -> str:
    """A p-value for a sentence: "p < 0.001" or "p = 0.012"."""
    return "p < 0.001" if p < 0.001 else f"p = {p_number(p) or 'NaN'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence with the known name nearest to `name`, or with the choices."""
    choices = list(known)
    folded = {str(choice).strip().casefold(): choice for choice in choices}
    wanted = str(name).strip().casefold()
    cut = wanted[:SHAPEFILE_NAME_LENGTH]
    if wanted not in folded and cut in folded:
        return f"Did you mean {folded[cut]!r}? Shapefiles cut names to ten characters."
    if near := get_close_matches(wanted, folded, n=1):
        return f"Did you mean {folded[near[0]]!r}?"
    return f"The choices are {listing(choices, 12)}."


def require_column(name: object, columns: Iterable[object], role: str = "") -> None:
    """Refuse a column that is not there. `role` names the argument that wants it."""
    known = list(columns)
    if name not in known:
        purpose = f" for {option(role)}" if role else ""
        raise InputError(
            f"There is no column {name!r}{purpose}. {suggestion(name, known)}"
        )


def require_choice(argument: str, value: object, choices: Sequence[object]) -> None:
    """Refuse a value that is not among the choices."""
    if getattr(value, "ndim", 0) or value not in choices:
        raise InputError(
            f"{option(argument)} must be one of {listing(choices, 20)}; got {value!r}."
        )


def _python_value(item: Any) -> object:
    """A NumPy scalar as Python's own, so that it prints as 3, not np.int64(3)."""
    return item.item() if getattr(item, "ndim", None) == 0 else item
