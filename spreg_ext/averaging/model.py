"""`Average_SARAR` and `Average_SARAR_FE`."""

from dataclasses import replace
from typing import Any, Literal, Unpack, cast, get_args

from ..exceptions import InputError, IslandWarning, find_note, option, warn
from ..inputs.dataset import Dataset, prepare
from ..inputs.messages import require_choice
from ..inputs.options import Options, Settings, require_flag
from ..inputs.panels.prepare import Dynamic, prepare_panel
from ..inputs.tables.columns import Durbin, DurbinTerms
from ..inputs.tables.table import as_table
from ..kernels.parallel import workers
from ..kernels.process import quiet
from ..results.panels.fit import PanelFit
from .automatic import automatic_recipes
from .average import Average
from .criteria import Criterion
from .estimator import Averaging, Method
from .model_space import ModelSpace
from .unrecorded import Imputation


class _Average(Average):
    """Reads the arguments that the cross-section and the panel share."""

    def _fit(
        self,
        data: tuple[Any, Any, Any, Any],
        slx: tuple[int | Literal["auto"], Any, Any],
        choices: tuple[Criterion, bool, bool, Method, int | None],
        options: Options,
        panel: tuple[bool, bool, Dynamic] | None = None,
    ) -> None:
        (y, x, w, m), (slx_lags, slx_vars, slx_w) = data, slx
        criterion, include_none, blend, method, n_jobs = choices
        require_choice("criterion", criterion, get_args(Criterion))
        require_flag("include_none", include_none)
        require_flag("blend", blend)
        require_choice("method", method, get_args(Method))
        if criterion == "effects":
            options = {"robust": "spatial", **options}
            slx_lags = 1 if slx_lags in (0, "auto") else slx_lags
        if slx_w is not None and not slx_lags:
            raise InputError(
                f"{option('slx_w')} has no effect unless {option('slx_lags')} is 1 or "
                "more."
            )
        settings = Settings.of(options, type(self))
        table = as_table(y, x, settings, panel is not None)
        if _is_auto(w) or _is_auto(m):
            recipes = automatic_recipes(table, settings, panel is not None)
            w, m = (recipes if _is_auto(side) else side for side in (w, m))
        space, weights = ModelSpace.of(w, m, include_none, slx_w, _is_auto(slx_lags))
        settings = replace(settings, name_w=settings.name_w or ", ".join(weights))
        if panel and criterion == "effects":
            with quiet(IslandWarning) as islands:
                sample = prepare_panel(table, None, weights, settings, *panel)
            sample = _as_unrecorded(sample, [text for _, text in islands])
        elif panel:
            sample = prepare_panel(table, None, weights, settings, *panel)
        else:
            lags = space.matrices[0].values()
            sample = prepare(table, None, weights, settings, lagged=lags)
        order = 1 if space.optional_durbin else cast(int, slx_lags)
        durbin = Durbin.of(sample, next(iter(weights), None), order, slx_vars)
        space = replace(space, optional_durbin=space.optional_durbin and bool(durbin))
        terms = DurbinTerms.of(sample, durbin)
        self._n_jobs = n_jobs
        with workers(n_jobs):
            estimator = Averaging(space, terms, criterion, blend, method)
            self._run(estimator, sample.using(method))


