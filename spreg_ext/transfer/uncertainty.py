"""The covariance of the refitted estimates, given the columns and sources chosen."""

from dataclasses import dataclass

import numpy as np

from ..inputs.sample import Sample
from ..kernels.arrays import Array, Indices
from ..kernels.likelihood.information import covariance
from ..kernels.matrices.filters import Filter
from ..kernels.solvers.projection import inverse_gram
from .lasso.options import LassoOptions
from .pooling import Transfer
from .regions.region import Region


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of `betas`, and the degrees of freedom that the target spent."""

    vm: Array
    df: float


def unknown(betas: Array) -> Uncertainty:
    """No covariance, but for the coefficients that are held at zero."""
    used = betas != 0
    return Uncertainty(np.where(np.outer(used, used), np.nan, 0), int(used.sum()))


def of_target_alone(
    sample: Sample, target: Region, theta: Array, betas: Array, options: LassoOptions
) -> Uncertainty:
    """What spreg would report for the model with only the non-zero columns."""
    loss, used = options.loss_on([target], target), np.flatnonzero(theta)
    sig2, df = loss.variance(theta), sample.constant + len(used)
    if options.loss == "2sls":
        inner = sig2 * inverse_gram(loss.working(theta).design[:, used])
        return Uncertainty(_with_constant(inner, used, target, sig2), df)
    first = len(sample.names)
    columns = np.append(np.arange(int(sample.constant)), sample.constant + used)
    columns = columns[columns < first]
    lag = Filter(zip(sample.matrices.values(), betas[first:], strict=True))
    inner = covariance(sample.x[:, :, columns], betas[columns], sig2, lag, Filter())
    at = np.append(columns, np.arange(first, len(betas)))
    return Uncertainty(_spread(inner, at, len(betas)), df)


def of_transfer(
    target: Region, transfer: Transfer, options: LassoOptions
) -> Uncertainty:
    """The delta method through both stages.

    The estimate's error is `keep` times the pooled fit's, plus `learn` times the
    target's score. Pretrained coefficients count as fixed.
    """
    pooled, correction = transfer.pooled, transfer.correction
    theta = correction.fit.theta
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
        for region, rows in zip(transfer.pool, designs, strict=True):
            if region is target:
                learn = learn + keep @ inverse
            else:
                e, moved = region.residuals(pooled.theta), rows @ inverse
                before = before + e @ e / region.count * (moved.T @ moved)
    inner = keep @ before @ keep.T + sig2 * learn @ gram @ learn.T
    vm = _with_constant((inner + inner.T) / 2, used, target, sig2)
    if not (transfer.pool or correction.retreat):
        fixed = target.centred + np.setdiff1d(used, correction.fit.support)
        vm[fixed], vm[:, fixed] = np.nan, np.nan
    return Uncertainty(vm, target.centred + float(np.trace(learn @ gram)))


def _with_constant(inner: Array, used: Indices, target: Region, sig2: float) -> Array:
    """Add the constant, which is the mean of y less the means' share."""
    if not target.centred:
        return _spread(inner, used, target.width)
    mix = np.vstack([-target.means[used], np.eye(len(used))])
    inner = mix @ inner @ mix.T
    inner[0, 0] += sig2 / target.n
    return _spread(inner, np.append(0, used + 1), target.width + 1)


def _spread(inner: Array, at: Indices, size: int) -> Array:
    whole = np.zeros((size, size))
    whole[np.ix_(at, at)] = inner
    return whole
