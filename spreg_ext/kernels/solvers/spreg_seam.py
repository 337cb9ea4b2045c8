"""The only calls into spreg's estimators.

They are made quietly: spreg warns about its own use of SciPy, which the user can do
nothing about.
"""

from typing import Literal

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..matrices.matrix import SpatialMatrix
from ..process import quiet

# At spreg's default of 1e-7 the search ends in rounding noise, and takes longer.
EPSILON = 1e-6


class _Weights:
    """What spreg's likelihoods read of a W, without its slow lists of neighbours."""

    def __init__(self, w: sparse.csr_array) -> None:
        self.sparse, self.n = sparse.csr_matrix(w), w.shape[0]

    def full(self) -> tuple[Array, list[int]]:
        return self.sparse.toarray(), list(range(self.n))


def spatial_parameter(
    y: Array,
    x: Array,
    matrix: SpatialMatrix,
    term: Literal["lag", "error"],
    method: str,
) -> float:
    """spreg's estimate of rho or lam in a cross-section: y is (n,), x is (n, k).

    The problem is restated so that spreg's answer is right for any input:

    - W is scaled so that (-1, 1), which spreg always searches, is a valid range.
    - X is orthonormal, since spreg inverts X'X.
    - y is shorter than the tolerance. That ends spreg's power series for the
      reduced form, which can stall or fail, after its first term.
    """
    from spreg.ml_error import BaseML_Error
    from spreg.ml_lag import BaseML_Lag

    reach = min(matrix.interval.upper, -matrix.interval.lower)
    estimator = BaseML_Lag if term == "lag" else BaseML_Error
    with quiet():
        fit = estimator(
            y=y[:, None] * (EPSILON / 100 / np.linalg.norm(y)),
            x=np.linalg.qr(x)[0],
            w=_Weights(matrix.csr * reach),
            method=method,
            epsilon=EPSILON,
        )
    return reach * float(fit.betas[-1, 0])


def two_stage_least_squares(
    y: Array, exogenous: Array, endogenous: Array, instruments: Array
) -> tuple[Array, Array]:
    """Coefficients, exogenous first, and their covariance with sigma^2 = u'u / n.

    `instruments` holds only those that are not among the exogenous columns.
    """
    from spreg.twosls import BaseTSLS

    with quiet():
        fit = BaseTSLS(y=y[:, None], x=exogenous, yend=endogenous, q=instruments)
        return fit.betas[:, 0], fit.vm


def error_moments(
    y: Array,
    exogenous: Array,
    endogenous: Array,
    instruments: Array,
    w: sparse.csr_array,
) -> Array:
    """GMM with an error process and unequal variances: the coefficients, then lam.

    spreg clips the last endogenous coefficient to 0.9 and lam to 0.99, so the caller
    must scale the columns and the matrix.
    """
    from spreg.error_sp_het import BaseGM_Endog_Error_Het, BaseGM_Error_Het

    data = {"y": y[:, None], "x": exogenous, "w": sparse.csr_matrix(w)}
    with quiet():
        if endogenous.size:
            fit = BaseGM_Endog_Error_Het(**data, yend=endogenous, q=instruments)
        else:
            fit = BaseGM_Error_Het(**data)
        return fit.betas[:, 0]
