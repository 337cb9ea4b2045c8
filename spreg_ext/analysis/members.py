"""The models that compete to predict, each as components on the average's sample."""

from collections.abc import Sequence
from copy import copy

from ..averaging.average import Average
from ..inputs.sample import Sample
from ..results.component import Component, Matrices
from ..results.validation.held_out import steadied
from ..shrinkage.bayes.posterior import Posterior
from . import effects
from .curves import CurvedComponent, Curves, Extra

Members = dict[str, Sequence[Component]]

LEAST_SQUARES, CHOSEN, AVERAGE = "least squares", "best by BIC", "average"
SHRINKAGE, TRANSFER, MIX = "shrinkage", "transfer", "mix"
# Each name's extra terms, and its matrix's place from the narrowest to the widest.
CURVED: dict[str, tuple[Extra, float]] = {
    "curves, near": ("bends", 0.0),
    "curves, far": ("bends", 1.0),
    "interactions": ("products", 0.34),
    "neighbours' x": ("neighbours", 0.67),
}


def members(average: Average, seed: int) -> Members:
    """Every member, chosen and fitted on the average's own rows."""
    found: Members = {
        LEAST_SQUARES: average.models[effects.least_squares(average)].components,
        CHOSEN: average.models[effects.best(average)].components,
        AVERAGE: average.components,
    }
    if average.effects != "none":
        return found
    return found | bayes_members(average.sample, *effects.best_single(average), seed)


def bayes_members(sample: Sample, term: str, matrix: str, seed: int) -> Members:
    """Those that need no more rows than columns."""
    y, x, w = sample.y[:, 0], sample.x[:, 0], sample.matrices[matrix]
    straight = Posterior.of(y, x, w, term, sample.constant, None, seed)  # type: ignore[arg-type]
    beta, spatial = straight.parameters[:-1], {matrix: straight.spatial}
    lags, errors = (spatial, {}) if term == "lag" else ({}, spatial)
    shrunk = Component(beta, straight.sig2, straight.covariance(), lags, errors)
    found: Members = {SHRINKAGE: [shrunk]}
    usable = [name for name, w in sample.matrices.items() if w.csr.nnz]
    by_reach = sorted(usable, key=lambda name: sample.matrices[name].csr.nnz)
    for name, (extra, place) in CURVED.items():
        curves = Curves.of(
            sample, extra, by_reach[round(place * (len(usable) - 1))], beta
        )
        found[name] = [CurvedComponent.fit(sample, curves, seed)]
    return found


def predictor(
    average: Average, components: Sequence[Component], matrices: Matrices
) -> Average:
    """A twin of the average that predicts by these components, and serves for no more.

    `matrices` are those of the map that it predicts.
    Its intervals are calibrated afterwards, so it counts no degrees of freedom.
    """
    twin = copy(average)
    twin.components, twin._df = steadied(components, matrices), 0
    return twin
