"""The covariance of the M-estimator for a panel with gaps.

Under normal errors, the equations' covariance is an information matrix with the
operators QFQ and QGQ. Their expected slope differs from it only in the rows of rho,
by traces that vanish in a balanced panel.
"""

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Array, stack_rows, triangle
from ..likelihood.information import probes
from ..matrices.filters import Filter
from .effects import Projection

ENTRIES = 200_000  # of the probes: a relative error near 0.2%


def mean_slopes(
    y: Array, x: Array, beta: Array, lag: Filter, projection: Projection
) -> Array:
    """QR times the slopes of the mean in beta and rho, (N, 1, columns).

    The noise of the estimated effects is in them, which is why the traces have Q on
    both sides.
    """
    explained = lag.apply(y) - projection.remove(lag.apply(y) - x @ beta)
    mean = lag.solve(explained)
    slopes = np.dstack([x, *(matrix.lag(mean) for matrix, _ in lag.terms)])
    return projection.error.apply(projection.remove(slopes))


def sandwich(
    y: Array, x: Array, beta: Array, sig2: float, lag: Filter, projection: Projection
) -> tuple[Array, Array]:
    """The information's inverse V for beta, rho and lam, and T: they have T V T'."""
    k, errors = len(beta), len(projection.error.terms)
    from_mean = triangle(stack_rows(mean_slopes(y, x, beta, lag, projection)))
    traces, excess = trace_moments(lag, projection, y[:, 0])
    values, axes = np.linalg.eigh(traces)
    from_traces = (axes * np.sqrt(np.maximum(values, 0))).T
    root = triangle(
        np.vstack(
            [
                np.pad(from_mean / np.sqrt(sig2), ((0, 0), (0, errors))),
                np.pad(from_traces, ((0, 0), (k, 0))),
            ]
        )
    )
    if not root.size or not root.diagonal().all():
        return (np.full(root.shape, np.nan),) * 2
    inverse = solve_triangular(root, np.eye(len(root)))
    plain = inverse @ inverse.T
    # Woodbury's identity, which leaves the scales of beta out of the inversion.
    pull = plain[:, k:] @ np.linalg.solve(
        np.eye(len(excess)) + excess @ plain[k:, k:], excess
    )
    turn = np.eye(len(plain)) - np.pad(pull, ((0, 0), (k, 0)))
    return plain, turn


def trace_moments(
    lag: Filter, projection: Projection, key: Array
) -> tuple[Array, Array]:
    """The quadratic forms' covariance net of sigma^2, and what their slope adds to it.

    With P = I - Q, it adds tr(QFPF) in rho, and tr(QFP(G + G')) in lam.
    """
    error = projection.error
    size = len(lag.terms) + len(error.terms)
    if not size:
        return np.zeros((0, 0)), np.zeros((0, 0))
    z = projection.apply(probes(key, ENTRIES))
    forth, back = operators(lag, error, z)
    lags = len(lag.terms)
    inner = [[projection.apply(one) for one in side] for side in (forth, back)]
    both = np.add(inner[0], inner[1]).reshape(size, -1)
    flat = z.ravel()
    both -= np.outer(both @ flat / (flat @ flat), flat)
    excess = np.zeros((size, size))
    for i, j in np.ndindex(lags, size):
        other = forth[j] if j < lags else forth[j] + back[j]
        excess[i, j] = np.vdot(back[i] - inner[1][i], other)
    return both @ both.T / 2, excess


def operators(lag: Filter, error: Filter, z: Array) -> tuple[list[Array], list[Array]]:
    """Fz for each lag and Gz for each error matrix; and then their transposes' z."""
    unfiltered = error.solve(z)
    reduced, backward = lag.solve(unfiltered), error.apply(z, True)
    forth = [error.apply(w.lag(reduced)) for w, _ in lag.terms]
    back = [lag.solve(w.lag(backward, True), True) for w, _ in lag.terms]
    forth += [m.lag(unfiltered) for m, _ in error.terms]
    back += [m.lag(z, True) for m, _ in error.terms]
    return forth, [error.solve(product, True) for product in back]
