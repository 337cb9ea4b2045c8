"""Moment estimates of y = Z delta + u, u = lam M u + e, and what tests them.

spreg estimates, after Kelejian and Prucha (2010) and Arraiz and others (2010). It is
given an equivalent problem in orthonormal columns, where it needs no clipping and
loses no digits. Its search for lam is local, and its moments need M to have a zero
diagonal, so its steps are repeated here with neither limit, as a check.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse
from scipy.linalg import solve_triangular

from ..arrays import Array
from ..matrices.filters import Filter
from ..matrices.matrix import SpatialMatrix
from ..solvers.projection import DEPENDENT, least_squares, lengths, project, span
from ..solvers.spreg_seam import error_moments, two_stage_least_squares
from .scores import Scores

OUTCOME_LENGTH = 1e-3  # keeps every coefficient far below spreg's clip at 0.9
SPREG_BOUND = 0.99  # of its search for lam
AGREEMENT = 1e-3  # with spreg, whose search for lam is good to about 1e-5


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
        """The endogenous columns, less what the exogenous ones explain."""
        return self.endogenous - project(self.endogenous, self.exogenous)

    @property
    def is_identified(self) -> bool:
        """Whether the instruments move each endogenous column in a way of its own."""
        moved = self.excluded.T @ self._net / lengths(self._net)
        sizes = np.linalg.svd(moved, compute_uv=False) if moved.size else np.zeros(0)
        return bool(np.sum(sizes > DEPENDENT) == moved.shape[1])

    def first_stage(self) -> Array:
        """For each endogenous column: F, its conditional F, and the partial R^2."""
        count, spare = self.excluded.shape[1], len(self.y) - self.h.shape[1]

        def share(column: Array) -> float:
            explained = np.sum((self.excluded.T @ column) ** 2) / (column @ column)
            return min(float(explained), 1 - 1e-15)

        rows = []
        for column, (rest, basis) in zip(self._net.T, self.conditional, strict=True):
            whole, own = share(column), share(rest)
            plain = whole / (1 - whole) * spare / count
            rows.append([plain, own / (1 - own) * spare / basis.shape[1], whole])
        return np.reshape(rows, (-1, 3))

    @cached_property
    def conditional(self) -> list[tuple[Array, Array]]:
        """Each endogenous column net of the others, and the instruments left for it.

        Those are orthonormal, and are what the other endogenous columns do not need
        (Sanderson and Windmeijer 2016).
        """
        moved, found = self.excluded.T @ self._net, []
        for j, column in enumerate(self._net.T):
            others = np.delete(np.arange(moved.shape[1]), j)
            slopes = least_squares(moved[:, others], moved[:, j])
            left = np.linalg.qr(moved[:, others], mode="complete")[0][:, len(others) :]
            found.append((column - self._net[:, others] @ slopes, self.excluded @ left))
        return found


@dataclass(frozen=True)
class Quadratics:
    """The symmetric A1 and A2 of the moments e'Ae: M'M and M, with zero diagonals."""

    matrix: SpatialMatrix

    @cached_property
    def reach(self) -> float:
        """The factor that makes (-1, 1), which spreg searches, a valid range."""
        return 1.0 if self.matrix.row_standardised else self.matrix.interval.upper

    @cached_property
    def forms(self) -> list[sparse.csr_array]:
        m = self.matrix.csr * self.reach
        whole = (m.T.tocsr() @ m, (m + m.T) / 2)
        return [a - sparse.diags_array(a.diagonal()) for a in whole]

    @cached_property
    def _products(self) -> list[sparse.csr_array]:
        a, b = self.forms
        return [a.power(2), a.multiply(b), b.power(2)]

    def covariance(self, variances: Array) -> Array:
        """Of the two moments, for independent errors with these variances."""
        aa, ab, bb = (2 * variances @ (p @ variances) for p in self._products)
        return np.array([[aa, ab], [ab, bb]])

    def minimise(self, u: Array, covariance: Array) -> float:
        """The lam at which the weighted moments of u - lam M u are nearest zero."""
        u = u / (np.linalg.norm(u) or 1)
        lag = self.reach * self.matrix.lag(u)
        terms = np.array(
            [[u @ (a @ u), -2 * u @ (a @ lag), lag @ (a @ lag)] for a in self.forms]
        )
        inner = terms.T @ np.linalg.lstsq(covariance, terms)[0]
        quartic = Polynomial([np.fliplr(inner).trace(2 - j) for j in range(5)])
        roots = quartic.deriv().roots()
        inside = roots.real[np.abs(roots.real) < SPREG_BOUND]
        return self.reach * float(
            min([*inside, -SPREG_BOUND, SPREG_BOUND], key=quartic)
        )


@dataclass(frozen=True)
class MomentFit:
    """An estimate. It `overrules` spreg's if that is not the moments' minimum."""

    design: Design
    error: Quadratics | None
    delta: Array
    lam: float = 0.0
    overrules: bool = False

    @classmethod
    def of(cls, design: Design, error: SpatialMatrix | None) -> "MomentFit":
        """Two-stage least squares, generalised if there is an error process."""
        k = design.exogenous.shape[1]
        if error is None and not design.endogenous.size:
            return cls(design, None, least_squares(design.z, design.y))
        root = np.linalg.qr(design.h.T @ design.z, mode="r")
        turn = solve_triangular(root, np.eye(len(root)))
        z, size = design.z @ turn, np.linalg.norm(design.y) / OUTCOME_LENGTH
        data = design.y / size, z[:, :k], z[:, k:], design.excluded
        if error is None:
            return cls(design, None, size * turn @ two_stage_least_squares(*data)[0])
        moments = Quadratics(error)
        exact = cls(design, moments, np.zeros(len(root)))._in_two_steps()
        if error.csr.diagonal().any():
            return exact
        try:
            *values, lam = error_moments(*data, error.csr * moments.reach)
        except np.linalg.LinAlgError:  # the two moments are one, as among pairs
            return exact
        theirs = cls(design, moments, size * turn @ values, moments.reach * lam)
        moved = np.linalg.norm(theirs._u - exact._u) / np.linalg.norm(exact._u)
        agrees = max(abs(lam - exact.lam / moments.reach), moved) < AGREEMENT
        return theirs if agrees else exact

    def _in_two_steps(self) -> "MomentFit":
        """Arraiz and others' steps 1a, 1b, 2a and 2b, from lam = 0."""
        assert self.error is not None
        start = self._given_lam(0.0)
        second = self._given_lam(self.error.minimise(start._u, np.eye(2)))
        lam = self.error.minimise(second._u, second._moment_covariance)
        return replace(second, lam=lam, overrules=True)

    def _given_lam(self, lam: float) -> "MomentFit":
        fit = replace(self, lam=lam)
        return replace(fit, delta=fit._filter.apply(self.design.y) @ fit._delta_error)

    @property
    def at_bound(self) -> bool:
        error = self.error
        return error is not None and abs(self.lam) >= SPREG_BOUND * error.reach

    @cached_property
    def e(self) -> Array:
        return self._filter.apply(self._u)

    def scores(self) -> Scores:
        """Of delta and then lam, for the robust covariances."""
        # Over sigma, so that those of delta and of lam are alike in any units of y.
        sigma = np.sqrt(np.mean(self.e**2))
        slopes = self._fitted[:, None] / sigma
        values = slopes * self.e[:, None, None] / sigma
        if self.error is None:
            return Scores(values, slopes)
        weights = self._moment_weights
        pairs = self.e * (self._moved @ weights)
        linear = self.e * (self._linear @ weights)
        values = np.dstack([values, (pairs + linear)[:, None]])
        last = np.eye(values.shape[2])[-1]
        slopes = np.pad(slopes, ((0, 0), (0, 0), (0, 1)))
        pairs, m = pairs[:, None, None] * last, self.error.matrix.csr
        links = abs(m - sparse.diags_array(m.diagonal()))
        return Scores(values, slopes, np.diag(last), pairs, links)

    def covariance(self, equal_variances: bool) -> Array:
        """Of delta and then lam, for independent errors."""
        variances, rows = self.e**2, self._delta_error
        if equal_variances:
            variances = np.full_like(variances, variances.mean())
        if self.error is None:
            return rows.T * variances @ rows
        weights = self._moment_weights
        rows = np.column_stack([rows, self._linear @ weights])
        vm = rows.T * variances @ rows
        vm[-1, -1] += weights @ self.error.covariance(variances) @ weights
        return vm

    def spare_instruments(self) -> Array:
        """An orthonormal basis of the instruments that the estimate did not use up."""
        h = self.design.h
        used = np.linalg.qr(h.T @ self._fitted, mode="complete")[0]
        return h @ used[:, len(self.delta) :]

    @property
    def _filter(self) -> Filter:
        return Filter.of(self.error.matrix if self.error else None, self.lam)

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
    def _moved(self) -> Array:
        """Ae, for each of the two moments."""
        assert self.error is not None
        return np.column_stack([a @ self.e for a in self.error.forms])

    @cached_property
    def _linear(self) -> Array:
        """The columns a for which the error of delta adds a'e to the moments."""
        if not self.design.endogenous.size:
            return np.zeros_like(self._moved)
        slopes = self._filter.apply(self.design.z).T @ self._moved
        return -2 * self._delta_error @ slopes

    @property
    def _moment_covariance(self) -> Array:
        assert self.error is not None
        variances, linear = self.e**2, self._linear
        return self.error.covariance(variances) + linear.T * variances @ linear

    @cached_property
    def _moment_weights(self) -> Array:
        """The error of lam is the sum of the moments e'Ae + a'e, with these weights."""
        assert self.error is not None
        slope = 2 * self.error.matrix.lag(self._u) @ self._moved
        weights = np.linalg.lstsq(self._moment_covariance, slope)[0]
        return weights / (weights @ slope)
