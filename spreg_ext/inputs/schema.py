"""What a fit knows of its columns, so that new rows are read as its own were."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import InputError
from ..kernels.arrays import Array, Mask
from .formulas.coding import Coding
from .messages import listing, require_column
from .tables.numeric import as_numbers, geometry_columns
from .tables.table import Table


@dataclass(frozen=True)
class Coded:
    """New rows' regressors, without the constant. An incomplete row holds NaN.

    `blanks` marks each source column's empty cells, `unseen` holds its values that
    have no coefficient, by row number, and `lead_in` is as in a `Table`.
    """

    x: Array
    blanks: Mapping[str, Mask] = field(default_factory=dict)
    unseen: Mapping[str, pd.Series] = field(default_factory=dict)
    lead_in: Mask | None = None


@dataclass(frozen=True)
class Schema:
    """The formula's coding, the regressors and the key of the rows, without the rows.

    Attributes
    ----------
    names, columns, width
        The regressors other than the constant, and their positions among the `width`
        columns that the user's x or formula gave.
    spellings
        The names by which a frame may hold them: the fit's own, then the frame's.
    numeric
        The formula's source columns that held numbers.
    ids, unit, time, key
        The columns that identify rows. `key` was found by the fit, and not named.
    """

    names: tuple[str, ...]
    columns: tuple[int, ...]
    width: int
    spellings: tuple[tuple[str, ...], ...]
    coding: Coding | None
    numeric: frozenset[str]
    ids: str | None
    unit: str | None
    time: str | None
    key: Hashable

    @classmethod
    def of(
        cls, table: Table, names: Sequence[str], columns: Sequence[int], key: Hashable
    ) -> "Schema":
        """That of the fitted rows."""
        data, coding = table.data, table.coding
        spellings, numeric = [tuple(table.names[i] for i in columns)], []
        if data is not None:
            given = data.columns.drop(geometry_columns(data))
            if len(given) == len(table.names):
                spellings.append(tuple(str(given[i]) for i in columns))
            numeric = [
                name
                for name in (coding.variables if coding else ())
                if pd.api.types.is_numeric_dtype(data[name].infer_objects())
            ]
        shape = tuple(names), tuple(columns), len(table.names), tuple(spellings)
        keys = table.ids, table.unit, table.time, key
        return cls(*shape, coding, frozenset(numeric), *keys)

    def bind(self, x: Any, periods: int = 1) -> Coded:
        """Read new regressors: by the formula, by name, or else by position.

        `periods` is the number of periods that x holds side by side, if it is wide.
        """
        if not isinstance(x, pd.DataFrame):
            return Coded(self._by_position(as_numbers(x, "x"), periods))
        return self._by_name(x, periods) if self.coding is None else self._by_formula(x)

    def keys_in(self, data: pd.DataFrame | None, ids: str | None) -> dict[str, Any]:
        """Which of `ids`, `unit` and `time` a new frame has."""
        present = [] if data is None else [*data.columns, *data.index.names]
        if ids is not None:
            require_column(ids, present, "ids=")
        keys = {"ids": ids or self.ids, "unit": self.unit, "time": self.time}
        return {role: name for role, name in keys.items() if name and name in present}

    def _by_formula(self, x: pd.DataFrame) -> Coded:
        coding = self.coding
        assert coding is not None
        for name in coding.variables:
            require_column(name, x.columns, "the formula")
        lead_in = None if coding.lags is None else coding.lags.lead_in(x)
        wanted = np.ones(len(x), bool) if lead_in is None else ~lead_in
        if len(x) and not wanted.any():
            raise InputError(
                "x holds only periods in which lag() or diff() has no value. Add the "
                "periods before them."
            )
        blanks, unseen = {}, {}
        for name in coding.variables:
            blanks[name] = x[name].isna().to_numpy()
            if levels := coding.levels(name):
                codes = level_codes(x[name], levels)
                if (strange := wanted & ~blanks[name] & (codes < 0)).any():
                    unseen[name] = x[name].reset_index(drop=True)[strange]
                    blanks[name], wanted = blanks[name] | strange, wanted & ~strange
                known = np.array([*levels, None], dtype=object)
                x = x.assign(**{name: known[codes]})
            elif name in self.numeric:
                as_numbers(x[name], "x")
        values = coding.apply(x, wanted)[:, list(self.columns)]
        return Coded(values, blanks, unseen, lead_in)

    def _by_name(self, x: pd.DataFrame, periods: int) -> Coded:
        plain = pd.DataFrame(x).drop(columns=geometry_columns(x)).rename(columns=str)
        present = set(plain.columns)
        for names in self.spellings:
            if set(names) <= present:
                return Coded(as_numbers(plain[list(names)], "x"))
        is_unnamed = pd.api.types.is_integer_dtype(x.columns)
        is_unnamed = is_unnamed or self.spellings[0][0] == "var_1"
        has_some = any(present.intersection(names) for names in self.spellings)
        if has_some or not (is_unnamed or periods > 1):
            for name in self.spellings[-1]:
                require_column(name, plain.columns, "the fit's regressors")
        return Coded(self._by_position(as_numbers(plain, "x"), periods))

    def _by_position(self, values: Array, periods: int) -> Array:
        if periods > 1:
            values = np.vstack([values[:, t::periods] for t in range(periods)])
        if values.shape[1] == len(self.columns):
            return values
        if values.shape[1] == self.width:
            return values[:, list(self.columns)]
        raise InputError(
            f"x needs the {len(self.columns):,} columns of the fit, without the "
            f"constant ({listing(self.names)}); got {values.shape[1]:,}."
        )


def level_codes(column: pd.Series, levels: Sequence[Any]) -> np.ndarray:
    """Each value's position among the levels, or -1. "1998" and 1998.0 are 1998."""
    codes, values = pd.factorize(column.to_numpy(dtype=object))
    exact = {level: i for i, level in enumerate(levels)}
    by_value: dict[Hashable, int] = {}
    for level, i in exact.items():
        # Levels such as "01" and "1" differ only as text, so neither takes 1.
        by_value[_value(level)] = -1 if _value(level) in by_value else i
    found = [exact.get(value, by_value.get(_value(value), -1)) for value in values]
    return np.array([*found, -1])[codes]


def _value(level: Any) -> Hashable:
    if not isinstance(level, str):
        return level
    text = level.strip()
    for read in (int, float):
        try:
            return read(text)
        except ValueError:
            pass
    return {"true": True, "false": False}.get(text.lower(), text)
