"""From fitted candidates to their weights, by the chosen criterion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from . import criteria
from .blend import BlendSearch
from .candidates import Candidate, Fitter
from .criteria import Criterion, Weights
from .measures import Measures, measure_all
from .model_space import Key


@dataclass(frozen=True)
class Weighing:
    """`candidates` gains the blend if it won. `weights` lists those above zero.

    `unmixed` names the matrices that the blend could not try.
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
    by_bic = criteria.ranked(candidates)
    best_key, best = next(iter(by_bic.items()))
    needs_omega = criterion in ("adaptive", "mallows", "cp")
    measures = measure_all(fitter, candidates, best if needs_omega else None)
    if criterion == "bic" or len(candidates) == 1:
        weights = {best_key: 1.0}
    elif criterion == "aic":
        weights = {criteria.lowest({k: c.aic for k, c in candidates.items()}): 1.0}
    elif criterion == "cp":
        weights = {criteria.lowest(criteria.cp_scores(fitter, best, measures)): 1.0}
    elif criterion == "mallows":
        weights = criteria.mallows_weights(fitter, measures, {})
    elif criterion == "adaptive":
        extra = criteria.adaptive_penalties(fitter, candidates)
        weights = criteria.mallows_weights(fitter, measures, extra)
    else:
        return _by_gls(fitter, Weighing(candidates, measures, {best_key: 1.0}), blend)
    return Weighing(candidates, measures, weights)


def _by_gls(fitter: Fitter, by_bic: Weighing, blend: bool) -> Weighing:
    """Improve on the best candidate: by a blend, or by averaging it with its like."""
    order = criteria.ranked(by_bic.candidates)
    kept = criteria.alike(order)
    if len(kept) == 1:
        return by_bic
    search = BlendSearch(fitter, order)
    if blend and (winner := search.run()):
        return Weighing(
            {**by_bic.candidates, **winner},
            {**by_bic.measures, **measure_all(fitter, winner, None)},
            dict.fromkeys(winner, 1.0),
            search.unmixed,
        )
    # Beside an adequate model, a rejected one can add nothing but noise.
    if not search.rejects_best:
        kept = criteria.plausible(order, kept)
    measures = {key: by_bic.measures[key] for key in kept}
    weights = criteria.gls_weights(fitter, order[kept[0]], measures)
    return replace(by_bic, weights=weights, unmixed=search.unmixed if blend else ())
