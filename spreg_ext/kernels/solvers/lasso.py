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
from math import copysign, sqrt

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Array, Indices

DEPENDENT = 1e-10  # unexplained share of a column's square, below which it stays out
TIE = 1e-9  # columns that would enter this close together go by position
END = 1e-12  # share of the first penalty at which the path is over
STEPS_A_COLUMN = 50  # a path takes one or two; this only ends a cycle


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
    penalty, end = np.inf, END * float(np.abs(moment).max(initial=0))
    negligible = DEPENDENT * gram.squares
    for _ in range(STEPS_A_COLUMN * (len(moment) + 1)):
        size = len(state.active)
        refit, slope = state.solution[:, :size].copy()
        left, drift = state.products
        # The last entry keeps the maximum defined when nothing can enter.
        entries = np.zeros(len(moment) + 1)
        room = 1 - np.sign(left) * drift
        may_enter = (state.unexplained > negligible) & (room > TIE)
        np.divide(np.abs(left), room, out=entries[:-1], where=may_enter)
        entering = entries[entries.argmax()]
        crossed = (refit * state.signs[:size] < 0).nonzero()[0]
        exits = [(refit[i] / slope[i], i) for i in crossed if slope[i]]
        leaving, place = max(exits, key=lambda exit: exit[0], default=(0.0, 0))
        penalty = float(min(penalty, max(entering, leaving)))
        active = np.array(state.active, dtype=np.intp)
        yield Segment(active, penalty * (penalty > end), refit, slope, state.explained)
        if penalty <= end:
            return
        if leaving > entering:
            state.remove(int(place))
        else:
            state.add(int((entries >= entering * (1 - TIE)).argmax()))
    raise ArithmeticError("The lasso path cycles among tied columns.")


class _ActiveSet:
    """The active columns, through the Cholesky factor L of their Gram matrix.

    The rows of `solution` are a segment's refit and slope. Those of `products` are
    `left` and `drift`: at any penalty, the columns' inner products with the lasso's
    residual are `left + penalty * drift`. Arrays over the active columns have room
    to grow.
    """

    def __init__(self, gram: Gram, moment: Array) -> None:
        self._gram, self._moment = gram, moment
        self.active: list[int] = []
        self.explained, self.unexplained = 0.0, gram.squares.copy()
        self.signs, self.solution = np.zeros(len(moment)), np.zeros((2, len(moment)))
        self.products = np.array([moment, 0 * moment])
        self._inverse = np.zeros((0, 0))  # L^-1
        self._rows = np.zeros((0, len(moment)))  # L^-1 G[active]

    def add(self, j: int) -> None:
        size = len(self.active)
        if size == len(self._rows):
            room = 2 * size + 32
            inverse, rows = np.zeros((room, room)), np.empty((room, len(self._moment)))
            inverse[:size, :size], rows[:size] = self._inverse, self._rows
            self._inverse, self._rows = inverse, rows
        shared, length = self._rows[:size, j], sqrt(self.unexplained[j])
        row = (self._gram.column(j) - shared @ self._rows[:size]) / length
        self._rows[size] = row
        last = self._inverse[size, : size + 1]
        last[:size] = shared @ self._inverse[:size, :size] / -length
        last[size] = 1 / length

        left, drift = self.products[:, j].tolist()
        self.signs[size] = sign = copysign(1, left)
        score, turn = left / length, (sign - drift) / length
        self.solution[:, : size + 1] += np.array([[score], [turn]]) * last
        self.products += np.array([[-score], [turn]]) * row
        self.explained += score**2
        self.unexplained -= row * row
        self.unexplained[j] = 0
        self.active.append(j)

    def remove(self, place: int) -> None:
        del self.active[place]
        size = len(self.active)
        self.signs[place:size] = self.signs[place + 1 : size + 1]
        gram = np.array([self._gram.column(j) for j in self.active])
        factor = np.linalg.cholesky(gram[:, self.active])
        inverse = solve_triangular(factor, np.eye(size), lower=True, check_finite=False)
        rows = inverse @ gram
        self._inverse[:size, :size], self._rows[:size] = inverse, rows
        scores = np.array([self._moment[self.active], self.signs[:size]]) @ inverse.T
        self.solution[:, :size], self.solution[:, size] = scores @ inverse, 0
        self.products = np.array([self._moment - scores[0] @ rows, scores[1] @ rows])
        self.explained = float(scores[0] @ scores[0])
        self.unexplained = self._gram.squares - np.einsum("ij,ij->j", rows, rows)
        self.unexplained[self.active] = 0
