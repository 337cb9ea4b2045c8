"""Algorithm 1, on any set of the sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from ...kernels.arrays import Array, Mask
from ..lasso.options import LassoOptions
from ..lasso.selection import NONE, PenalisedFit, Penalty
from ..regions.region import Region
from .correction import Correction, correct


@dataclass(frozen=True)
class Transfer:
    """The pooled fit, the regions behind it, and its correction."""

    pool: Sequence[Region]
    pooled: PenalisedFit
    correction: Correction


class Learner:
    """A target, its usable sources, and the fits that sets of them give."""

    def __init__(
        self,
        target: Region,
        sources: Sequence[Region],
        options: LassoOptions,
        pool_target: bool,
    ) -> None:
        self.target, self.sources, self.options = target, sources, options
        self.pool_target = pool_target
        self._transfers: dict[tuple[bytes, Penalty], Transfer] = {}

    @cached_property
    def alone(self) -> PenalisedFit:
        """The tuned lasso on the target by itself."""
        return self._alone("ebic")

    def transfer(
        self, kept: Mask, penalty: Penalty, pretrained: Array | None = None
    ) -> Transfer:
        """Pool the sources that `kept` marks, and correct with this penalty."""
        if pretrained is None and not kept.any():
            own = self.alone if penalty == "ebic" else self._alone(penalty)
            nothing = PenalisedFit(np.zeros(self.target.width), NONE, np.nan)
            return Transfer([], nothing, Correction(own, alone=True))
        if (key := (kept.tobytes(), penalty)) not in self._transfers:
            pool, pooled = self.pooled(kept, pretrained)
            alone = self.alone if penalty == "ebic" else None
            correction = correct(
                self.target, pool, pooled.theta, alone, self.options, penalty
            )
            self._transfers[key] = Transfer(pool, pooled, correction)
        return self._transfers[key]

    def pooled(
        self, kept: Mask, pretrained: Array | None
    ) -> tuple[list[Region], PenalisedFit]:
        """The pool and its fit. Pretrained coefficients replace both."""
        if pretrained is not None:
            return [], PenalisedFit(pretrained, np.flatnonzero(pretrained), np.nan)
        pool = [self.target] * self.pool_target + list(compress(self.sources, kept))
        return pool, self.options.fit(self.options.loss_on(pool, self.target))

    def _alone(self, penalty: Penalty) -> PenalisedFit:
        options = replace(self.options, penalty=penalty)
        return options.fit(options.loss_on([self.target], self.target))
