"""`w="auto"`: candidate recipes that suit the map."""

import numpy as np
import pandas as pd

from ..exceptions import InputError, advice, option
from ..inputs.options import Settings
from ..inputs.prediction.new_map import geometry_of
from ..inputs.tables.layout import key_column
from ..inputs.tables.table import Table
from ..inputs.weights import recipes

# Each reach doubles the last, so that any true one has a candidate near it.
NEIGHBOURS = (3, 6, 12, 24)
LIKE_CONTIGUITY = 6  # the mean number of neighbours in a planar map
UNITS_A_NEIGHBOUR = 4  # a unit's neighbours must be a small part of the map
NEARLY_ALL = 0.9  # with this share of the rows complete, the counts stay as they are
MOST_ISLANDS = 0.1  # with more, the polygons are scattered and contiguity says little
MOST_LINKS = 400_000  # beyond this, the wide matrices' factors are slow


def automatic_recipes(table: Table, settings: Settings, is_panel: bool) -> list[str]:
    """Nearest neighbours at several reaches; for polygons, "queen" in place of six.

    Contiguity that leaves islands is passed over, unless `islands=` deals with them.
    Where rows are incomplete, the counts grow so that as many neighbours are left.
    """
    shapes = geometry_of(table)
    if shapes is None:
        raise InputError(
            f"{option('w', 'auto')} builds weights from a map, and the data has no "
            "geometry. "
            + advice(
                "Use from_formula with a GeoDataFrame, or pass the weights themselves.",
                "Use a map, or pass a weights file.",
            )
        )
    complete = np.isfinite(table.y) & np.isfinite(table.x).all(axis=1)
    if is_panel:
        labels = key_column(table, table.unit) if table.unit else shapes.to_wkb()
        shapes = shapes[~pd.Index(labels).duplicated()]
        complete = np.ones(len(shapes), bool)
    n, used = len(shapes), max(int(complete.sum()), 1)
    counts = [k for k in NEIGHBOURS if k * UNITS_A_NEIGHBOUR <= used]
    counts = [k for k in counts if k <= LIKE_CONTIGUITY or k * n <= MOST_LINKS]
    nearest = {k: f"knn:{max(round(k * (n - 1) / used), 1)}" for k in counts or [2]}
    if used > NEARLY_ALL * n:
        nearest = {k: f"knn:{k}" for k in nearest}
    if shapes.geom_type.isin(["Polygon", "MultiPolygon"]).all() and complete.any():
        alone = (recipes.build("queen", shapes.to_frame()) @ complete == 0)[complete]
        if alone.mean() <= (0 if settings.islands == "keep" else MOST_ISLANDS):
            return ["queen", *(nearest[k] for k in nearest if k != LIKE_CONTIGUITY)]
    return list(nearest.values())
