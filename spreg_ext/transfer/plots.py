"""The plots of a transfer. The first line of each docstring is its caption."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..exceptions import advice
from ..results.display.plots import style
from ..results.display.plots.choropleth import choropleth
from ..results.display.plots.common import Plots
from ..results.display.plots.projection import projected
from .regions.one_map import Atlas
from .words import by_merit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LABELLED = 60  # regions: all the US states can be read on one map


@dataclass(frozen=True)
class Sources:
    """What the plots read. `frequencies` repeats the detection so many times."""

    table: pd.DataFrame
    detection: str | None
    atlas: Atlas | None
    frequencies: Callable[[int], pd.Series]


def sources(record: Sources, ax: "Axes") -> "Axes":
    """How much each source raises the target's loss, against its threshold."""
    from matplotlib.ticker import StrMethodFormatter

    table = by_merit(record.table, record.detection)
    table = table.assign(ratio=table["loss_difference"] / table["threshold"])
    rows, ratio, kept = np.arange(len(table)), table["ratio"], table["kept"].to_numpy()
    for marked, name, colour, marker in [
        (kept, "Kept", style.BLUE, "o"),
        (~kept & ratio.notna().to_numpy(), "Left out", style.RED, "X"),
    ]:
        if marked.any():
            ax.plot(ratio[marked], rows[marked], marker, color=colour, label=name)
    for row in rows[ratio.isna()]:
        ax.annotate(" not usable", (0, row), va="center", color=style.GREY, fontsize=8)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    line = {"color": style.BLACK, "linestyle": "--", "linewidth": 1}
    ax.axvline(1, label="Threshold", **line)  # type: ignore[arg-type]
    if record.detection == "published":
        ax.axvline(-1, **line)  # type: ignore[arg-type]
    if ratio.abs().max() > 10:
        ax.set_xscale("symlog", linthresh=1)
        ax.set_xlim(1.3 * min(ratio.min(), -1), 1.5 * max(ratio.max(), 1))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.set_yticks(rows, style.labels(table.index), fontsize=8)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.grid(axis="y", color=style.BLANK, linewidth=0.6)
    ax.set_xlabel("Loss difference, as a multiple of the threshold")
    ax.set_title(f"Sources kept: {kept.sum()} of {len(table)}")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    style.make_room(ax, 0.65 * len(table))
    style.resize(ax, width=7.2)
    return ax


def source_map(
    record: Sources, ax: "Axes", *, repeats: int = 10, look: style.Look = style.LOOK
) -> "Axes":
    """The share of repeated detections in which each source is kept."""
    from geopandas import GeoDataFrame
    from matplotlib.patches import Patch

    atlas = record.atlas
    assert atlas is not None
    units = GeoDataFrame(geometry=atlas.geometry.make_valid().set_axis(atlas.groups))
    shapes = units.dissolve(level=0, observed=True).geometry
    shapes = projected(shapes[~shapes.is_empty], look.projection)
    shares = record.frequencies(repeats).reindex(shapes.index)
    legend, look = "Share of detections", replace(look, projection=None)
    choropleth(ax, shapes, shares, legend=legend, limits=(0, 1), look=look)
    if len(target := shapes[shapes.index == atlas.target]):
        target.plot(ax=ax, color=style.RED, aspect=None)
    if len(shapes) <= MOST_LABELLED:
        for name, point in shapes.representative_point().items():
            ax.annotate(
                style.label(name, 12),
                (point.x, point.y),
                bbox={"facecolor": "white", "alpha": 0.7, "pad": 0.6, "linewidth": 0},
                ha="center",
                va="center",
                fontsize=6,
            )
    handle = Patch(color=style.RED, label=f"Target: {style.label(atlas.target)}")
    ax.legend(handles=[handle], frameon=False, loc="upper left", bbox_to_anchor=(0, 0))
    ax.set_title(f"How often each source is kept, in {repeats} detections")
    return ax


PLOTS: Plots = {"sources": sources, "source_map": source_map}


def absent(record: Sources) -> dict[str, str]:
    """The kinds that do not apply to this fit, and why."""
    if record.table["threshold"].isna().all():
        return dict.fromkeys(PLOTS, "No source went through detection.")
    atlas = record.atlas
    if atlas is None or (atlas.geometry.isna() | atlas.geometry.is_empty).all():
        remedy = advice(
            "from_formula with a GeoDataFrame and group=", "a map and --group"
        )
        return {"source_map": f"It needs one map: use {remedy}."}
    return {}
