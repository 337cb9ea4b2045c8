"""Warnings about weights that work, but may not be what was meant."""

from collections.abc import Mapping

import pandas as pd

from ...exceptions import (
    InputError,
    IslandWarning,
    WeightsWarning,
    advice,
    option,
    warn,
)
from ...kernels.matrices.matrix import SpatialMatrix
from ..messages import listing
from .islands import island_remedy


def weights_advice(
    matrices: Mapping[str, SpatialMatrix],
    units: pd.Index,
    quiet: bool = False,
    influence: str = "",
    with_islands: bool = True,
) -> list[str]:
    """Warn at most once about scaling and once about islands, and return the texts.

    `influence` is a sentence on what the islands do to the estimates.
    """
    distinct: dict[str, SpatialMatrix] = {}
    for name, matrix in matrices.items():
        if matrix not in distinct.values():
            distinct[name] = matrix
    scaling = []
    if raw := [name for name, m in distinct.items() if not m.row_standardised]:
        scaling.append(
            f"The weights {listing(raw)} are not row-standardised, and are used as "
            "given. "
            + advice(
                "To standardise a W, such as read_weights returns, set w.transform = "
                "'r'; for a matrix, divide each row by its sum; for a Graph, use "
                "w = w.transform('r').",
                "To change that, pass --row-standardize.",
            )
        )
    if loops := [name for name, m in distinct.items() if m.csr.diagonal().any()]:
        scaling.append(
            f"The weights {listing(loops)} make units their own neighbours: the "
            "diagonal is not zero."
        )
    islands = [
        f"Islands in the weights {name!r}, whose spatial lag is zero: {listing(lone)}."
        for name, matrix in distinct.items()
        if with_islands and len(lone := units[matrix.islands])
    ]
    if islands:
        islands += filter(None, [influence, island_remedy()])
    texts = {WeightsWarning: " ".join(scaling), IslandWarning: " ".join(islands)}
    for category, text in texts.items():
        if text and not quiet:
            warn(text, category)
    return [text for text in texts.values() if text]


def require_fit_for_time_effects(
    name: str, matrix: SpatialMatrix, units: pd.Index
) -> None:
    """Time effects can be removed only if every row of the weights sums to one."""
    effects = option("time_effects", True)
    if len(matrix.islands):
        raise InputError(
            f"{effects} needs weights without islands, but in {name!r} these have no "
            f"neighbours: {listing(units[matrix.islands])}. {island_remedy()} "
            "Or add a dummy for each period instead."
        )
    if not matrix.row_standardised:
        raise InputError(
            f"{effects} needs row-standardised weights, and {name!r} is not. "
            f"{advice('Standardise it', 'Pass --row-standardize')}, or add a dummy for "
            "each period instead."
        )
