"""Formulas, through formulaic."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import InputError, MissingValueError, TooLargeError
from ..kernels.arrays import Array, Mask
from .messages import listing, require_column
from .numeric import as_numbers, geometry_columns
from .table import Table

MOST_CELLS = 250_000_000  # 2 GB of regressors; a fit holds several copies
MOST_LEVELS = 2_000


@dataclass(frozen=True)
class Coding:
    """How a formula turned the training data into regressors.

    `terms` maps each term to the positions of its columns. `variables` are the
    columns of the data that the regressors read. The intercept is not a column.
    """

    formula: str
    spec: Any
    constant: bool
    terms: Mapping[str, tuple[int, ...]]
    variables: tuple[str, ...]

    def apply(self, data: pd.DataFrame) -> Array:
        """Code new rows as the training rows were. An incomplete row is NaN."""
        for name in self.variables:
            require_column(name, data.columns, "the formula")
        complete = data[list(self.variables)].notna().all(axis=1).to_numpy()
        with _explained(self.formula):
            matrix = self.spec.get_model_matrix(_plain(data, self.variables, complete))
        return _spread(matrix, complete)[:, self.constant :]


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
    outcome, regressors = (_variables(side, data) for side in (parsed.lhs, parsed.rhs))
    used = tuple(dict.fromkeys(outcome + regressors))
    blanks = {name: data[name].isna().to_numpy() for name in used}
    # Levels and centres must come from the rows that can be fitted.
    complete = data[list(used)].notna().all(axis=1).to_numpy()
    if not complete.any():
        gaps = [name for name in used if blanks[name].any()]
        empty = [name for name in gaps if blanks[name].all()]
        raise MissingValueError(
            f"No row is complete: values are missing in {listing(empty or gaps)}. "
            "Fill them in, or leave those columns out."
        )

    rows = _plain(data, regressors, complete)
    with _explained(formula):
        _require_room(parsed.rhs, rows)
        right = parsed.rhs.get_model_matrix(rows, na_action="ignore")
        for name in outcome:
            as_numbers(data[name], "the outcome")
        left = parsed.lhs.get_model_matrix(
            _plain(data, outcome, complete), na_action="ignore"
        )
    if left.shape[1] != 1:
        raise InputError(
            f"The left of {formula!r} must be one numeric outcome; it gives "
            f"{left.shape[1]} columns."
        )
    indices = {str(term): i for term, i in right.model_spec.term_indices.items()}
    constant = indices.pop("1", None) is not None
    terms = {term: tuple(i - constant for i in at) for term, at in indices.items()}
    return Table(
        y=_spread(left, complete)[:, 0],
        x=_spread(right, complete)[:, constant:],
        name_y=str(left.columns[0]),
        names=tuple(map(str, right.columns[constant:])),
        index=data.index,
        data=data,
        coding=Coding(formula, right.model_spec, constant, terms, regressors),
        blanks=blanks,
        **keys,
    )


def _parse(formula: str, columns: list[Any]) -> Any:
    from formulaic import Formula

    with _explained(formula):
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


def _variables(side: Any, data: pd.DataFrame) -> tuple[str, ...]:
    """The columns that one side of a formula reads."""
    from formulaic.transforms import TRANSFORMS

    found: dict[str, None] = {}
    for term in side:
        for factor in term.factors:
            for name in _names_in(factor):
                is_lookup = factor.eval_method.value == "lookup"
                if is_lookup or name in data.columns or name not in TRANSFORMS:
                    require_column(name, data.columns, "the formula")
                    found[name] = None
    for name in found:
        if (data.columns == name).sum() > 1:
            raise InputError(f"The data has several columns named {name!r}. Keep one.")
    return tuple(found)


def _names_in(factor: Any) -> list[str]:
    """The names that a factor uses as values, and not as functions."""
    import ast

    from formulaic.utils.code import sanitize_variable_names

    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else []
    quoted: dict[str, str] = {}
    tree = ast.parse(sanitize_variable_names(factor.expr, {}, quoted), mode="eval")
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    functions = {id(call.func) for call in calls}
    names = [
        quoted.get(node.id, node.id)
        for node in ast.walk(tree)
        if isinstance(node, ast.Name) and id(node) not in functions
    ]
    named_by_q = [
        str(call.args[0].value)
        for call in calls
        if getattr(call.func, "id", "") == "Q"
        and call.args
        and isinstance(call.args[0], ast.Constant)
    ]
    return [name for name in names if name not in ("int", "float", "str")] + named_by_q


def _plain(data: pd.DataFrame, names: tuple[str, ...], rows: Mask) -> pd.DataFrame:
    """The complete rows, in the types that formulaic codes as users expect."""
    columns = {}
    for name in names:
        column = data[name][rows].reset_index(drop=True).infer_objects()
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.remove_unused_categories()
        elif column.dtype.kind in "biuf":
            # Narrow integers would overflow in I(x**2), and narrow floats round.
            wide = {"b": bool, "f": float}.get(column.dtype.kind, np.int64)
            column = column.astype(wide)
        elif pd.api.types.infer_dtype(column) == "decimal":
            column = column.astype(float)
        elif column.dtype.kind not in "mM":
            column = column.astype(object)
        columns[name] = column
    return pd.DataFrame(columns, index=pd.RangeIndex(rows.sum()))


def _require_room(side: Any, rows: pd.DataFrame) -> None:
    """Refuse a coding that is too wide, before it is built."""
    width = 0
    for term in side:
        levels = 1
        for factor in term.factors:
            for name in set(_names_in(factor)) & set(rows.columns):
                is_text = rows[name].dtype.kind == "O"
                if factor.expr.startswith("C(") or (is_text and factor.expr == name):
                    levels *= rows[name].nunique()
        width += levels
        a_level_a_row = len(term.factors) == 1 and levels >= max(len(rows), 3)
        if levels > MOST_LEVELS or a_level_a_row or width * len(rows) > MOST_CELLS:
            raise TooLargeError(
                f"The term {str(term)!r} has {levels:,} levels in {len(rows):,} rows. "
                f"The limits are fewer levels than rows, {MOST_LEVELS:,} levels a term "
                f"and {MOST_CELLS:,} cells in all. If it holds numbers, convert it; if "
                "it is an id, leave it out; else merge its levels."
            )


def _spread(matrix: pd.DataFrame, rows: Mask) -> Array:
    full = np.full((len(rows), matrix.shape[1]), np.nan)
    full[rows] = matrix.to_numpy(dtype=float)
    return full


@contextmanager
def _explained(formula: str) -> Iterator[None]:
    """Turn formulaic's failures into ours. log(0) is reported later, by name."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except (FormulaicError, DataMismatchWarning, SyntaxError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"Cannot use the formula {formula!r}. {cause}") from error
