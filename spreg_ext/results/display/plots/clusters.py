"""Local clusters of residuals, by local Moran's I."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from ....kernels.arrays import Array, Indices

ROUNDING = 1e-12  # a variance below this share of its largest term is zero


def local_clusters(values: Array, links: Any) -> tuple[Indices, Array, Array]:
    """Each unit's quadrant, its p-value, and that adjusted for false discoveries.

    The quadrants, from 1, are high among high, low among high, low among low and
    high among low. The test is of the values' normal scores: one outlier then makes
    no cluster of its neighbours, and the normal approximation holds, so no
    permutations are drawn. It holds a unit's own value fixed, as spdep's `localmoran`
    does. A unit with no neighbour, or with all alike, has p = 1.
    """
    from scipy.stats import false_discovery_control, rankdata

    n, w = len(values), sparse.csr_array(abs(links), dtype=float)
    w = w - sparse.diags_array(w.diagonal())
    z = ndtri((rankdata(values) - 0.5) / n)
    z = (z - z.mean()) / (z.std() or 1)
    lag, sums, squares = w @ z, w.sum(axis=1), w.power(2).sum(axis=1)
    # The lag's mean and variance, were the other values dealt to the units at random.
    mean = -z * sums / (n - 1)
    variance = (squares - sums**2 / (n - 1)) * (1 - z**2 / (n - 1)) * n / max(n - 2, 1)
    variance[variance <= ROUNDING * squares] = np.inf
    p = 2 * ndtr(-np.abs(lag - mean) / np.sqrt(variance))
    quadrant = np.where(lag > 0, np.where(z > 0, 1, 2), np.where(z > 0, 4, 3))
    return quadrant, p, false_discovery_control(p)
