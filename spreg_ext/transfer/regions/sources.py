"""From the sources as users bring them to their summaries."""

import re
from collections.abc import Hashable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...exceptions import (
    DataWarning,
    FallbackWarning,
    InputError,
    Note,
    SpregExtWarning,
    WeightsWarning,
    advice,
    find_note,
    warn,
)
from ...inputs.dataset import Dataset, prepare
from ...inputs.messages import listing
from ...inputs.options import Settings
from ...inputs.tables.table import Table, as_table
from ...inputs.weights.loading import wants_building
from ...kernels.parallel import parallel_map
from ...kernels.process import quiet
from ..lasso.options import LassoOptions
from .summary import SourceSummary, UnusableSource
from .target import lag_matrices

FORMS = "a tuple (y, x, w) or (y, x, w, sample_weight), or a SourceSummary"


@dataclass(frozen=True)
class Piece:
    """A region cut from one map. Its faults are reported, and do not stop the fit."""

    table: Table
    weights: Mapping[str, Any]


@dataclass(frozen=True)
class Source:
    """A source's size, its summary unless it is of no use, and remarks on it."""

    size: int
    summary: SourceSummary | None
    remark: str = ""
    lost_rows: bool = False
    unstandardised: bool = False
    series_note: Note | None = None
    warnings: Sequence[tuple[Any, str]] = ()


def read_sources(
    sources: Any, settings: Settings, options: LassoOptions
) -> dict[Hashable, Source]:
    """Check and summarise each source. A list is numbered from 1."""
    if isinstance(sources, list):
        sources = {f"source {i}": source for i, source in enumerate(sources, 1)}
    if not isinstance(sources, Mapping):
        raise TypeError(
            f"sources must be a dict from each source's name to {FORMS}; got "
            f"{type(sources).__name__}."
        )
    column = settings.sample_weight
    own = Settings(
        progress=False,
        missing=settings.missing,
        align=settings.align,
        islands=settings.islands,
        # A column's name serves every frame. Numbers are those of the target's rows.
        sample_weight=column if isinstance(column, str) else None,
    )
    found = parallel_map(
        _read,
        list(sources.items()),
        own,
        options,
        progress=settings.progress,
        label="Reading",
    )
    return dict(zip(sources, found, strict=True))


def advise(sources: Mapping[Hashable, Source], target: Dataset) -> None:
    """Warn of what the user may want to mend. The rest is in the source table."""
    if not any(source.summary for source in sources.values()):
        text = "There is no usable source, so the target is fitted alone."
        warn(text, FallbackWarning)
    for name, source in sources.items():
        for category, text in source.warnings:
            warn(f"In the source {name!r}: {text}", category)
    lossy = [name for name, source in sources.items() if source.lost_rows]
    if lossy and target.settings.missing == "raise":
        warn(
            "Units with missing or infinite values were left out of the sources "
            f"{listing(lossy)}. {advice('source_table', 'The table of sources')} "
            "gives the counts.",
            DataWarning,
        )
    raw = [name for name, source in sources.items() if source.unstandardised]
    if raw and all(matrix.row_standardised for matrix in target.matrices.values()):
        warn(
            "The target's weights are row-standardised and those of the sources "
            f"{listing(raw)} are not, so rho means something else in them.",
            WeightsWarning,
        )


def _read(
    item: tuple[Hashable, Any], settings: Settings, options: LassoOptions
) -> Source:
    name, source = item
    if isinstance(source, SourceSummary):
        return Source(source.n, source)
    if isinstance(source, Piece):
        return _from_piece(source, settings, options)
    if not isinstance(source, tuple | list) or len(source) not in (3, 4):
        raise TypeError(
            f"The source {name!r} must be {FORMS}; got {type(source).__name__}. Read a "
            "saved summary with SourceSummary.load."
        )
    y, x, w, *row_weights = source
    if row_weights or not isinstance(y, Table):
        settings = replace(settings, sample_weight=next(iter(row_weights), None))
    if isinstance(y, Sized) and not len(y):
        return Source(0, None, "It has no units.")
    try:
        return _from_table(as_table(y, x, settings), lag_matrices(w), settings, options)
    except (InputError, TypeError) as error:
        raise type(error)(f"In the source {name!r}: {error}") from None


def _from_piece(piece: Piece, settings: Settings, options: LassoOptions) -> Source:
    table = piece.table
    finite = np.isfinite(table.y) & np.isfinite(table.x).all(axis=1)
    if not finite.all():
        x = np.where(finite[:, None], table.x, np.nan)
        table = replace(table, x=x, y=np.where(finite, table.y, np.nan))
    settings = replace(settings, missing="drop", align="position", sample_weight=None)
    try:
        source = _from_table(table, piece.weights, settings, options)
    except InputError as error:  # such as a unit without a geometry
        reason = str(error).split(". ")[0].rstrip(".")
        remark = f"{reason}." if finite.any() else "No unit is complete."
        source = Source(int(finite.sum()), None, remark)
    return replace(source, lost_rows=not finite.all())


def _from_table(
    table: Table, weights: Mapping[str, Any], settings: Settings, options: LassoOptions
) -> Source:
    if len(table.y) < 2:
        return Source(len(table.y), None, "It has a single unit.")
    for recipe in filter(wants_building, weights.values()):
        nearest = re.fullmatch(r"\s*knn\s*:\s*(\d{1,18})\s*", recipe.lower())
        if nearest and int(nearest[1]) >= len(table.y):
            return Source(len(table.y), None, f"It has too few units for {recipe!r}.")
    # A worker's warnings would be lost, and would not name the source.
    with quiet(SpregExtWarning) as caught:
        sample = prepare(
            table, None, weights, settings, recognise_constant=False, quiet=True
        )
    sample = sample.using(options.method)
    try:
        summary = SourceSummary._of(
            sample, options.loss == "ml", options.powers, options.errors
        )
    except UnusableSource as error:
        return Source(len(sample.y), None, str(error))
    remarks = list(sample.notes[:1] if sample.key is not None else ())
    if lost := int(np.sum(np.isnan(table.y) | np.isnan(table.x).any(axis=1))):
        remarks.append(f"Incomplete units left out: {lost}.")
    if islands := len(table.y) - lost - summary._region.n:
        remarks.append(f"Islands left out: {islands}.")
    if raw := not all(matrix.row_standardised for matrix in sample.matrices.values()):
        remarks.append("Its weights are not row-standardised.")
    return Source(
        summary.n,
        summary,
        " ".join(remarks),
        unstandardised=raw,
        series_note=find_note(sample.notes, "series"),
        warnings=caught,
    )
