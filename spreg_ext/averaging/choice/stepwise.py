"""Choose the spatial terms of a mixed likelihood, one at a time.

Terms are listed lags first, and a term that is out of the model has the value zero.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...kernels.arrays import Array, Mask
from ...kernels.likelihood.mixed import MixedLikelihood, MixedPoint, climb

AIC_PRICE = 2.0
WORTH_A_FIT = 0.5  # share of a term's price that its test statistic must reach
DISTINCT = 1e-6  # share of a term's information that the others must leave
TIE = 1e-6


@dataclass(frozen=True)
class Stop:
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

    def toggled(self, term: int) -> "Stop":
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


def best_blend(start: Stop) -> Stop | None:
    """A model that mixes matrices and has a lower BIC than `start`, if one is found.

    BIC decides whether to mix at all, since it finds a true candidate. Once no
    candidate is true, a missed matrix costs more than a needless one, so further
    matrices pay only AIC's price.
    """
    price = float(np.log(start.likelihood.count))
    stop, anywhere = start, np.ones(len(start.values), dtype=bool)
    while larger := _grown(stop, price, anywhere):
        stop = larger
    if not stop.is_mixed:
        return None
    present = [np.full(len(side), side.any()) for side in stop.sides(stop.inside)]
    while larger := _grown(stop, AIC_PRICE, np.concatenate(present)):
        if larger.cost(price) >= start.cost(price) or not larger.is_mixed:
            break
        stop = larger
    return stop


def _grown(stop: Stop, price: float, allowed: Mask) -> Stop | None:
    """Add the most promising term and drop those it displaces, if that pays."""
    scores = stop.scores * allowed
    if scores.max() <= WORTH_A_FIT * price:
        return None
    # Copies of a matrix tie, and the first of them enters.
    trial = stop.toggled(int(np.argmax(scores >= scores.max() * (1 - TIE))))
    while trial.walds.min() < price / WORTH_A_FIT:
        weakest = int(trial.walds.argmin())
        smaller = trial.toggled(weakest) if stop.inside[weakest] else trial
        if smaller.cost(price) >= trial.cost(price):
            break
        trial = smaller
    return trial if trial.cost(price) < stop.cost(price) - TIE else None
