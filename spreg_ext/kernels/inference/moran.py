"""Moran's I of residuals, with its moments under normality."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..arrays import Array
from ..matrices.matrix import SpatialMatrix, centre


@dataclass(frozen=True)
class Moran:
    """The statistic, its mean without dependence, and its two-sided test."""

    statistic: float
    expected: float
    z: float
    p_value: float


def morans_i(
    residuals: Array, matrix: SpatialMatrix, regressors: Array | None = None
) -> Moran:
    """Moran's I of (n, T) residuals, pooled over the periods.

    A panel's residuals must have lost their unit means. Each period is centred, and
    a cross-section then has esda's result. With the (n, k) `regressors` of a
    least-squares cross-section, the moments are Cliff and Ord's (1981) instead.
    """
    n, w = matrix.n, matrix.csr
    periods = max(1, residuals.shape[1] - 1)
    if regressors is None:
        residuals, q = centre(residuals), np.full((n, 1), n**-0.5)
    else:
        q = np.linalg.qr(regressors)[0].astype(float, copy=False)
    total, squares = w.data.sum(), np.sum(residuals**2)
    if not total or not squares:
        return Moran(np.nan, np.nan, np.nan, np.nan)
    ratio = np.sum(residuals * (w @ residuals.reshape(n, -1))) / squares

    # The traces of MA and MAMA, for A = (W + W') / 2 and the residual maker M.
    aq = (w @ q + w.T @ q) / 2
    inner = q.T @ aq
    first = periods * (w.trace() - inner.trace())
    both = (w.data @ w.data + matrix.square_trace) / 2
    second = periods * (both - 2 * np.sum(aq**2) + np.sum(inner**2))
    free = periods * (n - q.shape[1])
    mean = first / free
    variance = (2 * second + first**2) / (free * (free + 2)) - mean**2
    z = (ratio - mean) / np.sqrt(variance) if variance > 1e-12 * mean**2 else np.nan
    scale = n / total
    return Moran(*map(float, (scale * ratio, scale * mean, z, 2 * ndtr(-abs(z)))))
