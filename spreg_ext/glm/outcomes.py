"""Counts with their exposure or trials: read them, and refuse what cannot be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Self, cast, get_args

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from ..averaging.automatic import automatic_recipes
from ..exceptions import InputError, MissingValueError, Note, option
from ..inputs.dataset import Dataset, prepare
from ..inputs.formulas.formula import without_lost_levels
from ..inputs.messages import listing, require_choice
from ..inputs.options import Align, Settings
from ..inputs.tables.row_values import row_values
from ..inputs.tables.table import Table
from ..inputs.weights.loading import named_weights
from ..kernels.arrays import Array, Indices, Mask
from ..kernels.glm.families import Name

ROUNDING = 1e-6  # a count worked out from a rate may miss a whole number by this


@dataclass(frozen=True)
class Outcome:
    """The family, and whether rows have a size: an exposure, or a number of trials.

    `column` names the sizes, if they are a column of the data.
    """

    family: Name
    has_size: bool
    column: str | None

    @classmethod
    def of(cls, table: Table, family: str, exposure: Any, trials: Any) -> Self:
        """Settle "auto", and check that the family goes with the exposure or trials."""
        require_choice("family", family, ["auto", *get_args(Name)])
        if family == "auto":
            is_share = trials is not None or (exposure is None and is_zero_one(table.y))
            family = "binomial" if is_share else "poisson"
        given, other = (
            (trials, exposure) if family == "binomial" else (exposure, trials)
        )
        if other is not None:
            raise InputError(
                f"{option('exposure=')} goes with {option('family', 'poisson')} or "
                f"{option('family', 'negbin')}, and {option('trials=')} with "
                f"{option('family', 'binomial')}. Give one of them, with its family."
            )
        column = given if isinstance(given, str) else None
        return cls(cast(Name, family), given is not None, column)

    @property
    def argument(self) -> str:
        return "trials" if self.family == "binomial" else "exposure"

    @property
    def is_binary(self) -> bool:
        return self.family == "binomial" and not self.has_size

    def read(self, table: Table, given: Any, align: Align = "auto") -> Table:
        """The table with its sizes, from a column's name, a number or the values."""
        n, argument = len(table.y), option(f"{self.argument}=")
        if given is None or isinstance(given, int | float | np.number):
            given = np.full(n, 1 if given is None else given)
        values = row_values(table, given, argument, np.arange(n), align=align)
        size = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
        y, outcome = table.y, repr(table.name_y)
        name = argument if values.name is None else repr(values.name)

        def refuse(rows: Mask, fault: str, remedy: str) -> None:
            if rows.any():
                raise InputError(
                    f"{fault} in rows {listing(table.labels[rows])}. {remedy}"
                )

        remedy = f"{argument} takes the number at risk itself, and not its logarithm."
        is_odd = ~np.isfinite(size) & values.notna().to_numpy()
        refuse(is_odd, f"{name} is not a finite number", remedy)
        refuse(size < 0, f"{name} is negative", remedy)
        remedy = f"Give the cases themselves, and the number at risk as {argument}."
        refuse(y < 0, f"{outcome} is negative", remedy)
        refuse(_is_fractional(y), f"{outcome} is not a whole number", remedy)
        if self.is_binary:
            remedy = f"Code it as 0 and 1, or give the number of tries as {argument}."
            refuse(y.round() > 1, f"{outcome} is neither 0 nor 1", remedy)
        elif self.family == "binomial":
            refuse(_is_fractional(size), f"{name} is not a whole number", remedy)
            size = size.round()
            refuse(y.round() > size, f"{outcome} has more cases than trials", remedy)
        else:
            fault = f"{outcome} has cases but the exposure is zero"
            refuse((y > 0) & (size == 0), fault, "Correct it, or empty the outcome.")
        return replace(table, exposure=size)

    def require_sizes(self, table: Table, wanted: Mask | bool = True) -> None:
        if (empty := np.isnan(np.asarray(table.exposure)) & wanted).any():
            raise MissingValueError(
                f"Missing values: {self.column or self.argument!r} in rows "
                f"{listing(table.labels[empty])}. Fill them in, or pass "
                f"{option('missing', 'drop')} to do without those rows."
            )


def is_zero_one(y: Array) -> bool:
    return bool(np.isin(y[~np.isnan(y)], (0, 1)).all())


