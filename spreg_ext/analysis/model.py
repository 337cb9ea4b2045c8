"""`analyze`, and the `Analysis` that it returns."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, Unpack, get_args

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..averaging.average import Average
from ..averaging.estimator import Averaging
from ..averaging.model import Average_SARAR, Average_SARAR_FE
from ..averaging.model_space import NONE, ModelSpace
from ..averaging.unrecorded import Imputation
from ..exceptions import InputError, SpregExtWarning, find_note, option
from ..inputs.dataset import Dataset
from ..inputs.messages import require_choice, require_column, suggestion
from ..inputs.options import Options, require_count, require_flag
from ..inputs.panels.prepare import Dynamic
from ..inputs.prediction.new_data import NewData
from ..inputs.tables.columns import Durbin, DurbinTerms
from ..inputs.tables.layout import key_column
from ..kernels.glm.families import Name
from ..kernels.parallel import workers
from ..kernels.process import quiet
from ..results.display.record import Section
from ..results.display.wording import named
from ..results.estimates import require_level
from ..results.fit import Fit
from ..results.new_units import predict_at
from ..results.panels.backtest import calibration
from ..sarar.model import ML_SARAR, ML_SARAR_FE
from ..sarar.specification import MaximumLikelihood
from ..shrinkage.estimator import ShrinkageEstimator
from ..shrinkage.model import Shrinkage_Error, Shrinkage_Lag
from ..transfer.model import TranSAR
from . import effects, plots, selection, words
from .counts import CountAnalysis, is_for_counts
from .prediction.members import AVERAGE, CHOSEN, LEAST_SQUARES, SHRINKAGE, TRANSFER
from .prediction.mix import FOLDS, Mix
from .question import ERRORS, Question, joined
from .result import BaseAnalysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Source = Literal["average", "bic"]

UNITS_A_NEIGHBOUR = 3  # in a target; with fewer, every unit has much the same lag


def analyze(
    formula: str,
    data: Any,
    w: Any = "auto",
    *,
    family: Name | Literal["auto", "gaussian"] = "auto",
    exposure: Any = None,
    trials: Any = None,
    effects: Source = "average",
    unit: str | None = None,
    time: str | None = None,
    time_effects: bool | None = None,
    dynamic: Dynamic = None,
    group: str | None = None,
    target: Hashable | None = None,
    ids: str | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    **options: Unpack[Options],
) -> "Analysis | CountAnalysis":
    """From a map and a formula to effects and predictions, with no choice to make.

    It builds the weights, and averages Durbin models for each regressor's direct
    effect and spillover. Rows with an empty outcome are predicted by a
    cross-validated mix of other models.

    Parameters
    ----------
    formula : str
        Such as ``"log(price) ~ rooms + C(town)"``.
    data : GeoDataFrame
        Polygons or points. With `w`, any frame.
    w : "auto", weights, list or dict
        The candidates, as in :class:`Average_SARAR`.
    family : {"auto", "gaussian", "poisson", "negbin", "binomial"}
        "auto" is Poisson with `exposure`, binomial with `trials` or for a 0/1 outcome,
        and otherwise linear. Counts give a :class:`~.counts.CountAnalysis`.
    exposure, trials : str or array_like, optional
        As in :class:`GLM_Error`.
    effects : {"average", "bic"}
        Where the effects come from: :class:`Average_SARAR` with
        ``criterion="effects"``, or the one model of the best BIC, whose intervals do
        not allow for its choice.
    unit, time : str, optional
        The columns that name a panel's units and periods.
    time_effects : bool, optional
        Whether each period has its own effect. By default an F test decides.
    dynamic : {None, "time", "both"}
        As in :class:`ML_SARAR_FE`.
    group, target : optional
        The column that names the regions, and the one to get effects for, by
        borrowing from those like it.
    ids : str, optional
        The column that holds the weights' ids.
    seed : int
        For the folds and the Bayes estimates.
    n_jobs : int, optional
        Workers for the candidates and the folds.
    **options
        As in :class:`~spreg_ext.inputs.options.Options`, with other defaults:
        ``robust="spatial"``, ``missing="drop"`` and, on a map, ``islands="attach"``.

    Returns
    -------
    Analysis

    References
    ----------
    Gibbons and Overman (2012). Mostly pointless spatial econometrics? *Journal of
    Regional Science* 52, 172-191.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> counties = sx.datasets.turnout().query("STATE == 'IA'")
    >>> result = sx.analyze("pc_turnout ~ pc_college + pc_homeownership", counties)
    >>> result.effects[["direct", "spillover", "effect"]].shape
    (2, 3)
    """
    for name in options.keys() - Options.__annotations__:
        known = [*(analyze.__kwdefaults__ or ()), *Options.__annotations__]
        raise TypeError(f"analyze has no argument {name!r}. {suggestion(name, known)}")
    require_choice("effects", effects, get_args(Source))
    require_choice("time_effects", time_effects, [None, True, False])
    require_choice("dynamic", dynamic, [None, "time", "both"])
    require_count("seed", seed)
    region = f"{option('group=')} and {option('target=')}"
    keys = f"{option('unit=')} and {option('time=')}"
    if (group is None) != (target is None):
        raise InputError(
            f"{region} go together: the column that names the regions, and the value "
            "in it that marks the target."
        )
    panel = {"time_effects": time_effects, "dynamic": dynamic}
    panel = {name: value for name, value in panel.items() if value is not None}
    if panel and unit is None and time is None:
        raise InputError(f"{option(next(iter(panel)))} needs a panel: give {keys}.")
    columns = {"ids": ids, "unit": unit, "time": time}
    question = Question.of(formula, data, w, columns, {**options, **panel})
    asked = {"family": family, "exposure": exposure, "trials": trials}
    linear = {"unit": unit, "time": time, "group": group}
    linear |= {"effects": None if effects == "average" else effects}
    linear |= {"sample_weight": options.get("sample_weight")}
    if is_for_counts(question, asked, linear):
        return CountAnalysis(question, asked, seed, n_jobs)
    if group is not None:
        require_column(group, question.data.columns, option("group="))
        if question.is_panel:
            raise InputError(
                f"{region} do not go with {keys}: transfer takes a cross-section. "
                "Choose one period."
            )
    return Analysis(question, effects, group, target, seed, n_jobs)


class Analysis(BaseAnalysis):
    """The result of :func:`analyze`: one answer for effects, and one for prediction.

    The models for prediction are fitted when they are first needed.

    Attributes
    ----------
    finding : str
        The answer, in a few sentences.
    choices : list of str
        What was chosen at each step, and why.
    summary : str
        The answer, as text. :func:`write_report` makes a web page of it.
    fit : Fit
        The model to read effects from, with robust standard errors.
    effects : DataFrame
        A row a regressor: its `direct` effect and its `spillover`, each with `_lower`
        and `_upper`; its total (`effect`, `lower`, `upper`); the total's range over
        the plausible models (`least`, `most`); and its slope by `least_squares`. The
        intervals are 95% ones. A spillover that was not estimated is NaN.
    models : dict
        ``{name: fit}``, of the plain models that take part in prediction.
    table : DataFrame
        A row for each of those, for each model with curved terms, and for their mix:
        `cv_rmse`, its difference from the best with a standard error, and `weight`.
    call, command : str
        The Python and the command line that repeat `fit`.
    notes : list of str
        What was done to the input, and the limits of the estimates.
    """

    def __init__(
        self,
        question: Question,
        source: Source,
        group: str | None,
        target: Hashable,
        seed: int,
        n_jobs: int | None,
    ) -> None:
        self._source, self._target = source, target
        self._seed, self._n_jobs, self._dummies = seed, n_jobs, question.dummies
        # What predicts is costly, so it is kept once built, and saved with the rest.
        self._built: dict[str, Any] = {}
        with workers(n_jobs):
            arguments = self._choose(question, is_final=group is None)
            self._map = self._whole.sample
            if group is not None:
                self._borrow(question, arguments, group)
        self._rows = self.fit.sample.kept
        if group is not None:
            inside = (question.data[group] == target).fillna(False)
            self._rows = np.flatnonzero(inside)[self._rows]
        if source == "average":
            self._lacking = tuple(effects.without_spillover(self.fit))
        self._choices = list(question.choices)
        self.call, self.command = self.chosen.call, self.chosen.command
        self.notes = self._notes()

    def _choose(self, question: Question, is_final: bool) -> dict[str, Any]:
        """Set `fit`, and `_whole`, the whole map's average. Return the arguments."""
        average = Average_SARAR_FE if question.is_panel else Average_SARAR
        if self._source == "bic":
            # The chosen fit gives the warnings that concern it.
            with quiet(SpregExtWarning):
                self._whole = self._built[AVERAGE] = average_of(question)[1]
            model: type = ML_SARAR_FE if question.is_panel else ML_SARAR
            arguments = _single_model(self._whole)
        else:
            model = average
            arguments = {"w": list(question.weights), "criterion": "effects"}
        if question.dummies and (self._source == "average" or "slx_lags" in arguments):
            arguments |= {"slx_lags": 1, "slx_vars": list(question.table.names)}
        if is_final:
            self.fit, self.chosen = question.answer(model, **arguments)
        else:
            with quiet(SpregExtWarning):
                self.fit = question.answer(model, **arguments)[0]
        if isinstance(self.fit, Average):
            self._whole = self.fit
        return arguments

    def _borrow(self, question: Question, whole: dict[str, Any], group: str) -> None:
        """Make `fit` a transfer to the target, on the whole map's best matrix."""
        matrices, name = self._whole.sample.matrices, self._best_matrix
        if self._source == "average":
            name = effects.reach(self._whole) or name
        links = {key: w.csr.nnz / w.n for key, w in matrices.items() if w.csr.nnz}
        size = (question.data[group] == self._target).sum()
        if links[name] * UNITS_A_NEIGHBOUR > size:
            name = min(links, key=links.__getitem__)
        arguments = {"w": name, "group": group, "target": self._target}
        if self._seed:
            arguments["seed"] = self._seed
        tries: list[dict[str, Any]] = [{}]
        if self._source == "bic":
            tries[0] |= {"m": "same"} if whole["m"] else {}
            tries[0] |= {"slx_lags": 1} if "slx_lags" in whole else {}
        elif durbin := self._whole._solution.durbin:
            names = self._whole.sample.names
            terms: dict[str, Any] = {"slx_lags": 1}
            if len(durbin.columns) < len(names) - self._whole.sample.constant:
                terms["slx_vars"] = [names[j] for j in durbin.columns]
            # A lasso that dropped a lagged column would impose the lag model's ratio,
            # so it selects only if the regions cannot carry every column.
            tries = [terms | {"penalty": 0}, terms]
        for terms in tries:
            try:
                self.fit, self.chosen = question.answer(TranSAR, **arguments, **terms)
                return
            except InputError:
                if terms is tries[-1]:
                    raise

    def _notes(self) -> list[str]:
        fit, data = self.fit, self._map
        notes = [
            note
            for note in fit.as_record().notes
            if note != fit.inference.sentence
            and not find_note([note], "weighted_means")
        ]
        notes += [n for n in self._whole.notes if find_note([n], "left_out")]
        notes += [*effects.split_notes(fit), *effects.bound_notes(fit)]
        if self._target is None:
            notes += effects.influence_notes(fit)
        if left := np.isnan(self._observed).sum() - self._to_predict:
            notes.append(
                f"Rows with an empty outcome that get no prediction: {left:,}. Each "
                "lacks a regressor, or has a category or unit that no fitted row has."
            )
        if beyond := self._beyond_range.sum():
            notes.append(
                f"Predicted rows with a regressor out of its fitted range: {beyond:,}. "
                "They are extrapolations, and are marked in beyond_range."
            )
        if data.effects == "both" and self._to_predict:
            times = key_column(self._given, str(self._given.time))
            if not times[self._is_predicted].isin(data.times).all():
                notes.append(
                    "A period without any outcome has no effect of its own, so its "
                    "predictions use the mean effect of the fitted periods. They miss "
                    "any trend."
                )
        return list(dict.fromkeys(notes))

    @property
    def _best_matrix(self) -> str:
        """The name of the matrix under which the dependence shows best."""
        if self._source == "bic":
            return selection.best_single(self._whole._solution)[1]
        main, names = self._whole._main, self._map.matrices
        return next(iter([*main.errors, *main.lags, *names]))

    @cached_property
    def _plain_data(self) -> Dataset:
        """The whole map, for the fits whose standard errors are the models' own."""
        data = self._map
        return replace(data, settings=data.settings.without_robust())

    @cached_property
    def _least_squares(self) -> Fit:
        data, estimator = self._plain_data, MaximumLikelihood(None, None)
        with quiet(SpregExtWarning):
            solution = estimator.fit(replace(data, method=estimator.method))
        model = ML_SARAR_FE if data.is_panel else ML_SARAR
        return model._of(estimator, solution, data)

    @cached_property
    def effects(self) -> pd.DataFrame:
        average, data = self._whole._solution, self._map
        scores = {key: one.schwarz for key, one in average.candidates.items()}
        if self._source == "bic":
            scores = selection.adjusted_bic(average, data)
        models = [average.candidates[k].component for k in selection.plausible(scores)]
        rivals = effects.total_impacts(data, models)
        slopes = self._least_squares.impacts()["total"]
        table = effects.effect_table(self.fit, rivals, slopes, self._lacking)
        if self._dummies and (coding := self._given.coding):
            places = list(coding.terms.values())[-1]
            table = table.drop([self._given.names[j] for j in places], errors="ignore")
        return table

    @property
    def _findings(self) -> list[str]:
        sentences = self._effect_sentences()
        if isinstance(self.fit, TranSAR):
            sentences = [f"The effects are those in {self._target}.", *sentences]
            verdict = self.fit.verdict
            if verdict.outcome == "hurt" and verdict.is_clear:
                sentences.append(
                    f"Borrowing hurt: the error on unseen units is {-verdict.gain:.0%} "
                    "above that of the target alone, so analyse its rows by themselves."
                )
        if self._map.dynamic and sentences:
            sentences.append("Those are effects within the period.")
        text = "The residuals show no clear spatial dependence."
        if effects.shows_dependence(self._least_squares, self._best_matrix):
            name = named(self.fit.name_y)
            text = f"Given the regressors, {name} shows spatial dependence."
        return [*sentences, text]

    @property
    def choices(self) -> list[str]:
        steps = [self._model_choice, *self._choices, self._errors_choice]
        if isinstance(self.fit, TranSAR):
            text = (
                f"That is for the whole map. The effects in {self._target} come from a "
                f"model on {self.fit.name_w} that borrows from the regions like it."
            )
            verdict = self.fit.verdict
            if verdict.outcome in ("helped", "hurt"):
                sure = "" if verdict.is_clear else "may have "
                text += f" By cross-validation, borrowing {sure}{verdict.outcome}."
            steps.insert(-1, text)
        if count := self._to_predict:
            rows = f"{count:,} rows" if count > 1 else "One row"
            # A panel's folds cost many times the rest, so they wait for `to_frame`.
            how = (
                "by their imputed values" if self._imputation else "by a mix of models"
            )
            if not self._map.is_panel:
                how = words.prediction_choice(self.table)
            verb = "are" if count > 1 else "is"
            steps.append(f"{rows} with an empty outcome {verb} predicted {how}.")
        return [step for step in steps if step]

    @property
    def _model_choice(self) -> str:
        average, data = self._whole._solution, self._map
        count = len(average.candidates)
        weights = f"on {joined(list(data.matrices))}"
        if self._source == "average":
            kind = "Durbin" if average.durbin else "error"
            text = f"The effects average {count} {kind} models by BIC, {weights}."
            if (name := effects.reach(self._whole)) and len(data.matrices) > 1:
                share = sum(v for key, v in average.weights.items() if key[2] == name)
                text += f" Those that lag x by {name} have {share:.0%} of the weight."
            return text
        scores, key = (
            selection.adjusted_bic(average, data),
            selection.best(average, data),
        )
        lead = scores[selection.least_squares(average)] - scores[key]
        kinds = ("a lag", "an error process", "lagged regressors")
        terms = [f"{t} on {n}" for t, n in zip(kinds, key, strict=False) if n != NONE]
        model = f"the one with {joined(terms)}" if terms else "least squares"
        ahead = f", {lead:,.1f} ahead of least squares" if terms else ""
        return (
            f"Of {count} models {weights}, {model} has the best adjusted BIC{ahead}. "
            "No interval allows for that choice."
        )

    @property
    def _errors_choice(self) -> str:
        label, table = self.fit.inference.label, self._typical.table
        text = f"Standard errors: {label}." if label else ""
        unclear = table.groupby("variable", sort=False)["direct_clear"].any()
        if not text or unclear.all() or self._target is not None:
            return text
        with quiet(SpregExtWarning):
            own = effects.typical_effects(
                self.fit.with_errors(), (), self._dummies
            ).table
        by_default = own["variable"][own["direct_clear"] & own["has_direct"]]
        if names := [name for name in by_default.unique() if not unclear[name]]:
            text += (
                " The models' own errors, often too small on real data, would make "
                f"{words.few(names)} look clear."
            )
        return text

    @property
    def sections(self) -> list[Section]:
        tests = "Small p-values speak for dependence. Each is for its test alone."
        parts = [words.effects_section(self.effects, self.fit.name_y)]
        if self._to_predict and not self._imputation:
            parts.append(words.models_section(self.table, self._mix.notes))
        table = effects.spatial_tests(self._least_squares, self._best_matrix)
        parts.append(Section("Spatial tests of least squares", tests, table))
        shown = [part for part in parts if part.table is not None and len(part.table)]
        return [*shown, *super().sections]

    @property
    def _average(self) -> Average:
        """The average for prediction: every term on offer, weighed by "gls"."""
        if AVERAGE not in self._built:
            data = self._plain_data
            side = {NONE: None} | {name: name for name in data.matrices}
            lagged = Durbin.of(data, next(iter(data.matrices)), 1, "All")
            space = ModelSpace(side, side, optional_durbin=bool(lagged))
            estimator = Averaging(space, DurbinTerms.of(data, lagged), blend=False)
            with quiet(SpregExtWarning), workers(self._n_jobs):
                solution = estimator.fit(data)
            self._built[AVERAGE] = type(self._whole)._of(estimator, solution, data)
        return self._built[AVERAGE]

    @property
    def _mix(self) -> Mix:
        if "mix" not in self._built:
            with quiet(SpregExtWarning), workers(self._n_jobs):
                self._built["mix"] = Mix.of(self._average, self._seed)
        return self._built["mix"]

    @cached_property
    def models(self) -> dict[str, Fit]:
        average, data = self._average, self._plain_data
        with quiet(SpregExtWarning):
            chosen = self.fit
            if self._source == "average" or self._target is not None:
                chosen = average.models[selection.best(average._solution, data)]
                asked = self.chosen.arguments
                chosen = chosen.with_errors(
                    **{k: asked[k] for k in ERRORS if k in asked}
                )
            found = {LEAST_SQUARES: self._least_squares, CHOSEN: chosen}
            found[AVERAGE] = average
            if self._target is not None:
                found[TRANSFER] = self.fit
            if not data.is_panel:
                found[SHRINKAGE] = _shrinkage(average, self._seed)
        return found

    @cached_property
    def table(self) -> pd.DataFrame:
        held_out, table = self._mix.held_out, self._mix.table.copy()
        if self._target is not None:
            own = self.fit.cross_validate(min(FOLDS, self.fit.n), seed=self._seed)
            each = {**held_out, TRANSFER: own.set_axis(self._rows)}
            shared = each[TRANSFER].index.intersection(each[AVERAGE].index)
            errors = {
                k: (t["observed"] - t["predicted"])[shared] for k, t in each.items()
            }
            table.loc[TRANSFER] = np.nan
            table["target_rmse"] = pd.DataFrame(errors).pow(2).mean() ** 0.5
        return table.rename_axis("model")

    def predict(
        self,
        x: Any = None,
        w: Any = None,
        y: Any = None,
        *,
        interval: bool = False,
        level: float = 0.95,
        calibrate: bool | None = None,
        **keywords: Any,
    ) -> Any:
        """As :meth:`~spreg_ext.results.fit.Fit.predict`, by the mix of the models.

        The intervals are calibrated on the mix's held-out errors. Those of a panel's
        forecasts are also widened by a backtest, where the periods allow one, unless
        `calibrate` is False.
        """
        require_flag("interval", interval)
        require_level(level)
        require_choice("calibrate", calibrate, [None, True, False])
        if calibrate and not interval:
            raise InputError(
                "calibrate=True widens intervals, so it needs interval=True."
            )
        needed = dict.fromkeys([*self._mix.needs, *self._average._solution.matrices()])
        new = self._average._new_data(tuple(needed), x, w, y, **keywords)
        found = self._mix.predict(new, level if interval else None)
        if interval and calibrate is not False:
            try:
                found = self._with_backtest(found, new, level)
            except InputError:
                if calibrate:
                    raise
        return found if interval else found.to_numpy()

    def _with_backtest(
        self, found: pd.DataFrame, new: NewData, level: float
    ) -> pd.DataFrame:
        """Widen the forecasts' intervals to what the average would have needed."""
        data, average = self._average.sample, self._average._solution
        estimator = replace(self._average._estimator, keys=tuple(average.weights))
        df = average.residual_df(data)
        with workers(self._n_jobs):
            factors = calibration(estimator, data, new, level, df)
        with quiet(SpregExtWarning):  # the mix has given them
            needed = (
                factors * average.predict(data, new)[1] * stdtrit(df, (1 + level) / 2)
            )
        mean, margin = found["predicted"], found["upper"] - found["predicted"]
        growth = np.fmax(needed / margin.where((factors > 1) & (margin > 0)), 1)
        return found.assign(
            std_err=growth * found["std_err"],
            lower=mean - growth * margin,
            upper=mean + growth * margin,
        )

    def predict_at(self, layer: Any, level: float = 0.95) -> pd.DataFrame:
        """As :meth:`~spreg_ext.results.fit.Fit.predict_at`, by the mix."""
        require_level(level)
        if self._map.is_panel:  # refused by name, and without the cost of the mix
            return self.fit.predict_at(layer, level)
        with workers(self._n_jobs):
            return predict_at(self._map, layer, partial(self._mix.interval_at, level))

    def scenario(self, changed: Any, level: float = 0.95) -> pd.DataFrame:
        """As :meth:`~spreg_ext.results.fit.Fit.scenario`, by the model of the effects.

        With a target, only its rows are read and returned.
        """
        group = self.chosen.arguments.get("group")
        if group in getattr(changed, "columns", ()):
            changed = changed[(changed[group] == self._target).fillna(False)]
        return self.fit.scenario(changed, level)

    @property
    def _imputation(self) -> Imputation | None:
        """That of the effects' model, if it holds every row that is to be predicted."""
        found = self._whole._solution.imputation
        if not found:
            return None
        times = key_column(self._given, str(self._given.time))[self._is_predicted]
        return found if times.isin(self._map.times).all() else None

    def _predictions(self) -> pd.DataFrame:
        # On real panels these are as accurate as the mix, which costs 40 times as much.
        if self._imputation:
            return self._imputation.predictions(self._map, self._whole._innovations)
        return super()._predictions()

    def _complete(self) -> None:
        """Build what predicts, so that a saved analysis needs no more fitting."""
        _ = self._mix

    def _plots(self) -> dict[str, partial["Axes"]]:
        if len(self._map.times) == 2:  # too few to hold one out
            return super()._plots()
        return {"models": partial(plots.models, self), **super()._plots()}

    def plot(
        self, kind: str = "models", ax: "Axes | None" = None, **options: Any
    ) -> "Axes":
        """Draw "models", "prediction_map", or any of the plots of `fit`."""
        return super().plot(kind, ax, **options)


