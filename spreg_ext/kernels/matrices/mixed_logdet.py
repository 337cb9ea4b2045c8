"""log|I - sum(value * matrix)| over several matrices, with its derivatives."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..arrays import Array
from ..likelihood.information import EXACT_UNITS, probes
from ..parallel import parallel_map
from .filters import Filter
from .matrix import SpatialMatrix, centre

STEP = 1e-5  # share of a parameter's range
WIDEST_BAND = 3000


class MixedLogdet:
    """The log-determinant at one point. A value may be zero."""

    def __init__(self, matrices: Sequence[SpatialMatrix], values: Array) -> None:
        self._matrices, self._values = matrices, values
        self._filter = _filter(values, matrices)
        if len(matrices) == 1:
            self.level = float(matrices[0].logdet(values[0])) if values[0] else 0.0
        else:
            self.level = self._filter.logdet()

    def derivatives(self, key: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian. `key` is as in `probes`.

        With several matrices on a large map, the Hessian is good to about 1%.
        """
        matrices = self._matrices
        if len(matrices) < 2:
            slope, bend = (
                np.array([m.logdet(self._values[0], order) for m in matrices])
                for order in (1, 2)
            )
            return slope, np.diag(bend)
        z = probes(key, 50_000)
        z = centre(z) if matrices[0].centred else z
        solved = self._filter.solve(z)
        forth = [matrix.lag(solved) for matrix in matrices]
        if len(key) <= EXACT_UNITS:
            slope = np.array([-product.trace() for product in forth])
            return slope, _traces(forth, [product.T for product in forth])
        back = [self._filter.solve(matrix.lag(z, True), True) for matrix in matrices]
        bend = _traces(forth, back)
        # Probes would add as much noise to the gradient as the data holds, so it
        # comes from exact factorisations, a small step away.
        steps = STEP * np.array([-matrix.interval.upper for matrix in matrices])
        steps *= np.where(self._values.sum() < 0, -1, 1)
        beside = parallel_map(_logdet, list(self._values + np.diag(steps)), matrices)
        return (
            np.array(beside) - self.level
        ) / steps - steps * bend.diagonal() / 2, bend


def can_be_mixed(matrices: Sequence[SpatialMatrix]) -> bool:
    """Whether a sum of these matrices has a factorisation of reasonable size.

    Links by place and links by a variable each factorise well. Together they leave
    no narrow cut through the map, and the factor is nearly dense.
    """
    if len(matrices) < 2 or matrices[0].n <= WIDEST_BAND:
        return True
    patterns = [abs(matrix.csr) for matrix in matrices]
    band = _bandwidth(sum(patterns))
    return band <= WIDEST_BAND or band <= 2 * max(map(_bandwidth, patterns))


def _bandwidth(w: sparse.csr_array) -> int:
    places = np.argsort(reverse_cuthill_mckee(w))
    rows, columns = w.nonzero()
    return int(np.abs(places[rows] - places[columns]).max())


def _filter(values: Array, matrices: Sequence[SpatialMatrix]) -> Filter:
    return Filter(term for term in zip(matrices, values, strict=True) if term[1])


def _logdet(values: Array, matrices: Sequence[SpatialMatrix]) -> float:
    return _filter(values, matrices).logdet()


def _traces(forth: list[Array], back: list[Array]) -> Array:
    products = np.reshape(forth, (len(forth), -1)) @ np.reshape(back, (len(back), -1)).T
    return -(products + products.T) / 2
