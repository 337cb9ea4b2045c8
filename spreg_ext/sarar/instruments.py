"""Endogenous regressors and their instruments, from arrays or from terms."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import AlignmentError, InputError, option
from ..inputs.dataset import Dataset, prepare
from ..inputs.formulas.formula import formula_table
from ..inputs.messages import listing
from ..inputs.options import Settings
from ..inputs.tables.columns import choose_columns
from ..inputs.tables.frames import as_pandas
from ..inputs.tables.numeric import as_numbers, geometry_columns
from ..inputs.tables.table import Table, as_table, is_counting
from ..kernels.arrays import Array


@dataclass(frozen=True)
class Columns:
    """Further columns for a table's rows. `blanks` is as in `Table`."""

    values: Array
    names: tuple[str, ...]
    blanks: Mapping[str, Any]


@dataclass(frozen=True)
class Instruments:
    """The endogenous columns' names, and q with a line for each row of the input."""

    endogenous: tuple[str, ...]
    q: Array
    names: tuple[str, ...]


def from_terms(
    formula: str, data: Any, yend: Any, q: Any, ids: str | None
) -> tuple[Table, list[str], Columns | None]:
    """The table with the endogenous terms in it, those terms, and the instruments."""
    data = as_pandas(data)
    yend, q = _terms(yend, "yend"), _terms(q, "q")

    def joined(terms: list[str]) -> list[str]:
        return [
            f"`{term}`" if term in getattr(data, "columns", ()) else term
            for term in terms
        ]

    whole = " + ".join([formula, *joined(yend)]) if yend else formula
    table = formula_table(whole, data, ids=ids)
    _refuse_hidden(table, yend)
    if not q:
        return table, yend, None
    outcome = formula.partition("~")[0]
    found = formula_table(f"{outcome} ~ {' + '.join(joined(q))}", data, ids=ids)
    return table, yend, Columns(found.x, found.names, found.blanks)


def instrumented_sample(
    y: Any,
    x: Any,
    yend: Any,
    q: Any,
    names: tuple[Any, Any],
    weights: Mapping[str, Any],
    settings: Settings,
) -> tuple[Dataset, Instruments]:
    """The sample, whose x includes the endogenous columns, and the instruments.

    The instruments go through the checks as regressors, so that a row that lacks one
    is refused or dropped like any other.
    """
    table = as_table(y, x, settings)
    if not isinstance(y, Table):
        added = _columns(yend, "yend", names[0], table, settings)
        table, yend = _beside(table, added), added.names
    if not isinstance(q, Columns):
        q = _columns(q, "q", names[1], table, settings)
    # An exogenous regressor is its own instrument, so naming it in q adds nothing.
    new = [j for j, name in enumerate(q.names) if name not in table.names]
    wide = _beside(
        table, Columns(q.values[:, new], tuple(q.names[j] for j in new), q.blanks)
    )
    whole = prepare(wide, None, weights, replace(settings, name_x=None))
    sample = _first_columns(whole, len(table.names))
    endogenous = tuple(sample.names[j] for j in choose_columns(sample, yend, "yend"))
    if both := [name for name in endogenous if name in q.names]:
        raise InputError(
            f"{listing(both)} is endogenous, so it cannot be an instrument too. Take "
            f"it out of {option('q')}."
        )
    k = len(sample.names)
    values = np.full((len(table.y), len(whole.names) - k), np.nan)
    values[whole.kept[whole.rows[:, 0]]] = whole.x[:, 0, k:]
    return sample, Instruments(endogenous, values, whole.names[k:])


def _terms(given: Any, argument: str) -> list[str]:
    terms = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(terms, Sequence) or not all(isinstance(t, str) for t in terms):
        raise TypeError(
            f"With a formula, {argument} takes a list of terms, such as ['a', "
            f"'log(b)']; got {type(given).__name__}."
        )
    return list(terms)


def _refuse_hidden(table: Table, yend: list[str]) -> None:
    """A term made from an endogenous column is endogenous too."""
    assert table.coding is not None
    listed = {"".join(term.split()) for term in yend}
    for column in set(yend) & set(table.coding.variables):
        for term in table.coding.terms:
            uses = re.search(rf"(?<![\w.]){re.escape(column)}(?![\w.(])", term)
            is_column = term in table.coding.variables
            if uses and not is_column and "".join(term.split()) not in listed:
                raise InputError(
                    f"The term {term!r} is made from {column!r}, which is endogenous. "
                    f"Name that term in {option('yend')}, with an instrument for it."
                )


def _columns(
    given: Any, argument: str, names: Any, table: Table, settings: Settings
) -> Columns:
    if given is None:
        return Columns(np.empty((len(table.y), 0)), (), {})
    if isinstance(given, str) or (
        isinstance(given, list) and given and isinstance(given[0], str)
    ):
        raise TypeError(f"{argument} must hold numbers. For names, use from_formula.")
    given = as_pandas(given)
    if isinstance(given, pd.Series):
        given = given.to_frame()
    own: list[str] = []
    if isinstance(given, pd.DataFrame):
        own = [] if isinstance(given.columns, pd.RangeIndex) else list(given.columns)
        own = [name for name in own if name not in geometry_columns(given)]
        given = _in_order(
            given.drop(columns=geometry_columns(given)), argument, table, settings
        )
    values = as_numbers(given, argument)
    if len(values) != len(table.y):
        raise InputError(
            f"{argument} has {len(values):,} rows and y has {len(table.y):,}. Each "
            "needs one row for each observation."
        )
    stem, count = {"yend": "endogenous", "q": "instrument"}[argument], values.shape[1]
    names = [names] if isinstance(names, str) else names
    if names is None:
        names = own or [f"{stem}_{j + 1}" for j in range(count)]
    if len(names) != count:
        raise InputError(f"name_{argument} needs {count} names; got {len(names)}.")
    return Columns(values, tuple(map(str, names)), {})


def _in_order(
    frame: pd.DataFrame, argument: str, table: Table, settings: Settings
) -> pd.DataFrame:
    index = table.index
    if index is None or settings.align == "position" or len(frame) != len(index):
        return frame
    if frame.index.equals(index):
        return frame
    counts = is_counting(index) and settings.align != "index"
    if frame.index.is_unique and index.isin(frame.index).all() and not counts:
        return frame.loc[index]
    raise AlignmentError(
        f"{argument} and x have different indexes: {argument} starts "
        f"{listing(frame.index[:3])} and x starts {listing(index[:3])}. Take both from "
        f"one frame, or pass {option('align', 'position')} if their order is the same."
    )


def _beside(table: Table, columns: Columns) -> Table:
    return replace(
        table,
        x=np.hstack([table.x, columns.values]),
        names=table.names + columns.names,
        blanks={**table.blanks, **columns.blanks},
    )


def _first_columns(sample: Dataset, count: int) -> Dataset:
    """The sample of the table's first `count` columns."""

    def narrow(table: Table) -> Table:
        return replace(table, x=table.x[:, :count], names=table.names[:count])

    columns = tuple(j for j in sample.columns if j < count)
    k, full = sample.constant + len(columns), sample.full
    return replace(
        sample,
        x=sample.x[:, :, :k],
        names=sample.names[:k],
        columns=columns,
        table=narrow(sample.table),
        full=full and replace(full, table=narrow(full.table)),
    )
