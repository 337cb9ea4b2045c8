"""From a dataset to a shrunk estimate, by the published route or by the priors."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, get_args

import numpy as np

from ..exceptions import InputError
from ..inputs.dataset import ROUNDING, Dataset
from ..inputs.messages import require_choice
from ..inputs.options import require_count, require_flag
from ..inputs.tables.columns import Durbin, DurbinTerms, choose_columns
from ..kernels.arrays import Array
from ..kernels.likelihood.batch import Term
from ..kernels.likelihood.concentrated import gaussian_loglik
from ..kernels.likelihood.regression import Method
from ..results.component import Component
from . import words
from .bayes.posterior import Posterior
from .solution import AnyEstimator, BayesSolution, ShrinkageSolution
from .stein.estimators import ESTIMATORS, Estimator, Ridge, ShrinkageOptions, Test
from .stein.nested import NestedFits, mean_squared_error

FEWEST_UNITS = 4  # one more than the constant, the spatial parameter and sigma^2


@dataclass(frozen=True)
class ShrinkageEstimator:
    """`doubted` names columns of x or their lags. None lets the data choose them."""

    term: Term
    estimator: AnyEstimator = "positive_stein"
    ridge: Ridge = "auto"
    test: Test = "F"
    alpha: float = 0.05
    standardize: bool = True
    method: Method = "sparse"
    seed: int = 0
    doubted: tuple[str, ...] | None = None
    durbin: DurbinTerms | None = None

    def __post_init__(self) -> None:
        require_choice("estimator", self.estimator, [*ESTIMATORS, "bayes"])
        require_choice("method", self.method, get_args(Method))
        require_choice("test", self.test, get_args(Test))
        require_flag("standardize", self.standardize)
        require_count("seed", self.seed)
        ridge, alpha = self.ridge, self.alpha
        if not (_is_auto(ridge) or (_is_number(ridge) and 0 <= float(ridge) < np.inf)):
            raise InputError(
                f"ridge must be 'auto' or a finite number, 0 or more; got {ridge!r}."
            )
        if not (_is_number(alpha) and 0 < alpha < 1):
            raise InputError(
                f"alpha is the level of the test, between 0 and 1; got {alpha!r}."
            )

    def fit(self, data: Dataset) -> ShrinkageSolution:
        design = data = data.using(self.method)
        if durbin := self.durbin.on(data) if self.durbin else None:
            x = durbin.extend(data.x, data.matrices)
            design = replace(data, x=x, names=durbin.names(data.names))
        if self.estimator == "bayes":
            return self._bayes(design, durbin)
        return self._published(design, durbin, self.estimator)

    def _published(
        self, design: Dataset, durbin: Durbin | None, wanted: Estimator
    ) -> ShrinkageSolution:
        """Fit both models, apply a ridge to each, and mix them by the test."""
        options = self._options(design)
        nested = NestedFits.fit(design, self.term, options, self.method)
        estimator, notes = words.usable_estimator(nested, wanted)
        notes += words.cautions(nested, estimator) + words.limits(nested, estimator)
        notes += [note for note in nested.full.notes if note not in notes]
        values, vm = nested.parameters(estimator), mean_squared_error(nested, estimator)
        return ShrinkageSolution(
            components=(self._component(values, nested.sig2(estimator), vm, durbin),),
            title=f"Spatial {self.term}, {words.TITLES[estimator]}",
            logll=nested.logll(estimator) + design.weights_logll,
            notes=tuple(notes),
            df=nested.effective_parameters(estimator),
            design=design,
            options=options,
            estimator=estimator,
            share=nested.share(estimator),
            method=nested.method,
            fits=nested,
        )

    def _bayes(self, design: Dataset, durbin: Durbin | None) -> BayesSolution:
        """Average the posteriors under a ridge prior and under a horseshoe."""
        if (n := len(design.y)) < FEWEST_UNITS:
            raise InputError(f"The model needs at least {FEWEST_UNITS} units; got {n}.")
        if np.ptp(design.y) <= ROUNDING * np.abs(design.y).max():
            raise InputError(
                "The outcome is constant, so nothing can be learnt from it."
            )
        options, rows = self._options(design), design.whitened
        y, x, matrix = rows.y[:, 0], rows.x[:, 0], rows.matrices["w"]
        priors = design.constant, options.is_doubted, self.seed
        posterior = Posterior.of(y, x, matrix, self.term, *priors)
        values, df = posterior.parameters, posterior.df
        # Prediction scales every variance by n / (n - df), which this has had.
        vm = posterior.covariance() * (n - df) / n
        logll = gaussian_loglik(posterior.sig2, n) + matrix.logdet(values[-1])
        slopes = len(design.names) - design.constant
        # For maximum likelihood, spreg's dense search would outlast all the rest.
        quick: Method = "series" if matrix.is_series else "sparse"
        return BayesSolution(
            components=(self._component(values, posterior.sig2, vm, durbin),),
            title=f"Spatial {self.term}, {words.TITLES['bayes']}",
            logll=float(logll) + design.weights_logll,
            df=df,
            design=design,
            options=options,
            estimator="bayes",
            share=1 - (df - 1 - design.constant) / slopes if slopes else 0.0,
            method=quick if self.method == "auto" else self.method,
            posterior=posterior,
            seed=self.seed,
        )

    def _options(self, design: Dataset) -> ShrinkageOptions:
        x = design.x[:, 0]
        return ShrinkageOptions(
            np.array(design.positions(self.doubted or ()), np.intp),
            self.doubted is None,
            _spreads(design) if self.standardize else np.ones(x.shape[1]),
            design.constant,
            "auto" if _is_auto(self.ridge) else float(self.ridge),
            self.test,
            float(self.alpha),
            design.matrices["w"].interval.limits,
        )

    def _component(
        self, values: Array, sig2: float, vm: Array, durbin: Durbin | None
    ) -> Component:
        spatial = {"w": float(values[-1])}
        lags, errors = (spatial, {}) if self.term == "lag" else ({}, spatial)
        return Component(values[:-1], sig2, vm, lags, errors, durbin)


def _spreads(design: Dataset) -> Array:
    """Each whitened column's root mean square, net of the constant if there is one."""
    x = design.whitened.x[:, 0]
    if design.constant:
        ones = x[:, 0]
        x = np.outer(ones, ones @ x / -(ones @ ones)) + x
        x[:, 0] = 0
    return np.sqrt(np.einsum("ij,ij->j", x, x) / len(x))


def doubted_names(
    sample: Dataset, nuisance: Any, durbin: Durbin | None
) -> tuple[str, ...] | None:
    """Read `nuisance`. A column takes its lags with it, and a lag may stand alone."""
    if _is_auto(nuisance):
        return None
    if nuisance is None:
        return ()
    lags = durbin.names(sample.names)[len(sample.names) :] if durbin else ()
    single = isinstance(nuisance, str) or not np.iterable(nuisance)
    items = [nuisance] if single else list(nuisance)
    names = [item for item in items if isinstance(item, str) and item in lags]
    others = [item for item in items if not (isinstance(item, str) and item in lags)]
    columns = choose_columns(sample, others, "nuisance")
    origins = durbin.columns * durbin.order if durbin else ()
    names += [lag for lag, j in zip(lags, origins, strict=True) if j in columns]
    return (*(sample.names[j] for j in columns), *names)


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
