"""What the map and the data say of a match between rows and weights.

Every test reads a sample of the links, so its cost does not grow with the map.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ...kernels.arrays import Array, Indices
from ..tables.frames import boxes, shapes_of

SAMPLED_UNITS = 120  # give the share of far links to within about 8 points
LABELS = ("string", "integer")  # as pandas names the kinds of a column
CLOSEST = 8  # of unequal weights, the strongest links stand for a row
LANDMARKS = 400  # units against which a link's length is ranked
# Contiguity among points, the loosest of the usual weights, has about 10% far links.
FAR_SHARE = 0.25
CLEAR = 2.0  # standard errors; one more for the best of many columns


@dataclass(frozen=True)
class Evidence:
    """The data's frame, y and x. `rows[i, t]` is unit i's row in period t.

    In the methods, `order[i]` is the row of the weights `w` that unit i is given.
    """

    data: pd.DataFrame | None
    rows: Indices
    y: Array | None = None
    x: Array | None = None
    takes_ids: bool = True  # false of a frame x, whose columns are all regressors

    @cached_property
    def shapes(self) -> pd.Series | None:
        return shapes_of(self.data)

    @cached_property
    def has_labels(self) -> bool:
        """Whether a column of text or whole numbers tells most units apart."""
        if self.data is None:
            return False
        some = self.data.iloc[self.rows[_some_units(len(self.rows), LANDMARKS), 0]]
        return any(
            pd.api.types.infer_dtype(values := np.asarray(column)) in LABELS
            and len(pd.unique(values)) > 0.9 * len(values)
            for _, column in some.items()
        )

    def far_share(self, w: sparse.csr_array, order: Indices) -> float:
        """The share of links that pass over many nearer units. NaN without a map."""
        if self.shapes is None or not len(sources := _linked_sample(w, SAMPLED_UNITS)):
            return np.nan
        targets, breadth = _strongest_links(w, sources)
        unit = _inverse(order)
        one, other = self._boxes(unit[sources]), self._boxes(unit[targets])
        located = np.isfinite(one + other).all(axis=1)
        apart = ((one[:, :2] > other[:, 2:]) | (other[:, :2] > one[:, 2:])).any(axis=1)
        if not apart.any():
            return 0.0 if located.any() else np.nan
        here, there = _middle(one[apart]), _middle(other[apart])
        marks = _middle(self._boxes(unit[_some_units(len(order), LANDMARKS)]))
        nearer = np.sum(abs(marks - here[:, None]) < abs(there - here)[:, None], axis=1)
        # A landmark or two is nearer by chance, however many units each stands for.
        passed = (nearer - 2) * len(order) / len(marks)
        return np.count_nonzero(passed > 2 * breadth[apart]) / located.sum()

    def should_be_near(self, w: sparse.csr_array, order: Indices) -> bool:
        """Whether the weights are built like a map's, and not from these columns."""
        return _is_like_a_map(w) and not self._links_alike_units(w, order)

    def dependence(self, w: sparse.csr_array, order: Indices) -> float:
        """Roughly the z of the residuals' Moran's I, unless sorting explains it."""
        y, sources = self._residuals, _linked_sample(w, 2000)
        if y is None or not len(sources):
            return 0.0
        assert self.y is not None
        ranks = pd.DataFrame(self.y[self.rows[:, 0]]).rank().fillna(0).to_numpy()
        if abs(_correlation(ranks, order[:, None])[0]) > 0.9:
            return 0.0
        y = y[_inverse(order)]
        own, lagged = y[sources].reshape(-1, 1), (w[sources] @ y).reshape(-1, 1)
        return float(_correlation(own, lagged)[0] * np.sqrt(len(own) / 2))

    def rises_with_distance(self, w: sparse.csr_array, order: Indices) -> bool:
        """Whether, within rows, the weights follow the lengths of their links."""
        links = w[sources := _linked_sample(w, 40)]
        rows = np.repeat(np.arange(len(sources)), np.diff(links.indptr))
        values = _within_rows(rows, links.data)
        if np.count_nonzero(values) < 20:
            return False
        unit = _inverse(order)
        here, there = self._boxes(unit[sources]), self._boxes(unit[links.indices])
        lengths = np.nan_to_num(abs(_middle(here)[rows] - _middle(there)))
        return _correlation(values, _within_rows(rows, lengths))[0] > 0.8

    @cached_property
    def _residuals(self) -> Array | None:
        """(n, T): what least squares leaves of y, with zero for a missing value."""
        if self.y is None or self.x is None:
            return None
        columns = self.x if 4 * self.x.shape[1] < len(self.x) else self.x[:, :0]
        data = np.column_stack([columns, self.y])[self.rows]
        if self.rows.shape[1] > 1:
            data = data - data.mean(axis=1, keepdims=True)
        known = np.asarray(np.isfinite(data).all(axis=2))
        if not known.any():
            return None
        data = np.where(known[:, :, None], data - data[known].mean(axis=0), 0)
        data /= np.maximum(np.abs(data).max(axis=(0, 1)), 1e-300)
        some = data[_some_units(len(data), 5000)].reshape(-1, data.shape[2])
        slopes = np.linalg.lstsq(some[:, :-1], some[:, -1], rcond=None)[0]
        return data[:, :, -1] - data[:, :, :-1] @ slopes

    def _boxes(self, units: Indices) -> Array:
        assert self.shapes is not None
        return boxes(self.shapes, self.rows[units, 0])

    def _links_alike_units(self, w: sparse.csr_array, order: Indices) -> bool:
        """Whether some column is more alike over the links than place or row makes it.

        Weights of similarity then know these rows, and are in the right order.
        """
        from scipy.spatial import KDTree

        assert self.data is not None
        n, unit = len(order), _inverse(order)
        sources = _linked_sample(w, 300)
        ends = [_closest_to(w, source)[:CLOSEST] for source in sources]
        start = unit[np.repeat(sources, list(map(len, ends)))]
        step = np.concatenate([np.arange(len(end)) for end in ends])
        pool = np.union1d(unit[_some_units(n, 20_000)], start)
        places = np.nan_to_num(_middle(self._boxes(pool))).view(float).reshape(-1, 2)
        own = places[np.searchsorted(pool, start)]
        near = KDTree(places).query(own, min(CLOSEST + 1, n))[1]
        partners = (
            start,
            unit[np.concatenate(ends)],
            pool[near[np.arange(len(start)), np.minimum(step + 1, n - 1)]],
            np.where(start + step + 1 < n, start + step + 1, start - step - 1),
        )
        units = np.concatenate(partners)
        numbers = pd.DataFrame(self.data.iloc[self.rows[units, 0]])
        ranks = numbers.select_dtypes("number").rank(pct=True)
        if _leads(ranks.to_numpy(float, na_value=0.5)).max(initial=0) > CLEAR + 1:
            return True
        # The residuals are one test and not the best of many, so they need less.
        residuals = self._residuals
        return (
            residuals is not None and _leads(residuals[units].reshape(-1, 1))[0] > CLEAR
        )


