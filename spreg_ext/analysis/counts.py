"""`analyze` for counts and yes-or-no outcomes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pandas as pd

from ..averaging.spillovers import too_wide, usable_lags
from ..exceptions import InputError, Note, SpregExtWarning, option
from ..glm.estimator import CountEstimator
from ..glm.model import GLM_Error
from ..glm.outcomes import Outcome, is_zero_one, prepare_counts
from ..inputs.dataset import Dataset
from ..inputs.messages import require_choice
from ..inputs.options import Settings
from ..inputs.tables.columns import Durbin
from ..kernels.glm.families import Name
from ..kernels.parallel import workers
from ..kernels.process import quiet
from ..results.display.record import FitRecord
from . import effects
from .question import Question
from .result import BaseAnalysis

FOLDS = 5
PLAIN, AVERAGE, DURBIN = "independent effects", "average", "Durbin average"


def is_for_counts(
    question: Question, asked: Mapping[str, Any], others: Mapping[str, Any]
) -> bool:
    """Whether `family`, `exposure` and `trials` call for a model of counts.

    `others` are the arguments that only a linear model takes, None where not given.
    With one of them, a 0/1 outcome stays linear, and that fit's notes say so.
    """
    family = asked["family"]
    require_choice("family", family, ["auto", "gaussian", *get_args(Name)])
    has_size = asked["exposure"] is not None or asked["trials"] is not None
    linear = [name for name, value in others.items() if value is not None]
    if family == "gaussian" and has_size:
        raise InputError(
            f"{option('exposure=')} and {option('trials=')} are for counts, and do not "
            f"go with {option('family', family)}. Use {option('sample_weight=')}."
        )
    if family in ("auto", "gaussian") and not has_size:
        return family == "auto" and not linear and is_zero_one(question.table.y)
    if linear:
        raise InputError(
            f"{option(f'{linear[0]}=')} is for linear models. Counts and yes-or-no "
            "outcomes are analysed as one cross-section, by an average of models."
        )
    return True


class CountAnalysis(BaseAnalysis):
    """The result of :func:`analyze` for counts, or for a yes-or-no outcome.

    It has the attributes of :class:`Analysis`, with these differences.

    Attributes
    ----------
    fit : GLM_Error
        The average of Durbin error models that the effects come from.
    effects : DataFrame
        On the link's scale. `plain` is the slope with independent effects and no lags.
        `ratio`, `ratio_lower` and `ratio_upper` are the total's rate or odds ratio.
    table : DataFrame
        Each model's `cv_log_loss` and `cv_rmse`. The one of `weight` 1 predicts.
    """

    fit: GLM_Error

    def __init__(
        self,
        question: Question,
        asked: Mapping[str, Any],
        seed: int,
        n_jobs: int | None,
    ) -> None:
        self._seed, self._n_jobs = seed, n_jobs
        outcome = Outcome.of(question.table, **asked)
        size, keywords = asked[outcome.argument], dict(question.keywords)
        table = outcome.read(question.table, size, keywords.get("align", "auto"))
        if np.isnan(np.asarray(table.exposure)).any():
            keywords.setdefault("missing", "drop")
        question = replace(question, keywords=keywords)
        settings = Settings(**{k: v for k, v in keywords.items() if k != "ids"})
        with quiet(SpregExtWarning):  # the fit gives them
            data = prepare_counts(table, question.weights, settings)
        terms, notes = _durbin_terms(data)
        plain: dict[str, Any] = {"w": list(question.weights), "family": outcome.family}
        if size is not None:
            plain[outcome.argument] = size
        with workers(n_jobs):
            try:
                fit, self.chosen = question.answer(GLM_Error, **plain | terms)
            except InputError as error:
                fit, self.chosen = question.answer(GLM_Error, **plain)
                text = f"Spillovers were not estimated, since the lags fail. {error}"
                notes = [Note("no_spillovers", text)]
        estimate = replace(fit._estimate, notes=(*fit._estimate.notes, *notes))
        self.fit = GLM_Error._of(fit._estimator, estimate, fit.sample)
        self.call, self.command = self.chosen.call, self.chosen.command
        self._map, self._rows = self.fit.sample, self.fit.sample.kept
        self._lacking = tuple(effects.without_spillover(self.fit))
        self._choices = [_family_choice(outcome, table.name_y), *question.choices]
        self.notes = self._notes()

    def _notes(self) -> list[str]:
        own = [note for note in self.fit.notes if note != self.fit.inference.sentence]
        return [*own, *effects.split_notes(self.fit)]

    @property
    def _findings(self) -> list[str]:
        return [*self._effect_sentences(), self.fit.finding]

    @property
    def choices(self) -> list[str]:
        count, reach = len(self.fit.components), effects.reach(self.fit)
        kind = "Durbin error model" if reach else "error model"
        average = f"The effects come from one {kind}."
        if count > 1:
            most = reach or self.fit.model_weights.idxmax()
            average = f"The effects average {count} {kind}s by AIC, led by {most}."
        steps = [*self._choices, average, self.fit.inference.sentence]
        if self._to_predict:
            steps.append(
                f"Empty outcomes ({self._to_predict:,}) are predicted by the model "
                f"with the best AIC: the {self._best}."
            )
        return [step for step in steps if step]

    def _refitted(self, **changes: Any) -> GLM_Error:
        """Without Durbin terms, and with the model's own standard errors."""
        data = replace(
            self._map, settings=self._map.settings.without_robust(), **changes
        )
        estimator = CountEstimator(self.fit._solution.outcome)
        with quiet(SpregExtWarning), workers(self._n_jobs):
            return GLM_Error._of(estimator, estimator.fit(data), data)

    @cached_property
    def _plain(self) -> GLM_Error:
        return self._refitted(matrices={}, recipes={}, name_w="None")

    @cached_property
    def models(self) -> dict[str, GLM_Error]:
        if not effects.reach(self.fit):
            return {PLAIN: self._plain, AVERAGE: self.fit}
        return {PLAIN: self._plain, AVERAGE: self._refitted(), DURBIN: self.fit}

    @property
    def _best(self) -> str:
        """The plain model is among the candidates of an average."""
        averages = [name for name in self.models if name != PLAIN]
        return min(averages, key=lambda name: self.models[name].aic)

    @cached_property
    def effects(self) -> pd.DataFrame:
        models = [replace(c, weight=1) for c in self.fit.components]
        rivals = effects.total_impacts(self._map, models)
        slopes = self._plain.impacts()["total"]
        table = effects.effect_table(self.fit, rivals, slopes, self._lacking)
        ratios = self.fit.impacts(scale="ratio").filter(regex="^total(_lower|_upper)?$")
        table[["ratio", "ratio_lower", "ratio_upper"]] = ratios
        return table.rename(columns={"least_squares": "plain"})

    @cached_property
    def table(self) -> pd.DataFrame:
        rows = {}
        for name, model in self.models.items():
            held = model.cross_validate(FOLDS, seed=self._seed, n_jobs=self._n_jobs)
            rmse = (held["observed"] - held["predicted"]).pow(2).mean() ** 0.5
            rows[name] = held["log_loss"].mean(), rmse, float(name == self._best)
        table = pd.DataFrame(rows, ["cv_log_loss", "cv_rmse", "weight"]).T
        return table.rename_axis("model")

    def predict(self, *arguments: Any, **options: Any) -> Any:
        """As :meth:`GLM_Error.predict`, by the average with the best AIC."""
        return self.models[self._best].predict(*arguments, **options)

    def predict_at(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """As :meth:`GLM_Error.predict_at`, by the same model."""
        return self.models[self._best].predict_at(*arguments, **options)

    def to_frame(self) -> pd.DataFrame:
        """As for a linear outcome, with the rates of :meth:`GLM_Error.to_frame`."""
        frame, rates = super().to_frame(), self.fit._findings.rates
        rates = rates.set_axis(self._rows).reindex(range(len(frame)))
        for name in rates:
            frame.insert(frame.columns.get_loc("predicted"), name, rates[name].array)
        return frame

    def as_record(self) -> FitRecord:
        record = super().as_record()
        return replace(
            record, reading={**record.reading, **self.fit.as_record().reading}
        )


def _durbin_terms(data: Dataset) -> tuple[dict[str, Any], list[str]]:
    """The arguments that lag what can be lagged, and notes on the rest."""
    every = Durbin.of(data, next(iter(data.matrices)), 1, "All")
    lags, notes = usable_lags(data, every) if every else (None, [])
    if lags is None:
        return {}, notes
    wide = too_wide(data, lags)
    terms = {"w": [name for name in data.matrices if name not in wide], "slx_lags": 1}
    if lags != every:
        terms["slx_vars"] = [data.names[j] for j in lags.columns]
    return terms, notes


def _family_choice(outcome: Outcome, name: str) -> str:
    if outcome.is_binary:
        return (
            f"{name} is 0 or 1, so it is taken as binomial, and its effects are on the "
            f"odds. For a linear model, pass {option('family', 'gaussian')}."
        )
    kind = {"poisson": "Poisson", "negbin": "negative binomial", "binomial": "binomial"}
    text = f"{name} is taken as a {kind[outcome.family]} count"
    if outcome.has_size:
        text += (
            f", with {outcome.column or 'the numbers given'} as its {outcome.argument}"
        )
    return f"{text}."
