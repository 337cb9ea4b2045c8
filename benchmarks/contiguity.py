"""The time that "queen" and "rook" take, and the near misses on real maps.

    python -m benchmarks.contiguity [--units 100000] [--against CHECKOUT]

`--against` names a checkout of another release, which is timed on the same maps.
"""

import argparse
import importlib
import importlib.util
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest.mock import patch

import geopandas
import numpy as np
import shapely

import spreg_ext as sx
from spreg_ext.inputs.weights import neighbours
from spreg_ext.inputs.weights.recipes import build, build_with_notes

RECIPES = ("queen", "rook")
ROUNDS = 3


def maps(units: int) -> Iterator[tuple[str, np.ndarray]]:
    side = round(units**0.5)
    x, y = np.divmod(np.arange(side**2), side)
    yield "squares", shapely.box(x, y, x + 1, y + 1)
    east, north = 10.05 + 0.1 * x, 5.05 + 0.1 * y
    corners = east - 0.05, north - 0.05, east + 0.05, north + 0.05
    yield "squares with rounding gaps", shapely.box(*corners)
    yield "bricks", shapely.box(x + y % 2 / 2, y, x + 1 + y % 2 / 2, y + 1)
    places = np.random.default_rng(0).random((units, 2))
    cells = shapely.voronoi_polygons(shapely.multipoints(places))
    yield "Voronoi cells", shapely.get_parts(cells)
    triangles = shapely.delaunay_triangles(shapely.multipoints(places[::2]))
    yield "triangles", shapely.get_parts(triangles)


def builder_of(checkout: Path) -> Callable:
    """The other release's `build`, imported under another name."""
    spec = importlib.util.spec_from_loader("other", None, is_package=True)
    spec.submodule_search_locations.append(str(checkout / "spreg_ext"))
    sys.modules["other"] = importlib.util.module_from_spec(spec)
    return importlib.import_module("other.inputs.weights.recipes").build


def print_times(units: int, builders: list[Callable]) -> None:
    print("| map | recipe | links | CPU seconds | other: links | seconds | ratio |")
    for name, shapes in maps(units):
        frame = geopandas.GeoDataFrame(geometry=shapes)
        for recipe in RECIPES:
            links, seconds = {}, dict.fromkeys(builders, np.inf)
            for builder in builders * ROUNDS:
                start = time.process_time()
                links[builder] = builder(recipe, frame).nnz
                seconds[builder] = min(seconds[builder], time.process_time() - start)
            cells = [f"{links[b]:,} | {seconds[b]:.2f}" for b in builders]
            ratio = seconds[builders[0]] / seconds[builders[-1]]
            print(f"| {name} | {recipe} | {' | '.join(cells)} | {ratio:.2f} |")


def print_near_misses() -> None:
    print("| map | recipe | share of links that are near misses |")
    for name in ("boston", "states", "turnout"):
        frame = getattr(sx.datasets, name)()
        for recipe in RECIPES:
            with patch.multiple(neighbours, MANY_MISSES=0, FEWEST_MISSES=1):
                notes = build_with_notes(recipe, frame)[1]
            share = notes[0].values["share"] if notes else 0
            print(f"| {name} | {recipe} | {share:.2%} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=100_000)
    parser.add_argument("--against", type=Path)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    print_near_misses()
    others = [builder_of(given.against)] if given.against else []
    print_times(given.units, [build, *others])
