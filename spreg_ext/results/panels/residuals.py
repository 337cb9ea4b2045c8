"""The statistics of residuals, whether or not the sample's panel has gaps."""

import numpy as np

from ...inputs.dataset import Dataset
from ...kernels.arrays import Array
from ...kernels.inference import residual_tests as statistics
from ...kernels.inference.moran import Moran, morans_i
from ...kernels.matrices.matrix import SpatialMatrix
from ...kernels.panels import residuals as with_gaps


def by_unit(sample: Dataset, e: Array, x: Array) -> tuple[Array, Array]:
    """Residuals with a row a unit, and the units' means of x, for Koenker's test.

    With gaps, a unit's row is its spread. Those seen once have none.
    """
    if (cells := sample.cells) is None:
        return e, x.mean(axis=1)
    counts, kept = cells.counts, cells.counts > 1
    squares = (
        cells.unit_means(e**2)[kept] * (counts[kept] / (counts[kept] - 1))[:, None]
    )
    return np.sqrt(squares), cells.unit_means(x[:, 0])[kept]


def normality(sample: Dataset, e: Array) -> float:
    """Jarque and Bera's statistic."""
    if sample.cells is not None:
        e = with_gaps.contrasts_with_gaps(e, sample.cells)
    return statistics.jarque_bera(e)


def serial_correlation(sample: Dataset, e: Array) -> float | None:
    """Born and Breitung's statistic, or None: two periods cannot tell."""
    if (cells := sample.cells) is None:
        return statistics.serial_correlation(e) if e.shape[1] > 2 else None
    if cells.counts.max() < 3:
        return None
    return with_gaps.serial_correlation_with_gaps(e, cells)


def moran(
    sample: Dataset, e: Array, matrix: SpatialMatrix, regressors: Array | None = None
) -> Moran:
    """As `morans_i`."""
    if sample.cells is None:
        return morans_i(e, matrix, regressors)
    return with_gaps.morans_i_with_gaps(e, matrix, sample.cells)


def moran_statistic(sample: Dataset, e: Array, matrix: SpatialMatrix) -> float:
    """The statistic alone, which with gaps costs far less than its moments."""
    e = e if sample.cells is None else sample.cells.remove_effects(e, True)
    return morans_i(e, matrix).statistic
