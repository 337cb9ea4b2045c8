"""`Shrinkage_Error` and `Shrinkage_Lag`."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self, Unpack

import numpy as np
import pandas as pd

from .._moved import Renamed
from ..exceptions import InputError
from ..inputs.messages import require_choice
from ..inputs.options import Options, Settings
from ..inputs.sample import prepare
from ..inputs.tables.columns import Durbin
from ..kernels.likelihood.batch import Term
from ..kernels.likelihood.regression import Method
from ..kernels.parallel import Progress, workers
from ..results.component import Component
from ..results.diagnostics import Test as Diagnostic
from ..results.display.plots.common import Plots
from ..results.display.summary import Section
from ..results.fit import Fit
from ..results.inference import Inference
from ..results.slx import with_slx
from ..results.validation.folds import Fold
from . import plots, words
from .arguments import AnyEstimator, Arguments
from .efficiency import Protocol, Scheme, efficiency_table
from .estimators import ESTIMATORS
from .options import Ridge, Test
from .record import ShrinkageRecord
from .resampling import Priors, bootstrap_values, in_chunks
from .risk import risk_table
from .steps import Problem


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
        estimator: AnyEstimator = "positive_stein",
        ridge: Ridge = "auto",
        test: Test = "F",
        alpha: float = 0.05,
        standardize: bool = True,
        method: Method = "auto",
        seed: int = 0,
        slx_lags: int = 0,
        slx_vars: Any = "All",
        slx_w: Any = None,
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        arguments = Arguments(estimator, ridge, test, alpha, standardize, method, seed)
        if w is None:
            raise InputError(f"{type(self).__name__} needs weights; got w=None.")
        weights, lagging = with_slx({"w": w}, slx_w, slx_lags, "w")
        settings, lagged = (
            Settings.of(options, type(self)),
            ["w"] * (self._term == "lag"),
        )
        sample = prepare(y, x, weights, settings, lagged=lagged).using(method)
        durbin = Durbin.of(sample, lagging, slx_lags, slx_vars)
        arguments = arguments.on(sample, nuisance, durbin)
        self._n_jobs = n_jobs
        with workers(n_jobs):
            self._fit(Problem(sample, self._term, arguments, Inference.of(sample)))

    def _fit(self, problem: Problem, with_errors: bool = True) -> None:
        wanted = problem.arguments.estimator
        found = (
            problem.bayes(with_errors)
            if wanted == "bayes"
            else problem.published(wanted)
        )
        self._findings = record = found.record
        self._record(
            problem.sample,
            [found.component],
            title=f"Spatial {self._term}, {words.TITLES[record.estimator]}",
            logll=found.logll,
            table=(record.names, record.parameters, found.vm),
            df=found.df,
            notes=found.notes,
            inference=problem.inference,
        )
        self.estimator, self.shrinkage = record.estimator, record.share
        self.nuisance, self._nested = record.doubted, record.fits
        test = [*record.tests, Diagnostic("", np.nan, np.nan)][0]
        self.statistic, self.p_value = test.statistic, test.p_value
        constants = record.fits.estimates.constants[0] if record.fits else [np.nan] * 2
        self.ridge_constants = dict(
            zip(["full", "restricted"], map(float, constants), strict=True)
        )
        own = "series" if problem.sample.matrices["w"].is_series else "sparse"
        self.method = record.fits.method if record.fits else own

    def _refit(self, fold: Fold) -> Self:
        arguments = self._findings.arguments
        if durbin := arguments.durbin:
            durbin = replace(durbin, columns=tuple(fold.among(durbin.columns)))
        method: Method = "series" if self.method == "series" else "sparse"
        arguments = replace(arguments, durbin=durbin, method=method)
        fit = object.__new__(type(self))
        fit._fit(
            Problem(fold.sample.using(method), self._term, arguments, Inference()),
            False,
        )
        return fit

    @cached_property
    def _findings(self) -> ShrinkageRecord:
        return ShrinkageRecord.of_stored(vars(self))

    @property
    def _reported(self) -> list[Component]:
        return [replace(self.components[0], vm=self.vm)]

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
            self._findings.nested,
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
        ``nuisance="auto"``, the choice of the doubted columns. A Bayes fit adds its
        own row, at the cost of a fit for each draw.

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
                self._findings.nested,
                method,
                protocol,
                draws,
                seed,
                self._progress(progress),
                self._priors,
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
        record = self._findings
        run = record.nested, draws, seed, self._progress(progress), self._priors
        with workers(self._n_jobs if n_jobs is None else n_jobs):
            values = in_chunks(bootstrap_values, *run)
        # Whether Stein gives way to the pretest is for each draw to find.
        asked = (
            record.arguments.estimator
            if record.nested.options.selects
            else self.estimator
        )
        own = values[:, [*ESTIMATORS, "bayes"].index(asked)]
        return pd.DataFrame(own, columns=self.name_x).rename_axis("draw")

    @property
    def _priors(self) -> Priors | None:
        arguments, design = self._findings.arguments, self._findings.design
        is_bayes = self.estimator == "bayes"
        return Priors(arguments.named(design), arguments.seed) if is_bayes else None

    def _progress(self, progress: Progress | None) -> Progress:
        require_choice("progress", progress, [None, "auto", True, False])
        return self.sample.settings.progress if progress is None else progress

    @property
    def finding(self) -> str:
        return words.finding(self._findings)

    def _sections(self) -> list[Section]:
        return words.sections(self._findings)

    def _tests(self) -> list[Diagnostic]:
        return [*super()._tests(), *self._findings.tests]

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
        "bayes" is for prediction: the mean of a ridge and a horseshoe posterior. It
        takes collinear columns, and more columns than rows. It gives the columns
        named in `nuisance` a scale of their own, and uses none of the next four.
    ridge : "auto" or float
        The ridge constant of both models. 0 turns the ridge off.
    test : {"F", "chi2"}
        The law of the statistic. The paper's is "chi2".
    alpha : float
        The level of the pretest.
    standardize : bool
        True scales the main columns for the ridge and leaves the constant free, so
        that units and origin do not matter. False is the paper's ridge.
    method : {"auto", "sparse", "series", "full", "LU"}
        As in :class:`ML_SARAR`.
    seed : int
        For the sampler of "bayes".
    slx_lags, slx_vars, slx_w
        Lagged regressors, as in :class:`ML_SARAR`. A doubted column takes its lags
        with it, and `nuisance` may name a lag alone, as in ``"W_income"``.
    n_jobs : int, optional
        Workers for the log-determinants of a large map, and for resampling.
    **options
        `name_y`, `name_x`, `name_w`, `name_ds`, `constant`, `missing`, `align`,
        `islands`, `robust`, `cluster`, `bandwidth` and `progress`: see
        :class:`~spreg_ext.inputs.options.Options`.

    Attributes
    ----------
    estimates : DataFrame
        The rows of `betas` under ml, ml_restricted, ridge, ridge_restricted, pretest,
        stein and positive_stein, and under bayes if that is the estimator.
    estimator : str
        The column that `betas` holds.
    nuisance : list of str
        The names of the doubted columns.
    statistic, p_value : float
        The test that their coefficients are zero, on the chi-square scale.
    shrinkage : float
        The weight of the restricted model in `betas`. For "bayes", the share of the
        slopes' degrees of freedom that the priors take.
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
