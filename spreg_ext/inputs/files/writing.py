"""Write weights as GeoDa's .gal or .gwt."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...exceptions import InputError
from ..messages import listing
from .paths import PathLike


def write_weights(w: Any, path: PathLike, *, id_variable: str | None = None) -> None:
    """Save a libpysal Graph or W in a new file. A .gal keeps the links, not the values.

    libpysal's writers put no id variable in a .gal, and round a .gwt to six digits.
    """
    file, is_gal = Path(path), Path(path).suffix.lower() == ".gal"
    if not is_gal and file.suffix.lower() not in (".gwt", ".kwt"):
        raise InputError(f"Weights are saved as .gal or .gwt; got {file.name}.")
    ids = list(map(str, w.unique_ids if hasattr(w, "unique_ids") else w.id_order))
    if unfit := [unit for unit in ids if unit.split() != [unit]]:
        raise InputError(
            f"The ids in a weights file cannot hold spaces, as {listing(unfit)} do. "
            "Name the units by a column of codes."
        )
    matrix = sparse.csr_array(w.sparse, copy=True)
    matrix.eliminate_zeros()
    variable = re.sub(r"^(.* .*)$", r'"\1"', " ".join((id_variable or "").split()))
    lines = [f"0 {len(ids)} map {variable or 'unknown'}"]
    rows = (
        np.split(part, matrix.indptr[1:-1]) for part in (matrix.indices, matrix.data)
    )
    for unit, columns, values in zip(ids, *rows, strict=True):
        others = [ids[j] for j in columns]
        if is_gal:
            lines += [f"{unit} {len(others)}", " ".join(others)]
        else:
            pairs = zip(others or [unit], values.tolist() or [0], strict=True)
            lines += [f"{unit} {other} {value!r}" for other, value in pairs]
    try:
        with file.open("x", encoding="utf-8") as stream:
            stream.write("\n".join(lines) + "\n")
    except FileExistsError:
        raise InputError(f"{file} exists. Choose another name, or remove it.") from None
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}.") from None
