"""The path from data to result: an estimator turns a dataset into a solution."""

from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from ..inputs.dataset import Dataset
from ..inputs.prediction.new_data import NewData
from ..inputs.prediction.new_units import NewUnits
from ..kernels.arrays import Array
from . import prediction
from .component import Component, weighted
from .inference import Inference
from .new_units import regression_at


class Solution(Protocol):
    """What an estimator learnt, as plain arrays. Trees are a solution too."""

    def predict(
        self, data: Dataset, new: NewData, with_std_err: bool = True
    ) -> tuple[Array, Array]:
        """Predictions and standard errors, with a line for each row of `new.table`.

        `data` is what was fitted. Known outcomes come back as they are.
        """

    def predict_at(self, data: Dataset, units: NewUnits) -> tuple[Array, Array]:
        """The same for new units, each from the fitted units around it."""


class Estimator(Protocol):
    """A model's frozen arguments. It names its columns, since a fold may lack some."""

    def fit(self, data: Dataset) -> Solution:
        """Estimate from the data, making every choice anew."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearSolution:
    """A weighted list of spatial regressions: one for most models.

    An estimator gives the model's own covariances, and `with_errors` those that the
    user asked for. A family subclasses this to keep more, or to compute otherwise.

    Attributes
    ----------
    components
        The regressions, each with its weight.
    encompassing
        Wider models that supply the uncertainty, where a choice among models has left
        the components too sure of themselves.
    df
        The count of parameters, where it is not the number of coefficients.
    inference
        The kind of the covariances.
    """

    components: tuple[Component, ...]
    title: str = ""
    logll: float = np.nan
    notes: tuple[str, ...] = ()
    encompassing: tuple[Component, ...] = ()
    df: float | None = None
    inference: Inference = field(default_factory=Inference)

    def with_errors(self, data: Dataset, inference: Inference) -> Self:
        """The same estimates with that kind of covariance: here, the likelihood's."""
        return replace(
            self,
            components=tuple(inference.component(data, c) for c in self.components),
            encompassing=tuple(inference.component(data, c) for c in self.encompassing),
            inference=inference,
        )

    def coefficients(self, data: Dataset) -> tuple[list[str], Array, Array]:
        """The names, values and covariance of a fit's `betas`."""
        first = self.reported[0]
        return list(first.names(data)), first.parameters, first.vm

    @property
    def reported(self) -> list[Component]:
        """The components, with the covariances that tests and intervals use."""
        return [replace(c, vm=self.inference.inflation * c.vm) for c in self.components]

    @property
    def parameter_count(self) -> float:
        """The parameters, as the information criteria count them."""
        if self.df is not None:
            return self.df
        return sum(c.weight * len(c.parameters) for c in weighted(self.components))

    def residual_df(self, data: Dataset) -> float:
        """The degrees of freedom of a prediction interval."""
        return max(data.likelihood_rows - self.parameter_count, 1)

    def matrices(self, with_errors: bool = True) -> tuple[str, ...]:
        """The names of those that predict. Only some predictions need the errors'."""
        return prediction.needed_matrices(self.components, with_errors)

    def predict(
        self, data: Dataset, new: NewData, with_std_err: bool = True
    ) -> tuple[Array, Array]:
        """As `Solution.predict`. The standard errors are exact for least squares."""
        mean, error = prediction.predict(self.components, data, new, with_std_err)
        return mean, error * np.sqrt(data.likelihood_rows / self.residual_df(data))

    def predict_at(self, data: Dataset, units: NewUnits) -> tuple[Array, Array]:
        """As `Solution.predict_at`."""
        mean, error = regression_at(self.components, data, units)
        return mean, error * np.sqrt(data.likelihood_rows / self.residual_df(data))
