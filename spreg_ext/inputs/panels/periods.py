"""The order of a dynamic panel's periods, and the steps between them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...kernels.arrays import Array, Indices
from ..formulas.lags import in_time_order
from ..tables.layout import Layout
from ..tables.table import Table

ROUNDING = 0.02  # share of a step; twelfths of a year come with a few decimals
CALENDAR_TEXT = r"\d{4}(-?Q[1-4]|-\d\d(-\d\d)?)"


def typed(times: pd.Index, *tables: Table) -> pd.Index:
    """The periods as an ordered Categorical, if a table holds them all as one."""
    for table in tables:
        data, name = table.data, table.time
        columns = list(map(table.labels.get_level_values, range(table.labels.nlevels)))
        if data is not None and name is not None:
            columns = [
                data[name] if name in data else data.index.get_level_values(name)
            ]
        for dtype in (column.dtype for column in columns):
            if getattr(dtype, "ordered", False) and times.isin(dtype.categories).all():
                return times.astype(dtype)
    return times


def earliest_first(layout: Layout, table: Table) -> Layout:
    """The layout with its periods in order of time, where text sorts otherwise."""
    order = layout.times.get_indexer(in_time_order(typed(layout.times, table)))
    return replace(layout, rows=layout.rows[:, order], times=layout.times[order])


def steps(times: pd.Index) -> Array:
    """The time from each period to the next, in any one unit.

    Months count as equal, and so do the days of a series that leaves out weekends.
    """
    if getattr(times.dtype, "ordered", False):
        values = pd.Index(np.asarray(times)).infer_objects()
        is_text = any(isinstance(period, str) for period in values)
        return np.diff(times.codes).astype(float) if is_text else steps(values)
    times = pd.Index(np.asarray(times, dtype=object)).infer_objects()
    kind = pd.api.types.infer_dtype(times)
    if kind == "string":
        return _text_steps(times)
    if kind == "period":
        return np.diff([period.ordinal for period in times]).astype(float)
    if kind in ("date", "datetime", "datetime64"):
        return _date_steps(pd.DatetimeIndex(times).tz_localize(None))
    if kind in ("timedelta", "timedelta64"):
        return np.diff(pd.TimedeltaIndex(times).total_seconds())
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return _number_steps(times.to_numpy(dtype=float))
    return np.ones(len(times) - 1)


def uneven(gaps: Array, usual: float) -> Indices:
    """The positions of the steps that differ from the usual one."""
    return np.flatnonzero(np.abs(gaps - usual) > ROUNDING * abs(usual))


def _number_steps(values: Array) -> Array:
    years, months = np.divmod(values, 100)
    coded = (years > 1800) & (years < 2200) & np.isin(months, np.arange(1, 13))
    return np.diff(12 * years + months if coded.all() else values)


def _date_steps(dates: pd.DatetimeIndex) -> Array:
    months = np.diff(12 * dates.year + dates.month).astype(float)
    days = np.diff((dates - dates[0]) / pd.Timedelta(days=1))
    if months.min() > 0 and np.all(np.abs(days - 30.44 * months) < 10):
        return months
    if days.min() == 1 and np.all(days % 1 == 0) and dates.dayofweek.max() < 5:
        whole = dates.to_numpy().astype("datetime64[D]")
        return np.busday_count(whole[:-1], whole[1:]).astype(float)
    return days


def _text_steps(times: pd.Index) -> Array:
    numbers = [list(map(int, re.findall(r"\d+", period))) for period in times]
    if all(len(found) == 1 for found in numbers):
        return _number_steps(np.ravel(numbers).astype(float))
    spans = all(len(n) == 2 and (n[1] - n[0]) % 100 == 1 for n in numbers)
    if spans:  # school years, as in 2019/20
        return np.diff([found[0] for found in numbers]).astype(float)
    if all(re.fullmatch(CALENDAR_TEXT, period) for period in times):
        try:
            return steps(pd.Index([pd.Period(p).to_timestamp() for p in times]))
        except ValueError:
            pass
    return np.ones(len(times) - 1)
