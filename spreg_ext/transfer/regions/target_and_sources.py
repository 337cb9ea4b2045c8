"""The target and its sources, from the arguments of `TranSAR`."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...exceptions import SpregExtWarning
from ...inputs.dataset import Dataset, prepare
from ...inputs.options import Settings
from ...inputs.tables.columns import Durbin
from ...inputs.tables.table import as_table
from ...kernels.matrices.methods import SERIES_NOTE
from ...kernels.process import quiet
from ..lasso.options import LassoOptions
from .matching import matched, ones_are_constant
from .one_map import Atlas, OneMap, split
from .region import Region
from .sources import Source, advise, read_sources
from .target import lagged_x


@dataclass(frozen=True)
class TargetAndSources:
    """The target and what to call it, every source, and the usable ones as regions."""

    sample: Dataset
    durbin: Durbin | None
    name: str
    sources: dict[Hashable, Source]
    regions: list[Region]
    atlas: Atlas | None


def read_regions(
    y: Any,
    x: Any,
    weights: Mapping[str, Any],
    sources: Any,
    settings: Settings,
    options: LassoOptions,
    slx_vars: Any,
) -> TargetAndSources:
    """Check the target, and then each source against it."""
    table = as_table(y, x, replace(settings, name_x=None))
    name, atlas, own, layout = "The target", None, settings, None
    if isinstance(sources, OneMap):
        regions = split(table, weights, settings, sources)
        table, weights = regions.target.table, regions.target.weights
        name, atlas, sources = regions.name, regions.atlas, regions.sources
        layout, settings = regions.layout, replace(settings, cluster=regions.cluster)
        own = replace(
            settings, align="position", name_w=settings.name_w or regions.name_w
        )
    sample = prepare(table, None, weights, own)
    read = {}
    if sources is not None:
        read = read_sources(sources, settings, options)
        advise(read, sample)
    usable = {key: source.summary for key, source in read.items() if source.summary}
    if not ones_are_constant(sample, usable.values()):
        with quiet(SpregExtWarning):  # the first reading gave them
            sample = prepare(table, None, weights, own, recognise_constant=False)
    if layout:
        sample = replace(sample, notes=(*layout.notes, *sample.notes), key=layout.key)
    sample = sample.using(options.method)
    if any(source.by_series for source in read.values()):
        sample = replace(
            sample, notes=tuple(dict.fromkeys((*sample.notes, SERIES_NOTE)))
        )
    durbin = lagged_x(sample, options.slx_lags, slx_vars)
    matching = [
        matched(key, s, sample, table.names, durbin, options)
        for key, s in usable.items()
    ]
    return TargetAndSources(
        replace(sample, settings=settings), durbin, name, read, matching, atlas
    )
