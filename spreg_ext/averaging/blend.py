"""The blend: one model whose filters each mix several of the matrices.

Its terms are chosen one at a time. They are listed lags first, and a term that is out
of the model has the value zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..kernels.arrays import Array, Mask
from ..kernels.likelihood.mixed import MARGIN, MixedLikelihood, MixedPoint, climb
from ..kernels.likelihood.search import Estimate
from ..kernels.matrices.mixed_logdet import can_be_mixed
from ..kernels.panels.regressions import DynamicRegression
from ..results.component import Component
from ..sarar.specification import Specification
from .candidates import Candidate, Fitter
from .model_space import BLEND, NONE, Key

PARAMETERS = ("rho", "lam")
AIC_PRICE = 2.0  # of a parameter, in -2 log-likelihood
WORTH_A_FIT = 0.5  # share of a term's price that its test statistic must reach
DISTINCT = 1e-6  # share of a term's information that the others must leave
TIE = 1e-6  # criteria closer than this differ only by rounding


@dataclass(frozen=True)
class Submodel:
    """The maximum over some of the terms. Each lies between zero and its end.

    `optional` says, for the lag and for the error process, whether it may be dropped.
    """

    likelihood: MixedLikelihood
    ends: Array
    values: Array
    optional: tuple[bool, bool]
    converged: bool = True

    @cached_property
    def point(self) -> MixedPoint:
        return MixedPoint(self.likelihood, self.values)

    @property
    def inside(self) -> Mask:
        return self.values != 0

    @property
    def is_mixed(self) -> bool:
        return max(int(side.sum()) for side in self.sides(self.inside)) > 1

    def sides(self, values: Array | Mask) -> list[Array]:
        """The lags' part of `values`, and the errors'."""
        return np.split(values, [len(self.likelihood.lags)])

    def cost(self, price: float) -> float:
        """The information criterion that charges this price for a term."""
        return -2 * self.point.logll + price * float(self.inside.sum())

    @cached_property
    def scores(self) -> Array:
        """One-sided score statistics for adding each term, as chi-squares."""
        gradient, information = self.point.slopes
        inside, own = self.inside, information.diagonal()
        shares = self._covariance @ information[inside]
        left = np.abs(own - (information[inside] * shares).sum(axis=0))
        uphill = (gradient - gradient[inside] @ shares) * np.sign(self.ends)
        is_new = ~inside & (uphill > 0) & (left > DISTINCT * np.abs(own))
        return np.divide(uphill**2, left, np.zeros(len(left)), where=is_new)

    @property
    def walds(self) -> Array:
        """Wald statistics for dropping each term; infinite where it cannot go."""
        walds = np.full(len(self.values), np.inf)
        walds[self.inside] = self.values[self.inside] ** 2 / self._covariance.diagonal()
        for side, optional in zip(self.sides(walds), self.optional, strict=True):
            if not optional and np.isfinite(side).sum() == 1:
                side[:] = np.inf
        return np.abs(walds)

    def toggled(self, term: int) -> "Submodel":
        """The maximum with one term more or less."""
        terms = self.inside
        terms[term] = not terms[term]
        point, converged = climb(
            self.likelihood.keeping(terms), self.values[terms], self.ends[terms]
        )
        values = np.zeros(len(terms))
        values[terms] = point.values
        return replace(self, values=values, converged=converged)

    @property
    def _covariance(self) -> Array:
        information = self.point.slopes[1][np.ix_(self.inside, self.inside)]
        scale = np.outer(self.ends[self.inside], self.ends[self.inside])
        return np.linalg.pinv(information * scale) * scale


def best_blend(start: Submodel) -> Submodel | None:
    """A model that mixes matrices and has a lower BIC than `start`, if one is found.

    BIC decides whether to mix at all, since it finds a true candidate. Once no
    candidate is true, a missed matrix costs more than a needless one, so further
    matrices pay only AIC's price.
    """
    price = float(np.log(start.likelihood.count))
    model, anywhere = start, np.ones(len(start.values), dtype=bool)
    while larger := _grown(model, price, anywhere):
        model = larger
    if not model.is_mixed:
        return None
    present = [np.full(len(side), side.any()) for side in model.sides(model.inside)]
    while larger := _grown(model, AIC_PRICE, np.concatenate(present)):
        if larger.cost(price) >= start.cost(price) or not larger.is_mixed:
            break
        model = larger
    return model


def _grown(model: Submodel, price: float, allowed: Mask) -> Submodel | None:
    """Add the most promising term and drop those it displaces, if that pays."""
    scores = model.scores * allowed
    if scores.max() <= WORTH_A_FIT * price:
        return None
    # Copies of a matrix tie, and the first of them enters.
    trial = model.toggled(int(np.argmax(scores >= scores.max() * (1 - TIE))))
    while trial.walds.min() < price / WORTH_A_FIT:
        weakest = int(trial.walds.argmin())
        smaller = trial.toggled(weakest) if model.inside[weakest] else trial
        if smaller.cost(price) >= trial.cost(price):
            break
        trial = smaller
    return trial if trial.cost(price) < model.cost(price) - TIE else None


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
        whole = super().component(estimate, vm, weight)
        return replace(whole, lags=lags, errors=errors)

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
        self._start = Submodel(likelihood, np.array(ends), np.array(start), optional)

    @property
    def rejects_best(self) -> bool:
        """Whether a score test for a further matrix exceeds BIC's price for it."""
        return bool(self._start.scores.max() > np.log(self._fitter.count))

    def run(self) -> dict[Key, Candidate]:
        """The blend by its key if it beats every candidate, and else nothing."""
        model = best_blend(self._start)
        if model is None:
            return {}
        labels, totals, shares, at_bound = [], [], [], []
        parts = PARAMETERS, self._sides, *map(model.sides, (model.values, model.ends))
        for parameter, side, values, ends in zip(*parts, strict=True):
            used = {label: v for label, v in zip(side, values, strict=True) if v}
            labels.append(BLEND if len(used) > 1 else next(iter(used), NONE))
            totals.append(float(values.sum()))
            shares.append({side[n]: float(v / totals[-1]) for n, v in used.items()})
            if np.sum(values / ends) > 1 - 2 * MARGIN:
                at_bound.append(parameter)
        point, (rho, lam) = model.point, totals
        estimate = Estimate(
            point.beta, rho, lam, point.sig2, point.logll, (*at_bound,), model.converged
        )
        lag, error = (max(s, key=s.__getitem__) if s else None for s in shares)
        best = self._best.specification
        specification = Blend(
            lag,
            error,
            best.durbin,
            past=best.past,
            lag_shares=shares[0],
            error_shares=shares[1],
        )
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
