"""What a family records, and spreg's attributes, which follow from it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from ..exceptions import InputError
from ..inputs.dataset import Dataset
from ..kernels.arrays import Array
from ..kernels.likelihood.regression import Effects
from ..kernels.panels.effects import Dummies
from .component import Component, Fitted, averaged_values
from .inference import Inference

OUTPUT_COLUMNS = ("var_names", "coefficients", "std_err", "zt_stat", "prob")


class Estimates:
    """The numbers of a fit. `Fit` describes them, and adds what people do with them."""

    title: str
    inference = Inference()

    def _record(
        self,
        sample: Dataset,
        components: Sequence[Component],
        *,
        title: str,
        logll: float,
        effects: Effects = "none",
        table: tuple[Sequence[str], Array, Array] | None = None,
        df: float | None = None,
        notes: Sequence[str] = (),
        inference: Inference | None = None,
    ) -> None:
        """Store a family's estimate.

        `table` holds the names, values and covariance of `betas`, where they are not
        those of the only component. `df` is the count of parameters for the
        information criteria, where it is not the number of rows of `betas`.
        `inference` is the kind of the covariances, for a family that offers a choice.
        """
        if sample.settings.robust and inference is None:
            raise InputError(f"{type(self).__name__} does not offer robust= here.")
        self.inference = inference = inference or Inference()
        one = components[0]
        names, values, vm = table or (one.names(sample), one.parameters, one.vm)
        self.vm = inference.inflation * vm
        self.sample, self.components, self.effects = sample, tuple(components), effects
        self.title, self.notes = title, [*sample.notes, *notes]
        self.notes += [inference.sentence, *inference.cautions] * bool(inference.robust)
        self.betas = np.array(values, dtype=float)[:, None]
        self.name_x, self.name_y = list(names), sample.name_y
        self.name_w = sample.name_w
        self.name_ds = str(sample.settings.name_ds or "unknown")
        self.n, self.k = sample.y.size, len(names)
        self.rho = float(sum(c.weight * sum(c.lags.values()) for c in components))
        self.lam = float(sum(c.weight * sum(c.errors.values()) for c in components))
        self.sig2 = float(sum(c.weight * c.sig2 for c in components))
        self.logll = float(logll)

        self._count = likelihood_rows(sample, effects)
        self._df = self.k if df is None else df
        self.aic = float(-2 * logll + 2 * self._df)
        self.schwarz = float(-2 * logll + np.log(self._count) * self._df)

    @property
    def robust(self) -> str | None:
        return self.inference.robust

    @property
    def df_t(self) -> float:
        return self.inference.df

    @property
    def _reported(self) -> list[Component]:
        """The components, with the covariances that tests and intervals use."""
        return [replace(c, vm=self.inference.inflation * c.vm) for c in self.components]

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
        return averaged_values(self.sample, self.components, self.effects)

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


def free_rows(sample: Dataset, effects: Effects) -> int:
    """What the fixed effects leave of the rows."""
    if sample.cells is not None:
        return Dummies(sample.cells, effects == "both").count
    units, periods = sample.y.shape
    return (units - (effects == "both")) * (periods - (effects != "none"))


def likelihood_rows(sample: Dataset, effects: Effects) -> int:
    """The free rows. A dynamic panel's likelihood counts every period."""
    if sample.dynamic:
        return (len(sample.units) - (effects == "both")) * len(sample.times)
    return free_rows(sample, effects)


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
