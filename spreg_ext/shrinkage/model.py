"""`Shrinkage_Error` and `Shrinkage_Lag`."""

from typing import Any, ClassVar, Unpack, get_args

import pandas as pd

from .._moved import Renamed
from ..exceptions import InputError
from ..inputs.messages import require_choice
from ..inputs.options import Options, Settings
from ..inputs.sample import prepare
from ..kernels.likelihood.batch import Term
from ..kernels.likelihood.regression import Method
from ..kernels.parallel import Progress, workers
from ..results.component import Component
from ..results.diagnostics import Test as Diagnostic
from ..results.display.plots.common import Plots
from ..results.display.summary import Section
from ..results.fit import Fit
from . import plots, words
from .efficiency import Protocol, Scheme, efficiency_table
from .estimators import ESTIMATORS, Estimator
from .nested import NestedFits
from .options import Ridge, ShrinkageOptions, Test
from .record import ShrinkageRecord
from .resampling import bootstrap_values, in_chunks
from .risk import risk_table
from .uncertainty import mean_squared_error


class Shrinkage(Renamed, Fit, _pair="_nested"):
    """What the error model and the lag model share."""

    _term: ClassVar[Term]

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        nuisance: Any = "auto",
        *,
        estimator: Estimator = "positive_stein",
        ridge: Ridge = "auto",
        test: Test = "F",
        alpha: float = 0.05,
        standardize: bool = True,
        method: Method = "auto",
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        require_choice("estimator", estimator, ESTIMATORS)
        require_choice("method", method, get_args(Method))
        if w is None:
            raise InputError(f"{type(self).__name__} needs weights; got w=None.")
        sample = prepare(y, x, {"w": w}, Settings.of(options, type(self)))
        choices = ShrinkageOptions.of(sample, nuisance, ridge, test, alpha, standardize)
        with workers(n_jobs):
            nested = NestedFits.fit(sample, self._term, choices, method)
        estimator, notes = words.usable_estimator(nested, estimator)

        values, vm = nested.parameters(estimator), mean_squared_error(nested, estimator)
        spatial = {"w": float(values[-1])}
        lags, errors = (spatial, {}) if self._term == "lag" else ({}, spatial)
        self._record(
            sample,
            [Component(values[:-1], nested.sig2(estimator), vm, lags, errors)],
            title=f"Spatial {self._term}, {words.TITLES[estimator]}",
            logll=nested.logll(estimator),
            df=nested.effective_parameters(estimator),
            notes=notes
            + words.cautions(nested, estimator)
            + words.limits(nested, estimator),
        )
        self._nested, self._n_jobs = nested, n_jobs
        self.estimator, self.method = estimator, nested.regression.resolve(method)
        self.nuisance = self._findings.doubted
        self.statistic, self.shrinkage = nested.statistic, nested.share(estimator)
        self.p_value = nested.p_value
        full, restricted = nested.estimates.constants[0].tolist()
        self.ridge_constants = {"full": full, "restricted": restricted}

    @property
    def _findings(self) -> ShrinkageRecord:
        return ShrinkageRecord(self.sample, self._nested, self.estimator, self.name_x)

    @property
    def estimates(self) -> pd.DataFrame:
        return self._findings.estimates

    @property
    def condition_number(self) -> float:
        return self._findings.condition_number

    @property
    def vif(self) -> pd.Series:
        return self._findings.vif

    def risk(
        self,
        delta: Any = None,
        *,
        loss: str = "main",
        direction: Any = None,
        asymptotic: bool = True,
    ) -> pd.DataFrame:
        """Bias and risk of every estimator, as the doubted columns matter more.

        The design, the variance, the main coefficients and the ridge constants are
        those of this fit.

        Parameters
        ----------
        delta : float or array_like, optional
            Non-centralities of the test. At 0 the restricted model is true.
        loss : {"main", "prediction"} or the name of a coefficient
            The squared errors to sum: those of the main coefficients, on the scale
            that the ridge uses; those of the filtered mean of y; or that of one.
        direction : array_like, optional
            The doubted coefficients are a multiple of this. By default, of their
            estimates.
        asymptotic : bool
            In the limit the ridge adds bias and leaves the variance alone. False
            keeps its cut in variance, which matters in small, collinear samples.

        Returns
        -------
        DataFrame
            A row for each delta. Each of "bias", "risk" and "efficiency" (ML's risk
            over the estimator's) holds a column an estimator. The bias has its sign
            where the loss has one term, and is otherwise a length.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> d = sx.simulate.shrinkage_design(400, correlation=0.5)
        >>> fit = sx.Shrinkage_Error(d.y, d.x, d.w, d.nuisance, ridge=0)
        >>> table = fit.risk([0, 20], loss="prediction")
        >>> table["efficiency"]["ml_restricted"].round(2).tolist()
        [4.33, 1.0]
        """
        return risk_table(
            self._nested,
            self.name_x,
            delta,
            loss=loss,
            direction=direction,
            asymptotic=asymptotic,
        )

    def efficiency(
        self,
        method: Scheme = "bootstrap",
        draws: int = 2000,
        seed: int = 0,
        *,
        protocol: Protocol = "full",
        n_jobs: int | None = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """How much better than maximum likelihood each estimator predicts.

        Every draw repeats the test, the ridge constants and, under
        ``nuisance="auto"``, the choice of the doubted columns.

        Parameters
        ----------
        method : {"bootstrap", "holdout"}
            Refit on copies of y from the full model and its resampled residuals; or
            fit on 80% of the filtered rows and predict the rest.
        draws, seed : int
        protocol : {"full", "published"}
            "full" predicts with all of an estimator's coefficients. "published" uses
            the main ones alone, as the paper does, which flatters the restricted model.
        n_jobs, progress : optional
            By default those of the fit. They do not change the result.

        Returns
        -------
        DataFrame
            A row an estimator. `rmspe` is the root mean squared prediction error,
            `efficiency` is ML's over it, and `mc_error` is that ratio's Monte Carlo
            standard error. The bootstrap adds `coefficient_efficiency`, the same ratio
            for the main coefficients' mean squared error, and `coefficient_mc_error`.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> d = sx.simulate.shrinkage_design()
        >>> fit = sx.Shrinkage_Error(d.y, d.x, d.w, d.nuisance)
        >>> table = fit.efficiency("holdout", draws=200)
        >>> print(table.loc["positive_stein", "efficiency"].round(1))
        1.1
        """
        with workers(self._n_jobs if n_jobs is None else n_jobs):
            return efficiency_table(
                self._nested, method, protocol, draws, seed, self._progress(progress)
            )

    def bootstrap(
        self,
        draws: int = 2000,
        seed: int = 0,
        *,
        n_jobs: int | None = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """This fit's estimator on bootstrap copies of y: a row a draw.

        The draws show the estimate's spread and shape. They understate its bias, so
        `std_err` gives the safer intervals. The arguments are as in `efficiency`.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> d = sx.simulate.shrinkage_design(p1=2, p2=3)
        >>> sx.Shrinkage_Error(d.y, d.x, d.w, d.nuisance).bootstrap(100).shape
        (100, 7)
        """
        with workers(self._n_jobs if n_jobs is None else n_jobs):
            values = in_chunks(
                bootstrap_values, self._nested, draws, seed, self._progress(progress)
            )
        own = values[:, ESTIMATORS.index(self.estimator)]
        return pd.DataFrame(own, columns=self.name_x).rename_axis("draw")

    def _progress(self, progress: Progress | None) -> Progress:
        require_choice("progress", progress, [None, "auto", True, False])
        return self.sample.settings.progress if progress is None else progress

    @property
    def finding(self) -> str:
        return words.finding(self._findings)

    def _sections(self) -> list[Section]:
        return words.sections(self._findings)

    def _tests(self) -> list[Diagnostic]:
        p2 = len(self.nuisance)
        name = f"Wald (doubted columns = 0, {self._nested.options.test} test)"
        return [*super()._tests(), Diagnostic(name, self.statistic, self.p_value, p2)]

    def _plots(self) -> Plots:
        return {**super()._plots(), **plots.PLOTS}

    def _absent_plots(self) -> dict[str, str]:
        return {**super()._absent_plots(), **plots.absent(self._findings)}


class Shrinkage_Error(Shrinkage):
    """A spatial error model, between keeping and dropping the doubted regressors.

    The model is ``y = X beta + u``, with ``u = lam W u + e``. It is fitted with and
    without the doubted columns, each fit gets a ridge, and a test of those columns
    decides the mix (Al-Momani and Arashi 2024).

    Parameters
    ----------
    y : array_like
        The outcome.
    x : array_like or DataFrame
        All the regressors, without a constant.
    w : weights
        A W, a Graph, a sparse or dense matrix, a .gal or .gwt path, or a recipe.
    nuisance : "auto" or list
        The doubted columns: names, positions in x, formula terms, or a flag a column.
        "auto" takes those that the adaptive lasso drops.
    estimator : str
        The column of `estimates` that becomes `betas`. With fewer than three doubted
        columns, "stein" and "positive_stein" give way to "pretest", with a warning.
    ridge : "auto" or float
        The ridge constant of both models. 0 turns the ridge off.
    test : {"F", "chi2"}
        The law of the statistic. The paper's is "chi2".
    alpha : float
        The level of the pretest.
    standardize : bool
        True scales the main columns for the ridge and leaves the constant free, so
        that units and origin do not matter. False is the paper's ridge.
    method : {"auto", "sparse", "full", "LU"}
        As in :class:`ML_SARAR`.
    n_jobs : int, optional
        Workers for the log-determinants of a large map, and for resampling.
    **options
        `name_y`, `name_x`, `name_w`, `name_ds`, `constant`, `missing`, `align` and
        `progress`: see :class:`~spreg_ext.inputs.options.Options`.

    Attributes
    ----------
    estimates : DataFrame
        The rows of `betas` under ml, ml_restricted, ridge, ridge_restricted, pretest,
        stein and positive_stein.
    estimator : str
        The column that `betas` holds.
    nuisance : list of str
        The names of the doubted columns.
    statistic, p_value : float
        The test that their coefficients are zero, on the chi-square scale.
    shrinkage : float
        The weight of the restricted model in `betas`.
    ridge_constants : dict
        The constants of the "full" and the "restricted" model.
    condition_number : float
    vif : Series
        The collinearity of the filtered regressors, centred and scaled.
    vm, std_err : ndarray
        Mean squared errors and their roots, which allow for the bias of shrinking.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> fit = sx.Shrinkage_Error.from_formula(
    ...     "log(CMEDV) ~ log(LSTAT) + I(RM**2) + CRIM + ZN + INDUS + CHAS + AGE",
    ...     sx.datasets.boston(), sx.datasets.boston_weights(),
    ...     nuisance=["ZN", "INDUS", "CHAS", "AGE"],
    ... )
    >>> round(fit.statistic, 2), round(fit.shrinkage, 2)
    (14.12, 0.14)
    """

    _term = "error"


class Shrinkage_Lag(Shrinkage):
    """`Shrinkage_Error` for the spatial lag model, ``y = rho W y + X beta + e``.

    Each of the two models has its own rho, which the ridge leaves alone. The test
    allows for the uncertainty in rho. The arguments and attributes are those of
    :class:`Shrinkage_Error`.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> d = sx.simulate.shrinkage_design(400, dependence=0.5, model="lag")
    >>> round(sx.Shrinkage_Lag(d.y, d.x, d.w, d.nuisance).rho, 1)
    0.5
    """

    _term = "lag"
