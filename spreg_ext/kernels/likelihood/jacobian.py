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
    are kept as left = S^-1 slopes and right = S' inner + direct @ steps, in which
    form the trace needs few solves.
    """

    mean: Array
    lag: Filter
    slopes: Array
    inner: Array
    direct: Array
    steps: Array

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
        mean = lag.solve(explained)
        u = lag.apply(y) - explained
        e = error.apply(u)
        sig2 = np.vdot(e, e) / count
        # J depends only on the span of x, and an orthonormal basis loses no digits.
        x = _times(x, np.linalg.inv(triangle(stack_rows(x))).astype(float))
        k, p = x.shape[2], x.shape[2] + len(ws)

        # sig2 times the score is falls' e, plus sig2 times the log-determinants' slope.
        regressors = np.dstack([x, *(w.lag(y) for w in ws)])
        falls = np.dstack([error.apply(regressors), *(m.lag(u) for m in ms)])
        score = e.ravel() @ stack_rows(falls)
        lagged_e = [m.lag(e, True) for m in ms]
        hessian = sig2 * block_diag(
            np.zeros((k, k)),
            bends[0][: len(ws), : len(ws)],
            bends[1][: len(ms), : len(ms)],
        )
        hessian += 2 * np.outer(score, score) / (count * sig2)
        hessian -= stack_rows(falls).T @ stack_rows(falls)
        for j, column in enumerate(lagged_e, p):
            hessian[j, :p] -= column.ravel() @ stack_rows(regressors)
            hessian[:p, j] = hessian[j, :p]

        # The score's slope in y is linear in its columns, so they are combined first.
        steps = -_scaled_inverse(hessian)[:, :p]
        inner = _times(falls, steps)
        inner -= e[:, :, None] * (2 * score @ steps / (count * sig2))
        inner = error.apply(inner, True)
        for j, column in enumerate(lagged_e, p):
            inner += column[:, :, None] * steps[j]
        refiltered = error.apply(e, True)
        direct = np.dstack([x[:, :, :0], *(w.lag(refiltered, True) for w in ws)])
        slopes = np.dstack([x, *(w.lag(mean) for w in ws)])
        return cls(mean, lag, slopes, inner, direct, steps[k:p])

    @property
    def left(self) -> Array:
        return self.lag.solve(self.slopes)

    @property
    def right(self) -> Array:
        return self.lag.apply(self.inner, True) + _times(self.direct, self.steps)

    def trace(self) -> float:
        """tr J, the degrees of freedom."""
        solved = self.lag.solve(_times(self.slopes, self.steps.T))
        return _dot(self.slopes, self.inner) + _dot(solved, self.direct)

    def covariance_trace(self, lag: Filter, error: Filter) -> float:
        """tr(J (S'R'RS)^-1), for the filters of any model."""
        left, right = (
            error.solve(lag.solve(part, True), True) for part in (self.left, self.right)
        )
        return _dot(left, right)


def _dot(one: Array, other: Array) -> float:
    return float(one.ravel() @ other.ravel())


def _times(values: Array, matrix: Array) -> Array:
    return (stack_rows(values) @ matrix).reshape(*values.shape[:2], matrix.shape[1])


def _scaled_inverse(matrix: Array) -> Array:
    scale = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    return np.linalg.pinv(matrix / scale, 1e-12, hermitian=True) / scale
