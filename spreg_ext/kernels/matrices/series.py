"""log|I - value * W| from sparse products alone, as a series in the traces of W.

The range is cut into stretches by the rate at which the series converges. Each takes
as many terms, exact traces and probes as its far ends need, so that a value does not
depend on what was asked before. Where that would cost more, factors take over.
"""

from collections.abc import Callable
from functools import partial
from math import ceil, factorial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Array
from ..parallel import Progress, announce, shown
from .logdet import Curve, SparseCurve
from .moments import BLOCK, Moments
from .spectrum import Interval

# The share by which terms shrink, at each stretch's end. Each needs about twice the
# terms of the one before.
RATES = (0.35, 0.6, 0.75, 0.86, 0.93, 0.96)
# How far an estimate may move, in standard errors: by the probes' noise (as a standard
# deviation), and by the terms that are left out (at most).
NOISE, BIAS = 0.011, 0.005
FIRST_BLOCKS = 2  # 16 probes, to measure the noise by

Stretch = Callable[..., Array]  # of the values, and the order of a derivative


class SeriesCurve(Curve):
    """The curve for a likelihood of `periods` periods, whose errors add up over them.

    A stretch may cost `budget` seconds. Beyond that `exact` supplies the curve.
    """

    def __init__(
        self,
        moments: Moments,
        interval: Interval,
        periods: int,
        budget: float,
        exact: Callable[[], SparseCurve],
        progress: Progress,
    ) -> None:
        self.interval, self._moments, self._periods = interval, moments, periods
        self._budget, self._exact, self._progress = budget, exact, progress
        self._ends = np.clip([moments.ends(rate) for rate in RATES], *interval.limits)
        self._powers = {1: moments.exact_powers(1, False)}
        self._stretches: dict[int, Stretch | None] = {}
        self._factors: SparseCurve | None = None
        self._shifts: dict[tuple[int, int], float] = {}

    def __call__(self, values: ArrayLike, order: int = 0) -> Array:
        values = np.asarray(values, dtype=float)
        ends, result = self._ends, np.empty(values.shape)
        numbers = (
            (values[..., None] < ends[:, 0]) | (values[..., None] > ends[:, 1])
        ).sum(-1)
        for number in np.unique(numbers).tolist():
            here = numbers == number
            result[here] = (self._stretch(number) or self._factored())(
                values[here], order
            )
            for side in np.unique(values[here] > 0).tolist() if order == 0 else ():
                result[here & ((values > 0) == side)] += self._shift(number, int(side))
        return result

    def rough(self, values: ArrayLike) -> Array:
        values, spectrum = np.asarray(values, dtype=float), self._moments.spectrum
        _, trace, squares = self._powers[1]
        if self._moments.form.symmetric:
            return spectrum.logdet(values, trace, squares)
        first = self._stretch(0) or self._factored().rough
        near = np.clip(values, -0.9 / spectrum.radius, 0.99 / spectrum.radius)
        near = np.where(
            np.abs(near) * spectrum.radius < 1e-3, 1e-3 / spectrum.radius, near
        )
        return (first(near) + near * trace) * (values / near) ** 2 - values * trace

    def _shift(self, number: int, side: int) -> float:
        """What joins a stretch to the one before: a jump would stop a search."""
        if number == 0 or not (inner := self._stretch(number - 1)):
            return self._shift(number - 1, side) if number else 0.0
        if (number, side) not in self._shifts:
            edge, outer = self._ends[number - 1, side], self._stretch(number)
            level = outer(edge, 0) if outer else self._factored().at(edge)
            jump = float(inner(edge, 0) - level)
            self._shifts[number, side] = self._shift(number - 1, side) + jump
        return self._shifts[number, side]

    def _factored(self) -> SparseCurve:
        if self._factors is None:
            self._factors = self._exact()
            text = "The series converges too slowly here, so factors take over"
            announce(text, self._factors.piece_seconds, self._progress)
        return self._factors

    def _stretch(self, number: int) -> Stretch | None:
        if number not in self._stretches:
            usable = number < len(RATES) and (number == 0 or self._stretch(number - 1))
            self._stretches[number] = self._build(number) if usable else None
        return self._stretches[number]

    def _build(self, number: int) -> Stretch | None:
        moments, rate = self._moments, RATES[number]
        w, radius = moments.form.matrix, moments.spectrum.radius
        n, least = w.shape[0], max(float(w.data @ w.data), self._powers[1][2])
        # No moment exceeds n, and `least` is below the information of one period.
        allowed = BIAS * np.sqrt(least / self._periods) / radius * (1 - rate) ** 2
        terms = ceil(np.log(min(allowed / (2 * n), 1e-5)) / np.log(rate))
        cost = BLOCK * moments.probe_seconds(terms)
        if number and FIRST_BLOCKS * cost > self._budget:
            return None
        progress = shown(self._progress, FIRST_BLOCKS * cost)
        probed = moments.probed(range(FIRST_BLOCKS), terms, progress)
        nodes, to_weights = moments.rule(terms)

        def needs(depth: int) -> tuple[float, int, int]:
            """The seconds and the blocks of probes that go with these exact traces."""
            each = to_weights @ moments.corrected(probed, np.zeros(2 * depth + 1))
            noise = _sums(nodes, each, self._ends[number], 1).std(axis=1, ddof=1)
            count = self._periods * np.max(noise**2 / information) / NOISE**2
            blocks = max(ceil(min(count / BLOCK, 1e9)), FIRST_BLOCKS)
            return moments.depth_seconds[depth] + blocks * cost, blocks, depth

        weights = to_weights @ moments.corrected(probed, self._powers[1]).mean(axis=1)
        slope, curvature = (
            _sums(nodes, weights, self._ends[number], k) for k in (1, 2)
        )
        information = np.maximum(-2 * curvature - 2 * slope**2 / n, least)
        depths = [depth for depth in moments.depth_seconds if 2 * depth <= terms]
        seconds, blocks, depth = min(map(needs, depths))
        if seconds > self._budget:
            return None
        progress = shown(self._progress, seconds)
        if depth not in self._powers:
            self._powers[depth] = moments.exact_powers(depth, progress)
        if blocks > FIRST_BLOCKS:
            more = moments.probed(range(FIRST_BLOCKS, blocks), terms, progress)
            probed = np.hstack([probed, more])
        mean = moments.corrected(
            probed.mean(axis=1, keepdims=True), self._powers[depth]
        )
        return partial(_sums, nodes, to_weights @ mean[:, 0])


def _sums(
    nodes: NDArray[np.inexact],
    weights: NDArray[np.inexact],
    values: Array,
    order: int = 0,
) -> Array:
    """A derivative of the sum of weights * log(1 - value * nodes)."""
    pivots = 1 - np.multiply.outer(values, nodes)
    if order == 0:
        return (np.log(pivots) @ weights).real
    return -factorial(order - 1) * ((nodes / pivots) ** order @ weights).real
