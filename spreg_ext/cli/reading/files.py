"""Read the map, and join the tables to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError
from ...inputs.files import join_table, read_map, read_table, resolve_column
from ...inputs.files.names import has_column, unused_name
from ...inputs.files.vector.points import NoLocationError
from ...inputs.weights.recipes import is_recipe
from ...kernels.arrays import Indices
from ..request import Request
from ..spelling import spelt_as

TEXT_OPTIONS = ("encoding", "decimal", "sep", "header_row")


@dataclass(frozen=True)
class Joined:
    """The map with its tables. Row i comes from the map's row `origin[i]`."""

    data: pd.DataFrame
    origin: Indices
    key: str | None


def read_files(request: Request) -> Joined:
    """Everything that the request names, in the map's order."""
    keys = _keys(request)
    prefix = {name: f"--map-{name}".replace("_", "-") for name in TEXT_OPTIONS}
    with spelt_as({**prefix, "sheet": "--layer"} if request.join else {}):
        data = _read_map(request)
    options = _text_options(request)
    tables = [read_table(path, sheet=request.sheet, **options) for path in request.join]
    row = unused_name("row", [name for frame in (data, *tables) for name in frame])
    data, key = data.assign(**{row: np.arange(len(data))}), None
    for table, on in zip(tables, keys, strict=True):
        names = [on, on] if has_column(on, data) or "=" not in on else on.split("=", 1)
        own = resolve_column(names[0], data.columns.drop(row), "the map's key")
        key = key or str(own)
        time = request.time if has_column(request.time or "", [*table, *data]) else None
        data = join_table(data, table, names, time=time)
    return Joined(data.drop(columns=row), data[row].to_numpy(), key)


def map_options(request: Request) -> dict[str, Any]:
    """The options for the map. With no table to join, the table's are the map's."""
    own = _text_options(request, "map_")
    if request.join:
        return {**own, "layer": request.layer}
    return {**_text_options(request), **own, "layer": request.layer or request.sheet}


def _keys(request: Request) -> tuple[str, ...]:
    if request.on and not request.join:
        raise InputError("--on names the key of a join, and needs --join TABLE.")
    if request.join and len(request.on) not in (1, len(request.join)):
        raise InputError(
            "--join needs the column that the map and the table share, as in --on "
            "FIPS. Give it once, or once for each table."
        )
    return request.on * len(request.join) if len(request.on) == 1 else request.on


def _read_map(request: Request) -> pd.DataFrame:
    options = map_options(request)
    place = request.coordinates.split(",") if request.coordinates else None
    try:
        return read_map(request.map, coordinates=place, crs=request.crs, **options)
    except NoLocationError:
        # A weights file needs no geometry.
        if request.join or any(map(is_recipe, request.weights or ["queen"])):
            raise
        return read_table(request.map, sheet=options.pop("layer"), **options)


def _text_options(request: Request, prefix: str = "") -> dict[str, Any]:
    """The options for reading text that were given."""
    options = {name: getattr(request, prefix + name) for name in TEXT_OPTIONS}
    options["na_values"] = request.na_values or None
    if options["sep"] in ("tab", r"\t"):
        options["sep"] = "\t"
    return {name: value for name, value in options.items() if value is not None}
