"""How an outcome carries over: S y(t) = C y(t-1) + ..., with C = tau I + eta W."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from ..arrays import Array
from ..matrices.filters import Filter
from ..matrices.matrix import SpatialMatrix

EIGENVALUE_UNITS = 300  # up to here all the eigenvalues are cheap


@dataclass(frozen=True)
class Dynamics:
    """`spread` is the matrix that eta multiplies, or None. `lag` is S.

    Its parameters are listed as tau, eta if there is one, and then those of S.
    """

    tau: float
    eta: float
    spread: SpatialMatrix | None
    lag: Filter

    @property
    def terms(self) -> list[tuple[SpatialMatrix, float]]:
        """The matrix and the value of each parameter after tau."""
        return [*([(self.spread, self.eta)] if self.spread else []), *self.lag.terms]

    @cached_property
    def matrices(self) -> list[SpatialMatrix]:
        """Each of those matrices once."""
        return list(dict.fromkeys(matrix for matrix, _ in self.terms))

    @property
    def shares(self) -> Array:
        """Ones that say which of `matrices` (rows) each of `terms` has."""
        ones = [[matrix is own for own, _ in self.terms] for matrix in self.matrices]
        return np.reshape(ones, (len(self.matrices), len(self.terms))).astype(float)

    @property
    def steady(self) -> Filter:
        """(S - C) / (1 - tau), which takes the place of S in the long run."""
        values = self.shares @ [value for _, value in self.terms] / (1 - self.tau)
        return Filter(zip(self.matrices, values.tolist(), strict=True))

    def carry(self, values: Array) -> Array:
        """Multiply by C."""
        if not self.spread:
            return self.tau * values
        return self.tau * values + self.eta * self.spread.lag(values)

    @cached_property
    def radius(self) -> float:
        """The spectral radius of S^-1 C. Shocks die out if it is below 1."""
        return float(np.abs(np.divide(*self._root(self._slowest))))

    @property
    def slope(self) -> Array:
        """The radius's gradient in the parameters."""
        omegas = self._slowest @ self.shares
        top, bottom = self._root(self._slowest)
        etas = 1 if self.spread else 0
        moves = np.array([1, *omegas[:etas], *(top / bottom * omegas[etas:])]) / bottom
        return (moves * np.conj(top / bottom)).real / (self.radius or 1)

    def _root(self, omegas: Array) -> tuple[Array, Array]:
        """C and S on a pattern that each of `matrices` multiplies by its omega."""
        parts = omegas @ self.shares * [value for _, value in self.terms]
        etas = 1 if self.spread else 0
        return self.tau + parts[..., :etas].sum(-1), 1 - parts[..., etas:].sum(-1)

    @cached_property
    def _slowest(self) -> Array:
        """The omegas of the pattern that dies out last."""
        if len(self.matrices) == 1:
            options = _spectrum(self.matrices[0])[:, None]
        else:
            options = np.array([self._leading_pattern() if self.matrices else []])
        return options[np.argmax(np.abs(np.divide(*self._root(options))))]

    def _leading_pattern(self) -> list[complex]:
        """Several matrices share no eigenvectors, so S^-1 C itself is searched."""
        n = self.matrices[0].n

        def step(values: Array) -> Array:
            return self.lag.solve(self.carry(values))

        v: Any  # real or complex
        if n <= EIGENVALUE_UNITS:
            values, vectors = np.linalg.eig(step(np.eye(n)))
            v = vectors[:, np.argmax(np.abs(values))]
        else:
            v = 1 + np.random.default_rng(0).standard_normal(n)
            try:
                operator = LinearOperator((n, n), step, dtype=float)
                v = eigs(operator, 1, v0=v, tol=1e-4, maxiter=200)[1][:, 0]
            except ArpackError:
                for _ in range(200):
                    v = step(v / np.linalg.norm(v))
        return [np.vdot(v, matrix.lag(v)) / np.vdot(v, v) for matrix in self.matrices]


def _spectrum(matrix: SpatialMatrix) -> Array:
    """The eigenvalues; of a large map their two ends, where a real radius lies."""
    if matrix.n > EIGENVALUE_UNITS:
        return 1 / np.array([matrix.interval.lower, matrix.interval.upper])
    values = np.asarray(getattr(matrix, "whole", matrix).eigenvalues)
    return np.delete(values, np.argmax(values.real)) if matrix.centred else values
