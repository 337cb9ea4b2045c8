"""The recipes whose weights follow from distances, before standardising."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from ...exceptions import InputError
from ..messages import listing
from . import geometry, neighbours
from .neighbours import pairs, with_values
from .recipe_syntax import Recipe

# Up to this many units, weights that never reach zero link every pair.
EXACT_UNITS = 1000
# Above it, "decay" drops weights below this share of a unit's largest.
DECAY_FLOOR = 1e-3
# As functions of distance over bandwidth. Constant factors are left out.
KERNELS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "triangular": lambda z: 1 - z,
    "parabolic": lambda z: 1 - z**2,
    "epanechnikov": lambda z: 1 - z**2,
    "bisquare": lambda z: (1 - z**2) ** 2,
    "gaussian": lambda z: np.exp(-(z**2) / 2),
    "uniform": np.ones_like,
}
# A bandwidth that was found is widened, so that the unit which set it keeps a weight.
_WIDER = 1 + 1e-7


def kept_links(n: int) -> int:
    """How many links a unit keeps of weights that fall too slowly to cut by size."""
    return max(30, EXACT_UNITS**2 // n)


def closest_pairs(points: np.ndarray, labels: pd.Index) -> sparse.csr_array:
    """Every pair on a small map; on a large one, those that either unit keeps."""
    if len(points) <= EXACT_UNITS:
        return neighbours.everyone(len(points))
    links = neighbours.nearest(points, kept_links(len(points)), labels)
    return links + links.T


def knn(recipe: Recipe, units: pd.DataFrame) -> sparse.csr_array:
    """1 for each of the k nearest units."""
    k = _count(recipe, recipe.argument, len(units))
    space = geometry.space_in_any_unit(recipe.text, units)
    return neighbours.nearest(space.points, k, units.index)


def band(recipe: Recipe, units: pd.DataFrame) -> sparse.csr_array:
    """1 within a distance."""
    return _within(*_space_and_length(recipe, recipe.argument, units))


def decay(recipe: Recipe, units: pd.DataFrame, scaled: bool = True) -> sparse.csr_array:
    """exp(-d / scale), with `scaled` over the largest in each row."""
    space, scale = _space_and_length(recipe, recipe.argument, units)
    closest = _to_nearest(space, units)
    if len(units) <= EXACT_UNITS:
        links = neighbours.everyone(len(units))
    else:
        reach = closest - scale * np.log(DECAY_FLOOR)
        links = neighbours.within(space.points, space.chord(reach))
    rows, columns = pairs(links)
    # Standardising cancels a row's common factor. Taking it out here keeps the weights
    # of a remote unit from all underflowing to zero.
    excess = np.maximum(space.distance(rows, columns) - scaled * closest[rows], 0)
    return with_values(links, np.exp(-excess / scale))


def inverse(recipe: Recipe, units: pd.DataFrame) -> sparse.csr_array:
    """1 / d to a power, within a distance if one is given."""
    if recipe.degree > 10:
        raise recipe.malformed("a power of at most 10", "inverse2:100km")
    if recipe.argument:
        space, radius = _space_and_length(recipe, recipe.argument, units)
        links = _within(space, radius)
    else:
        space = geometry.space_in_any_unit(recipe.text, units)
        links = closest_pairs(space.points, units.index)
    rows, columns = pairs(links)
    distances = space.distance(rows, columns)
    if not distances.all():
        raise InputError(
            f"{recipe.text!r} divides by distances, but rows "
            f"{listing(units.index[np.unique(rows[distances == 0])])} share their "
            "place with another. Use a 'decay' or 'kernel' recipe, which allows that."
        )
    return with_values(links, distances**-recipe.degree)


def kernel(recipe: Recipe, units: pd.DataFrame) -> sparse.csr_array:
    """K(d / h) within the bandwidth h: a distance, or that to the kth nearest unit."""
    width, _, shape = (part.strip() for part in recipe.argument.lower().partition(":"))
    if width in KERNELS:
        width, shape = shape, width
    if shape and shape not in KERNELS:
        raise recipe.malformed(f"one of {listing(KERNELS)}", "kernel:50km:gaussian")
    if width.endswith("nn"):
        k = _count(recipe, width[:-2].strip(), len(units))
        space = geometry.space_in_any_unit(recipe.text, units)
        links = neighbours.nearest(space.points, k, units.index)
        distances = space.distance(*pairs(links))
        bandwidth = _WIDER * distances.reshape(-1, k).max(axis=1).repeat(k)
    else:
        space, radius = _space_and_length(recipe, width, units)
        links = _within(space, radius)
        distances = space.distance(*pairs(links))
        bandwidth = radius * (_WIDER if width == "auto" else 1)
    z = distances / np.maximum(bandwidth, np.finfo(float).tiny)
    # Rounding must not decide whether a unit at the very edge has a weight.
    z[z > 1 - 1e-9] = 1
    return with_values(links, KERNELS[shape or "triangular"](z))


def _count(recipe: Recipe, text: str, n: int) -> int:
    if not re.fullmatch(r"\d{1,18}", text) or (k := int(text)) < 1:
        example = "kernel:12nn" if recipe.name == "kernel" else None
        raise recipe.malformed("a whole number of neighbours, 1 or more", example)
    if k >= n:
        raise InputError(
            f"{recipe.text!r} asks for {k:,} neighbours, but there are only {n:,} "
            f"units. Ask for at most {n - 1:,}."
        )
    return k


def _space_and_length(
    recipe: Recipe, text: str, units: pd.DataFrame
) -> tuple[geometry.Space, float]:
    if text.lower() == "auto" and recipe.name != "decay":
        space = geometry.space_in_any_unit(recipe.text, units)
        return space, float(_to_nearest(space, units).max())
    if not geometry.is_length(text):
        raise recipe.malformed("a positive distance in km, m, mi or the map's units")
    return geometry.length(recipe.text, text, units)


def _to_nearest(space: geometry.Space, units: pd.DataFrame) -> np.ndarray:
    return space.distance(*pairs(neighbours.nearest(space.points, 1, units.index)))


def _within(space: geometry.Space, radius: float) -> sparse.csr_array:
    reach = space.chord(np.full(len(space.points), radius))
    return neighbours.within(space.points, reach)
