"""The choices that turn two maximum likelihood fits into the seven estimates."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, Self, get_args

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc, fdtri

from ..exceptions import InputError
from ..inputs.messages import require_choice
from ..inputs.options import require_flag
from ..inputs.sample import Sample
from ..inputs.tables.columns import choose_columns
from ..kernels.arrays import Array, Indices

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

    @classmethod
    def of(
        cls,
        sample: Sample,
        nuisance: Any,
        ridge: Ridge,
        test: Test,
        alpha: float,
        standardize: bool,
    ) -> Self:
        """Check the user's options."""
        require_choice("test", test, get_args(Test))
        require_flag("standardize", standardize)
        if not (_is_auto(ridge) or (_is_number(ridge) and 0 <= float(ridge) < np.inf)):
            raise InputError(
                f"ridge must be 'auto' or a finite number, 0 or more; got {ridge!r}."
            )
        if not (_is_number(alpha) and 0 < alpha < 1):
            raise InputError(
                f"alpha is the level of the test, between 0 and 1; got {alpha!r}."
            )
        selects = _is_auto(nuisance)
        named = not selects and nuisance is not None
        doubted = choose_columns(sample, nuisance, "nuisance") if named else ()
        return cls(
            np.array(doubted, dtype=np.intp),
            selects,
            spreads(sample) if standardize else np.ones(len(sample.names)),
            sample.constant,
            "auto" if _is_auto(ridge) else float(ridge),
            test,
            float(alpha),
            sample.matrices["w"].interval.limits,
        )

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


def spreads(sample: Sample) -> Array:
    """Each column's standard deviation; without a constant, its root mean square."""
    x = sample.x[:, 0]
    return x.std(axis=0) if sample.constant else np.sqrt(np.mean(x**2, axis=0))


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
