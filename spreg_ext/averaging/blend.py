"""The blend: one model whose filters each mix several of the matrices."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..kernels.arrays import Array, Mask
from ..kernels.mixed_likelihood import MARGIN, MixedLikelihood, MixedPoint, climb
from ..kernels.search import Estimate
from ..results.component import Component
from ..sarar.specification import Specification
from .menu import BLEND, NONE, Key
from .pool import Candidate, Pool

WORTH_A_FIT = 0.5  # share of BIC's price for a term that its score test must reach
DISTINCT = 1e-6  # share of a term's information that the others must leave


@dataclass(frozen=True)
class Blend(Specification):
    """A specification whose rho and lam are shared out among several matrices."""

    lag_shares: Mapping[str, float] = field(default_factory=dict)
    error_shares: Mapping[str, float] = field(default_factory=dict)

    def component(self, estimate: Estimate, vm: Array, weight: float = 1) -> Component:
        lags = {name: estimate.rho * s for name, s in self.lag_shares.items()}
        errors = {name: estimate.lam * s for name, s in self.error_shares.items()}
        return Component(
            estimate.beta, estimate.sig2, vm, lags, errors, self.durbin, weight
        )

    @property
    def title(self) -> str:
        return f"{super().title}, blended weights"


@dataclass(frozen=True)
class _Stop:
    """A maximum over some of the terms. The others' values are zero."""

    values: Array
    point: MixedPoint
    converged: bool

    @property
    def schwarz(self) -> float:
        price = np.log(self.point.likelihood.count)
        return float(-2 * self.point.logll + price * np.count_nonzero(self.values))


class BlendSearch:
    """A stepwise search by BIC over the spatial terms, from the best candidate.

    A term is ("lag" or "error", label). The parameters of one filter share the sign
    that its best candidate has, so they are that filter's strength times shares.
    """

    def __init__(self, pool: Pool, ranked: Mapping[Key, Candidate]) -> None:
        self._pool = pool
        self._key, self._best = next(iter(ranked.items()))
        self._labels = [sorted({key[i] for key in ranked} - {NONE}) for i in (0, 1)]
        self._names = [
            [str(side[label]) for label in labels]
            for side, labels in zip(
                (pool.menu.lags, pool.menu.errors), self._labels, strict=True
            )
        ]
        sides = [[pool.matrices[name] for name in names] for names in self._names]
        data = pool.regression(self._best.specification.durbin)
        self._likelihood = MixedLikelihood.of(
            data.y, data.x, sides[0], sides[1], data.periods, pool.count
        )
        ends, start = [], []
        for i, parameter in enumerate(("rho", "lam")):
            values = (getattr(c.estimate, parameter) for c in ranked.values())
            sign = next(filter(None, values), 1.0)
            ends += [
                m.interval.upper if sign > 0 else m.interval.lower for m in sides[i]
            ]
            start += [
                getattr(self._best.estimate, parameter) * (label == self._key[i])
                for label in self._labels[i]
            ]
        self._ends, self._start = np.array(ends), np.array(start)
        self._scores = self._score_tests(self._start)

    def scores(self) -> tuple[dict[str, float], dict[str, float]]:
        """For each lag and each error label, the evidence that the best model needs it.

        This is the one-sided score statistic, on the scale of chi-square.
        """
        lags, errors = np.split(self._scores, [len(self._labels[0])])
        return (
            dict(zip(self._labels[0], lags, strict=True)),
            dict(zip(self._labels[1], errors, strict=True)),
        )

    def run(self) -> tuple[Key, Candidate] | None:
        """The blend and its key, if it beats every candidate."""
        least = WORTH_A_FIT * np.log(self._pool.count)
        values, scores, found = self._start, self._scores, None
        schwarz = self._best.schwarz - np.log(self._pool.count) * self._likelihood.k
        while scores.max() > least:
            # Rounding makes copies of a matrix tie, and the first name then wins.
            entering = np.argmax(scores >= scores.max() * (1 - 1e-6))
            terms = (values != 0) | (np.arange(len(values)) == entering)
            trial = self._pruned(self._fit(values, terms))
            if trial.schwarz > schwarz - 1e-6:
                break
            found, values, schwarz = trial, trial.values, trial.schwarz
            scores = self._score_tests(values)
        return self._candidate(found) if found else None

    def _score_tests(self, values: Array) -> Array:
        gradient, information = MixedPoint(self._likelihood, values).slopes
        inside = values != 0
        shares = (
            np.linalg.pinv(information[np.ix_(inside, inside)]) @ information[inside]
        )
        left = information.diagonal() - (information[inside] * shares).sum(axis=0)
        uphill = np.maximum(
            (gradient - gradient[inside] @ shares) * np.sign(self._ends), 0
        )
        is_new = ~inside & (np.abs(left) > DISTINCT * np.abs(information.diagonal()))
        return np.divide(uphill**2, np.abs(left), np.zeros(len(left)), where=is_new)

    def _fit(self, start: Array, terms: Mask) -> _Stop:
        likelihood = self._likelihood.keeping(terms)
        point, converged = climb(likelihood, start[terms], self._ends[terms])
        values = np.zeros(len(start))
        values[terms] = point.values
        if not point.values.all():
            return self._fit(values, values != 0)
        return _Stop(values, point, converged)

    def _pruned(self, stop: _Stop) -> _Stop:
        """Drop the weakest term for as long as that lowers BIC."""
        while np.count_nonzero(stop.values) > 2 or self._is_mixed(stop.values):
            variances = np.abs(np.linalg.pinv(stop.point.slopes[1]).diagonal())
            wald = stop.point.values**2 / variances
            if wald.min() > np.log(self._pool.count) / WORTH_A_FIT:
                break
            terms = stop.values != 0
            terms[np.flatnonzero(terms)[wald.argmin()]] = False
            smaller = self._fit(stop.values, terms)
            if smaller.schwarz >= stop.schwarz:
                break
            stop = smaller
        return stop

    def _is_mixed(self, values: Array) -> bool:
        sides = np.split(values, [len(self._labels[0])])
        return max(map(np.count_nonzero, sides)) > 1

    def _candidate(self, stop: _Stop) -> tuple[Key, Candidate] | None:
        if not self._is_mixed(stop.values):
            return None
        cut = [len(self._labels[0])]
        labels, totals, shares, at_bound = [], [], [], []
        for i, values in enumerate(np.split(stop.values, cut)):
            used, total = np.flatnonzero(values), float(values.sum())
            names = [self._labels[i][j] for j in used] or [NONE]
            labels.append(BLEND if len(used) > 1 else names[0])
            totals.append(total)
            shares.append({self._names[i][j]: float(values[j] / total) for j in used})
            if np.sum(values / np.split(self._ends, cut)[i]) > 1 - 2 * MARGIN:
                at_bound.append(("rho", "lam")[i])
        point, (rho, lam) = stop.point, totals
        estimate = Estimate(
            point.beta, rho, lam, point.sig2, point.logll, (*at_bound,), stop.converged
        )
        lag, error = (max(s, key=s.__getitem__, default=None) for s in shares)
        durbin = self._best.specification.durbin
        specification = Blend(lag, error, durbin, self._pool.effects, *shares)
        return (labels[0], labels[1]), Candidate(
            specification, estimate, self._pool.count
        )
