"""Fit a model of counts on each candidate matrix, and average them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Self

import numpy as np
from scipy import linalg, special

from ..exceptions import InputError
from ..inputs.dataset import Dataset
from ..inputs.prediction.new_data import NewData
from ..inputs.tables.columns import Durbin, DurbinTerms
from ..inputs.tables.rank import require_identified
from ..inputs.tables.table import Table
from ..kernels.arrays import Array, Indices
from ..kernels.glm.families import Mixture, Name
from ..kernels.glm.laplace import (
    Estimate,
    Laplace,
    Peak,
    Posterior,
    field_peak,
    plain_peak,
)
from ..kernels.inference.robust import Clusters, sandwich
from ..kernels.inference.scores import Scores
from ..kernels.parallel import one_blas_thread, parallel_map
from ..results.component import Component
from ..results.inference import Inference
from ..results.solution import LinearSolution
from . import outcomes, words

LEAST_WEIGHT = (
    0.005  # a model with less moves no result, and costs a factor a prediction
)
PRIOR_SCALE = 2.5  # of the weak prior on a standardised slope (Gelman et al. 2008)


Model = tuple[str | None, Durbin | None]  # the field's matrix, and the lags of x


def counts_of(table: Table, rows: Indices) -> tuple[Array, Array]:
    """The outcome and the size of these rows, both 0 where the outcome is unknown."""
    assert table.exposure is not None
    y, size = table.y[rows[:, 0]], table.exposure[rows[:, 0]]
    known = ~np.isnan(y + size)
    return np.where(known, y, 0).round(), np.where(known, size, 0)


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
        spreads = self.matrix and found.sig2, found.sig2, 1 / found.family.theta
        return len(found.beta) + sum(map(bool, spreads))

    def component(self, weight: float) -> Component:
        found, vm = self.estimate, self.vm
        errors = {self.matrix: found.lam} if self.matrix and found.sig2 else {}
        vm = vm if errors else vm[:-1, :-1]
        return Component(found.beta, found.sig2, vm, {}, errors, self.durbin, weight)


@dataclass(frozen=True, eq=False, kw_only=True)
class CountSolution(LinearSolution):
    """The components are on the link's scale, one for each candidate with a weight.

    `posteriors` go with them, and hold the links of the fitted rows.
    """

    candidates: tuple[Candidate, ...]
    weights: Array
    posteriors: tuple[Posterior, ...]

    @property
    def used(self) -> list[Candidate]:
        return [self.candidates[i] for i in np.flatnonzero(self.weights)]

    def coefficients(self, data: Dataset) -> tuple[list[str], Array, Array]:
        """lam is 0 in a model with independent effects."""
        durbin, each = self.components[0].durbin, []
        names = [*(durbin.names(data.names) if durbin else data.names)]
        names += ["lambda"] if data.matrices else []
        for c in self.components:
            lacks = (0, len(names) - len(c.vm))
            each.append((c.weight, np.pad(c.parameters, lacks), np.pad(c.vm, lacks)))
        mean = np.sum([weight * values for weight, values, _ in each], axis=0)
        vm = np.sum([w * (vm + np.outer(v - mean, v - mean)) for w, v, vm in each], 0)
        fixed = vm.diagonal() == 0
        return names, mean, np.where(fixed | fixed[:, None], np.nan, vm)

    def with_errors(self, data: Dataset, inference: Inference) -> Self:
        """A sandwich for beta. lam keeps the likelihood's standard error."""
        if inference.dependence is None:
            return replace(self, inference=inference)
        components = []
        for c, posterior in zip(self.components, self.posteriors, strict=True):
            k = len(c.beta)
            vm = linalg.block_diag(
                _sandwich(data, c, posterior, inference), c.vm[k:, k:]
            )
            components.append(replace(c, vm=vm))
        return replace(self, components=tuple(components), inference=inference)

    def links(self, posteriors: Sequence[Posterior], with_beta: bool = True) -> Mixture:
        """The rows' links, by default with the uncertainty of beta."""
        parts = []
        for c, candidate, p in zip(self.components, self.used, posteriors, strict=True):
            of_beta = ((p.slopes @ candidate.vm[:-1, :-1]) * p.slopes).sum(axis=1)
            variance = p.variance + with_beta * of_beta
            parts.append((c.weight, candidate.estimate.family, p.mean, variance))
        return Mixture(tuple(parts))

    def smoothed(self, data: Dataset) -> Mixture:
        """Each unit's own rate. A negative binomial's has a gamma factor too."""
        (y, size), parts = counts_of(data.table, data.rows), []
        for weight, family, mean, variance in self.links(self.posteriors).parts:
            if np.isfinite(theta := family.theta):
                total = theta + size * family.rate(mean)
                mean = mean + special.digamma(theta + y) - np.log(total)
                variance = variance * (theta / total) ** 2 + special.polygamma(
                    1, theta + y
                )
            parts.append((weight, family, mean, variance))
        return Mixture(tuple(parts))

    @one_blas_thread()
    def given(self, new: NewData) -> list[Posterior]:
        """The posteriors on any map, given the outcomes that are known there."""
        (y, size), found = counts_of(new.table, new.rows), []
        for c, candidate in zip(self.components, self.used, strict=True):
            x = c.design(new.x, new.matrices)[:, 0]
            matrix = next((new.matrices[name] for name in c.errors), None)
            found.append(
                Laplace(y, size, x, matrix).posterior(candidate.estimate, False)
            )
        return found


