"""Shapes coloured by a number or by a class."""

from collections.abc import Mapping
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ....exceptions import InputError
from ....inputs.messages import require_choice
from ....inputs.options import require_count, require_flag
from ....kernels.arrays import Array
from ....kernels.process import quiet
from . import style
from .projection import metres_per_unit, projected
from .style import LOOK, Look

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_OUTLINED = 1000  # more outlines would hide the colours
CLASSES = 7  # about as many shades as a reader can tell apart
SCHEMES = {
    "quantiles": "Quantiles",
    "equal_interval": "EqualInterval",
    "natural_breaks": "FisherJenks",
    "fisher_jenks": "FisherJenks",
}
MOST_JENKS = 1000  # values; without numba, Fisher's method takes seconds on more


def choropleth(
    ax: "Axes",
    geometry: Any,
    values: ArrayLike,
    *,
    legend: str = "",
    diverging: bool = False,
    limits: tuple[float, float] | None = None,
    look: Look = LOOK,
    classify: ArrayLike | None = None,
    blank: str = "",
) -> "Axes":
    """A GeoSeries coloured by values in its order, smoothly or in classes.

    The classes are those of `classify`, if it is given, so that maps can share them.
    `blank` is what the legend calls NaN.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import BoundaryNorm

    shown = np.asarray(values, dtype=float).ravel()
    scale = ScalarMappable(**style.colour_scale(shown, diverging, limits, look.cmap))
    sample = np.asarray(shown if classify is None else classify, dtype=float).ravel()
    if diverging:  # classes that mirror each other keep the middle colour in its place
        sample = np.append(sample, sum(limits or (0, 0)) - sample)
    breaks = _class_breaks(sample[np.isfinite(sample)], look.scheme, look.k)
    if breaks is not None:
        scale.set_norm(BoundaryNorm(breaks, scale.cmap.N))
    colours = scale.to_rgba(np.nan_to_num(shown))
    colours[np.isnan(shown)] = np.nan
    paint(ax, geometry, colours, {}, look, blank)
    beyond = np.any(shown < scale.norm.vmin) + 2 * np.any(shown > scale.norm.vmax)
    bar = ax.figure.colorbar(
        scale,
        ax=ax,
        label=fill(style.label(legend, 80), 40),
        shrink=0.8,
        extend=("neither", "min", "max", "both")[beyond],
    )
    if breaks is not None:
        bar.set_ticks(list(breaks), labels=style.figures(breaks))
    return ax


def paint(
    ax: "Axes",
    geometry: Any,
    colours: Array,
    key: Mapping[str, Any],
    look: Look,
    blank: str,
) -> None:
    """Draw each shape in its colour, over a legend of the colours in `key`.

    A shape whose colour is NaN is grey. With the user's `cmap`, which may be grey
    too, it is hatched.
    """
    from matplotlib.collections import PathCollection
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Patch

    require_flag("scale_bar", look.scale_bar)
    absent = np.isnan(colours[:, 0])
    grey, hatch = (style.LEFT_OUT, None) if look.cmap is None else ("white", "/////")
    colours = np.where(absent[:, None], to_rgba(grey), colours)
    drawn = np.flatnonzero(~(geometry.isna() | geometry.is_empty))
    if (is_point := geometry.geom_type.str.contains("Point", na=False)).any():
        # Points overlap, and the grey ones must not hide those with a value.
        coloured = np.ptp(colours[:, :3], axis=1) > 0
        drawn = drawn[np.lexsort((coloured[drawn], ~absent[drawn]))]
    shapes = projected(geometry.iloc[drawn], look.projection)
    west, south, east, north = shapes.total_bounds
    stretch = 1.0
    if shapes.crs is not None and shapes.crs.is_geographic:
        stretch = 1 / max(np.cos(np.radians((south + north) / 2)), 0.05)

    pen: dict[str, Any] = {"rasterized": len(shapes) > MOST_OUTLINED}
    if shapes.geom_type.str.contains("Polygon|Point").any():
        pen |= {"edgecolor": "#555555", "linewidth": min(0.4, 80 / len(shapes))}
    if shapes.geom_type.str.contains("Polygon").all():
        ax.add_collection(PathCollection(_paths(shapes), fc=colours[drawn], **pen))
        ax.set_aspect(stretch)
        if hatch and absent[drawn].any():
            paths = _paths(shapes[absent[drawn]])
            ax.add_collection(PathCollection(paths, fc="none", hatch=hatch, **pen))
    else:
        size = np.clip(12_000 / max(is_point.sum(), 1), 0.5, 50)
        shapes.plot(ax=ax, color=colours[drawn], aspect=stretch, markersize=size, **pen)
    ax.set_axis_off()
    ax.margins(0.02)
    if north - south < (east - west) / 10:
        # Points along a line would leave no room for their markers.
        ax.set_ylim(south - (east - west) / 20, north + (east - west) / 20)
    if look.scale_bar and (metres := metres_per_unit(shapes, stretch)):
        _scale_bar(ax, (east - west) * metres, metres)
    edge: dict[str, Any] = {"edgecolor": "#555555", "linewidth": 0.4}
    patches = [Patch(facecolor=c, label=name, **edge) for name, c in key.items()]
    if blank and absent.any():
        patches.append(Patch(facecolor=grey, hatch=hatch, label=blank, **edge))
    if patches:
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
        ax.legend(handles=patches, ncols=2, frameon=False, fontsize=9, **below)
    shape = stretch * (north - south) / (east - west) if east > west else 1.0
    height = float(np.clip(0.9 + 5.0 * shape, 3.0, 4.8))
    style.resize(ax, 6.2, height + 0.2 * ((len(patches) + 1) // 2))


def _scale_bar(ax: "Axes", width: float, metres: float) -> None:
    """A bar of a round length, under a map that is `width` metres wide."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    power = 10 ** np.floor(np.log10(width / 4))
    length = max(step * power for step in (1, 2, 5) if step * power <= width / 4)
    text = f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m"
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.1 * max(high - low, 0.6 * width / metres), high)
    plain: dict[str, Any] = {"frameon": False, "fontproperties": {"size": 8}, "pad": 0}
    ax.add_artist(
        AnchoredSizeBar(ax.transData, length / metres, text, "lower left", **plain)
    )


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


