"""Shapes coloured by a number or by a class."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ....inputs.messages import require_choice
from ....kernels.arrays import Array
from ....kernels.process import quiet
from . import style
from .projection import projected

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_OUTLINED = 1000
CLASSES = 7
SCHEMES = {"quantiles": "Quantiles", "equal_interval": "EqualInterval"}


def choropleth(
    ax: "Axes",
    geometry: Any,
    values: ArrayLike,
    *,
    legend: str = "",
    diverging: bool = False,
    limits: tuple[float, float] | None = None,
    breaks: Array | None = None,
    projection: Any = None,
    blank: str = "",
) -> "Axes":
    """A GeoSeries coloured by values in its order, smoothly or between `breaks`.

    NaN is grey, and `blank` is what the legend calls it.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import BoundaryNorm

    shown = np.asarray(values, dtype=float).ravel()
    look = style.colour_scale(shown, diverging, limits)
    look["cmap"] = look["cmap"].with_extremes(bad=style.LEFT_OUT)
    if breaks is not None:
        look["norm"] = BoundaryNorm(breaks, look["cmap"].N)
    scale = ScalarMappable(**look)
    key = {blank: style.LEFT_OUT} if blank and np.isnan(shown).any() else {}
    paint(ax, geometry, scale.to_rgba(np.ma.masked_invalid(shown)), key, projection)
    beyond = np.any(shown < scale.norm.vmin) + 2 * np.any(shown > scale.norm.vmax)
    bar = ax.figure.colorbar(
        scale,
        ax=ax,
        label=style.label(legend, 40),
        shrink=0.8,
        extend=("neither", "min", "max", "both")[beyond],
    )
    if breaks is not None:
        bar.set_ticks(list(breaks), labels=style.figures(breaks))
    return ax


def paint(
    ax: "Axes", geometry: Any, colours: Array, key: Mapping[str, Any], projection: Any
) -> None:
    """Draw each shape in its colour, over a legend of the colours in `key`."""
    from matplotlib.collections import PathCollection
    from matplotlib.patches import Patch

    drawn = np.flatnonzero(~(geometry.isna() | geometry.is_empty))
    if geometry.geom_type.str.contains("Point").any():
        # Points overlap, and the grey ones must not hide those with a value.
        coloured = np.ptp(colours[drawn, :3], axis=1) > 0
        drawn = drawn[np.argsort(coloured, kind="stable")]
    shapes = projected(geometry.iloc[drawn], projection)
    west, south, east, north = shapes.total_bounds
    stretch = 1.0
    if shapes.crs is not None and shapes.crs.is_geographic:
        stretch = 1 / max(np.cos(np.radians((south + north) / 2)), 0.05)

    look: dict[str, Any] = {"rasterized": len(shapes) > MOST_OUTLINED}
    if shapes.geom_type.str.contains("Polygon|Point").any():
        look |= {"edgecolor": "#555555", "linewidth": min(0.4, 80 / len(shapes))}
    if shapes.geom_type.str.contains("Polygon").all():
        ax.add_collection(PathCollection(_paths(shapes), fc=colours[drawn], **look))
        ax.set_aspect(stretch)
    else:
        size = np.clip(12_000 / len(shapes), 0.5, 50)
        shapes.plot(
            ax=ax, color=colours[drawn], aspect=stretch, markersize=size, **look
        )
    ax.set_axis_off()
    ax.margins(0.02)
    if north - south < (east - west) / 10:
        # Points along a line would leave no room for their markers.
        ax.set_ylim(south - (east - west) / 20, north + (east - west) / 20)
    if key:
        ax.legend(
            [Patch(facecolor=c, edgecolor="#555555", lw=0.4) for c in key.values()],
            list(key),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=2,
            frameon=False,
            fontsize=9,
        )
    shape = stretch * (north - south) / (east - west) if east > west else 1.0
    height = float(np.clip(0.9 + 5.0 * shape, 3.0, 4.8)) + 0.2 * ((len(key) + 1) // 2)
    style.resize(ax, 6.2, height)


def _paths(polygons: Any) -> list[Any]:
    """A path a shape. GeoPandas builds them one ring at a time, which is slow."""
    import shapely
    from matplotlib.path import Path

    # A hole stays empty only if it winds against its shell.
    parts, shape = shapely.get_parts(polygons.normalize().array, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.full(len(points), Path.LINETO)
    codes[np.diff(ring, prepend=-1) > 0] = Path.MOVETO
    codes[np.diff(ring, append=-1) != 0] = Path.CLOSEPOLY
    cuts = np.searchsorted(shape[part][ring], np.arange(1, len(polygons)))
    return list(map(Path, np.split(points, cuts), np.split(codes, cuts)))


def class_breaks(values: Array, scheme: str | None) -> Array | None:
    """The ends of the classes, or None where the colours run smoothly."""
    if scheme is None:
        return None
    require_choice("scheme", scheme, list(SCHEMES))
    if len(np.unique(values)) <= CLASSES:
        return None
    import mapclassify

    # Ties leave fewer classes, which the legend shows.
    with quiet():
        tops = getattr(mapclassify, SCHEMES[scheme])(values, k=CLASSES).bins
    breaks = np.unique([values.min(), *tops[:-1], values.max()])
    return breaks if len(breaks) > 3 else None
