"""What the user asked for, checked, in a form that can be asked again of fewer rows."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, Self, get_args

import numpy as np

from ..exceptions import InputError
from ..inputs.dataset import Dataset
from ..inputs.messages import require_choice
from ..inputs.options import require_count, require_flag
from ..inputs.tables.columns import Durbin, choose_columns
from ..kernels.arrays import Mask
from ..kernels.likelihood.regression import Method
from .stein.estimators import ESTIMATORS, Estimator, Ridge, ShrinkageOptions, Test

AnyEstimator = Estimator | Literal["bayes"]


@dataclass(frozen=True)
class Arguments:
    """`doubted` names columns of the design. None lets the data choose them."""

    estimator: AnyEstimator
    ridge: Ridge
    test: Test
    alpha: float
    standardize: bool
    method: Method
    seed: int = 0
    doubted: tuple[str, ...] | None = None
    durbin: Durbin | None = None

    def __post_init__(self) -> None:
        require_choice("estimator", self.estimator, [*ESTIMATORS, "bayes"])
        require_choice("method", self.method, get_args(Method))
        require_choice("test", self.test, get_args(Test))
        require_flag("standardize", self.standardize)
        require_count("seed", self.seed)
        ridge, alpha = self.ridge, self.alpha
        if not (_is_auto(ridge) or (_is_number(ridge) and 0 <= float(ridge) < np.inf)):
            raise InputError(
                f"ridge must be 'auto' or a finite number, 0 or more; got {ridge!r}."
            )
        if not (_is_number(alpha) and 0 < alpha < 1):
            raise InputError(
                f"alpha is the level of the test, between 0 and 1; got {alpha!r}."
            )

    def on(self, sample: Dataset, nuisance: Any, durbin: Durbin | None) -> Self:
        """With the columns that the user chose in this sample."""
        doubted = None if _is_auto(nuisance) else _doubted(sample, nuisance, durbin)
        return replace(self, doubted=doubted, durbin=durbin)

    def design(self, sample: Dataset) -> Dataset:
        """The sample with any lagged x among its columns."""
        if not self.durbin:
            return sample
        x = self.durbin.extend(sample.x, sample.matrices)
        return replace(sample, x=x, names=self.durbin.names(sample.names))

    def named(self, design: Dataset) -> Mask:
        """Marks the columns that the user doubted."""
        return np.array([name in (self.doubted or ()) for name in design.names], bool)

    def options(self, design: Dataset) -> ShrinkageOptions:
        x = design.x[:, 0]
        # Without a constant, a column's spread is its root mean square.
        spreads = x.std(axis=0) if design.constant else np.sqrt(np.mean(x**2, axis=0))
        return ShrinkageOptions(
            np.flatnonzero(self.named(design)),
            self.doubted is None,
            spreads if self.standardize else np.ones(len(spreads)),
            design.constant,
            "auto" if _is_auto(self.ridge) else float(self.ridge),
            self.test,
            float(self.alpha),
            design.matrices["w"].interval.limits,
        )


def _doubted(sample: Dataset, nuisance: Any, durbin: Durbin | None) -> tuple[str, ...]:
    """A doubted column takes its lags with it. A lag may also be named alone."""
    if nuisance is None:
        return ()
    lags = durbin.names(sample.names)[len(sample.names) :] if durbin else ()
    single = isinstance(nuisance, str) or not np.iterable(nuisance)
    items = [nuisance] if single else list(nuisance)
    names = [item for item in items if isinstance(item, str) and item in lags]
    others = [item for item in items if not (isinstance(item, str) and item in lags)]
    columns = choose_columns(sample, others, "nuisance")
    origins = durbin.columns * durbin.order if durbin else ()
    names += [lag for lag, j in zip(lags, origins, strict=True) if j in columns]
    return (*(sample.names[j] for j in columns), *names)


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
