"""The base of every model: spreg's attributes, and what people do with a fit."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..exceptions import InputError
from ..inputs.formula import formula_table
from ..inputs.messages import require_choice
from ..inputs.sample import Sample
from ..kernels.arrays import Array
from ..kernels.regression import Effects
from .component import Component, Fitted, averaged_values
from .plots.common import PLOTS, Plots
from .plots.style import new_axes
from .summary import Section, summary_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit:
    """What every fitted model offers.

    Attributes
    ----------
    betas : ndarray
        A column: the constant, x, lagged x, rho and lam, for the terms present.
    std_err, z_stat, vm
        Standard errors, (z, p) pairs and the covariance matrix of `betas`.
    output : DataFrame
        The coefficient table, with spreg's columns.
    summary : str
        The report, in spreg's layout.
    finding : str
        What the fit found, in a plain sentence.
    predy, predy_e : ndarray
        Fitted values given the neighbours' outcomes, and from the regressors alone.
    u, e_filtered, e_pred : ndarray
        y - predy; the same without its spatial error process; and y - predy_e.
    rho, lam : float
        The lag and error parameters; 0.0 where absent, the sum where there are several.
    sig2, logll, aic, schwarz, pr2, pr2_e : float
        The error variance and measures of fit. The criteria count every row of
        `betas` that was estimated, lam included.
    n, k : int
        The rows of data, and the rows of `betas`.
    notes : list of str
        What the summary says about the input and the limits of the estimates.
    """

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
        first = components[0]
        names, values, self.vm = table or (
            first.names(sample),
            first.parameters,
            first.vm,
        )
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

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        w: Any,
        *arguments: Any,
        ids: str | None = None,
        **options: Any,
    ) -> Self:
        """Fit from a formula and a frame.

        Parameters
        ----------
        formula : str
            Such as ``"log(price) ~ rooms + C(town)"``, in formulaic's grammar.
        data : DataFrame or GeoDataFrame
            With geometry, `w` may be a recipe such as ``"queen"``.
        w, *arguments, **options
            As in the constructor.
        ids : str, optional
            The column that holds the weights' ids.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("log(CMEDV) ~ RM", tracts, "queen")
        >>> fit.name_x
        ['CONSTANT', 'RM', 'W_log(CMEDV)', 'lambda']
        """
        model: Any = cls
        table = formula_table(formula, data, ids=ids)
        return model(table, None, w, *arguments, **options)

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
        return pd.DataFrame(
            {
                "var_names": self.name_x,
                "coefficients": self.betas[:, 0],
                "std_err": self.std_err,
                "zt_stat": z,
                "prob": p,
            }
        )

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

    @property
    def finding(self) -> str:
        raise NotImplementedError

    def _sections(self) -> list[Section]:
        """The family's own parts of the summary, the display and the report."""
        return []

    def _listed(self) -> pd.DataFrame:
        """The rows of `output` that tables and plots show."""
        return self.output

    def _plots(self) -> Plots:
        """The kinds of plot that apply, as `function(fit, ax, **options)`."""
        return dict(PLOTS)

    def _absent_plots(self) -> dict[str, str]:
        """The kinds that do not apply to this fit, each with a sentence on why."""
        return {}

    @property
    def plot_kinds(self) -> list[str]:
        absent = self._absent_plots()
        return [kind for kind in self._plots() if kind not in absent]

    def plot(
        self, kind: str = "coefficients", ax: "Axes | None" = None, **options: Any
    ) -> "Axes":
        """Draw one of `plot_kinds`."""
        if reason := self._absent_plots().get(kind):
            raise InputError(f"This fit has no {kind!r} plot. {reason}")
        require_choice("kind", kind, self.plot_kinds)
        return self._plots()[kind](self, ax or new_axes(), **options)

    @property
    def summary(self) -> str:
        return summary_text(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.name_y!r}: n={self.n}, k={self.k}>"


class PanelFit(Fit):
    """A fit with unit effects. Its per-row results cover all n x T rows.

    Attributes
    ----------
    t : int
        The number of periods.
    unit_effects, period_effects : Series
        The fixed effects. The latter sum to zero, and are zero without time effects.
    """

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        w: Any,
        *arguments: Any,
        ids: str | None = None,
        unit: str | None = None,
        time: str | None = None,
        **options: Any,
    ) -> Self:
        """Fit from a formula and a long frame, in any row order.

        Parameters
        ----------
        formula, data, w, ids, *arguments, **options
            As for a cross-section. The geometry may be repeated in every period.
        unit, time : str
            The columns that name each row's unit and period.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> states = sx.datasets.munnell()
        >>> fit = sx.ML_SARAR_FE.from_formula(
        ...     "log(GSP) ~ log(EMP)", states, "queen", unit="STATE", time="YR"
        ... )
        >>> fit.n, fit.t
        (816, 17)
        """
        model: Any = cls
        table = formula_table(formula, data, ids=ids, unit=unit, time=time)
        return model(table, None, w, *arguments, **options)

    @property
    def t(self) -> int:
        return len(self.sample.times)

    @property
    def unit_effects(self) -> pd.Series:
        return pd.Series(self._fitted.unit_effects, self.sample.units, name="effect")

    @property
    def period_effects(self) -> pd.Series:
        return pd.Series(self._fitted.time_effects, self.sample.times, name="effect")


def squared_correlation(observed: Array, fitted: Array) -> float:
    """spreg's pseudo R-squared. Constant fitted values explain nothing."""
    if np.ptp(fitted) <= 1e-12 * np.ptp(observed):
        return 0.0
    return float(np.corrcoef(observed.ravel(), fitted.ravel())[0, 1] ** 2)
