"""Run an estimator, and show its solution as spreg's attributes."""

from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from ..exceptions import InputError
from ..inputs.dataset import Dataset
from ..kernels.arrays import Array
from .cautions import outcome_notes
from .component import Component, Fitted, averaged_values
from .inference import Inference
from .solution import Estimator, LinearSolution, Solution

OUTPUT_COLUMNS = ("var_names", "coefficients", "std_err", "zt_stat", "prob")


class Estimates:
    """The numbers of a fit. `Fit` describes them, and adds what people do with them."""

    title: str
    _estimator: Any
    _estimate: Any  # the estimator's solution, with the model's own covariance
    _solution: Any  # the same, with the covariance that was asked for

    def _run(self, estimator: Estimator, data: Dataset) -> None:
        """Fit. The kind of errors is checked first, since the fit may take long."""
        inference = Inference.of(data)
        self._estimator, self._estimate = estimator, estimator.fit(data)
        self._present(data, inference)

    @classmethod
    def _of(cls, estimator: Estimator, solution: Solution, data: Dataset) -> Self:
        """The public face of a solution that has been found already."""
        fit = cls.__new__(cls)
        fit._estimator, fit._estimate = estimator, solution
        fit._present(data, Inference.of(data))
        return fit

    def _present(self, data: Dataset, inference: Inference) -> None:
        """Set the public attributes, under this kind of errors."""
        solution: LinearSolution = self._estimate.with_errors(data, inference)
        self._solution, self.inference = solution, solution.inference
        self.sample, self.effects = data, data.effects
        self.components = components = solution.components
        self.title, self.notes = solution.title, [*data.notes, *solution.notes]
        self.notes += outcome_notes(data)
        if self.inference.robust:
            self.notes += [self.inference.sentence, *self.inference.cautions]
        self.name_x, values, self.vm = solution.coefficients(data)
        self.betas = np.array(values, dtype=float)[:, None]
        self.name_y, self.name_w = data.name_y, data.name_w
        self.name_ds = str(data.settings.name_ds or "unknown")
        self.n, self.k = data.y.size, len(self.name_x)
        self.rho = float(sum(c.weight * sum(c.lags.values()) for c in components))
        self.lam = float(sum(c.weight * sum(c.errors.values()) for c in components))
        self.sig2 = float(sum(c.weight * c.sig2 for c in components))
        self.logll, count = float(solution.logll), solution.parameter_count
        self.aic = float(-2 * self.logll + 2 * count)
        self.schwarz = float(-2 * self.logll + np.log(data.likelihood_rows) * count)

    @property
    def robust(self) -> str | None:
        return self.inference.robust

    @property
    def df_t(self) -> float:
        return self.inference.df

    @property
    def _reported(self) -> list[Component]:
        """The components, with the covariances that tests and intervals use."""
        return self._solution.reported

    @property
    def _main(self) -> Component:
        return max(self.components, key=lambda component: component.weight)

    @property
    def std_err(self) -> Array:
        return np.sqrt(self.vm.diagonal())

    @property
    def z_stat(self) -> list[tuple[float, float]]:
        errors = self.std_err
        z = self.betas[:, 0] / np.where(errors > 0, errors, np.nan)
        return list(zip(z.tolist(), self.inference.p_values(z).tolist(), strict=True))

    @property
    def t_stat(self) -> list[tuple[float, float]]:
        """`z_stat`, under the name that it has in `spreg.OLS`."""
        return self.z_stat

    @property
    def output(self) -> pd.DataFrame:
        z, p = np.reshape(self.z_stat, (self.k, 2)).T
        columns = self.name_x, self.betas[:, 0].copy(), self.std_err, z, p
        return pd.DataFrame(dict(zip(OUTPUT_COLUMNS, columns, strict=True)), copy=False)

    @cached_property
    def _fitted(self) -> Fitted:
        return averaged_values(self.sample, self.components)

    @property
    def _innovations(self) -> Array:
        """The filtered residuals, scaled to one variance if the rows have weights."""
        weights, e = self.sample.row_weights, self._fitted.filtered
        return e if weights is None else e * np.sqrt(weights)[:, None]

    @property
    def y(self) -> Array:
        return self.sample.in_row_order(self.sample.y)

    @property
    def predy(self) -> Array:
        return self.sample.in_row_order(self._fitted.structural)

    @property
    def predy_e(self) -> Array:
        return self.sample.in_row_order(self._fitted.reduced)

    @property
    def u(self) -> Array:
        return self.y - self.predy

    @property
    def e_pred(self) -> Array:
        return self.y - self.predy_e

    @property
    def e_filtered(self) -> Array:
        return self.sample.in_row_order(self._fitted.filtered)

    @property
    def pr2(self) -> float:
        return squared_correlation(self.sample.y, self._fitted.structural)

    @property
    def pr2_e(self) -> float:
        return squared_correlation(self.sample.y, self._fitted.reduced)


def squared_correlation(observed: Array, fitted: Array) -> float:
    """spreg's pseudo R-squared. Constant fitted values explain nothing."""
    if np.ptp(fitted) <= 1e-12 * np.ptp(observed):
        return 0.0
    a, b = ((v - v.mean()).ravel() for v in (observed, fitted))
    return min(float((a @ b / np.sqrt(a @ a) / np.sqrt(b @ b)) ** 2), 1.0)


def require_level(level: object) -> None:
    """Refuse a confidence level that is not a share."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(
            f"level must lie between 0 and 1, as 0.95 does; got {level!r}."
        )
