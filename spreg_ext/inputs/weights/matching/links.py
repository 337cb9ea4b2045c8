"""Samples of a matrix's links, and what they show without a map."""

from functools import cache

import numpy as np
from scipy import sparse

from ....kernels.arrays import Array, Indices

CLOSEST = 8  # of unequal weights, the strongest links stand for a row


def is_like_a_map(w: sparse.csr_array) -> bool:
    """Whether the links could be those of places in a plane.

    Those are mostly mutual, unlike flows to a few hubs. A second step reaches more
    units than the first, unlike in a group or along one variable, but far fewer than
    among random partners.
    """
    closest = cache(lambda unit: frozenset(closest_to(w, unit).tolist()) - {unit})
    first = mutual = second = by_chance = 0.0
    for unit in linked_sample(w, 60).tolist():
        ring = closest(unit)
        paths = [end for other in ring for end in closest(other) if end != unit]
        others = max(w.shape[0] - 1, 1)
        first += len(ring)
        mutual += sum(unit in closest(other) for other in ring)
        second += len(set(paths) - ring)
        by_chance += (others - len(ring)) * -np.expm1(-len(paths) / others)
    return mutual > 0.5 * first and 0.95 * first < second < 0.85 * by_chance


def is_like_distances(w: sparse.csr_array) -> bool:
    """Whether the values are distances, judged without a map.

    Distances obey the triangle inequality, and fall as two units share more neighbours.
    Among nearest neighbours, a link that is not returned is longer than all of those
    that its other end has.
    """

    @cache
    def row(unit: int) -> dict[int, float]:
        span = slice(w.indptr[unit], w.indptr[unit + 1])
        return dict(zip(w.indices[span].tolist(), w.data[span].tolist(), strict=True))

    links, one_way = [], []
    for place, unit in enumerate(linked_sample(w, 40).tolist()):
        for other, value in list(row(unit).items())[:20]:
            shared = row(unit).keys() & row(other).keys()
            detours = (row(unit)[third] + row(other)[third] for third in shared)
            if value > 1.01 * min(detours, default=np.inf):
                return False
            links.append((place, value, len(shared)))
            if unit not in row(other) and row(other):
                one_way.append(value / max(row(other).values()))
    if len(links) < 20:
        return False
    places, values, counts = np.array(links).T
    rows = places.astype(int)
    if len(one_way) >= 8 and min(one_way) > 0.999 and within_rows(rows, values).any():
        return True
    return correlation(within_rows(rows, values), within_rows(rows, counts))[0] < -0.2


def some_units(n: int, size: int) -> Indices:
    if n <= size:
        return np.arange(n)
    return np.random.default_rng(0).choice(n, size, replace=False)


def linked_sample(w: sparse.csr_array, size: int) -> Indices:
    linked = np.flatnonzero(np.diff(w.indptr))
    return linked[some_units(len(linked), size)]


def strongest_links(w: sparse.csr_array, sources: Indices) -> tuple[Indices, Indices]:
    """One strongest link of each source, and the neighbours that it may be among."""
    links = w[sources]
    starts, counts = links.indptr[:-1], np.diff(links.indptr)
    own = links.indices == np.repeat(sources, counts)
    values = np.where(own, -np.inf, links.data)
    tied = values == np.repeat(np.maximum.reduceat(values, starts), counts)
    ties = np.add.reduceat(tied, starts, dtype=int)
    chosen = np.flatnonzero(tied)[np.cumsum(ties) - 1 - sources % ties]
    return links.indices[chosen], np.minimum(counts, np.maximum(ties, CLOSEST))


def closest_to(w: sparse.csr_array, unit: int) -> Indices:
    span = slice(w.indptr[unit], w.indptr[unit + 1])
    values, others = w.data[span], w.indices[span]
    if len(values) <= CLOSEST:
        return others
    return others[values >= np.partition(values, -CLOSEST)[-CLOSEST]]


def within_rows(rows: Indices, values: Array) -> Array:
    """A column of each value's relative gap from the mean of its row."""
    means = (np.bincount(rows, values) / np.maximum(np.bincount(rows), 1))[rows]
    return np.round((values - means) / np.where(means == 0, 1, means), 9)[:, None]


def correlation(a: np.ndarray, b: np.ndarray) -> Array:
    """Of each pair of columns; zero where one is constant."""
    a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    size = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return np.sum(a * b, axis=0) / np.where(size == 0, 1, size)
