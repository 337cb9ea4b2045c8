"""Least squares on columns that may be dependent, in any units."""

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array, Indices

DEPENDENT = 1e-7  # unexplained share of a column's length, as in R's lm


def lengths(columns: Array) -> Array:
    """Each column's length, or 1 where that is zero, so that it can divide."""
    squares = np.einsum("ij,ij->j", columns, columns)
    return np.sqrt(np.where(squares > 0, squares, 1))


def span(columns: Array) -> tuple[Array, Array, Indices]:
    """Q, R and the positions of independent columns: `columns[:, positions] = QR`."""
    if not columns.size:
        return np.zeros((len(columns), 0)), np.zeros((0, 0)), np.zeros(0, np.intp)
    scale = lengths(columns)
    # Earlier columns are a shade longer, so that rounding does not break ties.
    scale = scale * (1 + 1e-9 * np.arange(len(scale)))
    # LAPACK directly: most calls are so small that SciPy's wrapper would dominate.
    scaled, room = np.divide(columns, scale, order="F"), 64 * (len(scale) + 1)
    packed, order, reflectors, *_ = lapack.dgeqp3(scaled, room, overwrite_a=True)
    rank = np.count_nonzero(np.abs(packed.diagonal()) > DEPENDENT)
    kept = order[:rank].astype(np.intp) - 1
    if not rank:
        return span(columns[:, :0])
    q = lapack.dorgqr(packed[:, :rank], reflectors[:rank], room)[0]
    return q, np.triu(packed[:rank, :rank]) * scale[kept], kept


def project(values: Array, columns: Array) -> Array:
    """The projection of `values` on the span of `columns`."""
    q = span(columns)[0]
    return q @ (q.T @ values)


def least_squares(columns: Array, values: Array) -> Array:
    """Coefficients of one or more outcomes. A dependent column gets zero."""
    q, r, kept = span(columns)
    coefficients = np.zeros((columns.shape[1], *values.shape[1:]))
    if len(kept):
        coefficients[kept] = lapack.dtrtrs(r, q.T @ values)[0]
    return coefficients


def inverse_gram(columns: Array) -> Array:
    """The inverse of X'X. A dependent column gets a row and a column of zeros."""
    _, r, kept = span(columns)
    inverse = np.zeros((columns.shape[1],) * 2)
    if len(kept):
        root = lapack.dtrtri(r)[0]
        inverse[np.ix_(kept, kept)] = root @ root.T
    return inverse
