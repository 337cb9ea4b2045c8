"""Who is linked to whom: sparse boolean patterns with an empty diagonal."""

from itertools import chain

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from ...exceptions import TooLargeError

MAX_LINKS = 30_000_000
SAMPLE_SIZE = 500
LINKS_AT_ONCE = 500_000


def require_room(links: float, n: int, remedy: str) -> None:
    """Refuse weights that would not fit in memory."""
    if links > MAX_LINKS:
        raise TooLargeError(
            f"These weights would hold about {links:,.0f} links ({links / n:,.0f} for "
            f"each of {n:,} units), and the limit is {MAX_LINKS:,}. {remedy}"
        )


def everyone(n: int) -> sparse.csr_array:
    """Link every pair."""
    return sparse.csr_array(~np.eye(n, dtype=bool))


def touching(polygons: np.ndarray, rook: bool) -> sparse.csr_array:
    """Link polygons that share a point or, for `rook`, a stretch of border."""
    n = len(polygons)
    # Matching vertices settles nearly every pair, far faster than geometry does.
    matched = _sharing(*_vertices_or_edges(polygons, rook), n)
    first, second = shapely.STRtree(polygons).query(polygons)
    once = first < second
    first, second = (_pattern(first[once], second[once], n) > matched).nonzero()
    if rook:
        bounds = shapely.bounds(polygons)
        low = np.maximum(bounds[first, :2], bounds[second, :2])
        high = np.minimum(bounds[first, 2:], bounds[second, 2:])
        beyond_corner = (high > low).any(axis=1)
        first, second = first[beyond_corner], second[beyond_corner]
    meet = shapely.intersects(polygons[first], polygons[second])
    first, second = first[meet], second[meet]
    if rook:
        border = shapely.length(shapely.intersection(polygons[first], polygons[second]))
        first, second = first[border > 0], second[border > 0]
    rest = _pattern(first, second, n)
    return matched + rest + rest.T


def within_steps(links: sparse.csr_array, steps: int, only: bool) -> sparse.csr_array:
    """Link units at most `steps` links apart, or with `only` exactly so many."""
    if steps == 1:
        return links
    n = links.shape[0]
    itself = sparse.eye_array(n, dtype=bool, format="csr")
    reached, edge = links + itself, links
    for _ in range(steps - 1):
        # The next ring is seldom more than twice as long as the last.
        require_room(reached.nnz + 2 * edge.nnz, n, "Use a lower order.")
        edge = (edge @ links) > reached
        reached = reached + edge
    return edge if only else reached > itself


def nearest(points: np.ndarray, k: int, labels: pd.Index) -> sparse.csr_array:
    """Link each point to exactly `k` others. Ties do not depend on the row order."""
    n = len(points)
    require_room(n * k, n, "Ask for fewer neighbours.")
    order = np.lexsort([_ranks(labels), *points.T])
    points = points[order]
    starts = np.flatnonzero(np.r_[True, (points[1:] != points[:-1]).any(axis=1)])
    sizes = np.diff(np.r_[starts, n])
    start, size = np.repeat(starts, sizes), np.repeat(sizes, sizes)
    place = np.arange(n) - start
    found = np.empty((n, k), dtype=np.int32)

    # Where more than k points coincide, each takes the next k around a ring. A tree
    # would give them all the same few, and take quadratic time over it.
    crowd = size > k
    around = (place[crowd, None] + np.arange(1, k + 1)) % size[crowd, None]
    found[crowd] = start[crowd, None] + around

    reachable = np.flatnonzero(place <= k)
    _, hits = KDTree(points[reachable]).query(points[~crowd], k + 1)
    hits = reachable[hits]
    found[~crowd] = hits[hits != np.flatnonzero(~crowd)[:, None]].reshape(-1, k)
    return _pattern(np.repeat(order, k), order[found.ravel()], n)


def within(points: np.ndarray, reach: np.ndarray) -> sparse.csr_array:
    """Link two points when either lies within the other's reach."""
    n = len(points)
    tree = KDTree(points)
    # The margin keeps a neighbour at exactly the reach from being lost to rounding.
    reach = reach * (1 + 1e-9) + 4 * np.spacing(np.abs(points).max())
    sample = tree.indices[:: max(1, n // SAMPLE_SIZE)]
    each = tree.query_ball_point(points[sample], reach[sample], return_length=True)
    links = n * (each.mean() - 1)
    require_room(links, n, "Use a shorter distance, or a recipe such as 'knn:10'.")

    # The tree answers in Python lists, which are large: take a few rows at a time.
    counts, columns = [], []
    for rows in np.array_split(np.arange(n), 1 + int(links // LINKS_AT_ONCE)):
        lists = tree.query_ball_point(points[rows], reach[rows], return_sorted=False)
        counts.append(np.fromiter(map(len, lists), np.int32))
        columns.append(np.fromiter(chain.from_iterable(lists), np.int32))
    rows = np.repeat(np.arange(n, dtype=np.int32), np.concatenate(counts))
    found = _pattern(rows, np.concatenate(columns), n)
    return found + found.T


def pairs(links: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each link."""
    rows = np.arange(links.shape[0], dtype=np.int32)
    return np.repeat(rows, np.diff(links.indptr)), links.indices


def with_values(links: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    """The links with a value each, in the order of `pairs`."""
    return sparse.csr_array((values, links.indices, links.indptr), shape=links.shape)


def _pattern(rows: np.ndarray, columns: np.ndarray, n: int) -> sparse.csr_array:
    apart = rows != columns
    pairs = tuple(side[apart].astype(np.int32) for side in (rows, columns))
    return sparse.csr_array((np.ones(apart.sum(), dtype=bool), pairs), shape=(n, n))


def _vertices_or_edges(
    polygons: np.ndarray, edges: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The owner of each vertex or edge, and a code that equal ones share."""
    if not edges:
        xy, owners = shapely.get_coordinates(polygons, return_index=True)
        return owners, _codes(xy)
    parts, part_owner = shapely.get_parts(polygons, return_index=True)
    rings, ring_part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    vertex = _codes(xy)
    is_edge = (ring[1:] == ring[:-1]) & (vertex[1:] != vertex[:-1])
    ends = np.sort([vertex[:-1][is_edge], vertex[1:][is_edge]], axis=0)
    owners = part_owner[ring_part[ring[1:][is_edge]]]
    return owners, pd.factorize(ends[0] * len(vertex) + ends[1])[0]


def _codes(xy: np.ndarray) -> np.ndarray:
    x, y = (pd.factorize(axis)[0].astype(np.int64) for axis in xy.T)
    return pd.factorize(x * len(xy) + y)[0].astype(np.int64)


def _sharing(owners: np.ndarray, codes: np.ndarray, n: int) -> sparse.csr_array:
    has = sparse.csr_array(
        (np.ones(len(codes), dtype=bool), (owners, codes)), shape=(n, len(codes) + 1)
    )
    stacked = float(np.bincount(has.indices, minlength=1).max())
    require_room(stacked**2, n, "Many rows hold the same polygon: keep one of each.")
    rows, columns = (has @ has.T).nonzero()
    return _pattern(rows, columns, n)


def _ranks(labels: pd.Index) -> np.ndarray:
    try:
        return pd.factorize(labels, sort=True)[0]
    except TypeError:
        return pd.factorize(np.array(list(map(repr, labels))), sort=True)[0]
