"""One penalised fit of a loss: either stage of the algorithm, or the target alone."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...kernels.arrays import Array, Indices
from ...kernels.solvers.projection import lengths
from .losses import Loss
from .selection import Choice, Lasso

Penalty = float | Literal["ebic"]

MOST_ROUNDS = 100
TOLERANCE = 1e-9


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
) -> PenalisedFit:
    """Minimise the loss plus a penalty on the distance of theta from `offset`.

    The lasso solves the least-squares problem at the current theta, which gives the
    next theta, until nothing changes.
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

    theta, _ = loss.refit(free, start)
    if penalty == "ebic":
        seen = {free.tobytes()} if len(free) == 0 else set()
        for _ in range(MOST_ROUNDS):
            choice = lasso(theta).tuned(refit)
            theta, found = loss.refit(choice.support, start)
            if choice.support.tobytes() in seen:
                break
            seen.add(choice.support.tobytes())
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
