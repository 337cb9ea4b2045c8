"""`Shrinkage_Error` and `Shrinkage_Lag`."""

from dataclasses import replace
from typing import Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from ..exceptions import InputError
from ..inputs.dataset import Dataset, prepare
from ..inputs.messages import require_choice
from ..inputs.options import Options, Settings
from ..inputs.tables.columns import Durbin, DurbinTerms, with_slx
from ..kernels.likelihood.batch import Term
from ..kernels.likelihood.regression import Method
from ..kernels.parallel import Progress, workers
from ..results.diagnostics import Test as Diagnostic
from ..results.display.plots.common import Plots
from ..results.display.record import Section
from ..results.fit import Fit
from ..results.inference import Inference
from . import plots, words
from .estimator import ShrinkageEstimator, doubted_names
from .performance.resampling import (
    Protocol,
    Resampler,
    Scheme,
    efficiency_table,
)
from .performance.risk import risk_table
from .solution import AnyEstimator, BayesSolution, ShrinkageSolution
from .stein.estimators import ESTIMATORS, Ridge, Test


class Shrinkage(Fit):
    """What the error model and the lag model share."""

    _term: ClassVar[Term]
    _solution: ShrinkageSolution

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
        choices = estimator, ridge, test, alpha, standardize, method, seed
        shrinker = ShrinkageEstimator(self._term, *choices)
        if w is None:
            raise InputError(f"{type(self).__name__} needs weights; got w=None.")
        weights, lagging = with_slx({"w": w}, slx_w, slx_lags, "w")
        settings = Settings.of(options, type(self))
        lagged = ["w"] if self._term == "lag" else []
        sample = prepare(y, x, weights, settings, lagged=lagged).using(method)
        durbin = Durbin.of(sample, lagging, slx_lags, slx_vars)
        doubted, terms = (
            doubted_names(sample, nuisance, durbin),
            DurbinTerms.of(sample, durbin),
        )
        self._n_jobs = n_jobs
        with workers(n_jobs):
            self._run(replace(shrinker, doubted=doubted, durbin=terms), sample)
        # Folds get the same estimates sooner without spreg's dense search.
        quick: Method = "series" if self.method == "series" else "sparse"
        self._estimator = replace(self._estimator, method=quick)

    def _present(self, data: Dataset, inference: Inference) -> None:
        super()._present(data, inference)
        found = self._solution
        self.estimator, self.shrinkage = found.estimator, found.share
        self.nuisance = found.doubted
        self.method = found.fits.method if found.fits else found.method
        test = next(iter(found.tests), Diagnostic("", np.nan, np.nan))
        self.statistic, self.p_value = test.statistic, test.p_value
        constants = found.fits.estimates.constants[0] if found.fits else [np.nan] * 2
        full, restricted = map(float, constants)
        self.ridge_constants = {"full": full, "restricted": restricted}
        if isinstance(found, BayesSolution):
            self.notes += words.bayes_notes(found)

    @property
    def _findings(self) -> ShrinkageSolution:
        return self._solution

    @property
    def estimates(self) -> pd.DataFrame:
        return self._solution.estimates

    @property
    def condition_number(self) -> float:
        return self._solution.condition_number

    @property
    def vif(self) -> pd.Series:
        return self._solution.vif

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
            self._solution.nested,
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
            run = draws, seed, self._progress(progress)
            return efficiency_table(self._solution, method, protocol, *run)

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

        Returns
        -------
        DataFrame
            A column for each of `betas`.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> d = sx.simulate.shrinkage_design(p1=2, p2=3)
        >>> sx.Shrinkage_Error(d.y, d.x, d.w, d.nuisance).bootstrap(100).shape
        (100, 7)
        """
        data, shown = Resampler.of(self._solution), self._progress(progress)
        with workers(self._n_jobs if n_jobs is None else n_jobs):
            values = data.run(Resampler.estimates, draws, seed, shown)
        # Whether Stein gives way to the pretest is for each draw to find.
        selects = self._solution.options.selects
        asked = self._estimator.estimator if selects else self.estimator
        own = values[:, [*ESTIMATORS, "bayes"].index(asked)]
        return pd.DataFrame(own, columns=self.name_x).rename_axis("draw")

    def _progress(self, progress: Progress | None) -> Progress:
        require_choice("progress", progress, [None, "auto", True, False])
        return self.sample.settings.progress if progress is None else progress

    @property
    def finding(self) -> str:
        return words.finding(self._solution) + self._postscript

    def _sections(self) -> list[Section]:
        return words.sections(self._solution)

    def _tests(self) -> list[Diagnostic]:
        return [*super()._tests(), *self._solution.tests]

    def _plots(self) -> Plots:
        return {**super()._plots(), **plots.PLOTS}

    def _absent_plots(self) -> dict[str, str]:
        return {**super()._absent_plots(), **plots.absent(self._solution)}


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
        `islands`, `sample_weight`, `robust`, `cluster`, `bandwidth` and `progress`: see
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

    References
    ----------
    Al-Momani, M. and Arashi, M. (2024). Ridge-type pretest and shrinkage estimation
    strategies in spatial error models with an application to a real data example.
    Mathematics 12, 390. doi:10.3390/math12030390

    Makalic, E. and Schmidt, D. F. (2016). A simple sampler for the horseshoe estimator.
    IEEE Signal Processing Letters 23, 179-182.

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
    allows for the uncertainty in rho.

    Parameters
    ----------
    y, x, w, nuisance, estimator, ridge, test, alpha, standardize, method, seed
        As in :class:`Shrinkage_Error`. `w` lags y.
    slx_lags, slx_vars, slx_w, n_jobs, **options
        As there. Without `slx_lags`, every regressor has the same ratio of spillover
        to direct effect, and the summary says so if the data rejects that.

    Attributes
    ----------
    estimates, estimator, nuisance, statistic, p_value, shrinkage, ridge_constants
        As in :class:`Shrinkage_Error`, with rho in place of lambda.

    References
    ----------
    Al-Momani, M. and Arashi, M. (2024). Mathematics 12, 390. The paper treats the
    error model; carrying its estimators over to the lag model is this package's own.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> d = sx.simulate.shrinkage_design(400, dependence=0.5, model="lag")
    >>> round(sx.Shrinkage_Lag(d.y, d.x, d.w, d.nuisance).rho, 1)
    0.5
    """

    _term = "lag"
