"""Formulas, through formulaic."""

from typing import Any

import pandas as pd

from ...exceptions import InputError, MissingValueError
from ..messages import listing, require_column
from ..tables.numeric import as_numbers, geometry_columns
from ..tables.table import Table
from .coding import Coding, Side, explained, spread
from .variables import Sources, require_room


def formula_table(
    formula: str,
    data: pd.DataFrame,
    *,
    ids: str | None = None,
    unit: str | None = None,
    time: str | None = None,
) -> Table:
    """Evaluate `formula` on `data`. The keywords name columns or index levels."""
    if not isinstance(formula, str) or not isinstance(data, pd.DataFrame):
        raise TypeError(
            "from_formula takes a formula such as 'y ~ a + b' and then a DataFrame; "
            f"got {type(formula).__name__} and {type(data).__name__}."
        )
    if data.empty:
        raise InputError("The data has no rows.")
    keys = {"ids": ids, "unit": unit, "time": time}
    levels = [name for name in data.index.names if name is not None]
    for role, name in keys.items():
        if name is not None:
            require_column(name, [*data.columns, *levels], f"{role}=")

    reserved = [*geometry_columns(data), *keys.values()]
    parsed = _parse(formula, [c for c in data.columns if c not in reserved])
    outcome, regressors = (Sources.of(side, data) for side in (parsed.lhs, parsed.rhs))
    used = outcome.names + regressors.names
    blanks = {name: data[name].isna().to_numpy() for name in used}
    # Levels and centres must come from the rows that can be fitted.
    complete = outcome.complete(data) & regressors.complete(data)
    if not complete.any():
        gaps = [name for name in blanks if blanks[name].any()]
        empty = [name for name in gaps if blanks[name].all()]
        raise MissingValueError(
            f"No row is complete: values are missing in {listing(empty or gaps)}. "
            "Fill them in, or leave those columns out."
        )

    rows = regressors.rows(data, complete)
    with explained(formula):
        require_room(parsed.rhs, rows)
        right = parsed.rhs.get_model_matrix(rows, na_action="ignore")
        if str(parsed.lhs) in outcome.names:
            as_numbers(data[str(parsed.lhs)], "the outcome")
        left = parsed.lhs.get_model_matrix(
            outcome.rows(data, complete), na_action="ignore"
        )
    if left.shape[1] != 1:
        raise InputError(
            f"The left of {formula!r} must be one numeric outcome; it gives "
            f"{left.shape[1]} columns."
        )
    indices = {str(term): i for term, i in right.model_spec.term_indices.items()}
    constant = indices.pop("1", None) is not None
    terms = {term: tuple(i - constant for i in at) for term, at in indices.items()}
    sides = Side(outcome, left.model_spec), Side(regressors, right.model_spec)
    return Table(
        y=spread(left, complete)[:, 0],
        x=spread(right, complete)[:, constant:],
        name_y=str(left.columns[0]),
        names=tuple(map(str, right.columns[constant:])),
        index=data.index,
        data=data,
        coding=Coding(formula, *sides, constant, terms),
        blanks=blanks,
        **keys,
    )


def _parse(formula: str, columns: list[Any]) -> Any:
    from formulaic import Formula

    with explained(formula):
        # The context tells "." which columns it stands for.
        available = {"__formulaic_variables_available__": list(map(str, columns))}
        parsed = Formula(formula, _context=available)
    sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
    if any(side is None or isinstance(side, tuple) for side in sides):
        raise InputError(
            "A formula needs an outcome and one set of regressors, as in "
            f"'y ~ a + b'; got {formula!r}."
        )
    return parsed