@dataclass(frozen=True)
class CountEstimator:
    """The model on each of the data's matrices, and with independent effects.

    With one matrix, that model has all the weight. A fold may be separated, or lack a
    category, where the whole is not: `is_fold` then puts a weak prior on the slopes.
    """

    family: Name
    durbin: DurbinTerms | None = None
    is_fold: bool = False

    def fit(self, data: Dataset) -> CountSolution:
        y, size = counts_of(data.table, data.rows)
        outcomes.require_variation(
            y[size > 0], size[size > 0], data.name_y, self.family
        )
        names, durbin = [*data.matrices], self.durbin.on(data) if self.durbin else None
        lags = [replace(durbin, matrix=name) for name in names] if durbin else [None]
        designs = {lag: self._design(data, lag) for lag in lags}
        models: list[Model] = [*zip(names, cycle(lags)), *((None, d) for d in lags)]
        progress = data.settings.progress
        found = parallel_map(
            _fit, models, data, designs, progress=progress, label="models"
        )
        candidates = tuple(candidate for candidate, _ in found)

        weights = special.softmax([c.estimate.logll - c.size for c in candidates])
        if len(names) == 1:
            weights = np.array([1.0, 0.0])
        weights[weights < min(LEAST_WEIGHT, weights.max())] = 0
        weights /= weights.sum()
        used, best = np.flatnonzero(weights), candidates[np.argmax(weights)]
        is_binary = self.family == "binomial" and size.max() == 1
        estimates = [candidates[i].estimate for i in used]
        notes = words.cautions(estimates, self.family, is_binary)
        if best.estimate.lam and np.isnan(best.vm[-1, -1]):
            notes.append(words.at_bound(best.estimate.lam))
        return CountSolution(
            title=words.title(self.family, data, bool(durbin)),
            notes=tuple(notes),
            components=tuple(candidates[i].component(float(weights[i])) for i in used),
            logll=weights @ [c.estimate.logll for c in candidates],
            df=weights @ [c.size for c in candidates],
            candidates=candidates,
            weights=weights,
            posteriors=tuple(found[i][1] for i in used),
        )

    @one_blas_thread()
    def _design(self, data: Dataset, durbin: Durbin | None) -> "_Design":
        (y, size), prior = counts_of(data.table, data.rows), None
        x = (durbin.extend(data.x, data.matrices) if durbin else data.x)[:, 0]
        names, known = durbin.names(data.names) if durbin else data.names, size > 0
        if not names:
            raise InputError("A model of counts needs a constant or a regressor.")
        root = np.linalg.qr(x, mode="r") / np.sqrt(len(x))
        try:
            # This checks the columns alone, so any irregular outcome will do.
            noise = np.sin(np.arange(known.sum())[:, None] ** 2 + 0.5)
            require_identified(noise, x[known, None], names, spatial_terms=1)
            labels = data.table.labels[data.rows[known, 0]]
            outcomes.require_overlap(
                y[known], size[known], x[known], names, labels, self.family
            )
        except InputError:
            if not self.is_fold:
                raise
            is_dummy = ((x == x.min(axis=0)) | (x == x.max(axis=0))).all(axis=0)
            scales = np.where(is_dummy, np.ptp(x, axis=0), 2 * x.std(axis=0))
            prior = np.diag(scales / PRIOR_SCALE) @ np.linalg.inv(root)
            prior = prior.T @ prior
        z = linalg.solve_triangular(root, x.T, trans="T").T
        return _Design(
            z, root, prior, plain_peak(Laplace(y, size, z, None, prior), self.family)
        )


