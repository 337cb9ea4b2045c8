"""Counts with their exposure or trials: read them, and refuse what cannot be fitted."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, cast, get_args

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from ..exceptions import InputError, MissingValueError, Note, option
from ..inputs.messages import listing, require_choice
from ..inputs.options import Align
from ..inputs.tables.row_values import row_values
from ..inputs.tables.table import Table
from ..kernels.arrays import Array, Mask
from ..kernels.glm.families import Name

ROUNDING = (
    1e-6  # a count that was worked out from a rate may miss a whole number by this
)


def is_binary(y: Array) -> bool:
    """Whether the known outcomes are all 0 or 1."""
    return bool(np.isin(y[~np.isnan(y)], (0, 1)).all())


def choose_family(family: str, y: Array, exposure: Any, trials: Any) -> Name:
    """Settle "auto", and check that the family goes with the exposure or the trials."""
    require_choice("family", family, ["auto", *get_args(Name)])
    if family == "auto":
        family = "binomial" if trials is not None or is_binary(y) else "poisson"
        family = "poisson" if exposure is not None else family
    if (exposure if family == "binomial" else trials) is not None:
        raise InputError(
            f"{option('exposure=')} goes with {option('family', 'poisson')} or "
            f"{option('family', 'negbin')}, and {option('trials=')} with "
            f"{option('family', 'binomial')}. Give one of them, with its family."
        )
    return cast(Name, family)


def size_argument(family: Name) -> str:
    return "trials" if family == "binomial" else "exposure"


def read_sizes(table: Table, given: Any, family: Name, align: Align = "auto") -> Array:
    """Each row's exposure or trials, from a column's name, a number or the values."""
    n, argument = len(table.y), f"{size_argument(family)}="
    if given is None or isinstance(given, int | float | np.number):
        given = np.full(n, 1 if given is None else given)
    values = row_values(table, given, argument, np.arange(n), align=align)
    size = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    name = option(argument) if values.name is None else repr(values.name)
    faults = {
        "is not a finite number": ~np.isfinite(size) & values.notna().to_numpy(),
        "is negative": size < 0,
        "is not a whole number": _is_fractional(size) & (family == "binomial"),
    }
    remedy = (
        f"{option(argument)} takes the number at risk itself, and not its logarithm."
    )
    for fault, rows in faults.items():
        _refuse(table, rows, f"{name} {fault}", remedy)
    return size.round() if family == "binomial" else size


def require_counts(table: Table, size: Array, family: Name, has_size: bool) -> None:
    """Refuse outcomes that the family cannot have produced. Empty ones pass."""
    y, name, argument = table.y, repr(table.name_y), option(f"{size_argument(family)}=")
    _refuse(table, y < 0, f"{name} is negative", "A count is 0 or more.")
    remedy = f"Give the cases themselves, and the number at risk as {argument}."
    _refuse(table, _is_fractional(y), f"{name} is not a whole number", remedy)
    if family != "binomial":
        fault = f"{name} has cases but the exposure is zero"
        _refuse(
            table, (y > 0) & (size == 0), fault, "Correct it, or empty the outcome."
        )
    elif has_size:
        fault = f"{name} has more cases than trials"
        _refuse(table, y.round() > size, fault, "Check that the two are not swapped.")
    else:
        remedy = (
            f"Code it as 0 and 1, or give each row's number of tries as {argument}."
        )
        _refuse(table, y.round() > 1, f"{name} is neither 0 nor 1", remedy)


def require_sizes(table: Table, size: Array, family: Name) -> None:
    """Refuse an empty exposure or number of trials beside a known outcome."""
    if (empty := np.isnan(size) & ~np.isnan(table.y)).any():
        raise MissingValueError(
            f"Missing values: {option(f'{size_argument(family)}=')} in rows "
            f"{listing(table.labels[empty])}. Fill them in, or pass "
            f"{option('missing', 'drop')} to leave those outcomes out."
        )


def require_variation(y: Array, size: Array, name: str, family: Name) -> None:
    """Refuse an outcome that is the same everywhere, given the rows with data."""
    is_full = family == "binomial" and (y == size).all()
    if not y.any() or is_full or not (np.ptp(y) or np.ptp(size)):
        value = "equals the trials" if is_full else f"is {y.max(initial=0):g}"
        raise InputError(
            f"The outcome {name!r} never varies: it {value} in every row that has "
            "data, so there is nothing to explain."
        )


def require_overlap(
    y: Array,
    size: Array,
    x: Array,
    names: Sequence[str],
    labels: pd.Index,
    family: Name,
) -> None:
    """Refuse separation: a change of beta that fits some rows ever better, none worse.

    Linear programming finds it (Konis 2007), with as few columns as will do.
    """
    sign = ((y == size) & (family == "binomial")) * 1.0 - (y == 0)
    varies, k = np.ptp(x, axis=0) > 0, x.shape[1]
    z = x - x.mean(axis=0) * (varies & x[0, ~varies].any())
    z = z / np.where(varies, x.std(axis=0), 1)
    inner = np.linalg.qr(np.vstack([z[sign == 0], np.zeros(k)]), mode="r")
    if not sign.any() or np.linalg.matrix_rank(inner) == k:
        return
    signed, both = (sign[:, None] * z)[sign != 0], np.hstack([np.eye(k), -np.eye(k)])
    equal = np.vstack([inner, signed.mean(axis=0)]) @ both
    cost, ends = np.tile(varies, 2) + ROUNDING, np.eye(len(equal))[-1]
    found = linprog(cost, -signed @ both, np.zeros(len(signed)), equal, ends)
    if not found.success:
        return
    change = both @ found.x
    columns = list(compress(names, varies & (np.abs(change) > ROUNDING)))
    text = (
        f"Separation: {listing(columns)} can predict the outcome perfectly in rows "
        f"{listing(labels[np.abs(z @ change) > ROUNDING])}, so the coefficient would "
        "be infinite. Leave the column out, or merge its category with another."
    )
    raise InputError(Note("separation", text, columns=columns))


def _is_fractional(values: Array) -> Mask:
    finite = np.where(np.isfinite(values), values, 0)
    return np.abs(finite - finite.round()) > ROUNDING


def _refuse(table: Table, rows: Mask, fault: str, remedy: str) -> None:
    if rows.any():
        raise InputError(f"{fault} in rows {listing(table.labels[rows])}. {remedy}")
