"""Weights from a short text, such as "queen" or "band:300km"."""

import re

import numpy as np
import pandas as pd
from scipy import sparse

from ...exceptions import InputError, MissingValueError
from ..messages import listing, require_column
from . import geometry, neighbours

EXAMPLES = {
    "queen": "queen",
    "rook": "rook",
    "knn": "knn:6",
    "band": "band:300km",
    "decay": "decay:100km",
    "similar": "similar:COLUMN",
}
METRES = {"km": 1000.0, "m": 1.0, "mi": 1609.344}
LENGTH = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(km|mi|m)?")

# Up to this many units, "decay" and "similar" link every pair.
EXACT_UNITS = 1000
# Above it, "decay" drops weights below this share of a unit's largest,
DECAY_FLOOR = 1e-3
# and "similar" keeps about EXACT_UNITS² links, but at least this many a unit.
FEWEST_SIMILAR = 30


def is_recipe(text: str) -> bool:
    """Whether the text starts with a recipe's name. The rest may be malformed."""
    return _split(text)[0] in EXAMPLES


def columns_used(recipe: str) -> list[str]:
    """The columns, besides the geometry, that a recipe reads."""
    name, argument = _parse(recipe)
    return [argument] if name == "similar" else []


def build(recipe: str, units: pd.DataFrame) -> sparse.csr_array:
    """Row-standardised weights among the rows of `units`. Islands get empty rows.

    Examples
    --------
    >>> units = pd.DataFrame({"GDP": [1.0, 2.0, 4.0]})
    >>> build("similar:GDP", units).toarray().round(2)
    array([[0.  , 0.67, 0.33],
           [0.6 , 0.  , 0.4 ],
           [0.43, 0.57, 0.  ]])
    """
    name, argument = _parse(recipe)
    if len(units) < 2:
        raise InputError(f"{recipe!r} needs at least two units; got {len(units)}.")
    if name in ("queen", "rook"):
        weights = neighbours.touching(geometry.polygons(recipe, units), name == "rook")
    else:
        make = {"knn": _knn, "similar": _similar, "band": _band, "decay": _decay}[name]
        weights = make(recipe, argument, units)
    return _row_standardised(weights)


def _split(text: str) -> tuple[str, str]:
    name, _, argument = text.partition(":")
    return name.strip().lower(), argument.strip()


def _parse(recipe: str) -> tuple[str, str]:
    name, argument = _split(recipe)
    if name not in EXAMPLES:
        raise InputError(
            f"{recipe!r} is not a recipe for weights. Recipes look like "
            f"{listing(EXAMPLES.values())}."
        )
    if bool(argument) != (":" in EXAMPLES[name]):
        raise _malformed(recipe, f"{'nothing' if argument else 'a value'} after ':'")
    return name, argument


def _malformed(recipe: str, expected: str) -> InputError:
    example = EXAMPLES[_split(recipe)[0]]
    return InputError(
        f"Cannot read the recipe {recipe!r}: expected {expected}, as in {example!r}."
    )


def _knn(recipe: str, argument: str, units: pd.DataFrame) -> sparse.csr_array:
    if not re.fullmatch(r"\d{1,18}", argument) or (k := int(argument)) < 1:
        raise _malformed(recipe, "a whole number of neighbours, 1 or more")
    if k >= len(units):
        raise InputError(
            f"{recipe!r} asks for {k:,} neighbours, but there are only {len(units):,} "
            f"units. Ask for at most {len(units) - 1:,}."
        )
    space = geometry.space_in_any_unit(recipe, units)
    return neighbours.nearest(space.points, k, units.index)


def _band(recipe: str, argument: str, units: pd.DataFrame) -> sparse.csr_array:
    space, radius = _space_and_length(recipe, argument, units)
    return neighbours.within(space.points, space.chord(np.full(len(units), radius)))


def _decay(recipe: str, argument: str, units: pd.DataFrame) -> sparse.csr_array:
    space, scale = _space_and_length(recipe, argument, units)
    n = len(units)
    closest = space.distance(*_pairs(neighbours.nearest(space.points, 1, units.index)))
    if n <= EXACT_UNITS:
        links = neighbours.everyone(n)
    else:
        reach = closest - scale * np.log(DECAY_FLOOR)
        links = neighbours.within(space.points, space.chord(reach))
    rows, columns = _pairs(links)
    # Standardising cancels a row's common factor. Taking it out here keeps the weights
    # of a remote unit from all underflowing to zero.
    excess = np.maximum(space.distance(rows, columns) - closest[rows], 0)
    return _with_values(links, np.exp(-excess / scale))


def _similar(recipe: str, column: str, units: pd.DataFrame) -> sparse.csr_array:
    values, n = _numbers(recipe, column, units), len(units)
    if n <= EXACT_UNITS:
        links = neighbours.everyone(n)
    else:
        k = max(FEWEST_SIMILAR, EXACT_UNITS**2 // n)
        links = neighbours.nearest(values[:, None], k, units.index)
        links = links + links.T
    rows, columns = _pairs(links)
    return _with_values(links, 1 / (1 + np.abs(values[rows] - values[columns])))


def _space_and_length(
    recipe: str, argument: str, units: pd.DataFrame
) -> tuple[geometry.Space, float]:
    match = LENGTH.fullmatch(argument.lower())
    if not match or not 0 < float(match[1]) < np.inf:
        raise _malformed(recipe, "a positive distance in km, m, mi or the map's units")
    if match[2] is None:
        return geometry.space_in_map_units(recipe, units), float(match[1])
    return geometry.space_in_metres(recipe, units), float(match[1]) * METRES[match[2]]


def _numbers(recipe: str, column: str, units: pd.DataFrame) -> np.ndarray:
    require_column(column, units.columns, repr(recipe))
    series = units[column]
    if series.ndim > 1:
        raise InputError(
            f"{recipe!r} needs one column named {column!r}, but there are "
            f"{series.shape[1]}. Rename the others."
        )
    if (series := series.infer_objects()).dtype.kind not in "biuf":
        raise InputError(
            f"{recipe!r} needs numbers, but {column!r} holds {series.dtype}. Convert "
            "it with pandas.to_numeric, or name another column."
        )
    values = series.to_numpy(dtype=float, na_value=np.nan)
    if (missing := ~np.isfinite(values)).any():
        raise MissingValueError(
            f"{recipe!r} needs a value for every unit, but {column!r} is missing or "
            f"infinite in rows {listing(units.index[missing])}. Fill or drop them."
        )
    return values


def _pairs(links: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    rows = np.arange(links.shape[0], dtype=np.int32)
    return np.repeat(rows, np.diff(links.indptr)), links.indices


def _with_values(links: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((values, links.indices, links.indptr), shape=links.shape)


def _row_standardised(weights: sparse.csr_array) -> sparse.csr_array:
    weights = weights.astype(float, copy=False)
    weights.sort_indices()
    weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    weights.eliminate_zeros()
    return weights
