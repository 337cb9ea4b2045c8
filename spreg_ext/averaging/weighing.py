"""From fitted candidates to their weights, by the chosen criterion."""

from collections.abc import Mapping
from dataclasses import dataclass

from . import criteria
from .blend import BlendSearch
from .criteria import Criterion, Weights
from .measures import Measures, measure_all
from .menu import Key
from .pool import Candidate, Pool


@dataclass(frozen=True)
class Weighing:
    """`candidates` gains the blend if it won. `weights` lists those above zero."""

    candidates: Mapping[Key, Candidate]
    measures: Mapping[Key, Measures]
    weights: Weights


def weigh(
    pool: Pool, candidates: Mapping[Key, Candidate], criterion: Criterion, blend: bool
) -> Weighing:
    """Measure the candidates, and share the weight among them."""
    by_bic = criteria.ranked(candidates)
    best_key, best = next(iter(by_bic.items()))
    needs_omega = criterion in ("adaptive", "mallows", "cp")
    measures = measure_all(pool, candidates, best if needs_omega else None)
    if criterion == "bic" or len(candidates) == 1:
        weights = {best_key: 1.0}
    elif criterion == "aic":
        weights = {criteria.lowest({k: c.aic for k, c in candidates.items()}): 1.0}
    elif criterion == "cp":
        weights = {criteria.lowest(criteria.cp_scores(pool, best, measures)): 1.0}
    elif criterion == "mallows":
        weights = criteria.mallows_weights(pool, measures, {})
    elif criterion == "adaptive":
        extra = criteria.adaptive_penalties(pool, candidates)
        weights = criteria.mallows_weights(pool, measures, extra)
    else:
        search = BlendSearch(pool, by_bic)
        if blend and (found := search.run()):
            winner = dict([found])
            measures |= measure_all(pool, winner, None)
            return Weighing({**candidates, **winner}, measures, {found[0]: 1.0})
        kept = criteria.shortlist(by_bic, search.scores())
        weights = criteria.gls_weights(pool, best, {k: measures[k] for k in kept})
    return Weighing(candidates, measures, weights)
