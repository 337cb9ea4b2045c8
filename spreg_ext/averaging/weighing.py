"""From fitted candidates to their weights, by the chosen criterion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from . import criteria
from .blend import BlendSearch
from .candidates import Candidate, Fitter
from .criteria import Criterion, Weights
from .measures import Measures, measure_all
from .model_space import NONE, Key, has_durbin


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
    by_bic = criteria.ranked(candidates)
    best_key, best = next(iter(by_bic.items()))
    needs_omega = criterion in ("adaptive", "mallows", "cp")
    measures = measure_all(fitter, candidates if needs_omega else {}, best)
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
        return _by_gls(fitter, candidates, blend)
    return Weighing(candidates, measures, weights)


def _by_gls(
    fitter: Fitter, candidates: Mapping[Key, Candidate], blend: bool
) -> Weighing:
    """Average the leaders among the models without Durbin terms and with them."""
    order = criteria.ranked(candidates)
    leaders: dict[Key, Candidate] = {}
    unmixed: list[str] = []
    for kind in dict.fromkeys(map(has_durbin, order)):
        group = {key: one for key, one in order.items() if has_durbin(key) == kind}
        found, untried = _leaders(fitter, group, blend)
        leaders, unmixed = leaders | found, unmixed + untried
    measures, weights = {}, dict.fromkeys(leaders, 1.0)
    if len(leaders) > 1:
        measures = measure_all(fitter, leaders, None)
        best = next(iter(criteria.ranked(leaders).values()))
        weights = criteria.gls_weights(fitter, best, measures)
    return Weighing({**candidates, **leaders}, measures, weights, unmixed)


def _leaders(
    fitter: Fitter, order: Mapping[Key, Candidate], blend: bool
) -> tuple[dict[Key, Candidate], list[str]]:
    """A blend that beats the best candidate, or else that candidate and its like.

    The second value names the matrices that the blend could not try.
    """
    kept = criteria.alike(order)
    if len(kept) == 1 or kept[0][:2] == (NONE, NONE):
        return {key: order[key] for key in criteria.plausible(order, kept)}, []
    search = BlendSearch(fitter, order)
    if blend and (winner := search.run()):
        return winner, search.unmixed
    # Beside an adequate model, a rejected one can add nothing but noise.
    if not search.rejects_best:
        kept = criteria.plausible(order, kept)
    return {key: order[key] for key in kept}, search.unmixed if blend else []
