"""From fitted candidates to their weights, by the chosen criterion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..candidates import Candidate, Fitter
from ..model_space import NONE, Key, has_durbin
from . import criteria
from .blend import BlendSearch
from .criteria import Criterion, Weights
from .measures import Measures, measure_all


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
    """Weigh the models without optional Durbin terms and those with, and mix them."""
    order = criteria.ranked(candidates)
    plain = _among(fitter, {k: c for k, c in order.items() if not has_durbin(k)}, blend)
    if not has_durbin(next(iter(order))):
        return replace(plain, candidates={**candidates, **plain.candidates})
    wide = _among(fitter, {k: c for k, c in order.items() if has_durbin(k)}, blend)
    best = (next(iter(criteria.ranked(w.candidates).values())) for w in (plain, wide))
    share = criteria.durbin_share(fitter, *best)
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
    kept = criteria.alike(order)
    close, unmixed = criteria.plausible(order, kept), []
    # The equations of a panel with gaps take one matrix in each filter.
    if len(kept) > 1 and kept[0][:2] != (NONE, NONE) and fitter.sample.cells is None:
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
    weights = criteria.gls_weights(fitter, order[close[0]], measures)
    return Weighing(order, measures, weights, unmixed)
