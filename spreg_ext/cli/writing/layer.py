"""The GeoPackage, with the user's rows and columns and then the results; and its style.

QGIS loads the style from a .qml file of the layer's name. It also looks in a table
`layer_styles` inside a GeoPackage, but other readers would take that for a layer.
"""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import pandas as pd
import pyarrow as pa

from ...exceptions import DataWarning, InputError, warn
from ...inputs.files import stored_columns
from ...inputs.files.names import unused_name
from ...inputs.files.paths import scratch_folder
from ...inputs.messages import listing
from ...kernels.arrays import Array
from ..reading.files import Joined, Origin
from .fields import Field, as_arrow, as_field

NAME = "results"
MOST_COLUMNS = 1998  # SQLite's 2,000, less the feature id and the geometry

BREAKS = (-2.5, -1.5, -0.5, 0.5, 1.5, 2.5)  # in root mean squares of the residuals
# ColorBrewer's RdBu, which colour-blind readers can tell apart.
COLOURS = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
# Results with no natural zero get quantiles, in ColorBrewer's YlGnBu.
LEVELS = ("rate", "predicted")
RISING = ("#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84")
NOT_FITTED = "#9e9e9e"
_SYMBOLS = {
    0: ("marker", "SimpleMarker", "color", {"size": "2.4", "outline_width": "0.1"}),
    1: ("line", "SimpleLine", "line_color", {"line_width": "0.7"}),
    2: ("fill", "SimpleFill", "color", {"outline_width": "0.1"}),
}


@dataclass(frozen=True)
class Layer:
    """Fields in the format's own types. `styled` names the one that colours the map."""

    fields: dict[str, Field]
    geometry: Any
    styled: str | None = None
    is_signed: bool = True

    @property
    def style(self) -> bytes | None:
        if self.geometry is None or self.styled is None:
            return None
        values = self.fields[self.styled].values.to_numpy(False)
        return qgis_style(self.styled, values, self.geometry, self.is_signed)


def input_layer(joined: Joined) -> Layer:
    """The joined data, with each column as its file stores it.

    Reading turned text such as "13001" into numbers and applied `--na-values`, and a
    join turns integers into floats where it leaves gaps.
    """
    stored: dict[Any, Field] = {}
    for i, origin in enumerate(joined.origins):
        stored |= _as_stored(origin, joined.time, is_table=i > 0)
    return layer_of(joined.data, stored)


def layer_of(data: pd.DataFrame, stored: dict[Any, Field] | None = None) -> Layer:
    """A frame as a layer. The fields in `stored` stand in for their columns."""
    shapes = getattr(data, "active_geometry_name", None)
    fields, converted = {}, []
    for name in data.columns.drop(shapes or []):
        values, marks = (stored or {}).get(name) or Field(as_arrow(data[name]))
        values, what = as_field(values)
        fields[str(name)] = Field(values, marks)
        converted += [f"{name!r} ({what})"] if what else []
    if converted:
        warn(
            "A GeoPackage lacks the types of some columns, which results.gpkg holds in "
            f"another: {'; '.join(converted)}.",
            DataWarning,
        )
    return Layer(fields, None if shapes is None else data.geometry)


def with_results(layer: Layer, results: pd.DataFrame, colour: str) -> Layer:
    """The layer with the results beside it, styled by the one called `colour`.

    A GeoPackage cannot hold names that differ only in case, so those are numbered.
    """
    own = list(layer.fields.items())
    if lost := [name for name, _ in own[MOST_COLUMNS - results.shape[1] :]]:
        own = own[: -len(lost)]
        warn(
            f"A GeoPackage holds {MOST_COLUMNS:,} columns, so results.gpkg lacks the "
            f"last of yours: {listing(lost)}.",
            DataWarning,
        )
    fields: dict[str, Field] = {}
    seen, changed, styled = {""}, [], None
    for old, values in [*own, *((n, Field(as_arrow(v))) for n, v in results.items())]:
        name = old
        if old.casefold() in seen:
            name = unused_name(old, ["", *layer.fields, *fields])
            changed.append(name)
        seen.add(name.casefold())
        fields[name] = values
        styled = name if old == colour else styled
    if changed:
        warn(
            "Some names were taken in results.gpkg, where case does not count. The "
            f"later columns are called {listing(changed)}.",
            DataWarning,
        )
    return replace(layer, fields=fields, styled=styled, is_signed=colour not in LEVELS)


def write_layer(layer: Layer, file: Path) -> None:
    """Write one layer called "results"."""
    from pyogrio import write_arrow
    from pyogrio.errors import DataLayerError, DataSourceError

    fid, geom = (unused_name(name, layer.fields) for name in ("fid", "geom"))
    columns, place = dict(layer.fields), {}
    if (shapes := layer.geometry) is not None:
        columns[geom] = Field(pa.array(shapes.to_wkb(), pa.large_binary()))
        place = {
            "geometry_name": geom,
            "geometry_type": _geometry_type(shapes),
            "crs": shapes.crs and _crs_text(shapes.crs),
        }
    schema = pa.schema(pa.field(k, v.type, True, m) for k, (v, m) in columns.items())
    table = pa.table([field.values for field in columns.values()], schema=schema)
    # GDAL reads meanings into "!", ".zip" and the like in a folder's name.
    with scratch_folder() as folder:
        draft = folder / file.name
        try:
            write_arrow(
                table,
                draft,
                layer=NAME,
                driver="GPKG",
                # Later versions make older QGIS releases warn.
                dataset_options={"VERSION": "1.2"},
                layer_options={"FID": fid, "GEOMETRY_NAME": geom},
                **place,
            )
        except (DataLayerError, DataSourceError) as error:
            raise InputError(f"Cannot write {file.name}: {error}") from error
        shutil.copyfile(draft, file)


