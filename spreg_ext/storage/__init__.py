"""Saved models: a zip of JSON and arrays, which runs no code when it is opened.

`model.json` holds the format's version and a list of entries, which `entries.py`
describes. The arrays are `.npy` members beside it, and `sha256.txt` is their digest.
"""

import hashlib
import io
import json
import math
import os
import zipfile
from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..exceptions import InputError, Note, advice
from ..inputs.files.paths import PathLike, local_file, scratch_folder
from .entries import Reader, Writer
from .records import MODELS, columns_of

FORMAT = "spreg_ext.model"
VERSION = 1
MANIFEST, DIGEST = "model.json", "sha256.txt"
# A file may unpack to this much, plus a multiple of its size. Deflate reaches 1,000
# to 1 on zeros, and models stay below 20 to 1 unless they are mostly dummies.
FREE_BYTES = 64 * 2**20
MOST_RATIO = 50


class Savable:
    """Gives a fit or an analysis its `save` method."""

    def save(
        self, path: PathLike, *, keep: Iterable[str] | Literal["all"] = ()
    ) -> None:
        """Write the model to one file, which :func:`load` opens.

        The file holds every row that the model was given, with its geometry and the
        columns that the model reads. An old file is replaced whole, or not at all.

        Parameters
        ----------
        path : str or Path
            By custom it ends in ``.spx``.
        keep : list of str, or "all"
            Further columns of the data to store, such as one to cluster by later.

        Examples
        --------
        >>> import tempfile
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/prices.spx")
        ...     sx.load(f"{folder}/prices.spx").rho == fit.rho
        True
        """
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"Expected the path of a file; got {type(path).__name__}.")
        self._complete()
        keep = [keep] if isinstance(keep, str) and keep != "all" else keep
        columns = None if isinstance(keep, str) else columns_of(self, keep)
        try:
            writer = Writer(self, columns)
        except InputError as error:
            text = f"This model cannot be saved. {error}"
            raise InputError(Note("unsavable", text)) from None
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "written_by": import_module("spreg_ext").__version__,
            "entries": writer.entries,
        }
        members = {MANIFEST: json.dumps(manifest, allow_nan=False).encode()}
        for number, array in enumerate(writer.arrays):
            np.save(buffer := io.BytesIO(), array, allow_pickle=False)
            members[f"arrays/{number}.npy"] = buffer.getvalue()
        write_members(Path(path).expanduser(), members)

    def _complete(self) -> None:
        """Fit the parts that wait until they are needed, if the model has any."""


def load(path: PathLike) -> Any:
    """Open a fit or an analysis that `save` wrote, in this release or an earlier one.

    Opening runs no code from the file. One that is damaged, or of a newer format,
    raises `InputError`.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Fit or Analysis
        Of the class that was saved, with all its methods.

    Examples
    --------
    >>> import tempfile
    >>> import spreg_ext as sx
    >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM", sx.datasets.boston(), "queen")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/prices.spx")
    ...     sx.load(f"{folder}/prices.spx")
    <ML_SARAR of 'CMEDV': n=506, k=4>
    """
    file = local_file(path)
    try:
        entries, members = _read_members(file)
        reader = Reader(lambda number: _array(members[f"arrays/{number}.npy"]))
        model = reader.read(entries)
        if entries[-1].get("record") not in MODELS:
            raise ValueError("it holds no model")
        repr(model), getattr(model, "fit", model).output  # the first things asked of it
    except InputError as error:
        raise InputError(f"Cannot open {file.name}. {error}") from None
    except Exception as error:  # zlib, JSON, pandas, GEOS and PROJ each have their own
        raise InputError(
            f"Cannot open {file.name}. It is damaged: copy it again, or fit and save "
            "the model again."
        ) from error
    return model


def write_members(file: Path, members: Mapping[str, bytes]) -> None:
    """Write a draft beside the file, and move it there once it is whole."""
    members = {**members, DIGEST: _digest(members)}
    try:
        file = Path(os.path.realpath(file))  # a link keeps pointing at the model
        with scratch_folder(file.parent) as folder:
            draft = folder / "model.spx"
            _write_zip(draft, members, zipfile.ZIP_DEFLATED)
            if sum(map(len, members.values())) > _most_bytes(draft):
                _write_zip(draft, members, zipfile.ZIP_STORED)
            if file.is_file():
                draft.chmod(file.stat().st_mode)
            draft.replace(file)
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror or error}.") from None


def _write_zip(file: Path, members: Mapping[str, bytes], method: int) -> None:
    with file.open("wb") as stream:
        with zipfile.ZipFile(stream, "w") as archive:
            for name, content in members.items():
                # A ZipInfo has a fixed date, so equal models give equal files.
                archive.writestr(zipfile.ZipInfo(name), content, method, 1)
        stream.flush()
        os.fsync(stream.fileno())


def _read_members(file: Path) -> tuple[list[Any], dict[str, bytes]]:
    """The entries, and the content of every member, after the checks of the file."""
    with file.open("rb") as stream:
        start = stream.read(2)
    if start != b"PK":
        hint = advice(" A SourceSummary opens with SourceSummary.load.")
        raise InputError(f"It is not a saved model.{hint if b'{' in start else ''}")
    with zipfile.ZipFile(file) as archive:
        listed = {info.filename: info for info in archive.infolist()}
        if MANIFEST not in listed:
            raise InputError("It is a zip file, but not a saved model.")
        size = sum(info.file_size for info in listed.values())
        if size > _most_bytes(file):
            raise InputError(
                f"It would unpack to {size / 1e6:,.0f} MB, which is more than a saved "
                "model of its size can hold."
            )

        def content(name: str) -> bytes:
            info = listed[name]
            # zipfile bounds what it inflates only for deflate, and only if asked to.
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError(f"{name} is packed by an unknown method")
            with archive.open(info) as member:
                return member.read(info.file_size)

        manifest = json.loads(content(MANIFEST))
        _require_version(manifest)
        members = {name: content(name) for name in listed if not name.endswith("/")}
    if members.pop(DIGEST) != _digest(members):
        raise ValueError("its digest does not match its content")
    return manifest["entries"], members


def _require_version(manifest: Any) -> None:
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError("It is a zip file, but not a saved model.")
    version = manifest["version"]
    if type(version) is not int or version < 1:
        raise ValueError("its version is not a number")
    if version > VERSION:
        raise InputError(
            f"It has the newer format {version}, and this release reads up to format "
            f"{VERSION}. Upgrade spreg_ext."
        )


def _most_bytes(file: Path) -> int:
    return FREE_BYTES + MOST_RATIO * file.stat().st_size


def _digest(members: Mapping[str, bytes]) -> bytes:
    total = hashlib.sha256()
    for name in sorted(members):
        total.update(name.encode() + hashlib.sha256(members[name]).digest())
    return total.hexdigest().encode()


def _array(content: bytes) -> np.ndarray:
    """Read a .npy of numbers. `np.load` would reserve what the header asks for."""
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biufcmM":
        raise ValueError(f"an array has the type {dtype}")
    values = np.frombuffer(content, dtype, math.prod(shape), stream.tell())
    return values.copy().reshape(shape, order="F" if is_fortran else "C")
