"""What a fitted average offers: its candidates, as tables and as fits."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..inputs.messages import suggestion
from ..inputs.tables.columns import DurbinTerms
from ..kernels.parallel import workers
from ..results.component import Fitted, averaged_values
from ..results.diagnostics import Test, shape_tests
from ..results.display.plots.common import Plots
from ..results.display.record import Section
from ..results.display.wording import named
from ..results.fit import Fit
from ..sarar.model import ML_SARAR, ML_SARAR_FE
from ..sarar.specification import LikelihoodSolution, MaximumLikelihood
from . import plots, tables, words
from .candidates import Candidate, Fitter, mean_matrix, places
from .criteria import Criterion
from .estimator import AverageSolution, Averaging, Method
from .measures import measure_all
from .model_space import BLEND, Key


class Average(Fit):
    """The attributes of `Average_SARAR`. Its tables are made when first read."""

    _estimator: Averaging
    _estimate: AverageSolution
    _solution: AverageSolution
    _n_jobs: int | None = None

    @property
    def criterion(self) -> Criterion:
        return self._estimator.criterion

    @property
    def method(self) -> Method:
        is_series = any(matrix.is_series for matrix in self.sample.matrices.values())
        return "series" if is_series else "sparse"

    @property
    def left_out(self) -> dict[Key, str]:
        return dict(self._solution.left_out)

    @cached_property
    def models(self) -> "CandidateFits":
        return CandidateFits(self)

    @cached_property
    def _fitter(self) -> Fitter:
        found = self._solution
        data = found.imputation.panel if found.imputation else self.sample
        return self._estimator.fitter(data, found.durbin)

    @cached_property
    def _fitted(self) -> Fitted:
        if imputation := self._solution.imputation:
            return imputation.fitted(self.sample, self.components)
        return averaged_values(self.sample, self.components)

    @cached_property
    def candidates(self) -> pd.DataFrame:
        found = self._solution
        rest = {k: c for k, c in found.candidates.items() if k not in found.measures}
        with workers(self._n_jobs):
            measures = {**found.measures, **measure_all(self._fitter, rest, None)}
        table = tables.candidate_table(found.candidates, measures, found.weights)
        constant = self.sample.weights_logll
        table[["logll", "aic", "schwarz"]] += constant * np.array([1, -2, -2])
        return table

    @cached_property
    def candidate_betas(self) -> pd.DataFrame:
        found, names = self._solution, list(self._fitter.names)
        rows = np.zeros((len(found.candidates), len(names)))
        for row, one in zip(rows, found.candidates.values(), strict=True):
            row[places(one.component, found.durbin)] = one.estimate.beta
        return pd.DataFrame(rows, tables.key_index(found.candidates), names)

    @cached_property
    def model_weights(self) -> pd.DataFrame:
        found = self._solution
        weights = dict.fromkeys(found.candidates, 0.0) | found.weights
        return tables.weight_table(found.space, weights)

    @property
    def model_support(self) -> pd.DataFrame:
        chances = tables.probabilities(self.candidates)
        return tables.weight_table(self._solution.space, chances.to_dict())

    @cached_property
    def blend_shares(self) -> pd.DataFrame | None:
        found = self._solution
        for key, component in zip(found.weights, found.components, strict=True):
            if BLEND in key:
                return tables.share_table(found.space, component)
        return None

    @property
    def moran(self) -> float:
        structure = self.sample.structure
        return structure.moran_statistic(self._innovations, mean_matrix(self.sample))

    @property
    def _findings(self) -> tables.Findings:
        return tables.Findings(
            criterion=self.criterion,
            label=named(self.name_y),
            output=self.output,
            measures={name: getattr(self, name) for name in words.COLUMNS[1:]},
            model_weights=self.model_weights,
            model_support=self.model_support,
            candidates=self.candidates,
            candidate_betas=self.candidate_betas,
            blend_shares=self.blend_shares,
            postscript=self._postscript,
        )

    @property
    def finding(self) -> str:
        return words.finding(self._findings)

    def _sections(self) -> list[Section]:
        return words.sections(self._findings)

    def _tests(self) -> list[Test]:
        # Tests of the terms would not allow for the choice that kept them.
        return shape_tests(self)

    @property
    def _ratio(self) -> None:  # type: ignore[override]
        """The user chose no lag model, and `criterion="effects"` imposes no ratio."""

    def _plots(self) -> Plots:
        return {**super()._plots(), **plots.PLOTS}

    def _weight_names(self) -> tuple[dict[str, str], dict[str, str]]:
        space = self._solution.space
        lags, errors = space.matrices
        if space.slx and space.slx not in (*lags.values(), *errors.values()):
            lags[space.slx] = space.slx
        return lags, errors

    def _listed(self) -> pd.DataFrame:
        # Such a term is in none of the models that count, so it was not estimated.
        return self.output[self.std_err != 0]


class CandidateFits(Mapping[Key, Fit]):
    """{(lag, error): fit}. Standard errors are costly, so each waits until it is read.

    Where a panel's outcomes were imputed, each is fitted again without those rows.
    """

    def __init__(self, average: Average) -> None:
        self._average = average
        self._fits: dict[Key, Fit] = {}

    def __getitem__(self, key: Key) -> Fit:
        if key not in self:
            raise KeyError(f"There is no model {key!r}. {suggestion(key, self)}")
        if key not in self._fits:
            self._fits[key] = self._fit(self.estimates[key])
            self._fits[key].name_w = " / ".join(key)
        return self._fits[key]

    def _fit(self, candidate: Candidate) -> Fit:
        average, model = self._average, candidate.specification
        data, method = average.sample, average.method
        durbin = DurbinTerms.of(data, model.durbin)
        estimator = MaximumLikelihood(model.lag, model.error, durbin, method)
        if average._solution.imputation:
            solution = estimator.fit(replace(data, method=method))
        else:
            found = candidate.estimate, average._fitter.covariance(candidate)
            solution = LikelihoodSolution.of(data, model, *found, method, quiet=True)
        return (ML_SARAR_FE if data.is_panel else ML_SARAR)._of(
            estimator, solution, data
        )

    @property
    def estimates(self) -> Mapping[Key, Candidate]:
        """The candidates without their standard errors, which cost nothing to read."""
        return self._average._solution.candidates

    def __contains__(self, key: object) -> bool:
        return key in self.estimates

    def __iter__(self) -> Iterator[Key]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def __repr__(self) -> str:
        return f"<{len(self)} fitted models, by (lag, error): {list(self)}>"
