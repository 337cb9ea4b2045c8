"""An outcome and regressors as numbers, a row an observation."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import AlignmentError, InputError
from ...kernels.arrays import Array, Indices, Mask
from ..formulas.coding import Coding
from ..messages import listing
from ..options import Align, Settings
from .frames import as_pandas
from .numeric import PANDAS, as_numbers, geometry_columns


@dataclass(frozen=True)
class Table:
    """What arrays, frames and formulas all become. Missing values are still in it.

    `data` is the user's frame, a row for each row here: it holds the geometry and
    the columns that `ids`, `unit` and `time` name. `blanks` marks the missing cells
    of a formula's source columns, which are better to report than their codings.
    `lead_in` marks a panel's rows that only supply lagged values to later ones,
    and `gaps` tells whether a panel may lack rows. `weights` are the observation
    weights, with NaN where a row that is not fitted has none.
    """

    y: Array
    x: Array
    name_y: str
    names: tuple[str, ...]
    index: pd.Index | None = None
    data: pd.DataFrame | None = None
    coding: Coding | None = None
    blanks: Mapping[str, Mask] = field(default_factory=dict)
    ids: str | None = None
    unit: str | None = None
    time: str | None = None
    lead_in: Mask | None = None
    gaps: bool = False
    has_keys: bool = False  # whether `data` may hold ids, though there is no formula
    is_part: bool = False  # whether the coding came from more rows than these
    weights: Array | None = None
    exposure: Array | None = None  # a count's exposure, or its trials

    @property
    def labels(self) -> pd.Index:
        """What messages and results call the rows."""
        return pd.RangeIndex(len(self.y)) if self.index is None else self.index

    def take(self, rows: Indices) -> "Table":
        """The table of some rows, in the order given."""
        return replace(
            self,
            y=self.y[rows],
            x=self.x[rows],
            index=self.labels[rows],
            data=None if self.data is None else self.data.iloc[rows],
            blanks={name: mask[rows] for name, mask in self.blanks.items()},
            is_part=True,
            lead_in=None if self.lead_in is None else self.lead_in[rows],
            weights=None if self.weights is None else self.weights[rows],
            exposure=None if self.exposure is None else self.exposure[rows],
        )


def as_table(y: Any, x: Any, settings: Settings, panel: bool = False) -> Table:
    """Read arrays or frames. A `Table` in place of y, from a formula, passes on."""
    table = y if isinstance(y, Table) else _from_arrays(y, x, settings, panel)
    names = table.names if settings.name_x is None else _names(settings.name_x, table)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"Each column of x needs its own name, but {listing(repeated)} is used "
            "more than once. Remove or rename the repeats."
        )
    return replace(table, names=names, name_y=str(settings.name_y or table.name_y))


def _from_arrays(y: Any, x: Any, settings: Settings, panel: bool) -> Table:
    if isinstance(y, str):
        raise TypeError(
            f"y must hold numbers; got the text {y!r}. For column names, use "
            "from_formula('y ~ a + b', data, w)."
        )
    given = [values for values in (x, y) if isinstance(values, PANDAS)]
    y, x = as_pandas(y), as_pandas(x)
    if isinstance(x, pd.Series):
        x = x.to_frame("var_1" if x.name is None else x.name)
    if len(given) == 2:
        y = _in_order_of(x, y, settings.align)
    index = given[0].index if given else None
    data = x if isinstance(x, pd.DataFrame) else None
    if data is not None:
        x = data.drop(columns=geometry_columns(data))

    outcome = as_numbers(y, "y")
    if not len(outcome):
        raise InputError("y has no rows.")
    regressors = np.empty((len(outcome), 0)) if x is None else as_numbers(x, "x")
    if len(regressors) != len(outcome):
        raise InputError(
            f"y has {len(outcome):,} rows and x has {len(regressors):,}. Each needs "
            "one row for each observation."
        )
    y_names = _column_names(y) or ["dep_var"]
    names = _column_names(x)
    periods = outcome.shape[1]
    if periods != 1 and not panel:
        raise InputError(
            f"y must be one column; got {periods}. For a wide panel, use "
            "ML_SARAR_FE or Average_SARAR_FE."
        )
    if periods != 1:
        outcome, regressors = _stack_wide(outcome, regressors)
        y_names = _stems(y_names, periods, ["dep_var"])
        names = _stems(names, periods, [])
        repeat = np.tile(np.arange(len(outcome) // periods), periods)
        index = pd.Index(repeat) if index is None else index[repeat]
        data = None if data is None else data.iloc[repeat]
    names = names or [f"var_{i + 1}" for i in range(regressors.shape[1])]
    return Table(outcome[:, 0], regressors, y_names[0], tuple(names), index, data)


def _column_names(values: object) -> list[str]:
    if isinstance(values, pd.Series) and values.name is not None:
        return [str(values.name)]
    if isinstance(values, pd.DataFrame):
        unnamed = isinstance(values.columns, pd.RangeIndex)
        return [] if unnamed else [str(column) for column in values.columns]
    return []


def _names(given: Sequence[str], table: Table) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(names) != len(table.names):
        raise InputError(
            f"name_x needs one name for each of the {len(table.names)} regressors "
            f"in x; got {len(names)}."
        )
    return names


def _in_order_of(x: Any, y: Any, align: Align) -> Any:
    """Put y in the order of x, where their indexes differ."""
    if align == "position" or len(x) != len(y) or x.index.equals(y.index):
        return y
    if x.index.is_unique and y.index.is_unique and x.index.isin(y.index).all():
        # After reset_index on one of the two, equal labels mean different rows.
        if align == "index" or not is_counting(x.index):
            return y.loc[x.index]
        raise AlignmentError(
            "y and x have the same row numbers in different orders. Pass "
            "align='index' to match them by number, or align='position' if they are "
            "in the same order already."
        )
    raise AlignmentError(
        f"y and x have different indexes: y starts {listing(y.index[:3])} and x "
        f"starts {listing(x.index[:3])}. Take both from one frame, or pass "
        "align='position' if they are in the same order."
    )


def is_counting(labels: pd.Index) -> bool:
    """Whether the labels are 0..n-1 in some order, and so may be mere positions."""
    return pd.api.types.is_integer_dtype(labels) and is_permutation(labels, len(labels))


def is_permutation(found: Any, n: int) -> bool:
    return len(found) == n and np.array_equal(np.sort(found), np.arange(n))


def _stack_wide(y: Array, x: Array) -> tuple[Array, Array]:
    """From spreg's wide layout, a block of T columns a regressor, to its long one."""
    n, periods = y.shape
    if not periods or x.shape[1] % periods:
        raise InputError(
            f"A wide y with {periods} periods needs {periods} adjoining columns for "
            f"each regressor; x has {x.shape[1]} columns."
        )
    k = x.shape[1] // periods
    long = x.reshape(n, k, periods).transpose(2, 0, 1).reshape(n * periods, k)
    return y.T.reshape(-1, 1), long


def _stems(names: list[str], periods: int, otherwise: list[str]) -> list[str]:
    """Name each block of a wide frame: GDP_1990, GDP_1991 gives GDP."""
    stems = [name.rstrip("0123456789").rstrip("_. ") for name in names[::periods]]
    return stems if all(stems) and len(set(stems)) == len(stems) else otherwise
