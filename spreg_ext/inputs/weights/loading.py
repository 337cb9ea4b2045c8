"""Weights in any of their forms, as a sparse matrix with its ids."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...exceptions import AlignmentError, InputError
from ...kernels.arrays import Indices
from ...kernels.matrices.matrix import SpatialMatrix
from ..tables.frames import as_pandas
from ..tables.numeric import as_numbers
from .ids import differences, locate
from .recipes import is_recipe

FORMS = (
    "a libpysal W or Graph, a sparse or dense square matrix, the path of a weights "
    "file (.gal, .gwt, .kwt, .swm, .mat, or a table that holds a matrix or a list of "
    "edges), or a recipe: 'queen', 'rook', "
    "'knn:6', 'band:300km', 'decay:100km', 'similar:COLUMN'"
)


@dataclass(frozen=True)
class Weights:
    """A matrix, and the ids of its units if it came with any.

    `variable` is the column that a file's header names. `in_order` marks a matrix that
    was matched to the rows before.
    """

    matrix: SpatialMatrix
    ids: pd.Index | None = None
    variable: str | None = None
    from_file: bool = False
    in_order: bool = False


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


def load(
    w: Any, name: str, data: pd.DataFrame | None = None, key: str | None = None
) -> Weights:
    """Copy given weights. `data` supplies the islands that a .gwt file leaves out."""
    if isinstance(w, Weights):
        return w
    if isinstance(w, SpatialMatrix):
        return Weights(w, in_order=True)
    if isinstance(w, str | PathLike):
        w = _read(Path(w), data, key)
    values, labels = _matrix_and_ids(as_pandas(w), name)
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
    variable = getattr(w, "id_variable", None)
    return Weights(matrix, labels, variable, hasattr(w, "id_variable"))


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


def _read(path: Path, data: pd.DataFrame | None, key: str | None) -> Any:
    from ..files import names, read_weights
    from ..files.weights import MATRICES, SUFFIXES, id_variable

    if path.suffix.lower() not in (*SUFFIXES, *MATRICES):
        raise InputError(f"Weights must be {FORMS}; got {str(path)!r}.")
    if data is None or path.suffix.lower() == ".gal":
        return read_weights(path)
    known = [*data.columns, *filter(None, data.index.names)]
    if (variable := id_variable(path)) and names.has_column(variable, known):
        key = str(names.resolve_column(variable, known))
    if key is None and data.index.equals(pd.RangeIndex(len(data))):
        return read_weights(path)
    ids = data[key] if key in data else data.index.get_level_values(key or 0)
    return read_weights(path, ids=ids.unique())


def _labelled(frame: pd.DataFrame, name: str) -> tuple[Any, pd.Index | None]:
    """A frame's matrix, with its columns in the order of its rows, and its ids."""
    n = len(frame)
    if n and frame.shape[1] == n + 1:  # a CSV file, read without index_col=0
        rest = frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0]))
        frame = rest if np.all(locate(rest.index, rest.columns) >= 0) else frame
    values = as_numbers(frame, "the weights")
    if frame.shape[1] != n or not (frame.index.is_unique and frame.columns.is_unique):
        return values, None
    found = locate(frame.index, frame.columns)
    if np.any(found < 0) and not pd.api.types.is_numeric_dtype(frame.columns):
        # R writes X01001 over the column of 01001, and V1 where it has no label.
        found = locate(frame.index, frame.columns.astype(str).str.removeprefix("X"))
    if np.all(found >= 0):
        return values[:, found], frame.index
    named = [axis for axis in frame.axes if not _counts(axis)]
    if len(named) == 2 and np.mean(found >= 0) > 0.5:
        details = differences(frame.index, frame.columns, "the rows", "the columns")
        raise AlignmentError(
            f"The weights {name!r} have other labels on their rows than on their "
            f"columns. {details} Correct them."
        )
    return values, named[0] if named else None


def _counts(labels: pd.Index) -> bool:
    """Whether labels only count: 0, 1, 2 or V1, V2, V3."""
    digits = [str(label).removeprefix("column_").lstrip("VX") for label in labels]
    n = len(digits)
    return any(digits == list(map(str, range(i, n + i))) for i in (0, 1))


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
        return _labelled(w, name)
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
