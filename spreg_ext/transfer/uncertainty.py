"""The covariance of the refitted estimates, given the columns and sources chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ..inputs.dataset import Dataset
from ..kernels.arrays import Array, Indices
from ..kernels.inference.scores import Scores
from ..kernels.likelihood.information import covariance
from ..kernels.solvers.projection import inverse_gram, lengths
from ..results.component import Component
from ..results.inference import Inference
from .lasso.losses import Working
from .lasso.options import LassoOptions
from .lasso.selection import PenalisedFit
from .regions.region import Region
from .stages.pooling import Transfer
from .steps import RegionFit

FEWEST_CLUSTERS = 8  # sources, for the spread of their scores to tell their variance


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of `betas`, and the degrees of freedom that the target spent."""

    vm: Array
    df: float
    note: str = ""


def unknown(betas: Array) -> Uncertainty:
    """No covariance, but for the coefficients that are held at zero."""
    used = betas != 0
    return Uncertainty(np.where(np.outer(used, used), np.nan, 0), int(used.sum()))


def of_estimate(
    data: Dataset,
    found: RegionFit,
    component: Component,
    options: LassoOptions,
    inference: Inference,
) -> Uncertainty:
    """Through both stages of a transfer, or else spreg's for the non-zero columns."""
    if found.transfer:
        if found.process and inference.robust:
            wider = found.process.variance * inference.widening(data, component)[-1]
            found = replace(found, process=replace(found.process, variance=wider))
        assert found.transfer
        return _of_transfer(found, found.transfer, options, inference)
    target, theta = found.target, found.fit.theta
    used, k = np.flatnonzero(theta), len(component.beta)
    df = data.constant + len(used) + len(component.errors)
    if options.loss == "2sls":
        loss = options.loss_on([target], target)
        design = loss.working(theta).design[:, used]
        if target.centred:
            design = np.column_stack([target.ones * np.ones(target.n), design])
        inner = loss.variance(theta) * inverse_gram(design)
        if inference.robust and len(inner):
            inner = inference.covariance(Scores.linear(design, target.residuals(theta)))
        return Uncertainty(_in_betas(inner, used, target), df)
    columns, rows = (
        np.append(np.arange(int(data.constant)), data.constant + used),
        data.whitened,
    )
    columns, matrices = columns[columns < k], rows.matrices
    x = component.design(rows.x, matrices)[:, :, columns]
    filters = component.lag_filter(matrices), component.error_filter(matrices)
    inner = covariance(x, component.beta[columns], component.sig2, *filters)
    size = len(component.parameters)
    vm = _spread(inner, np.append(columns, np.arange(k, size)), size)
    return Uncertainty(inference.component(data, replace(component, vm=vm)).vm, df)


def _of_transfer(
    found: RegionFit, transfer: Transfer, options: LassoOptions, inference: Inference
) -> Uncertainty:
    """The delta method through both stages.

    The estimate's error is `keep` times the pooled fit's, plus `learn` times the
    target's score. Pretrained coefficients count as fixed.
    """
    target, pooled, correction = found.target, transfer.pooled, transfer.correction
    theta, note = correction.fit.theta, ""
    used = np.flatnonzero((theta != 0) | (pooled.theta != 0))
    loss = options.loss_on([target], target)
    design, sig2 = loss.working(theta).design[:, used], loss.variance(theta)
    gram, identity = design.T @ design, np.eye(len(used))

    def among_used(inner: Array, columns: Indices) -> Array:
        return _spread(inner, np.searchsorted(used, columns), len(used))

    def inverse_on(design: Array, columns: Indices) -> Array:
        columns = np.intersect1d(columns, used)
        part = design[:, np.searchsorted(used, columns)]
        return among_used(inverse_gram(part), columns)

    freed = inverse_on(design, correction.fit.support)
    keep, learn, before = identity - freed @ gram, freed, 0 * gram
    if correction.variation and correction.gain is not None:
        gain = among_used(correction.gain, correction.variation.columns)
        keep, learn = keep @ (identity - gain @ gram), learn + keep @ gain
        before = among_used(
            correction.variation.covariance, correction.variation.columns
        )
    keep = (1 - correction.retreat) * keep
    learn = learn + correction.retreat * (inverse_on(design, correction.own) - learn)
    if transfer.pool:
        problems = options.loss_on(transfer.pool, target).each_working(pooled.theta)
        designs = [problem.design[:, used] for problem in problems]
        inverse = inverse_on(np.vstack(designs), pooled.support)
        borrowed, sources = 0 * gram, []
        for i, (problem, rows) in enumerate(zip(problems, designs, strict=True)):
            region = transfer.pool[i]
            if transfer.has_target and i == 0:
                learn = learn + keep @ inverse
            else:
                e, moved = region.residuals(pooled.theta), rows @ inverse
                borrowed += e @ e / region.count * (moved.T @ moved)
                sources.append(problem)
        if inference.robust and len(sources) >= FEWEST_CLUSTERS:
            borrowed = among_used(_by_source(sources, problems, pooled), pooled.support)
            note = "The sources' share of the errors counts each source as one cluster."
        elif inference.robust:
            borrowed *= _design_effect(target, design, theta, inference)
            note = (
                "The sources are too few to count as clusters, so their share of the "
                "errors is widened by as much as the target's own data calls for."
            )
        before = before + borrowed

    df = target.centred + float(np.trace(learn @ gram))
    inner = _from_target(target, design @ learn.T, theta, sig2, df, inference)
    first = int(target.centred)
    inner[first:, first:] += keep @ before @ keep.T
    vm = _in_betas((inner + inner.T) / 2, used, target)
    if process := found.process:
        drift = np.zeros(target.width)
        drift[used] = keep @ process.drift[used]
        drift = np.concatenate([[-target.means[:-1] @ drift][:first], drift, [1]])
        shared = np.nan_to_num(process.variance) * np.outer(drift, drift)
        vm = np.pad(vm, (0, 1)) + shared
        vm[-1, -1], df = process.variance, df + 1
    if not (transfer.pool or correction.retreat):
        fixed = first + np.setdiff1d(used, correction.fit.support)
        vm[fixed], vm[:, fixed] = np.nan, np.nan
    return Uncertainty(vm, df, note)


