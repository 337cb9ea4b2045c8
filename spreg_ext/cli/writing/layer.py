"""The GeoPackage: the user's rows and columns, and then the results."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from ...exceptions import DataWarning, InputError, warn
from ...inputs.files.names import unused_name
from ...inputs.files.vector.layers import read_layer
from ...inputs.files.vector.maps import is_table
from ...inputs.messages import listing
from ..reading.dataset import Dataset
from ..reading.files import map_options
from ..request import Request

MOST_COLUMNS = 1998  # SQLite's 2,000, less the feature id and the geometry


def input_layer(dataset: Dataset, request: Request) -> pd.DataFrame:
    """The joined data, with the map's own columns as the map stores them.

    Reading turned text such as "13001" into numbers, and applied `--na-values`.
    """
    layer = dataset.data.reset_index(drop=True)
    if is_table(request.map):
        return layer
    options = map_options(request)
    stored = read_layer(request.map, options["layer"], options.get("encoding"))
    for name in stored.columns.drop(stored.geometry.name):
        if name in layer and (name != dataset.time or not request.join):
            values = stored[name].iloc[dataset.origin].set_axis(layer.index)
            layer[name] = values.map(_flat) if values.dtype == object else values
    return layer


def _flat(cell: object) -> object:
    """GeoJSON's lists and objects as JSON text, since a GeoPackage has neither."""
    cell = cell.tolist() if isinstance(cell, np.ndarray) else cell
    is_nested = isinstance(cell, list | dict)
    return json.dumps(cell, ensure_ascii=False) if is_nested else cell


def with_results(layer: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """The layer with the results beside it.

    A GeoPackage cannot hold names that differ only in case, so those are numbered.
    """
    geometry = getattr(layer, "active_geometry_name", None)
    own = [name for name in layer.columns if name != geometry]
    names: list[str] = []
    seen: set[str] = set()
    for name in [*own, *results.columns]:
        is_free = name.casefold() not in seen
        names.append(name if is_free else unused_name(name, [*layer.columns, *names]))
        seen.add(names[-1].casefold())
    pairs = list(zip([*own, *results.columns], names, strict=True))
    if changed := [new for old, new in pairs if old != new]:
        warn(
            "Some names were taken in results.gpkg, where case does not count. The "
            f"later columns are called {listing(changed)}.",
            DataWarning,
        )
    if len(names) > MOST_COLUMNS:
        raise InputError(
            f"A GeoPackage holds {MOST_COLUMNS:,} columns, and the results need "
            f"{len(names):,}. Remove columns that the formula does not use."
        )
    results = results.set_axis(names[len(own) :], axis=1).set_axis(layer.index)
    return layer.rename(columns=dict(pairs[: len(own)])).join(results)


def write_layer(layer: pd.DataFrame, file: Path) -> None:
    """Write one layer called "results"."""
    from pyogrio import write_dataframe
    from pyogrio.errors import DataLayerError, DataSourceError

    own = {"FID": "fid", "GEOMETRY_NAME": "geom"}
    try:
        write_dataframe(
            layer,
            file,
            layer="results",
            driver="GPKG",
            # Later versions make older QGIS releases warn.
            dataset_options={"VERSION": "1.2"},
            layer_options={k: unused_name(v, layer.columns) for k, v in own.items()},
        )
    except (DataLayerError, DataSourceError) as error:
        raise InputError(f"Cannot write {file.name}: {error}") from error
