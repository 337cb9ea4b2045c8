"""The concentrated likelihood of y = rho W y + X beta + u, u = lam M u + e."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Array, Indices, stack_rows, triangle
from ..matrices.logdet import Curve
from ..matrices.matrix import SpatialMatrix


@dataclass(frozen=True)
class Point:
    """The likelihood at one (rho, lam), with beta and sigma^2 at their best.

    `gradient` and `hessian` are those of the concentrated likelihood in (rho, lam).
    """

    beta: Array
    rho: float
    lam: float
    sig2: float
    logll: float
    gradient: Array
    hessian: Array


@dataclass(frozen=True)
class Likelihood:
    """The data of one model, reduced to about 2k rows.

    With Z = [X, Wy, y] and [Z, MZ] = Q [plain, lagged], the filtered data RZ has
    the inner products of plain - lam * lagged. The column Wy is zero where there
    is no lag, and `lagged` is zero where there is no error process.
    """

    plain: Array
    lagged: Array
    lag_curve: Curve | None
    error_curve: Curve | None
    periods: int
    count: int

    @classmethod
    def of(
        cls,
        y: Array,
        x: Array,
        lag: SpatialMatrix | None,
        error: SpatialMatrix | None,
        *,
        periods: int = 1,
        units: int | None = None,
    ) -> "Likelihood":
        """Reduce y (n, T) and x (n, T, k), which have lost their fixed effects.

        `periods` and `units` count what is left of T and n after that.
        """
        wy = lag.lag(y) if lag else np.zeros_like(y)
        z = np.dstack([x, wy, y])
        if error:
            both = triangle(stack_rows(np.dstack([z, error.lag(z)])))
            plain, lagged = np.hsplit(both, 2)
        else:
            plain = triangle(stack_rows(z))
            lagged = np.zeros_like(plain)
        curves = (lag.logdet if lag else None, error.logdet if error else None)
        return cls(plain, lagged, *curves, periods, periods * (units or len(y)))

    @property
    def k(self) -> int:
        return self.plain.shape[1] - 2

    @property
    def curves(self) -> tuple[Curve | None, Curve | None]:
        return self.lag_curve, self.error_curve

    def keeping(self, columns: Indices | Sequence[int]) -> "Likelihood":
        """The model on some columns of X, without touching the data again."""
        kept = [*columns, self.k, self.k + 1]
        plain, lagged = self.plain[:, kept], self.lagged[:, kept]
        return Likelihood(plain, lagged, *self.curves, self.periods, self.count)

    def residual_triangles(self, lams: Array) -> Array:
        """For each lam, two rows that stand for the residuals of [RWy, Ry] on RX."""
        filtered = self.plain - lams[:, None, None] * self.lagged
        if not self.lag_curve:
            # QR would spend a row on the zero column.
            filtered = np.delete(filtered, self.k, axis=2)
            length = triangle(filtered)[:, self.k :, self.k :]
            return np.dstack([np.zeros_like(length), length])
        return triangle(filtered)[:, self.k :, self.k :]

    def at(self, rho: float, lam: float) -> Point:
        """Evaluate the likelihood, and its first two derivatives."""
        k = self.k
        filtered = self.plain - lam * self.lagged
        rwy = filtered[:, k]
        target = filtered[:, k + 1] - rho * rwy
        q, r = np.linalg.qr(filtered[:, :k])
        beta = _solve_upper(r, q.T @ target)
        e = target - q @ (q.T @ target)
        mu = self.lagged @ np.append(-beta, [-rho, 1.0])
        sig2 = float(e @ e) / self.count

        # Half the sum of squares has this slope (negated) and bend, beta following.
        unexplained = rwy - q @ (q.T @ rwy)
        pull = _solve_upper(r, self.lagged[:, :k].T @ e, transpose=True) + q.T @ mu
        cross = self.lagged[:, k] @ e + rwy @ mu - (q.T @ rwy) @ pull
        slope = np.array([unexplained @ e, mu @ e]) / sig2
        bend = np.array(
            [[unexplained @ unexplained, cross], [cross, mu @ mu - pull @ pull]]
        )

        level, first, second = (self._logdets(rho, lam, order) for order in range(3))
        logll = gaussian_loglik(sig2, self.count) + level.sum()
        hessian = 2 * np.outer(slope, slope) / self.count - bend / sig2
        return Point(
            beta, rho, lam, sig2, float(logll), slope + first, hessian + np.diag(second)
        )

    def _logdets(self, rho: float, lam: float, order: int) -> Array:
        pairs = zip(self.curves, (rho, lam), strict=True)
        return self.periods * np.array([c(v, order) if c else 0.0 for c, v in pairs])


def gaussian_loglik(sig2: Array | float, count: int) -> Array:
    """Log-likelihood of `count` normal errors whose mean square is `sig2`."""
    return -count / 2 * (np.log(2 * np.pi * sig2) + 1)


def _solve_upper(r: Array, right: Array, transpose: bool = False) -> Array:
    if not len(r):
        return right
    return solve_triangular(r, right, trans=int(transpose), check_finite=False)