# It has the same attributes, and shares the code for them through the base class.
Analysis.register(CountAnalysis)


def average_of(question: Question) -> tuple[Question, Average]:
    """The average for prediction: every model on the question's weights."""
    model = Average_SARAR_FE if question.is_panel else Average_SARAR
    weights = dict(question.weights)
    return question, question.fit(model, weights, slx_lags="auto", blend=False)


def _single_model(average: Average) -> dict[str, Any]:
    """The arguments of `ML_SARAR` for the best candidate, with weights by name."""
    key = selection.best(average._solution, average.sample)
    w, m, durbin = (None if name == NONE else name for name in (*key, NONE)[:3])
    arguments: dict[str, Any] = {"w": w, "m": m}
    if durbin:
        arguments |= {"slx_lags": 1} | ({} if w or m else {"slx_w": durbin})
    elif not (w or m):
        arguments["test_w"] = selection.best_single(average._solution)[1]
    return arguments


def _shrinkage(average: Average, seed: int) -> Fit:
    """The Bayes estimate, on the best single term and matrix."""
    term, name = selection.best_single(average._solution)
    data = average.sample
    recipes = {"w": data.recipes[name]} if name in data.recipes else {}
    data = replace(
        data, matrices={"w": data.matrices[name]}, recipes=recipes, name_w=name
    )
    if data.full:
        data = replace(
            data, full=replace(data.full, matrices={"w": data.full.matrices[name]})
        )
    estimator = ShrinkageEstimator(term, "bayes", method=average.method, seed=seed)
    model = Shrinkage_Lag if term == "lag" else Shrinkage_Error
    return model._of(estimator, estimator.fit(data), data)
