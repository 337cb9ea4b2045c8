"""Local clusters of residuals, by esda's local Moran's I."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from ....kernels.arrays import Array, Indices
from ....kernels.process import quiet

_lock = threading.Lock()


def local_clusters(values: Array, links: Any) -> tuple[Indices, Array, Array]:
    """Each unit's quadrant, its p-value, and that adjusted for false discoveries.

    The quadrants, from 1, are high among high, low among high, low among low and
    high among low. The test is of the values' normal scores: one outlier then makes
    no cluster of its neighbours, and the normal approximation holds, so no
    permutations are drawn.
    """
    with quiet():  # in a notebook, its progress bar asks for widgets
        from esda import Moran_Local
    from libpysal.graph import Graph
    from scipy.stats import false_discovery_control, rankdata

    scores = ndtri((rankdata(values) - 0.5) / len(values))
    with _without_esdas_filter(), quiet(), np.errstate(all="ignore"):
        graph = Graph.from_sparse(sparse.csr_array(abs(links)))
        local = Moran_Local(scores, graph, permutations=0)
        z = (local.Is - local.EIc) / np.sqrt(local.VIc)
    p = np.where(local.VIc > 1e-12, 2 * ndtr(-np.abs(z)), 1.0)
    return np.asarray(local.q), p, false_discovery_control(p)


@contextmanager
def _without_esdas_filter() -> Iterator[None]:
    """Moran_Local puts a warning filter at the head of the process's list."""
    added = ("always", None, sparse.SparseEfficiencyWarning, None, 0)
    with _lock:
        filters: Any = warnings.filters
        place = filters.index(added) if added in filters else None
        try:
            yield
        finally:
            if added in filters:
                filters.remove(added)
            if place is not None:
                filters.insert(place, added)
