"""Rows with an empty outcome: refuse them, leave them out, or predict them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataWarning, InputError, MissingValueError, warn
from ..inputs.formulas.formula import formula_table
from ..inputs.messages import listing
from ..inputs.tables.layout import cross_section
from ..inputs.tables.missing import complete_units
from ..inputs.tables.table import Table
from ..inputs.weights.loading import cut
from ..kernels.arrays import Mask
from ..results.fit import Fit
from .reading.dataset import Inputs
from .reading.weights import Sides
from .request import Request


def fit_and_predict(
    fit_to: Callable[[Inputs], Fit], dataset: Inputs, weights: Sides, request: Request
) -> tuple[Fit, pd.DataFrame | None]:
    """The fit, and with `--predict` a row for each outcome that was predicted."""
    if not (request.predict or request.calibrate):
        try:
            return fit_to(dataset), None
        except MissingValueError as error:
            table, _, wanted = _blanks(dataset)
            if wanted.any() and not np.isinf(np.c_[table.y, table.x]).any():
                hint = "To predict the rows whose outcome is empty, pass --predict."
                raise MissingValueError(f"{error} {hint}") from None
            raise

    table, empty, wanted = _blanks(dataset)
    known = dataset
    if not request.unbalanced:
        if request.missing != "drop":
            _require_regressors(table, empty, wanted, dataset.in_target)
        if dataset.time is not None:
            known = _known_periods(dataset, empty, request.dynamic)
        known = replace(known, options=known.options | {"missing": "drop"})
    fit = fit_to(known)
    rows = _predictable(dataset, fit)
    if not (wanted & rows).any():
        warn("--predict found no row with an empty outcome to predict.", DataWarning)
        return fit, None
    w = None if dataset.group is None else _among(weights.lag, rows)
    options = {"interval": True, "align": "position", **request.given("calibrate")}
    found = fit.predict(dataset.data[rows], w, "data", **options)
    found = found[wanted[rows]].dropna(subset="predicted")
    return fit, found if len(found) else None


def _blanks(dataset: Inputs) -> tuple[Table, Mask, Mask]:
    """The table, its rows with an empty outcome, and those of them with regressors."""
    data = dataset.data
    table = formula_table(dataset.formula, data, unit=dataset.unit, time=dataset.time)
    coding = table.coding
    assert coding is not None
    left, right = (
        side.sources.complete(coding.extended(data, side))
        for side in (coding.left, coding.right)
    )
    empty = ~left if table.lead_in is None else ~left & ~table.lead_in
    return table, empty, empty & right


def _require_regressors(table: Table, empty: Mask, wanted: Mask, rows: Mask) -> None:
    """Refuse every gap but an empty outcome, which the fit would drop unseen."""
    assert table.coding is not None
    known = replace(
        table,
        y=np.where(empty, 0, table.y),
        x=np.where(wanted[:, None], 0, table.x),
        blanks={name: table.blanks[name] for name in table.coding.right.sources.names},
    ).take(np.flatnonzero(rows if table.lead_in is None else rows & ~table.lead_in))
    complete_units(known, cross_section(known), "raise")


def _known_periods(dataset: Inputs, empty: Mask, dynamic: str | None) -> Inputs:
    """A balanced panel: without the periods in which a unit with data has a gap."""
    units, times = dataset.data[dataset.unit], dataset.data[dataset.time]
    gaps = empty & units.isin(units[~empty]).to_numpy()
    held = times.isin(times[gaps]).to_numpy()
    if (count := times[~held].nunique()) < 2:
        instead = " in place of --dynamic" if dynamic else ""
        raise InputError(
            "--predict fits a panel on the periods with no empty outcome, and needs "
            f"two of them; got {count}. To use every row that has one, pass "
            f"--unbalanced{instead}."
        )
    if unused := np.count_nonzero(held & ~empty):
        warn(
            f"The periods {listing(times[held].unique())} have empty outcomes and were "
            f"not fitted. Their {unused:,} known outcomes sharpen the predictions.",
            DataWarning,
        )
    if len(lost := units[~units.isin(units[~empty])].unique()):
        warn(
            f"{listing(lost)} cannot be predicted: a panel needs some outcomes of each "
            "unit to estimate its effect.",
            DataWarning,
        )
    # Each unit keeps its place, since the weights are matched by position.
    order = np.argsort(units.factorize()[0], kind="stable")
    return replace(dataset, data=dataset.data.iloc[order[~held[order]]])


def _predictable(dataset: Inputs, fit: Fit) -> Mask:
    """The rows that the fit speaks for."""
    if dataset.unit is None:
        return dataset.in_target
    return dataset.data[dataset.unit].isin(fit.sample.units).to_numpy()


def _among(weights: dict[str, Any], rows: Mask) -> list[Any]:
    """The recipes, and the matrices among some rows."""
    at = np.flatnonzero(rows)
    return [w if isinstance(w, str) else cut(w, at) for w in weights.values()]
