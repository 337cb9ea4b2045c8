"""The M-estimator for a panel with gaps (after Meng and Yang).

With v = QR(Sy - X beta), and N1 the rows that the effects leave, it solves

    X'R'v = 0,  sigma^2 = v'v / N1,  (RWy)'v = sigma^2 tr QF,  v'Gv = sigma^2 tr QG.

They are not the gradient of a likelihood. But at any point, a balanced panel's
likelihood can be given their values as its gradient. Its top is the next point.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..arrays import Array, stack_rows, triangle
from ..likelihood.concentrated import Likelihood, gaussian_loglik
from ..likelihood.information import EXACT_UNITS
from ..likelihood.search import Estimate, maximise
from ..matrices.filters import Filter
from ..matrices.matrix import SpatialMatrix
from .effects import Dummies, Projection
from .traces import BalancedCurve, LagSlope, error_slope, few_probes

MOST_STEPS = 40  # a guard; a root usually takes under ten
SETTLED, ROUGHLY_SETTLED = 5e-8, 1e-5  # shares of a parameter's range
RIVAL_MARGIN = 0.02  # an observation
FURTHEST = 4.5  # position; beyond it, time effects leave D'R'RD all but singular
NODES = 3  # of the quadrature, whose integrand is a small, smooth remainder


class Equations:
    """y (N, 1) and x (N, 1, k) as observed, with matrices that keep periods apart.

    It holds sparse factors, so keep it only while solving.
    """

    def __init__(
        self,
        y: Array,
        x: Array,
        lag: SpatialMatrix | None,
        error: SpatialMatrix | None,
        dummies: Dummies,
    ) -> None:
        self.y, self.x, self.lag, self.error, self.dummies = y, x, lag, error, dummies
        self._plain = Projection(dummies)
        self._lag_slope = LagSlope(lag) if lag else None
        self.probes = few_probes(
            dummies.untimed.T @ y[:, 0] / abs(dummies.untimed).sum(axis=0)
        )
        curves = {m: BalancedCurve.of(m, dummies) for m in {lag, error} if m}
        self._curves = tuple(curves[m] if m else None for m in (lag, error))

    def solve(self) -> Estimate:
        """The root with the highest criterion, which it carries as its `logll`."""
        return max(map(self._root, self._starts()), key=lambda root: root.logll)

    def local(self, projection: Projection) -> Likelihood:
        """The likelihood without the effects, as they are at the projection's lam."""
        wy = self.lag.lag(self.y) if self.lag else np.zeros_like(self.y)
        z = projection.remove(np.dstack([self.x, wy, self.y]))
        if self.error:
            both = triangle(stack_rows(np.dstack([z, self.error.lag(z)])))
            plain, lagged = np.hsplit(both, 2)
        else:
            plain = triangle(stack_rows(z))
            lagged = np.zeros_like(plain)
        lag, error = self._curves
        return Likelihood(plain, lagged, lag, error, 1, self.dummies.count)

    def tangent(self, here: Array, projection: Projection, probes: Array) -> Likelihood:
        """The likelihood whose gradient at `here` = (rho, lam) is the equations."""
        (rho, lam), (lag, error) = self._inside(here), self._curves
        if lag and self._lag_slope:
            lag = lag.with_slope(rho, self._lag_slope(rho, projection, probes))
        if error and self.error:
            error = error.with_slope(lam, error_slope(self.error, lam, projection))
        return replace(self.local(projection), lag_curve=lag, error_curve=error)

    def _starts(self) -> list[Estimate]:
        """The top of a first guess, and the peak that mirrors it when W = M."""
        guess = self.local(self._plain)
        top = maximise(guess)
        if not self.lag or self.lag is not self.error:
            return [top]
        mirror, floor = (top.lam, top.rho), top.logll - RIVAL_MARGIN * guess.count - 2
        if guess.at(*mirror).logll < floor:
            return [top]
        rival = maximise(guess, mirror)
        return [top, rival] if abs(rival.rho - top.rho) > 1e-4 else [top]

    def _root(self, start: Estimate) -> Estimate:
        units = len(self.probes)
        if self.lag and self.probes.shape[1] < units:
            start = self._iterate(start, self.probes, ROUGHLY_SETTLED)
        if not self.lag or units <= EXACT_UNITS:
            start = self._iterate(start, np.eye(units * bool(self.lag)), SETTLED)
        projection = self._projection(np.array([start.rho, start.lam]))
        point = self.local(projection).at(start.rho, start.lam)
        found = replace(start, beta=point.beta, sig2=point.sig2)
        return replace(found, logll=self._criterion(found, projection))

    def _iterate(self, found: Estimate, probes: Array, settled: float) -> Estimate:
        """Climb one tangent after another, with Anderson's acceleration."""
        low, high = np.transpose(
            [c.interval.limits if c else (0.0, 0.0) for c in self._curves]
        )
        here = np.array([found.rho, found.lam])
        points: list[Array] = []
        tops: list[Array] = []
        for _ in range(MOST_STEPS):
            tangent = self.tangent(here, self._projection(here), probes)
            found = maximise(tangent, (here[0], here[1]))
            top = np.array([found.rho, found.lam])
            if np.all(np.abs(top - here) <= settled * (high - low)):
                return found
            kept = np.count_nonzero(high - low)
            points, tops = [*points[-kept:], here], [*tops[-kept:], top]
            here = np.clip(_extrapolated(np.array(points), np.array(tops)), low, high)
        return replace(found, converged=False)

    def _criterion(self, found: Estimate, projection: Projection) -> float:
        """The equations' integral from zero, along lam and then along rho.

        In a balanced panel it is the log-likelihood.
        """
        total = float(gaussian_loglik(found.sig2, self.dummies.count))
        if self.error:
            lam = self._inside(np.array([found.rho, found.lam]))[1]
            total += float(self.error.logdet(lam))
            total -= (projection.logdet() - self._plain.logdet()) / 2
        if self._lag_slope and (curve := self._curves[0]):
            interval, (nodes, weights) = curve.interval, leggauss(NODES)
            zero, end = interval.position([0.0, found.rho])
            positions = zero + (end - zero) * (nodes + 1) / 2
            speeds = (end - zero) / 2 * interval.half_width / np.cosh(positions) ** 2
            rhos = interval.value(positions)
            slopes = [self._lag_slope(r, projection, self.probes) for r in rhos]
            total += curve(found.rho) + weights * speeds @ (slopes - curve(rhos, 1))
        return float(total)

    def _projection(self, here: Array) -> Projection:
        if not self.error:
            return self._plain
        return Projection(self.dummies, Filter.of(self.error, self._inside(here)[1]))

    def _inside(self, here: Array) -> list[float]:
        ends = np.array([-FURTHEST, FURTHEST])
        return [
            float(np.clip(value, *curve.interval.value(ends))) if curve else 0.0
            for curve, value in zip(self._curves, here, strict=True)
        ]


def _extrapolated(points: Array, tops: Array) -> Array:
    """Where the steps from `points` to `tops` would vanish, if they were linear."""
    steps = tops - points
    mix = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=1e-6)[0]
    jump = -mix @ np.diff(tops, axis=0)
    # A jump back past the last point would seek a root that is no peak.
    is_safe = np.abs(jump).max() <= 10 * np.abs(steps[-1]).max()
    return tops[-1] + jump * (is_safe and (steps[-1] + jump) @ steps[-1] > 0)
