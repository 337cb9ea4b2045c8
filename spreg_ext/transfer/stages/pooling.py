"""Algorithm 1, on any set of the sources."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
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

    `process` has filtered the regions, if there is one. The mappings go by the `key`
    of a set of sources, and the empty set is the target alone. `fits` collects the
    lasso's fits, `near` may hold those to a larger target, and `roots` the sources'
    stacked rows in a shorter form.
    """

    target: Region
    sources: Sequence[Region]
    options: LassoOptions
    pool_target: bool
    process: ErrorProcess | None = None
    roots: Mapping[str, Array] = field(default_factory=dict)
    near: Mapping[str, PenalisedFit] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.fits: dict[str, PenalisedFit] = {}
        self._transfers: dict[tuple[str, Penalty], Transfer] = {}

    @property
    def everything(self) -> Mask:
        return np.ones(len(self.sources), bool)

    @property
    def alone(self) -> PenalisedFit:
        """The tuned lasso on the target by itself."""
        return self._fit("", [self.target], replace(self.options, penalty="ebic"))

    def transfer(
        self, kept: Mask, penalty: Penalty, pretrained: Array | None = None
    ) -> Transfer:
        """Pool the sources that `kept` marks, and correct with this penalty."""
        if pretrained is None and not kept.any():
            options = replace(self.options, penalty=penalty)
            own = self._fit("" if penalty == "ebic" else "own", [self.target], options)
            nothing = PenalisedFit(np.zeros(self.target.width), NONE, np.nan)
            return Transfer([], nothing, Correction(own, alone=True))
        if (name := (key(kept), penalty)) not in self._transfers:
            pool, pooled = self.pooled(kept, pretrained)
            alone = self.alone if penalty == "ebic" else None
            correction = correct(
                self.target, pool, pooled.theta, alone, self.options, penalty
            )
            self._transfers[name] = Transfer(
                pool, pooled, correction, bool(pool and self.pool_target)
            )
        return self._transfers[name]

    def pooled(
        self, kept: Mask, pretrained: Array | None
    ) -> tuple[list[Region], PenalisedFit]:
        """The pool and its fit. Pretrained coefficients replace both."""
        if pretrained is not None:
            return [], PenalisedFit(pretrained, np.flatnonzero(pretrained), np.nan)
        pool = [self.target] if self.pool_target else []
        pool += compress(self.sources, kept)
        return pool, self._fit(key(kept), pool, self.options)

    def _fit(
        self, name: str, pool: list[Region], options: LassoOptions
    ) -> PenalisedFit:
        if name not in self.fits:
            if (rows := self.roots.get(name)) is not None and self.pool_target:
                rows = np.vstack([stacked([self.target]), rows])
            loss = options.loss_on(pool, self.target, rows)
            self.fits[name] = options.fit(loss, self.near.get(name))
        return self.fits[name]


def key(kept: Mask) -> str:
    """A name for a set of sources."""
    return " ".join(map(str, np.flatnonzero(kept)))
