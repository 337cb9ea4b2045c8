"""From `--weights` to recipes, and to matrices in the order of the data's units."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import DataWarning, InputError, warn
from ...inputs.files import read_weights, resolve_column
from ...inputs.files.weights import MATRICES, SUFFIXES
from ...inputs.weights.align import matched
from ...inputs.weights.loading import cut, standardised
from ...inputs.weights.recipes import columns_used, is_recipe
from ...kernels.matrices.matrix import SpatialMatrix
from ..console import noted
from ..flags import RECIPES, WEIGHTS_FILES
from ..request import Request
from .dataset import Inputs
from .files import Joined

Named = dict[str, str | SpatialMatrix]


@dataclass(frozen=True)
class Sides:
    """The weights of each term, by name. Only diagnostics use those in `tested`."""

    lag: Named
    error: Named
    durbin: Named
    tested: Named

    @property
    def names(self) -> list[str]:
        return list(self.lag | self.error | self.durbin | self.tested)

    @property
    def are_recipes(self) -> bool:
        """Whether the model has weights, and builds them all from the data."""
        used = (self.lag | self.error | self.durbin | self.tested).values()
        return bool(used) and all(isinstance(w, str) for w in used)


def read_all(dataset: Inputs, joined: Joined, request: Request) -> Sides:
    """The weights that the model has a use for."""
    given = request.weights or (request.default_weights,)
    lags = given if request.model in ("sarar", "lag") else ()
    errors = request.error_weights or given
    if request.model not in ("sarar", "error") or request.command == "transfer":
        errors = ()
    durbin: tuple[str, ...] = (request.slx_w,) if request.slx_w else ()
    tested: tuple[str, ...] = ()
    if not lags + errors:
        if request.slx_vars or request.model == "slx":
            durbin = durbin or given
        else:
            tested = _for_tests(dataset.data, request)

    texts = list(dict.fromkeys(lags + errors + durbin + tested))
    stems = [Path(text).name for text in texts]
    found: dict[str, tuple[str, Any]] = {}
    for text, stem in zip(texts, stems, strict=True):
        if is_file(text):
            # analyze prints its weights' names in a command, which must find them.
            is_short = stems.count(stem) == 1 and request.command != "analyze"
            name = stem if is_short else text
            found[text] = name, from_file(text, dataset, joined, request)
        elif text.strip().lower() == "auto":
            _require_auto(request)
            found[text] = "auto", "auto"
        else:
            found[text] = (recipe := checked_recipe(text, dataset.data)), recipe
    sides = (lags, errors, durbin, tested)
    return Sides(*(dict(map(found.__getitem__, side)) for side in sides))


def single(weights: Named, flag: str = "--weights") -> Any:
    """The one matrix or recipe, or None."""
    if len(weights) > 1:
        raise InputError(
            f"This command takes one {flag}; got {len(weights)}. To weigh several "
            "against each other, use the command average."
        )
    return next(iter(weights.values()), None)


def is_file(text: str) -> bool:
    """Whether the value of `--weights` names a file."""
    suffix = Path(text).suffix.lower()
    return suffix in SUFFIXES or (suffix in MATRICES and not is_recipe(text))


def checked_recipe(text: str, data: pd.DataFrame) -> str:
    """The recipe in its plain spelling, with the real name of its column."""
    if not is_recipe(text):
        raise InputError(f"Weights must be {RECIPES}; {WEIGHTS_FILES}; got {text!r}.")
    for name in columns_used(text):
        return f"similar:{resolve_column(name, data.columns, repr(text))}"
    return "".join(text.lower().split())


def from_file(
    text: str, dataset: Inputs, joined: Joined, request: Request
) -> SpatialMatrix:
    """A file's matrix among the units. After `--where`, it may cover the whole map."""
    units, hint = dataset.data[dataset.first_rows], dataset.unit or dataset.key
    chosen = np.arange(len(units))
    if request.where and not _has_size(text, units, dataset.ids or hint):
        origin = joined.origins[0]
        key = hint if hint in origin.frame else dataset.ids
        codes = origin.file_rows
        if key is not None and key in origin.frame:
            codes = origin.frame[key].factorize(use_na_sentinel=False)[0]
        units = origin.frame.iloc[np.unique(codes, return_index=True)[1]]
        chosen = codes[origin.rows[dataset.first_rows]]
    cuts = request.command in ("analyze", "weights")
    matrix, notes = matched(
        Path(text),
        Path(text).name,
        units,
        ids=dataset.ids,
        hint=hint if hint in units else None,
        align="position" if request.align == "position" else "auto",
        missing=request.missing or ("drop" if cuts else "raise"),
        strict=True,
    )
    noted().extend(notes)
    matrix = cut(matrix, chosen)
    return standardised(matrix) if request.row_standardize else matrix


def _has_size(text: str, units: pd.DataFrame, key: str | None) -> bool:
    try:
        return read_weights(text, ids=units[key] if key else None).n == len(units)
    except InputError:
        return False


def _require_auto(request: Request) -> None:
    if request.command not in ("analyze", "average") and not request.has_counts:
        raise InputError(
            "--weights auto weighs several matrices, which is for the commands analyze "
            "and average. Name one here, such as queen or knn:6."
        )
    if len(request.weights) > 1 or len(request.error_weights) > 1:
        raise InputError("--weights auto chooses all the candidates. Give it alone.")


def _for_tests(data: pd.DataFrame, request: Request) -> tuple[str, ...]:
    """Least squares needs no weights, so a map that cannot have them is no fault."""
    if (given := request.weights) and all(map(is_file, given)):
        return given
    shapes = getattr(data, "geometry", None)
    if not hasattr(shapes, "geom_type") or shapes is None:
        return ()
    # With --islands, as analyze prints it, the rows are those that have a place.
    if request.islands and request.missing == "drop":
        shapes = shapes[~(shapes.isna() | shapes.is_empty)]
    if (shapes.isna() | shapes.is_empty).any():
        warn(
            "Some rows have no geometry, so the spatial tests are left out.",
            DataWarning,
        )
        return ()
    if given or shapes.geom_type.str.contains("Polygon").all():
        return given or ("queen",)
    return ("knn:6",) if len(shapes.drop_duplicates()) > 12 else ()
