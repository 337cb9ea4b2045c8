"""The posterior of rho or lambda, under the ridge prior on the slopes."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import softmax

from ...kernels.arrays import Array
from ...kernels.matrices.logdet import Curve
from ...kernels.matrices.spectrum import EDGE, Unbounded

FIRST_NODES = np.array([-0.9, -0.3, 0.2, 0.55, 0.8, 0.95])  # shares of the range
POSITIONS = np.linspace(-EDGE, EDGE, 7001)
MOST_ROUNDS = 8
NEGLIGIBLE = 8.0  # in log density
NEGATIVE_SCALE = 0.25
WIDEST = 3.0  # for weights without cycles, in reciprocals of a typical row's sum


def spatial_posterior(
    evidence: Callable[[Array], Array],
    known: Callable[[Array], Array],
    curve: Curve,
    rough: bool,
) -> tuple[float, float]:
    """The mean and variance, where the log density is `evidence + known + curve`.

    `evidence` is smooth but costly, so it is interpolated, through nodes that gather
    round the peak. `rough` saves the factorisations of the exact curve.
    """
    interval = curve.interval
    grid, (low, high) = interval.value(POSITIONS), interval.limits
    if isinstance(interval, Unbounded):  # a flat prior needs ends
        low, high = -WIDEST * interval.scale, WIDEST * interval.scale
        grid = np.linspace(low, high, len(grid))
    # Negative dependence is rare on maps, and comes by chance where rows are few.
    prior = -np.log1p((np.minimum(grid, 0) / (NEGATIVE_SCALE * high)) ** 2)
    rest = known(grid) + prior + np.log(np.gradient(grid))
    logdet, step = curve.rough(grid), 0.02 * min(-low, high)

    nodes = FIRST_NODES * np.where(FIRST_NODES < 0, -low, high)
    heights = evidence(nodes)
    for _ in range(MOST_ROUNDS):
        order = np.argsort(nodes)
        logs = CubicSpline(nodes[order], heights[order])(grid) + rest + logdet
        mean, variance = _moments(grid, logs)
        spread = max(np.sqrt(variance), step * np.sqrt(1.01 - mean / high))
        wanted = np.clip([mean - spread, mean + spread], low, high)
        new = wanted[np.abs(wanted[:, None] - nodes).min(axis=1) > 0.7 * spread]
        if not len(new):
            break
        nodes, heights = np.append(nodes, new), np.append(heights, evidence(new))
    if rough:
        return mean, variance
    # The error of the rough curve is tiny, and matters only where the posterior is.
    near = grid[logs > logs.max() - NEGLIGIBLE]
    at = np.linspace(near[0], near[-1], 25)
    return _moments(grid, logs + np.interp(grid, at, curve(at) - curve.rough(at)))


def _moments(grid: Array, logs: Array) -> tuple[float, float]:
    weights = softmax(logs)
    mean = weights @ grid
    return float(mean), float(weights @ (grid - mean) ** 2)
