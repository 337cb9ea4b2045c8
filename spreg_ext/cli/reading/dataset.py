"""The data and the formula, with every name that the user typed resolved."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import click
import numpy as np
import pandas as pd

from ...exceptions import DataWarning, InputError, option, warn
from ...inputs.files.names import has_column, resolve_column
from ...inputs.formulas.safe_formula import checked_formula
from ...inputs.keys import canonical
from ...inputs.messages import listing, suggestion
from ...inputs.options import RULES
from ...kernels.arrays import Mask
from ...results.display.wording import labelled
from ..request import Request
from .files import Joined
from .terms import split_list

PANEL_FLAGS = ("time_effects", "unbalanced", "dynamic", "random_effects", "calibrate")


@dataclass(frozen=True)
class Inputs:
    """`data` is indexed by what messages call its rows. The texts name its columns.

    `options` holds the arguments that every model takes, and `counts` those
    that describe a count.
    """

    data: pd.DataFrame
    formula: str
    key: str | None
    ids: str | None
    unit: str | None
    time: str | None
    group: str | None
    label: str | None
    target: Hashable
    options: dict[str, Any]
    counts: dict[str, Any]

    @classmethod
    def of(cls, joined: Joined, request: Request) -> "Inputs":
        """Resolve the request against the data."""
        data = joined.data

        def column(argument: str) -> str | None:
            name = joined.time if argument == "time" else getattr(request, argument)
            if name is None:
                return None
            return str(resolve_column(name, data.columns, f"--{argument}"))

        roles = ("ids", "unit", "time", "group", "label")
        ids, unit, time, group, label = map(column, roles)
        if time is not None:
            unit = unit or joined.key
        if (unit is None) != (time is None):
            raise InputError("A panel needs both --unit and --time.")
        for name in PANEL_FLAGS:
            if getattr(request, name) and not time:
                raise InputError(
                    f"{option(name)} is for a panel, which needs --unit and --time."
                )
        formula = (
            "" if request.formula is None else checked_formula(request.formula, data)
        )
        labels = _labels(joined, unit or ids or joined.key, time)
        target = None if group is None else _value(request.target, data[group])
        options = _options(request, data)
        counts = {name: column(name) for name in request.given("exposure", "trials")}
        counts |= request.given("family")
        names = (joined.key, ids, unit, time, group, label)
        return cls(data.set_axis(labels), formula, *names, target, options, counts)

    def located(self) -> "Inputs":
        """The data without the rows that have no geometry, with a warning of those."""
        shapes = self.data.geometry
        absent = (shapes.isna() | shapes.is_empty).to_numpy()
        if absent.any():
            rows = listing(self.data.index[absent])
            warn(f"Left out the rows with no geometry: {rows}.", DataWarning)
        return replace(self, data=self.data[~absent])

    @property
    def in_target(self) -> Mask:
        """Marks the target's rows, or all rows where there are no groups."""
        if self.group is None:
            return np.ones(len(self.data), bool)
        return (self.data[self.group] == self.target).to_numpy()

    @property
    def first_rows(self) -> Mask:
        """Marks one row for each unit."""
        if self.unit is None:
            return np.ones(len(self.data), bool)
        return ~self.data[self.unit].duplicated().to_numpy()


def use_names(request: Request, data: pd.DataFrame | None, terms: list[str]) -> None:
    """Call variables as `--name` says, for the rest of the command."""
    names, columns = {}, [] if data is None else data.columns
    written = "".join(" ".join(terms).split())
    for text in request.names:
        key, _, name = (part.strip() for part in text.rpartition("="))
        if not (key and name):
            raise InputError(f'--name takes a pair such as "RM=Rooms"; got {text!r}.')
        if has_column(key, columns) or "".join(key.split()) not in written:
            key = str(resolve_column(key, columns, "--name"))
        names[key] = name
    click.get_current_context().with_resource(labelled(names))


def named_rows(
    table: pd.DataFrame, data: pd.DataFrame, label: Hashable
) -> pd.DataFrame:
    """Rows of results, called by the data's column `label` where it has a name."""
    if label is not None:
        names = (
            data[label]
            if table.index.equals(data.index)
            else data.loc[table.index, label]
        )
        texts = [
            row if pd.isna(name) else f"{name} ({row})" for row, name in names.items()
        ]
        table = table.set_axis(texts)
    return table.set_axis(table.index.to_flat_index()).rename_axis("Row")


def _options(request: Request, data: pd.DataFrame) -> dict[str, Any]:
    """The flags from the library's table of options, as its arguments."""
    # Weights files are put in the order of the units as they are read.
    options: dict[str, Any] = {"name_ds": request.map.name, "align": "position"}
    for name, rule in RULES.items():
        given = getattr(request, name)
        if not rule.help or given in (None, ()):
            continue
        if rule.names_columns:
            given = _columns(given, data, option(name))
        options[name] = None if rule.choices and given == "none" else given
        if rule.needs and not request.robust:
            options.setdefault("robust", rule.needs)
    return options


def _columns(typed: str | tuple[str, ...], data: pd.DataFrame, flag: str) -> Any:
    """The column that a flag names, or a list if it may name several and does."""
    if isinstance(typed, str):
        return resolve_column(typed, data.columns, flag)
    found = [
        resolve_column(name, data.columns, flag)
        for text in typed
        for name in ([text] if has_column(text, data) else split_list(text) or [text])
    ]
    return found if len(found) > 1 else found[0]


def _value(typed: str | None, column: pd.Series) -> Hashable:
    """The value meant: exactly, or else up to case, spaces and leading zeros."""
    values = column.dropna().unique().tolist()
    [wanted], keys = canonical([typed]), canonical(values)
    found = [value for value in values if str(value) == typed] or [
        value for value, key in zip(values, keys, strict=True) if key == wanted
    ]
    if not found:
        raise InputError(
            f"No row has {typed!r} in {column.name!r}. {suggestion(typed, values)}"
        )
    if len(found) > 1:
        raise InputError(
            f"--target {typed} could be any of {listing(found)}. Type one exactly."
        )
    return found[0]


def _labels(joined: Joined, key: str | None, time: str | None) -> pd.Index:
    """Call rows by their key if there is one, and else by their number in the map."""
    data, origin = joined.data, joined.origins[0]
    if key is not None and data[key].notna().all():
        labels = data[key].tolist()
        if time is not None:
            labels = [f"{k} {t}" for k, t in zip(labels, data[time], strict=True)]
        if len(set(labels)) == len(labels):
            return pd.Index(labels)
    numbers = pd.Index(origin.file_rows[origin.rows] + 1)
    return numbers if numbers.is_unique else pd.RangeIndex(1, len(data) + 1)
