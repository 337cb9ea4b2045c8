"""lag() and diff() in a panel's formula, within each unit."""

import ast
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import DataWarning, InputError, advice, option, warn
from ...kernels.arrays import Indices, Mask
from ..messages import listing, require_column
from .expressions import SHIFTS, evaluate, function_of, names_in, replaced, settled
from .expressions import parse as parse_code
from .variables import Sources


@dataclass(frozen=True)
class Shift:
    """A call of lag() or diff(): `code` is its argument, which reads `sources`.

    `past` holds the argument in the fitted rows, by unit and period, for the first
    periods of a prediction. `reach` counts the periods lost at the start and the end.
    """

    code: str
    sources: Sources
    steps: int
    is_difference: bool
    reach: tuple[int, int]
    state: dict[str, Any]
    past: pd.Series


@dataclass
class Lags:
    """A formula's shifts, inner ones first. Each becomes a column named as its call."""

    unit: str | None
    time: str | None
    periods: pd.Index | None = None
    shifts: dict[str, Shift] = field(default_factory=dict)

    def extract(self, code: str, data: pd.DataFrame) -> str:
        """The expression with a column in place of each shift, which is remembered."""

        def column(node: ast.expr) -> ast.expr | None:
            if function_of(node) not in SHIFTS:
                return None
            assert isinstance(node, ast.Call)
            name = ast.unparse(node).replace("`", "")
            if name not in self.shifts:
                self.shifts[name] = self._shift(name, node, data)
            return ast.Name(f"`{name}`")

        return replaced(code, column)

    def added_to(self, data: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
        """The data with the columns of the shifts among `names`."""
        for name in (name for name in names if name in self.shifts):
            shift, cells = self.shifts[name], self._cells(data)
            inner = self.added_to(data, shift.sources.names)
            now = _values(shift.code, shift.sources, inner, shift.state).set_axis(cells)
            # New rows come first, but a gap in them that the fit can fill is filled.
            known = pd.concat([now.dropna(), shift.past.dropna()])
            known = known[~known.index.duplicated()]
            periods, at = self._timeline(data)
            earlier = periods[np.clip(at - shift.steps, 0, len(periods) - 1)]
            wanted = pd.MultiIndex.from_arrays([cells.get_level_values(0), earlier])
            values = known.reindex(wanted).set_axis(cells)
            values = values.where(
                (at >= shift.steps) & (at - shift.steps < len(periods))
            )
            if shift.is_difference:
                values = now.astype(float) - values.astype(float).to_numpy()
            data = data.assign(**{name: values.array})
        return data

    def columns(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """The columns of the data behind some names."""
        each = (
            self.columns(self.shifts[n].sources.names) if n in self.shifts else (n,)
            for n in names
        )
        return tuple(dict.fromkeys(column for columns in each for column in columns))

    def lead_in(self, data: pd.DataFrame) -> Mask:
        """The rows of the periods that only supply values to others."""
        periods, at = self._timeline(data)
        if periods.dtype.kind in "iuf" and np.ptp(gaps := np.diff(periods)) > 1e-6:
            wide = int(np.argmax(gaps))
            warn(
                "The periods are unevenly spaced, so lag() and diff() span more time "
                f"in some: {periods[wide + 1]} follows {periods[wide]}. If that is "
                "meant, number the periods 1, 2, 3 and so on.",
                DataWarning,
            )
        first, last = np.max([shift.reach for shift in self.shifts.values()], axis=0)
        return (at < first) | (at >= len(periods) - last)

    def _shift(self, name: str, call: ast.Call, data: pd.DataFrame) -> Shift:
        if self.unit is None or self.time is None:
            raise InputError(
                f"{name} takes a unit's earlier period, so it needs a panel with "
                f"{option('unit=')} and {option('time=')}. For the neighbours' values, "
                f"pass {advice('slx_lags=1', '--durbin all')}."
            )
        steps = _steps(name, call)
        if self.periods is None:
            self.periods = in_time_order(_key(data, self.time))
            if len(self.periods) < 2:
                raise InputError(f"{name} needs more periods than one.")
        code = self.extract(ast.unparse(call.args[0]), data)
        inner = [n for n in names_in(parse_code(code)) if n in self.shifts]
        data = self.added_to(data, tuple(inner))
        sources = Sources.of_code(code, data)
        code = settled(code, sources.rows(data, sources.complete(data)))
        reach = np.max([(0, 0), *(self.shifts[n].reach for n in inner)], axis=0)
        reach[int(steps < 0)] += abs(steps)
        state: dict[str, Any] = {}
        past = _values(code, sources, data, state).set_axis(self._cells(data))
        is_difference = function_of(call) == "diff"
        return Shift(code, sources, steps, is_difference, tuple(reach), state, past)

    def _cells(self, data: pd.DataFrame) -> pd.MultiIndex:
        keys = [np.asarray(_key(data, name)) for name in (self.unit, self.time)]
        return pd.MultiIndex.from_arrays(keys)

    def _timeline(self, data: pd.DataFrame) -> tuple[pd.Index, Indices]:
        """The fitted periods and those of the data, and each row's place among them."""
        assert self.periods is not None
        periods, times = self.periods, _key(data, self.time)
        if not times.isin(periods).all():
            both = periods.append(pd.Index(np.asarray(times)))
            ordered = getattr(times.dtype, "ordered", False)
            periods = in_time_order(both.astype(times.dtype) if ordered else both)
        return periods, periods.get_indexer(np.asarray(times))


def in_time_order(times: pd.Index) -> pd.Index:
    """The distinct periods, earliest first. Text must show its order."""
    distinct = times.unique()
    if getattr(distinct.dtype, "ordered", False):
        return pd.Index(np.asarray(distinct.sort_values()), name=times.name)
    distinct = pd.Index(np.asarray(distinct), name=times.name).infer_objects()
    if not any(isinstance(period, str) for period in distinct):
        return distinct.sort_values()
    parts = [re.split(r"(\d+)", str(period)) for period in distinct]
    one_pattern = len({tuple(part[::2]) for part in parts}) == 1
    if not one_pattern or not all(
        len(p) == 3 or (p[1:] and len(p[1]) == 4) for p in parts
    ):
        raise InputError(
            f"The order of the periods {listing(distinct, 4)} is unknown. Store "
            f"{times.name!r} as numbers, dates or an ordered Categorical."
        )
    numbers = [tuple(map(int, part[1::2])) for part in parts]
    return distinct[sorted(range(len(parts)), key=numbers.__getitem__)]


def _key(data: pd.DataFrame, name: str | None) -> pd.Index:
    require_column(name, [*data.columns, *data.index.names], "lag() and diff()")
    if name in data.columns:
        key = pd.Index(data[name])
    else:
        key = data.index.get_level_values(name)
    if key.hasnans:
        raise InputError(
            f"Every row needs a value in {name!r}; it is missing in rows "
            f"{listing(data.index[key.isna()])}."
        )
    return key


def _steps(name: str, call: ast.Call) -> int:
    extra = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
    text = ", ".join(map(ast.unparse, extra)) or "1"
    if not call.args or not re.fullmatch(r"-?\d{1,6}", text):
        raise InputError(
            f"Cannot read {name}: it takes a column and a whole number of periods, as "
            f"in {function_of(call)}(x) or {function_of(call)}(x, 2)."
        )
    return int(text)


def _values(
    code: str, sources: Sources, data: pd.DataFrame, state: dict[str, Any]
) -> pd.Series:
    """The expression in each row; missing where one of its columns is."""
    complete = sources.complete(data)
    try:
        values = evaluate(code, sources.rows(data, complete), state)
        column = pd.Series(getattr(values, "array", values), np.flatnonzero(complete))
    except Exception as error:
        raise InputError(
            f"lag() and diff() take one column's worth of values, which {code} does "
            f"not give: {error}"
        ) from error
    return column.reindex(range(len(data)))
