"""The exact lasso path.

The problem is to minimise |y - Xb|^2 / 2 + penalty * sum(|b|). Only the inner products
G = X'X and X'y matter. Dividing a column by a weight multiplies its penalty.

scikit-learn's `lars_path_gram` follows the same path. This one also gives each
least-squares refit from the factor that it holds anyway, lets the caller stop at any
point, and forms only the columns of G that enter. Tuning by an information criterion
needs all three to be quick.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import solve_triangular

from .arrays import Array, Indices

DEPENDENT = 1e-10  # unexplained share of a column's square, below which it stays out
TIE = 1e-9  # columns that would enter this close together go by position
END = 1e-12  # share of the first penalty at which the path is over
STEPS_A_COLUMN = 50


@dataclass(frozen=True)
class Segment:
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
    moment = outcome @ gram.design
    state = _ActiveSet(gram, moment)
    penalty, end = np.inf, END * np.abs(moment).max(initial=0)
    negligible = DEPENDENT * gram.squares
    for _ in range(STEPS_A_COLUMN * (len(moment) + 1)):
        refit, slope, explained = state.solution()
        # The last entry of each keeps the maximum defined when nothing can happen.
        entries, exits = np.zeros(len(moment) + 1), np.zeros(len(refit) + 1)
        room = 1 - np.sign(state.left) * state.drift
        may_enter = (state.unexplained > negligible) & (room > TIE)
        np.divide(np.abs(state.left), room, out=entries[:-1], where=may_enter)
        may_leave = (refit * state.signs < 0) & (refit * slope > 0)
        np.divide(refit, slope, out=exits[:-1], where=may_leave)
        entering, leaving = entries[entries.argmax()], exits[exits.argmax()]
        penalty = float(min(penalty, max(entering, leaving)))
        active = np.array(state.active, dtype=np.intp)
        yield Segment(
            active, penalty if penalty > end else 0.0, refit, slope, explained
        )
        if penalty <= end:
            return
        if leaving > entering:
            state.remove(int(exits.argmax()))
        else:
            state.add(int((entries >= entering * (1 - TIE)).argmax()))
    raise ArithmeticError("The lasso path cycles among tied columns.")


class _ActiveSet:
    """The active columns, through the Cholesky factor L of their Gram matrix.

    At any penalty, the columns' inner products with the lasso's residual are
    `left + penalty * drift`.
    """

    def __init__(self, gram: Gram, moment: Array) -> None:
        self._column, self._squares, self._moment = gram.column, gram.squares, moment
        self.active: list[int] = []
        self.signs = np.empty(0)
        self.left, self.unexplained = moment.copy(), gram.squares.copy()
        self.drift = np.zeros(len(moment))
        self._inverse = np.zeros((0, 0))  # L^-1, with room to grow
        self._rows = np.zeros((0, len(moment)))  # L^-1 G[active], likewise

    def solution(self) -> tuple[Array, Array, float]:
        size = len(self.active)
        inverse = self._inverse[:size, :size]
        scores = inverse @ self._moment[self.active]
        return scores @ inverse, inverse @ self.signs @ inverse, float(scores @ scores)

    def add(self, j: int) -> None:
        size = len(self.active)
        if size == len(self._rows):
            room = 2 * size + 32
            inverse, rows = np.zeros((room, room)), np.empty((room, len(self.left)))
            inverse[:size, :size], rows[:size] = self._inverse, self._rows
            self._inverse, self._rows = inverse, rows
        shared, length = self._rows[:size, j], np.sqrt(self.unexplained[j])
        row = (self._column(j) - shared @ self._rows[:size]) / length
        self._rows[size] = row
        self._inverse[size, :size] = -shared @ self._inverse[:size, :size] / length
        self._inverse[size, size] = 1 / length
        sign = np.sign(self.left[j])
        self.left -= self.left[j] / length * row
        self.drift += (sign - self.drift[j]) / length * row
        self.unexplained -= row**2
        self.unexplained[j] = 0
        self.active.append(j)
        self.signs = np.concatenate([self.signs, [sign]])

    def remove(self, place: int) -> None:
        del self.active[place]
        self.signs = np.delete(self.signs, place)
        size = len(self.active)
        gram = np.array([self._column(j) for j in self.active])
        factor = np.linalg.cholesky(gram[:, self.active])
        inverse = solve_triangular(factor, np.eye(size), lower=True, check_finite=False)
        rows = inverse @ gram
        self._inverse[:size, :size], self._rows[:size] = inverse, rows
        self.left = self._moment - inverse @ self._moment[self.active] @ rows
        self.drift = inverse @ self.signs @ rows
        self.unexplained = self._squares - np.einsum("ij,ij->j", rows, rows)
        self.unexplained[self.active] = 0
