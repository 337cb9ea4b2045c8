"""The steps of a transfer, in order, on any target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Self

import numpy as np

from ..kernels.arrays import Array, Mask
from ..kernels.parallel import Progress
from .lasso.options import LassoOptions
from .lasso.selection import PenalisedFit, Penalty
from .regions.region import Region
from .stages.detection import Detected, Detection, detect
from .stages.error_process import (
    ErrorProcess,
    common_process,
    corrected_process,
    process_given,
)
from .stages.pooling import Learner, Transfer


@dataclass(frozen=True)
class RegionFit:
    """A fit to `target`, which `process` has filtered if there is one.

    `transfer` is None where the fit is the target's own.
    """

    target: Region
    fit: PenalisedFit
    process: ErrorProcess | None = None
    transfer: Transfer | None = None


@dataclass(frozen=True)
class Outcome:
    """The detection, the transfer, and the final fit.

    `pooled_lam` holds the error parameter that the sources were filtered by, if any.
    `fits` is as in `Learner`.
    """

    detected: Detected
    transfer: Transfer
    final: RegionFit
    pooled_lam: list[float]
    fits: Mapping[str, PenalisedFit] = field(default_factory=dict)


def fit_alone(target: Region, options: LassoOptions) -> RegionFit:
    """The lasso on the target by itself."""
    process = common_process([target], target, options) if options.errors else None
    target = target.filtered(process.lam, own=True) if process else target
    return RegionFit(target, options.fit(options.loss_on([target], target)), process)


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

    def start(self, target: Region) -> Learner:
        """The target with all the sources."""
        process = self._process(target, np.ones(len(self.sources), bool))
        return self._learner(target, process, process)

    def run(
        self,
        target: Region,
        learner: Learner,
        progress: Progress = False,
        earlier: Detected | None = None,
    ) -> Outcome:
        """Detect, pool and correct, from what `start` gave."""
        detected = detect(learner, self.detection, self.seed, progress, earlier)
        process, kept = learner.process, detected.kept
        if process and not kept.all():
            process = self._process(target, kept)
            learner = self._learner(target, process, process)
        transfer = learner.transfer(kept, self.debias_penalty, self.pretrained)
        pooled_lam = [process.lam if transfer.pool else 0.0] if process else []

        if process and not transfer.correction.alone:
            own = corrected_process(target, transfer.correction.fit.theta, process)
            if own is not process:
                learner, process = self._learner(target, own, process), own
                transfer = learner.transfer(kept, self.debias_penalty, self.pretrained)
        correction = transfer.correction
        final = RegionFit(
            learner.target,
            correction.fit,
            process,
            None if correction.alone else transfer,
        )
        if correction.alone and process:
            final = fit_alone(target, self._own_options)
            transfer = replace(transfer, correction=replace(correction, fit=final.fit))
        return Outcome(detected, transfer, final, pooled_lam, learner.fits)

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

    def _process(self, target: Region, kept: Mask) -> ErrorProcess | None:
        if not self.options.errors:
            return None
        if self.pretrained is not None:
            return process_given(target, self.pretrained)
        if not kept.any():
            return common_process([target], target, self._own_options)
        own = [target] if self.pool_target else []
        return common_process(
            [*own, *compress(self.sources, kept)], target, self.options
        )

    def _learner(
        self, target: Region, own: ErrorProcess | None, pooled: ErrorProcess | None
    ) -> Learner:
        sources = self.sources
        if own and pooled:
            target = target.filtered(own.lam, own=True)
            sources = [source.filtered(pooled.lam) for source in sources]
        return Learner(target, sources, self.options, self.pool_target, own)
