"""Two-stage least squares on columns that may be dependent, in any units."""

import numpy as np

from ..arrays import Array
from .projection import DEPENDENT, least_squares, lengths, span
from .spreg_seam import two_stage_least_squares


def instrumented(y: Array, x: Array, endogenous: Array, fitted: Array) -> Array:
    """Coefficients of x and then of `endogenous`, whose first stage gave `fitted`.

    Only inner products matter, so the rows may be any that have them. A column that
    the data cannot tell from the others gets zero.
    """
    q = span(x)[0]
    own = fitted - q @ (q.T @ fitted)
    own[:, lengths(own) < DEPENDENT * lengths(fitted)] = 0
    instruments, _, kept = span(own)
    slopes = np.zeros(endogenous.shape[1])
    if len(kept):
        # spreg inverts cross-products, so it gets columns of length one. It also needs
        # an exogenous column and a spare row, which the padding supplies.
        scale = lengths(endogenous[:, kept])
        exogenous = np.pad(q, ((0, 2), (0, 1)))
        exogenous[-1, -1] = 1
        outcome, lags, instruments = (
            np.pad(columns, ((0, 2), (0, 0)))
            for columns in (y[:, None], endogenous[:, kept] / scale, instruments)
        )
        found = two_stage_least_squares(outcome[:, 0], exogenous, lags, instruments)[0]
        slopes[kept] = found[-len(kept) :] / scale
    return np.append(least_squares(x, y - endogenous @ slopes), slopes)
