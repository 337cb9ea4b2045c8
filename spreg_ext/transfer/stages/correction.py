"""The debiasing stage: what the target's own data changes in the pooled fit.

Each source's coefficients are taken to be the pooled ones plus a normal draw, whose
mean and covariance come from the EM algorithm. That distribution is the target's prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtri, fdtrc

from ...kernels.arrays import Array, Indices, Mask
from ...kernels.solvers.projection import span
from ..lasso.losses import Loss, TwoStage, Working
from ..lasso.options import LassoOptions
from ..lasso.selection import NONE, Criterion, PenalisedFit, Penalty, penalised_fit
from ..regions.region import Region, spreads

FEWEST_SOURCES = 2  # for a variance among them
CHOW_LEVEL = 0.001  # of the test that the sources differ at all
EM_ROUNDS = 30  # fixed, so that rounding cannot change where it stops
BORROWED_ROWS = 5  # a source's error variance leans on the common one by this many
# The gamma of the extended BIC. A false correction costs the error of the small target
# in place of that of the large pool, so it must clear a higher bar than a column does.
STRICT = 1.5
MOST_VARYING = 100  # coefficients; each EM round is cubic in their number
LEVEL = 0.01  # the chance of a retreat from a transfer that is right
ALL_THE_WAY = 2 / 3  # beyond this share, the target's own sparse fit is taken


@dataclass(frozen=True)
class Variation:
    """The mean and covariance of a region's departure on `columns`.

    `noise` is the error variance that is left within the sources.
    """

    columns: Indices
    mean: Array
    covariance: Array
    noise: float


def variation_among(sources: Sequence[Working], columns: Indices) -> Variation | None:
    """None, unless the sources clearly differ.

    Each problem holds only `columns`, and its outcome is the pooled fit's residual.
    """
    if len(sources) < FEWEST_SOURCES or not _differ(sources):
        return None
    # In these coordinates the pooled regressors are uncorrelated, with variance one.
    counts = np.array([source.count for source in sources])
    _, r, kept = span(np.vstack([source.design for source in sources]))
    back = np.linalg.inv(r) * np.sqrt(counts.sum())
    designs = [source.design[:, kept] @ back for source in sources]
    grams = np.array([design.T @ design for design in designs])
    moments = np.array([s.outcome @ d for s, d in zip(sources, designs, strict=True)])
    squares = np.array([source.outcome @ source.outcome for source in sources])
    mean, covariance, noise = _expect_maximise(grams, moments, squares, counts)
    return Variation(columns[kept], back @ mean, back @ covariance @ back.T, noise)


def _differ(sources: Sequence[Working]) -> bool:
    """Chow's test of common coefficients against each source's own."""
    bases = [span(source.design)[0] for source in sources]
    common = span(np.vstack([source.design for source in sources]))[0]
    outcome = np.concatenate([source.outcome for source in sources])
    own = sum(np.sum((s.outcome @ q) ** 2) for s, q in zip(sources, bases, strict=True))
    used = sum(min(q.shape[1], s.count) for s, q in zip(sources, bases, strict=True))
    between, within = used - common.shape[1], sum(s.count for s in sources) - used
    gain, left = own - np.sum((outcome @ common) ** 2), outcome @ outcome - own
    if min(between, within, gain, left) <= 0:
        return False
    return bool(fdtrc(between, within, gain / between / (left / within)) < CHOW_LEVEL)


def _expect_maximise(
    grams: Array, moments: Array, squares: Array, counts: Indices
) -> tuple[Array, Array, float]:
    regions, size = moments.shape
    noise = squares.sum() / counts.sum()
    noises, covariance = np.full(regions, noise), 0.02 * noise * np.eye(size)
    for _ in range(EM_ROUNDS):
        precision = np.linalg.inv(covariance)
        spreads = np.linalg.inv(grams / noises[:, None, None] + precision)
        pulls = np.einsum("rij,rj->ri", spreads, moments / noises[:, None])
        mean = np.linalg.solve(
            regions * np.eye(size) - spreads.sum(axis=0) @ precision, pulls.sum(axis=0)
        )
        own = pulls + spreads @ (precision @ mean)
        left = squares - 2 * np.einsum("ri,ri->r", own, moments)
        left += np.einsum("rij,rij->r", grams, spreads + own[:, :, None] * own[:, None])
        noise = left.sum() / counts.sum()
        noises = (left + BORROWED_ROWS * noise) / (counts + BORROWED_ROWS)
        scatter = ((own - mean).T @ (own - mean) + spreads.sum(axis=0)) / regions
        # Few sources cannot fill a large matrix, so it leans on a round one.
        lean = size / (size + 2 * regions)
        covariance = (1 - lean) * scatter + lean * scatter.trace() / size * np.eye(size)
    return mean, covariance, float(noise)


@dataclass(frozen=True)
class Correction:
    """The corrected fit, and how it came about.

    `variation` is the prior of a shrunken correction, and `gain` maps the target's
    scores on its columns to that correction. The fit then went a share, `retreat`, of
    the way to the target's own fit, on the columns `own`. `alone` tells that this
    replaced it all.
    """

    fit: PenalisedFit
    variation: Variation | None = None
    gain: Array | None = None
    retreat: float = 0.0
    own: Indices = field(default_factory=NONE.copy)
    alone: bool = False


def correct(
    target: Region,
    pool: Sequence[Region],
    pooled: Array,
    alone: PenalisedFit | None,
    options: LassoOptions,
    penalty: Penalty,
) -> Correction:
    """Correct the pooled fit. A tuned penalty needs `alone`, the target's own fit.

    A numeric penalty gives the paper's lasso, centred at the pooled fit. The tuned
    correction has three steps:

    1. If the sources differ among themselves, move each coefficient towards the
       target's data by as much as that variation warrants.
    2. Free the few coefficients that the target still clearly rejects.
    3. If the target alone fits clearly better even so, retreat towards that fit.
    """
    if alone is None:
        loss, weights = (
            target_loss(target, pooled != 0, options),
            options.weights([target]),
        )
        return Correction(
            penalised_fit(loss, penalty, weights, NONE, options.refit, pooled)
        )

    loss = target_loss(target, (pooled != 0) | (alone.theta != 0), options)
    start, gain = pooled, None
    sources = [region for region in pool if region is not target]
    if variation := _variation(target, sources, pooled, options):
        start, gain = _shrunken(loss, pooled, variation)
    # On the pool's scale, a column that hardly varies in the target enters late. Its
    # coefficient would be extreme, and would matter wherever the column does vary.
    weights = options.weights([target, *sources])
    fit = penalised_fit(loss, penalty, weights, NONE, options.refit, start, STRICT)
    # In the pool, the target has spent its share of the rows on each coefficient.
    part = (
        target.n / sum(region.n for region in pool) if len(sources) < len(pool) else 0
    )
    share = _retreat(loss, fit.theta, alone.theta, part * int(np.sum(pooled != 0)))
    if share > ALL_THE_WAY:
        return Correction(alone, alone=True)
    theta = fit.theta + share * (alone.theta - fit.theta)
    own = np.flatnonzero(alone.theta) if share else NONE
    return Correction(replace(fit, theta=theta), variation, gain, share, own)


def target_loss(target: Region, used: Mask, options: LassoOptions) -> Loss:
    """The target's loss, with instruments fixed so that its fits can be compared."""
    loss = options.loss_on([target], target)
    if isinstance(loss, TwoStage):
        return TwoStage([target], loss.first_stage(np.flatnonzero(used)))
    return loss


