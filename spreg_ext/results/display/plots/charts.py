"""Charts that several plots are made of. Each escapes the texts it is given."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ANNOTATED = 400  # cells; more numbers could not be read


def dot_intervals(
    ax: "Axes",
    names: Iterable[object],
    values: ArrayLike | Mapping[str, ArrayLike],
    margins: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    reference: float | None = 0.0,
) -> "Axes":
    """A row a name, with a dot at its value and a bar of its margin on each side.

    Dicts hold several series, which get a legend. NaN draws nothing.
    """
    ticks = style.labels(names)
    series = values if isinstance(values, Mapping) else {"": values}
    bars = margins if isinstance(margins, Mapping) else {"": margins}
    rows, count = np.arange(len(ticks)), len(series)
    if reference is not None:
        ax.axvline(reference, color=style.GREY, linewidth=0.8)
    handles = [
        ax.errorbar(
            np.asarray(dots, dtype=float),
            rows + 0.75 * (i - (count - 1) / 2) / count,
            xerr=_bars(bars.get(name)),
            fmt=style.MARKERS[i % len(style.MARKERS)],
            color=style.PALETTE[i % len(style.PALETTE)],
            markersize=4.5,
            elinewidth=1.3,
        )
        for i, (name, dots) in enumerate(series.items())
    ]
    for row in rows[1::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
    ax.set_yticks(rows, ticks)
    ax.set_ylim(max(len(ticks), 1) - 0.5, -0.5)
    if count > 1:
        corner: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        ax.legend(handles, style.labels(series), frameon=False, **corner)
    style.make_room(ax, len(ticks) * max(1, 0.45 * count))
    style.resize(ax, width=5.4 + _inches(ticks) + (count > 1))
    return ax


def impact_dots(
    ax: "Axes", names: Iterable[object], table: pd.DataFrame, kinds: Iterable[str]
) -> None:
    """A series for each kind of impact in a table with the columns of `impacts`."""
    values = {kind: table[kind] for kind in kinds}
    margins = {
        kind: np.clip([v - table[f"{kind}_lower"], table[f"{kind}_upper"] - v], 0, None)
        for kind, v in values.items()
    }
    dot_intervals(ax, names, values, margins)


def heat_map(
    ax: "Axes",
    table: pd.DataFrame,
    *,
    legend: str = "",
    diverging: bool = False,
    limits: tuple[float, float] | None = None,
    number: str = "{:.2f}",
) -> "Axes":
    """A table in colour, with its numbers while they fit. NaN is a grey cell."""
    values = table.to_numpy(dtype=float)
    colours = style.colour_scale(values, diverging, limits)
    image = ax.imshow(values, aspect="auto", interpolation="nearest", **colours)
    ax.figure.colorbar(image, ax=ax, label=style.label(legend, 50))
    rows, columns = style.labels(table.index), style.labels(table.columns, 24)
    annotated = values.size <= MOST_ANNOTATED
    cells = {
        at: number.format(value).replace("-", "−")
        for at, value in np.ndenumerate(values)
        if annotated and np.isfinite(value)
    }
    for (row, column), text in cells.items():
        light = np.dot(image.to_rgba(values[row, column])[:3], (0.3, 0.59, 0.11)) > 0.5
        ink = "black" if light else "white"
        ax.text(column, row, text, ha="center", va="center", color=ink, fontsize=8)

    cell = max(_inches(cells.values()) + 0.12, 0.24, 3.2 / len(columns))
    upright = _inches(columns) > cell
    turn: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(columns)), columns, **(turn if upright else {}))
    ax.set_yticks(range(len(rows)), rows)
    ax.set_xlabel(style.label(table.columns.name or ""))
    ax.set_ylabel(style.label(table.index.name or ""))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    height = max(2.2, (0.3 if annotated else 0.2) * len(rows))
    style.resize(
        ax,
        1.8 + _inches(rows) + cell * len(columns),
        1.2 + height + 0.7 * upright * _inches(columns),
    )
    return ax


def _bars(margins: Any) -> Any:
    """matplotlib warns of error bars that are all NaN."""
    if margins is None or np.isnan(np.asarray(margins, dtype=float)).all():
        return None
    return np.asarray(margins, dtype=float)


def _inches(texts: Iterable[str]) -> float:
    """About the width of the longest text."""
    return 0.075 * max(map(len, texts), default=0)
