"""Algorithm 2: which sources may join the target without spoiling its fit.

Three bootstrap copies of the target are drawn from a pilot fit. Each pair of copies is
fitted alone, and then with each source. L(0) and L(k) are those fits' mean losses: on
the third copy under the published rule, and on the real target under the default.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal

import numpy as np
from scipy.special import chdtri

from ...kernels.arrays import Array, Mask, ranks, triangle
from ...kernels.parallel import Progress, parallel_map
from ...kernels.solvers.projection import least_squares
from ..lasso.losses import Working
from ..lasso.options import LassoOptions
from ..lasso.selection import Choice, Lasso
from ..regions.region import Region
from .correction import target_loss
from .pooling import Learner

Detection = Literal["bootstrap", "published"]

COPIES = 3  # as in the paper
FLOOR = 0.01  # the paper's least threshold; by default, a share of the error variance
LEVEL = 1e-4  # the chance of dropping a source that has the target's coefficients
NOISIEST = 4.0  # allowance is made for this many times the target's error variance
PATIENCE = 8  # path steps without a gain; fewer than in a fit, as each source has three
MARGIN = 2.0  # a loss this far from its threshold, as a factor, is clearly on one side


@dataclass(frozen=True)
class Detected:
    """L(k) - L(0) for each source, the most that it may be, and whether it is."""

    differences: Array
    thresholds: Array
    kept: Mask


@dataclass(frozen=True)
class _Trial:
    """What every source is tried against.

    `root` has the inner products of the target's design and of the copies' outcomes.
    `observed` is the target's loss on its real outcome.
    """

    target: Region
    pilot: Array
    root: Array
    observed: Working
    variance: float
    options: LassoOptions
    detection: Detection


def detect(
    learner: Learner,
    detection: Detection | None,
    seed: int,
    progress: Progress = False,
    earlier: Detected | None = None,
) -> Detected:
    """Try the sources. All meet the same copies, so their order does not matter.

    Those that an `earlier` detection decided by a wide margin are not tried again.
    """
    blank = np.full(len(learner.sources), np.nan)
    found = earlier or Detected(blank, blank, learner.everything)
    ratios = (
        np.abs(found.differences) if detection == "published" else found.differences
    )
    ratios = ratios / found.thresholds
    is_open = ~((ratios < 1 / MARGIN) | (ratios > MARGIN))
    if detection is None or not is_open.any():
        return found
    trial, tried = _trial(learner, detection, seed), compress(learner.sources, is_open)
    (alone, _), *others = parallel_map(
        _try, [None, *tried], trial, progress=progress, label="Sources"
    )
    differences, thresholds = found.differences.copy(), found.thresholds.copy()
    differences[is_open] = [losses.mean() - alone.mean() for losses, _ in others]
    if detection == "published":
        thresholds[is_open] = max(alone.std(ddof=1), FLOOR)
        return Detected(differences, thresholds, np.abs(differences) <= thresholds)
    thresholds[is_open] = [trial.variance * max(by, FLOOR) for _, by in others]
    return Detected(differences, thresholds, differences <= thresholds)


def _trial(learner: Learner, detection: Detection, seed: int) -> _Trial:
    target, options, fit = learner.target, learner.options, learner.alone
    used = fit.theta != 0
    if detection == "bootstrap":
        # A small target's own fit is a poor likeness of it. This is the better of that
        # fit and the corrected fit to all the sources.
        fit = learner.transfer(learner.everything, "ebic").correction.fit
        options = replace(options, penalty="ebic", refit=True)
    e = target.residuals(fit.theta)
    # Drawn and dealt by size, the residuals follow their rows in any order.
    draws = np.random.default_rng(seed).integers(target.n, size=(target.n, COPIES))
    noise = e[np.argsort(np.abs(e), kind="stable")][draws[ranks(np.abs(e))]]
    ones = np.broadcast_to(target.ones if target.weight_unit else 1.0, target.n)
    level = np.outer(ones, ones @ noise / (ones @ ones))
    copies = (target.y - e)[:, None] + noise - target.centred * level
    root = np.hstack([target.design, copies])
    root = triangle(root) if len(root) > 2 * root.shape[1] else root
    observed = target_loss(target, used | (fit.theta != 0), options).working(fit.theta)
    left = observed.outcome - observed.design @ fit.theta
    variance = float(left @ left) / max(target.count - len(fit.support), 1)
    return _Trial(target, fit.theta, root, observed, variance, options, detection)


def _try(source: Region | None, trial: _Trial) -> tuple[Array, float]:
    """The three losses with a source, and by how much chance alone might raise them.

    The second is in units of the target's error variance.
    """
    target, options = trial.target, trial.options
    design, copies = trial.root[:, :-COPIES], trial.root[:, -COPIES:]
    regions, extra = [target, target], Working(design[:0], np.zeros(0), 0)
    if source:
        regions.append(source)
        extra = options.loss_on([source], target).working(trial.pilot)
    # Two copies with one design have the fit of their mean, counted twice.
    stacked = np.vstack([np.sqrt(2) * design, extra.design])
    outcomes = (copies.sum(axis=1) - copies.T) / np.sqrt(2)
    count = 2 * target.count + extra.count
    problems = [Working(stacked, np.append(y, extra.outcome), count) for y in outcomes]
    choices = _choices(problems, regions, options)
    if trial.detection == "published":
        e = copies - design @ np.transpose([choice.coefficients for choice in choices])
        return np.sum(e**2, axis=0) / (2 * target.n), 0.0

    # A small source would hardly move the fit, however wrong it was. In the refit, it
    # weighs at least as much as the two copies.
    weight = max(2 * target.count / extra.count, 1) if source else 1
    rows = np.repeat([1, np.sqrt(weight)], [len(design), len(extra.design)])
    thetas = np.zeros((target.width, COPIES))
    for theta, problem, choice in zip(thetas.T, problems, choices, strict=True):
        columns = rows[:, None] * stacked[:, choice.support]
        theta[choice.support] = least_squares(columns, rows * problem.outcome)
    e = trial.observed.outcome[:, None] - trial.observed.design @ thetas
    losses = np.sum(e**2, axis=0) / (2 * target.n)
    return losses, _by_chance(trial, extra, thetas, weight) if source else 0.0


def _choices(
    problems: Sequence[Working], regions: Sequence[Region], options: LassoOptions
) -> list[Choice]:
    """The lasso's choice in each of some problems that have one design."""
    free, weights = options.free(regions[0]), options.weights(regions)
    first = Lasso(problems[0], weights, free)
    lassos = (first.of_outcome(problem.outcome) for problem in problems)
    if options.penalty == "ebic":
        return [lasso.tuned(options.refit, PATIENCE) for lasso in lassos]
    return [lasso.at(options.penalty * sum(r.n for r in regions)) for lasso in lassos]


def _by_chance(trial: _Trial, source: Working, thetas: Array, weight: float) -> float:
    """A high quantile of L(k) - L(0) for a source with the target's coefficients.

    The two regions' estimates differ by sampling error, the joint fit goes `share` of
    the way, and the loss rises by a multiple of a chi-square variable.
    """
    count = trial.target.count
    share = weight * source.count / (weight * source.count + 2 * count)
    e = source.outcome[:, None] - source.design @ thetas
    variance = np.sum(e**2) / (COPIES * source.count)
    noisier = np.clip(variance / max(trial.variance, 1e-300), 1, NOISIEST)
    size = max(np.count_nonzero(thetas) / COPIES, np.count_nonzero(trial.pilot), 1)
    spread = 1 / count + noisier / source.count
    return float(share**2 * spread * chdtri(size, LEVEL) / 2)
