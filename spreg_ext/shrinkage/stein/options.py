"""The choices that turn two maximum likelihood fits into the seven estimates."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc, fdtri

from ...kernels.arrays import Array, Indices

Test = Literal["F", "chi2"]
Ridge = float | Literal["auto"]

STEIN_LEAST = 3  # doubted columns


@dataclass(frozen=True)
class ShrinkageOptions:
    """Which columns of x are doubted, and how to test and penalise the others.

    The ridge penalises `scales * beta` on the main columns; a scale of zero leaves
    a column free. `selects` says that the data chooses the doubted columns.
    """

    doubted: Indices
    selects: bool
    scales: Array
    constant: bool
    ridge: Ridge
    test: Test
    alpha: float
    limits: tuple[float, float]

    def doubting(self, columns: Indices) -> Self:
        return replace(self, doubted=columns)

    @property
    def main(self) -> Indices:
        return np.delete(np.arange(len(self.scales)), self.doubted)

    @property
    def penalty_scales(self) -> Array:
        """`scales`, with the doubted columns left free."""
        scales = self.scales.copy()
        scales[self.doubted] = 0
        return scales

    def p_value(self, statistic: float, count: int) -> float:
        """Of a statistic on the chi-square scale, from `count` rows."""
        p2 = len(self.doubted)
        if self.test == "chi2":
            return float(chdtrc(p2, statistic))
        return float(fdtrc(p2, count - len(self.scales), statistic / max(p2, 1)))

    def critical_value(self, count: int) -> float:
        """The statistic above which the test rejects."""
        p2 = len(self.doubted)
        if self.test == "chi2":
            return float(chdtri(p2, self.alpha))
        return float(p2 * fdtri(p2, count - len(self.scales), 1 - self.alpha))
