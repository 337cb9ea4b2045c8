"""Maximise the likelihood: scan the whole range, then climb each peak."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices
from ..matrices.logdet import Curve
from ..matrices.spectrum import EDGE
from .concentrated import Likelihood, Point, gaussian_loglik

GRID = np.linspace(-EDGE, EDGE, 141)
ZOOM = np.linspace(-1, 1, 11)
RIVAL_MARGIN = 0.01  # an observation; far more than the rough curves can be out by
MOST_PEAKS = 3  # one more than the two that W = M can give
SAME_PEAK = 0.15  # in position
MOST_STEPS = 100  # a guard; Newton's method usually takes under ten
LONGEST_STEP = 0.25  # in position; a longer one would call for pieces off the path
SETTLED = 1e-10  # share of the parameter's range
NO_GAIN = 1e-4  # in log-likelihood: the top is within 0.01 standard errors


@dataclass(frozen=True)
class Estimate:
    """A maximum of the likelihood. An absent parameter is 0.0.

    `at_bound` holds "rho" or "lam" for a parameter that ended at its limit.
    """

    beta: Array
    rho: float
    lam: float
    sig2: float
    logll: float
    at_bound: tuple[str, ...]
    converged: bool
    notes: tuple[str, ...] = ()


def maximise(
    likelihood: Likelihood, start: tuple[float, float] | None = None
) -> Estimate:
    """The maximum likelihood estimate, or the peak next to `start` = (rho, lam)."""
    starts = [start] if start else _peaks(likelihood)
    return max((_climb(likelihood, s) for s in starts), key=lambda e: e.logll)


def refine(likelihood: Likelihood, start: tuple[float, float]) -> Estimate:
    """The peak next to `start`, unless a scan shows another that proves higher."""
    near = _climb(likelihood, start)
    for peak in _peaks(likelihood):
        pairs = zip(likelihood.curves, peak, (near.rho, near.lam), strict=True)
        if any(
            c and np.ptp(c.interval.position(ends)) > SAME_PEAK for c, *ends in pairs
        ):
            rival = _climb(likelihood, peak)
            near = rival if rival.logll > near.logll + 1e-6 else near
    return near


def rounding(logll: float, count: int) -> float:
    """How far rounding can move a log-likelihood."""
    return 1e-12 * (abs(logll) + count)


def _peaks(likelihood: Likelihood) -> list[tuple[float, float]]:
    """The high points of the rough surface. It often has two when W = M."""
    curve = likelihood.error_curve
    if not curve:
        return [(float(_profile(likelihood, np.zeros(1))[0][0]), 0.0)]
    lams = curve.interval.value(GRID)
    rhos, heights = _profile(likelihood, lams)
    heights = heights + likelihood.periods * curve.scan(lams)
    padded = np.pad(heights, 1, constant_values=-np.inf)
    is_peak = (heights >= padded[:-2]) & (heights >= padded[2:])
    is_rival = heights >= heights.max() - RIVAL_MARGIN * likelihood.count - 1
    found = sorted(np.flatnonzero(is_peak & is_rival), key=lambda i: -heights[i])
    peaks = [(float(rhos[i]), float(lams[i])) for i in found[:MOST_PEAKS]]
    if len(peaks) == 1 and likelihood.lag_curve:
        # With weak regressors, two peaks that mirror each other can lie closer
        # than the grid or the rough curves can show.
        rho, lam = peaks[0]
        if likelihood.lag_curve.interval == curve.interval and abs(rho - lam) < 0.2:
            peaks.append((lam, rho))
    return peaks


def _profile(likelihood: Likelihood, lams: Array) -> tuple[Array, Array]:
    """The best rho for each lam, and the rough height there without log|R|."""
    rows = likelihood.residual_triangles(lams)

    def height(rhos: Array) -> Array:
        residuals = rows[:, :, 1, None] - rows[:, :, 0, None] * rhos[:, None, :]
        squares = np.maximum((residuals**2).sum(axis=1), np.finfo(float).tiny)
        return gaussian_loglik(squares / likelihood.count, likelihood.count)

    curve = likelihood.lag_curve
    if not curve:
        return np.zeros(len(lams)), height(np.zeros((len(lams), 1)))[:, 0]
    each = np.arange(len(lams))
    positions, spacing = GRID[None, :], GRID[1] - GRID[0]
    # With two terms, the heights of neighbouring lams must be told apart.
    for _ in range(6 if len(lams) > 1 else 2):
        rhos = curve.interval.value(positions)
        heights = height(rhos) + likelihood.periods * curve.scan(rhos)
        best = np.broadcast_to(positions, heights.shape)[each, heights.argmax(axis=1)]
        positions = np.clip(best[:, None] + spacing * ZOOM, -EDGE, EDGE)
        spacing *= ZOOM[1] - ZOOM[0]
    return curve.interval.value(best), heights.max(axis=1)


def _climb(likelihood: Likelihood, start: tuple[float, float]) -> Estimate:
    """Newton's method, kept within the limits and never going downhill."""
    curves = likelihood.curves
    low, high = np.transpose([c.interval.limits if c else (0.0, 0.0) for c in curves])
    width = np.array([2 * c.interval.half_width if c else 0.0 for c in curves])
    here = np.clip(start, low, high)
    point = likelihood.at(*here)
    converged = False
    for _ in range(MOST_STEPS):
        held = np.where(point.gradient > 0, here >= high, here <= low)
        step = _newton_step(point, np.flatnonzero(~held), width)
        # Near the top, gains drown in rounding while the gradient still steers.
        noise = rounding(point.logll, likelihood.count)
        is_top = point.gradient @ step <= NO_GAIN + noise
        is_settled = np.all(np.abs(step) <= SETTLED * width)
        step *= min(map(_allowed_share, curves, here, step))
        while np.any(np.abs(step) > SETTLED * width):
            there = np.clip(here + step, low, high)
            trial = likelihood.at(*there)
            if trial.logll >= point.logll - noise:
                here, point = there, trial
                break
            step /= 2
        else:
            converged = bool(is_top or is_settled)
            break
    ended = (width > 0) & ((here <= low) | (here >= high))
    at_bound = tuple(n for n, end in zip(("rho", "lam"), ended, strict=True) if end)
    rho, lam = here.tolist()
    return Estimate(point.beta, rho, lam, point.sig2, point.logll, at_bound, converged)


def _newton_step(point: Point, free: Indices, width: Array) -> Array:
    """Newton's step in the free parameters, turned uphill at a saddle."""
    scale, step = width[free], np.zeros(2)
    if len(free) == 1:
        bend = np.abs(point.hessian[free, free])
        step[free] = point.gradient[free] / np.maximum(bend, 1e-9 / scale**2)
        return step
    hessian = point.hessian[np.ix_(free, free)] * np.outer(scale, scale)
    bends, axes = np.linalg.eigh(hessian)
    slopes = axes.T @ (point.gradient[free] * scale)
    step[free] = scale * (axes @ (slopes / np.maximum(np.abs(bends), 1e-9)))
    return step


def _allowed_share(curve: Curve | None, value: float, step: float) -> float:
    if not curve or step == 0:
        return 1.0
    position = curve.interval.position(value) + np.sign(step) * LONGEST_STEP
    return min(1.0, float(curve.interval.value(position) - value) / step)