def _leads(values: Array) -> Array:
    """By how many standard errors each column is more alike over links than otherwise.

    The quarters of `values` are the links' starts, their ends, and two rival ends.
    """
    first, *others = np.split(values, 4)
    linked, *rivals = (np.arctanh(0.999 * _correlation(first, v)) for v in others)
    return (linked - np.maximum(np.max(rivals, axis=0), 0)) * np.sqrt(len(first) / 2)


def _inverse(order: Indices) -> Indices:
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order))
    return inverse


def _middle(box: Array) -> np.ndarray:
    """The centres as complex numbers, whose differences' sizes are distances."""
    return (box[:, 0] + box[:, 2]) / 2 + 1j * (box[:, 1] + box[:, 3]) / 2


def _is_like_a_map(w: sparse.csr_array) -> bool:
    """Whether the links could be those of places in a plane.

    Those are mostly mutual, unlike flows to a few hubs. A second step reaches more
    units than the first, unlike in a group or along one variable, but far fewer than
    among random partners.
    """
    closest = cache(lambda unit: frozenset(_closest_to(w, unit).tolist()) - {unit})
    first = mutual = second = by_chance = 0.0
    for unit in _linked_sample(w, 60).tolist():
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
    for place, unit in enumerate(_linked_sample(w, 40).tolist()):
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
    if len(one_way) >= 8 and min(one_way) > 0.999 and _within_rows(rows, values).any():
        return True
    return (
        _correlation(_within_rows(rows, values), _within_rows(rows, counts))[0] < -0.2
    )


def _some_units(n: int, size: int) -> Indices:
    if n <= size:
        return np.arange(n)
    return np.random.default_rng(0).choice(n, size, replace=False)


def _linked_sample(w: sparse.csr_array, size: int) -> Indices:
    linked = np.flatnonzero(np.diff(w.indptr))
    return linked[_some_units(len(linked), size)]


def _strongest_links(w: sparse.csr_array, sources: Indices) -> tuple[Indices, Indices]:
    """One strongest link of each source, and the neighbours that it may be among."""
    links = w[sources]
    starts, counts = links.indptr[:-1], np.diff(links.indptr)
    own = links.indices == np.repeat(sources, counts)
    values = np.where(own, -np.inf, links.data)
    tied = values == np.repeat(np.maximum.reduceat(values, starts), counts)
    ties = np.add.reduceat(tied, starts, dtype=int)
    chosen = np.flatnonzero(tied)[np.cumsum(ties) - 1 - sources % ties]
    return links.indices[chosen], np.minimum(counts, np.maximum(ties, CLOSEST))


def _closest_to(w: sparse.csr_array, unit: int) -> Indices:
    span = slice(w.indptr[unit], w.indptr[unit + 1])
    values, others = w.data[span], w.indices[span]
    if len(values) <= CLOSEST:
        return others
    return others[values >= np.partition(values, -CLOSEST)[-CLOSEST]]


def _within_rows(rows: Indices, values: Array) -> Array:
    """A column of each value's relative gap from the mean of its row."""
    means = (np.bincount(rows, values) / np.maximum(np.bincount(rows), 1))[rows]
    return np.round((values - means) / np.where(means == 0, 1, means), 9)[:, None]


def _correlation(a: np.ndarray, b: np.ndarray) -> Array:
    """Of each pair of columns; zero where one is constant."""
    a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    size = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return np.sum(a * b, axis=0) / np.where(size == 0, 1, size)
