"""Phrases that error messages share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

import numpy as np

from ..exceptions import InputError, option

SHAPEFILE_NAME_LENGTH = 10


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items, and count the rest."""
    plain = [item.item() if isinstance(item, np.generic) else item for item in items]
    shown = ", ".join(map(repr, plain[:most]))
    return shown if len(plain) <= most else f"{shown} and {len(plain) - most:,} more"


def p_number(p: float) -> str:
    """A p-value for a table: "<0.001" or "0.012". Rounding never hides p < 0.05."""
    if np.isnan(p):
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
    if not (np.ndim(value) == 0 and value in choices):  # type: ignore[arg-type]
        raise InputError(
            f"{option(argument)} must be one of {listing(choices, 20)}; got {value!r}."
        )
