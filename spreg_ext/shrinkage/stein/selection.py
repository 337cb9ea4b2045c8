"""Choose the doubted columns by the adaptive lasso, tuned by BIC.

The path is followed for a whole batch of outcomes at once, since every bootstrap
draw makes its own choice.
"""

from collections.abc import Iterator

import numpy as np

from ...kernels.arrays import Array, Mask
from ...kernels.likelihood.batch import Fits, times

KNOTS_A_COLUMN = 8  # a path has about one; this only bounds a cycle through ties


def dropped_columns(full: Fits, constant: bool, count: int) -> Mask:
    """For each outcome, the columns to which the adaptive lasso gives zero.

    The lasso works on the filtered data, with the weights 1 / |ML estimate|, and
    leaves the constant free.
    """
    dropped = np.zeros(full.beta.shape, dtype=bool)
    inverse = full.inverse_gram[:, constant:, constant:]
    if not inverse.size:
        return dropped
    errors = np.sqrt(np.linalg.diagonal(inverse))
    gram = np.linalg.inv(inverse / errors[:, :, None] / errors[:, None, :])
    z = full.beta[:, constant:] / errors / np.sqrt(full.sig2)[:, None]
    best = np.full(len(z), np.inf)
    for active, beta in adaptive_path(gram, z):
        excess = np.vecdot(z - beta, times(gram, z - beta))
        bic = count * np.log1p(excess / count) + np.log(count) * active.sum(axis=1)
        better = bic < best
        best[better], dropped[better, constant:] = bic[better], ~active[better]
    return dropped


def adaptive_path(gram: Array, z: Array) -> Iterator[tuple[Mask, Array]]:
    """The knots of min (b - z)'G(b - z) / 2 + t sum|b / z|, as t falls to zero.

    Each step yields the columns that were active on the way to a knot, and b there.
    """
    each, identity = np.arange(len(z)), np.eye(z.shape[1])
    weights = 1 / np.maximum(np.abs(z), 1e-100)
    target, signs = times(gram, z), np.zeros_like(z)
    for _ in range(KNOTS_A_COLUMN * z.shape[1]):
        active = signs != 0
        system = np.where(active[:, :, None] & active[:, None, :], gram, identity)
        solved = np.linalg.solve(system, np.dstack([target * active, weights * signs]))
        # Along this stretch b = end - t * slope, and G(z - b) = left + t * gain.
        end, slope = solved[..., 0], solved[..., 1]
        left, gain = target - times(gram, end), times(gram, slope)
        enters = _ratio(np.abs(left), weights - np.sign(left) * gain)
        leaves = _ratio(-signs * end, -signs * slope)
        events = np.where(active, leaves, enters)
        column, t = events.argmax(axis=1), np.maximum(events.max(axis=1), 0)
        yield active, end - t[:, None] * slope
        if not t.any():
            return
        changed = np.where(active, 0, np.sign(left))[each, column]
        signs[each, column] = np.where(t > 0, changed, signs[each, column])


def _ratio(distance: Array, speed: Array) -> Array:
    """The t of an event, or zero for one that the path moves away from."""
    return distance / np.where(speed > 0, speed, np.inf)
