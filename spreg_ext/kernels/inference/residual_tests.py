"""Statistics of the specification tests. Each is chi-squared under its null."""

from dataclasses import replace

import numpy as np
from scipy.linalg import helmert

from ..arrays import Array, joint_triangle, stack_rows, triangle
from ..likelihood.information import trace_information
from ..likelihood.regression import Regression
from ..likelihood.search import Estimate, maximise


def koenker(e: Array, z: Array) -> tuple[float, int]:
    """Studentised Breusch-Pagan on the units' mean squares, and its freedom.

    e is (n, T) and z is (n, k). A unit's residuals share its effect, so they count
    as one observation.
    """
    squares = np.mean(e**2, axis=1)
    if not (squares := squares - squares.mean()).any():
        return np.nan, 0
    # Below the constant's row, the triangle stands for the centred columns.
    whole = joint_triangle(np.ones((len(z), 1)), z[:, None], squares[:, None])
    centred, target = whole[1:, 1:-1], whole[1:, -1]
    lengths = np.linalg.norm(centred, axis=0)
    varies = lengths > 1e-10 * np.linalg.norm(whole[:, 1:-1], axis=0)
    if not varies.any():
        return np.nan, 0
    columns = centred[:, varies] / lengths[varies]
    slopes, _, rank, _ = np.linalg.lstsq(columns, target, rcond=1e-10)
    explained = np.sum((columns @ slopes) ** 2) / (squares @ squares)
    return len(e) * float(explained), int(rank)


def jarque_bera(e: Array) -> float:
    """On e (n, T). A panel's residuals become independent contrasts in time first."""
    values = e @ helmert(e.shape[1]).T if e.shape[1] > 1 else e
    if not (spread := values.std()):
        return np.nan
    z = (values - values.mean()) / spread
    return float(z.size / 6 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4))


def serial_correlation(e: Array) -> float:
    """Born and Breitung's (2016) test on e (n, T), which has lost its unit means.

    That loss alone makes successive residuals covary by -1 / (T - 1) of their variance.
    The test allows each unit its own variance.
    """
    each = np.sum(e[:, :-1] * (e[:, 1:] + e[:, :-1] / (e.shape[1] - 1)), axis=1)
    return float(each.sum() ** 2 / (each @ each)) if each.any() else np.nan


def wald(values: Array, vm: Array) -> float:
    """For the null that all the values are zero. NaN without a covariance."""
    if not (np.isfinite(vm).all() and np.all(vm.diagonal() > 0)):
        return np.nan
    scale = np.sqrt(vm.diagonal())
    z = values / scale
    return float(z @ np.linalg.lstsq(vm / np.outer(scale, scale), z)[0])


def likelihood_ratio(
    regression: Regression, logll: float, lag: bool, error: bool
) -> float:
    """For the null that the model can lose its lag, its error process, or both."""
    smaller = replace(
        regression,
        lag=None if lag else regression.lag,
        error=None if error else regression.error,
    )
    return max(0.0, 2 * (logll - maximise(smaller.likelihood).logll))


def scores(regression: Regression, estimate: Estimate) -> tuple[Array, Array]:
    """The score of (rho, lam) at a smaller model's estimate, and its information.

    `regression` has both matrices, and the estimate is zero for the absent terms.
    """
    assert regression.lag is not None
    assert regression.error is not None
    lag, error = regression.filters(estimate)
    u = lag.apply(regression.y) - regression.x @ estimate.beta
    e = error.apply(u)
    pairs = [
        (error.apply(regression.lag.lag(regression.y)), regression.lag),
        (regression.error.lag(u), regression.error),
    ]
    score = np.array(
        [
            np.sum(e * moved) / estimate.sig2 + regression.periods * w.logdet(value, 1)
            for (moved, w), value in zip(
                pairs, (estimate.rho, estimate.lam), strict=True
            )
        ]
    )
    mean = lag.solve(regression.x @ estimate.beta)
    slopes = error.apply(np.dstack([regression.x, regression.lag.lag(mean)]))
    information = regression.periods * trace_information(lag, error, mean[:, 0])
    information[0, 0] += triangle(stack_rows(slopes))[-1, -1] ** 2 / estimate.sig2
    return score, information