def counts_of(table: Table, rows: Indices) -> tuple[Array, Array]:
    """The outcome and the size of these rows, both 0 where the outcome is unknown."""
    y, size = table.y[rows[:, 0]], np.asarray(table.exposure)[rows[:, 0]]
    known = ~np.isnan(y + size)
    return np.where(known, y, 0).round(), np.where(known, size, 0)


def prepare_counts(table: Table, w: Any, settings: Settings) -> Dataset:
    """Units with an empty outcome stay on the map: only `table.y` keeps their NaN."""
    y, empty = table.y, np.isnan(table.y + np.asarray(table.exposure))
    if settings.missing == "drop" and 0 < empty.sum() < len(y):
        table = _coded_everywhere(without_lost_levels(table, np.flatnonzero(~empty)))
        table = replace(table, y=np.where(empty, y[~empty].mean(), y))
    if isinstance(w, str) and w == "auto":
        w = automatic_recipes(table, settings, False)
    weights = {name: m for name, m in named_weights(w).items() if m is not None}
    if len(weights) > 1:
        settings = replace(settings, name_w=settings.name_w or ", ".join(weights))
    data = prepare(table, None, weights, settings, lagged=())
    full = data.full and replace(data.full, table=replace(data.given, y=y))
    table, notes = replace(data.table, y=y[data.kept]), [*data.notes]
    if (rows := empty[data.kept]).any():
        notes.append(
            f"{rows.sum():,} of {len(rows):,} units have no outcome or no exposure, "
            f"and stay on the map to be predicted: {listing(table.labels[rows])}."
        )
    return replace(data, table=table, full=full, notes=tuple(notes))


def _coded_everywhere(table: Table) -> Table:
    """A formula leaves x blank where the outcome is. Only unseen levels stay so."""
    if table.coding is None or table.data is None:
        return table
    wanted = np.ones(len(table.y), bool)
    for name in table.coding.variables:
        if levels := table.coding.levels(name):
            wanted &= table.data[name].isin(levels).to_numpy()
    x = table.coding.apply(table.data, wanted)
    return replace(table, x=np.where(np.isnan(table.x), x, table.x))


def require_variation(y: Array, size: Array, name: str, family: Name) -> None:
    """Refuse an outcome that is the same in all the rows that have data."""
    is_full = family == "binomial" and (y == size).all()
    if not y.any() or is_full or not (np.ptp(y[size > 0]) or np.ptp(size[size > 0])):
        value = "equals the trials" if is_full and y.max() > 1 else f"is {y.max():g}"
        raise InputError(
            f"The outcome {name!r} never varies: it {value} in every row that has "
            "data, so there is nothing to explain."
        )


def require_overlap(
    sign: Array, x: Array, names: Sequence[str], rows: pd.Index
) -> None:
    """Refuse separation: a change of beta that fits some rows ever better, none worse.

    `sign` is -1 for no cases, 1 for all of the trials, and otherwise 0. A linear
    programme finds the change (Konis 2007), with as few columns as will do.
    """
    varies, k = np.ptp(x, axis=0) > 0, x.shape[1]
    z = x - x.mean(axis=0) * (varies & x[0, ~varies].any())
    z = z / np.where(varies, x.std(axis=0), 1)
    inner = np.linalg.qr(np.vstack([z[sign == 0], np.zeros(k)]), mode="r")
    if not sign.any() or np.linalg.matrix_rank(inner) == k:
        return
    signed, both = (sign[:, None] * z)[sign != 0], np.hstack([np.eye(k), -np.eye(k)])
    equal = np.vstack([inner, signed.mean(axis=0)]) @ both
    cost, ends = np.tile(varies, 2) + ROUNDING, np.eye(len(equal))[-1]
    found = linprog(cost, -signed @ both, np.zeros(len(signed)), equal, ends)
    if found.success:
        change = both @ found.x
        columns = list(compress(names, varies & (np.abs(change) > ROUNDING)))
        text = (
            f"Separation: {listing(columns)} can predict the outcome perfectly in rows "
            f"{listing(rows[np.abs(z @ change) > ROUNDING])}, so the coefficient would "
            "be infinite. Leave the column out, or merge its category with another."
        )
        raise InputError(Note("separation", text, columns=columns))


def _is_fractional(values: Array) -> Mask:
    finite = np.where(np.isfinite(values), values, 0)
    return np.abs(finite - finite.round()) > ROUNDING
