"""`ML_SARAR` and `ML_SARAR_FE`."""

from typing import Any, Self, Unpack, get_args

from ..inputs.messages import require_choice
from ..inputs.options import Options, Settings, require_flag
from ..inputs.sample import Sample, prepare
from ..inputs.tables.columns import Durbin
from ..kernels.arrays import Array
from ..kernels.likelihood.regression import Effects, Method
from ..kernels.likelihood.search import Estimate
from ..kernels.parallel import workers
from ..results.cautions import search_cautions
from ..results.fit import Fit, PanelFit
from . import words
from .specification import Specification


class _Sarar(Fit):
    """The steps that the cross-section and the panel share."""

    def _fit(
        self,
        sample: Sample,
        effects: Effects,
        method: Method,
        slx_lags: int,
        slx_vars: Any,
        n_jobs: int | None,
    ) -> None:
        require_choice("method", method, get_args(Method))
        lag, error = (name if name in sample.matrices else None for name in "wm")
        durbin = Durbin.of(sample, lag or error, slx_lags, slx_vars)
        specification = Specification(lag, error, durbin, effects)
        regression = specification.regression(sample)
        with workers(n_jobs):
            estimate = regression.estimate(method)
            vm = regression.covariance(estimate)
        self._adopt(sample, specification, estimate, vm, regression.resolve(method))

    def _adopt(
        self,
        sample: Sample,
        specification: Specification,
        estimate: Estimate,
        vm: Array,
        method: Method,
        quiet: bool = False,
    ) -> None:
        self.method = method
        self._record(
            sample,
            [specification.component(estimate, vm)],
            title=specification.title,
            logll=estimate.logll,
            effects=specification.effects,
            notes=search_cautions(estimate, quiet),
        )

    @classmethod
    def _from_estimate(
        cls, sample: Sample, specification: Specification, estimate: Estimate, vm: Array
    ) -> Self:
        """Wrap an estimate that was made elsewhere, without repeating its warnings."""
        fit = cls.__new__(cls)
        fit._adopt(sample, specification, estimate, vm, "sparse", quiet=True)
        return fit

    @property
    def finding(self) -> str:
        return words.finding(self.as_record())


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
    method : {"auto", "sparse", "full", "LU"}
        "full" and "LU" search with spreg, which takes one spatial term. "auto" does
        so for row-standardised weights on up to 1,000 units. All give one answer.
    slx_lags : int
        How many spatial lags of x to add (Durbin terms), by `w`, or else by `m`.
    slx_vars : "All" or list
        The columns to lag: names, positions, formula terms, or a flag a column.
    n_jobs : int, optional
        Workers for the log-determinants of a large map.
    **options
        `name_y`, `name_x`, `name_w`, `name_ds`, `constant`, `missing`, `align` and
        `progress`: see :class:`~spreg_ext.inputs.options.Options`.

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
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        sample = prepare(y, x, _pair(w, m), Settings.of(options, type(self)))
        self._fit(sample, "none", method, slx_lags, slx_vars, n_jobs)


class ML_SARAR_FE(_Sarar, PanelFit):
    """`ML_SARAR` for a balanced panel with fixed effects.

    The effects are removed as in Lee and Yu (2010), which leaves T - 1 periods, so
    `sig2` has no bias from them.

    Parameters
    ----------
    y, x : array_like or DataFrame
        Stacked by period, or wide, as in spreg; or indexed by (unit, period).
    time_effects : bool
        Whether each period has its own effect too. This needs row-standardised
        weights without islands.
    w, m, method, slx_lags, slx_vars, n_jobs, **options
        As in :class:`ML_SARAR`. spreg's methods do not apply to panels.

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
        method: Method = "auto",
        slx_lags: int = 0,
        slx_vars: Any = "All",
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        require_flag("time_effects", time_effects)
        settings = Settings.of(options, type(self))
        sample = prepare(y, x, _pair(w, m), settings, is_panel=True)
        effects: Effects = "both" if time_effects else "unit"
        self._fit(sample, effects, method, slx_lags, slx_vars, n_jobs)


def _pair(w: Any, m: Any) -> dict[str, Any]:
    pair = {"w": w, "m": w if isinstance(m, str) and m == "same" else m}
    return {name: weights for name, weights in pair.items() if weights is not None}
