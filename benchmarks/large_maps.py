"""Real maps of 2,000 to 20,000 units, each with a quarter of its outcomes hidden."""

from collections.abc import Iterator
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd

from .maps import Patch, real_maps
from .more_maps import as_points, fresh_maps

FEWEST_UNITS = 2000
SIZES = (2000, 8000, 20_000)  # of the patches of a map that has so many units
KNOWN = 0.75
# These had no part in the design of the boosted member.
UNSEEN = ("California values", "2016 margins", "Polish votes", "County homicides")


def large_maps(
    election: str | None, folder: str | None
) -> dict[str, geopandas.GeoDataFrame]:
    """`folder` holds king, california, poland and ncovr, each as a .csv.gz file."""
    maps = real_maps(election) | fresh_maps()
    maps = {name: data for name, data in maps.items() if len(data) >= FEWEST_UNITS}
    if folder is None:
        return maps
    king, california, poland, ncovr = (
        pd.read_csv(Path(folder, f"{name}.csv.gz"))
        for name in ("king", "california", "poland", "ncovr")
    )
    tables = {
        "King County sales": (king, king["y"], " ".join(king.columns[4:])),
        "California values": (
            california,
            california["y"],
            " ".join(california.columns[4:]),
        ),
        "Polish votes": (
            poland,
            poland["duda"] / poland["votes"],
            "log_electors rural",
        ),
        "County homicides": (ncovr, ncovr["HR90"], "RD90 PS90 UE90 DV90 MA90"),
    }
    return maps | {name: as_points(*row, "east north") for name, row in tables.items()}


def large_patches(data: geopandas.GeoDataFrame, seed: int) -> Iterator[Patch]:
    """The whole map; or of a very large one, adjoining units at each of `SIZES`."""
    rng, points = np.random.default_rng(seed), data.get_coordinates().to_numpy()
    for size in SIZES if len(data) >= max(SIZES) else [len(data)]:
        distances = np.linalg.norm(points - points[rng.integers(len(points))], axis=1)
        part = data.iloc[np.argsort(distances)[:size]].reset_index(drop=True)
        known = rng.permutation(size) < KNOWN * size
        flat = [name for name in part if part[name][known].nunique() == 1]
        yield Patch(part.drop(columns=flat), known)
