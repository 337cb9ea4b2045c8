"""The debiasing stage: what the target's own data changes in the pooled fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.arrays import Array, Indices, Mask
from .losses import Loss, TwoStage, Working
from .plan import Plan
from .region import Region, spreads
from .selection import NONE, Criterion
from .stage import Penalty, Stage, fit_stage
from .variation import Variation, variation_among

# The gamma of the extended BIC. A false correction costs the error of the small target
# in place of that of the large pool, so it must clear a higher bar than a column does.
STRICT = 1.5
MOST_VARYING = 100


@dataclass(frozen=True)
class Correction:
    """The corrected fit, and how it came about.

    `variation` is the prior of a shrunken correction, and `gain` maps the target's
    scores on its columns to that correction. `alone` tells that the target's own fit
    replaced it all.
    """

    stage: Stage
    variation: Variation | None = None
    gain: Array | None = None
    alone: bool = False


def correct(
    target: Region,
    sources: Sequence[Region],
    pooled: Array,
    alone: Stage | None,
    plan: Plan,
    penalty: Penalty,
) -> Correction:
    """Correct the pooled fit. A tuned penalty needs `alone`, the target's own fit.

    A numeric penalty gives the paper's lasso, centred at the pooled fit. The tuned
    correction has three steps:

    1. If the sources differ among themselves, move each coefficient towards the
       target's data by as much as that variation warrants.
    2. Free the few coefficients that the target still clearly rejects.
    3. If the target alone fits better even so, take that fit.
    """
    if alone is None:
        loss, weights = target_loss(target, pooled != 0, plan), plan.weights([target])
        return Correction(fit_stage(loss, penalty, weights, NONE, plan.refit, pooled))

    loss = target_loss(target, (pooled != 0) | (alone.theta != 0), plan)
    start, gain, freedom = pooled, None, 0.0
    variation = _variation(target, sources, pooled, plan)
    if variation:
        start, gain, freedom = _shrunken(loss, pooled, variation)
    # On the pool's scale, a column that hardly varies in the target enters late. Its
    # coefficient would be wild, and would show wherever the column does vary.
    weights = plan.weights([target, *sources])
    stage = fit_stage(loss, penalty, weights, NONE, plan.refit, start, STRICT)
    score = _score(loss, stage, NONE) + freedom * np.log(loss.count)
    if _score(loss, alone, loss.lag_columns) < score:
        return Correction(alone, alone=True)
    return Correction(stage, variation, gain)


def target_loss(target: Region, used: Mask, plan: Plan) -> Loss:
    """The target's loss, with instruments fixed so that its fits can be compared."""
    loss = plan.loss_on([target], target)
    if isinstance(loss, TwoStage):
        return TwoStage([target], loss.first_stage(np.flatnonzero(used)))
    return loss


def _score(loss: Loss, stage: Stage, free: Indices) -> float:
    criterion = Criterion(loss.count - len(free), len(stage.theta) - len(free), STRICT)
    price = criterion.price(len(np.setdiff1d(stage.support, free)))
    return loss.deviance(stage.theta) + price + len(free) * float(np.log(loss.count))


def _variation(
    target: Region, sources: Sequence[Region], pooled: Array, plan: Plan
) -> Variation | None:
    if not sources or not pooled.any():
        return None
    strength = np.abs(pooled) * spreads(sources)
    columns = np.sort(
        np.argsort(-strength)[: min(MOST_VARYING, np.count_nonzero(pooled))]
    )
    problems = plan.loss_on(sources, target).each_working(pooled)
    return variation_among([_around(p, pooled, columns) for p in problems], columns)


def _around(problem: Working, theta: Array, columns: Indices) -> Working:
    outcome = problem.outcome - problem.design @ theta
    return replace(problem, design=problem.design[:, columns], outcome=outcome)


def _shrunken(
    loss: Loss, pooled: Array, prior: Variation
) -> tuple[Array, Array, float]:
    """The posterior mean, its gain, and the degrees of freedom that it uses."""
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
    return loss.toward(pooled, goal), gain, float(np.sum(gain * gram))
