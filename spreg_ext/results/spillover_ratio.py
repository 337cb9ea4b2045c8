"""Test the one ratio of spillover to direct effect that a lag model imposes.

Without lagged x, every regressor's spillover is about rho / (1 - rho) times its direct
effect, whether it spills over or not (Halleck Vega and Elhorst 2015).
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import fdtrc

from ..exceptions import Note, advice, option
from ..inputs.dataset import Dataset
from ..inputs.messages import p_phrase
from ..kernels.arrays import stack_rows, triangle
from ..kernels.likelihood.search import maximise
from ..kernels.matrices.matrix import SpatialMatrix
from ..kernels.parallel import one_blas_thread
from ..kernels.solvers.projection import DEPENDENT, lengths
from .component import Component
from .diagnostics import Test

NAME = "LR test (no Durbin terms)"
LEVEL = 0.01  # as for the other doubts: it is run on every lag fit, so it must be sure
SPARE_ROWS = 5  # with fewer left by the Durbin model, its rho is mostly noise


@one_blas_thread()
def ratio_test(data: Dataset, model: Component) -> Test | None:
    """The likelihood ratio for giving each regressor in use a lag of its own.

    Both models are fitted anew on the columns whose coefficients are not zero, so the
    test serves any estimator. It is None without a lag, or if the rows are too few.
    """
    if not any(model.lags.values()):
        return None
    data, k = data.whitened, len(data.names)
    lag, error = _one_matrix(data, model.lags), _one_matrix(data, model.errors)
    assert lag is not None
    # A lasso that could choose a column's lag has weighed it already.
    lagged = model.durbin.columns if model.durbin else ()
    tied = [j for j in range(data.constant, k) if model.beta[j] and j not in lagged]
    used = model.regressors(data)[:, :, model.beta != 0]
    size, spatial = used.shape[2], 1 + (error is not None)
    if not tied or data.free_rows - size - len(tied) - spatial < SPARE_ROWS:
        return None
    x = np.dstack([used, lag.lag(data.x[:, :, tied])])
    within = stack_rows(data.structure.within(x))
    is_new = np.abs(triangle(within).diagonal()) > DEPENDENT * lengths(stack_rows(x))
    if not (is_new[:size].all() and (added := int(is_new[size:].sum()))):
        return None
    wide = data.structure.regression(data.y, x[:, :, is_new], lag, error).likelihood
    # The fit's rho is a good start, unless a second term can give a second peak.
    rho, is_alone = sum(model.lags.values()), len(model.lags) == 1 and not error
    start = (rho, 0.0) if is_alone and lag.interval.contains(rho) else None
    try:
        narrow = maximise(wide.keeping(range(size)), start)
        ratio = 2 * (maximise(wide, start).logll - narrow.logll)
    except np.linalg.LinAlgError:
        return None
    # As an F statistic, which is exact for a known rho and keeps small samples honest.
    left = data.free_rows - size - added - spatial
    f = np.expm1(max(ratio, 0) / data.likelihood_rows) * left / added
    return Test(NAME, float(ratio), float(fdtrc(added, left, f)), added)


def ratio_notes(test: Test | None) -> list[str]:
    """The verdict and the remedy, if the test rejects."""
    if test is None or not test.p_value < LEVEL:
        return []
    durbin = advice("slx_lags=1", option("slx_vars", "all"))
    text = (
        "The data rejects the lag model's one ratio of spillover to direct effect "
        f"({p_phrase(test.p_value)}), so its indirect and total impacts are not "
        f"reliable. Lag every regressor with {durbin}, or use analyze."
    )
    return [Note("spillover_ratio", text, p_value=test.p_value)]


def _one_matrix(data: Dataset, terms: Mapping[str, float]) -> SpatialMatrix | None:
    """The matrix of a filter. Several are mixed in their estimated shares."""
    if len(terms) < 2:
        return next((data.matrices[name] for name in terms), None)
    scale = sum(map(abs, terms.values())) or 1.0
    first, *others = (v / scale * data.matrices[name].csr for name, v in terms.items())
    return SpatialMatrix(sum(others, first))
