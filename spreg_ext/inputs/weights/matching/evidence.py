"""What the map and the data say of a match between rows and weights.

Every test reads a sample of the links, so its cost does not grow with the map.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ....kernels.arrays import Array, Indices
from ...tables.frames import boxes, shapes_of
from .links import (
    CLOSEST,
    closest_to,
    correlation,
    is_like_a_map,
    linked_sample,
    some_units,
    strongest_links,
    within_rows,
)

SAMPLED_UNITS = 120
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

    def far_share(self, w: sparse.csr_array, order: Indices) -> float:
        """The share of links that pass over many nearer units. NaN without a map."""
        if self.shapes is None or not len(sources := linked_sample(w, SAMPLED_UNITS)):
            return np.nan
        targets, breadth = strongest_links(w, sources)
        unit = _inverse(order)
        one, other = self._boxes(unit[sources]), self._boxes(unit[targets])
        located = np.isfinite(one + other).all(axis=1)
        apart = ((one[:, :2] > other[:, 2:]) | (other[:, :2] > one[:, 2:])).any(axis=1)
        if not apart.any():
            return 0.0 if located.any() else np.nan
        here, there = _middle(one[apart]), _middle(other[apart])
        marks = _middle(self._boxes(unit[some_units(len(order), LANDMARKS)]))
        nearer = np.sum(abs(marks - here[:, None]) < abs(there - here)[:, None], axis=1)
        # A landmark or two is nearer by chance, however many units each stands for.
        passed = (nearer - 2) * len(order) / len(marks)
        return np.count_nonzero(passed > 2 * breadth[apart]) / located.sum()

    def should_be_near(self, w: sparse.csr_array, order: Indices) -> bool:
        """Whether the weights are built like a map's, and not from these columns."""
        return is_like_a_map(w) and not self._links_alike_units(w, order)

    def dependence(self, w: sparse.csr_array, order: Indices) -> float:
        """Roughly the z of the residuals' Moran's I, unless sorting explains it."""
        y, sources = self._residuals, linked_sample(w, 2000)
        if y is None or not len(sources):
            return 0.0
        assert self.y is not None
        ranks = pd.DataFrame(self.y[self.rows[:, 0]]).rank().fillna(0).to_numpy()
        if abs(correlation(ranks, order[:, None])[0]) > 0.9:
            return 0.0
        y = y[_inverse(order)]
        own, lagged = y[sources].reshape(-1, 1), (w[sources] @ y).reshape(-1, 1)
        return float(correlation(own, lagged)[0] * np.sqrt(len(own) / 2))

    def rises_with_distance(self, w: sparse.csr_array, order: Indices) -> bool:
        """Whether, within rows, the weights follow the lengths of their links."""
        links = w[sources := linked_sample(w, 40)]
        rows = np.repeat(np.arange(len(sources)), np.diff(links.indptr))
        values = within_rows(rows, links.data)
        if np.count_nonzero(values) < 20:
            return False
        unit = _inverse(order)
        here, there = self._boxes(unit[sources]), self._boxes(unit[links.indices])
        lengths = np.nan_to_num(abs(_middle(here)[rows] - _middle(there)))
        return correlation(values, within_rows(rows, lengths))[0] > 0.8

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
        some = data[some_units(len(data), 5000)].reshape(-1, data.shape[2])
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
        sources = linked_sample(w, 300)
        ends = [closest_to(w, source)[:CLOSEST] for source in sources]
        start = unit[np.repeat(sources, list(map(len, ends)))]
        step = np.concatenate([np.arange(len(end)) for end in ends])
        pool = np.union1d(unit[some_units(n, 20_000)], start)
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
    linked, *rivals = (np.arctanh(0.999 * correlation(first, v)) for v in others)
    return (linked - np.maximum(np.max(rivals, axis=0), 0)) * np.sqrt(len(first) / 2)


def _inverse(order: Indices) -> Indices:
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order))
    return inverse


def _middle(box: Array) -> np.ndarray:
    """The centres as complex numbers, whose differences' sizes are distances."""
    return (box[:, 0] + box[:, 2]) / 2 + 1j * (box[:, 1] + box[:, 3]) / 2
