"""A component of a panel with gaps, as the root of its equations."""

from dataclasses import replace

import numpy as np

from ...inputs.dataset import Dataset
from ...kernels.arrays import Array
from ...kernels.inference.robust import Clusters, Dependence, Kernel, sandwich
from ...kernels.likelihood.regression import Effects
from ...kernels.likelihood.search import Estimate
from ...kernels.panels.regressions import UnbalancedRegression
from ..component import Component


def as_root(
    sample: Dataset, component: Component, effects: Effects
) -> tuple[UnbalancedRegression, Estimate]:
    """The regression that the component solves, and its estimate."""
    assert sample.cells is not None
    terms = (component.lags, component.errors)
    lag, error = (next((sample.matrices[name] for name in t), None) for t in terms)
    rho, lam = (sum(t.values(), 0.0) for t in terms)
    regression = UnbalancedRegression.with_gaps(
        sample.y, component.regressors(sample), lag, error, sample.cells, effects
    )
    estimate = Estimate(component.beta, rho, lam, component.sig2, np.nan, (), True)
    return regression, estimate


def robust_covariance(
    sample: Dataset, component: Component, effects: Effects, dependence: Dependence
) -> Array:
    """The covariance that allows for `dependence`, which is given by stacked row.

    The sandwich goes by unit and period, so an absent cell joins its unit's cluster.
    """
    cells = sample.cells
    assert cells is not None
    if isinstance(dependence, Clusters):
        labels = cells.grid(dependence.labels, -1).astype(np.intp)
        usual = labels[np.arange(len(labels)), np.argmax(labels >= 0, axis=1)]
        dependence = Clusters(np.where(labels < 0, usual[:, None], labels))
    elif isinstance(dependence, Kernel):
        units = np.indices((len(sample.units), len(sample.times)))[0]
        dependence = replace(dependence, units=units)
    regression, estimate = as_root(sample, component, effects)
    return regression.robust_covariance(estimate, lambda s: sandwich(s, dependence))
