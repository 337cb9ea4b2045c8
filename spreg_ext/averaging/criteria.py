"""The rules that turn fitted candidates into weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import softmax

from ..exceptions import InputError
from ..kernels.arrays import Array, stack_rows, triangle
from ..kernels.solvers.simplex import simplex_weights
from .blend import BlendSearch
from .candidates import Candidate, Fitter
from .measures import Measures, measure_all
from .model_space import NONE, Key, has_durbin

Criterion = Literal["gls", "adaptive", "mallows", "cp", "aic", "bic", "effects"]
Weights = dict[Key, float]

WINDOW = 2 * np.log(20)  # 6 in BIC: Occam's window (Madigan and Raftery 1994)
LEAST_WEIGHT = 0.005  # a lighter model hardly moves a result, and costs as much
TIE = 1e-6  # in units of log-likelihood


@dataclass(frozen=True)
class Weighing:
    """`candidates` gains the blend if it won. `weights` lists those above zero.

    `measures` holds those that the criterion needed. `unmixed` names the matrices
    that the blend could not try.
    """

    candidates: Mapping[Key, Candidate]
    measures: Mapping[Key, Measures]
    weights: Weights
    unmixed: Sequence[str] = ()


def weigh(
    fitter: Fitter,
    candidates: Mapping[Key, Candidate],
    criterion: Criterion,
    blend: bool,
) -> Weighing:
    """Measure the candidates, and share the weight among them."""
    by_bic = ranked(candidates)
    best_key, best = next(iter(by_bic.items()))
    needs_omega = criterion in ("adaptive", "mallows", "cp")
    measures = measure_all(fitter, candidates if needs_omega else {}, best)
    if criterion == "bic" or len(candidates) == 1:
        weights = {best_key: 1.0}
    elif criterion == "effects":
        weights = bic_weights(candidates)
    elif criterion == "aic":
        weights = {lowest({k: c.aic for k, c in candidates.items()}): 1.0}
    elif criterion == "cp":
        weights = {lowest(cp_scores(fitter, best, measures)): 1.0}
    elif criterion == "mallows":
        weights = mallows_weights(fitter, measures, {})
    elif criterion == "adaptive":
        extra = adaptive_penalties(fitter, candidates)
        weights = mallows_weights(fitter, measures, extra)
    else:
        return _by_gls(fitter, candidates, blend)
    return Weighing(candidates, measures, weights)


def _by_gls(
    fitter: Fitter, candidates: Mapping[Key, Candidate], blend: bool
) -> Weighing:
    """Weigh the models without optional Durbin terms and those with, and mix them."""
    order = ranked(candidates)
    plain = _among(fitter, {k: c for k, c in order.items() if not has_durbin(k)}, blend)
    if not has_durbin(next(iter(order))):
        return replace(plain, candidates={**candidates, **plain.candidates})
    wide = _among(fitter, {k: c for k, c in order.items() if has_durbin(k)}, blend)
    best = (next(iter(ranked(w.candidates).values())) for w in (plain, wide))
    share = durbin_share(fitter, *best)
    weights = {key: (1 - share) * v for key, v in plain.weights.items()}
    weights |= {key: share * v for key, v in wide.weights.items() if share}
    return Weighing(
        {**candidates, **plain.candidates, **wide.candidates},
        {**plain.measures, **wide.measures},
        weights,
        [*plain.unmixed, *wide.unmixed],
    )


def _among(fitter: Fitter, order: Mapping[Key, Candidate], blend: bool) -> Weighing:
    """Improve on the best candidate: by a blend, or by averaging it with its like."""
    kept = alike(order)
    close, unmixed = plausible(order, kept), []
    # The equations of a panel with gaps take one matrix in each filter.
    if len(kept) > 1 and kept[0][:2] != (NONE, NONE) and not fitter.has_gaps:
        search = BlendSearch(fitter, order)
        unmixed = search.unmixed if blend else []
        if blend and (winner := search.run()):
            return Weighing(
                {**order, **winner}, {}, dict.fromkeys(winner, 1.0), unmixed
            )
        # Beside an adequate model, a rejected one can add nothing but noise.
        close = kept if search.rejects_best else close
    if len(close) == 1:
        return Weighing(order, {}, {close[0]: 1.0}, unmixed)
    measures = measure_all(fitter, {key: order[key] for key in close}, None)
    weights = gls_weights(fitter, order[close[0]], measures)
    return Weighing(order, measures, weights, unmixed)


def bic_weights(candidates: Mapping[Key, Candidate]) -> Weights:
    """In proportion to exp(-BIC / 2). A lag at its bound has no finite total effect."""
    usable = {k: c for k, c in candidates.items() if "rho" not in c.estimate.at_bound}
    usable = usable or dict(candidates)
    shares = softmax([-one.schwarz / 2 for one in usable.values()])
    shares[shares < LEAST_WEIGHT] = 0
    shares /= shares.sum()
    return {key: float(v) for key, v in zip(usable, shares, strict=True) if v}


def lowest(scores: Mapping[Key, float]) -> Key:
    """The key of the lowest score. Names settle a tie, so order does not."""
    least = min(scores.values())
    return min(key for key, score in scores.items() if score <= least + TIE)


def ranked(candidates: Mapping[Key, Candidate]) -> dict[Key, Candidate]:
    """The candidates from the best BIC to the worst."""
    best = lowest({key: c.schwarz for key, c in candidates.items()})
    order = sorted(candidates, key=lambda key: (key != best, candidates[key].schwarz))
    return {key: candidates[key] for key in order}


def alike(candidates: Mapping[Key, Candidate]) -> list[Key]:
    """Those that agree with the first on having a lag, and an error process."""
    forms = {key: [label == NONE for label in key] for key in candidates}
    return [key for key, form in forms.items() if form == next(iter(forms.values()))]


def plausible(candidates: Mapping[Key, Candidate], keys: list[Key]) -> list[Key]:
    """Those of `keys` that BIC gives at least a twentieth of the first one's odds."""
    limit = candidates[keys[0]].schwarz + WINDOW
    return [key for key in keys if candidates[key].schwarz <= limit]


