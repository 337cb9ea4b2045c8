"""What a shrinkage fit found: all that its words and plots read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..inputs.sample import Sample
from ..kernels.arrays import Array, triangle
from .estimators import ESTIMATORS, Estimator
from .nested import NestedFits


@dataclass(frozen=True)
class ShrinkageRecord:
    """The two models of a sample, the estimator in use, and its parameters' names."""

    sample: Sample
    nested: NestedFits
    estimator: Estimator
    names: list[str]

    @property
    def doubted(self) -> list[str]:
        return [self.names[i] for i in self.nested.options.doubted]

    @property
    def estimates(self) -> pd.DataFrame:
        values = self.nested.estimates.values[0].T.copy()
        return pd.DataFrame(values, self.names, ESTIMATORS)

    @property
    def correlation_root(self) -> Array:
        """R with R'R the filtered regressors' correlations, net of the constant."""
        nested, first = self.nested, int(self.sample.constant)
        root = triangle(nested.filtered(nested.parameters("ml")[-1]))[
            first:-1, first:-1
        ]
        return root / np.linalg.norm(root, axis=0)

    @property
    def condition_number(self) -> float:
        root = self.correlation_root
        return float(np.linalg.cond(root)) if root.size else 1.0

    @property
    def vif(self) -> pd.Series:
        factors = np.sum(np.linalg.inv(self.correlation_root) ** 2, axis=1)
        return pd.Series(factors, self.names[self.sample.constant : -1], name="vif")
