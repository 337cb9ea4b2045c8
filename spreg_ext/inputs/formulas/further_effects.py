"""Terms of a panel's formula that are fixed effects: region by year, and trends."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..tables.numeric import holds_numbers
from .expressions import evaluate
from .variables import MOST_LEVELS, Sources


@dataclass(frozen=True)
class EffectTerm:
    """An effect for each group of units: in each period, on a trend, or just once.

    `groups` are columns that never change within a unit, and `trend` holds the
    expressions, each the same for all units in a period, whose product is the trend.
    """

    name: str
    groups: tuple[str, ...]
    by_period: bool
    trend: tuple[str, ...]

    def trend_values(self, rows: pd.DataFrame) -> np.ndarray:
        """The trend in these rows; ones if there is none."""
        factors = [_values(code, rows) for code in self.trend]
        return np.prod([np.ones(len(rows)), *factors], axis=0)


def effect_terms(
    side: Any, data: pd.DataFrame, unit: str, time: str, time_effects: bool
) -> tuple[dict[Any, EffectTerm], list[Any]]:
    """The terms to absorb, and the groups' trends that stay among the columns.

    Trends stay if they overlap no other effect, and are few enough to be columns.
    """
    if not {unit, time} <= set(data.columns):
        data = data.reset_index(
            [key for key in (unit, time) if key not in data.columns]
        )
    found = {t: effect for t in side if (effect := _effect(t, data, unit, time))}
    trends = [term for term, effect in found.items() if effect.trend]
    by_period = [effect for effect in found.values() if effect.by_period]
    is_wide = any(
        data.groupby([*found[t].groups]).ngroups > MOST_LEVELS for t in trends
    )
    overlaps = trends and (time_effects or by_period or is_wide)
    if overlaps or any(effect.groups for effect in by_period):
        return found, []
    return {t: e for t, e in found.items() if e.by_period and time_effects}, trends


def _effect(term: Any, data: pd.DataFrame, unit: str, time: str) -> EffectTerm | None:
    groups, trend, by_period = [], [], False
    for factor in term.factors:
        names = Sources.of([type(term)([factor])], data).names
        if len(names) != 1 or data[names[0]].isna().any():
            return None
        (name,), is_lookup = names, factor.eval_method.value == "lookup"
        is_text = is_lookup and not holds_numbers(data[name])
        if not (is_text or factor.expr.startswith((f"C({name}", f"C(`{name}"))):
            trend.append((name, f"`{name}`" if is_lookup else factor.expr))
        elif _follows(data, name, time) and _follows(data, time, name):
            by_period = True
        elif _follows(data, name, unit):
            groups.append(name)
        else:
            return None
    if trend and (
        by_period or not groups or not _is_trend(trend, groups, data, unit, time)
    ):
        return None
    codes = tuple(code for _, code in trend)
    return EffectTerm(str(term), tuple(groups), by_period, codes)


def _is_trend(
    factors: Sequence[tuple[str, str]],
    groups: Sequence[str],
    data: pd.DataFrame,
    unit: str,
    time: str,
) -> bool:
    """A region's slope on a national series, such as a price, is a regressor still."""
    if not all(_follows(data, name, time) for name, _ in factors):
        return False
    periods = data.drop_duplicates(time).sort_values(time)
    if any(_values(code, periods).ndim != 1 for _, code in factors):
        return False
    by_unit = data.groupby(list(groups)).ngroups == data[unit].nunique()
    steps = (np.diff(periods[name]) for name, _ in factors if name != time)
    return by_unit or all(np.allclose(step, step[:1]) for step in steps)


def _follows(data: pd.DataFrame, name: str, key: str) -> bool:
    """Whether a column has one value for each value of the key."""
    return bool(data.groupby(data[key].to_numpy())[name].nunique().max() == 1)


def _values(code: str, rows: pd.DataFrame) -> np.ndarray:
    sources = Sources.of_code(code, rows)
    return np.asarray(evaluate(code, sources.rows(rows, sources.complete(rows))), float)
