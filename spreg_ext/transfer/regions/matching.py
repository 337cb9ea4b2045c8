"""Match a source's columns and matrices to the target's."""

from collections.abc import Hashable, Iterable

import numpy as np

from ...exceptions import InputError
from ...inputs.dataset import Dataset
from ...inputs.messages import listing, suggestion
from ...inputs.tables.columns import Durbin
from ..lasso.options import LassoOptions
from .region import Region
from .summary import SourceSummary
from .target import regressors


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
        need = "loss='2sls'" if options.loss == "2sls" else "slx_lags"
        remedy = "Use loss='ml'" if not options.slx_lags else "Leave slx_lags out"
        raise InputError(
            f"The summary of {name!r} was made with instruments=False, so it cannot "
            f"serve {need}. {remedy}, or ask for a full summary."
        )
    if not region.holds(options.powers):
        raise InputError(
            f"The summary of {name!r} holds two lags of x, and slx_lags="
            f"{options.slx_lags} needs {options.powers} here. Lower slx_lags, or pass "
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
    region = options.arranged(region, columns, lags)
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
