"""Put a set of files into a folder, all of them or none."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...exceptions import InputError
from ...inputs.files.paths import scratch_folder
from ...inputs.messages import listing

SUMMARY, COEFFICIENTS = "summary.txt", "coefficients.csv"
LAYER, STYLE, REPORT = "results.gpkg", "results.qml", "report.html"
RESULTS = (SUMMARY, COEFFICIENTS, LAYER, REPORT)


def require_room(folder: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot take the results, or where they would do harm."""
    with staging(folder):
        present = [folder / name for name in RESULTS if os.path.lexists(folder / name)]
    sources = [path for path in inputs if path.exists()]
    for path in present:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Move it, or choose another --out.")
        if path.exists() and any(map(path.samefile, sources)):
            raise InputError(
                f"{path} is an input, and the results would replace it. Choose "
                "another --out."
            )
    if present and not overwrite:
        raise InputError(
            f"{folder} already holds {listing(path.name for path in present)}. Pass "
            "--overwrite to replace earlier results, or choose another --out."
        )
    # SQLite would apply the old file's pending changes to the new one.
    for journal in (folder / f"{LAYER}-wal", folder / f"{LAYER}-journal"):
        if journal.exists():
            raise InputError(
                f"{folder / LAYER} seems open in another program, since {journal.name} "
                "lies beside it. Close it there, or choose another --out."
            )


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`. Folders made for it go if they stay empty."""
    try:
        with ExitStack() as cleanup:
            for path in reversed([folder, *folder.parents]):
                if path.is_dir():
                    continue
                if os.path.lexists(path):
                    raise InputError(f"{path} is not a folder. Choose another name.")
                path.mkdir()
                cleanup.callback(_remove_if_empty, path)
            yield cleanup.enter_context(scratch_folder(folder))
    except OSError as error:
        text = f"Cannot write to {folder}: {error.strerror or error}."
        if isinstance(error, PermissionError):
            text += " If another program has one of its files open, close it there."
        raise InputError(text) from error


def publish(scratch: Path, outdated: Iterable[str] = ()) -> None:
    """Move the files of `staging` up and the outdated out, or else undo every move."""
    names = sorted({*outdated, *(file.name for file in scratch.iterdir())})
    earlier = scratch / "earlier"
    earlier.mkdir()
    with ExitStack() as undo:
        for name in names:
            place = scratch.parent / name
            for source, target in ((place, earlier / name), (scratch / name, place)):
                if os.path.lexists(source):
                    undo.callback(_move_back, source, target)
                    source.replace(target)
        undo.pop_all()


def _move_back(source: Path, target: Path) -> None:
    if not os.path.lexists(source):
        target.replace(source)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
