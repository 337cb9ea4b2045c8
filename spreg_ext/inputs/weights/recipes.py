"""Weights from a short text, such as "queen" or "band:300km"."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from ...exceptions import (
    InputError,
    MissingValueError,
    Note,
    WeightsWarning,
    advice,
    option,
    warn,
)
from ..messages import listing, require_column
from . import distance_recipes as by_distance
from . import geometry, neighbours
from .distance_recipes import DECAY_FLOOR, EXACT_UNITS
from .recipe_syntax import Recipe, parse
from .recipe_syntax import is_recipe as is_recipe

if TYPE_CHECKING:
    from libpysal.graph import Graph

Maker = Callable[[Recipe, pd.DataFrame], sparse.csr_array]


def build_weights(
    data: pd.DataFrame, recipe: str, *, ids: str | None = None, standardize: bool = True
) -> "Graph":
    """Build the weights that a recipe stands for.

    Parameters
    ----------
    data : geopandas.GeoDataFrame
        A row for each unit.
    recipe : str
        Such as ``"queen"``, ``"knn:6"``, ``"band:auto"`` or ``"kernel:50km"``.
        ``"queen:1m"`` also links polygons that lie up to 1 m apart.
    ids : str, optional
        The column that names the units. By default the index does.
    standardize : bool
        Whether each row is divided by its sum, as when a model is given the recipe.

    Returns
    -------
    libpysal.graph.Graph
        Its units are in the order of the rows.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> graph = build_weights(sx.datasets.boston(), "queen")
    >>> graph.n, graph.n_components
    (506, 1)
    """
    from libpysal.graph import Graph

    if hasattr(data, "geom_type") and isinstance(data, pd.Series):
        data = data.to_frame("geometry")
    if not (isinstance(data, pd.DataFrame) and isinstance(recipe, str)):
        raise TypeError(
            "build_weights takes a GeoDataFrame and a recipe such as 'queen'; got "
            f"{type(data).__name__} and {type(recipe).__name__}."
        )
    units = data.set_axis(_labels(data, ids))
    weights = build(recipe, units) if standardize else links(recipe, units)
    if note := cut_off(recipe, len(units)):
        warn(note, WeightsWarning)
    # A Graph lists an island as its own neighbour, with a weight of zero.
    rows, columns = neighbours.pairs(weights)
    islands = np.flatnonzero(np.diff(weights.indptr) == 0)
    at = weights.indptr[islands]
    ends = pd.MultiIndex(
        [units.index] * 2,
        [np.insert(rows, at, islands), np.insert(columns, at, islands)],
        names=["focal", "neighbor"],
    )
    adjacency = pd.Series(np.insert(weights.data, at, 0), ends, name="weight")
    return Graph(adjacency, "R" if standardize else "O", is_sorted=True)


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
    return build_with_notes(recipe, units)[0]


def build_with_notes(
    recipe: str, units: pd.DataFrame
) -> tuple[sparse.csr_array, list[str]]:
    """As `build`, with sentences on the links that the weights lack."""
    weights, notes = _weigh(parse(recipe), units)
    weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    weights.eliminate_zeros()
    if note := cut_off(recipe, len(units)):
        notes.append(note)
    return weights, notes


def links(recipe: str, units: pd.DataFrame) -> sparse.csr_array:
    """The weights before they are standardised."""
    return _weigh(parse(recipe), units, scaled=False)[0]


def columns_used(recipe: str) -> list[str]:
    """The columns, besides the geometry, that a recipe reads."""
    parsed = parse(recipe)
    return [parsed.argument] if parsed.name == "similar" else []


def cut_off(recipe: str, n: int) -> str | None:
    """A sentence on the links that a recipe leaves out among `n` units, if any."""
    parsed = parse(recipe)
    kept = {
        "decay": f"weights of at least {DECAY_FLOOR:g} of its largest",
        "similar": f"its {by_distance.kept_links(n):,} most similar units",
    }
    if not parsed.argument:
        kept["inverse"] = f"its {by_distance.kept_links(n):,} nearest units"
    if n <= EXACT_UNITS or parsed.name not in kept:
        return None
    return (
        f"The weights {recipe!r} are cut off, as there are more than {EXACT_UNITS:,} "
        f"units: each keeps {kept[parsed.name]}, and the units that keep it."
    )


def _weigh(
    recipe: Recipe, units: pd.DataFrame, scaled: bool = True
) -> tuple[sparse.csr_array, list[str]]:
    if len(units) < 2:
        raise InputError(f"{recipe.text!r} needs at least two units; got {len(units)}.")
    makers: dict[str, Maker] = {
        "knn": by_distance.knn,
        "band": by_distance.band,
        "decay": partial(by_distance.decay, scaled=scaled),
        "inverse": by_distance.inverse,
        "kernel": by_distance.kernel,
        "similar": _similar,
    }
    if recipe.name in makers:
        weights, notes = makers[recipe.name](recipe, units), list[str]()
    else:
        weights, notes = _contiguity(recipe, units)
    weights = weights.astype(float, copy=False)
    weights.sort_indices()
    weights.eliminate_zeros()
    return weights, notes


def _contiguity(
    recipe: Recipe, units: pd.DataFrame
) -> tuple[sparse.csr_array, list[str]]:
    """Queen or rook weights, and the text of a warning about slivers, if any."""
    only, gap = recipe.contiguity_options()
    if gap and not geometry.is_length(gap):
        raise recipe.malformed("a tolerance in km, m or mi", f"{recipe.name}:1m")
    shapes, rook = geometry.polygons(recipe.text, units), recipe.name == "rook"
    tolerance, in_metres = 0.0, units.crs is not None
    if gap:
        tolerance, in_metres = geometry.read_length(recipe.text, gap, units)
    east, north = geometry.metres_per_unit(shapes, units.crs) if in_metres else (1, 1)
    if gap and east != north:
        shapes = shapely.transform(shapes, lambda xy: xy * [east / north, 1])
    polygons = neighbours.Polygons(shapes)
    first = polygons.touching(rook, tolerance / north)
    notes: list[str] = []
    if missed := polygons.near_misses(first, rook, tolerance / north):
        share, gap_size = missed
        step = 10.0 ** np.floor(np.log10(gap_size * north))
        enough = float(f"{np.ceil(gap_size * north / step) * step:.1g}")
        mended = recipe.with_tolerance(f"{enough:g}m" if in_metres else repr(enough))
        text = (
            f"{recipe.text!r} misses about {share:.0%} of the links, since those "
            "polygons nearly touch but leave a thin gap. If the gaps are flaws of "
            f"digitising or rounding, close them with the recipe {mended!r}."
        )
        notes.append(Note("near_misses", text, share=share, recipe=mended))
        warn(notes[0], WeightsWarning)
    return neighbours.within_steps(first, recipe.degree, only), notes


def _similar(recipe: Recipe, units: pd.DataFrame) -> sparse.csr_array:
    values = _numbers(recipe.text, recipe.argument, units)
    kept = by_distance.closest_pairs(values[:, None], units.index)
    rows, columns = neighbours.pairs(kept)
    gaps = np.abs(values[rows] - values[columns])
    return neighbours.with_values(kept, 1 / (1 + gaps))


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
            f"{recipe!r} needs numbers, but {column!r} holds {series.dtype}. "
            f"{advice('Convert it with pandas.to_numeric', 'Correct its cells')}, or "
            "name another column."
        )
    values = series.to_numpy(dtype=float, na_value=np.nan)
    if (missing := ~np.isfinite(values)).any():
        raise MissingValueError(
            f"{recipe!r} needs a value for every unit, but {column!r} is missing or "
            f"infinite in rows {listing(units.index[missing])}. Fill or drop them."
        )
    return values


def _labels(data: pd.DataFrame, ids: str | None) -> pd.Index:
    if ids is None:
        labels, where = data.index.to_flat_index(), "the index"
    else:
        require_column(ids, [*data.columns, *filter(None, data.index.names)], "ids")
        found = data[ids] if ids in data else data.index.get_level_values(ids)
        labels, where = pd.Index(found.to_numpy()), repr(ids)
    if (unfit := labels.duplicated() | labels.isna()).any():
        raise InputError(
            f"Each unit needs an id of its own, but {where} repeats or lacks some: "
            f"{listing(labels[unfit].unique())}. Keep one row a unit, or name another "
            f"column with {option('ids=')}."
        )
    return labels
