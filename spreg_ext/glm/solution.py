"""A fitted average of count models: its errors, smoothed rates and predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse, special

from ..averaging.estimator import pooled_covariance
from ..inputs.dataset import Dataset
from ..inputs.prediction.new_data import NewData
from ..inputs.prediction.new_units import NewUnits
from ..inputs.tables.columns import Durbin
from ..kernels.arrays import Array
from ..kernels.glm.families import Mixture
from ..kernels.glm.laplace import Estimate, Laplace, Posterior
from ..kernels.inference.robust import Clusters, Dependence, Independent, sandwich
from ..kernels.inference.scores import Scores
from ..kernels.matrices.matrix import SpatialMatrix
from ..kernels.parallel import one_blas_thread
from ..results.component import Component
from ..results.inference import Inference
from ..results.new_units import design_at
from ..results.solution import LinearSolution
from .outcomes import Outcome, counts_of


@dataclass(frozen=True)
class Candidate:
    """One model. `matrix` names that of its field; None is for independent effects."""

    matrix: str | None
    durbin: Durbin | None
    estimate: Estimate
    vm: Array  # of beta and lam
    plain_logll: float  # without the field

    @property
    def size(self) -> int:
        """The parameters, with lam, sig2 and theta where they were estimated."""
        found = self.estimate
        spreads = found.lam, found.sig2, 1 / found.family.theta
        return len(found.beta) + sum(map(bool, spreads))

    def component(self, weight: float) -> Component:
        found = self.estimate
        errors = {self.matrix: found.lam} if self.matrix and found.sig2 else {}
        vm = self.vm if errors else self.vm[:-1, :-1]
        return Component(found.beta, found.sig2, vm, {}, errors, self.durbin, weight)


@dataclass(frozen=True, eq=False, kw_only=True)
class CountSolution(LinearSolution):
    """The components are on the link's scale, one for each candidate with a weight.

    `posteriors` go with them, and hold the links of the fitted rows.
    """

    outcome: Outcome
    candidates: tuple[Candidate, ...]
    weights: Array
    posteriors: tuple[Posterior, ...]

    @property
    def used(self) -> list[tuple[Component, Candidate]]:
        candidates = [self.candidates[i] for i in np.flatnonzero(self.weights)]
        return list(zip(self.components, candidates, strict=True))

    def coefficients(self, data: Dataset) -> tuple[list[str], Array, Array]:
        """lam is 0 in a model with independent effects."""
        durbin, each = self.components[0].durbin, []
        names = [*(durbin.names(data.names) if durbin else data.names)]
        names += ["lambda"] if data.matrices else []
        for c in self.components:
            lacks = (0, len(names) - len(c.vm))
            each.append((c.weight, np.pad(c.parameters, lacks), np.pad(c.vm, lacks)))
        mean = np.sum([weight * values for weight, values, _ in each], axis=0)
        vm = pooled_covariance(each, mean)
        fixed = vm.diagonal() == 0
        return names, mean, np.where(fixed | fixed[:, None], np.nan, vm)

    def with_errors(self, data: Dataset, inference: Inference) -> Self:
        """A sandwich for beta. lam keeps the likelihood's standard error."""
        components = list(self.components)
        for i, c in enumerate(self.components):
            if inference.dependence is not None:
                k, vm = (
                    len(c.beta),
                    _sandwich(data, c, self.posteriors[i], inference.dependence),
                )
                components[i] = replace(c, vm=linalg.block_diag(vm, c.vm[k:, k:]))
        return replace(self, components=tuple(components), inference=inference)

    def links(self, posteriors: Sequence[Posterior], with_beta: bool = True) -> Mixture:
        """The rows' links, by default with the uncertainty of beta."""
        parts = []
        for (c, one), p in zip(self.used, posteriors, strict=True):
            of_beta = ((p.slopes @ one.vm[:-1, :-1]) * p.slopes).sum(axis=1)
            variance = p.variance + of_beta if with_beta else p.variance
            parts.append((c.weight, one.estimate.family, p.mean, variance))
        return Mixture(tuple(parts))

    def smoothed(self, data: Dataset) -> Mixture:
        """Each unit's own rate. A negative binomial's has a gamma factor too."""
        (y, size), parts = counts_of(data.table, data.rows), []
        for weight, family, mean, variance in self.links(self.posteriors).parts:
            if np.isfinite(theta := family.theta):
                total = theta + size * family.rate(mean)
                shift, added = special.polygamma([[0], [1]], theta + y)
                mean = mean + shift - np.log(total)
                variance = variance * (theta / total) ** 2 + added
            parts.append((weight, family, mean, variance))
        return Mixture(tuple(parts))

    @one_blas_thread()
    def given(self, new: NewData) -> list[Posterior]:
        """The posteriors on any map, given the outcomes that are known there."""
        (y, size), found = counts_of(new.table, new.rows), []
        for c, one in self.used:
            x = c.design(new.x, new.matrices)[:, 0]
            matrix = next((new.matrices[name] for name in c.errors), None)
            found.append(Laplace(y, size, x, matrix).posterior(one.estimate, False))
        return found

    @one_blas_thread()
    def beside(self, data: Dataset, units: NewUnits) -> list[Posterior]:
        """The posteriors of the fitted units, and then of new ones linked to them."""
        y, size = np.pad(counts_of(data.table, data.rows), ((0, 0), (0, len(units.x))))
        found = []
        for c, one in self.used:
            x = np.vstack([c.regressors(data)[:, 0], design_at(c, data, units)])
            matrix = None
            for name in c.errors:
                both = sparse.vstack(
                    [data.matrices[name].csr, units.links[name]], "csr"
                )
                both.resize(len(y), len(y))
                matrix = SpatialMatrix(both)
            found.append(Laplace(y, size, x, matrix).posterior(one.estimate, False))
        return found

    def cases(
        self,
        posteriors: Sequence[Posterior],
        rows: Any,
        size: Array,
        level: float | None,
    ) -> Array:
        """Some rows' expected cases; with a level, their std_err, lower and upper too.

        The mean holds beta at its estimate, so that it moves by the fit's rate ratios.
        """
        mean = size * self.links(posteriors, with_beta=False).take(rows).rate()
        if level is None:
            return mean[:, None]
        links, tails = (
            self.links(posteriors).take(rows),
            (0.5 - level / 2, 0.5 + level / 2),
        )
        if self.outcome.is_binary and (size == 1).all():
            ends = [links.rate_quantile(tail) for tail in tails]
        else:
            ends = [links.quantile(tail, size) for tail in tails]
        return np.column_stack([mean, links.std(size), *ends])


