"""Quadratic programmes for weights that are non-negative and sum to one."""

import daqp
import numpy as np

from ..arrays import Array, Indices

SAME = 1e-7  # share of a column's length within which two columns are copies
RIDGE = 1e-9  # on a unit diagonal; the Gram matrix is often singular
NEGLIGIBLE = 1e-8


def simplex_weights(residuals: Array, penalties: Array) -> Array:
    """The v on the simplex that minimises ||residuals @ v||^2 + 2 penalties @ v.

    Copies of a column share their weight equally. A penalty may be infinite.
    """
    groups = _first_copies(residuals, penalties)
    distinct, places, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    return (_solve(residuals[:, distinct], penalties[distinct]) / sizes)[places]


def nonnegative_minimum(gram: Array, slope: Array, rows: Array, limits: Array) -> Array:
    """The v >= 0 with rows @ v <= limits that minimises v' gram v / 2 + slope @ v."""
    # daqp's tolerances are absolute, so every part is brought to a size of one.
    scale = 1 / np.sqrt(gram.diagonal())
    gram, slope, rows = gram * np.outer(scale, scale), slope * scale, rows * scale
    size = np.abs(slope).max() or 1.0
    lengths = np.linalg.norm(rows, axis=1)
    upper = np.append(np.full(len(slope), 1e30), limits / lengths / size)
    lower = np.append(np.zeros(len(slope)), np.full(len(rows), -1e30))
    solution, _, flag, _ = daqp.solve(
        gram + RIDGE * np.eye(len(slope)),
        slope / size,
        np.ascontiguousarray(rows / lengths[:, None]),
        upper,
        lower,
        np.zeros(len(upper), dtype=np.intc),
        primal_tol=1e-11,
    )
    if flag < 1:
        raise np.linalg.LinAlgError(f"The quadratic programme failed (daqp: {flag}).")
    return np.maximum(solution, 0) * size * scale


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
