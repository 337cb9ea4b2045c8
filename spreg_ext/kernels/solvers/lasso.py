"""The exact lasso path.

The problem is to minimise |y - Xb|^2 / 2 + penalty * sum(|b|). Only the inner products
G = X'X and X'y matter. Dividing a column by a weight multiplies its penalty.

scikit-learn's `lars_path_gram` follows the same path. This one also gives each
least-squares refit from the factor that it holds anyway, lets the caller stop at any
point, and forms only the columns of G that enter. Tuning by an information criterion
needs all three to be quick.
"""

from collections.abc import Iterator
from functools import cache
from math import copysign, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import daxpy

from ..arrays import Array, Indices

DEPENDENT = 1e-10  # unexplained share of a column's square, below which it stays out
TIE = 1e-9  # columns that would enter this close together go by position
END = 1e-12  # share of the first penalty at which the path is over
STEPS_A_COLUMN = 50  # a path takes one or two; this only ends a cycle


class Segment(NamedTuple):
    """A stretch of the path, down to the penalty `low`, with one set of columns.

    `refit` is least squares on the `active` columns, which lowers the residual sum
    of squares by `explained`.
    """

    active: Indices
    low: float
    refit: Array
    slope: Array
    explained: float

    def at(self, penalty: float) -> Array:
        """The lasso's coefficients on the active columns."""
        return self.refit - penalty * self.slope


class Gram:
    """A design, and the parts of its Gram matrix that its paths have needed."""

    def __init__(self, design: Array) -> None:
        self.design = design
        self.squares = np.einsum("ij,ij->j", design, design)
        self.column = cache(lambda j: design[:, j] @ design)


def lasso_path(gram: Gram, outcome: Array) -> Iterator[Segment]:
    """Every segment, from the empty model down to a penalty of zero.

    Examples
    --------
    >>> path = lasso_path(Gram(np.eye(2)), np.array([1.0, -3.0]))
    >>> [(segment.active.tolist(), segment.low) for segment in path]
    [([], 3.0), ([1], 1.0), ([1, 0], 0.0)]
    """
    moment, width = outcome @ gram.design, len(gram.squares)
    state = _ActiveSet(gram, moment)
    penalty, end = np.inf, END * float(np.abs(moment).max(initial=0))
    (left, drift), ends = state.lines[:, :width], state.lines[:, width:]
    # The last entry keeps the maximum defined when nothing can enter.
    entries = np.zeros(width + 1)
    for _ in range(STEPS_A_COLUMN * (width + 1)):
        size = state.size
        refit, slope = -ends[0, :size], ends[1, :size].copy()
        room = 1 - np.sign(left) * drift
        room[(room <= TIE) | (state.spare <= 0)] = np.inf
        np.divide(np.abs(left), room, out=entries[:-1])
        entering = entries.item(entries.argmax())
        crossed = (refit * state.signs[:size] < 0).nonzero()[0].tolist()
        exits = [(refit[i] / slope[i], -i) for i in crossed if slope[i]]
        leaving, place = max(exits) if exits else (0.0, 0)
        penalty = float(min(penalty, max(entering, leaving)))
        low = penalty if penalty > end else 0.0
        yield Segment(state.active[:size].copy(), low, refit, slope, state.explained)
        if not low:
            return
        if leaving > entering:
            state.remove(-place)
        else:
            state.add(int((entries >= entering * (1 - TIE)).argmax()))
    raise ArithmeticError("The lasso path cycles among tied columns.")


class _ActiveSet:
    """The active columns, through the Cholesky factor L of their Gram matrix.

    The rows of `lines` are [left, -refit] and [drift, slope]. At any penalty, the
    columns' inner products with the lasso's residual are `left + penalty * drift`.
    `spare` is what each column's square, net of the active ones, has above rounding.
    """

    def __init__(self, gram: Gram, moment: Array) -> None:
        self._gram, self._moment, width = gram, moment, len(moment)
        self.size, self.explained = 0, 0.0
        self.active, self.signs = np.zeros(width, np.intp), np.zeros(width)
        self.spare = (1 - DEPENDENT) * gram.squares
        self.lines = np.zeros((2, 2 * width))
        self.lines[0, :width] = moment
        self._rows = np.zeros((0, width))  # L^-1 [G[active], I], with room to grow

    def add(self, j: int) -> None:
        size, width = self.size, len(self._moment)
        if size == len(self._rows):
            old, room = self._rows, min(2 * size + 32, width)
            self._rows = np.zeros((room, width + room))
            self._rows[:size, : width + size] = old
        length = sqrt(self.spare[j] + DEPENDENT * self._gram.squares[j])
        row = self._rows[size]
        row[:width], row[width + size] = self._gram.column(j), 1
        row -= self._rows[:size, j] @ self._rows[:size]
        row /= length

        left, drift = self.lines[:, j].tolist()
        self.active[size], self.signs[size] = j, copysign(1, left)
        daxpy(row, self.lines[0], len(row), -left / length)
        daxpy(row, self.lines[1], len(row), (copysign(1, left) - drift) / length)
        self.explained += (left / length) ** 2
        self.spare -= np.square(row[:width])
        self.spare[j], self.size = 0, size + 1

    def remove(self, place: int) -> None:
        size = self.size = self.size - 1
        for values in self.active, self.signs:
            values[place:size] = values[place + 1 : size + 1]
        active, width = self.active[:size], len(self._moment)
        gram = np.array([self._gram.column(j) for j in active.tolist()])
        factor = np.linalg.cholesky(gram[:, active])
        inverse = solve_triangular(factor, np.eye(size), lower=True, check_finite=False)
        rows = np.hstack([inverse @ gram, inverse])
        scores = np.array([-self._moment[active], self.signs[:size]]) @ inverse.T
        self._rows[:], self.lines[:] = 0, 0
        self._rows[:size, : width + size] = rows
        self.lines[:, : width + size] = scores @ rows
        self.lines[0, :width] += self._moment
        self.explained = float(scores[0] @ scores[0])
        explained = np.einsum("ij,ij->j", rows[:, :width], rows[:, :width])
        self.spare = (1 - DEPENDENT) * self._gram.squares - explained
        self.spare[active] = 0
