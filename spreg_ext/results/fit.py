"""The base of every model: what people do with a fit."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from ..exceptions import InputError
from ..inputs.formulas.formula import formula_table
from ..inputs.messages import require_choice
from ..inputs.options import (
    Align,
    Islands,
    Missing,
    Settings,
    require_count,
    require_flag,
)
from ..inputs.prediction.new_data import new_data
from ..inputs.prediction.new_map import Names, WeightsRequest, on_fitted_map
from ..kernels.parallel import Progress, workers
from .component import Component, weighted
from .diagnostics import (
    Test,
    as_frame,
    dependence_tests,
    island_notes,
    serial_tests,
    shape_tests,
    term_tests,
)
from .display.plots.common import PLOTS, Plots, absent_plots
from .display.plots.style import draw
from .display.record import FitRecord, Section
from .display.summary import summary_text
from .display.tables import fit_html, fit_latex, row_frame
from .estimates import Estimates, require_level
from .impacts import Impacts
from .inference.doubts import doubts
from .prediction import needed_matrices, prediction_table, predictions
from .validation.folds import Fold, Scheme
from .validation.held_out import cross_validate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Estimates):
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

    _witnesses: Sequence[Component] = ()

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

    def impacts(
        self, level: float = 0.95, *, contrasts: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """The mean change in the outcome when a regressor rises by one.

        The direct impact is on the unit where it rises, feedback included. The
        indirect impact is the sum over all other units.

        Parameters
        ----------
        level : float
            The coverage of the intervals.
        contrasts : DataFrame, optional
            Changes of several regressors at once, such as a column and its square:
            a row a change, and a column for each regressor that moves.

        Returns
        -------
        DataFrame
            A row a regressor: `direct`, `indirect` and `total`, then each with
            `_se`, then each with `_lower` and `_upper`.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> fit.impacts().loc["RM", ["direct", "indirect", "total"]].round(1).tolist()
        [7.3, 3.0, 10.3]
        """
        require_level(level)
        found = self._impacts if contrasts is None else self._impacts_of(contrasts)
        ends = found.intervals(level, self.inference.critical(level))
        return pd.concat([found.table(), ends], axis=1)

    def predict(
        self,
        x: Any = None,
        w: Any = None,
        y: Any = None,
        *,
        m: Any = None,
        interval: bool = False,
        level: float = 0.95,
        ids: str | None = None,
        align: Align = "auto",
        missing: Missing | None = None,
        islands: Islands | None = None,
    ) -> Any:
        """Predict a scenario, a new map, new units among known ones, or a new period.

        Parameters
        ----------
        x : array_like or DataFrame, optional
            The regressors of all units, old and new; by default the fitted ones. A
            frame is read by column name, and coded by the fit's formula.
        w : weights, optional
            The weights among those units; a dict or a list where the fit had
            several. By default the fit's own, or on a new map its recipes.
        y : array_like or "data", optional
            The outcomes, with NaN where they are unknown. Known ones sharpen their
            neighbours' predictions, and come back as they are. After a fit from a
            formula, "data" reads them from the frame `x`.
        m : weights, optional
            The weights of the error process, where they differ from `w`.
        interval : bool
            Whether to return a frame with prediction intervals.
        level : float
            The coverage of the intervals.
        ids, align
            How rows meet the weights, as in fitting.
        missing : {"raise", "drop"}, optional
            By default as in the fit. "drop" gives NaN where a regressor is missing.
        islands : {"keep", "drop", "attach"}, optional
            What to do with a new map's islands; by default as in the fit.

        Returns
        -------
        ndarray or DataFrame
            A column in the order of `x`, on the scale of the fitted outcome. With
            `interval`, a frame of `predicted`, `std_err`, `lower` and `upper`.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> larger = tracts.assign(RM=tracts["RM"] + 1)
        >>> round(float((fit.predict(larger) - fit.predict()).mean()), 1)
        10.3
        >>> hidden = tracts.assign(CMEDV=tracts["CMEDV"].mask(tracts.index == 3))
        >>> fit.predict(hidden, y="data", interval=True).loc[3].round(1).tolist()
        [33.3, 4.0, 25.4, 41.2]
        """
        require_flag("interval", interval)
        require_level(level)
        own = self.sample.settings
        settings = Settings(
            align=align, missing=missing or own.missing, islands=islands or own.islands
        )
        needed = needed_matrices(self, with_errors=interval or y is not None)
        weights = WeightsRequest.of(self.sample, w, m, self._weight_names(), needed)
        data = new_data(self.sample, x, y, weights, settings, ids)
        return (
            prediction_table(self, data, level) if interval else predictions(self, data)
        )

    def cross_validate(
        self,
        folds: int = 10,
        scheme: Scheme = "random",
        seed: int = 0,
        *,
        n_jobs: int | None = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Predict each row from a fit that has not seen it.

        Each fold repeats every choice that the model made. Its units are predicted
        from their known neighbours; a panel holds out whole periods.

        Parameters
        ----------
        folds : int
            A panel has at most one for each period.
        scheme : {"random", "blocks"}
            Scattered units, as when filling gaps; or compact blocks, as when
            predicting a new area. In a panel, blocks are runs of periods.
        seed : int
            With one seed, all fits of an outcome have the same folds.
        n_jobs, progress : optional
            Workers for the folds, and whether to show a bar.

        Returns
        -------
        DataFrame
            `observed`, `predicted`, `std_err` and `fold`, in the order of the data.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> held = fit.cross_validate(5)
        >>> round(float((held["observed"] - held["predicted"]).std()))
        4
        """
        require_choice("progress", progress, [None, "auto", True, False])
        shown = self.sample.settings.progress if progress is None else progress
        with workers(n_jobs):
            return cross_validate(self, self._refit, folds, scheme, seed, shown)

    def _refit(self, fold: Fold) -> Estimates:
        """The same model on the fold's sample, with every choice made again."""
        raise NotImplementedError

    def diagnostics(self, w: Any = None) -> pd.DataFrame:
        """Tests of the residuals and of the spatial terms, where each is valid.

        Parameters
        ----------
        w : weights, dict or list, optional
            The weights under which to look for dependence that the model missed.
            By default the fit's own.

        Returns
        -------
        DataFrame
            The columns `test`, `statistic`, `p_value` and `df`. Tests that cannot be
            computed come last, with the reason and no numbers.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> fit.diagnostics()["test"].head(3).tolist()
        ["Moran's I", 'Breusch-Pagan (heteroskedasticity)', 'Jarque-Bera (normality)']
        """
        matrices = self.sample.matrices if w is None else on_fitted_map(self.sample, w)
        morans, absent_terms = dependence_tests(self, matrices)
        return as_frame([*morans, *self._tests(), *absent_terms, *serial_tests(self)])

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
            Those of the kind, such as `level` for "coefficients" and "impacts", and
            `period` for the maps of a panel.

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
        rows = {"observed": self.y, "fitted": self.predy, "residuals": self.u}
        notes = [*self.notes, *self.doubts, *island_notes(self.sample.matrices)]
        listed = self._listed()
        return FitRecord(
            *(self.title, notes, self.sample, self.components, self.effects),
            coefficients=listed,
            measures=measures | {"df_resid": round(self._count - self._df)},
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
        e = self._fitted.filtered
        return doubts(self.sample, self._main, e, self.effects, self.inference)

    @property
    def finding(self) -> str:
        raise NotImplementedError

    def _sections(self) -> list[Section]:
        """The family's own parts of the summary, the display and the report."""
        return []

    def _listed(self) -> pd.DataFrame:
        """The rows of `output` that tables and plots show."""
        return self.output

    def _tests(self) -> list[Test]:
        """The diagnostics that need no weights to be named."""
        return [*shape_tests(self), *term_tests(self)]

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

    def _weight_names(self) -> tuple[Names, Names]:
        """For `w` and for `m`: the user's name of each matrix, and its key."""
        errors = {name for c in self.components for name in c.errors}
        lags = {name for c in self.components for name in c.lags}
        keys = [key for key in self.sample.matrices if key != "test_w"]
        return (
            {key: key for key in keys if key in lags or key not in errors},
            {key: key for key in keys if key in errors},
        )

    @cached_property
    def _impacts(self) -> Impacts:
        return self._impacts_of(None)

    def _impacts_of(self, contrasts: pd.DataFrame | None) -> Impacts:
        return Impacts(self.sample, self._reported, self._witnesses, contrasts)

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
