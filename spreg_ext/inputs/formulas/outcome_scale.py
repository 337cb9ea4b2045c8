"""From the left side of a formula, such as log(price), back to the outcome's units."""

import ast
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...kernels.arrays import Array
from ..tables.table import Table
from .expressions import names_in, parse

Inverse = Callable[[Array], Array]

LOGS: dict[str, Inverse] = {
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda values: 10.0**values,
}
INVERSES: dict[str, Inverse] = LOGS | {
    "sqrt": lambda values: np.maximum(values, 0) ** 2,
    "arcsinh": np.sinh,
    "I": lambda values: values,
}


@dataclass(frozen=True)
class OutcomeScale:
    """`name` is what is left inside the transforms, which `steps` undo in order.

    `log_base` is the natural log of the base if the outcome is a plain logarithm, in
    which a change is a percentage.
    """

    name: str
    steps: tuple[Inverse, ...] = ()
    log_base: float | None = None

    @classmethod
    def of(cls, table: Table) -> "OutcomeScale":
        """That of a formula. Arrays have no transform that could be known."""
        factors = (
            [] if table.coding is None else table.coding.left.spec.formula[0].factors
        )
        if len(factors) != 1 or factors[0].eval_method.value != "python":
            return cls(table.name_y)
        tree, steps, functions = parse(factors[0].expr), [], []
        while peeled := _peel(tree):
            tree, function, step = peeled
            if function != "I":
                steps.append(step)
                functions.append(function)
        if not steps:
            return cls(table.name_y)
        is_log = functions[0] in LOGS.keys() - {"log1p"} and set(functions[1:]) <= {"*"}
        base = float(np.log(steps[0](np.ones(())))) if is_log else None
        return cls(ast.unparse(tree).replace("`", ""), tuple(steps), base)

    def __call__(self, values: Array) -> Array:
        """Values of the left side, in the outcome's units. Order is kept."""
        with np.errstate(over="ignore"):
            for step in self.steps:
                values = step(values)
        return values


def _peel(tree: ast.expr) -> tuple[ast.expr, str, Inverse] | None:
    """What the outermost rising transform acts on, its kind, and its inverse."""
    if isinstance(tree, ast.Call) and len(tree.args) == 1 and not tree.keywords:
        name = ast.unparse(tree.func).removeprefix("np.")
        return (tree.args[0], name, INVERSES[name]) if name in INVERSES else None
    # A rate such as 1000 * cases / people is an outcome in its own right.
    if not isinstance(tree, ast.BinOp) or len(set(names_in(tree))) != 1:
        return None
    inner, number = tree.left, tree.right
    if isinstance(inner, ast.Constant) and isinstance(tree.op, ast.Add | ast.Mult):
        inner, number = number, inner
    c = getattr(number, "value", None)
    if not isinstance(c, int | float) or c <= 0:
        return None
    return {
        ast.Add: (inner, "+", lambda values: values - c),
        ast.Sub: (inner, "+", lambda values: values + c),
        ast.Mult: (inner, "*", lambda values: values / c),
        ast.Div: (inner, "*", lambda values: values * c),
        ast.Pow: (inner, "**", lambda values: np.maximum(values, 0) ** (1 / c)),
    }.get(type(tree.op))
