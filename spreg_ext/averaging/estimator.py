"""The estimator of an average: fit the candidates, weigh them, and pool them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from ..exceptions import Note
from ..inputs.dataset import Dataset
from ..inputs.tables.columns import Durbin, DurbinTerms
from ..kernels.arrays import Array
from ..results.cautions import search_cautions
from ..results.component import Component, pooled
from ..results.inference import Inference
from ..results.panels.stability import Stability
from ..results.solution import LinearSolution
from . import spillovers, words
from .candidates import Candidate, Fitter, coefficient_names, places
from .criteria import Criterion, Weights, ranked, weigh
from .measures import Measures
from .model_space import BLEND, NONE, Key, ModelSpace, has_durbin
from .unrecorded import Imputation

Method = Literal["auto", "sparse", "series"]
Attempts = tuple[dict[Key, Candidate], dict[Key, Exception]]

MOST_ENCOMPASSING = 3  # each costs a covariance, and a fourth has little weight
WIDEST_GAP = 10.0  # in AIC; a model further behind would get under 1%
# Imputation stops when the outcomes move by less than this, in squared residual
# standard deviations in all: the log-likelihood then moves by under 0.05.
SETTLED = 0.1
MOST_ROUNDS = 8  # each cuts the distance by about the share of empty cells


@dataclass(frozen=True, eq=False, kw_only=True)
class AverageSolution(LinearSolution):
    """`weights` belong to `components`, in that order: the largest first.

    `candidates` has every model that was fitted, and `left_out` the reason for each of
    the others. `measures` has those that the criterion needed. `durbin` holds the
    columns that were lagged. With an `imputation`, all were fitted to its panel.
    """

    space: ModelSpace
    durbin: Durbin | None
    criterion: Criterion
    candidates: Mapping[Key, Candidate]
    weights: Weights
    measures: Mapping[Key, Measures]
    left_out: Mapping[Key, str]
    imputation: Imputation | None = None

    def with_errors(self, data: Dataset, inference: Inference) -> Self:
        if self.criterion == "effects":
            inference = spillovers.with_more_blocks(data, inference)
        if self.imputation is None:
            return super().with_errors(data, inference)
        by_cell = self.imputation.inference(data, inference)
        found = super().with_errors(self.imputation.panel, by_cell)
        # The imputed cells lower the residual variance and raise the information.
        inflation = self.imputation.observed**-2
        return replace(found, inference=replace(inference, inflation=inflation))

    def coefficients(self, data: Dataset) -> tuple[list[str], Array, Array]:
        """A row for each term that was on offer, with the spread between the models.

        It is zero in a model that lacks the term, and the parameters' sum in a blend.
        """
        names = coefficient_names(data, self.durbin)
        has_lag, has_error = map(bool, self.space.matrices)

        def in_rows(c: Component) -> tuple[float, Array, Array]:
            rows = block_diag(
                np.eye(len(names))[:, places(c, self.durbin)],
                np.ones((int(has_lag), len(c.lags))),
                np.ones((int(has_error), len(c.errors))),
            )
            return c.weight, rows @ c.parameters, rows @ c.vm @ rows.T

        own = [in_rows(c) for c in self.reported]
        mean = np.sum([weight * value for weight, value, _ in own], axis=0)
        vm = pooled_covariance([in_rows(c) for c in self.encompassing] or own, mean)
        spatial = {f"W_{data.name_y}": has_lag, "lambda": has_error}
        return [*names, *(name for name, has in spatial.items() if has)], mean, vm


@dataclass(frozen=True)
class Averaging:
    """The arguments of `Average_SARAR`. `keys`, if given, limits the candidates."""

    space: ModelSpace
    durbin: DurbinTerms | None = None
    criterion: Criterion = "gls"
    blend: bool = True
    method: Method = "auto"
    keys: tuple[Key, ...] | None = None

    def fit(self, data: Dataset) -> AverageSolution:
        data = data.using(self.method)
        durbin = self.durbin.on(data) if self.durbin else None
        notes: list[str] = []
        imputation = Imputation.of(data) if self.criterion == "effects" else None
        if self.criterion == "effects" and durbin:
            whole = imputation.panel if imputation else data
            durbin, notes = spillovers.usable_lags(whole, durbin)
        if imputation:
            imputation, (candidates, failed) = self._imputing(imputation, durbin)
            fitter = self.fitter(imputation.panel, durbin)
            notes.append(_imputed(imputation))
        else:
            fitter = self.fitter(data, durbin)
            candidates, failed = self._candidates(fitter)
        notes += words.left_out_notes(candidates, failed, self.space.optional_durbin)
        weighing = weigh(fitter, candidates, self.criterion, self.blend)
        found = weighing.candidates
        weights = dict(sorted(weighing.weights.items(), key=lambda item: -item[1]))
        wider = encompassing_shares(found, weights) if self.criterion == "gls" else {}
        components, encompassing = (
            tuple(_component(fitter, found[k], v, imputation) for k, v in some.items())
            for some in (weights, wider)
        )
        notes += words.average_notes(fitter, weighing, wider, self.criterion)
        for key in weights:
            model = words.describe(key).rstrip(",")
            notes += [
                f"With {model}: {c}" for c in search_cautions(found[key].estimate)
            ]
        if data.dynamic:
            notes += Stability.of(data, components, Inference()).cautions()
        logll = sum(v * found[key].estimate.logll for key, v in weights.items())
        return AverageSolution(
            components=components,
            encompassing=encompassing,
            title=f"Spatial model average ({self.criterion}){data.structure.label}",
            logll=logll + data.weights_logll,
            notes=tuple(notes),
            space=self.space,
            durbin=durbin,
            criterion=self.criterion,
            candidates=found,
            weights=weights,
            measures=weighing.measures,
            left_out={key: str(problem) for key, problem in failed.items()},
            imputation=imputation,
        )

    def fitter(self, data: Dataset, durbin: Durbin | None) -> Fitter:
        """What fits the candidates to this data, with these columns lagged."""
        whole_map = self.criterion == "effects"
        return Fitter(data.using(self.method), self.space, durbin, whole_map)

    def _candidates(self, fitter: Fitter) -> Attempts:
        if self.criterion == "effects":
            return spillovers.fit_durbin_models(fitter)
        return fitter.fit_all(self.keys or self.space.keys)

    def _imputing(
        self, imputation: Imputation, durbin: Durbin | None
    ) -> tuple[Imputation, Attempts]:
        """Fit the candidates and impute by the best of them, in turn."""
        imputation = replace(imputation, panel=imputation.panel.using(self.method))
        for _ in range(MOST_ROUNDS):
            candidates, failed = self._candidates(self.fitter(imputation.panel, durbin))
            if not candidates:
                break
            best, before = next(iter(ranked(candidates).values())), imputation
            imputation = before.improved(best.component)
            moved = imputation.panel.whitened.y - before.panel.whitened.y
            if np.sum(moved**2) < SETTLED * best.estimate.sig2:
                imputation = before
                break
        share = imputation.observed
        observed = {key: _of_observed(one, share) for key, one in candidates.items()}
        return imputation, (observed, failed)


def _of_observed(candidate: Candidate, share: float) -> Candidate:
    """With the likelihood of the observed cells alone, which are `share` of all."""
    found, count = candidate.estimate, candidate.count
    logll = share * (found.logll + count * np.log(share) / 2)
    estimate = replace(found, logll=float(logll))
    return replace(candidate, estimate=estimate, count=round(share * count))


def _imputed(imputation: Imputation) -> Note:
    count = int(imputation.empty.sum())
    return Note(
        "imputed_outcomes",
        f"Rows with an empty cell ({count:,}) are taken to be unrecorded, and not "
        "absent: in their neighbours' lags, each counts as the model expects it.",
        count=count,
    )


def _component(
    fitter: Fitter, candidate: Candidate, weight: float, imputation: Imputation | None
) -> Component:
    vm = fitter.covariance(candidate)
    one = candidate.specification.component(candidate.estimate, vm, weight)
    return replace(one, sig2=one.sig2 / imputation.observed) if imputation else one


def encompassing_shares(
    candidates: Mapping[Key, Candidate], weights: Weights
) -> Weights:
    """The models to take the uncertainty from, if those with weight lack a term.

    A term that was dropped is not known to be zero, and the other term has taken
    over its work. So the leading models that have every term stand in, with Akaike's
    weights. None of them can stand in for a blend, which the data prefers to them.
    """
    kind = any(map(has_durbin, weights))
    gaps = {k: k[:2].count(NONE) for k in candidates if has_durbin(k) == kind}
    fewest = min(gaps.values())
    if any(key[:2].count(NONE) == fewest or BLEND in key for key in weights):
        return {}
    aics = {
        key: candidates[key].aic
        for key in gaps
        if gaps[key] == fewest and not candidates[key].estimate.at_bound
    }
    leading = sorted(aics, key=aics.__getitem__)[:MOST_ENCOMPASSING]
    leading = [key for key in leading if aics[key] <= aics[leading[0]] + WIDEST_GAP]
    shares = softmax([-aics[key] / 2 for key in leading]).tolist() if leading else []
    return dict(zip(leading, shares, strict=True))


def pooled_covariance(each: Sequence[tuple[float, Array, Array]], mean: Array) -> Array:
    """Pooled standard errors, with the correlations of the mixture of the models."""
    errors = pooled([(v, value, vm.diagonal()) for v, value, vm in each], mean)[1]
    squares = [v * (vm + np.outer(value - mean, value - mean)) for v, value, vm in each]
    mixture = np.sum(squares, axis=0)
    scale = errors / np.sqrt(np.where(errors == 0, 1, mixture.diagonal()))
    return mixture * np.outer(scale, scale)
