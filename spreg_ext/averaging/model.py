"""`Average_SARAR` and `Average_SARAR_FE`."""

from dataclasses import replace
from typing import Any, Literal, Self, Unpack, cast, get_args

import pandas as pd

from .._moved import Renamed
from ..exceptions import InputError
from ..inputs.messages import require_choice
from ..inputs.options import Options, Settings, require_flag
from ..inputs.sample import prepare
from ..inputs.tables.columns import Durbin
from ..inputs.tables.table import as_table
from ..kernels.inference.moran import morans_i
from ..kernels.likelihood.regression import Effects
from ..kernels.parallel import workers
from ..results.cautions import search_cautions
from ..results.diagnostics import Test, shape_tests
from ..results.display.plots.common import Plots
from ..results.display.summary import Section
from ..results.fit import Fit, PanelFit
from ..results.inference import Inference
from ..results.validation.folds import Fold
from ..sarar.specification import EFFECTS
from . import plots, tables, words
from .automatic import automatic_recipes
from .candidate_fits import CandidateFits
from .candidates import Fitter
from .combine import averaged_table, witness_shares
from .criteria import Criterion
from .measures import measure_all
from .model_space import BLEND, ModelSpace
from .weighing import Weighing, weigh


class _Average(Renamed, Fit, _pool="_fitter"):
    """The steps that the cross-section and the panel share."""

    _blend = True

    def _fit(
        self,
        data: tuple[Any, Any, Any, Any],
        effects: Effects,
        criterion: Criterion,
        include_none: bool,
        blend: bool,
        slx: tuple[int | Literal["auto"], Any, Any],
        n_jobs: int | None,
        options: Options,
    ) -> None:
        require_choice("criterion", criterion, get_args(Criterion))
        require_flag("include_none", include_none)
        require_flag("blend", blend)
        self.criterion, self._blend = criterion, blend
        (y, x, w, m), (slx_lags, slx_vars, slx_w) = data, slx
        settings, is_panel = Settings.of(options, type(self)), effects != "none"
        table = as_table(y, x, settings, is_panel)
        if _is_auto(w) or _is_auto(m):
            menu = automatic_recipes(table, settings, is_panel)
            w, m = (menu if _is_auto(side) else side for side in (w, m))
        if slx_w is not None and not slx_lags:
            raise InputError("slx_w has no effect unless slx_lags is 1 or more.")
        optional = _is_auto(slx_lags)
        space, weights = ModelSpace.of(w, m, include_none, slx_w, optional)
        settings = replace(settings, name_w=settings.name_w or ", ".join(weights))
        lags = space.matrices[0].values()
        sample = prepare(table, None, weights, settings, is_panel=is_panel, lagged=lags)
        order = 1 if optional else cast(int, slx_lags)
        durbin = Durbin.of(sample, next(iter(weights), None), order, slx_vars)
        space = replace(space, optional_durbin=optional and bool(durbin))
        with workers(n_jobs):
            self._tabulate(self._average(Fitter(sample, space, effects, durbin)))

    def _average(self, fitter: Fitter) -> Weighing:
        """Fit the candidates, weigh them, and record their average."""
        inference = Inference.of(fitter.sample)
        candidates, self.left_out = fitter.fit_all(fitter.space.keys)
        notes = words.left_out_notes(candidates, self.left_out)
        weighing = weigh(fitter, candidates, self.criterion, self._blend)
        self._fitter = fitter
        self.models = CandidateFits(fitter, weighing.candidates, inference)
        weights = dict(sorted(weighing.weights.items(), key=lambda item: -item[1]))
        is_default = self.criterion == "gls"
        doubt = witness_shares(weighing.candidates, weights) if is_default else {}
        components, self._witnesses = map(self.models.components, (weights, doubt))
        notes += words.average_notes(fitter, weighing, doubt, self.criterion)
        for key in weights:
            cautions = search_cautions(weighing.candidates[key].estimate)
            notes += [f"With {words.describe(key).rstrip(',')}: {c}" for c in cautions]
        self._record(
            fitter.sample,
            components,
            title=f"Spatial model average ({self.criterion}){EFFECTS[fitter.effects]}",
            logll=sum(v * self.models[key].logll for key, v in weights.items()),
            effects=fitter.effects,
            table=averaged_table(fitter, components, self._witnesses),
            df=sum(c.weight * len(c.parameters) for c in components),
            notes=notes,
            inference=inference,
        )
        return replace(weighing, weights=weights)

    def _tabulate(self, weighing: Weighing) -> None:
        fitter, weights = self._fitter, weighing.weights
        rest = {
            k: c for k, c in weighing.candidates.items() if k not in weighing.measures
        }
        measures = {**weighing.measures, **measure_all(fitter, rest, None)}
        self.candidates = tables.candidate_table(replace(weighing, measures=measures))
        self.candidate_betas = tables.coefficient_table(weighing, fitter.names)
        everyone = dict.fromkeys(weighing.candidates, 0.0)
        self.model_weights = tables.weight_table(fitter.space, everyone | weights)
        key = next((key for key in weights if BLEND in key), next(iter(weights)))
        component = self.models[key].components[0]
        self.blend_shares = tables.share_table(fitter.space, key, component)

    def _refit(self, fold: Fold) -> Self:
        fit, fitter = object.__new__(type(self)), self._fitter
        fit.criterion, fit._blend = self.criterion, self._blend
        durbin = fitter.durbin
        durbin = durbin and replace(durbin, columns=fold.among(durbin.columns))
        fit._average(Fitter(fold.sample, fitter.space, fitter.effects, durbin))
        return fit

    @property
    def model_support(self) -> pd.DataFrame:
        chances = tables.probabilities(self.candidates)
        return tables.weight_table(self._fitter.space, chances.to_dict())

    @property
    def moran(self) -> float:
        return morans_i(self._fitted.filtered, self._fitter.mean_matrix).statistic

    @property
    def _findings(self) -> tables.Findings:
        measures = {name: getattr(self, name) for name in words.COLUMNS[1:]}
        found = (
            self.model_weights,
            self.model_support,
            self.candidates,
            self.candidate_betas,
        )
        about = self.criterion, self.name_y, self.output, measures
        return tables.Findings(*about, *found, self.blend_shares)

    @property
    def finding(self) -> str:
        return words.finding(self._findings)

    def _sections(self) -> list[Section]:
        return words.sections(self._findings)

    def _tests(self) -> list[Test]:
        # Tests of the terms would not allow for the choice that kept them.
        return shape_tests(self)

    def _plots(self) -> Plots:
        return {**super()._plots(), **plots.PLOTS}

    def _weight_names(self) -> tuple[dict[str, str], dict[str, str]]:
        space = self._fitter.space
        lags, errors = space.matrices
        if space.slx and space.slx not in (*lags.values(), *errors.values()):
            lags[space.slx] = space.slx
        return lags, errors

    def _listed(self) -> pd.DataFrame:
        # Such a term is in none of the models that count, so it was not estimated.
        return self.output[self.std_err != 0]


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
    criterion : {"gls", "adaptive", "mallows", "cp", "aic", "bic"}
        "gls" is this package's own, and does not depend on units. "adaptive" is that
        of Ji, Li and Li (2025), and "mallows" is theirs without its penalty. The last
        three give one candidate all the weight.
    include_none : bool
        Whether "no lag" and "no error process" are candidates too. To offer only one
        of them, pass False and put None among `w` or `m`.
    blend : bool
        Whether "gls" also tries one model that mixes the matrices.
    slx_lags, slx_vars, slx_w
        Durbin terms, as in :class:`ML_SARAR`. Without `slx_w`, each candidate lags x
        by its lag matrix, or else by its error matrix; the one with neither has no
        such terms. ``slx_lags="auto"`` weighs each model with and without them, and
        lagged x alone. Keys are then (lag, error, durbin).
    n_jobs : int, optional
        Workers for the candidates and the log-determinants.
    **options
        `name_y`, `name_x`, `name_w`, `name_ds`, `constant`, `missing`, `align` and
        `progress`: see :class:`~spreg_ext.inputs.options.Options`.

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
        slx_lags: int | Literal["auto"] = 0,
        slx_vars: Any = "All",
        slx_w: Any = None,
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        data, slx = (y, x, w, m), (slx_lags, slx_vars, slx_w)
        self._fit(data, "none", criterion, include_none, blend, slx, n_jobs, options)


class Average_SARAR_FE(_Average, PanelFit):
    """`Average_SARAR` for a balanced panel with fixed effects.

    Parameters
    ----------
    y, x : array_like or DataFrame
        Stacked by period, or wide, as in spreg; or indexed by (unit, period).
    time_effects : bool
        Whether each period has its own effect too. A matrix that is not
        row-standardised, or has islands, is then left out with a warning.
    w, m, criterion, include_none, blend, slx_lags, slx_vars, slx_w, n_jobs, **options
        As in :class:`Average_SARAR`, whose attributes it has too.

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
        criterion: Criterion = "gls",
        include_none: bool = True,
        blend: bool = True,
        slx_lags: int | Literal["auto"] = 0,
        slx_vars: Any = "All",
        slx_w: Any = None,
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        require_flag("time_effects", time_effects)
        effects: Effects = "both" if time_effects else "unit"
        data, slx = (y, x, w, m), (slx_lags, slx_vars, slx_w)
        self._fit(data, effects, criterion, include_none, blend, slx, n_jobs, options)


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"
