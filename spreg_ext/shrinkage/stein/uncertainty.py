"""The mean squared error of a shrunk estimate, from the one fit.

The spread of a shrunk estimate alone is too small for an interval, since the
estimate is biased. So is a bootstrap's mean squared error: the bootstrap takes the
ML estimate for the truth, finds the doubted columns more important than they are,
and shrinks less than the fit did. Each step away from ML counts as error instead.
"""

import numpy as np
from scipy.linalg import block_diag

from ...kernels.arrays import Array
from .estimators import Estimator
from .nested import NestedFits


def mean_squared_error(
    nested: NestedFits, estimator: Estimator, robust: Array | None = None
) -> Array:
    """H V H' + aa' + bb', with a the ridge's step and b the step on from there.

    V is the covariance of ML, or its `robust` one, and H the ridge's smoother.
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
