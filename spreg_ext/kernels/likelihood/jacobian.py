"""How the fitted mean S^-1 X beta moves with y, for the degrees of freedom."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array, stack_rows, triangle
from ..matrices.filters import Filter


@dataclass(frozen=True)
class Jacobian:
    """J = left @ right', for the fitted `mean`. Each factor is (n, T, columns).

    `left` is the mean's slope in beta and rho, and `right` is their slope in y. They
    are kept as left = S^-1 slopes and right = S' (R' falls + lagged) + direct, each
    term of which is some columns times `steps`. The trace then needs few solves.
    Columns come first here, as in (columns, n, T), so that each is contiguous.
    """

    mean: Array
    lag: Filter
    error: Filter
    slopes: Array
    falls: Array
    lagged: Array
    direct: Array
    steps: Array
    inner_trace: float

    @classmethod
    def of(
        cls,
        y: Array,
        x: Array,
        beta: Array,
        lag: Filter,
        error: Filter,
        bends: tuple[Array, Array],
        count: int,
        held: tuple[str, ...] = (),
    ) -> "Jacobian":
        """Apply the implicit function theorem to the score at its maximum.

        y and x have lost their fixed effects, which leaves `count` observations.
        `bends` are the Hessians of log|S| and log|R|, summed over periods. The
        filters in `held`, "rho" or "lam", count as fixed.
        """
        ws = [] if "rho" in held else [w for w, _ in lag.terms]
        ms = [] if "lam" in held else [m for m, _ in error.terms]
        explained = x @ beta
        mean = lag.within(1e-9).solve(explained)
        u = lag.apply(y) - explained
        e = error.apply(u)
        sig2 = np.vdot(e, e) / count
        k, p = x.shape[2], x.shape[2] + len(ws)
        # J depends only on the span of x, and an orthonormal basis loses no digits.
        back, slopes = np.linalg.inv(triangle(stack_rows(x))), np.empty((p, *y.shape))
        np.matmul(back.T, stack_rows(x).T, out=_rows(slopes[:k]))
        for j, w in enumerate(ws, k):
            slopes[j] = w.lag(mean)

        # sig2 times the score is falls' e, plus sig2 times the log-determinants' slope.
        regressors = [*slopes[:k], *(w.lag(y) for w in ws)]
        falls = _stack([*map(error.apply, regressors), *(m.lag(u) for m in ms)], y)
        score, gram = _rows(falls) @ e.ravel(), _rows(falls) @ _rows(falls).T
        lagged = _stack([m.lag(e, True) for m in ms], y)
        hessian = sig2 * block_diag(
            np.zeros((k, k)),
            bends[0][: len(ws), : len(ws)],
            bends[1][: len(ms), : len(ms)],
        )
        hessian += 2 * np.outer(score, score) / (count * sig2) - gram
        for j, column in enumerate(lagged, p):
            hessian[j, :p] -= [np.vdot(column, other) for other in regressors]
            hessian[:p, j] = hessian[j, :p]
        steps = -_scaled_inverse(hessian)[:, :p]

        # The slope in y moves sig2 too, which takes each column's part along e twice.
        pulls = 2 * score / (count * sig2)
        filtered = _rows(_stack([error.apply(column) for column in slopes[k:]], y))
        products = np.vstack([gram[:k], filtered @ _rows(falls).T])
        products -= np.outer(np.append(score[:k], filtered @ e.ravel()), pulls)
        products[:, p:] += _rows(slopes) @ _rows(lagged).T
        for column, pull in zip(falls, pulls, strict=True):
            column -= pull * e
        refiltered = error.apply(e, True) if ws else e
        direct = _stack([w.lag(refiltered, True) for w in ws], y)
        inner_trace = float(np.trace(products @ steps))
        return cls(mean, lag, error, slopes, falls, lagged, direct, steps, inner_trace)

    @property
    def left(self) -> Array:
        return self.lag.solve(np.moveaxis(self.slopes, 0, 2))

    @property
    def right(self) -> Array:
        inner = self.error.apply(_times(self.falls, self.steps), True)
        inner += _times(self.lagged, self.steps[len(self.slopes) :])
        return self.lag.apply(inner, True) + _times(self.direct, self._lag_steps)

    def trace(self) -> float:
        """tr J, the degrees of freedom."""
        solved = self.lag.within(1e-5).solve(_times(self.slopes, self._lag_steps.T))
        return self.inner_trace + _dot(solved, np.moveaxis(self.direct, 0, 2))

    def covariance_trace(self, lag: Filter, error: Filter) -> float:
        """tr(J (S'R'RS)^-1), for the filters of any model."""
        left, right = (
            error.solve(lag.solve(part, True), True) for part in (self.left, self.right)
        )
        return _dot(left, right)

    @property
    def _lag_steps(self) -> Array:
        return self.steps[len(self.slopes) - len(self.direct) : len(self.slopes)]


def _dot(one: Array, other: Array) -> float:
    return float(one.ravel() @ other.ravel())


def _stack(columns: list[Array], like: Array) -> Array:
    return np.array(columns).reshape(len(columns), *like.shape)


def _rows(columns: Array) -> Array:
    return columns.reshape(len(columns), columns.shape[1] * columns.shape[2])


def _times(columns: Array, matrix: Array) -> Array:
    """Mixtures of the columns, as (n, T, mixtures)."""
    return (_rows(columns).T @ matrix).reshape(*columns.shape[1:], matrix.shape[1])


def _scaled_inverse(matrix: Array) -> Array:
    scale = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    return np.linalg.pinv(matrix / scale, 1e-12, hermitian=True) / scale