def _from_target(
    target: Region,
    effects: Array,
    theta: Array,
    sig2: float,
    df: float,
    inference: Inference,
) -> Array:
    """The covariance that the target's errors give to its intercept and to theta.

    A row of `effects` is that of one error on theta. Those past the target's units
    stand for the log-determinant's part.
    """
    ones = np.broadcast_to(target.ones, target.n)
    on_level = np.pad(ones / (ones @ ones), (0, len(effects) - target.n))[:, None]
    if not inference.robust:
        level = on_level[:, : target.centred]
        return sig2 * block_diag(level.T @ level, effects.T @ effects)
    units, rest = np.split(
        np.hstack([on_level[:, : target.centred], effects]), [target.n]
    )
    scores = Scores.influence(units * target.residuals(theta)[:, None])
    scores = replace(scores, inflation=target.n / max(target.n - df, 1))
    return inference.covariance(scores) + sig2 * rest.T @ rest


def _by_source(
    sources: Sequence[Working], pool: Sequence[Working], pooled: PenalisedFit
) -> Array:
    """The jackknife over sources, from the pooled fit's steps without each."""
    columns = pooled.support
    scales = lengths(np.vstack([problem.design[:, columns] for problem in pool]))
    whole = sum((x := p.design[:, columns] / scales).T @ x for p in pool)
    steps = []
    for source in sources:
        x = source.design[:, columns] / scales
        e = source.outcome - source.design @ pooled.theta
        steps.append(np.linalg.lstsq(whole - x.T @ x, e @ x, 1e-12)[0] / scales)
    return np.transpose(steps) @ np.array(steps) * (len(steps) - 1) / len(steps)


def _design_effect(
    target: Region, design: Array, theta: Array, inference: Inference
) -> Array:
    """Factors for a covariance: by how much the target's scores exceed the usual."""
    x, e = design[: target.n], target.residuals(theta)
    robust = inference.covariance(Scores.influence(x * e[:, None])).diagonal()
    usual = np.mean(e**2) * np.sum(x**2, axis=0)
    ratios = np.sqrt(np.maximum(robust / np.where(usual > 0, usual, np.inf), 1))
    return np.outer(ratios, ratios)


def _in_betas(inner: Array, used: Indices, target: Region) -> Array:
    """From the intercept of the centred data, if any, and the used part of theta."""
    if not target.centred:
        return _spread(inner, used, target.width)
    mix = np.eye(len(inner))
    mix[0, 1:] = -target.means[used]
    return _spread(mix @ inner @ mix.T, np.append(0, used + 1), target.width + 1)


def _spread(inner: Array, at: Indices, size: int) -> Array:
    whole = np.zeros((size, size))
    whole[np.ix_(at, at)] = inner
    return whole
