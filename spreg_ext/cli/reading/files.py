"""Read the map, and join the tables to it."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError, worded_for
from ...inputs.files import join_table, read_map, read_table
from ...inputs.files.names import has_column, resolve_column, unused_name
from ...inputs.files.vector.maps import NoLocationError
from ...inputs.weights.recipes import is_recipe
from ...kernels.arrays import Indices
from ..request import Request
from .shaping.condition import Choice, telling_condition
from .shaping.key_parts import with_keys
from .shaping.wide import stacked, wide_columns
from .terms import split_list

TEXT_OPTIONS = ("encoding", "decimal", "sep", "header_row")


@dataclass(frozen=True)
class Origin:
    """A file's share of the joined data, which lets the layer hold what was stored.

    Row i of the data comes from `frame`'s row `rows[i]`, or from none if that is -1.
    `frame` is the file as read, or with `--wide` stacked from its rows `file_rows`.
    `names` leads from the data's columns to the frame's.
    """

    path: Path
    layer: str | None
    encoding: str | None
    frame: pd.DataFrame
    file_rows: Indices
    rows: Indices
    names: dict[Hashable, Hashable]


@dataclass(frozen=True)
class Joined:
    """The map with its tables. The first of the `origins` is the map's."""

    data: pd.DataFrame
    origins: list[Origin]
    key: str | None
    time: str | None


def read_files(request: Request) -> Joined:
    """Everything that the request names, in the map's order."""
    keys, origins = _keys(request), _read(request)
    frames = [origin.frame for origin in origins]
    # A column of row numbers in each frame follows its rows through the joins.
    taken = [name for frame in frames for name in frame]
    counters = [unused_name(f"row of file {i}", taken) for i in range(len(frames))]
    data, *tables = (
        frame.assign(**{counter: np.arange(len(frame))})
        for frame, counter in zip(frames, counters, strict=True)
    )
    sources = [(0, name) for name in frames[0]]
    choice, key = Choice(request.where, frames), None
    for i, (table, on) in enumerate(zip(tables, keys, strict=True), 1):
        data, table, names = with_keys(data, table, on, counters)
        data, table = choice.before_join(data, table, names)
        key, width = key or str(names[0]), data.shape[1]
        data = _join(data, table, names, _time(request, table, data))
        if names[1] not in frames[i]:
            data = data.drop(columns=data.columns[width:].intersection(names[1:]))
        sources += [(-1, None)] * (width - len(sources))
        sources += [(i, _before_join(name, table)) for name in data.columns[width:]]
    data = data[choice.after_joins(data.drop(columns=counters))].reset_index(drop=True)
    for i, origin in enumerate(origins):
        own = {
            new: old
            for new, (source, old) in zip(data, sources, strict=False)
            if source == i and old in origin.frame
        }
        rows = data[counters[i]].fillna(-1).to_numpy(np.intp)
        origins[i] = replace(origin, rows=rows, names=own)
    time = request.time or _time(request, data)
    return Joined(data.drop(columns=counters), origins, key, time)


def read_located(request: Request) -> pd.DataFrame:
    """The map, or the table with its coordinates."""
    place = request.coordinates.split(",") if request.coordinates else None
    options = map_options(request)
    return read_map(request.map, coordinates=place, crs=request.crs, **options)


def map_options(request: Request) -> dict[str, Any]:
    """The options for the map. With no table to join, the table's are the map's."""
    own = text_options(request, "map_")
    if request.join:
        return {**own, "layer": request.layer}
    return {**text_options(request), **own, "layer": request.layer or request.sheet}


def _keys(request: Request) -> tuple[str, ...]:
    if request.on and not request.join:
        raise InputError("--on names the key of a join, and needs --join TABLE.")
    if request.join and len(request.on) not in (1, len(request.join)):
        raise InputError(
            "--join needs the column that the map and the table share, as in --on "
            "FIPS. Give it once, or once for each table."
        )
    return request.on * len(request.join) if len(request.on) == 1 else request.on


def _read(request: Request) -> list[Origin]:
    """The map and the tables, each with a row a period where `--wide` asks."""
    prefix = {name: f"--map-{name}".replace("_", "-") for name in TEXT_OPTIONS}
    with worded_for({**prefix, "sheet": "--layer"} if request.join else {}):
        frames = [_read_map(request)]
    options, own = text_options(request), map_options(request)
    frames += [
        read_table(path, sheet=request.sheet, **options) for path in request.join
    ]
    files = [(request.map, own["layer"], own.get("encoding"))]
    files += [(path, request.sheet, request.encoding) for path in request.join]
    names = [name for text in request.wide for name in split_list(text)]
    origins = []
    for file, frame, wide in zip(
        files, frames, wide_columns(names, frames), strict=True
    ):
        long, rows = frame, np.arange(len(frame))
        if wide:
            long, rows = stacked(frame, wide, request.time or "year")
        origins.append(Origin(*file, long, rows, np.arange(len(long)), {}))
    return origins


def _read_map(request: Request) -> pd.DataFrame:
    try:
        return read_located(request)
    except NoLocationError:
        # Neither a weights file nor least squares needs geometry.
        default = [] if request.model == "ols" else ["queen"]
        if request.join or any(map(is_recipe, request.weights or default)):
            raise
        options = map_options(request)
        return read_table(request.map, sheet=options.pop("layer"), **options)


def text_options(request: Request, prefix: str = "") -> dict[str, Any]:
    """The options for reading text that were given."""
    options = {name: getattr(request, prefix + name) for name in TEXT_OPTIONS}
    options["na_values"] = request.na_values or None
    options["zero_values"] = request.zero_values or None
    if options["sep"] in ("tab", r"\t"):
        options["sep"] = "\t"
    return {name: value for name, value in options.items() if value is not None}


def _time(request: Request, *frames: pd.DataFrame) -> str | None:
    """The column of periods, if it is there. That of `--wide` needs two of them."""
    name = request.time or "year"
    held = [f[resolve_column(name, f)] for f in frames if has_column(name, f)]
    if request.time is not None:
        return name if held else None
    is_panel = request.wide and request.takes_panels
    return name if is_panel and any(column.nunique() > 1 for column in held) else None


def _join(
    data: pd.DataFrame, table: pd.DataFrame, names: list[Any], time: str | None
) -> pd.DataFrame:
    try:
        return join_table(data, table, names, time=time)
    except InputError as error:
        if error.code != "duplicate_keys":
            raise
        is_map = error.values["side"] == "map"
        frame, key = (data, names[0]) if is_map else (table, names[1])
        keys = [key, *(c for c in frame if time and has_column(time, [c]))]
        hint = f'pass --where, as in --where "{telling_condition(frame, keys)}".'
        raise type(error)(f"{error} To choose among the rows, {hint}") from None


def _before_join(name: Hashable, table: pd.DataFrame) -> Hashable:
    return name if name in table else re.sub(r"_table(_[0-9]+)?$", "", str(name))
