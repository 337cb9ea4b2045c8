"""What a fit keeps of its formula, to code new rows as it coded its own."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError
from ...kernels.arrays import Array, Mask
from ...kernels.process import quiet
from .expressions import FUNCTIONS, is_row_wise, reads_other_rows
from .further_effects import EffectTerm
from .lags import Lags
from .variables import Sources


@dataclass(frozen=True)
class Side:
    """One side of a formula, with the levels and centres of the training data."""

    sources: Sources
    spec: Any

    def evaluate(self, data: pd.DataFrame, wanted: Mask | bool = True) -> Array:
        complete = self.sources.complete(data) & wanted
        if not complete.any():
            return np.full((len(data), len(self.spec.column_names)), np.nan)
        rows = self.sources.rows(data, complete)
        return spread(self.spec.get_model_matrix(rows, FUNCTIONS), complete)


@dataclass(frozen=True)
class Coding:
    """How a formula turned the training data into an outcome and regressors.

    `terms` maps each term to the positions of its columns. The intercept is not a
    column. `lags` adds the columns that stand for lag() and diff(). In a panel,
    the `absorbed` terms are fixed effects and have no columns. The terms in `trends`
    have columns, but are effects too, which tables leave out.
    """

    formula: str
    left: Side
    right: Side
    constant: bool
    terms: Mapping[str, tuple[int, ...]]
    lags: Lags | None = None
    absorbed: tuple[EffectTerm, ...] = ()
    trends: tuple[str, ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns of the data that the regressors read."""
        names = self.right.sources.names
        return names if self.lags is None else self.lags.columns(names)

    def extended(self, data: pd.DataFrame, side: Side) -> pd.DataFrame:
        """The data with the lagged columns that a side reads."""
        return (
            data if self.lags is None else self.lags.added_to(data, side.sources.names)
        )

    def levels(self, column: str) -> list[Any]:
        """The levels of a categorical column. Any other has none."""
        for factor, state in self.right.spec.factor_contrasts.items():
            coded = (f"C({q}{column}{q}{end}" for q in ("", "`") for end in "),")
            if factor.expr == column or factor.expr.startswith(tuple(coded)):
                return list(state.levels)
        return []

    def apply(self, data: pd.DataFrame, wanted: Mask | bool = True) -> Array:
        """The regressors of new rows. An incomplete or unwanted row is NaN."""
        with explained(self.formula):
            data = self.extended(data, self.right)
            return self.right.evaluate(data, wanted)[:, self.constant :]

    def outcome(self, data: pd.DataFrame) -> Array:
        """The outcome of new rows, NaN where it is blank."""
        with explained(self.formula):
            return self.left.evaluate(self.extended(data, self.left))[:, 0]

    def require_same_meaning(
        self, side: Side, fitted: pd.DataFrame, new: pd.DataFrame
    ) -> None:
        """Refuse a term such as x.rank(), whose scale other rows would change."""
        factors = {factor for term in side.spec.formula for factor in term.factors}
        codes = [f.expr for f in factors if f.eval_method.value == "python"]
        for code in sorted(code for code in codes if not is_row_wise(code)):
            frames = [self.extended(data, side) for data in (fitted, new)]
            sources = Sources.of_code(code, frames[0])
            old, now = (sources.rows(data, sources.complete(data)) for data in frames)
            cells = [np.sort(pd.util.hash_pandas_object(v, False)) for v in (old, now)]
            with explained(self.formula):
                if not np.array_equal(cells[0], cells[1]) and reads_other_rows(
                    code, old
                ):
                    raise InputError(
                        f"{code} depends on the other rows, so it would mean something "
                        "else in these. Compute it as a column of the data, fit with "
                        "that column, and give it the values to predict for."
                    )


def spread(matrix: pd.DataFrame, rows: Mask) -> Array:
    full = np.full((len(rows), matrix.shape[1]), np.nan)
    full[rows] = matrix.to_numpy(dtype=float)
    return full


@contextmanager
def explained(formula: str) -> Iterator[None]:
    """Turn formulaic's failures into ours. log(0) is reported later, by name."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with np.errstate(all="ignore"), quiet(DataMismatchWarning) as mismatches:
            yield
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, ArithmeticError) as error:
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        if "xor" in cause or "for ^" in cause:
            cause = "Inside a function or I(), write a power with **, as in I(x**2)."
        raise InputError(f"Cannot use the formula {formula!r}. {cause}") from error
    for _, text in mismatches:
        raise InputError(f"Cannot use the formula {formula!r}. {text.splitlines()[0]}")
