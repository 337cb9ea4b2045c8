"""The first stages that each region has on its own, with instruments [x, W x]."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.solvers.projection import lengths, project
from ..regions.region import Region
from .losses import Working
from .selection import Lasso


def projected_lags(region: Region) -> Array:
    """Wy projected on all the instruments: equation (2.7) of the paper."""
    return project(region.design[:, region.k :], _instruments(region))


def lasso_lags(region: Region) -> Array:
    """Wy projected on the instruments that a lasso selects: Remark 3 of the paper."""
    instruments = _instruments(region)
    choices = (
        Lasso(Working(instruments, lag, region.count), lengths(instruments)).tuned(True)
        for lag in region.design[:, region.k :].T
    )
    return np.column_stack([instruments @ choice.coefficients for choice in choices])


def _instruments(region: Region) -> Array:
    first = (region.lagged[:, lag] for lag in range(region.lags))
    return np.hstack([region.design[:, : region.k], *first])
