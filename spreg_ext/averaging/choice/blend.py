"""The blend: one model whose filters each mix several of the matrices."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...kernels.arrays import Array
from ...kernels.likelihood.mixed import MARGIN, MixedLikelihood
from ...kernels.likelihood.search import Estimate
from ...kernels.matrices.mixed_logdet import can_be_mixed
from ...kernels.panels.regressions import DynamicRegression
from ...results.component import Component
from ...sarar.specification import Specification
from ..candidates import Candidate, Fitter
from ..model_space import BLEND, NONE, Key
from .stepwise import Stop, best_blend

PARAMETERS = ("rho", "lam")


@dataclass(frozen=True)
class Blend(Specification):
    """A specification whose rho and lam are shared out among several matrices.

    `lag` and `error` name those with the largest shares.
    """

    lag_shares: Mapping[str, float] = field(default_factory=dict)
    error_shares: Mapping[str, float] = field(default_factory=dict)

    def component(self, estimate: Estimate, vm: Array, weight: float = 1) -> Component:
        lags = {name: estimate.rho * s for name, s in self.lag_shares.items()}
        errors = {name: estimate.lam * s for name, s in self.error_shares.items()}
        return Component(
            estimate.beta,
            estimate.sig2,
            vm,
            lags,
            errors,
            self.durbin,
            weight,
            self.past,
        )

    @property
    def title(self) -> str:
        return f"{super().title}, blended weights"


class BlendSearch:
    """Asks whether the best candidate needs more matrices, and adds them.

    The parameters of one filter all have the sign that its best candidate gives it.
    `unmixed` holds the labels of the matrices that are too costly to add.
    """

    def __init__(self, fitter: Fitter, ranked: Mapping[Key, Candidate]) -> None:
        self._fitter = fitter
        self._best_key, self._best = next(iter(ranked.items()))
        self.unmixed: list[str] = []
        self._sides = [self._mixable(ranked, side) for side in (0, 1)]
        lags, errors = ([fitter.matrices[n] for n in s.values()] for s in self._sides)
        ends, start = [], []
        for side, matrices in enumerate((lags, errors)):
            values = [
                getattr(c.at_maximum.estimate, PARAMETERS[side])
                for c in ranked.values()
            ]
            is_positive = next(filter(None, values), 1.0) > 0
            intervals = [matrix.interval for matrix in matrices]
            ends += [i.upper if is_positive else i.lower for i in intervals]
            own = self._best_key[side]
            start += [values[0] * (label == own) for label in self._sides[side]]
        data = self._data = fitter.regression(self._best.specification)
        likelihood = MixedLikelihood.of(
            data.y, data.x, lags, errors, data.periods, fitter.count
        )
        optional = NONE in fitter.space.lags, NONE in fitter.space.errors
        self._start = Stop(likelihood, np.array(ends), np.array(start), optional)

    @property
    def rejects_best(self) -> bool:
        """Whether a score test for a further matrix exceeds BIC's price for it."""
        return bool(self._start.scores.max() > np.log(self._fitter.count))

    def run(self) -> dict[Key, Candidate]:
        """The blend by its key if it beats every candidate, and else nothing."""
        stop = best_blend(self._start)
        if stop is None:
            return {}
        labels, totals, shares, at_bound = [], [], [], []
        parts = PARAMETERS, self._sides, *map(stop.sides, (stop.values, stop.ends))
        for parameter, side, values, ends in zip(*parts, strict=True):
            used = {label: v for label, v in zip(side, values, strict=True) if v}
            labels.append(BLEND if len(used) > 1 else next(iter(used), NONE))
            totals.append(float(values.sum()))
            shares.append({side[n]: float(v / totals[-1]) for n, v in used.items()})
            if np.sum(values / ends) > 1 - 2 * MARGIN:
                at_bound.append(parameter)
        point, (rho, lam) = stop.point, totals
        estimate = Estimate(
            point.beta, rho, lam, point.sig2, point.logll, (*at_bound,), stop.converged
        )
        lag, error = (max(s, key=s.__getitem__) if s else None for s in shares)
        best = self._best.specification
        specification = Blend(lag, error, best.durbin, best.effects, best.past, *shares)
        found = Candidate(specification, estimate, self._fitter.count)
        if isinstance(self._data, DynamicRegression):
            estimate = self._data.corrected(estimate, *self._fitter.filters(found))
            found = replace(found, estimate=estimate)
        return {(*labels, *self._best_key[2:]): found}

    def _mixable(self, ranked: Mapping[Key, Candidate], side: int) -> dict[str, str]:
        """The matrices for one filter, as {label: name}. Better ones come first."""
        fitter, names = self._fitter, self._fitter.space.matrices[side]
        kept: dict[str, str] = {}
        for label in dict.fromkeys(key[side] for key in ranked):
            if (name := names.get(label)) is None:
                continue
            if can_be_mixed([fitter.matrices[n] for n in (*kept.values(), name)]):
                kept[label] = name
            else:
                self.unmixed.append(label)
        return dict(sorted(kept.items()))