@dataclass(frozen=True)
class _Design:
    """x = z @ root, where z has orthogonal columns, so that units cost no digits."""

    z: Array
    root: Array
    prior: Array | None
    plain: Peak


@one_blas_thread()
def _fit(
    model: Model,
    data: Dataset,
    designs: dict[Durbin | None, _Design],
) -> tuple[Candidate, Posterior]:
    (name, durbin), design = model, designs[model[1]]
    (y, size), peak = counts_of(data.table, data.rows), None
    matrix = None if name is None else data.matrices[name]
    laplace = Laplace(y, size, design.z, matrix, design.prior)
    # Independent effects leave no trace in single yes-or-no outcomes, and a negative
    # binomial has them already.
    is_binary = design.plain[0].family.is_binomial and size.max() == 1
    if name or not (is_binary or np.isfinite(design.plain[0].family.theta)):
        peak = field_peak(laplace, design.plain)
    if peak is None:
        peak, laplace = design.plain, Laplace(y, size, design.z, None, design.prior)
    back = linalg.block_diag(np.linalg.inv(design.root), 1)
    vm = laplace.covariance(*peak)
    unknown, vm = np.isnan(vm), back @ np.nan_to_num(vm) @ back.T
    estimate = replace(peak[0], beta=back[:-1, :-1] @ peak[0].beta)
    vm[unknown] = np.nan
    posterior = replace(peak[1], slopes=peak[1].slopes @ design.root)
    return Candidate(name, durbin, estimate, vm, design.plain[0].logll), posterior


def _sandwich(data: Dataset, c: Component, p: Posterior, inference: Inference) -> Array:
    """From the penalised regression, where a unit has a row of data and one of prior.

    As in the linear model, the second is filtered, so that units' shares are unrelated.
    """
    x, slopes, spread = (
        c.regressors(data)[:, 0],
        p.slopes,
        c.error_filter(data.matrices),
    )
    own = slopes * np.sqrt(p.h)[:, None]
    prior, shares = np.zeros_like(own), slopes * p.scores[:, None]
    if c.sig2:
        prior = spread.apply(x - slopes) / np.sqrt(c.sig2)
        shares += prior * spread.apply(p.field)[:, None] / np.sqrt(c.sig2)
    dependence, values, count = inference.dependence, shares[:, None], np.sum(p.h > 0)
    assert dependence is not None
    if isinstance(dependence, Clusters):
        dependence = Clusters(np.tile(dependence.labels, 2))
        values = np.stack([shares, np.zeros_like(shares)], axis=1)
    inflation = count / (count - x.shape[1])
    return sandwich(
        Scores(values, np.stack([own, prior], 1), inflation=inflation), dependence
    )
