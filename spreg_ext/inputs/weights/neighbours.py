"""Who is linked to whom: sparse boolean patterns with an empty diagonal."""

from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from ...exceptions import TooLargeError

MAX_LINKS = 30_000_000  # 360 MB as a matrix, and several times that to build
SAMPLE_SIZE = 500  # units, which give a share to within about 4 points
LINKS_AT_ONCE = 500_000  # about 20 MB as Python lists
# Gaps that count as rounding: the last 4 of a coordinate's 16 digits, or, on a map that
# was moved or stored as text, this share of the median polygon's width.
ROUNDING_OF_COORDINATES = 1e-12
ROUNDING_OF_WIDTH = 1e-7
SLIVER = 0.02  # of that width; a street between two blocks is about 0.1
MANY_MISSES = 0.02  # of the links; benchmarks/contiguity.py counts them on real maps
FEWEST_MISSES = 10  # counting each direction; fewer are often straits and rivers
DETAILED = 200  # vertices, above which an index of a polygon's edges repays its cost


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


class Polygons:
    """A map's valid polygons. A gap or an overlap up to `rounding` counts as none."""

    def __init__(self, shapes: np.ndarray) -> None:
        self.shapes, self.bounds = shapes, shapely.bounds(shapes)
        self.tree = shapely.STRtree(shapes)
        sides = self.bounds[:, 2:] - self.bounds[:, :2]
        self.width = float(np.median(sides.min(axis=1)))
        self.rounding = max(
            ROUNDING_OF_COORDINATES * np.abs(self.bounds).max(),
            ROUNDING_OF_WIDTH * self.width,
        )

    def touching(self, rook: bool, tolerance: float = 0.0) -> sparse.csr_array:
        """Link those that share a point or, for `rook`, a stretch of border."""
        n = len(self.shapes)
        each = min((2 * tolerance / self.width) ** 2, n)
        require_room(n * each, n, "Use a smaller tolerance.")
        # Matching vertices settles nearly every pair, far faster than geometry does.
        matched = _sharing(*(self._edges if rook else self._vertices), n)
        # Widening a box is slow, and is needed only if another starts just beyond it.
        widen, reach = np.zeros(n, dtype=bool), tolerance + self.rounding
        for axis in 0, 1:
            starts, ends = np.sort(self.bounds[:, axis]), self.bounds[:, axis + 2]
            following = np.append(starts, np.inf)[starts.searchsorted(ends, "right")]
            widen |= following <= ends + reach
        probes = self.shapes.copy()
        probes[widen] = self._widened(widen, tolerance)
        first, second = self.tree.query(probes)
        once = (first < second) | widen[first]
        first, second = np.minimum(first, second), np.maximum(first, second)
        first, second = (_pattern(first[once], second[once], n) > matched).nonzero()
        meet = self._meet(first, second, rook, tolerance)
        rest = _pattern(first[meet], second[meet], n)
        return matched + rest + rest.T

    def near_misses(
        self, links: sparse.csr_array, rook: bool, tolerance: float
    ) -> tuple[float, float] | None:
        """The share of links lost to slivers, and a tolerance that restores them.

        It is None if they are few. A large map is judged by a sample of its units.
        """
        n, widest = len(self.shapes), SLIVER * self.width
        if widest <= tolerance:
            return None
        some = np.lexsort(self.bounds.T)
        some = np.random.default_rng(0).permutation(some)[:SAMPLE_SIZE]
        first, second = self.tree.query(self._widened(some, widest))
        first, second = (_pattern(some[first], second, n) > links).nonzero()
        near = self._meet(first, second, False, widest)
        first, second = first[near], second[near]
        # A narrow third polygon between the two is no gap.
        gaps = shapely.shortest_line(self._detailed(first), self.shapes[second])
        empty = np.ones(len(gaps), dtype=bool)
        middles = shapely.centroid(gaps)
        empty[self.tree.query(middles, "dwithin", self.rounding / 2)[0]] = False
        empty |= shapely.length(gaps) <= tolerance + self.rounding
        first, second = first[empty], second[empty]
        if rook:
            border = self._meet(first, second, True, widest)
            first, second = first[border], second[border]
        share = len(first) / max(len(first) + links[some].nnz, 1)
        if share < MANY_MISSES or len(first) < FEWEST_MISSES:
            return None
        while self._meet(first, second, rook, widest / 2).all():
            if widest < self.rounding:
                break
            widest /= 2
        return share, widest

    def _widened(self, units: np.ndarray, tolerance: float) -> np.ndarray:
        """The diagonals of some units' boxes, widened by the tolerance."""
        reach = (tolerance + self.rounding) * np.array([-1, -1, 1, 1])
        return shapely.linestrings((self.bounds[units] + reach).reshape(-1, 2, 2))

    def _meet(
        self, first: np.ndarray, second: np.ndarray, rook: bool, tolerance: float
    ) -> np.ndarray:
        """Whether each pair touches, within the tolerance."""
        reach, meet = tolerance + self.rounding, np.ones(len(first), dtype=bool)
        if rook:  # boxes that meet only at a corner leave no room for a border
            low = np.maximum(self.bounds[first, :2], self.bounds[second, :2])
            high = np.minimum(self.bounds[first, 2:], self.bounds[second, 2:])
            meet = (high - low > reach).any(axis=1)
        one, other = self._detailed(first[meet]), self.shapes[second[meet]]
        near = shapely.dwithin(one, other, reach)
        if rook:
            near[near] = self._share_border(
                first[meet][near], second[meet][near], reach
            )
        meet[meet] = near
        return meet

    def _share_border(
        self, first: np.ndarray, second: np.ndarray, reach: float
    ) -> np.ndarray:
        """Whether each pair overlaps or shares a border, by more than `reach`."""
        common = shapely.intersection(self.shapes[first], self.shapes[second])
        # Corners that overlap by the reach share a square, which has four such sides.
        shared = shapely.length(common) > 4 * reach
        # A sliver lies between two edges that no other polygon has.
        owners, codes = self._edges
        loose = np.zeros(len(self.shapes), dtype=bool)
        loose[owners[np.bincount(codes)[codes] == 1]] = True
        open_ = ~shared & loose[first] & loose[second]
        one, other = (shapely.boundary(self.shapes[i[open_]]) for i in (first, second))
        one = shapely.snap(one, other, reach)
        border = shapely.intersection(one, shapely.snap(other, one, reach))
        shared[open_] = shapely.length(border) > reach
        return shared

    @property
    def _vertices(self) -> tuple[np.ndarray, np.ndarray]:
        """The owner of each vertex, and a code that equal vertices share."""
        xy, owners = shapely.get_coordinates(self.shapes, return_index=True)
        return owners, _codes(xy, self.rounding)

    @cached_property
    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The owner of each edge, and a code that equal edges share."""
        parts, part_owner = shapely.get_parts(self.shapes, return_index=True)
        rings, ring_part = shapely.get_rings(parts, return_index=True)
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        vertex, lengths = _codes(xy, self.rounding), np.hypot(*np.diff(xy, axis=0).T)
        is_edge = (ring[1:] == ring[:-1]) & (lengths > self.rounding)
        ends = np.sort([vertex[:-1][is_edge], vertex[1:][is_edge]], axis=0)
        owners = part_owner[ring_part[ring[1:][is_edge]]]
        return owners, pd.factorize(ends[0] * len(vertex) + ends[1])[0]

    def _detailed(self, units: np.ndarray) -> np.ndarray:
        """These polygons, with indexed copies in place of those of many vertices."""
        distinct, back = np.unique(units, return_inverse=True)
        shapes = self.shapes[distinct]
        large = shapely.get_num_coordinates(shapes) > DETAILED
        shapes[large] = shapely.force_2d(shapes[large])
        shapely.prepare(shapes[large])
        return shapes[back]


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


def _codes(xy: np.ndarray, rounding: float) -> np.ndarray:
    """A number for each cell of a grid, whose points lie within `rounding`."""
    # An irrational step keeps round coordinates off the edges of the cells.
    cells = np.rint(xy * (np.sqrt(2) / rounding)).astype(np.int64)
    x, y = (pd.factorize(axis)[0].astype(np.int64) for axis in cells.T)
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
