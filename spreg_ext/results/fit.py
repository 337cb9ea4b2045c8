"""The base of every model: what people do with a fit."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from ..compat import Versioned
from ..exceptions import InputError
from ..inputs.formulas.formula import formula_table
from ..inputs.messages import require_choice
from ..inputs.options import (
    require_count,
)
from ..storage import Savable
from .answers import Answers
from .component import weighted
from .diagnostics import (
    island_notes,
)
from .display.plots.common import PLOTS, Plots, absent_plots
from .display.plots.style import draw
from .display.record import FitRecord, Section
from .display.summary import summary_text
from .display.tables import Tabulated, fit_html, fit_latex, row_frame
from .inference.doubts import doubts
from .spillover_ratio import ratio_notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Answers, Savable, Versioned, Tabulated):
    """What every fitted model offers.

    Attributes
    ----------
    betas : ndarray
        A column: the constant, x, lagged x, rho and lam, for the terms present.
    std_err, z_stat, vm
        Standard errors, (z, p) pairs and the covariance matrix of `betas`.
    robust, df_t
        The kind of standard errors (None for the model's own), and the degrees of
        freedom of the t distribution behind p and the intervals; inf for the normal.
    doubts : list of str
        Where the data contradicts the standard errors, and the option to use.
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
    plot_kinds : list of str
        The kinds that `plot` can draw for this fit.
    """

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

    def to_frame(self) -> pd.DataFrame:
        """The per-row results, with the index, row order and geometry of the data.

        Returns
        -------
        DataFrame or GeoDataFrame
            `observed`, `fitted` (`predy`), `residuals` (`u`), `reduced` (`predy_e`)
            and `filtered` (`e_filtered`), after any id, unit and time columns.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> list(fit.to_frame())
        ['observed', 'fitted', 'residuals', 'reduced', 'filtered', 'geometry']
        """
        return row_frame(self.as_record())

    def to_latex(
        self, *, caption: str | None = None, label: str | None = None, decimals: int = 4
    ) -> str:
        """The coefficient table, for a document that loads `booktabs`.

        Parameters
        ----------
        caption, label : str, optional
            Plain text. With either, the table floats.
        decimals : int
            Values too small for these are written with a power of ten.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> print(fit.to_latex().splitlines()[0])
        \\begin{tabular}{lrrrr}
        """
        require_count("decimals", decimals, 1)
        return fit_latex(self.as_record(), caption, label, decimals)

    def plot(
        self, kind: str = "coefficients", ax: "Axes | None" = None, **options: Any
    ) -> "Axes":
        """Draw a plot, and return its matplotlib axes.

        Parameters
        ----------
        kind : str
            One of `plot_kinds`.
        ax : Axes, optional
            Where to draw. By default a new figure, sized for the plot.
        **options
            Every kind takes `title`, and `labels`, a dict of names. A map takes `cmap`,
            `scheme`, `k`, `projection`, `scale_bar` and, in a panel, `period`.
            "coefficients" and "impacts" take `level`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> from matplotlib.figure import Figure
        >>> fit.plot("residual_map", ax=Figure().add_subplot()).get_title()
        'Residuals of CMEDV'
        """
        absent = self._absent_plots()
        if isinstance(kind, str) and kind in absent:
            raise InputError(f"This fit has no {kind!r} plot. {absent[kind]}")
        require_choice("kind", kind, self.plot_kinds)
        return draw(self._plot(kind), ax, options)

    def as_record(self) -> FitRecord:
        """What the summary, tables, plots and report read."""
        names = ("n", "k", "pr2", "pr2_e", "logll", "aic", "schwarz", "sig2")
        measures = {name: getattr(self, name) for name in names}
        free = self.sample.free_rows - self._solution.parameter_count
        measures["df_resid"] = round(free)
        rows = {"observed": self.y, "fitted": self.predy, "residuals": self.u}
        notes = [*self.notes, *self.doubts, *island_notes(self.sample.matrices)]
        notes += ratio_notes(self._ratio)
        listed = self._listed()
        listed = listed[~listed["var_names"].isin(self.sample.trend_names)]
        return FitRecord(
            *(self.title, notes, self.sample, self.components, self.effects),
            coefficients=listed,
            measures=measures,
            rows=rows | {"reduced": self.predy_e, "filtered": self.e_filtered},
            fitted=self._fitted,
            finding=lambda: self.finding,
            sections=partial(self._all_sections, listed),
            diagnostics=self.diagnostics,
            impacts=self.impacts,
            inference=self.inference,
            plots=lambda: {kind: self._plot(kind) for kind in self.plot_kinds},
        )

    @property
    def plot_kinds(self) -> list[str]:
        absent = self._absent_plots()
        return [kind for kind in self._plots() if kind not in absent]

    @property
    def summary(self) -> str:
        return summary_text(self.as_record())

    @cached_property
    def doubts(self) -> list[str]:
        return doubts(self.sample, self._main, self._innovations, self.inference)

    @property
    def finding(self) -> str:
        raise NotImplementedError

    @property
    def _postscript(self) -> str:
        """What every family adds to its finding."""
        if not ratio_notes(self._ratio):
            return ""
        return (
            " The data rejects the lag's one ratio of spillover to direct effect: see "
            "the notes."
        )

    def _sections(self) -> list[Section]:
        """The family's own parts of the summary, the display and the report."""
        return []

    def _listed(self) -> pd.DataFrame:
        """The rows of `output` that tables and plots show."""
        return self.output

    def _plots(self) -> Plots:
        """The kinds of plot, each a `function(record, ax, **options)`."""
        return dict(PLOTS)

    def _plot(self, kind: str) -> partial["Axes"]:
        plot = self._plots()[kind]
        shared = plot is PLOTS.get(kind)
        return partial(plot, self.as_record() if shared else self._findings)

    @property
    def _findings(self) -> Any:
        """The family's frozen record, which its own plots read."""
        return self

    def _absent_plots(self) -> dict[str, str]:
        """The kinds that do not apply to this fit, each with a sentence on why."""
        impacts = self._impacts.value if self._spills_over else None
        return absent_plots(self.sample, impacts)

    @property
    def _spills_over(self) -> bool:
        return any(c.lags or c.durbin for c in weighted(self.components))

    def _all_sections(self, listed: pd.DataFrame) -> list[Section]:
        """What follows the coefficients: the impacts, then the family's parts."""
        shared = self._impacts.sections(listed) if self._spills_over else []
        return [*shared, *self._sections()]

    def _repr_html_(self) -> str:
        return fit_html(self.as_record())

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.name_y!r}: n={self.n}, k={self.k}>"
