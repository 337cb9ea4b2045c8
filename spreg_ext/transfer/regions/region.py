"""A region's data, reduced to what the estimators read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._moved import Renamed
from ...inputs.sample import Sample
from ...kernels.arrays import Array, triangle
from ...kernels.matrices.logdet import Curve
from ...kernels.matrices.matrix import SpatialMatrix

FLAT = 1e-12  # variation below this share of a column's size is rounding


@dataclass(frozen=True)
class Region(Renamed, jacobian="logdet"):
    """The inner products of a region's columns, as a matrix that has them.

    The columns of `root` are x (`k` of them), the `lags` columns Wy, and y. Where
    instruments are wanted, W x for each matrix follows, and then W W x for each. The
    rows are the region's own, or any others with the same inner products. `means`
    is what has been taken from each column: the region's own intercept. `logdet` is the
    curve of its one matrix, or else its matrices.

    A vector of coefficients, theta, runs over x and then Wy.
    """

    root: Array
    means: Array
    n: int
    k: int
    lags: int
    centred: bool = True
    logdet: Curve | tuple[SpatialMatrix, ...] | None = None

    @classmethod
    def of(
        cls, sample: Sample, likelihood: bool, instruments: bool, islands: bool = True
    ) -> "Region":
        """The sample's rows, centred, with what each of the two losses needs."""
        x, matrices = sample.x[:, 0, sample.constant :], list(sample.matrices.values())
        blocks = [x, *(matrix.lag(sample.y) for matrix in matrices), sample.y]
        if instruments:
            first = [matrix.lag(x) for matrix in matrices]
            blocks += first + [m.lag(v) for m, v in zip(matrices, first, strict=True)]
        rows = np.hstack(blocks)
        if not islands:
            rows = rows[sum(np.diff(matrix.csr.indptr) for matrix in matrices) > 0]
        means = rows.mean(axis=0)
        rows -= means
        rows[:, np.abs(rows).max(axis=0) <= FLAT * np.abs(means)] = 0
        logdet: Curve | tuple[SpatialMatrix, ...] | None = None
        if likelihood:
            logdet = matrices[0].logdet if len(matrices) == 1 else tuple(matrices)
        return cls(rows, means, len(rows), x.shape[1], len(matrices), True, logdet)

    @property
    def width(self) -> int:
        """The length of theta."""
        return self.k + self.lags

    @property
    def design(self) -> Array:
        return self.root[:, : self.width]

    @property
    def y(self) -> Array:
        return self.root[:, self.width]

    @property
    def lagged(self) -> Array:
        """(rows, 2 * lags, k): first lags of x, and then second lags."""
        shape = (len(self.root), 2 * self.lags, self.k)
        return self.root[:, self.width + 1 :].reshape(shape)

    @property
    def has_instruments(self) -> bool:
        return self.root.shape[1] == self.width + 1 + 2 * self.lags * self.k

    @property
    def count(self) -> int:
        """The observations that the intercept leaves."""
        return self.n - self.centred

    def residuals(self, theta: Array) -> Array:
        return self.y - self.design @ theta

    def uncentred(self) -> "Region":
        """The region without an intercept, for rows that are not the region's own."""
        root = np.vstack([self.root, np.sqrt(self.n) * self.means])
        return replace(self, root=root, means=0 * self.means, centred=False)

    def restored(self) -> "Region":
        """The region without an intercept, for the region's own rows."""
        root = self.root + self.means
        return replace(self, root=root, means=0 * self.means, centred=False)

    def shortened(self) -> "Region":
        """The same inner products in no more rows than columns."""
        rows, columns = self.root.shape
        return replace(self, root=triangle(self.root)) if rows > columns else self

    def arranged(
        self, columns: Sequence[int], lags: Sequence[int], instruments: bool
    ) -> "Region":
        """Some columns of x and all the matrices, in the orders given."""
        at = [*columns, *(self.k + lag for lag in lags), self.width]
        if instruments:
            blocks = [*lags, *(self.lags + lag for lag in lags)]
            at += [self.width + 1 + b * self.k + j for b in blocks for j in columns]
        root, means = self.root[:, at], self.means[at]
        return replace(self, root=root, means=means, k=len(columns))


def spreads(regions: Sequence[Region]) -> Array:
    """Each regressor's root mean square within the regions, or 1 where it is zero."""
    squares = sum(np.einsum("ij,ij->j", r.design, r.design) for r in regions)
    mean_squares = np.divide(squares, sum(region.n for region in regions))
    return np.sqrt(np.where(mean_squares > 0, mean_squares, 1))