def _retreat(loss: Loss, theta: Array, alone: Array, spent: float) -> float:
    """The share of the way back to the target's own fit: a positive-part Stein rule.

    That fit has seen the target's noise, and so gains a chi-square variable by chance,
    and more for each column that it alone picked out of many. The transfer has
    seen that noise too, by `spent` degrees of freedom.
    """
    size, new = np.count_nonzero(alone), np.count_nonzero(alone[theta == 0])
    chance = chdtri(max(size, 1), LEVEL) * loss.n / max(loss.count - size - 1, 1)
    chance += Criterion(loss.count, len(theta)).price(int(new))
    gain = loss.deviance(theta) + 2 * spent - loss.deviance(alone)
    return float(1 - chance / gain) if gain > chance else 0.0


def _variation(
    target: Region, sources: Sequence[Region], pooled: Array, options: LassoOptions
) -> Variation | None:
    if not sources or not pooled.any():
        return None
    strength = np.abs(pooled) * spreads(sources)
    columns = np.sort(
        np.argsort(-strength)[: min(MOST_VARYING, np.count_nonzero(pooled))]
    )
    problems = options.loss_on(sources, target).each_working(pooled)
    return variation_among([_around(p, pooled, columns) for p in problems], columns)


def _around(problem: Working, theta: Array, columns: Indices) -> Working:
    outcome = problem.outcome - problem.design @ theta
    return replace(problem, design=problem.design[:, columns], outcome=outcome)


def _shrunken(loss: Loss, pooled: Array, prior: Variation) -> tuple[Array, Array]:
    """The posterior mean, and its gain."""
    problem = _around(loss.working(pooled), pooled, prior.columns)
    design, e = problem.design, problem.outcome - problem.design @ prior.mean
    # The target's own error variance is unknown: take the larger of two estimates.
    noise = max(prior.noise, e @ e / problem.count)
    gram = design.T @ design
    scale = np.sqrt(prior.covariance.diagonal())
    units = np.outer(scale, scale)
    gain = np.linalg.inv(gram * units + noise * np.linalg.inv(prior.covariance / units))
    gain *= units
    goal = pooled.copy()
    goal[prior.columns] += prior.mean + gain @ (e @ design)
    return loss.toward(pooled, goal), gain
