"""Rows with an empty outcome: refuse them, leave them out, or predict them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataWarning, InputError, MissingValueError, warn
from ..inputs.formulas.formula import formula_table
from ..inputs.messages import listing
from ..inputs.tables.layout import cross_section
from ..inputs.tables.missing import complete_units
from ..inputs.weights.loading import cut
from ..kernels.arrays import Mask
from ..results.fit import Fit
from .fitting import Pair, fit_model
from .reading.dataset import Dataset
from .request import Request


def fit_and_predict(
    dataset: Dataset, weights: Pair, request: Request
) -> tuple[Fit, pd.DataFrame | None]:
    """The fit, and with `--predict` a row for each outcome that was predicted."""
    if not request.predict:
        try:
            return fit_model(dataset, weights, request), None
        except MissingValueError as error:
            if "missing='drop'" in str(error) and _blanks(dataset)[1].any():
                hint = "To predict the rows whose outcome is empty, pass --predict."
                raise MissingValueError(f"{error} {hint}") from None
            raise

    empty, wanted = _blanks(dataset)
    if request.missing == "raise":
        _require_regressors(dataset, empty, wanted)
    known = dataset if dataset.time is None else _known_periods(dataset, empty)
    fit = fit_model(known, weights, replace(request, missing="drop"))
    rows = _predictable(dataset, fit)
    if not (wanted & rows).any():
        warn("--predict found no row with an empty outcome to predict.", DataWarning)
        return fit, None
    w, m = (None if dataset.time else _among(side, rows, request) for side in weights)
    table = fit.predict(
        dataset.data[rows], w, "data", m=m, interval=True, align="position"
    )
    table = table[wanted[rows]].dropna(subset="predicted")
    return fit, table if len(table) else None


def _blanks(dataset: Dataset) -> tuple[Mask, Mask]:
    """The rows whose outcome is empty, and those of them that have all regressors."""
    coding = formula_table(dataset.formula, dataset.data).coding
    assert coding is not None
    empty = ~coding.left.sources.complete(dataset.data)
    return empty, empty & coding.right.sources.complete(dataset.data)


def _require_regressors(dataset: Dataset, empty: Mask, wanted: Mask) -> None:
    """Refuse every gap but an empty outcome, which the fit would drop unseen."""
    table = formula_table(dataset.formula, dataset.data)
    assert table.coding is not None
    known = replace(
        table,
        y=np.where(empty, 0, table.y),
        x=np.where(wanted[:, None], 0, table.x),
        blanks={name: table.blanks[name] for name in table.coding.variables},
    ).take(np.flatnonzero(dataset.in_target))
    complete_units(known, cross_section(known), "raise")


def _known_periods(dataset: Dataset, empty: Mask) -> Dataset:
    """A balanced panel: without the periods in which a unit with data has a gap."""
    units, times = dataset.data[dataset.unit], dataset.data[dataset.time]
    gaps = empty & units.isin(units[~empty]).to_numpy()
    held = times.isin(times[gaps]).to_numpy()
    if times[~held].nunique() < 2:
        raise InputError(
            "--predict fits a panel on the periods with no empty outcome, and needs "
            f"two of them; got {times[~held].nunique()}. Pass --missing drop instead."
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


def _predictable(dataset: Dataset, fit: Fit) -> Mask:
    """The rows that the fit speaks for."""
    if dataset.unit is None:
        return dataset.in_target
    return dataset.data[dataset.unit].isin(fit.sample.units).to_numpy()


def _among(weights: dict[str, Any], rows: Mask, request: Request) -> Any:
    """One side's weights for some rows, in the form that the fit was given them."""
    at = np.flatnonzero(rows)
    some = {
        name: w if isinstance(w, str) else cut(w, at) for name, w in weights.items()
    }
    return (some if request.command == "average" else list(some.values())) or None
