"""Changes in the data that a reader can picture, as changes in the design's columns.

A square cannot rise while its variable is held fixed, and a dummy means nothing
without its base. So a variable is moved, and the formula says what its columns do.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError
from ...inputs.dataset import Dataset
from ...inputs.formulas.variables import Sources
from ...inputs.tables.table import Table
from ...kernels.arrays import Array
from .wording import figure, logarithm, named

MOST_LEVELS = 60  # of a category: enough for the US states
MOST_CONDITIONS = 4  # levels at which an interaction is read; each is a clause


@dataclass(frozen=True)
class Change:
    """`text` names it, `where` its condition, and `columns` move by these amounts.

    It has no columns if they could not be worked out. `base` is the level of a
    category that the change starts from.
    """

    variable: str
    text: str
    columns: Mapping[str, float]
    where: str = ""
    base: str = ""


@dataclass(frozen=True)
class _Term:
    factors: tuple[str, ...]
    variables: tuple[str, ...]
    columns: tuple[str, ...]


def changes(sample: Dataset, regressors: pd.Index) -> list[Change]:
    """One or a few changes for each variable, in the order of the regressors."""
    table = _with_lags(sample)
    terms = _bound_terms(table)
    bound = {column for term in terms for column in term.columns}
    terms = [term for term in terms if sample.trend_names.isdisjoint(term.columns)]
    found = [
        _alone(name, sample.x[:, :, at])
        for at, name in enumerate(sample.names)
        if name in regressors and name not in bound | sample.trend_names
    ]
    for variable in dict.fromkeys(name for term in terms for name in term.variables):
        try:
            found += list(_together(table, variable, terms))
        except InputError:
            found.append(Change(variable, named(variable), {}))
    place = {name: at for at, name in enumerate(regressors)}
    first: dict[str, int] = {}
    for change in found:
        places = (place.get(name, len(place)) for name in change.columns)
        first.setdefault(change.variable, min(places, default=len(place)))
    return sorted(found, key=lambda change: first[change.variable])


def _with_lags(sample: Dataset) -> Table:
    """The table, with each lag() and diff() as a variable that moves on its own."""
    table, coding = sample.table, sample.table.coding
    if coding is None or coding.lags is None:
        return table
    data = coding.extended(sample.given.data, coding.right).iloc[sample.kept]
    return replace(table, data=data, coding=replace(coding, lags=None))


def _alone(name: str, values: Array) -> Change:
    """A column that can move while the others stay."""
    if np.isin(values, (0, 1)).all():
        test = re.fullmatch(r"C\((.+)\)\[(?:T\.)?True\]", name)
        levels = "true rather than false" if test else "1 rather than 0"
        text = f"{named(test[1] if test else name)} being {levels}"
        return Change(name, text, {name: 1.0})
    if log := logarithm(name):
        inner, scale = log
        percent = 10 if scale * values.std() > 0.05 else 1
        step = np.log1p(percent / 100) / scale
        return Change(inner, f"A rise of {percent}% in {named(inner)}", {name: step})
    step = _round_step(values)
    return Change(name, f"A rise of {figure(step)} in {named(name)}", {name: step})


def _round_step(values: Any) -> float:
    """A power of ten of the regressor's own size: a share cannot rise by 1."""
    return float(10.0 ** np.round(np.log10(np.std(values) or 1)))


def _bound_terms(table: Table) -> list[_Term]:
    """The terms whose columns cannot be read alone."""
    if table.coding is None or table.data is None:
        return []
    terms = [
        _Term(
            tuple(factor.expr for factor in term.factors),
            Sources.of([term], table.data).names,
            tuple(table.names[at - table.coding.constant] for at in places),
        )
        for term, places in table.coding.right.spec.term_indices.items()
        if places and str(term) != "1"
    ]
    uses = Counter(name for term in terms for name in term.variables)

    def is_free(term: _Term) -> bool:
        product = len(term.variables) > 1 and "*" in term.factors[0].replace("**", "")
        coded = any(_is_category(table, name, [term]) for name in term.variables)
        single = len(term.factors) == len(term.columns) == 1
        private = any(uses[name] == 1 for name in term.variables)
        return single and private and not (product or coded)

    terms = [term for term in terms if not is_free(term)]
    # What shared a variable only with a ratio, as pop does with a / pop, is free too.
    uses = Counter(name for term in terms for name in term.variables)
    return [term for term in terms if not is_free(term)]


