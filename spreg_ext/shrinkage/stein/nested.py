"""The full and the restricted model of one sample, and the estimates between them."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
from scipy.linalg import block_diag

from ...exceptions import InputError
from ...inputs.dataset import Dataset
from ...inputs.tables.rank import require_distinct_lag, require_identified
from ...kernels.arrays import Array, stack_rows, triangle
from ...kernels.likelihood.batch import Fits, Term
from ...kernels.likelihood.concentrated import gaussian_loglik
from ...kernels.likelihood.regression import Method, Regression
from ...kernels.likelihood.search import Estimate, maximise
from ...kernels.matrices.matrix import SpatialMatrix
from .estimators import ESTIMATORS, Estimates, Estimator, ShrinkageOptions, estimate_all
from .selection import dropped_columns


@dataclass(frozen=True)
class NestedFits:
    """Both fits by maximum likelihood. `fits` and `vm` belong to the full one.

    A vector of parameters is beta and then the model's one spatial parameter.
    """

    term: Term
    regression: Regression
    options: ShrinkageOptions
    full: Estimate
    restricted: Estimate
    fits: Fits
    vm: Array
    estimates: Estimates
    method: Method = "auto"

    @classmethod
    def fit(
        cls, sample: Dataset, term: Term, options: ShrinkageOptions, method: Method
    ) -> Self:
        require_identified(sample.y, sample.x, sample.names, spatial_terms=1)
        sample = sample.whitened
        w = sample.matrices["w"]
        lag, error = (w, None) if term == "lag" else (None, w)
        regression = Regression.of(sample.y, sample.x, lag, error)
        require_distinct_lag(regression, w, "w")
        likelihood, full = regression.likelihood, regression.estimate(method)
        fits = Fits.of(likelihood, full)
        if options.selects:
            dropped = dropped_columns(fits, options.constant, likelihood.count)
            options = replace(options, doubted=np.flatnonzero(dropped[0]))
        smaller = likelihood.keeping(options.main.tolist())
        restricted = maximise(smaller) if len(options.doubted) else full
        return cls(
            term,
            regression,
            options,
            full,
            restricted,
            fits,
            regression.covariance(full),
            estimate_all(fits, Fits.of(smaller, restricted), options, likelihood.count),
            regression.resolve(method),
        )

    @staticmethod
    def obstacle(sample: Dataset) -> str | None:
        """Why maximum likelihood does not exist, if it does not."""
        w = sample.matrices["w"]
        try:
            require_identified(sample.y, sample.x, sample.names, spatial_terms=1)
            require_distinct_lag(Regression.of(sample.y, sample.x, w, None), w, "w")
        except InputError as error:
            return str(error).partition(". ")[0].rstrip(".") + "."
        return None

    @property
    def count(self) -> int:
        return len(self.regression.y)

    @property
    def matrix(self) -> SpatialMatrix:
        return cast(SpatialMatrix, self.regression.lag or self.regression.error)

    @property
    def statistic(self) -> float:
        return float(self.estimates.statistic[0])

    @property
    def p_value(self) -> float:
        return self.options.p_value(self.statistic, self.count)

    @property
    def corrected_vm(self) -> Array:
        """`vm` with e'e / (n - p) for sigma^2, as in the test."""
        return self.vm * self.count / (self.count - len(self.options.scales))

    @property
    def slopes(self) -> Array:
        """A few rows that stand for the filtered mean's slopes in the parameters."""
        x = self.regression.x
        lag, error = self.regression.filters(self.full)
        by_rho = np.zeros_like(self.regression.y)
        if self.term == "lag":
            by_rho = self.matrix.lag(lag.solve(x @ self.full.beta))
        return triangle(stack_rows(error.apply(np.dstack([x, by_rho]))))

    def parameters(self, estimator: Estimator) -> Array:
        return self.estimates.values[0, ESTIMATORS.index(estimator)]

    def share(self, estimator: Estimator) -> float:
        return float(self.estimates.shares[0, ESTIMATORS.index(estimator)])

    def filtered(self, spatial: Array | float) -> Array:
        """A few rows with the inner products of the filtered [X, y], for each value."""
        likelihood = self.regression.likelihood
        plain, lagged = likelihood.plain, likelihood.lagged
        if self.term == "lag":
            lagged = np.zeros_like(plain)
            lagged[:, -1] = plain[:, -2]
        plain, lagged = (np.delete(part, -2, axis=1) for part in (plain, lagged))
        return plain - np.multiply.outer(spatial, lagged)

    def sig2(self, estimator: Estimator) -> float:
        """The mean square of the estimator's filtered residuals."""
        *beta, spatial = self.parameters(estimator)
        rows = self.filtered(spatial)
        return float(np.sum((rows[:, -1] - rows[:, :-1] @ beta) ** 2) / self.count)

    def logll(self, estimator: Estimator) -> float:
        logdet = self.matrix.logdet(self.parameters(estimator)[-1])
        return float(gaussian_loglik(self.sig2(estimator), self.count) + logdet)

    def effective_parameters(self, estimator: Estimator) -> float:
        """The trace of the map from ML to the estimate, with the ridge constants fixed.

        The pretest counts as the model that it chose.
        """
        k, g = len(self.options.scales), self.share(estimator)
        sizes = np.linalg.trace(self.estimates.smoothers[0])
        full, restricted = (k, k) if estimator.startswith("ml") else sizes
        restricted -= len(self.options.doubted)
        follows = estimator == "stein" or (estimator == "positive_stein" and g < 1)
        return float((1 - g) * full + g * restricted + 2 * g * follows + 1)


def mean_squared_error(
    nested: NestedFits, estimator: Estimator, robust: Array | None = None
) -> Array:
    """H V H' + aa' + bb', with a the ridge's step and b the step on from there.

    V is the covariance of ML, or its `robust` one, and H the ridge's smoother. The
    spread of a shrunk estimate alone would ignore its bias. So would a bootstrap, which
    takes the ML estimate for the truth, and shrinks less than the fit did.
    """
    if estimator == "ml":
        return nested.vm if robust is None else robust
    ml, vm = nested.parameters("ml"), nested.corrected_vm if robust is None else robust
    start = ml if estimator == "ml_restricted" else nested.parameters("ridge")
    # A constant set by hand can be far too large, so it earns no cut in variance.
    if estimator != "ml_restricted" and nested.options.ridge == "auto":
        smoother = block_diag(nested.estimates.smoothers[0, 0], 1.0)
        vm = smoother @ vm @ smoother.T
    steps = np.array([start - ml, nested.parameters(estimator) - start])
    return vm + steps.T @ steps
