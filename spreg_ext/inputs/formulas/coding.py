"""What a fit keeps of its formula, to code new rows as it coded its own."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError
from ...kernels.arrays import Array, Mask
from .variables import Sources


@dataclass(frozen=True)
class Side:
    """One side of a formula, with the levels and centres of the training data."""

    sources: Sources
    spec: Any

    def evaluate(self, data: pd.DataFrame) -> Array:
        complete = self.sources.complete(data)
        if not complete.any():
            return np.full((len(data), len(self.spec.column_names)), np.nan)
        matrix = self.spec.get_model_matrix(self.sources.rows(data, complete))
        return spread(matrix, complete)


@dataclass(frozen=True)
class Coding:
    """How a formula turned the training data into an outcome and regressors.

    `terms` maps each term to the positions of its columns. The intercept is not a
    column.
    """

    formula: str
    left: Side
    right: Side
    constant: bool
    terms: Mapping[str, tuple[int, ...]]

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns of the data that the regressors read."""
        return self.right.sources.names

    def levels(self, column: str) -> list[Any]:
        """The levels of a categorical column. Any other has none."""
        for factor, state in self.right.spec.factor_contrasts.items():
            if factor.expr in (column, f"C({column})", f"C(`{column}`)"):
                return list(state.levels)
        return []

    def apply(self, data: pd.DataFrame) -> Array:
        """The regressors of new rows. An incomplete row is NaN."""
        with explained(self.formula):
            return self.right.evaluate(data)[:, self.constant :]

    def outcome(self, data: pd.DataFrame) -> Array:
        """The outcome of new rows, NaN where it is blank."""
        with explained(self.formula):
            return self.left.evaluate(data)[:, 0]


def spread(matrix: pd.DataFrame, rows: Mask) -> Array:
    full = np.full((len(rows), matrix.shape[1]), np.nan)
    full[rows] = matrix.to_numpy(dtype=float)
    return full


@contextmanager
def explained(formula: str) -> Iterator[None]:
    """Turn formulaic's failures into ours. log(0) is reported later, by name."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except (FormulaicError, DataMismatchWarning, SyntaxError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"Cannot use the formula {formula!r}. {cause}") from error
