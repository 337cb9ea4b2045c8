"""`Shrinkage_Error` and `Shrinkage_Lag`."""

from dataclasses import replace
from typing import Any, ClassVar, Self, Unpack

from ..exceptions import InputError
from ..inputs.dataset import prepare
from ..inputs.options import Options, Settings
from ..inputs.tables.columns import Durbin
from ..kernels.likelihood.batch import Term
from ..kernels.likelihood.regression import Method
from ..kernels.parallel import workers
from ..results.inference import Inference
from ..results.slx import with_slx
from ..results.validation.folds import Fold
from .arguments import AnyEstimator, Arguments
from .fit import ShrinkageFit
from .stein.estimators import Ridge, Test
from .steps import Problem


class Shrinkage(ShrinkageFit):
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
        settings = Settings.of(options, type(self))
        lagged = ["w"] * (self._term == "lag")
        sample = prepare(y, x, weights, settings, lagged=lagged).using(method)
        durbin = Durbin.of(sample, lagging, slx_lags, slx_vars)
        arguments = arguments.on(sample, nuisance, durbin)
        self._n_jobs = n_jobs
        with workers(n_jobs):
            problem = Problem(sample, self._term, arguments, Inference.of(sample))
            self._adopt(problem, problem.solve())

    def _refit(self, fold: Fold) -> Self:
        arguments = self._findings.arguments
        if durbin := arguments.durbin:
            durbin = replace(durbin, columns=tuple(fold.among(durbin.columns)))
        method: Method = "series" if self.method == "series" else "sparse"
        arguments = replace(arguments, durbin=durbin, method=method)
        problem = Problem(fold.sample.using(method), self._term, arguments, Inference())
        fit = object.__new__(type(self))
        fit._adopt(problem, problem.solve(with_errors=False))
        return fit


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
