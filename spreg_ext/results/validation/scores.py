"""Which of several fits predicts best, and by how sure a margin."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError

CLEAR = 2.0  # standard errors


def error_table(held_out: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """A row a fit: `cv_rmse`, its `cv_difference` from the best, and that one's error.

    Differences are paired by row. Their standard error is the larger of that over the
    rows and that over the folds, within which errors can be alike. Rows count by the
    first fit's observation weights, if it has any.
    """
    first = next(iter(held_out.values()))
    squares = np.array([_squares(n, one, first) for n, one in held_out.items()])
    # In a panel with gaps, a unit that one fold has to itself is not predicted.
    predicted = np.isfinite(squares).all(axis=0)
    squares, first = squares[:, predicted], first[predicted]
    if "weight" in first:
        squares = squares * (first["weight"] / first["weight"].mean()).to_numpy()
    rmse = np.sqrt(squares.mean(axis=1))
    gaps = squares - squares[rmse.argmin()]
    gaps -= gaps.mean(axis=1, keepdims=True)
    variances = []
    for groups in np.arange(len(first)), pd.factorize(first["fold"])[0]:
        sums = np.array([np.bincount(groups, gap) for gap in gaps])
        variances.append(sums.shape[1] * sums.var(axis=1, ddof=1) / len(first) ** 2)
    # A difference of mean squares is that of their roots, times the roots' sum.
    error = np.sqrt(np.max(variances, axis=0)) / (rmse + rmse.min())
    columns = {"cv_rmse": rmse, "cv_difference": rmse - rmse.min()}
    return pd.DataFrame(columns | {"cv_difference_se": error}, list(held_out))


def verdict(table: pd.DataFrame) -> str:
    """A sentence on an `error_table`."""
    table = table.sort_values("cv_rmse", kind="stable")
    best, rest = table.index[0], table.iloc[1:]
    text = f"with a cross-validated error of {table['cv_rmse'].iloc[0]:.4g}"
    close = rest.index[rest["cv_difference"] <= CLEAR * rest["cv_difference_se"]]
    if len(close):
        rivals = ", ".join(map(str, close))
        return (
            f"{best} predicts best, {text}, but its lead over {rivals} may be chance."
        )
    return f"{best} predicts best, {text}" + (", and clearly so." if len(rest) else ".")


def _squares(name: Hashable, table: pd.DataFrame, first: pd.DataFrame) -> np.ndarray:
    """The squared errors, in the order of the rows of `first`."""

    def agrees(other: pd.DataFrame) -> bool:
        return np.allclose(other["observed"], first["observed"], rtol=1e-9, atol=0)

    if len(table) == len(first) and not agrees(table):
        # The same rows in another order.
        places = np.argsort(np.argsort(first["observed"].to_numpy(), kind="stable"))
        table = table.sort_values("observed", kind="stable").iloc[places]
    if len(table) != len(first) or not agrees(table):
        raise InputError(
            f"Cross-validated errors compare fits of one outcome on the same rows, and "
            f"{name!r} has other rows, or another outcome, than the first fit."
        )
    return np.square(table["observed"] - table["predicted"]).to_numpy()
