"""Which columns a formula reads, and whether they suit the way it uses them."""

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError, TooLargeError
from ...kernels.arrays import Mask
from ..messages import require_column
from ..tables.numeric import holds_numbers
from .expressions import names_in, parse
from .text_columns import require_unmixed

MOST_CELLS = 250_000_000  # 2 GB of regressors; a fit holds several copies
MOST_LEVELS = 2_000  # a term with more is surely an id, and would fill the memory


@dataclass(frozen=True)
class Sources:
    """The columns that one side of a formula reads, and those that stand in C()."""

    names: tuple[str, ...]
    levels: frozenset[str]

    @classmethod
    def of(cls, side: Any, data: pd.DataFrame) -> "Sources":
        """Find the columns. One that is absent or repeated is refused."""
        from formulaic.transforms import TRANSFORMS

        found: dict[str, None] = {}
        levels, bare = set(), []
        for factor in (factor for term in side for factor in term.factors):
            for name in _names_in(factor):
                if name == factor.expr or name in data or name not in TRANSFORMS:
                    found[name] = None
                    if _is_coded(factor):
                        levels.add(name)
                    elif name == factor.expr:
                        bare.append(name)
        for name in found:
            _require_single(name, data)
            if name in bare and data[name].dtype.kind in "mM":
                raise InputError(
                    f"Column {name!r} holds dates or durations. Turn it into a number, "
                    f"such as days or years, or write C({name}) for a dummy a value."
                )
            if name in bare and not holds_numbers(data[name]):
                require_unmixed(name, data)
        return cls(tuple(found), frozenset(levels))

    @classmethod
    def of_code(cls, code: str, data: pd.DataFrame) -> "Sources":
        """The columns that one Python expression reads."""
        from formulaic.parser.types import Factor, Term

        is_name = isinstance(parse(code), ast.Name)
        factor = Factor(code, eval_method="python")
        if is_name:
            factor = Factor(code.strip("`"), eval_method="lookup")
        return cls.of([Term([factor])], data)

    def complete(self, data: pd.DataFrame) -> Mask:
        """The rows in which none of the columns is blank."""
        for name in self.names:
            _require_single(name, data)
        return data[list(self.names)].notna().all(axis=1).to_numpy()

    def rows(self, data: pd.DataFrame, rows: Mask) -> pd.DataFrame:
        """Some rows of the columns, in the types that formulaic codes as expected."""
        columns = {
            name: _plain(data[name][rows].reset_index(drop=True), name in self.levels)
            for name in self.names
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(rows.sum()))


def require_room(side: Any, rows: pd.DataFrame) -> None:
    """Refuse a coding that is too wide, before it is built."""
    width = 0
    for term in side:
        levels = 1
        for factor in term.factors:
            names = [name for name in _names_in(factor) if name in rows]
            is_text = factor.expr in names and rows[factor.expr].dtype.kind == "O"
            if is_text or (len(names) == 1 and _codes_one_column(factor)):
                levels *= rows[names[0]].nunique()
        width += levels
        a_level_a_row = len(term.factors) == 1 and levels >= max(len(rows), 3)
        if levels > MOST_LEVELS or a_level_a_row or width * len(rows) > MOST_CELLS:
            raise TooLargeError(
                f"The term {str(term)!r} has {levels:,} levels in {len(rows):,} rows. "
                f"The limits are fewer levels than rows, {MOST_LEVELS:,} levels a term "
                f"and {MOST_CELLS:,} cells in all. If it holds numbers, convert it; if "
                "it is an id, leave it out; else merge its levels."
            )


def _require_single(name: str, data: pd.DataFrame) -> None:
    require_column(name, data.columns, "the formula")
    if (data.columns == name).sum() > 1:
        raise InputError(f"The data has several columns named {name!r}. Keep one.")


def _plain(column: pd.Series, holds_levels: bool) -> pd.Series:
    column = column.infer_objects()
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype.kind == "b":
        return column.astype(bool)
    if column.dtype.kind in "iu" and holds_levels:
        return column.astype(np.int64)
    # Integers would overflow in I(x**3), and narrow floats would round.
    if column.dtype.kind in "iuf" or pd.api.types.infer_dtype(column) == "decimal":
        return column.astype(float)
    return column if column.dtype.kind in "mM" else column.astype(object)


def _is_coded(factor: Any) -> bool:
    return factor.eval_method.value == "python" and factor.expr.startswith("C(")


def _codes_one_column(factor: Any) -> bool:
    """True of C(town), and false of C(income > 5), whose levels are its own."""
    if not _is_coded(factor):
        return False
    arguments = getattr(parse(factor.expr), "args", [])
    return bool(arguments) and isinstance(arguments[0], ast.Name)


def _names_in(factor: Any) -> list[str]:
    if factor.eval_method.value == "python":
        return names_in(parse(factor.expr))
    return [factor.expr] if factor.eval_method.value == "lookup" else []
