"""The Python expressions in a formula, and what they read beyond their own row."""

import ast
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError

SHIFTS = ("lag", "diff")
FUNCTIONS = {
    name: getattr(np, name)
    for name in ("sqrt", "log1p", "expm1", "sin", "cos", "floor", "ceil", "sign")
}
_ROW_WISE = ("where", "clip", "round", "nan_to_num", "select", "isin", "pi", "e")


def parse(code: str) -> ast.expr:
    """The tree of an expression. A name between backticks keeps them."""
    from formulaic.utils.code import sanitize_variable_names

    quoted: dict[str, str] = {}
    tree = ast.parse(sanitize_variable_names(code, {}, quoted), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in quoted:
            node.id = f"`{quoted[node.id]}`"
    return tree


def names_in(tree: ast.expr) -> list[str]:
    """The names that an expression uses as values, and not as functions."""
    nodes = list(ast.walk(tree))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = [call.func for call in calls]
    names = [
        node.id.strip("`")
        for node in nodes
        if isinstance(node, ast.Name) and node not in functions
    ]
    named_by_q = [
        str(call.args[0].value)
        for call in calls
        if function_of(call) == "Q"
        and call.args
        and isinstance(call.args[0], ast.Constant)
    ]
    return [name for name in names if name not in ("int", "float", "str")] + named_by_q


def function_of(node: ast.AST) -> str:
    """The name of the plain function that a node calls, or ""."""
    return getattr(node.func, "id", "") if isinstance(node, ast.Call) else ""


def replaced(code: str, change: Callable[[ast.expr], ast.expr | None]) -> str:
    """The expression with each outermost part for which `change` has another."""
    changes = []

    class Replacer(ast.NodeTransformer):
        def visit(self, node: Any) -> Any:
            if not isinstance(node, ast.expr) or (new := change(node)) is None:
                return self.generic_visit(node)
            changes.append(new)
            return new

    tree = Replacer().visit(parse(code))
    return ast.unparse(tree) if changes else code


def evaluate(code: str, rows: pd.DataFrame, state: dict[str, Any] | None = None) -> Any:
    """The value of an expression. `state` holds the centres of scale() and its kin."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.layered_mapping import LayeredMapping
    from formulaic.utils.stateful_transforms import stateful_eval

    columns = LayeredMapping(dict(rows.items()), name="data")
    names = LayeredMapping(columns, FUNCTIONS, TRANSFORMS)
    value = stateful_eval(code, names, {}, {} if state is None else state, None)
    return getattr(value, "__wrapped__", value)


def is_row_wise(code: str) -> bool:
    """Whether the expression has only parts that are known to read a single row."""
    from formulaic.transforms import TRANSFORMS

    for node in ast.walk(parse(code)):
        if isinstance(node, ast.Subscript | ast.MatMult | ast.comprehension):
            return False
        if function_of(node) not in ("", "abs", "round", *FUNCTIONS, *TRANSFORMS):
            return False
        if isinstance(node, ast.Attribute):
            owner = getattr(node.value, "id", "")
            known = isinstance(getattr(np, node.attr, None), np.ufunc)
            if owner != "contr" and not (
                owner == "np" and (known or node.attr in _ROW_WISE)
            ):
                return False
    return True


def settled(code: str, rows: pd.DataFrame) -> str:
    """The expression with its statistics, such as x.mean(), fixed at those of `rows`.

    One that depends on the order of the rows is refused.
    """
    if is_row_wise(code):
        return code
    shuffle = np.random.default_rng(0).permutation(len(rows))
    if not _agrees(code, rows, shuffle):
        raise InputError(
            f"{code} depends on the order of the rows, which means nothing on a map. "
            "In a panel, lag(x) and diff(x) work within each unit. Anything else must "
            "be a column of the data."
        )

    def statistic(node: ast.expr) -> ast.expr | None:
        if not isinstance(node, ast.Call | ast.Subscript | ast.Attribute):
            return None
        if not set(names_in(node)) & set(rows.columns):
            return None
        return _literal(_attempt(ast.unparse(node), rows), len(rows))

    return replaced(code, statistic)


def reads_other_rows(code: str, rows: pd.DataFrame) -> bool:
    """Whether a row's value changes with the rows that are given beside it."""
    halves = np.array_split(np.random.default_rng(0).permutation(len(rows)), 2)
    return not is_row_wise(code) and not all(_agrees(code, rows, h) for h in halves)


def _agrees(code: str, rows: pd.DataFrame, some: np.ndarray) -> bool:
    state: dict[str, Any] = {}
    values = [
        _attempt(code, part, state)
        for part in (rows, rows.iloc[some].reset_index(drop=True))
    ]
    whole, part = (
        np.column_stack(list(v.values())) if isinstance(v, Mapping) else np.asarray(v)
        for v in values
    )
    if whole.ndim and len(whole) != len(rows):
        return False
    if not whole.ndim or whole[some].shape != part.shape:
        return True  # formulaic reports the fault
    whole = whole[some]
    if whole.dtype.kind != "f" or part.dtype.kind != "f":
        return pd.DataFrame(whole).equals(pd.DataFrame(part))
    size = np.abs(whole[np.isfinite(whole)]).max(initial=0)
    return np.allclose(whole, part, rtol=0, atol=1e-8 * size, equal_nan=True)


def _attempt(code: str, rows: pd.DataFrame, state: dict[str, Any] | None = None) -> Any:
    try:
        return evaluate(code, rows, state)
    except Exception:  # a part may mean nothing alone; formulaic reports true faults
        return None


def _literal(value: Any, rows: int) -> ast.expr | None:
    """The code of a number, a date or a few numbers, such as knots."""
    if isinstance(value, pd.Timestamp) and value.tz is None:
        return parse(f"np.datetime64({value.isoformat()!r})")
    if not isinstance(value, int | float | np.number | np.ndarray):
        return None
    array = np.asarray(value)
    few = array.ndim == 0 or len(array) < min(rows, 100)
    if not few or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        return None
    return parse(f"np.array({array.tolist()})" if array.ndim else repr(array.item()))
