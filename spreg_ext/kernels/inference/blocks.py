"""Compact blocks of equal size, from coordinates or from a graph alone.

The units are first put in an order of their own, so that neither ties nor rounding
depend on the order of the rows.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ..arrays import Array, Indices

LANDMARKS = 6
FEW_LINKS = 30  # a row; graphs with more keep only their stronger links
FINENESS = 16  # lengths are whole numbers of these parts, so that their sums are exact


def blocks_from_points(points: Array, count: int, key: Array) -> Indices:
    """A label for each point. `key`, a number a unit, orders coincident ones."""
    order = np.lexsort([key, *points.T])
    labels = np.empty(len(points), dtype=np.intp)
    labels[order] = _bisect(points[order], count)
    return labels


def blocks_from_graph(
    matrices: Sequence[sparse.csr_array], count: int, key: Array
) -> Indices:
    """A label for each unit. `key` orders those that the links cannot tell apart.

    A unit's distances from a few far-flung landmarks serve as its coordinates (Harel
    and Koren 2002).
    """
    graph = _lengths(matrices)
    order = np.lexsort([key, _signature(graph)])
    labels = np.empty(len(key), dtype=np.intp)
    labels[order] = _bisect(_embedding(graph[order][:, order]), count)
    return labels


def _bisect(points: Array, count: int) -> Indices:
    """Cut across the longest axis, and then cut each part."""
    labels = np.zeros(len(points), dtype=np.intp)
    if count == 1:
        return labels
    centred = points - points.mean(axis=0)
    spread = centred.T @ centred
    # A slight tilt settles the axis of a square, and the order along a lattice's row.
    tilt = np.sqrt(np.arange(2.0, len(spread) + 2))
    axis = np.linalg.eigh(spread + 1e-7 * spread.trace() * np.outer(tilt, tilt))[1][
        :, -1
    ]
    along = np.sum(centred * (np.sign(axis @ tilt) * axis + 1e-4 * tilt), axis=1)
    order = np.argsort(along, kind="stable")
    few = count // 2
    near, far = np.split(order, [round(len(points) * few / count)])
    labels[near] = _bisect(points[near], few)
    labels[far] = few + _bisect(points[far], count - few)
    return labels


def _lengths(matrices: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """The symmetric graph in which a row's strongest link is the shortest."""
    n = matrices[0].shape[0]
    strength = sparse.csr_array((n, n))
    for matrix in matrices:
        w = abs(matrix)
        w.data = w.data / np.repeat(w.max(axis=1).toarray(), np.diff(w.indptr))
        w.data = np.round(w.data + 1e-12, 9)
        if w.nnz > FEW_LINKS * n:
            w.data[w.data < 0.25] = 0
        strength = strength.maximum(w)
    graph = strength.maximum(strength.T).tocsr()
    graph.eliminate_zeros()
    graph.data = np.round(FINENESS / graph.data)
    return graph


def _signature(graph: sparse.csr_array) -> Indices:
    """A number that tells apart the units whose surroundings differ."""
    counts = graph.astype(np.int64)
    signature = np.ones(graph.shape[0], dtype=np.int64)
    for _ in range(8):
        signature = ((counts @ signature) % 65521 + signature) ** 2 % 65521
    return signature


def _embedding(graph: sparse.csr_array) -> Array:
    """Distances from each component's landmarks, and the components in a row."""
    graph.indices, graph.indptr = (
        a.astype(np.int32) for a in (graph.indices, graph.indptr)
    )
    count, part = connected_components(graph, directed=False)
    n = len(part)

    def farthest(distances: Array) -> Indices:
        most = np.zeros(count)
        np.maximum.at(most, part, distances)
        ties = np.flatnonzero(distances == most[part])
        return ties[np.unique(part[ties], return_index=True)[1]]

    def reach(landmarks: Indices) -> Array:
        return dijkstra(graph, indices=landmarks, min_only=True)

    columns = [reach(farthest(reach(farthest(np.zeros(n)))))]
    while len(columns) < LANDMARKS:
        columns.append(reach(farthest(np.min(columns, axis=0))))
    widths = columns[0][farthest(columns[0])] + FINENESS
    by_size = np.argsort(np.bincount(part), kind="stable")
    places = np.empty(count)
    places[by_size] = np.cumsum(widths[by_size]) - widths[by_size] / 2
    return np.column_stack([*columns, LANDMARKS * places[part]])