def _sandwich(data: Dataset, c: Component, p: Posterior, among: Dependence) -> Array:
    """From the penalised regression, where a unit has a row of data and one of prior.

    The second is filtered, as in the linear model. Neighbours' shares of the score are
    still related, so what is lost where the errors part them is added back.
    """
    x, spread = c.regressors(data)[:, 0], c.error_filter(data.matrices)
    rows, shares = np.zeros((len(x), 2, x.shape[1])), np.zeros((len(x), 2, x.shape[1]))
    rows[:, 0], shares[:, 0] = (
        p.slopes * np.sqrt(p.h)[:, None],
        p.slopes * p.scores[:, None],
    )
    if c.sig2:
        rows[:, 1] = spread.apply(x - p.slopes) / np.sqrt(c.sig2)
        shares[:, 0] += rows[:, 1] * spread.apply(p.field)[:, None] / np.sqrt(c.sig2)
    count = np.count_nonzero(p.h)
    scores = Scores(shares[:, :1], rows, inflation=count / (count - x.shape[1]))
    sizes = np.where(p.h > 0, p.standardised, 1)[:, None, None]
    white = sandwich(replace(scores, values=rows * sizes), Independent())
    if isinstance(among, Independent):
        return white
    if isinstance(among, Clusters):
        twice = among.mapped(lambda labels: np.tile(labels, 2))
        vm = sandwich(replace(scores, values=shares), twice)
    else:
        vm = sandwich(scores, among)
    for name in c.errors:
        parted = 1 - among.together(*data.matrices[name].csr.nonzero()).mean()
        lost, axes = linalg.eigh(white - sandwich(scores, Independent()), white)
        vm += parted * (white @ axes * lost.clip(0)) @ (white @ axes).T
    return vm
