"""What a shrinkage fit found: all that its words and plots read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..exceptions import InputError
from ..inputs.dataset import Dataset
from ..kernels.arrays import Array, triangle
from ..results.diagnostics import Test
from .arguments import AnyEstimator, Arguments
from .stein.estimators import ESTIMATORS, TESTED
from .stein.nested import NestedFits


@dataclass(frozen=True)
class ShrinkageRecord:
    """The estimator in use, and its `parameters`, which `names` names.

    `design` is the sample with any lagged x. `fits` is None where maximum likelihood
    does not exist, and `obstacle` then says why. `share` is the weight on the
    restricted model, or the share of the slopes' freedom that the priors take.
    """

    design: Dataset
    arguments: Arguments
    estimator: AnyEstimator
    names: list[str]
    parameters: Array
    share: float
    fits: NestedFits | None
    obstacle: str = ""
    robust_test: Test | None = None

    @property
    def nested(self) -> NestedFits:
        if self.fits is None:
            raise InputError(
                "This needs the maximum likelihood fit, which does not exist here. "
                f"{self.obstacle} cross_validate() can judge the Bayes estimate."
            )
        return self.fits

    @property
    def doubted(self) -> list[str]:
        named = np.flatnonzero(self.arguments.named(self.design))
        return [
            self.names[i] for i in (self.fits.options.doubted if self.fits else named)
        ]

    @property
    def tests(self) -> list[Test]:
        """Of the doubted columns. A test that steers the estimate comes first."""
        if not (self.fits and self.doubted):
            return []
        name = f"Wald (doubted columns = 0, {self.arguments.test} test)"
        usual = Test(name, self.fits.statistic, self.fits.p_value, len(self.doubted))
        if self.robust_test is None:
            return [usual]
        steers = self.estimator in TESTED or np.isnan(self.robust_test.p_value)
        return [usual] * bool(steers) + [self.robust_test]

    @property
    def estimates(self) -> pd.DataFrame:
        values = self.fits.estimates.values[0].T.copy() if self.fits else np.nan
        table = pd.DataFrame(values, self.names, ESTIMATORS)
        return (
            table.assign(bayes=self.parameters) if self.estimator == "bayes" else table
        )

    @property
    def correlation_root(self) -> Array:
        """R with R'R the filtered regressors' correlations, net of the constant."""
        nested, first = self.nested, int(self.design.constant)
        root = triangle(nested.filtered(nested.parameters("ml")[-1]))
        root = root[first:-1, first:-1]
        return root / np.linalg.norm(root, axis=0)

    @property
    def condition_number(self) -> float:
        if not self.fits:
            return np.inf
        root = self.correlation_root
        return float(np.linalg.cond(root)) if root.size else 1.0

    @property
    def vif(self) -> pd.Series:
        vif = pd.Series(np.nan, self.names[self.design.constant : -1], name="vif")
        if self.fits:
            vif[:] = np.sum(np.linalg.inv(self.correlation_root) ** 2, axis=1)
        return vif
