"""From a sample to an estimate, by the published route or by the priors."""

from dataclasses import dataclass, replace

import numpy as np

from ..exceptions import InputError
from ..inputs.dataset import Dataset
from ..kernels.arrays import Array
from ..kernels.likelihood.batch import Term
from ..kernels.likelihood.concentrated import gaussian_loglik
from ..results.component import Component
from ..results.diagnostics import wald_test
from ..results.inference import Inference
from . import words
from .arguments import Arguments
from .bayes.posterior import Posterior
from .record import ShrinkageRecord
from .stein.estimators import Estimator
from .stein.nested import NestedFits, mean_squared_error

FLAT = 1e-13  # variation below this share of the outcome's size is rounding


@dataclass(frozen=True)
class Shrunk:
    """An estimate. `vm` is its mean squared error; that of `component` predicts."""

    record: ShrinkageRecord
    component: Component
    vm: Array
    logll: float
    df: float
    notes: list[str]


@dataclass(frozen=True)
class Problem:
    """A sample, and what was asked of it."""

    sample: Dataset
    term: Term
    arguments: Arguments
    inference: Inference

    def solve(self, with_errors: bool = True) -> Shrunk:
        """Without errors, a Bayes estimate is spared the fit by maximum likelihood."""
        wanted = self.arguments.estimator
        return (
            self._bayes(with_errors) if wanted == "bayes" else self._published(wanted)
        )

    def _published(self, wanted: Estimator) -> Shrunk:
        """Fit both models, apply a ridge to each, and mix them by the test."""
        design, arguments = self.arguments.design(self.sample), self.arguments
        nested = NestedFits.fit(
            design, self.term, arguments.options(design), arguments.method
        )
        estimator, notes = words.usable_estimator(nested, wanted)
        values, robust = nested.parameters(estimator), self._robust(nested)
        vm = mean_squared_error(nested, estimator, robust)
        component = self._component(values, nested.sig2(estimator), vm)
        found = list(component.names(self.sample)), values, nested.share(estimator)
        record = ShrinkageRecord(design, arguments, estimator, *found, nested)
        notes += words.cautions(nested, estimator) + words.limits(nested, estimator)
        notes += [note for note in nested.full.notes if note not in notes]
        measures = nested.logll(estimator), nested.effective_parameters(estimator)
        return Shrunk(self._tested(record, robust), component, vm, *measures, notes)

    def _bayes(self, with_errors: bool) -> Shrunk:
        """Average two posteriors, and count their distance from ML as error."""
        design, arguments = self.arguments.design(self.sample), self.arguments
        _require_something_to_fit(design)
        y, x, matrix = design.y[:, 0], design.x[:, 0], design.matrices["w"]
        priors = design.constant, arguments.named(design), arguments.seed
        posterior = Posterior.of(y, x, matrix, self.term, *priors)
        values, n, df = posterior.parameters, len(y), posterior.df
        # Prediction scales every variance by n / (n - df), which this has had.
        vm = posterior.covariance() * (n - df) / n
        component = self._component(values, posterior.sig2, vm)
        logll = float(gaussian_loglik(posterior.sig2, n) + matrix.logdet(values[-1]))

        slopes = len(design.names) - design.constant
        share = 1 - (df - 1 - design.constant) / slopes if slopes else 0.0
        found = list(component.names(self.sample)), values, share
        record = ShrinkageRecord(design, arguments, "bayes", *found, None)
        if with_errors:
            record, vm = self._against_ml(record, posterior)
        notes = words.bayes_notes(record, posterior.flat)
        return Shrunk(record, component, vm, logll, df, notes)

    def _against_ml(
        self, record: ShrinkageRecord, posterior: Posterior
    ) -> tuple[ShrinkageRecord, Array]:
        design, method = record.design, self.arguments.method
        options = self.arguments.options(design)
        if (obstacle := NestedFits.obstacle(design)) is not None:
            return replace(record, obstacle=obstacle), self._without_ml(posterior)
        # spreg's dense search would take longer than all the rest.
        nested = NestedFits.fit(
            design, self.term, options, "sparse" if method == "auto" else method
        )
        robust, step = self._robust(nested), record.parameters - nested.parameters("ml")
        vm = (nested.corrected_vm if robust is None else robust) + np.outer(step, step)
        return self._tested(replace(record, fits=nested), robust), vm

    def _without_ml(self, posterior: Posterior) -> Array:
        if not self.inference.robust:
            return posterior.wide_error()
        estimate = self._component(posterior.parameters, posterior.sig2, np.empty(0))
        variance = posterior.spatial_variance
        variance *= self.inference.widening(self.sample, estimate)[0]
        wider = replace(posterior, spatial_variance=variance)
        return wider.wide_error(self.inference.covariance)

    def _robust(self, nested: NestedFits) -> Array | None:
        """The robust covariance of the full model, if one was asked for."""
        if not self.inference.robust:
            return None
        ml = self._component(nested.parameters("ml"), nested.full.sig2, nested.vm)
        return self.inference.component(self.sample, ml, "none").vm

    def _tested(self, record: ShrinkageRecord, robust: Array | None) -> ShrinkageRecord:
        if robust is None or not len(at := record.nested.options.doubted):
            return record
        name, vm = "Wald (doubted columns = 0, robust)", robust[np.ix_(at, at)]
        values, inference = record.nested.full.beta[at], self.inference
        test = wald_test(name, values, inference.inflation * vm, inference)
        return replace(record, robust_test=test)

    def _component(self, values: Array, sig2: float, vm: Array) -> Component:
        spatial = {"w": float(values[-1])}
        lags, errors = (spatial, {}) if self.term == "lag" else ({}, spatial)
        return Component(values[:-1], sig2, vm, lags, errors, self.arguments.durbin)


def _require_something_to_fit(sample: Dataset) -> None:
    if len(sample.y) < 4:
        raise InputError(f"The model needs at least 4 units; got {len(sample.y)}.")
    if np.ptp(sample.y) <= FLAT * np.abs(sample.y).max():
        raise InputError("The outcome is constant, so nothing can be learnt from it.")
