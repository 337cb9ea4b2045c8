"""`m="same"`: the error parameter by which the regions are filtered.

Once the regions are filtered, their errors are independent, and every other step
runs as it does without an error process.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from ...kernels.arrays import Array, triangle
from ...kernels.likelihood.mixed import MixedLikelihood, MixedPoint, climb_freely
from ...kernels.matrices.mixed_logdet import LogdetSum
from ...kernels.solvers.projection import span
from ..lasso.options import LassoOptions
from ..lasso.selection import Criterion
from ..regions.region import Region

MOST_ROUNDS = 5  # from each start; a round fits the whole pool
LEVEL = 0.01  # the chance that a target leaves a pooled lambda that is its own


@dataclass(frozen=True)
class ErrorProcess:
    """lambda and its variance. `drift` is how far theta moves with it."""

    lam: float
    variance: float
    drift: Array
    converged: bool


def common_process(
    regions: Sequence[Region], target: Region, options: LassoOptions
) -> ErrorProcess:
    """Select the columns given lambda, and maximise the likelihood on them, in turn.

    Dependence that first went to rho can keep it there, through the columns that it
    led to. So a second round of turns starts with that dependence in lambda.
    """
    criterion = Criterion(sum(region.count for region in regions) - 2, target.k)
    found: dict[bytes, tuple[float, ErrorProcess]] = {}

    def select(lam: float) -> Array:
        filtered = [region.filtered(lam) for region in regions]
        return options.fit(options.loss_on(filtered, target)).theta

    first = select(0.0)
    for lam, theta in (0.0, first), (first[-1], select(first[-1])):
        for _ in range(MOST_ROUNDS):
            if (used := np.flatnonzero(theta[:-1])).tobytes() in found:
                break
            surface = _Surface(regions, target, np.eye(target.k)[:, used])
            top, converged = surface.highest(theta[-1], lam)
            score = criterion.price(len(used)) - 2 * top.logll
            found[used.tobytes()] = score, surface.process(top, converged)
            theta = select(lam := top.values[1])
    return min(found.values(), key=lambda scored: scored[0])[1]


def process_given(target: Region, theta: Array) -> ErrorProcess:
    """The target's lambda under coefficients that were fitted elsewhere."""
    surface = _Surface([target], target, theta[:-1, None])
    process = surface.process(*surface.climb(theta[-1], 0.0, free=1), held=True)
    return replace(process, drift=0 * theta)


def corrected_process(
    target: Region, theta: Array, pooled: ErrorProcess
) -> ErrorProcess:
    """Move towards the target's own lambda, by as much as chance does not explain."""
    surface = _Surface([target], target, theta[:-1, None])
    start, _ = surface.climb(theta[-1], pooled.lam, free=0)
    top, converged = surface.highest(*start.values)
    gain = 2 * (top.logll - start.logll) * max(target.count - 3, 0) / target.n
    if gain <= (chance := chdtri(1, LEVEL)):
        return pooled
    own = surface.process(top, converged)
    lam = own.lam + chance / gain * (pooled.lam - own.lam)
    return replace(own, lam=lam, drift=0 * theta)


class _Surface:
    """The regions' likelihood in rho and lambda, with the regressors x @ mix."""

    def __init__(self, regions: Sequence[Region], target: Region, mix: Array) -> None:
        x = np.vstack([region.design[:, :-1] for region in regions]) @ mix
        self._mix = mix[:, np.sort(span(x)[2])]
        parts = [
            region.error_blocks(block_diag(self._mix, np.eye(2))) for region in regions
        ]
        width = self._mix.shape[1] + 2
        # A region that needs its constant as a column has that to itself.
        blocks = [
            np.hstack(
                [
                    block_diag(*(part[i][:, :-width] for part in parts)),
                    np.vstack([part[i][:, -width:] for part in parts]),
                ]
            )
            for i in range(2)
        ]
        logdet = LogdetSum([region.logdet for region in regions if region.logdet])
        reduced = np.array(np.hsplit(triangle(np.hstack(blocks)), 2))
        count = sum(region.n for region in regions)
        self._likelihood = MixedLikelihood(reduced, logdet, logdet, count)
        lower, upper = LogdetSum(
            [r.logdet for r in (*regions, target) if r.logdet]
        ).limits
        self._limits = np.repeat(lower, 2), np.repeat(upper, 2)

    def climb(
        self, rho: float, lam: float, free: int | None = None
    ) -> tuple[MixedPoint, bool]:
        moving = None if free is None else np.array([free])
        return climb_freely(
            self._likelihood, np.array([rho, lam]), moving, self._limits
        )

    def highest(self, rho: float, lam: float) -> tuple[MixedPoint, bool]:
        """With one matrix for both, a peak often has a rival that mirrors it."""
        first = self.climb(rho, lam)
        tops = first, self.climb(*first[0].values[::-1])
        return tops[tops[1][0].logll > first[0].logll + 1e-7]

    def process(
        self, top: MixedPoint, converged: bool, held: bool = False
    ) -> ErrorProcess:
        (of_rho, cross), (_, of_lam) = top.slopes[1]
        slope = 0.0 if held else -cross / of_rho
        information = of_lam + slope * cross
        # Given lambda, beta is linear in rho. Its own slope in lambda has mean zero.
        beside = MixedPoint(self._likelihood, top.values * [0, 1]).beta
        by_rho = (top.beta - beside) / (top.values[0] or 1)
        by_rho = self._mix @ by_rho[len(by_rho) - self._mix.shape[1] :]
        variance = 1 / information if information > 0 else np.nan
        drift = slope * np.append(by_rho, 1)
        return ErrorProcess(float(top.values[1]), variance, drift, converged)
