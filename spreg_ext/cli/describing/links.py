"""A picture of the links between a map's units."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...exceptions import InputError
from ...results.display.plots import style
from ...results.display.plots.projection import projected

MOST_LINKS = 200_000


def draw_links(links: sparse.csr_array, data: Any, name: str, file: Path) -> None:
    """Lines between neighbours over the map, with the islands ringed."""
    import shapely
    from matplotlib.collections import LineCollection

    if getattr(data, "active_geometry_name", None) is None:
        raise InputError("--plot needs a map, or a table with coordinates.")
    shapes = projected(data.geometry, "auto")
    centres = shapely.point_on_surface(shapes.to_numpy())
    places = shapely.bounds(centres)[:, :2]
    x, y = places.T
    pairs = sparse.triu(abs(links) + abs(links.T), 1).tocoo()
    title = f"Links of {style.label(name)}"
    shown = np.argsort(-pairs.data, kind="stable")[:MOST_LINKS]
    if len(shown) < pairs.nnz:
        title += f" (the strongest {MOST_LINKS:,})"

    ax = style.new_axes(pyplot=False)
    look: dict[str, Any] = {"rasterized": len(shown) > 20_000}
    areas = shapes[~(shapes.isna() | shapes.is_empty) & (shapes.geom_type != "Point")]
    if len(areas):
        width = min(0.4, 120 / len(areas))
        areas.plot(ax=ax, color="#F1F1F1", edgecolor="#B5B5B5", linewidth=width, **look)
    ends = np.stack([places[pairs.row[shown]], places[pairs.col[shown]]], axis=1)
    width = float(np.clip(25 / np.sqrt(len(shown) + 1), 0.08, 1.0))
    ax.add_collection(
        LineCollection(list(ends), colors=style.BLUE, linewidths=width, **look)
    )
    size = np.clip(2_500 / len(places), 0.1, 14)
    ax.scatter(x, y, s=size, color=style.BLACK, linewidths=0, zorder=3, **look)
    if (alone := abs(links).sum(axis=1) == 0).any():
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": style.RED, "s": 90}
        ax.scatter(x[alone], y[alone], label="no neighbour", zorder=4, **ring)
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(0, 0))
    ax.set(title=title, aspect="equal")
    ax.set_axis_off()
    style.resize(ax, 8, 8)
    ax.figure.figure.savefig(file, dpi=200, bbox_inches="tight")