def _as_stored(origin: Origin, time: str | None, is_table: bool) -> dict[Any, Field]:
    """One file's columns, with a value for each row of the joined data."""
    table = stored_columns(origin.path, origin.layer, origin.encoding, table=is_table)
    typed = [] if table is None else table.column_names
    absent = origin.rows < 0
    columns = {}
    for name, own in origin.names.items():
        # The join gives periods to the units that the table lacks.
        is_filled = absent.any() and str(name).casefold() == str(time).casefold()
        if is_filled or own == getattr(origin.frame, "active_geometry_name", None):
            continue
        if own in typed:
            (values, marks), rows = Field.of(table, own), origin.file_rows[origin.rows]
        else:
            values, marks, rows = _counts(origin.frame[own]), None, origin.rows
        columns[name] = Field(values.take(pa.array(rows, mask=absent)), marks)
    return columns


def _counts(values: pd.Series) -> pa.Array:
    """Whole numbers that were read as floats only for their gaps, as integers."""
    if values.dtype == np.float64 and values.hasnans:
        known = values.dropna()
        if len(known) and ((known.abs() <= 2**53) & (known == known.round())).all():
            values = values.astype("Int64")
    return as_arrow(values)


def _geometry_type(shapes: Any) -> str:
    present = shapes.dropna()
    if len(kinds := present.geom_type.unique()) != 1:
        return "Unknown"
    return f"{kinds[0]} Z" if present.has_z.any() else str(kinds[0])


def _crs_text(crs: Any) -> str:
    code = crs.to_epsg(100)
    return f"EPSG:{code}" if code else crs.to_wkt()


def qgis_style(field: str, values: Array, shapes: Any, is_signed: bool) -> bytes:
    """Classes from blue below zero to red above it, or else from light to dark."""
    import shapely

    dimension = max(0, shapely.get_dimensions(shapes.to_numpy()).max())
    known = values[np.isfinite(values)]
    spread = float(np.sqrt(np.mean(known**2))) if known.any() else 1.0
    steps = spread * np.array(BREAKS)
    if not is_signed:
        steps = np.quantile(known, np.arange(1, len(RISING)) / len(RISING))
    cuts = sorted({float(f"{step:.3g}") for step in steps})
    end = max(3.5 * spread, 1.01 * float(np.abs(known).max(initial=0)))
    classes = list(zip([-end, *cuts], [*cuts, end], strict=True))
    colours = (COLOURS if is_signed else RISING)[: len(classes)]
    labels = [f"{low:g} to {high:g}" for low, high in classes]
    labels[0], labels[-1] = f"below {cuts[0]:g}", f"above {cuts[-1]:g}"

    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    if len(known) == len(values):
        renderer = SubElement(root, "renderer-v2", type="graduatedSymbol", attr=field)
        renderer.set("graduatedMethod", "GraduatedColor")
        listed = SubElement(renderer, "ranges")
        for i, (low, high) in enumerate(classes):
            ends = {"lower": repr(low), "upper": repr(high), "render": "true"}
            SubElement(listed, "range", ends, label=labels[i], symbol=str(i))
    else:
        # Graduated classes would leave holes where there is no value.
        renderer = SubElement(root, "renderer-v2", type="RuleRenderer")
        listed = SubElement(renderer, "rules", key="residuals")
        tests = [f'"{field}" > {a!r} AND "{field}" <= {b!r}' for a, b in classes]
        rules = zip([*tests, "ELSE"], [*labels, "not fitted"], strict=True)
        for i, (test, label) in enumerate(rules):
            number = str(i)
            SubElement(
                listed, "rule", filter=test, label=label, symbol=number, key=number
            )

    kind, drawn_by, painted, options = _SYMBOLS[dimension]
    symbols = SubElement(renderer, "symbols")
    for i, colour in enumerate([*colours, NOT_FITTED][: len(listed)]):
        symbol = SubElement(symbols, "symbol", name=str(i), type=kind, alpha="1")
        part = SubElement(symbol, "layer", {"class": drawn_by, "enabled": "1"})
        settings = SubElement(part, "Option", type="Map")
        rgb = ",".join(map(str, bytes.fromhex(f"{colour[1:]}ff")))
        chosen = {**options, painted: rgb, "outline_color": "90,90,90,255"}
        for name, value in chosen.items():
            SubElement(settings, "Option", name=name, type="QString", value=value)
    SubElement(root, "layerGeometryType").text = str(dimension)
    indent(root)
    return tostring(root) + b"\n"
