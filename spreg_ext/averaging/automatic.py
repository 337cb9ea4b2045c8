"""`w="auto"`: candidate recipes that suit the map."""

import pandas as pd

from ..exceptions import InputError
from ..inputs.options import Settings
from ..inputs.prediction.new_map import geometry_of
from ..inputs.tables.layout import key_column
from ..inputs.tables.table import Table
from ..inputs.weights import recipes

# Each reach doubles the last, so that any true one has a candidate near it.
NEIGHBOURS = (3, 6, 12, 24)
LIKE_CONTIGUITY = 6
UNITS_A_NEIGHBOUR = 4  # a unit's neighbours must be a small part of the map
MOST_LINKS = 250_000  # beyond this, the wide matrices' factors are slow


def automatic_recipes(table: Table, settings: Settings, is_panel: bool) -> list[str]:
    """Nearest neighbours at several reaches; for polygons, "queen" in place of six.

    Contiguity that leaves islands is passed over, unless `islands=` deals with them.
    """
    shapes = geometry_of(table)
    if shapes is None:
        raise InputError(
            "w='auto' builds weights from a map, and the data has no geometry. Use "
            "from_formula with a GeoDataFrame, or pass the weights themselves."
        )
    if is_panel:
        labels = key_column(table, table.unit) if table.unit else shapes.to_wkb()
        shapes = shapes[~pd.Index(labels).duplicated()]
    n = len(shapes)
    counts = [k for k in NEIGHBOURS if k * UNITS_A_NEIGHBOUR <= n]
    counts = [k for k in counts if k <= LIKE_CONTIGUITY or k * n <= MOST_LINKS]
    nearest = [f"knn:{k}" for k in counts or [min(2, max(n - 1, 1))]]
    if not shapes.geom_type.isin(["Polygon", "MultiPolygon"]).all():
        return nearest
    alone = (recipes.build("queen", shapes.to_frame()).sum(axis=1) == 0).mean()
    if alone > (0 if settings.islands == "keep" else 0.1):
        return nearest
    return ["queen", *(name for name in nearest if name != f"knn:{LIKE_CONTIGUITY}")]
