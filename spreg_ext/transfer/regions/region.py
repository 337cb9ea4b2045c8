"""A region's data, reduced to what the estimators read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...inputs.dataset import ROUNDING, Dataset
from ...kernels.arrays import Array, triangle
from ...kernels.matrices.logdet import Curve
from ...kernels.matrices.matrix import SpatialMatrix


@dataclass(frozen=True)
class Region:
    """The inner products of a region's columns, as a matrix that has them.

    The columns of `root` are x (`k` of them), the `lags` columns Wy, and y. Any lags
    of x follow: W x for each matrix, then W W x for each, and so on. With `errors`,
    the last two are W W y and the row sums of W, which an error filter needs.

    The rows are the region's own, or any others with the same inner products. `means`
    is what has been taken from each column: the region's own intercept. That stands
    on a column of ones, or after an error filter on `ones`. `logdet` holds the
    region's matrices, or in a summary the curve of its only one.

    With observation weights, each row is multiplied by the root of its weight over
    `weight_unit`, and so is `ones`. `weight_sum` is then the sum of those ratios.

    A vector of coefficients, theta, runs over x and then Wy.
    """

    root: Array
    means: Array
    n: int
    k: int
    lags: int
    centred: bool = True
    logdet: Curve | tuple[SpatialMatrix, ...] | None = None
    errors: bool = False
    ones: Array | float = 1.0
    weight_unit: float | None = None
    weight_sum: float | None = None

    @classmethod
    def of(
        cls,
        sample: Dataset,
        likelihood: bool,
        powers: int,
        errors: bool,
        islands: bool = True,
        weight_unit: float | None = None,
    ) -> "Region":
        """The sample's rows, centred, with lags of x up to the order `powers`."""
        x, matrices = sample.x[:, 0, sample.constant :], list(sample.matrices.values())
        blocks = [x, *(matrix.lag(sample.y) for matrix in matrices), sample.y]
        lagged = [x] * len(matrices)
        for _ in range(powers):
            lagged = [m.lag(v) for m, v in zip(matrices, lagged, strict=True)]
            blocks += lagged
        if errors:
            blocks += [matrices[0].lag(blocks[1]), matrices[0].row_sums[:, None]]
        rows, weights = np.hstack(blocks), sample.row_weights
        if not islands:
            linked = sum(np.diff(matrix.csr.indptr) for matrix in matrices) > 0
            rows, weights = rows[linked], None if weights is None else weights[linked]
        means = rows.mean(axis=0)
        if weights is not None:  # in two steps, which keeps a constant column exact
            means += np.average(rows - means, axis=0, weights=weights)
        rows -= means
        rows[:, np.abs(rows).max(axis=0) <= ROUNDING * np.abs(means)] = 0
        sizes, logdet = (len(rows), x.shape[1], len(matrices)), tuple(matrices)
        region = cls(rows, means, *sizes, True, logdet if likelihood else None, errors)
        if weights is None:
            return region
        unit = weight_unit or typical_weight(sample) or 1.0
        ones = np.sqrt(weights / unit)
        rows *= ones[:, None]
        return replace(
            region, ones=ones, weight_unit=unit, weight_sum=float(ones @ ones)
        )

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

    @cached_property
    def squares(self) -> Array:
        """The sum of squares of each column of `design`."""
        return np.einsum("ij,ij->j", self.design, self.design)

    @property
    def count(self) -> int:
        """The observations that the intercept leaves."""
        return self.n - self.centred

    @property
    def _root_weight(self) -> float:
        return float(np.sqrt(self.weight_sum or self.n))

    def in_unit(self, weight_unit: float | None) -> "Region":
        """With its observation weights in another region's unit, if both have them."""
        if not (weight_unit and self.weight_unit and self.weight_sum):
            return self
        ratio = self.weight_unit / weight_unit
        root, total = self.root * np.sqrt(ratio), self.weight_sum * ratio
        return replace(self, root=root, weight_unit=weight_unit, weight_sum=total)

    def holds(self, powers: int) -> bool:
        """Whether the lags of x reach this order."""
        held = self.root.shape[1] - self.width - 1 - 2 * self.errors
        return held >= powers * self.lags * self.k

    def residuals(self, theta: Array) -> Array:
        return self.y - self.design @ theta

    def uncentred(self) -> "Region":
        """The region without an intercept, for rows that are not the region's own."""
        root = np.vstack([self.root, self._root_weight * self.means])
        return replace(self, root=root, means=0 * self.means, centred=False)

    def restored(self) -> "Region":
        """The region without an intercept, for the region's own rows."""
        root = self.root + np.multiply.outer(self.ones, self.means)
        return replace(self, root=root, means=0 * self.means, centred=False)

    def shortened(self) -> "Region":
        """The same inner products in no more rows than columns."""
        rows, columns = self.root.shape
        return replace(self, root=triangle(self.root)) if rows > columns else self

    def arranged(
        self,
        regressors: Sequence[tuple[int, int]],
        lags: Sequence[int],
        powers: int,
        errors: bool,
    ) -> "Region":
        """Some regressors, all the matrices in the order given, and `powers` of lags.

        A regressor is a column of x and the order of its lag by the first matrix.
        Instruments beyond the next order, or by another matrix, are left at zero.
        """
        highest = max(2, 1 + max((order for _, order in regressors), default=0))

        def place(column: int, order: int, matrix: int) -> int:
            block = (order - 1) * self.lags + matrix
            return self.width + 1 + block * self.k + column if order else column

        at = [place(j, order, lags[0]) for j, order in regressors]
        at += [*(self.k + lag for lag in lags), self.width]
        is_known = [True] * len(at)
        for power in range(1, powers + 1):
            for lag in lags:
                for j, order in regressors:
                    known = order + power <= highest and (not order or lag == lags[0])
                    at.append(place(j, order + power, lag) if known else 0)
                    is_known.append(known)
        if errors:
            at, is_known = [*at, -2, -1], [*is_known, True, True]
        mask = np.array(is_known)
        root, means = self.root[:, at], self.means[at] * mask
        root[:, ~mask] = 0
        return replace(self, root=root, means=means, k=len(regressors), errors=errors)

    def error_blocks(self, mix: Array, own: bool = False) -> tuple[Array, Array]:
        """[x, Wy, y] @ mix and its lag, for a region with `errors`.

        Where the row sums differ, the filtered constant varies, and centring does
        not take it out. It is then the first column. `own` keeps the region's rows.
        """
        at = [*range(self.width + 1, self.width + 1 + self.k), -2, self.k]
        if not (self.centred and self.root[:, -1].any()):
            return self.root[:, : self.width + 1] @ mix, self.root[:, at] @ mix
        whole = (self.restored() if own else self.uncentred()).root
        ones = (
            self.ones * np.ones(self.n)
            if own
            else self._root_weight * np.eye(1, len(whole), len(self.root))[0]
        )
        plain = np.column_stack([ones, whole[:, : self.width + 1] @ mix])
        return plain, np.column_stack([whole[:, -1], whole[:, at] @ mix])

    def filtered(self, lam: float, own: bool = False) -> "Region":
        """x, Wy and y times I - lam W. `own` is as in `error_blocks`."""
        size = self.width + 1
        at = [*range(size, size + self.k), -2, self.k]
        if self.centred and self.root[:, -1].any():
            plain, lagged = self.error_blocks(np.eye(size), own)
            ones, rows = (plain - lam * lagged)[:, 0], (plain - lam * lagged)[:, 1:]
            means = ones @ rows / (ones @ ones)
            root = rows - np.outer(ones, means)
            root[:, np.abs(root).max(axis=0) <= ROUNDING * np.abs(rows).max(axis=0)] = 0
        else:
            root = self.root[:, :size] - lam * self.root[:, at]
            level = 1 - lam * self.means[-1]
            means = (self.means[:size] - lam * self.means[at]) / level
            ones = level * self.ones
        return replace(self, root=root, means=means, errors=False, ones=ones)


def typical_weight(sample: Dataset) -> float | None:
    """The observation weight of a row with the mean variance: their harmonic mean."""
    weights = sample.row_weights
    return None if weights is None else float(1 / np.mean(1 / weights))


def spreads(regions: Sequence[Region]) -> Array:
    """Each regressor's root mean square within the regions, or 1 where it is zero."""
    squares = sum(region.squares for region in regions)
    mean_squares = np.divide(squares, sum(region.n for region in regions))
    return np.sqrt(np.where(mean_squares > 0, mean_squares, 1))


def stacked(regions: Sequence[Region]) -> Array:
    """The rows of [x, Wy, y] of one region after another."""
    parts = [region.root[:, : region.width + 1] for region in regions]
    return parts[0] if len(parts) == 1 else np.vstack(parts)
