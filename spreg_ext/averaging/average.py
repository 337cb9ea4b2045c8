"""The steps of an average, which the cross-section and the panel share."""

from dataclasses import replace
from typing import Self, get_args

import pandas as pd

from .._moved import Renamed
from ..inputs.messages import require_choice
from ..inputs.options import require_flag
from ..kernels.parallel import workers
from ..results.cautions import search_cautions
from ..results.diagnostics import Test, shape_tests
from ..results.display.plots.common import Plots
from ..results.display.summary import Section
from ..results.fit import Fit
from ..results.inference import Inference
from ..results.panels.residuals import moran_statistic
from ..results.validation.folds import Fold
from ..sarar.specification import EFFECTS
from . import plots, tables, words
from .candidate_fits import CandidateFits
from .candidates import Fitter
from .choice.criteria import Criterion
from .choice.measures import measure_all
from .choice.weighing import Weighing, weigh
from .combine import averaged_table, witness_shares
from .model_space import BLEND
from .request import Request


class Average(Renamed, Fit, _pool="_fitter"):
    """Fit the candidates, weigh them, and tabulate what was found."""

    _blend = True

    def _fit(
        self, request: Request, criterion: Criterion, blend: bool, n_jobs: int | None
    ) -> None:
        require_choice("criterion", criterion, get_args(Criterion))
        require_flag("blend", blend)
        self.criterion, self._blend = criterion, blend
        fitter = request.fitter()
        with workers(n_jobs):
            self._tabulate(self._average(fitter))

    def _average(self, fitter: Fitter) -> Weighing:
        """Fit the candidates, weigh them, and record their average."""
        inference = Inference.of(fitter.sample)
        candidates, failed = fitter.fit_all(fitter.space.keys)
        self.left_out = {key: str(problem) for key, problem in failed.items()}
        notes = words.left_out_notes(candidates, failed)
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
        title = f"Spatial model average ({self.criterion})"
        title += ", dynamic" * bool(fitter.sample.dynamic) + EFFECTS[fitter.effects]
        self._record(
            fitter.sample,
            components,
            title=title,
            logll=sum(v * self.models[key].logll for key, v in weights.items()),
            effects=fitter.effects,
            table=averaged_table(fitter, components, self._witnesses),
            df=sum(c.weight * len(c.parameters) for c in components),
            notes=notes,
            inference=inference,
        )
        self.notes += self._stability.cautions() if fitter.sample.dynamic else []
        return replace(weighing, weights=weights)

    def _tabulate(self, weighing: Weighing) -> None:
        fitter, weights = self._fitter, weighing.weights
        rest = {
            k: c for k, c in weighing.candidates.items() if k not in weighing.measures
        }
        measures = {**weighing.measures, **measure_all(fitter, rest, None)}
        self.candidates = tables.candidate_table(replace(weighing, measures=measures))
        self.candidate_betas = tables.coefficient_table(weighing, fitter)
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
        sample = fold.sample.using(self.method)
        fit._average(Fitter(sample, fitter.space, fitter.effects, durbin))
        return fit

    @property
    def method(self) -> str:
        is_series = any(matrix.is_series for matrix in self.sample.matrices.values())
        return "series" if is_series else "sparse"

    @property
    def model_support(self) -> pd.DataFrame:
        chances = tables.probabilities(self.candidates)
        return tables.weight_table(self._fitter.space, chances.to_dict())

    @property
    def moran(self) -> float:
        return moran_statistic(
            self.sample, self._fitted.filtered, self._fitter.mean_matrix
        )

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
        return tables.Findings(*about, *found, self.blend_shares, self._postscript)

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