def gls_weights(
    fitter: Fitter, best: Candidate, measures: Mapping[Key, Measures]
) -> Weights:
    """Minimise ||A (mean - y)||^2 + 2 df, with A = RS / sigma of the best model."""
    lag, error = fitter.filters(best)
    whitened = error.apply(lag.apply(_residuals(fitter, measures)))
    penalties = {key: one.df for key, one in measures.items()}
    return _minimise(whitened / np.sqrt(best.estimate.sig2), penalties)


def durbin_share(fitter: Fitter, plain: Candidate, wide: Candidate) -> float:
    """The weight of the models with Durbin terms, from the best without and with.

    It starts from zero where they just pay their price. On real maps, lagged columns
    that win narrowly owe it to a few extreme values, and predict badly. So do those
    that come with a parameter far below zero, and they pay twice.
    """
    price = fitter.lagged_columns * np.log(fitter.count)
    lead = plain.schwarz - wide.schwarz
    lead -= price * wide.is_far_below_zero(fitter.sample.matrices)
    return float(1 - (price / (price + max(lead, 0))) ** 2)


def mallows_weights(
    fitter: Fitter, measures: Mapping[Key, Measures], extra: Mapping[Key, float]
) -> Weights:
    """Minimise ||mean - y||^2 + 2 tr(J Omega) + extra."""
    penalties = {k: one.mallows + extra.get(k, 0) / 2 for k, one in measures.items()}
    return _minimise(_residuals(fitter, measures), penalties)


def cp_scores(
    fitter: Fitter, best: Candidate, measures: Mapping[Key, Measures]
) -> Weights:
    """Each candidate's own Mallows criterion, in units of the error variance."""
    return {
        key: (np.sum((one.mean - fitter.plain.y) ** 2) + 2 * one.mallows)
        / best.estimate.sig2
        for key, one in measures.items()
    }


def adaptive_penalties(fitter: Fitter, candidates: Mapping[Key, Candidate]) -> Weights:
    """The published penalty, which is large for a matrix that hardly moves X beta."""

    def explained(lag: str, error: str) -> Array:
        # Without "none" among the candidates, these models are fitted only for this.
        key = (lag, error) + (NONE,) * fitter.space.optional_durbin
        model = candidates.get(key) or fitter.fit(*key)
        return fitter.without_effects(model).x @ model.estimate.beta

    def penalty(top: float, lag: str, error: str) -> float:
        if lag == error == NONE:
            return 0.0
        try:
            moved = float(np.sum((explained(lag, error) - plain) ** 2))
        except InputError:
            return np.inf
        return top / moved if moved else np.inf

    plain = explained(NONE, NONE)
    lags, errors = ({key[i] for key in candidates} for i in (0, 1))
    by_lag = {lag: penalty(fitter.count**0.5, lag, NONE) for lag in lags}
    by_error = {error: penalty(0.1, NONE, error) for error in errors}
    return {key: by_lag[key[0]] + by_error[key[1]] for key in candidates}


def _residuals(fitter: Fitter, measures: Mapping[Key, Measures]) -> Array:
    return np.dstack([one.mean - fitter.plain.y for one in measures.values()])


def _minimise(residuals: Array, penalties: Mapping[Key, float]) -> Weights:
    reduced = triangle(stack_rows(residuals))
    weights = simplex_weights(reduced, np.array(list(penalties.values())))
    return {key: float(v) for key, v in zip(penalties, weights, strict=True) if v}
