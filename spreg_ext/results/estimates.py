"""What a family records, and spreg's attributes, which follow from it."""

from collections.abc import Sequence
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..exceptions import InputError
from ..inputs.sample import Sample
from ..kernels.arrays import Array
from ..kernels.likelihood.regression import Effects
from .component import Component, Fitted, averaged_values

OUTPUT_COLUMNS = ("var_names", "coefficients", "std_err", "zt_stat", "prob")


class Estimates:
    """The numbers of a fit. `Fit` describes them, and adds what people do with them."""

    title: str

    def _record(
        self,
        sample: Sample,
        components: Sequence[Component],
        *,
        title: str,
        logll: float,
        effects: Effects = "none",
        table: tuple[Sequence[str], Array, Array] | None = None,
        df: float | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        """Store a family's estimate.

        `table` holds the names, values and covariance of `betas`, where they are not
        those of the only component. `df` is the count of parameters for the
        information criteria, where it is not the number of rows of `betas`.
        """
        one = components[0]
        names, values, self.vm = table or (one.names(sample), one.parameters, one.vm)
        self.sample, self.components, self.effects = sample, tuple(components), effects
        self.title, self.notes = title, [*sample.notes, *notes]
        self.betas = np.array(values, dtype=float)[:, None]
        self.name_x, self.name_y = list(names), sample.name_y
        self.name_w = sample.name_w
        self.name_ds = str(sample.settings.name_ds or "unknown")
        self.n, self.k = sample.y.size, len(names)
        self.rho = float(sum(c.weight * sum(c.lags.values()) for c in components))
        self.lam = float(sum(c.weight * sum(c.errors.values()) for c in components))
        self.sig2 = float(sum(c.weight * c.sig2 for c in components))
        self.logll = float(logll)

        units, periods = sample.y.shape
        # What the fixed effects leave of the rows; the likelihood counts these.
        self._count = (units - (effects == "both")) * (periods - (effects != "none"))
        self._df = self.k if df is None else df
        self.aic = float(-2 * logll + 2 * self._df)
        self.schwarz = float(-2 * logll + np.log(self._count) * self._df)

    @property
    def std_err(self) -> Array:
        return np.sqrt(self.vm.diagonal())

    @property
    def z_stat(self) -> list[tuple[float, float]]:
        errors = self.std_err
        z = self.betas[:, 0] / np.where(errors > 0, errors, np.nan)
        return list(zip(z.tolist(), (2 * ndtr(-np.abs(z))).tolist(), strict=True))

    @property
    def output(self) -> pd.DataFrame:
        z, p = np.reshape(self.z_stat, (self.k, 2)).T
        columns = self.name_x, self.betas[:, 0], self.std_err, z, p
        return pd.DataFrame(dict(zip(OUTPUT_COLUMNS, columns, strict=True)))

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


def squared_correlation(observed: Array, fitted: Array) -> float:
    """spreg's pseudo R-squared. Constant fitted values explain nothing."""
    if np.ptp(fitted) <= 1e-12 * np.ptp(observed):
        return 0.0
    return float(np.corrcoef(observed.ravel(), fitted.ravel())[0, 1] ** 2)


def require_level(level: object) -> None:
    """Refuse a confidence level that is not a share."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(
            f"level must lie between 0 and 1, as 0.95 does; got {level!r}."
        )
