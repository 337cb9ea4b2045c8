"""`ML_SARAR` and `ML_SARAR_FE`."""

from dataclasses import replace
from typing import Any, Unpack, get_args

from ..inputs.dataset import Dataset, prepare
from ..inputs.messages import require_choice
from ..inputs.options import Options, Settings
from ..inputs.panels.prepare import Dynamic, prepare_panel
from ..inputs.tables.columns import Durbin, DurbinTerms
from ..kernels.likelihood.regression import Method
from ..kernels.parallel import workers
from ..results.fit import Fit
from ..results.panels.fit import PanelFit
from . import words
from .specification import MaximumLikelihood, name_weights


class _Sarar(Fit):
    """The steps that the cross-section and the panel share."""

    def _fit(
        self,
        sample: Dataset,
        slx: tuple[str | None, int, Any],
        method: Method,
        n_jobs: int | None,
        kind: type[MaximumLikelihood] = MaximumLikelihood,
    ) -> None:
        require_choice("method", method, get_args(Method))
        lag, error = (name if name in sample.matrices else None for name in "wm")
        durbin = DurbinTerms.of(sample, Durbin.of(sample, *slx))
        estimator = kind(lag, error, durbin, method)
        with workers(n_jobs):
            self._run(estimator, sample.using(method))
        # Folds get the same estimates sooner without spreg's dense search.
        quick: Method = "series" if self.method == "series" else "sparse"
        self._estimator = replace(estimator, method=quick)

    @property
    def method(self) -> Method:
        return self._solution.method

    @property
    def finding(self) -> str:
        return words.finding(self.as_record()) + self._postscript


class ML_SARAR(_Sarar):
    """Maximum likelihood with a spatial lag, a spatial error process, or both.

    The model is ``y = rho W y + X beta + u``, with ``u = lam M u + e``.

    Parameters
    ----------
    y : array_like
        The outcome.
    x : array_like or DataFrame
        The regressors, without a constant.
    w : weights or None
        The matrix of the lag: a W, a Graph, a sparse or dense matrix, a .gal or .gwt
        path, or a recipe such as ``"queen"``. None leaves the lag out.
    m : weights, "same" or None
        The matrix of the error process. None leaves it out.
    method : {"auto", "sparse", "series", "full", "LU"}
        "full" and "LU" search with spreg, which takes one spatial term; "sparse" is
        exact too. "series" needs no factorisation, and is within 0.05 standard errors.
        "auto" takes spreg up to 1,000 units, and the series on very large maps.
    slx_lags : int
        How many spatial lags of x to add (Durbin terms).
    slx_vars : "All" or list
        The columns to lag: names, positions, formula terms, or a flag a column.
    slx_w : weights, optional
        The matrix that lags x; by default `w`, or else `m`. With ``w=None`` it gives
        least squares on x and lagged x.
    test_w : weights, optional
        Weights for the diagnostics alone, such as those of a least-squares fit.
    n_jobs : int, optional
        Workers for the log-determinants of a large map.
    **options
        `name_y`, `name_x`, `name_w`, `name_ds`, `constant`, `missing`, `align`,
        `islands`, `robust`, `cluster`, `bandwidth`, `sample_weight` and `progress`: see
        :class:`~spreg_ext.inputs.options.Options`.

    Attributes
    ----------
    method : str
        The method that did the fit. The rest are those of every
        :class:`~spreg_ext.results.fit.Fit`.

    References
    ----------
    Anselin, L. (1988). *Spatial Econometrics: Methods and Models*. Kluwer.

    Examples
    --------
    >>> import numpy as np, spreg_ext as sx
    >>> tracts, w = sx.datasets.boston(), sx.datasets.boston_weights()
    >>> fit = sx.ML_SARAR(np.log(tracts["CMEDV"]), tracts[["RM", "CRIM"]], w)
    >>> fit.name_x
    ['CONSTANT', 'RM', 'CRIM', 'W_CMEDV', 'lambda']
    """

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        m: Any = "same",
        *,
        method: Method = "auto",
        slx_lags: int = 0,
        slx_vars: Any = "All",
        slx_w: Any = None,
        test_w: Any = None,
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        weights, slx = name_weights(w, m, slx_w, slx_lags, test_w)
        sample = prepare(y, x, weights, Settings.of(options, type(self)))
        self._fit(sample, (slx, slx_lags, slx_vars), method, n_jobs)


class ML_SARAR_FE(_Sarar, PanelFit):
    """`ML_SARAR` for a panel with fixed effects.

    The effects are removed as in Lee and Yu (2010), which leaves T - 1 periods, so
    `sig2` has no bias from them.

    Parameters
    ----------
    y, x : array_like or DataFrame
        Stacked by period, or wide, as in spreg; or indexed by (unit, period).
    time_effects : bool
        Whether each period has its own effect too. This needs row-standardised
        weights without islands, unless `unbalanced` is true.
    unbalanced : bool
        Whether a unit may be absent in some periods, with no row or with an empty cell
        in it. It is taken not to exist then, so its neighbours' lags leave it out.
    dynamic : {None, "time", "both"}
        "time" adds the unit's previous outcome, with the coefficient `tau`. "both" adds
        its spatial lag too, with `eta`. The first period only supplies the past, and
        the estimates are corrected for bias as in Yu, de Jong and Lee (2008).
    w, m, method, slx_lags, slx_vars, slx_w, test_w, n_jobs, **options
        As in :class:`ML_SARAR`. spreg's methods do not apply to panels.

    Attributes
    ----------
    unit_effects, period_effects, tau, eta
        See :class:`~spreg_ext.results.panels.fit.PanelFit`.

    References
    ----------
    Lee, L.-F. and Yu, J. (2010). Estimation of spatial autoregressive panel data models
    with fixed effects. *Journal of Econometrics* 154, 165-185.

    Yu, J., de Jong, R. and Lee, L.-F. (2008). Quasi-maximum likelihood estimators for
    spatial dynamic panel data with fixed effects when both n and T are large. *Journal
    of Econometrics* 146, 118-134.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> fit = sx.ML_SARAR_FE.from_formula(
    ...     "log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP",
    ...     sx.datasets.munnell(), "queen", unit="STATE", time="YR",
    ... )
    >>> round(fit.rho, 4), round(fit.lam, 4)
    (0.0886, 0.4553)
    """

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        m: Any = "same",
        *,
        time_effects: bool = False,
        unbalanced: bool = False,
        dynamic: Dynamic = None,
        method: Method = "auto",
        slx_lags: int = 0,
        slx_vars: Any = "All",
        slx_w: Any = None,
        test_w: Any = None,
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        settings = Settings.of(options, type(self))
        weights, slx = name_weights(w, m, slx_w, slx_lags, test_w)
        sample = prepare_panel(
            y, x, weights, settings, time_effects, unbalanced, dynamic
        )
        self._fit(sample, (slx, slx_lags, slx_vars), method, n_jobs)
