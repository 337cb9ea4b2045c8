"""The lasso on a least-squares problem, and on a loss through a sequence of those."""

from copy import copy
from dataclasses import dataclass, replace
from math import lgamma, log
from typing import Literal

import numpy as np
from scipy.linalg.blas import dgemm

from ...kernels.arrays import Array, Indices
from ...kernels.solvers.lasso import DEPENDENT, Gram, Segment, lasso_path
from ...kernels.solvers.projection import inverse_gram, lengths, span
from .losses import Loss, Working

EXACT = 1e-12  # residual share of the outcome's squares that counts as a perfect fit
NONE = np.zeros(0, dtype=np.intp)
Penalty = float | Literal["ebic"]

MOST_ROUNDS = 100  # a bound on a cycle; a tuned fit usually takes two
TOLERANCE = 1e-9  # of a step, in standard deviations of y


@dataclass(frozen=True)
class Choice:
    """The columns that a lasso chose, free ones included, and its coefficients.

    `penalty` multiplies the weighted sum of absolute values, against half the sum of
    squares.
    """

    support: Indices
    coefficients: Array
    penalty: float


@dataclass(frozen=True)
class Criterion:
    """Extended BIC (Chen and Chen 2008) for `count` rows and so many candidates."""

    count: int
    candidates: int
    gamma: float = 1.0

    def price(self, size: int) -> float:
        """What a model with `size` of the candidates adds to the deviance."""
        # Past half the candidates the count of models falls again, which would make
        # further columns cheaper than under plain BIC.
        some = min(size, self.candidates // 2)
        rest = self.candidates - some
        ways = lgamma(self.candidates + 1) - lgamma(some + 1) - lgamma(rest + 1)
        # As a model nears the number of rows it fits anything, which BIC overlooks.
        crowding = self.count / max(self.count - size - 1, 0.5)
        return (size * log(max(self.count, 2)) + 2 * self.gamma * ways) * crowding

    def __call__(self, squares: float, size: int) -> float:
        return self.count * log(squares) + self.price(size)


class Lasso:
    """A lasso whose `free` columns have no penalty, and the rest `weights` times it."""

    def __init__(
        self, problem: Working, weights: Array, free: Indices = NONE, gamma: float = 1
    ) -> None:
        self._problem, self._weights, self._free = problem, weights, free
        design = np.divide(problem.design, weights, order="C")
        self._basis, root, kept = span(problem.design[:, free])
        # This turns a residual into the coefficients of the free columns.
        self._solver = np.zeros((len(free), len(design)))
        if len(kept):
            self._solver[kept] = np.linalg.solve(root, self._basis.T)
            shared = self._basis.T @ design
            # BLAS subtracts in place, which saves two copies of a large design.
            design = dgemm(-1, shared.T, self._basis.T, 1, design.T, overwrite_c=1).T
            left = np.einsum("ij,ij->j", design, design)
            design[:, left <= DEPENDENT * (left + np.sum(shared**2, axis=0))] = 0
        self._gram, self._outcome = Gram(design), self._net(problem.outcome)
        self.criterion = Criterion(
            problem.count - len(free), len(weights) - len(free), gamma
        )

    def of_outcome(self, outcome: Array) -> "Lasso":
        """The lasso of another outcome, which shares the work done on the design."""
        other = copy(self)
        other._problem = replace(self._problem, outcome=outcome)
        other._outcome = self._net(outcome)
        return other

    def _net(self, outcome: Array) -> Array:
        return outcome - self._basis @ (outcome @ self._basis)

    def at(self, penalty: float) -> Choice:
        """The solution at one penalty."""
        path = lasso_path(self._gram, self._outcome)
        segment = next(segment for segment in path if segment.low <= penalty)
        return self._choice(segment.active, segment.at(penalty), penalty)

    def tuned(self, refit: bool, patience: int = 30) -> Choice:
        """The point of the path whose refit has the best extended BIC.

        The path ends after `patience` steps without a gain. With `refit`, columns
        that later ones have made redundant are dropped, and the rest are refitted.
        """
        total = float(self._outcome @ self._outcome)
        if not total:
            return self._choice(NONE, np.zeros(0), 0.0)
        best: Segment | None = None
        lowest, waited = np.inf, 0
        for segment in lasso_path(self._gram, self._outcome):
            size = len(segment.active)
            squares = max(total - segment.explained, EXACT * total)
            score = self.criterion(squares, size)
            waited += 1
            if score < lowest - 1e-7:
                best, lowest, waited = segment, score, 0
            if waited >= patience or size + 3 > self.criterion.count:
                break
        assert best is not None
        if not refit:
            return self._choice(best.active, best.at(best.low), best.low)
        return self._choice(*self._pruned(best, total), best.low)

    def _pruned(self, segment: Segment, total: float) -> tuple[Indices, Array]:
        """Drop the weakest column for as long as that improves plain BIC.

        The extended one would also drop a true column that lies between two others.
        """
        criterion = replace(self.criterion, gamma=0)
        active, values = segment.active, segment.refit
        inverse = inverse_gram(self._gram.design[:, active])
        squares = max(total - segment.explained, EXACT * total)
        while len(active):
            losses = values**2 / np.maximum(inverse.diagonal(), 1e-300)
            j, size = int(losses.argmin()), len(active)
            smaller = criterion(squares + losses[j], size - 1)
            if smaller >= criterion(squares, size):
                break
            rest, shift = np.arange(size) != j, inverse[j] / inverse[j, j]
            active, values = active[rest], (values - values[j] * shift)[rest]
            inverse = (inverse - np.outer(inverse[j], shift))[np.ix_(rest, rest)]
            squares += losses[j]
        return active, values

    def _choice(self, active: Indices, values: Array, penalty: float) -> Choice:
        design, free = self._problem.design, self._free
        coefficients = np.zeros(design.shape[1])
        coefficients[active] = values / self._weights[active]
        left = self._problem.outcome - design[:, active] @ coefficients[active]
        coefficients[free] = self._solver @ left
        return Choice(np.union1d(active, free), coefficients, penalty)


@dataclass(frozen=True)
class PenalisedFit:
    """theta, the columns on which it left the offset, and the paper's penalty."""

    theta: Array
    support: Indices
    penalty: float
    converged: bool = True


def penalised_fit(
    loss: Loss,
    penalty: Penalty,
    weights: Array,
    free: Indices,
    refit: bool,
    offset: Array | None = None,
    gamma: float = 1.0,
    near: PenalisedFit | None = None,
) -> PenalisedFit:
    """Minimise the loss plus a penalty on the distance of theta from `offset`.

    The lasso solves the least-squares problem at the current theta, which gives the
    next theta, until nothing changes. A tuned fit to much the same data, `near`, spares
    it the first round.
    """
    start = np.zeros(len(weights)) if offset is None else offset
    if penalty == 0:
        everything = np.arange(len(start))
        theta, found = loss.refit(everything, start)
        return PenalisedFit(theta, everything, 0.0, found)

    def lasso(theta: Array) -> Lasso:
        problem = loss.working(theta)
        outcome = problem.outcome - problem.design @ start
        return Lasso(replace(problem, outcome=outcome), weights, free, gamma)

    if near and penalty == "ebic":
        theta, fitted, seen = near.theta, None, {near.support.tobytes()}
    else:
        (theta, found), fitted, seen = loss.refit(free, start), free, set()
    if penalty == "ebic":
        for _ in range(MOST_ROUNDS):
            choice = lasso(theta).tuned(refit)
            if fitted is not None and np.array_equal(choice.support, fitted):
                break
            theta, found = loss.refit(fitted := choice.support, start, theta)
            if fitted.tobytes() in seen or not len(fitted):  # the choices go in a cycle
                break
            seen.add(fitted.tobytes())
        if refit:
            return PenalisedFit(theta, choice.support, choice.penalty / loss.n, found)
        # At a knot, rounding would decide whether the next column is in.
        penalty = choice.penalty * (1 + 1e-6) / loss.n

    size, converged = lengths(loss.design) / lengths(loss.y[:, None]), False
    for _ in range(MOST_ROUNDS):
        last: Choice = lasso(theta).at(penalty * loss.n)
        before, theta = theta, loss.toward(theta, start + last.coefficients)
        if converged := bool(np.abs((theta - before) * size).max() < TOLERANCE):
            break
    if refit:
        theta, found = loss.refit(last.support, start)
        converged &= found
    return PenalisedFit(theta, last.support, penalty, converged)
