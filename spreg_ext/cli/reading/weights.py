"""From `--weights` to recipes, and to matrices in the order of the data's units."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...exceptions import AlignmentError, InputError, WeightsWarning, warn
from ...inputs.files import read_weights, resolve_column
from ...inputs.files.geoda import SUFFIXES, are_row_numbers, id_variable
from ...inputs.files.names import has_column
from ...inputs.messages import listing
from ...inputs.tables.layout import Layout
from ...inputs.weights.align import locate, positions_in
from ...inputs.weights.loading import cut, load
from ...inputs.weights.recipes import columns_used, is_recipe
from ...kernels.matrices.matrix import SpatialMatrix
from ..request import Request
from .dataset import Dataset

Named = dict[str, str | SpatialMatrix]


def read_all(dataset: Dataset, request: Request) -> tuple[Named, Named]:
    """The weights of the lag and of the error process, by name."""
    lags = request.weights or ("queen",)
    errors = request.error_weights or lags
    if request.model in ("lag", "ols"):
        if request.error_weights:
            raise InputError(f"--model {request.model} has no use for --error-weights.")
        errors = ()
    if request.model in ("error", "ols"):
        lags = ()
    texts = list(dict.fromkeys(lags + errors))
    stems = [Path(text).name for text in texts]
    found: dict[str, tuple[str, Any]] = {}
    for text, stem in zip(texts, stems, strict=True):
        if Path(text).suffix.lower() in SUFFIXES:
            name = stem if stems.count(stem) == 1 else text
            found[text] = name, _from_file(text, dataset, request)
        else:
            recipe = _recipe(text, dataset.data)
            found[text] = recipe, recipe
    return dict(map(found.__getitem__, lags)), dict(map(found.__getitem__, errors))


def _recipe(text: str, data: pd.DataFrame) -> str:
    if not is_recipe(text):
        raise InputError(
            "Weights must be queen, rook, knn:6, band:300km, decay:100km, "
            f"similar:COLUMN, or a .gal or .gwt file; got {text!r}."
        )
    for name in columns_used(text):
        return f"similar:{resolve_column(name, data.columns, repr(text))}"
    return "".join(text.lower().split())


def _from_file(text: str, dataset: Dataset, request: Request) -> SpatialMatrix:
    units, name = dataset.data[dataset.first_rows], Path(text).name
    column, variable = dataset.ids, id_variable(text)
    if column is None and variable and has_column(variable, units.columns):
        column = str(resolve_column(variable, units.columns))
    hint = column or dataset.unit or dataset.key
    weights = load(read_weights(text, ids=units[hint] if hint else None), name)
    assert weights.ids is not None
    if column is None and request.align == "ids":
        column = _column_of_ids(weights.ids, variable, units, name)

    rows, once = np.arange(len(units))[:, None], pd.RangeIndex(1)
    if column is None or request.align == "position":
        layout = Layout(rows, units.index, once, "position")
    else:
        layout = Layout(rows, pd.Index(units[column]), once, "ids")
    matrix = cut(weights.matrix, positions_in(weights, layout, "auto", name))
    return _row_standardised(matrix) if request.row_standardize else matrix


def _column_of_ids(
    ids: pd.Index, variable: str | None, units: pd.DataFrame, name: str
) -> str | None:
    """The one column that holds the ids, or None if they only count the rows."""
    fits: dict[bytes, str] = {}
    for column, values in units.items():
        if values.dtype.name != "geometry" and len(values) == len(ids):
            order = locate(pd.Index(values), ids)
            if np.array_equal(np.sort(order), np.arange(len(ids))):
                fits.setdefault(order.tobytes(), str(column))
    if variable is None and are_row_numbers(list(ids)):
        fits.pop(np.arange(len(ids)).tobytes(), None)
        if fits:
            warn(
                f"The ids of {name} were taken for the map's row numbers, but also "
                f"fit {listing(fits.values())}. If that is meant, name it with --ids.",
                WeightsWarning,
            )
        return None
    if len(fits) == 1 and not are_row_numbers(list(ids)):
        return next(iter(fits.values()))
    source = f"from a column {variable!r} that is not here" if variable else "unnamed"
    raise AlignmentError(
        f"The ids of {name} ({listing(ids, 3)}) are {source}. Name their column with "
        "--ids, or pass --align position if the file is in the map's order."
    )


def _row_standardised(matrix: SpatialMatrix) -> SpatialMatrix:
    sums = matrix.csr.sum(axis=1)
    scale = sparse.diags_array(1 / np.where(sums == 0, 1, sums))
    return SpatialMatrix(scale @ matrix.csr)
