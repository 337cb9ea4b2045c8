"""The concentrated likelihood of y = rho W y + X beta + u, u = lam M u + e."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array, Indices, joint_triangle, triangle
from ..matrices.logdet import Curve
from ..matrices.matrix import SpatialMatrix

TINY = 1e-200  # keeps the likelihood of an exact fit finite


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
        z = x, wy, y
        if error:
            plain, lagged = np.hsplit(joint_triangle(*z, *map(error.lag, z)), 2)
        else:
            plain = joint_triangle(*z)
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
        blocks, values = np.array([self.plain, self.lagged]), np.array([rho, lam])
        beta, sig2, slope, bend = profile(blocks, values, self.count)
        pairs = zip(self.curves, (rho, lam), strict=True)
        parts = [curve.expansion(v) if curve else np.zeros(3) for curve, v in pairs]
        level, first, second = self.periods * np.transpose(parts)
        logll = float(gaussian_loglik(sig2, self.count) + level.sum())
        return Point(beta, rho, lam, sig2, logll, slope + first, bend + np.diag(second))


def gaussian_loglik(sig2: Array | float, count: int) -> Array:
    """Log-likelihood of `count` normal errors whose mean square is `sig2`."""
    return -count / 2 * (np.log(2 * np.pi * sig2) + 1)


def profile(
    blocks: Array, values: Array, count: int
) -> tuple[Array, float, Array, Array]:
    """The best beta and sigma^2, and the gradient and Hessian of -count/2 log sigma^2.

    `blocks` stands for Z = [X, each Wy, y] and then each MZ. `values` has lags first.
    """
    lags = len(values) - len(blocks) + 1
    k, rho, lam = blocks.shape[2] - lags - 1, values[:lags], values[lags:]
    filtered = blocks[0] - blocks[1:].transpose(1, 2, 0) @ lam
    q, r = np.linalg.qr(filtered[:, :k]) if k else (filtered[:, :0], filtered[:0, :0])
    explained = q.T @ filtered[:, k:]
    left, mix = filtered[:, k:] - q @ explained, np.append(-rho, 1.0)
    beta, e = _solve_upper(r, explained @ mix), left @ mix
    sig2 = float(e @ e) / count + TINY

    # Half the sum of squares has this slope (negated) and bend, beta following.
    mu, lagged_e = (blocks[1:] @ np.append(-beta, mix)).T, (e @ blocks[1:]).T
    falls = np.hstack([left[:, :-1], mu])
    slope, bend = e @ falls / sig2, falls.T @ falls
    if len(lam):
        tilt = _solve_upper(r, lagged_e[:k], transpose=True)
        pull = tilt + q.T @ mu
        bend[:lags, lags:] += lagged_e[k:-1] - explained[:, :-1].T @ tilt
        bend[lags:, :lags] = bend[:lags, lags:].T
        bend[lags:, lags:] -= pull.T @ pull
    return beta, sig2, slope, 2 * np.outer(slope, slope) / count - bend / sig2


def _solve_upper(r: Array, right: Array, transpose: bool = False) -> Array:
    return lapack.dtrtrs(r, right, trans=int(transpose))[0] if len(r) else right
