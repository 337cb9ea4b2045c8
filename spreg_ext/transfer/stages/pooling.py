"""Algorithm 1, on any set of the sources."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from ...kernels.arrays import Array, Mask
from ..lasso.options import LassoOptions
from ..lasso.selection import NONE, PenalisedFit, Penalty
from ..regions.region import Region, stacked
from .correction import Correction, correct
from .error_process import ErrorProcess


@dataclass(frozen=True)
class Transfer:
    """The pooled fit, the regions behind it, and its correction.

    If the target is in the pool, it is the first.
    """

    pool: Sequence[Region]
    pooled: PenalisedFit
    correction: Correction
    has_target: bool = False


@dataclass
class Learner:
    """A target, its usable sources, and the fits that sets of them give.

    `process` has filtered the regions, if there is one. `roots` may hold the stacked
    rows of some sets of sources in a shorter form, by the bytes of their masks.
    """

    target: Region
    sources: Sequence[Region]
    options: LassoOptions
    pool_target: bool
    process: ErrorProcess | None = None
    roots: Mapping[bytes, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._pools: dict[bytes, tuple[list[Region], PenalisedFit]] = {}
        self._transfers: dict[tuple[bytes, Penalty], Transfer] = {}

    @property
    def everything(self) -> Mask:
        return np.ones(len(self.sources), bool)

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
            self._transfers[key] = Transfer(
                pool, pooled, correction, bool(pool and self.pool_target)
            )
        return self._transfers[key]

    def pooled(
        self, kept: Mask, pretrained: Array | None
    ) -> tuple[list[Region], PenalisedFit]:
        """The pool and its fit. Pretrained coefficients replace both."""
        if pretrained is not None:
            return [], PenalisedFit(pretrained, np.flatnonzero(pretrained), np.nan)
        if (key := kept.tobytes()) not in self._pools:
            own = [self.target] if self.pool_target else []
            pool, rows = [*own, *compress(self.sources, kept)], self.roots.get(key)
            if rows is not None and own:
                rows = np.vstack([stacked(own), rows])
            loss = self.options.loss_on(pool, self.target, rows)
            self._pools[key] = pool, self.options.fit(loss)
        return self._pools[key]

    def _alone(self, penalty: Penalty) -> PenalisedFit:
        options = replace(self.options, penalty=penalty)
        return options.fit(options.loss_on([self.target], self.target))
