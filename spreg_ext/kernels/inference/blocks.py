"""Compact blocks of equal size, from coordinates or from a graph alone.

The units are first put in an order of their own, so that neither ties nor rounding
depend on the order of the rows.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..arrays import Array, Indices

LANDMARKS = 4  # units whose distances in the graph stand in for coordinates
FEWEST_LINKS = 6  # a row keeps at least these of its strongest links
PRIME = 65521  # the largest below 2^16, so that squares of sums stay exact


def blocks_from_points(points: Array, count: int, key: Array) -> Indices:
    """A label for each point. `key`, a number a unit, orders coincident ones."""
    return _bisect(points, np.lexsort([key, *points.T]), count)


def blocks_from_graph(
    matrices: Sequence[sparse.csr_array], count: int, key: Array
) -> Indices:
    """A label for each unit. `key` orders those that the links cannot tell apart.

    A unit's steps from a few far-flung landmarks serve as its coordinates (Harel and
    Koren 2002).
    """
    first, *others = map(_strongest, matrices)
    graph = sum(others, first)
    graph = graph + graph.T
    graph.data[:] = 1
    # A number that tells apart the units whose surroundings differ.
    signature = np.ones(len(key), dtype=np.int64)
    for _ in range(4):
        signature = ((graph @ signature).astype(np.int64) + signature) ** 2 % PRIME
    order = np.lexsort((key, signature.astype(np.uint16)))
    return _bisect(_embedding(graph, order), order, count)


def _bisect(points: Array, order: Indices, count: int) -> Indices:
    """Cut across the longest axis, and then cut each part."""
    # A slight tilt settles the axis of a square, and the order along a lattice's row.
    tilt = np.sqrt(np.arange(2.0, points.shape[1] + 2))
    labels, parts = np.empty(len(points), dtype=np.intp), [(order, 0, count)]
    while parts:
        units, label, count = parts.pop()
        if count == 1:
            labels[units] = label
            continue
        centred = points.take(units, axis=0)
        centred -= np.ones(len(units)) @ centred / len(units)
        spread = centred.T @ centred
        spread += 1e-7 * spread.trace() * np.outer(tilt, tilt)
        axis = np.linalg.eigh(spread)[1][:, -1]
        along = centred @ (np.sign(axis @ tilt) * axis + 1e-4 * tilt)
        few = count // 2
        size = round(len(units) * few / count)
        edge, slack = np.partition(along, size)[size], 1e-10 * np.ptp(along)
        near, ties = along < edge - slack, np.abs(along - edge) <= slack
        near[np.flatnonzero(ties)[: size - near.sum()]] = True
        parts += [(units[near], label, few), (units[~near], label + few, count - few)]
    return labels


def _strongest(matrix: sparse.csr_array) -> sparse.csr_array:
    """Without the weak links, by which every unit can be one step from every other."""
    w = abs(matrix)
    ones = np.ones(w.shape[0])
    while True:
        counts = np.diff(w.indptr)
        floor = (1 - 1e-9) * (w @ ones) / np.maximum(counts, 1)
        weak = w.data < np.repeat(floor, counts)
        if weak.any():
            lost = sparse.csr_array((weak, w.indices, w.indptr), w.shape) @ ones
            weak &= np.repeat(counts - lost >= FEWEST_LINKS, counts)
        if not weak.any():
            return w
        w.data[weak] = 0
        w.eliminate_zeros()


def _embedding(graph: sparse.csr_array, order: Indices) -> Array:
    """Steps from each component's landmarks, and the components in a row."""
    count, part = connected_components(graph, connection="strong")
    n, ordered = len(part), part[order]

    def farthest(steps: Indices) -> Indices:
        most = np.zeros(count, dtype=np.intp)
        np.maximum.at(most, part, steps)
        ties = np.flatnonzero(steps[order] == most[ordered])
        return order[ties[np.unique(ordered[ties], return_index=True)[1]]]

    # One more node leads to the landmarks, so that one search serves all components.
    starts = np.append(graph.indptr, graph.nnz + count).astype(np.int32)
    ends = np.append(graph.indices, np.zeros(count)).astype(np.int32)
    rooted = sparse.csr_array((np.ones(len(ends)), ends, starts), (n + 1, n + 1))

    def steps_from(landmarks: Indices) -> Indices:
        rooted.indices[-count:] = landmarks
        return _depths(rooted, n)[:n]

    earliest = np.unique(ordered, return_index=True)[1]
    columns = [steps_from(farthest(steps_from(order[earliest])))]
    while len(columns) < LANDMARKS:
        columns.append(steps_from(farthest(np.min(columns, axis=0))))
    widths = columns[0][farthest(columns[0])]
    by_size = np.lexsort([earliest, np.bincount(part)])
    places = np.empty(count)
    places[by_size] = np.cumsum(widths[by_size]) - widths[by_size] / 2
    return np.column_stack([*columns, LANDMARKS * places[part]])


def _depths(graph: sparse.csr_array, root: int) -> Indices:
    """Steps from the root. A level ends with the last child of the level before."""
    visited, parents = breadth_first_order(graph, root)
    children = np.bincount(parents[visited[1:]], minlength=len(visited))
    reached, ends = 1 + np.cumsum(children[visited]), [1]
    while ends[-1] < len(visited):
        ends.append(reached[ends[-1] - 1])
    depths = np.empty(len(visited), dtype=np.intp)
    depths[visited] = np.repeat(np.arange(len(ends)), np.diff([0, *ends]))
    return depths
