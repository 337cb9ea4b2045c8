"""Moment estimates of y = Z delta + u, u = lam M u + e, and what tests them.

spreg estimates, after Kelejian and Prucha (2010) and Arraiz and others (2010). It is
given an equivalent problem in orthonormal columns, where it needs no clipping and
loses no digits.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, solve_triangular

from ..arrays import Array
from ..matrices.filters import Filter
from ..matrices.matrix import SpatialMatrix
from ..solvers.projection import DEPENDENT, least_squares, lengths, project, span
from ..solvers.spreg_seam import error_moments, two_stage_least_squares
from .scores import Scores

OUTCOME_LENGTH = 1e-3  # keeps every coefficient far below spreg's clip at 0.9
SPREG_BOUND = 0.99


@dataclass(frozen=True)
class Design:
    """Z = [exogenous, endogenous], and the other instruments, made orthonormal."""

    y: Array
    exogenous: Array
    endogenous: Array
    excluded: Array

    @classmethod
    def of(cls, y: Array, exogenous: Array, endogenous: Array, q: Array) -> "Design":
        """Instruments that add nothing to the others are left out."""
        own = q - project(q, exogenous)
        own = own - project(own, exogenous)
        own[:, lengths(own) < DEPENDENT * lengths(q)] = 0
        return cls(y, exogenous, endogenous, span(own)[0])

    @cached_property
    def z(self) -> Array:
        return np.hstack([self.exogenous, self.endogenous])

    @cached_property
    def h(self) -> Array:
        return np.hstack([np.linalg.qr(self.exogenous)[0], self.excluded])

    @cached_property
    def _net(self) -> Array:
        return self.endogenous - project(self.endogenous, self.exogenous)

    @property
    def is_identified(self) -> bool:
        """Whether the instruments move each endogenous column in a way of its own."""
        moved = self.excluded.T @ self._net / lengths(self._net)
        sizes = np.linalg.svd(moved, compute_uv=False) if moved.size else np.zeros(0)
        return bool(np.sum(sizes > DEPENDENT) == moved.shape[1])

    def first_stage(self) -> Array:
        """For each endogenous column: F, its conditional F, and the partial R^2.

        The conditional F asks what the instruments explain beyond what the other
        endogenous columns need of them (Sanderson and Windmeijer 2016).
        """
        count, spare = self.excluded.shape[1], len(self.y) - self.h.shape[1]
        moved = self.excluded.T @ self._net

        def share(column: Array) -> float:
            explained = np.sum((self.excluded.T @ column) ** 2) / (column @ column)
            return min(float(explained), 1 - 1e-15)

        rows = []
        for j, column in enumerate(self._net.T):
            others = np.delete(np.arange(moved.shape[1]), j)
            slopes = least_squares(moved[:, others], moved[:, j])
            whole, own = share(column), share(column - self._net[:, others] @ slopes)
            plain = whole / (1 - whole) * spare / count
            conditional = own / (1 - own) * spare / (count - len(others))
            rows.append([plain, conditional, whole])
        return np.reshape(rows, (-1, 3))


@dataclass(frozen=True)
class MomentFit:
    """`vm` is spreg's covariance under unequal variances, if there is an error term."""

    design: Design
    error: SpatialMatrix | None
    delta: Array
    lam: float
    vm: Array | None = None
    at_bound: bool = False

    @classmethod
    def of(cls, design: Design, error: SpatialMatrix | None) -> "MomentFit":
        """Two-stage least squares, generalised if there is an error process."""
        k = design.exogenous.shape[1]
        if error is None and not design.endogenous.size:
            return cls(design, None, least_squares(design.z, design.y), 0.0)
        root = np.linalg.qr(design.h.T @ design.z, mode="r")
        turn = solve_triangular(root, np.eye(len(root)))
        z, size = design.z @ turn, np.linalg.norm(design.y) / OUTCOME_LENGTH
        data = design.y / size, z[:, :k], z[:, k:], design.excluded
        if error is None:
            return cls(
                design, None, size * turn @ two_stage_least_squares(*data)[0], 0.0
            )
        reach = _reach(error)
        values, vm = error_moments(*data, error.csr * reach)
        back, at_bound = block_diag(size * turn, reach), abs(values[-1]) >= SPREG_BOUND
        *delta, lam = back @ values
        return cls(design, error, np.array(delta), lam, back @ vm @ back.T, at_bound)

    @cached_property
    def e(self) -> Array:
        return self._filter.apply(self._u)

    def scores(self) -> Scores:
        """Of delta and then lam, for the robust covariances."""
        slopes = self._fitted[:, None]
        values = slopes * self.e[:, None, None]
        if self.error is None:
            return Scores(values, slopes)
        quadratic, linear = self._lam_error
        pairs = self.e * (quadratic @ self.e)
        values = np.dstack([values, (pairs + linear * self.e)[:, None]])
        last = np.eye(values.shape[2])[-1]
        slopes = np.pad(slopes, ((0, 0), (0, 0), (0, 1)))
        pairs = pairs[:, None, None] * last
        return Scores(values, slopes, np.diag(last), pairs, abs(self.error.csr))

    def plain_covariance(self) -> Array:
        """The covariance if all the errors have one variance."""
        sig2, rows = np.mean(self.e**2), self._delta_error
        if self.error is None:
            return sig2 * rows.T @ rows
        quadratic, linear = self._lam_error
        rows = np.column_stack([rows, linear])
        vm = sig2 * rows.T @ rows
        vm[-1, -1] += 2 * sig2**2 * quadratic.data @ quadratic.data
        return vm

    def spare_instruments(self) -> Array:
        """An orthonormal basis of the instruments that the estimate did not use up."""
        h = self.design.h
        used = np.linalg.qr(h.T @ self._fitted, mode="complete")[0]
        return h @ used[:, len(self.delta) :]

    @property
    def _filter(self) -> Filter:
        return Filter.of(self.error, self.lam)

    @property
    def _u(self) -> Array:
        return self.design.y - self.design.z @ self.delta

    @cached_property
    def _fitted(self) -> Array:
        """The filtered regressors, as far as the instruments explain them."""
        z, h = self._filter.apply(self.design.z), self.design.h
        return h @ (h.T @ z) if self.design.endogenous.size else z

    @cached_property
    def _delta_error(self) -> Array:
        """The columns a for which the error of delta is a'e."""
        q, r = np.linalg.qr(self._fitted)
        return solve_triangular(r, q.T).T

    @cached_property
    def _lam_error(self) -> tuple[sparse.csr_array, Array]:
        """The A and a for which the error of lam is e'Ae + a'e."""
        assert self.error is not None
        m, e = self.error.csr * _reach(self.error), self.e
        forms = [m.T @ m - sparse.diags_array(m.power(2).sum(axis=0)), (m + m.T) / 2]
        moved = np.column_stack([form @ e for form in forms])
        linear = -2 * self._delta_error @ (self._filter.apply(self.design.z).T @ moved)
        linear *= bool(self.design.endogenous.size)
        psi = [[2 * e**2 @ (a.multiply(b) @ e**2) for a in forms] for b in forms]
        slope = 2 * self.error.lag(self._u) @ moved
        weights = np.linalg.lstsq(psi + linear.T * e**2 @ linear, slope)[0]
        weights /= weights @ slope
        return (weights[0] * forms[0] + weights[1] * forms[1]).tocsr(), linear @ weights


def _reach(matrix: SpatialMatrix) -> float:
    """The factor that makes (-1, 1), which spreg searches, a valid range."""
    return 1.0 if matrix.row_standardised else matrix.interval.upper
