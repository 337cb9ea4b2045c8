"""What a shrinkage estimator found, and the mean squared error of its estimate."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd

from ..exceptions import InputError, advice
from ..inputs.dataset import Dataset
from ..kernels.arrays import Array, triangle
from ..kernels.likelihood.regression import Method
from ..results.component import Component
from ..results.diagnostics import Test, wald_test
from ..results.inference import Inference
from ..results.solution import LinearSolution
from .bayes.posterior import Posterior
from .stein.estimators import ESTIMATORS, TESTED, Estimator, ShrinkageOptions
from .stein.nested import NestedFits, mean_squared_error

AnyEstimator = Estimator | Literal["bayes"]


@dataclass(frozen=True, eq=False, kw_only=True)
class ShrinkageSolution(LinearSolution):
    """One of the seven published estimates. Words and plots read nothing else.

    Attributes
    ----------
    design
        The data, with any lagged x among its columns.
    options
        As the user gave them. Those of `fits` have the columns that the data chose.
    share
        The weight on the restricted model, or the share of the slopes' degrees of
        freedom that the priors take.
    fits, obstacle
        The two fits by maximum likelihood; or None, and why they do not exist.
    """

    design: Dataset
    options: ShrinkageOptions
    estimator: AnyEstimator
    share: float
    method: Method
    fits: NestedFits | None = None
    obstacle: str = ""
    robust_test: Test | None = None

    def with_errors(self, data: Dataset, inference: Inference) -> Self:
        assert self.estimator != "bayes"
        tested, robust = self._tested(data, inference)
        vm = mean_squared_error(self.nested, self.estimator, robust)
        return replace(tested, components=(replace(self.components[0], vm=vm),))

    def _tested(self, data: Dataset, inference: Inference) -> tuple[Self, Array | None]:
        """With the robust test of the doubted columns; and ML's robust covariance."""
        if not inference.robust:
            return self, None
        nested, test = self.nested, None
        ml = with_parameters(self.components[0], nested.parameters("ml"))
        ml = replace(ml, sig2=nested.full.sig2, vm=nested.vm)
        vm = inference.component(data, ml).vm
        if len(at := nested.options.doubted):
            name = "Wald (doubted columns = 0, robust)"
            test = wald_test(name, ml.beta[at], vm[np.ix_(at, at)], inference)
        return replace(self, inference=inference, robust_test=test), vm

    @property
    def names(self) -> list[str]:
        """Those of beta and the spatial parameter."""
        return list(replace(self.components[0], durbin=None).names(self.design))

    @property
    def nested(self) -> NestedFits:
        if self.fits is None:
            raise InputError(
                "This needs the maximum likelihood fit, which does not exist here. "
                f"{self.obstacle} {cross_validation()} can judge the Bayes estimate."
            )
        return self.fits

    @property
    def doubted(self) -> list[str]:
        return [self.names[i] for i in (self.fits or self).options.doubted]

    @property
    def tests(self) -> list[Test]:
        """Of the doubted columns. A test that steers the estimate comes first."""
        if not (self.fits and self.doubted):
            return []
        name = f"Wald (doubted columns = 0, {self.options.test} test)"
        usual = Test(name, self.fits.statistic, self.fits.p_value, len(self.doubted))
        if self.robust_test is None:
            return [usual]
        if self.estimator in TESTED or np.isnan(self.robust_test.p_value):
            return [usual, self.robust_test]
        return [self.robust_test]

    @property
    def estimates(self) -> pd.DataFrame:
        values = self.fits.estimates.values[0].T.copy() if self.fits else np.nan
        table = pd.DataFrame(values, self.names, ESTIMATORS)
        return (
            table.assign(bayes=self.components[0].parameters)
            if self.estimator == "bayes"
            else table
        )

    @property
    def correlation_root(self) -> Array:
        """R with R'R the filtered regressors' correlations, net of the constant."""
        nested, first = self.nested, int(self.design.constant)
        root = triangle(nested.filtered(nested.parameters("ml")[-1]))
        root = root[first:-1, first:-1]
        return root / np.linalg.norm(root, axis=0)

    @property
    def condition_number(self) -> float:
        if not self.fits:
            return np.inf
        root = self.correlation_root
        return float(np.linalg.cond(root)) if root.size else 1.0

    @property
    def vif(self) -> pd.Series:
        vif = pd.Series(np.nan, self.names[self.design.constant : -1], name="vif")
        if self.fits:
            vif[:] = np.sum(np.linalg.inv(self.correlation_root) ** 2, axis=1)
        return vif


@dataclass(frozen=True, eq=False, kw_only=True)
class BayesSolution(ShrinkageSolution):
    """The mean of two posteriors.

    Its component has the posterior's covariance, which serves prediction. Tests use
    `error`, which counts the distance from maximum likelihood. Only `with_errors`
    needs that fit, so folds are spared it.
    """

    posterior: Posterior
    seed: int
    error: Array | None = None

    def with_errors(self, data: Dataset, inference: Inference) -> Self:
        if isinstance(nested := self._maximum_likelihood, str):
            error = self._wide_error(data, inference)
            return replace(self, obstacle=nested, error=error, inference=inference)
        tested, robust = replace(self, fits=nested)._tested(data, inference)
        step = self.components[0].parameters - nested.parameters("ml")
        vm = nested.corrected_vm if robust is None else robust
        return replace(tested, error=vm + np.outer(step, step))

    @property
    def reported(self) -> list[Component]:
        (one,) = self.components
        return [one if self.error is None else replace(one, vm=self.error)]

    @cached_property
    def _maximum_likelihood(self) -> NestedFits | str:
        term = self.posterior.data.term
        return NestedFits.obstacle(self.design) or NestedFits.fit(
            self.design, term, self.options, self.method
        )

    def _wide_error(self, data: Dataset, inference: Inference) -> Array:
        if not inference.robust:
            return self.posterior.wide_error()
        factor = inference.widening(data, self.components[0])[0]
        variance = factor * self.posterior.spatial_variance
        wider = replace(self.posterior, spatial_variance=variance)
        return wider.wide_error(inference.covariance)


def with_parameters(component: Component, values: Array) -> Component:
    """The component of one spatial term, with other values of beta and that term."""
    lags, errors = (
        dict.fromkeys(terms, float(values[-1]))
        for terms in (component.lags, component.errors)
    )
    return replace(component, beta=values[:-1], lags=lags, errors=errors)


def cross_validation() -> str:
    """How the user asks for it."""
    return advice("cross_validate()", "--cross-validate")
