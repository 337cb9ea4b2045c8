"""Which of a panel's two keys is the unit, and which the period.

`rows[i, t]` is the row of the data for `units[i]` and `times[t]`, as first read, or -1
for a gap. `n` and `ids` are the size and the ids of the weights, where they are known.
"""

import re

import numpy as np
import pandas as pd

from ...exceptions import AlignmentError, DataWarning, option, warn
from ...kernels.arrays import Indices
from ..keys import canonical
from .frames import boxes, shapes_of

_TIME = re.compile(
    r"t|yr|(?:.*[ _])?(?:year|time|period|date|quarter|month|week|wave)s?"
)


def is_transposed(
    rows: Indices,
    units: pd.Index,
    times: pd.Index,
    data: pd.DataFrame | None,
    n: int | None,
    ids: pd.Index | None,
) -> bool:
    """Whether an index of two levels has the period first."""
    lead = _evidence(rows, units, times, data, n, ids)
    lead = lead or _names_time(units) - _names_time(times)
    return (lead or _holds_years(units) - _holds_years(times)) > 0


def require_upright(
    rows: Indices,
    units: pd.Index,
    times: pd.Index,
    data: pd.DataFrame | None,
    n: int | None,
    ids: pd.Index | None,
) -> None:
    """Refuse unit= and time= that are surely swapped, and warn if they seem so."""
    lead = _evidence(rows, units, times, data, n, ids)
    remedy = f"pass {option('unit', times.name)} and {option('time', units.name)}."
    if lead > 0:
        raise AlignmentError(
            f"The units and periods are swapped: it is {times.name!r} that fits the "
            f"map or the weights, and not {units.name!r}. To mend that, {remedy}"
        )
    if lead == 0 and _names_time(units) > _names_time(times):
        text = f"{units.name!r} was taken for the units, but looks like the periods."
        warn(f"{text} If it is, {remedy}", DataWarning)


def keeps_place(data: pd.DataFrame | None, rows: Indices) -> bool:
    """Whether units lie in different places, each the same in every period."""
    if (shapes := shapes_of(data)) is None or min(rows.shape) < 2:
        return False
    n, periods = rows.shape
    rows = rows[:: max(n // 10, 1)]
    rows = np.where(rows < 0, rows.max(axis=1, keepdims=True), rows)
    box = boxes(shapes, rows[:, :: max(periods // 10, 1)])
    return bool(np.all(box == box[:, :1]) and np.any(box != box[:1]))


def _evidence(
    rows: Indices,
    units: pd.Index,
    times: pd.Index,
    data: pd.DataFrame | None,
    n: int | None,
    ids: pd.Index | None,
) -> int:
    """1 if the map or the weights show the keys to be swapped, -1 if not, else 0."""
    lead = keeps_place(data, rows.T) - keeps_place(data, rows)
    lead = lead or (len(times) == n) - (len(units) == n)
    if lead or ids is None or not len(times) == len(units) == n:
        return lead
    known = set(canonical(ids))
    if known <= set(map(str, range(len(ids) + 1))):  # row numbers fit periods too
        return 0
    return (set(canonical(times)) == known) - (set(canonical(units)) == known)


def _names_time(key: pd.Index) -> bool:
    dated = key.dtype.kind == "M" or isinstance(key.dtype, pd.PeriodDtype)
    return dated or bool(_TIME.fullmatch(str(key.name).lower()))


def _holds_years(key: pd.Index) -> bool:
    return all(re.fullmatch(r"(18|19|20)\d\d", text) for text in canonical(key[:200]))
