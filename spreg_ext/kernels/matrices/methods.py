"""Set the matrices of a fit to compute by the method that the user chose."""

from collections.abc import Mapping

from ..arrays import Array
from ..parallel import Progress, announce
from .matrix import SpatialMatrix

SERIES_NOTE = (
    "Log-determinants come from a series (method='series'), so the estimates can be "
    "up to 0.05 standard errors from the exact ones. method='sparse' is exact."
)


def by_method(
    matrices: Mapping[str, SpatialMatrix], method: str, y: Array, progress: Progress
) -> tuple[dict[str, SpatialMatrix], list[str]]:
    """The matrices for fitting y (n, T), and notes. Long work is announced."""
    chosen = {
        matrix: matrix.using(method, y, progress)
        for matrix in dict.fromkeys(matrices.values())
    }
    seconds = sum(matrix.curve_seconds for matrix in chosen.values())
    is_series = any(matrix.is_series for matrix in chosen.values())
    way = "a series" if is_series else "exact factors"
    announce(f"Log-determinants of {len(y):,} units, by {way}", seconds, progress)
    named = {name: chosen[matrix] for name, matrix in matrices.items()}
    return named, [SERIES_NOTE] * is_series
