"""Weights in any of their forms, as a sparse matrix with its ids."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...exceptions import InputError
from ...kernels.arrays import Indices
from ...kernels.matrices.matrix import SpatialMatrix
from ..tables.numeric import as_numbers
from .recipes import is_recipe

FORMS = (
    "a libpysal W or Graph, a sparse or dense square matrix, the path of a .gal or "
    ".gwt file, or a recipe: 'queen', 'rook', 'knn:6', 'band:300km', 'decay:100km', "
    "'similar:COLUMN'"
)


@dataclass(frozen=True)
class Weights:
    """A matrix, and the ids of its units if it came with any."""

    matrix: SpatialMatrix
    ids: pd.Index | None = None


def named_weights(w: Any, prefix: str = "w") -> dict[str, Any]:
    """Name the matrices in a dict, a list, a single matrix or None."""
    if w is None:
        return {}
    if isinstance(w, Mapping):
        pairs = [(str(name), weights) for name, weights in w.items()]
    elif isinstance(w, list | tuple) and not _is_nested_numbers(w):
        pairs = [(label(v) or f"{prefix}{i + 1}", v) for i, v in enumerate(w)]
    else:
        pairs = [(label(w) or prefix, w)]
    named: dict[str, Any] = {}
    for place, (name, weights) in enumerate(pairs, 1):
        named[f"{name} ({place})" if name in named else name] = weights
    return named


def label(w: Any) -> str | None:
    """The name that a recipe or a file gives itself."""
    if wants_building(w):
        return w
    return Path(w).stem if isinstance(w, str | PathLike) else None


def wants_building(w: Any) -> bool:
    """Whether `w` is a recipe."""
    return isinstance(w, str) and is_recipe(w)


def load(w: Any, name: str, ids: pd.Index | None = None) -> Weights:
    """Copy given weights. `ids` supplies the islands that a .gwt file leaves out."""
    if isinstance(w, SpatialMatrix):
        return Weights(w)
    if isinstance(w, str | PathLike):
        if Path(w).suffix.lower() not in (".gal", ".gwt"):
            raise InputError(f"Weights must be {FORMS}; got {str(w)!r}.")
        from ..files import read_weights

        w = read_weights(Path(w), ids=ids)
    values, labels = _matrix_and_ids(w, name)
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise InputError(
            f"The weights {name!r} must be square; got the shape {values.shape}."
        )
    matrix = SpatialMatrix(values)
    if not np.isfinite(matrix.csr.data).all():
        raise InputError(
            f"The weights {name!r} hold missing or infinite values. Dividing by a zero "
            "distance or by an island's row sum causes this: set those entries to 0."
        )
    return Weights(matrix, labels)


def cut(matrix: SpatialMatrix, positions: Indices) -> SpatialMatrix:
    """The matrix among some units, in their order, row-standardised if it was."""
    if np.array_equal(positions, np.arange(matrix.n)):
        return matrix
    part = SpatialMatrix(matrix.csr[positions][:, positions])
    return standardised(part) if part.n < matrix.n and matrix.row_standardised else part


def standardised(matrix: SpatialMatrix) -> SpatialMatrix:
    """The matrix with rows that sum to one, but for the islands'."""
    sums = np.where(matrix.row_sums == 0, 1, matrix.row_sums)
    return SpatialMatrix(sparse.diags_array(1 / sums) @ matrix.csr)


def _is_nested_numbers(w: Any) -> bool:
    first = w[0] if isinstance(w, list | tuple) and w else None
    if isinstance(first, np.ndarray):
        return first.ndim == 1
    return isinstance(first, list | tuple) and bool(first) and np.isscalar(first[0])


def _matrix_and_ids(w: Any, name: str) -> tuple[Any, pd.Index | None]:
    # libpysal's classes are known by their attributes, which spares importing it.
    if sparse.issparse(w):
        return w, None
    if isinstance(w, pd.DataFrame):
        same_labels = w.shape[0] == w.shape[1] and w.columns.isin(w.index).all()
        if same_labels and w.index.is_unique:
            return as_numbers(w[w.index], "the weights"), w.index
        return as_numbers(w, "the weights"), None
    if hasattr(w, "adjacency") and hasattr(w, "unique_ids"):
        ids, links = pd.Index(w.unique_ids), w.adjacency
        ends = tuple(ids.get_indexer(links.index.get_level_values(i)) for i in (0, 1))
        shape = (len(ids), len(ids))
        return sparse.coo_array((links.to_numpy(dtype=float), ends), shape), ids
    if hasattr(w, "sparse") and hasattr(w, "id_order"):
        return w.sparse, None if w.id_order is None else pd.Index(w.id_order)
    if isinstance(w, np.ndarray) or _is_nested_numbers(w):
        return as_numbers(w, "the weights"), None
    raise TypeError(f"The weights {name!r} must be {FORMS}; got {type(w).__name__}.")
