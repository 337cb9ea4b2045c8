"""Match the units of the data to the units of the weights."""

import numpy as np
import pandas as pd

from ...exceptions import AlignmentError, DataWarning, warn
from ...kernels.arrays import Indices
from ..keys import canonical
from ..messages import listing
from ..options import Align
from ..tables.layout import Layout
from ..tables.table import is_counting, is_permutation
from .loading import Weights


def positions_in(weights: Weights, layout: Layout, align: Align, name: str) -> Indices:
    """For each unit of the data, its row in the weights."""
    labels, n = layout.units, weights.matrix.n
    in_order = np.arange(n)
    if align == "position" or layout.source == "position":
        if align == "index":
            raise AlignmentError(
                "align='index' needs y or x as a pandas object; got plain arrays."
            )
        _require_size(len(labels), n, name)
        return in_order

    ids = pd.RangeIndex(n) if weights.ids is None else weights.ids
    insists = align == "index" or layout.source == "ids"
    found = locate(labels, ids)
    complete = is_permutation(found, n)
    if layout.source == "index" and not insists:
        if weights.ids is None:
            _require_size(len(labels), n, name)
            if is_counting(labels) and not labels.is_monotonic_increasing:
                warn(
                    f"The weights {name!r} have no ids, so rows meet them by position, "
                    "but the data's index is shuffled. Pass align='index' if the rows "
                    "were sorted after the weights were built, or align='position' if "
                    "their present order is right.",
                    DataWarning,
                )
            return in_order
        if complete and ids.equals(pd.RangeIndex(n)) and np.any(found != in_order):
            raise AlignmentError(
                f"The ids of the weights {name!r} are 0 to {n - 1}, and the data's "
                "index is a shuffle of those numbers. Pass align='index' if the rows "
                "were shuffled after the weights were built, or align='position' if "
                "the weights were built from the rows in their present order."
            )
    if complete:
        return found
    if insists or _meant_to_match(layout, ids, found):
        raise _mismatch(labels, ids, name)
    _require_size(len(labels), n, name)
    if layout.source == "unit" and not labels.is_monotonic_increasing:
        raise AlignmentError(
            f"The weights {name!r} do not carry the units' names ({listing(labels, 3)})"
            ", and the rows are not sorted by unit, so their order is unknown. Build "
            "the weights with those ids, pass ids= or a recipe such as 'queen', or "
            "pass align='position' to take the units in order of first appearance."
        )
    return in_order


def locate(labels: pd.Index, ids: pd.Index) -> Indices:
    """Each label's position among the ids, or -1. 1001 and "01001" are one id."""
    found = ids.get_indexer(labels) if ids.is_unique else np.full(len(labels), -1)
    if np.all(found >= 0):
        return found
    keys = pd.Index(canonical(ids))
    return keys.get_indexer(canonical(labels)) if keys.is_unique else found


def differences(labels: pd.Index, ids: pd.Index, first: str, second: str) -> str:
    """Sentences on how two sets of ids differ. `first` and `second` name them."""
    found = locate(labels, ids)
    faults = {
        f"Repeated in {first}": labels[labels.duplicated()].unique(),
        f"Only in {first}": labels[found < 0],
        f"Only in {second}": ids.delete(found[found >= 0]),
    }
    return " ".join(f"{k}: {listing(v, 5)}." for k, v in faults.items() if len(v))


def _meant_to_match(layout: Layout, ids: pd.Index, found: Indices) -> bool:
    """Whether a failed match is a fault in the data, and not a lack of ids."""
    if is_counting(ids):
        return False
    # Records of a GeoDa file count from 1, and overlap a default index by accident.
    if layout.source == "index" and layout.units.equals(pd.RangeIndex(len(found))):
        return False
    return bool(np.mean(found >= 0) > 0.5)


def _require_size(units: int, n: int, name: str) -> None:
    if units != n:
        raise AlignmentError(
            f"The data has {units:,} units and the weights {name!r} have {n:,}. If a "
            "join or a filter changed the rows, build the weights again; or keep every "
            "row and pass missing='drop'."
        )


def _mismatch(labels: pd.Index, ids: pd.Index, name: str) -> AlignmentError:
    return AlignmentError(
        f"The data's {len(labels):,} ids do not match the {len(ids):,} of the weights "
        f"{name!r}. {differences(labels, ids, 'the data', 'the weights')} Build the "
        "weights from these rows and ids, or pass align='position' if both are in the "
        "same order."
    )