class Average_SARAR(_Average):
    """Average spatial models over candidate weights matrices.

    Each pair of a lag matrix and an error matrix is fitted as by :class:`ML_SARAR`,
    and gets a weight by how well it predicts.

    Parameters
    ----------
    y : array_like
        The outcome.
    x : array_like or DataFrame
        The regressors, without a constant.
    w : dict, list, "auto" or None
        The candidates for the lag, as ``{name: weights}`` or a list. Weights take
        any form that :class:`ML_SARAR` does. None leaves the lag out of every model.
        "auto" takes 3, 6, 12 and 24 nearest neighbours, with "queen" in place of 6
        for polygons.
    m : dict, list, "auto", "same" or None
        The candidates for the error process.
    criterion : {"gls", "effects", "adaptive", "mallows", "cp", "aic", "bic"}
        "gls" is this package's own, and does not depend on units. "adaptive" is that
        of Ji, Li and Li (2025), and "mallows" is theirs without its penalty. The last
        three give one candidate all the weight. All those serve prediction. "effects"
        is for impacts: it weighs Durbin lag and Durbin error models by BIC, with
        ``robust="spatial"`` by default. Its keys are (lag, error, durbin).
    include_none : bool
        Whether "no lag" and "no error process" are candidates too. To offer only one
        of them, pass False and put None among `w` or `m`.
    blend : bool
        Whether "gls" also tries one model that mixes the matrices.
    method : {"auto", "sparse", "series"}
        How the log-determinants are computed, as in :class:`ML_SARAR`.
    slx_lags, slx_vars, slx_w
        Durbin terms, as in :class:`ML_SARAR`. Without `slx_w`, each candidate lags x
        by its lag matrix, or else by its error matrix; the one with neither has no
        such terms. ``slx_lags="auto"`` weighs each model with and without them, and
        lagged x alone. Keys are then (lag, error, durbin).
    n_jobs : int, optional
        Workers for the candidates and the log-determinants.
    **options
        Those of every model: see :class:`~spreg_ext.inputs.options.Options`.

    Attributes
    ----------
    model_weights : DataFrame
        Lag names by error names, with "none" for no such term. A blend that wins adds
        "blend" on each side where it mixes matrices.
    model_support : DataFrame
        The same layout, with each model's probability by BIC. Read this to learn how
        sure the choice is: the weights can all go to a narrow winner.
    candidates : DataFrame
        A row a model, indexed by (lag, error): rho, lam, logll, aic, schwarz, df (the
        degrees of freedom of its fitted mean), weight, sig2, pr2 and moran.
    candidate_betas : DataFrame
        The same rows, with a column for each regressor.
    models : mapping
        ``{(lag, error): fit}``, each an :class:`ML_SARAR`.
    blend_shares : DataFrame or None
        If the blend won, each of its matrices' estimate, std_err and share.
    left_out : dict
        ``{(lag, error): reason}`` for the candidates that could not be fitted.
    moran : float
        Moran's I of `e_filtered`, averaged over the candidate matrices.
    betas, std_err, vm
        Weighted means, in which a model that lacks a term counts as zero. The errors
        include the spread between the models, and under "gls" the doubt about a term
        that was dropped.
    logll, aic, schwarz, sig2 : float
        Weighted means over the models.

    References
    ----------
    Ji, Li and Li (2025). Model averaging for spatial autoregressive panel data models.
    *Spatial Statistics*. doi:10.1016/j.spasta.2025.100931.

    Buckland, Burnham and Augustin (1997). Model selection: an integral part of
    inference. *Biometrics* 53, 603-618.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> fit = sx.Average_SARAR.from_formula(
    ...     "log(CMEDV) ~ RM + log(LSTAT)", sx.datasets.boston(), ["queen", "knn:20"]
    ... )
    >>> fit.candidates.shape[0] >= 9, round(float(fit.candidates["weight"].sum()), 6)
    (True, 1.0)
    """

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        m: Any = "same",
        *,
        criterion: Criterion = "gls",
        include_none: bool = True,
        blend: bool = True,
        method: Method = "auto",
        slx_lags: int | Literal["auto"] = 0,
        slx_vars: Any = "All",
        slx_w: Any = None,
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        choices = criterion, include_none, blend, method, n_jobs
        self._fit((y, x, w, m), (slx_lags, slx_vars, slx_w), choices, options)


class Average_SARAR_FE(_Average, PanelFit):
    """`Average_SARAR` for a panel with fixed effects.

    Parameters
    ----------
    y, x : array_like or DataFrame
        Stacked by period, or wide, as in spreg; or indexed by (unit, period).
    time_effects : bool
        Whether each period has its own effect too. A matrix that is not
        row-standardised, or has islands, is then left out with a warning.
    unbalanced, dynamic
        As in :class:`ML_SARAR_FE`. With gaps no blend is tried. Under "both", each
        candidate lags the previous outcome by its lag matrix, or else its error matrix.
    w, m, criterion, include_none, blend, method, slx_lags, slx_vars, slx_w, n_jobs
        As in :class:`Average_SARAR`, whose options and attributes it has too.

    References
    ----------
    Ji, Li and Li (2025). Model averaging for spatial autoregressive panel data models.
    *Spatial Statistics*. doi:10.1016/j.spasta.2025.100931.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> fit = sx.Average_SARAR_FE.from_formula(
    ...     "log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP",
    ...     sx.datasets.munnell(), ["queen", "knn:4"], unit="STATE", time="YR",
    ...     criterion="bic",
    ... )
    >>> fit.model_weights.shape
    (3, 3)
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
        criterion: Criterion = "gls",
        include_none: bool = True,
        blend: bool = True,
        method: Method = "auto",
        slx_lags: int | Literal["auto"] = 0,
        slx_vars: Any = "All",
        slx_w: Any = None,
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        choices = criterion, include_none, blend, method, n_jobs
        panel = time_effects, unbalanced, dynamic
        self._fit((y, x, w, m), (slx_lags, slx_vars, slx_w), choices, options, panel)


def _as_unrecorded(sample: Dataset, islands: list[str]) -> Dataset:
    """What is said of absent units does not hold if their outcomes will be imputed."""
    if Imputation.of(sample) is None:
        for text in islands:
            warn(text, IslandWarning)
        return sample
    codes = "absent_cells", "turnover", "moved_cells"
    notes = (n for n in sample.notes if n not in islands and not find_note([n], *codes))
    return replace(sample, notes=tuple(notes))


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"
