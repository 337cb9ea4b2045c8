"""Array types, and the least-squares steps that several kernels share.

Data arrays put units first: an outcome is (n, T) and regressors are (n, T, k),
with T = 1 in a cross-section, so one sparse product lags every period and column.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

QR_BLOCK = 4096  # rows; a block of this height stays in the processor's cache


def stack_rows(values: Array) -> Array:
    """View (n, T, k) as (nT, k)."""
    return values.reshape(values.shape[0] * values.shape[1], values.shape[2])


def triangle(columns: Array) -> Array:
    """The R of a QR: a short matrix with the inner products of the tall one.

    A stack of matrices gives a stack of triangles.
    """
    if columns.ndim > 2 or not columns.size:
        return np.asarray(np.linalg.qr(columns, mode="r"))
    if len(columns) > _block_height(columns.shape[1]):
        return joint_triangle(columns[:, None])
    return _householder(np.array(columns, float, order="F"))


def joint_triangle(*parts: Array) -> Array:
    """The `triangle` of arrays (n, T) and (n, T, k) side by side."""
    rows = parts[0].shape[0] * parts[0].shape[1]
    flat = [part.reshape(rows, -1).T for part in parts if part.size]
    if not flat:
        return np.zeros((0, 0))
    width, found = sum(map(len, flat)), []
    height = _block_height(width)
    for start in range(0, rows, height):
        block = np.empty((width, min(height, rows - start)))
        np.concatenate([part[:, start : start + height] for part in flat], out=block)
        found.append(_householder(block.T))
    return found[0] if len(found) == 1 else triangle(np.vstack(found))


def _block_height(width: int) -> int:
    return max(QR_BLOCK, 4 * width)


def _householder(block: Array) -> Array:
    width = block.shape[1]
    return np.triu(lapack.dgeqrf(block, 64 * width, overwrite_a=1)[0][:width])


def ranks(key: Array) -> Indices:
    """Each value's place in sorted order.

    Random draws dealt out by rank do not depend on the order of the rows.
    """
    order = np.argsort(key)
    ordered = key[order]
    if not np.all(ordered[:-1] < ordered[1:]):
        order = np.argsort(key, kind="stable")  # slower, and needed only for ties
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def remove_effects(values: Array, time_effects: bool = False) -> Array:
    """Subtract each unit's mean over time and, if asked, each period's mean.

    The result has the inner products of any orthonormal basis of the contrasts,
    such as Helmert's. It counts as T - 1 periods, and as n - 1 units under time
    effects.
    """
    within = values - values.mean(axis=1, keepdims=True)
    return within - within.mean(axis=0) if time_effects else within
