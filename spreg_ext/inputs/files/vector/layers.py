"""Read one layer of a shapefile, GeoPackage or GeoJSON file, zipped or not."""

import json
import shutil
import warnings
import zlib
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile, ZipFile

from ....exceptions import DataWarning, InputError, warn
from ..decoding import read_text
from ..names import chosen_part
from ..paths import binary_kind, local_file
from .shapefile import PARTS, attribute_encoding, indexed, require_whole

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_MAPS = (".shp", ".gpkg", ".geojson")
SUFFIXES = (*_MAPS, *PARTS, ".json", ".zip")


def read_layer(file: Path, layer: str | None, encoding: str | None) -> "GeoDataFrame":
    """The layer as GDAL reads it.

    The content is checked first, since GDAL would also open formats that point to
    other files and to the network.
    """
    from pyogrio.errors import DataLayerError, DataSourceError

    with TemporaryDirectory() as scratch:
        folder, name = Path(scratch), file.name
        if binary_kind(file) == "zip":
            file, layer = _unpacked(file, layer, folder)
        elif file.suffix.lower() in PARTS:
            file = _copied(file, folder)
        try:
            with warnings.catch_warnings(record=True) as remarks:
                warnings.simplefilter("always")
                frame = _read(file, name, layer, encoding)
        except (DataSourceError, DataLayerError) as error:
            reason = str(error).replace(scratch, "").split(";")[0]
            raise InputError(f"{name} is damaged or incomplete: {reason}") from None
        except UnicodeDecodeError:
            raise InputError(
                f"The text in {name} is not in the expected encoding. Name the right "
                "one with encoding=, such as 'cp1252'."
            ) from None
    for remark in remarks:
        if remark.category is DataWarning:
            warn(str(remark.message), DataWarning)
        elif remark.category is RuntimeWarning:
            warn(f"{name}: {str(remark.message).replace(scratch, '')}", DataWarning)
    return frame


def _read(file: Path, name: str, layer: str | None, encoding: str | None) -> Any:
    from pyogrio import list_layers, read_dataframe, read_info

    kind = binary_kind(file)
    if kind == "gpkg":
        source = f'GPKG:"{file.resolve()}"'
        layers = [title for title, shapes in list_layers(source) if shapes]
        chosen = _choose(layers, layer, name)
        frame = read_dataframe(source, layer=chosen, fid_as_index=True)
        # GDAL hides the primary key, which may be the very id that a join needs.
        key = read_info(source, layer=chosen).get("fid_column") or "fid"
        return frame.rename_axis(key).reset_index(drop=key == "fid" or key in frame)
    if layer is not None:
        _choose([Path(name).stem], layer, name)
    if kind == "shp" and file.suffix == ".shp":
        with indexed(file):
            list_layers(file)
        require_whole(file, name)
        encoding = attribute_encoding(file, name, encoding)
        return read_dataframe(file, encoding=encoding)
    if file.suffix.lower() in (".geojson", ".json"):
        return read_dataframe(_geojson(file, encoding))
    raise InputError(f"{name} does not hold what its extension says. Export it again.")


def _geojson(file: Path, encoding: str | None) -> bytes:
    try:
        content = json.loads(read_text(file, encoding))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file.name} is not valid JSON: line {error.lineno}: {error.msg}."
        ) from None
    if not isinstance(content, dict) or content.get("type") != "FeatureCollection":
        raise InputError(f"{file.name} is JSON, but not a GeoJSON FeatureCollection.")
    kept = {"type": "FeatureCollection", "features": content.get("features")}
    # GDAL would download a CRS that is given as a link.
    if isinstance(crs := content.get("crs"), dict):
        if str(crs.get("type")).lower() not in ("name", "epsg"):
            raise InputError(
                f"{file.name} gives its CRS as a link, which is not followed. Remove "
                'the "crs" member, and pass crs=.'
            )
        kept["crs"] = crs
    return json.dumps(kept).encode()


def _choose(layers: list[str], layer: str | None, name: str) -> str:
    if not layers:
        raise InputError(f"{name} holds no shapefile, GeoJSON or layer with geometry.")
    return chosen_part(layers, layer, name, "layer")


def _copied(part: Path, folder: Path) -> Path:
    """Copy a shapefile, so that GDAL finds its parts and writes nothing beside it."""
    for other in part.parent.iterdir():
        same = other.stem == part.stem or (
            other.stem.lower() == part.stem.lower()
            and not other.with_stem(part.stem).exists()
        )
        if same and other.suffix.lower() in PARTS and other.is_file():
            shutil.copyfile(other, folder / f"map{other.suffix.lower()}")
    if not (folder / "map.shp").exists():
        local_file(part.with_suffix(".shp"))
    return folder / "map.shp"


def _unpacked(file: Path, layer: str | None, folder: Path) -> tuple[Path, str | None]:
    """Unpack one map under a fixed name, and say what is left of `layer`."""
    try:
        with ZipFile(file) as archive:
            members = {
                member: path
                for member in archive.namelist()
                if not (path := PurePosixPath(member.replace("\\", "/"))).match("._*")
            }
            maps = [m for m, path in members.items() if path.suffix.lower() in _MAPS]
            inner = len(maps) == 1 and maps[0].lower().endswith(".gpkg")
            chosen = members[_choose(maps, None if inner else layer, file.name)]
            stem = str(chosen.with_suffix("")).lower()
            for member, path in members.items():
                suffix = path.suffix.lower()
                if suffix in SUFFIXES and str(path).lower() == stem + suffix:
                    (folder / f"map{suffix}").write_bytes(archive.read(member))
    except (BadZipFile, RuntimeError, zlib.error) as error:
        raise InputError(f"Cannot unpack {file.name}: {error}.") from None
    return folder / f"map{chosen.suffix.lower()}", layer if inner else None
