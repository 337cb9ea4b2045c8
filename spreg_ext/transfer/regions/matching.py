"""Read the target and its sources, and match their columns and matrices."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError, SpregExtWarning, advice
from ...inputs.dataset import Dataset, prepare
from ...inputs.messages import listing, suggestion
from ...inputs.options import Settings
from ...inputs.tables.columns import Durbin
from ...inputs.tables.table import as_table
from ...kernels.process import quiet
from ..lasso.options import LassoOptions
from .one_map import Atlas, OneMap, cut_labels, split
from .region import Region, typical_weight
from .sources import Source, advise, read_sources
from .summary import SourceSummary
from .target import lagged_x, regressors

UNWEIGHTED = "Without observation weights, each unit counts as a typical target unit."


@dataclass(frozen=True)
class TargetAndSources:
    """The target and what to call it, every source, and the usable ones as regions."""

    sample: Dataset
    durbin: Durbin | None
    name: str
    sources: dict[Hashable, Source]
    regions: list[Region]
    atlas: Atlas | None
    in_target: pd.Series | None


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
    name, atlas, own, layout, in_target = "The target", None, settings, None, None
    if isinstance(sources, OneMap):
        regions = split(table, weights, settings, sources)
        table, weights = regions.target.table, regions.target.weights
        name, atlas, sources = regions.name, regions.atlas, regions.sources
        layout, in_target = regions.layout, regions.in_target
        cluster = cut_labels(settings.cluster, in_target, settings.align)
        settings = replace(settings, cluster=cluster)
        name_w = settings.name_w or regions.name_w
        own = replace(settings, align="position", name_w=name_w, sample_weight=None)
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
    series = filter(None, (source.series_note for source in read.values()))
    sample = replace(sample, notes=tuple(dict.fromkeys((*sample.notes, *series))))
    durbin = lagged_x(sample, options.slx_lags, slx_vars)
    for key, summary in usable.items():
        if sample.row_weights is not None and not summary._region.weight_unit:
            remark = f"{read[key].remark} {UNWEIGHTED}".strip()
            read[key] = replace(read[key], remark=remark)
    matching = [
        matched(key, s, sample, table.names, durbin, options)
        for key, s in usable.items()
    ]
    sample = replace(sample, settings=settings)
    return TargetAndSources(sample, durbin, name, read, matching, atlas, in_target)


def ones_are_constant(sample: Dataset, summaries: Iterable[SourceSummary]) -> bool:
    """Whether the target's column of ones, if any, is not a dummy in some source."""
    names = sample.table.names
    for j in set(range(len(names))) - set(sample.columns):
        for summary in summaries:
            if names[j] in summary.name_x and len(summary.name_x) >= len(names):
                at, region = summary.name_x.index(names[j]), summary._region
                if region.root[:, at].any() or region.means[at] != 1:
                    return False
    return True


def matched(
    name: Hashable,
    summary: SourceSummary,
    target: Dataset,
    given: tuple[str, ...],
    durbin: Durbin | None,
    options: LassoOptions,
) -> Region:
    """The source with the target's columns and matrices, in the target's order.

    `given` holds the names of the target's columns before `name_x` replaced them.
    """
    region, wanted = summary._region, list(target.matrices)
    slx = advice("slx_lags", "--durbin")
    if region.lags != len(wanted):
        raise InputError(
            f"The target has {len(wanted)} lag matrices and the source {name!r} has "
            f"{region.lags}. Give every region the same number, in the same order."
        )
    if options.errors and not region.errors:
        raise InputError(
            f"The summary of {name!r} lacks the second lag of y, so it cannot serve "
            "m='same'. Leave m out, or ask for a summary made with m='same'."
        )
    if not region.holds(1) and options.powers:
        need = "loss='2sls'" if options.loss == "2sls" else slx
        remedy = f"Leave {slx} out" if options.slx_lags else "Use loss='ml'"
        raise InputError(
            f"The summary of {name!r} was made with instruments=False, so it cannot "
            f"serve {need}. {remedy}, or ask for a full summary."
        )
    if not region.holds(options.powers):
        raise InputError(
            f"The summary of {name!r} holds two lags of x, and {slx}="
            f"{options.slx_lags} needs {options.powers} here. Lower {slx}, or pass "
            "the source's rows."
        )
    if options.loss == "ml" and region.logdet is None:
        raise InputError(
            f"The summary of {name!r} has several lag matrices, and cannot hold their "
            "joint log-determinant. Use loss='2sls', or pass the source's rows."
        )
    by_name = set(summary.name_w) == set(wanted)
    lags = [summary.name_w.index(w) if by_name else i for i, w in enumerate(wanted)]
    columns = regressors(target, durbin, _columns(name, summary, target, given))
    region = options.arranged(region, columns, lags).in_unit(typical_weight(target))
    return region if target.constant else region.uncentred()


def _columns(
    name: Hashable, summary: SourceSummary, target: Dataset, given: tuple[str, ...]
) -> list[int]:
    own, region = summary.name_x, summary._region
    if not _are_unnamed(own):
        place = {column: j for j, column in enumerate(own)}
        for names in (given, target.table.names):
            if all(names[j] in place for j in target.columns):
                return [place[names[j]] for j in target.columns]
        if not _are_unnamed(given):
            lacking = [given[j] for j in target.columns if given[j] not in place]
            raise InputError(
                f"The source {name!r} lacks the columns {listing(lacking)}, and "
                f"columns are matched by name. {suggestion(lacking[0], own)}"
            )
    if len(own) == len(given):
        return list(target.columns)
    is_one = (region.means == 1) & ~region.root.any(axis=0)
    ones = np.flatnonzero(is_one[: region.k])[: len(own) > len(target.columns)]
    columns = [j for j in range(len(own)) if j not in ones]
    if len(columns) != len(target.columns):
        raise InputError(
            f"The target has {len(given):,} columns and the source {name!r} has "
            f"{len(own):,}. Give it the same columns in the same order, or pass "
            "DataFrames, whose columns are matched by name."
        )
    return columns


def _are_unnamed(names: tuple[str, ...]) -> bool:
    return all(name == f"var_{j}" for j, name in enumerate(names, 1))