def _is_category(table: Table, name: str, terms: list[_Term]) -> bool:
    assert table.data is not None
    coded = re.compile(rf"C\(`?{re.escape(name)}`?[,)]")
    factors = [factor for term in terms for factor in term.factors]
    kind = table.data[name].infer_objects().dtype.kind
    return kind == "O" or any(coded.match(factor) for factor in factors)


def _together(table: Table, name: str, terms: list[_Term]) -> Iterator[Change]:
    """The changes of a variable with several columns, or with another variable."""
    own = [term for term in terms if name in term.variables]
    others = list(dict.fromkeys(v for t in own for v in t.variables if v != name))
    columns = [column for term in own for column in term.columns]
    moves = _moves(table, name, own, columns)
    conditions: list[dict[str, Any]] = [{}]
    if others and len(moves) == 1:
        conditions = [{others[0]: v} for v in _typical(table, others[0], terms)]
    for condition in conditions:
        parts = [f"where {named(k)} is {_shown(v)}" for k, v in condition.items()]
        if averaged := [other for other in others if other not in condition]:
            parts.append(f"on average over {' and '.join(map(named, averaged))}")
        for text, start, end in moves:
            before, after = (
                _mean(table, {name: value, **condition}, bool(others))
                for value in (start, end)
            )
            moved = (after - before)[columns]
            base = _shown(start) if _is_category(table, name, own) else ""
            yield Change(
                name, text, moved[moved != 0].to_dict(), ", ".join(parts), base
            )


def _moves(
    table: Table, name: str, own: list[_Term], columns: list[str]
) -> list[tuple[str, Any, Any]]:
    """Each move's words, and the values that it starts and ends at."""
    assert table.data is not None
    values, shown = table.data[name], named(name)
    if _is_category(table, name, own) or values.nunique() <= 2:
        levels = _levels(values, MOST_LEVELS)
        base = _base(table, name, own)
        base = levels[0] if base is None else base
        return [
            (f"{shown} being {_shown(level)} rather than {_shown(base)}", base, level)
            for level in levels
            if level != base
        ]
    values = values.astype(float)
    if all(name in term.factors and _mentions(term, name) == 1 for term in own):
        step = _round_step(values)
        return [(f"A rise of {figure(step)} in {named(name)}", values, values + step)]
    curved = sum(len(term.columns) for term in own if len(term.variables) == 1) > 1
    points = _quantiles(values, (0.1, 0.5, 0.9) if curved else (0.25, 0.75))
    return [
        (f"A rise in {shown} from {_shown(start)} to {_shown(end)}", start, end)
        for start, end in pairwise(points)
    ]


def _mentions(term: _Term, name: str) -> int:
    word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
    return sum(bool(word.search(factor)) for factor in term.factors)


def _base(table: Table, name: str, own: list[_Term]) -> Any:
    """The level that has no dummy of its own, if there is one."""
    assert table.data is not None
    for term in own:
        if term.variables == (name,):
            dummies = table.x[:, [table.names.index(c) for c in term.columns]]
            plain = table.data[name][~dummies.any(axis=1)].unique()
            return plain[0] if len(plain) == 1 else None
    return None


def _typical(table: Table, name: str, terms: list[_Term]) -> list[Any]:
    assert table.data is not None
    values = table.data[name]
    own = [term for term in terms if name in term.variables]
    if _is_category(table, name, own) or values.nunique() <= 2:
        return _levels(values, MOST_CONDITIONS)
    return _quantiles(values.astype(float), (0.25, 0.75))


def _levels(values: pd.Series, most: int) -> list[Any]:
    """The most common levels, in their order."""
    counts = values.value_counts().sort_index()
    return list(counts[counts > 0].nlargest(most).sort_index().index)


def _quantiles(values: pd.Series, shares: tuple[float, ...]) -> list[float]:
    """Round values near the quantiles, inside the data, where splines are defined."""
    digits = 1 - int(np.log10(_round_step(values)))
    points = values.quantile(shares, interpolation="nearest").round(digits)
    distinct = sorted(set(points.clip(values.min(), values.max())))
    return distinct if len(distinct) > 1 else [values.min(), values.max()]


def _mean(table: Table, values: Mapping[str, Any], varies: bool) -> pd.Series:
    """The mean of each column of the design, with some variables set.

    One row will do, unless the columns that matter vary with the other variables.
    """
    assert table.coding is not None
    assert table.data is not None
    data = pd.DataFrame(table.data if varies else table.data.iloc[:1]).copy()
    for name, value in values.items():
        data[name] = value
    return pd.DataFrame(table.coding.apply(data), columns=table.names).mean()


def _shown(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.10g}".replace("-", "−")
    return str(value)
