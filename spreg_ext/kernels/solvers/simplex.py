"""Quadratic programmes for weights that are non-negative and sum to one."""

import numpy as np

from ..arrays import Array, Indices

SAME = 1e-7  # share of a column's length within which two columns are copies
RIDGE = 1e-9  # on a unit diagonal; the Gram matrix is often singular
NEGLIGIBLE = 1e-8  # a weight that is only rounding
STEPS_A_COLUMN = 50  # a guard against cycling; a few steps are usual


def simplex_weights(residuals: Array, penalties: Array) -> Array:
    """The v on the simplex that minimises ||residuals @ v||^2 + 2 penalties @ v.

    Copies of a column share their weight equally. A penalty may be infinite.
    """
    groups = _first_copies(residuals, penalties)
    distinct, places, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    return (_solve(residuals[:, distinct], penalties[distinct]) / sizes)[places]


def nonnegative_minimum(gram: Array, slope: Array, rows: Array, limits: Array) -> Array:
    """The v >= 0 with rows @ v <= limits that minimises v' gram v / 2 + slope @ v.

    The limits are positive. This is the primal active-set method: it starts at zero
    and never leaves the feasible set, however badly `gram` is conditioned.
    """
    scale, size = 1 / np.sqrt(gram.diagonal()), len(slope)
    gram = gram * np.outer(scale, scale) + RIDGE * np.eye(size)
    slope, rows = slope * scale, rows * scale
    lengths = np.linalg.norm(rows, axis=1)
    rows, limits = rows / lengths[:, None], limits / lengths
    # The unknowns are v and the rows' multipliers. Those not in `free` are zero.
    system = np.block([[gram, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    right, free = np.append(-slope, limits), np.zeros(len(system), dtype=bool)
    v, lowest = np.zeros(size), np.inf
    for _ in range(STEPS_A_COLUMN * len(system)):
        goal = np.zeros(len(system))
        goal[free] = np.linalg.solve(system[np.ix_(free, free)], right[free])
        step = goal[:size] - v
        room, use = np.append(v, limits - rows @ v), np.append(-step, rows @ step)
        blocks = np.append(free[:size], ~free[size:]) & (use > np.maximum(room, 0))
        if blocks.any():
            shares = np.maximum(room[blocks], 0) / use[blocks]
            first = np.flatnonzero(blocks)[shares.argmin()]
            free[first] = not free[first]
            v = np.maximum(v + shares.min() * step, 0) * free[:size]
            continue
        v = np.maximum(goal[:size], 0)
        level = float(v @ (gram @ v / 2 + slope))
        pulls = np.append((system @ goal - right)[:size] * ~free[:size], goal[size:])
        if pulls.min() >= 0 or level >= lowest:
            return v * scale
        free[pulls.argmin()] ^= True
        lowest = level
    raise np.linalg.LinAlgError("The quadratic programme cycles among tied columns.")


def _first_copies(residuals: Array, penalties: Array) -> Indices:
    """For each column, the first one with the same values and the same penalty."""
    lengths = np.linalg.norm(residuals, axis=0)
    firsts = np.arange(len(lengths))
    for j, length in enumerate(lengths):
        apart = np.linalg.norm(residuals[:, :j] - residuals[:, [j]], axis=0)
        same = (apart <= SAME * length) & np.isclose(
            penalties[:j], penalties[j], atol=0
        )
        if same.any():
            firsts[j] = firsts[same.argmax()]
    return firsts


def _solve(residuals: Array, penalties: Array) -> Array:
    """Move weight away from the best single column.

    Differences from that column keep the digits that the columns' large common
    part would take.
    """
    best = np.argmin((residuals**2).sum(axis=0) + 2 * penalties)
    weights = np.zeros(len(penalties))
    if np.isfinite(penalties[best]):
        moves = residuals - residuals[:, [best]]
        slope = moves.T @ residuals[:, best] + penalties - penalties[best]
        lengths = np.linalg.norm(moves, axis=0)
        # The optimum is within this distance of the best column, so a steeper slope
        # stays uphill there. This keeps huge penalties from the solver.
        useful = (slope < 0) & (lengths > 0)
        reach = 2 * np.sqrt(-slope[useful].min(initial=0))
        free = np.flatnonzero(slope < lengths * reach)
        if useful.any():
            moves, total = moves[:, free], np.ones((1, len(free)))
            weights[free] = nonnegative_minimum(
                moves.T @ moves, slope[free], total, np.ones(1)
            )
    weights[best] = 1 - weights.sum()
    weights[weights < NEGLIGIBLE] = 0
    return weights / weights.sum()
