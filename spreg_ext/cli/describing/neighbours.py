"""The command `weights`: how a recipe or a file links the units of a map."""

import os
from contextlib import ExitStack
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...exceptions import DataWarning, InputError, warn
from ...inputs.files import write_weights
from ...inputs.messages import listing
from ...inputs.weights.recipes import build, cut_off
from ...results.display.plots import style
from ...results.display.plots.projection import projected
from ...results.display.summary import WIDTH
from ..console import noted, one_line, say
from ..reading.dataset import Inputs
from ..reading.files import read_files
from ..reading.weights import read_all
from ..request import Request
from ..writing.folder import publish, staging
from .keys import likely_keys

SAVED, DRAWN = (".gal", ".gwt"), (".png", ".svg", ".pdf")
MOST_BARS = 12  # keeps the description on one screen
MOST_LINKS = 200_000  # more lines only blacken the picture


def run(request: Request) -> None:
    """Describe each of the weights, and save or draw the one that was asked for."""
    _require_place(request.save, "--save", SAVED, request)
    _require_place(request.plot, "--plot", DRAWN, request)
    joined = read_files(request)
    dataset = Inputs.of(joined, request)
    data = dataset.data
    key = dataset.ids or _key(data)
    ids = pd.Index(data[key]) if key else data.index
    for name, w in read_all(dataset, joined, request).lag.items():
        links = build(w, data) if isinstance(w, str) else w.csr
        if isinstance(w, str) and (note := cut_off(w, len(data))):
            warn(note, DataWarning)
        named = f"by {key}" if key else "by row number"
        say(one_line(f"{name} on {request.map.name}, with units named {named}"))
        say("\n".join([*describe(links, ids), ""]))
    for note in noted():
        say(fill(one_line(note), WIDTH))
    with ExitStack() as stack:
        drafts = []
        for file in filter(None, (request.save, request.plot)):
            drafts.append(scratch := stack.enter_context(staging(file.parent)))
            if file is request.save:
                _save(links, ids if key else None, key, scratch / file.name)
            else:
                draw_links(links, data, name, scratch / file.name)
        for scratch in drafts:
            publish(scratch)
    for file in filter(None, (request.save, request.plot)):
        say(f"Saved {file}.")
    if request.save is not None and request.save.suffix.lower() == ".gal":
        say("A .gal file holds no values. To fit with it, add --row-standardize.")


def describe(links: sparse.csr_array, ids: pd.Index) -> list[str]:
    """Lines on the neighbours, the islands and the connected components."""
    n, linked = len(ids), _pattern(links)
    counts = np.diff(linked.indptr)
    parts, labels = connected_components(linked, directed=False)
    sizes = np.sort(np.bincount(labels))[::-1]
    one_way = (linked > linked.T).nnz
    busiest = listing(ids[[counts.argmax()]])
    facts = {
        "Units": f"{n:,}",
        "Links": f"{linked.nnz:,}, counting each direction; "
        + (f"{one_way:,} go one way only" if one_way else "all go both ways"),
        "Neighbours": f"min {counts.min():,}, median {np.median(counts):g}, mean "
        f"{counts.mean():.2f}, max {counts.max():,} (unit {busiest})",
        "Islands": "0",
        "Components": f"{parts:,}, of sizes {listing(sizes)}" if parts > 1 else "1",
    }
    if (islands := ids[counts == 0]).size:
        facts["Islands"] = (
            f"{len(islands):,}: {listing(islands, 20)}. When fitting, pass --islands "
            "attach or --islands drop; knn:6 and band:auto leave none."
        )
    indent = " " * 13
    lines = [
        fill(
            one_line(text),
            WIDTH,
            initial_indent=f"{name:<13}",
            subsequent_indent=indent,
        )
        for name, text in facts.items()
    ]
    return [*lines, "", *_histogram(counts)]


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


def _pattern(links: sparse.csr_array) -> sparse.csr_array:
    off_diagonal = links - sparse.diags_array(links.diagonal())
    return sparse.csr_array(off_diagonal != 0).astype(np.int8)


def _histogram(counts: np.ndarray) -> list[str]:
    low = counts.min()
    step = (counts.max() - low) // MOST_BARS + 1
    units = np.bincount((counts - low) // step)
    lines = [f"{'neighbours':>13}  {'units':>8}"]
    for start, count in zip(range(low, counts.max() + 1, step), units, strict=True):
        span = f"{start}-{start + step - 1}" if step > 1 else str(start)
        bar = "#" * int(np.ceil(40 * count / units.max()))
        lines.append(f"{span:>13}  {count:>8,}  {bar}".rstrip())
    return lines


def _key(data: pd.DataFrame) -> str | None:
    """The likeliest key that a GeoDa file can hold, which rules out spaces."""
    for name in likely_keys(data):
        if all(len(str(text).split()) == 1 for text in (name, *data[name])):
            return name
    return None


def _require_place(
    file: Path | None, flag: str, suffixes: tuple[str, ...], request: Request
) -> None:
    if file is None:
        return
    if len(set(request.weights)) > 1:
        raise InputError(f"{flag} takes one --weights; got {len(request.weights)}.")
    if file.suffix.lower() not in suffixes:
        raise InputError(
            f"{flag} must end in {' or '.join(suffixes)}; got {file.name}."
        )
    sources = [path for path in request.inputs if path.exists()]
    if file.is_dir() or (file.exists() and any(map(file.samefile, sources))):
        what = "a folder" if file.is_dir() else "an input"
        raise InputError(f"{file} is {what}. Choose another name for {flag}.")
    if os.path.lexists(file) and not request.overwrite:
        raise InputError(f"{file} exists. Pass --overwrite, or choose another name.")


def _save(links: Any, ids: pd.Index | None, key: str | None, file: Path) -> None:
    from libpysal.weights import W

    names = list(range(1, links.shape[0] + 1)) if ids is None else ids.tolist()
    if ids is not None and (ids.hasnans or not ids.is_unique):
        raise InputError(
            f"--ids needs a distinct value in every row; {key!r} lacks that."
        )
    ends = np.split(links.indices, links.indptr[1:-1])
    values = np.split(links.data, links.indptr[1:-1])
    if file.suffix.lower() == ".gal" and any(
        len(v) and np.ptp(v) > 1e-9 * v.max() for v in values
    ):
        warn(
            "A .gal file lists neighbours only, and these weights differ among them. "
            "To keep the values, save as .gwt.",
            DataWarning,
        )
    neighbours = {
        name: [names[j] for j in to] for name, to in zip(names, ends, strict=True)
    }
    weights = dict(zip(names, map(list, values), strict=True))
    w = W(neighbours, weights, id_order=names, silence_warnings=True)
    write_weights(w, file, id_variable=key)
