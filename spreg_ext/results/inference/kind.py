"""Which standard errors a fit has, and the distribution that its tests use."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from ...inputs.dataset import Dataset
from ...kernels.arrays import Array
from ...kernels.inference.robust import Clusters, Dependence, Independent, sandwich
from ...kernels.inference.scores import Scores
from ...kernels.likelihood.information import covariance
from ...kernels.matrices.filters import Filter
from ...kernels.parallel import one_blas_thread
from ..component import Component
from .dependence import dependence_of


@dataclass(frozen=True)
class Inference:
    """The kind of standard errors, and the degrees of freedom of the t tests.

    `robust` is None for the model's own errors. `df` is infinite for the normal
    distribution. `inflation` turns the components' covariances into the reported ones.
    """

    robust: str | None = None
    df: float = np.inf
    label: str = ""
    dependence: Dependence | None = None
    cautions: tuple[str, ...] = ()
    inflation: float = 1.0

    @classmethod
    @one_blas_thread()
    def of(cls, sample: Dataset) -> "Inference":
        """What the sample's settings ask for."""
        if sample.settings.robust is None:
            return cls()
        dependence, label, cautions = dependence_of(sample)
        df = dependence.count - 1 if isinstance(dependence, Clusters) else np.inf
        return cls(sample.settings.robust, df, label, dependence, tuple(cautions))

    def of_least_squares(self, count: int, k: int) -> "Inference":
        """Least squares has exact tests, with the variance taken over count - k."""
        inflation = 1.0 if self.robust else count / (count - k)
        df = self.df if isinstance(self.dependence, Clusters) else count - k
        return replace(self, df=df, inflation=inflation)

    @one_blas_thread()
    def covariance(self, scores: Scores) -> Array:
        """The robust covariance of an estimate with these scores."""
        return sandwich(scores, self.dependence or Independent())

    @one_blas_thread()
    def component(self, sample: Dataset, component: Component) -> Component:
        """A likelihood's estimate with the covariance that was asked for.

        Parameters that have no variance stay fixed.
        """
        free = component.covariance.diagonal() != 0
        inner = component.vm[np.ix_(free, free)]
        if self.dependence is None or not np.isfinite(inner).all():
            return component
        data, k, vm = sample.whitened, len(component.beta), component.vm.copy()
        terms = component.lag_filter(data.matrices).terms
        terms += component.error_filter(data.matrices).terms
        at, split = np.flatnonzero(free[k:]), len(component.lags)
        lag, error = (
            Filter(terms[j] for j in js) for js in (at[at < split], at[at >= split])
        )
        vm[np.ix_(free, free)] = data.structure.robust_covariance(
            (data.y, component.regressors(data)[:, :, free[:k]]),
            replace(component.estimate(), beta=component.beta[free[:k]]),
            (lag, error),
            inner,
            self.dependence,
        )
        return replace(component, vm=vm)

    def widening(self, sample: Dataset, component: Component) -> Array:
        """Factors, 1 or more, for the variances of a cross-section's rho and lambda.

        They serve an estimate that has no scores of its own: they are the robust
        variances over the usual ones, in the likelihood with X beta as its regressor.
        """
        index = component.regressors(sample) @ component.beta
        x = np.dstack([np.ones_like(index), index - index.mean()])
        beta = np.array([index.mean(), 1.0])[: 1 + bool(np.ptp(index))]
        data = replace(sample, x=x[:, :, : len(beta)])
        rows, sig2 = data.whitened, component.sig2
        lag = component.lag_filter(rows.matrices)
        error = component.error_filter(rows.matrices)
        usual = covariance(rows.x, beta, sig2, lag, error)
        reduced = Component(beta, sig2, usual, component.lags, component.errors)
        robust = self.component(data, reduced).vm
        return np.fmax(robust.diagonal() / usual.diagonal(), 1)[len(beta) :]

    def allows_for_time(self, sample: Dataset) -> bool:
        """Whether a unit's errors may be related. Clusters must hold whole units."""
        if not isinstance(self.dependence, Clusters):
            return self.robust not in (None, "white")
        units = sample.unit_of_row
        return any(
            len(np.unique(units * labels.size + labels)) == len(sample.units)
            for labels in vars(self.dependence).values()
        )

    @property
    def letter(self) -> str:
        return "z" if np.isinf(self.df) else "t"

    @property
    def sentence(self) -> str:
        """What a table's note says of robust errors. It is empty for the default."""
        if not self.robust:
            return ""
        tests = f"; t tests with {self.df:,.0f} degrees of freedom"
        return f"Standard errors: {self.label}{tests if self.letter == 't' else ''}."

    def critical(self, level: float) -> float:
        """How many standard errors an interval reaches on each side."""
        tail = (1 + level) / 2
        return float(ndtri(tail) if np.isinf(self.df) else stdtrit(self.df, tail))

    def p_values(self, ratios: Array) -> Array:
        """Two-sided, for estimates divided by their standard errors."""
        below = -np.abs(ratios)
        return 2 * (ndtr(below) if np.isinf(self.df) else stdtr(self.df, below))

    def joint_p_value(self, wald: float, restrictions: int) -> float:
        """For a Wald statistic. It is NaN if the clusters are too few for the test."""
        if np.isinf(self.df):
            return float(chdtrc(restrictions, wald))
        # A covariance from G clusters makes the statistic Hotelling's T-squared.
        free = self.df - (restrictions - 1) * isinstance(self.dependence, Clusters)
        if free < 1:
            return np.nan
        return float(fdtrc(restrictions, free, wald * free / (restrictions * self.df)))
