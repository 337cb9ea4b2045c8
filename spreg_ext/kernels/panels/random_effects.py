"""Random unit effects inside the error process (Kapoor, Kelejian and Prucha 2007).

Cov(u) = sigma^2 (phi J + I) x (R'R)^-1. Keeping only the share s = (1 + T phi)^(-1/2)
of each unit's mean leaves independent periods, so the usual likelihood serves inside a
search over s, and gains n log s.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ..arrays import Array
from ..inference.moran import Moran
from ..likelihood.concentrated import Likelihood
from ..likelihood.regression import Effects
from ..likelihood.search import Estimate, maximise, refine
from ..matrices.filters import Filter
from ..matrices.matrix import SpatialMatrix
from .effects import FixedEffects
from .structures import Structure

# The values of log s that are scanned, since the likelihood can have two peaks (Breusch
# 1987). At the first, the effects' variance is 10^13 times the errors'.
SCANNED = np.linspace(-15, 0, 21)


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomEffectsPanel(Structure):
    """A balanced panel whose unit effects have `phi` times the errors' variance."""

    phi: float = 0.0

    @property
    def effects(self) -> Effects:
        return "random"

    @property
    def label(self) -> str:
        return ", random effects"

    @property
    def has_likelihood(self) -> bool:
        return False  # at a fixed phi, which a restricted model would estimate anew

    def within(self, values: Array, time_effects: bool | None = None) -> Array:
        return values - (1 - self._share(values)) * values.mean(axis=1, keepdims=True)

    def fixed_effects(self, u: Array, error: Filter) -> FixedEffects:
        """The best linear predictions: each unit's mean, shrunk towards zero."""
        scale = 1 if self.scale is None else self.scale
        by_unit = (1 - self._share(u) ** 2) * (u.mean(axis=1).T / scale).T
        return FixedEffects(by_unit, np.zeros_like(u[0]))

    def effect_variances(self, shape: tuple[int, ...]) -> Array:
        return np.full(shape[0], self.phi / (1 + shape[1] * self.phi))

    def innovations(self, u: Array, error: Filter) -> Array:
        """u has kept s^2 of its unit means, and independent errors keep s."""
        return error.apply(u + (1 / self._share(u) - 1) * u.mean(axis=1, keepdims=True))

    def serial_correlation(self, e: Array) -> float | None:
        return super().serial_correlation(e - e.mean(axis=1, keepdims=True))

    def moran(self, e: Array, matrix: SpatialMatrix, x: Array | None = None) -> Moran:
        return super().moran(e - e.mean(axis=1, keepdims=True), matrix)

    def _share(self, values: Array) -> float:
        return float((1 + values.shape[1] * self.phi) ** -0.5)


def maximise_random_effects(
    y: Array, x: Array, lag: SpatialMatrix | None, error: SpatialMatrix | None
) -> tuple[Estimate, float]:
    """The maximum likelihood estimate from y (n, T) and x (n, T, k), and its phi."""
    units, periods = y.shape
    y_mean, x_mean = (values.mean(axis=1, keepdims=True) for values in (y, x))
    within = Likelihood.of(y - y_mean, x - x_mean, lag, error, periods=periods)
    between = Likelihood.of(y_mean * periods**0.5, x_mean * periods**0.5, lag, error)

    def at(log_s: float) -> Likelihood:
        plain = np.vstack([within.plain, np.exp(log_s) * between.plain])
        lagged = np.vstack([within.lagged, np.exp(log_s) * between.lagged])
        return replace(within, plain=plain, lagged=lagged)

    last: Estimate | None = None

    def slope(log_s: float) -> float:
        """Of the profile likelihood, whose other parameters are at their peak."""
        nonlocal last
        last = maximise(at(log_s), (last.rho, last.lam) if last else None)
        mix = np.array([*-last.beta, -last.rho, 1.0])
        e = np.exp(log_s) * (between.plain - last.lam * between.lagged) @ mix
        return float(units - e @ e / last.sig2)

    def peak(log_s: float) -> tuple[Estimate, float]:
        slope(log_s)
        assert last is not None
        found = refine(at(log_s), (last.rho, last.lam))
        phi = float(np.expm1(-2 * log_s) / periods) + 0.0
        return replace(found, logll=found.logll + units * log_s), phi

    # Each climb starts from the last, so the scan runs from fixed effects to none.
    rises = [slope(log_s) > 0 for log_s in SCANNED]
    tops = [] if rises[0] else [SCANNED[0]]
    for i in np.flatnonzero(np.diff(np.array(rises, int)) < 0):
        tops.append(brentq(slope, SCANNED[i], SCANNED[i + 1], xtol=1e-10))
    peaks = map(peak, [*tops, 0.0] if rises[-1] else tops)
    return max(peaks, key=lambda found: found[0].logll)