def _class_breaks(values: Array, scheme: Any, k: int | None) -> Array | None:
    """The ends of the classes, or None where the colours run smoothly."""
    if scheme is None:
        return None
    if np.ndim(scheme):
        cuts = np.asarray(scheme)
        is_numbers = cuts.ndim == 1 and cuts.dtype.kind in "iuf" and cuts.size
        if k is not None or not (is_numbers and np.isfinite(cuts).all()):
            raise InputError(
                f"A list as scheme must hold numbers, and takes no k; got {scheme!r}."
            )
        ends = [values.min(initial=cuts.min()), values.max(initial=cuts.max())]
        return np.unique([*ends, *cuts]) if np.ptp(ends) else None
    # GeoPandas' users write "FisherJenks" and "fisherjenks" too.
    names = {name.replace("_", ""): name for name in SCHEMES}
    scheme = names.get(str(scheme).lower(), scheme)
    require_choice("scheme", scheme, list(SCHEMES))
    require_count("k", k := CLASSES if k is None else k, 2)
    if len(np.unique(values)) <= k:
        return None
    import mapclassify

    if SCHEMES[scheme] == "FisherJenks" and len(values) > MOST_JENKS:
        values = np.quantile(values, np.linspace(0, 1, MOST_JENKS))
    # Ties leave fewer classes, which the legend shows.
    with quiet():
        tops = getattr(mapclassify, SCHEMES[scheme])(values, k=k).bins
    breaks = np.unique([values.min(), *tops[:-1], values.max()])
    return breaks if len(breaks) > min(k, 3) else None
