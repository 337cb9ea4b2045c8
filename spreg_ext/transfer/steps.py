"""The steps of a transfer, in order, on any target."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from ..kernels.arrays import Array, Mask
from ..kernels.parallel import Progress
from .lasso.options import LassoOptions
from .lasso.selection import PenalisedFit, Penalty
from .regions.region import Region
from .stages.detection import Detection, Verdict, detect
from .stages.error_process import (
    ErrorProcess,
    common_process,
    corrected_process,
    process_given,
)
from .stages.pooling import Learner, Transfer


@dataclass(frozen=True)
class Solution:
    """A fit to `target`, which `process` has filtered if there is one.

    `transfer` is None where the fit is the target's own.
    """

    target: Region
    fit: PenalisedFit
    process: ErrorProcess | None = None
    transfer: Transfer | None = None


@dataclass(frozen=True)
class Outcome:
    """The detection and what it started from, the transfer, and the final fit.

    `pooled_lam` holds the error parameter that the sources were filtered by, if any.
    """

    learner: Learner
    verdict: Verdict
    transfer: Transfer
    solution: Solution
    pooled_lam: list[float]


def fit_alone(target: Region, options: LassoOptions) -> Solution:
    """The lasso on the target by itself."""
    process = common_process([target], target, options) if options.errors else None
    target = target.filtered(process.lam, own=True) if process else target
    return Solution(target, options.fit(options.loss_on([target], target)), process)


@dataclass(frozen=True)
class Steps:
    """All that a transfer needs but its target. `pretrained` stands for the pool."""

    sources: Sequence[Region]
    pretrained: Array | None
    options: LassoOptions
    detection: Detection | None
    pool_target: bool
    debias_penalty: Penalty
    seed: int

    def run(self, target: Region, progress: Progress = False) -> Outcome:
        """Detect, pool and correct."""
        everything = np.ones(len(self.sources), bool)
        process = self._process(target, everything)
        first = learner = self._learner(target, process, process)
        verdict = detect(first, self.detection, self.seed, progress)
        if process and not verdict.kept.all():
            process = self._process(target, verdict.kept)
            learner = self._learner(target, process, process)
        transfer = self._transfer(learner, verdict.kept)
        pooled_lam = [process.lam * bool(transfer.pool)] if process else []

        if process and not transfer.correction.alone:
            own = corrected_process(target, transfer.correction.fit.theta, process)
            if own is not process:
                learner, process = self._learner(target, own, process), own
                transfer = self._transfer(learner, verdict.kept)
        solution = Solution(learner.target, transfer.correction.fit, process, transfer)
        if transfer.correction.alone:
            solution = replace(solution, transfer=None)
            if process:
                solution = fit_alone(target, self._own_options)
                transfer = replace(
                    transfer, correction=replace(transfer.correction, fit=solution.fit)
                )
        return Outcome(first, verdict, transfer, solution, pooled_lam)

    def solution(self, target: Region) -> Solution:
        return self.run(target).solution

    def alone(self, target: Region) -> Solution:
        """The first rival: the tuned lasso on the target by itself."""
        return fit_alone(target, replace(self.options, penalty="ebic"))

    def pooled(self, target: Region) -> Solution:
        """The second: the fit to all the sources, without detection or correction."""
        everything = np.ones(len(self.sources), bool)
        process = self._process(target, everything)
        learner = self._learner(target, process, process)
        fit = learner.pooled(everything, self.pretrained)[1]
        return Solution(learner.target, fit, process)

    def keeping(self, columns: Sequence[int], k: int) -> Self:
        """On some of the k regressors."""
        if len(columns) == k:
            return self
        regressors = [(j, 0) for j in columns]
        sources = [
            self.options.arranged(r, regressors, range(r.lags)) for r in self.sources
        ]
        theta = self.pretrained
        theta = None if theta is None else np.append(theta[list(columns)], theta[k:])
        return replace(self, sources=sources, pretrained=theta)

    @property
    def _own_options(self) -> LassoOptions:
        return replace(self.options, penalty=self.debias_penalty)

    def _transfer(self, learner: Learner, kept: Mask) -> Transfer:
        return learner.transfer(kept, self.debias_penalty, self.pretrained)

    def _process(self, target: Region, kept: Mask) -> ErrorProcess | None:
        if not self.options.errors:
            return None
        if self.pretrained is not None:
            return process_given(target, self.pretrained)
        pool = [target] * self.pool_target + list(compress(self.sources, kept))
        if not kept.any():
            return common_process([target], target, self._own_options)
        return common_process(pool, target, self.options)

    def _learner(
        self, target: Region, own: ErrorProcess | None, pooled: ErrorProcess | None
    ) -> Learner:
        sources = self.sources
        if own and pooled:
            target = target.filtered(own.lam, own=True)
            sources = [source.filtered(pooled.lam) for source in sources]
        return Learner(target, sources, self.options, self.pool_target)
