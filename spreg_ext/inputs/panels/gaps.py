"""A panel in which a unit may be absent: it has no row, or one with an empty cell."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...exceptions import InputError, IslandWarning, Note, warn
from ...kernels.arrays import Mask
from ...kernels.likelihood.search import maximise
from ...kernels.matrices.matrix import SpatialMatrix
from ...kernels.panels.effects import Cells, Dummies, Projection, renumbered
from ...kernels.panels.structures import BalancedPanel, PanelWithGaps
from ...kernels.panels.unbalanced import Equations
from ...kernels.solvers.projection import DEPENDENT, span
from ..dataset import NOT_LAGS, Dataset, FullSample, sample_of
from ..messages import listing
from ..options import Settings
from ..tables.layout import Layout
from ..tables.missing import complete_units
from ..tables.table import Table
from ..weights.advice import weights_advice
from ..weights.islands import NOTABLE, island_remedy
from .matching import arrange_with_gaps
from .stacking import Stack, cut_all


def unbalanced_sample(
    table: Table, weights: Mapping[str, Any], settings: Settings, time_effects: bool
) -> Dataset:
    """The rows that are present, stacked; or the usual sample if that will do."""
    table, settings = replace(table, gaps=True), replace(settings, missing="drop")
    layout, whole = arrange_with_gaps(table, weights, settings)
    layout = layout.without_lead_in(table)
    present = complete_cells(table, layout)
    if present.sum(axis=1).max(initial=0) < 2:
        raise InputError(
            "Unit effects need a unit with two or more complete rows, and there is "
            "none. Leave out the columns that are mostly empty."
        )
    stack = Stack.of(whole, present, table, layout, settings.islands)
    units, periods, cells = renumbered(*stack.places)
    maps, given = cut_all(whole, units), FullSample(table, whole, layout.units, units)
    notes = [*layout.notes, *_absences(layout, present, stack.present)]
    rows = layout.rows[np.ix_(units, periods)]
    used = replace(layout, units=layout.units[units], times=layout.times[periods])

    is_even = all(m.row_standardised and not len(m.islands) for m in maps.values())
    is_moved = settings.islands == "attach" and stack.alone.any()
    terms = table.coding.absorbed if table.coding else ()
    is_plain = len(cells.units) == rows.size and not any(t.groups for t in terms)
    if is_plain and (is_even or not (time_effects or is_moved)):
        notes += weights_advice(maps, used.units)
        notes += _moved(layout, stack, settings.islands)
        used = replace(used, rows=rows, notes=tuple(notes))
        return sample_of(given, used, maps, weights, settings, BalancedPanel())

    used = replace(used, rows=rows[cells.units, cells.periods, None], notes=(*notes,))
    structure = PanelWithGaps(cells=cells)
    sample = sample_of(given, used, stack.matrices, weights, settings, structure)
    full = sample.full or replace(given, table=sample.table)
    sample = replace(sample, maps=maps, full=full)
    notes = list(sample.notes)
    # Islands are told of by period, so only the scaling is left to this advice.
    notes += weights_advice(maps, used.units, with_islands=False)
    notes += _moved(layout, stack, settings.islands)
    if settings.islands == "keep" and stack.alone.any():
        parts = [
            f"Without neighbours in their period, and so with a spatial lag of zero: "
            f"{_cell_listing(layout, stack.alone)}.",
            _influence(sample, Dummies(cells, time_effects)),
            island_remedy(),
        ]
        notes.append(" ".join(filter(None, parts)))
        warn(notes[-1], IslandWarning)
    return replace(sample, notes=(*notes, *_turnover(sample, cells, time_effects)))


def complete_cells(table: Table, layout: Layout) -> Mask:
    """Which units have a full row in which periods. Infinite values are refused."""
    values = np.column_stack([table.y, table.x])
    if np.isinf(values).any():
        complete_units(table, layout, "drop")
    full = ~np.asarray(np.isnan(values).any(axis=1))[layout.rows]
    return full if layout.present is None else full & layout.present


def _absences(layout: Layout, present: Mask, used: Mask) -> list[str]:
    """Notes on the cells, units and periods that are absent, and on units seen once."""
    if present.all():
        return []
    text = (
        f"{(~present).sum():,} of the {present.size:,} pairs of a unit and a period "
        "have no row, or one with an empty cell. The unit is taken not to exist then: "
        "its neighbours' lags leave it out."
    )
    notes: list[str] = [Note("absent_cells", text)]
    groups = {
        "Left out, with no complete row": layout.units[~present.any(axis=1)],
        "Periods left out, with no complete row": layout.times[~present.any(axis=0)],
        "Seen once, so that their own effect fits them exactly and they count only as "
        "neighbours": layout.units[used.sum(axis=1) == 1],
    }
    return notes + [f"{k}: {listing(v)}." for k, v in groups.items() if len(v)]


def _turnover(sample: Dataset, cells: Cells, time_effects: bool) -> list[str]:
    """A note if the lag moves with who is present, more than with their outcomes."""
    levels = cells.unit_means(sample.y)[cells.units]
    basis = span(cells.remove_effects(sample.x, time_effects)[:, 0])[0]
    for lag in (w for name, w in sample.matrices.items() if name not in NOT_LAGS):
        parts = lag.lag(np.dstack([levels, sample.y - levels]))
        parts = cells.remove_effects(parts, time_effects)[:, 0]
        from_levels, rest = np.sum((parts - basis @ (basis.T @ parts)) ** 2, axis=0)
        if from_levels > rest:
            share = from_levels / (from_levels + rest)
            text = (
                f"Of the spatial lag's own variation, {share:.0%} comes from "
                "neighbours that come and go. If they existed and were only not "
                "recorded, that is noise, which pulls rho towards zero. Compare with a "
                "fit to the complete units, or to the complete periods."
            )
            return [Note("turnover", text, share=float(share))]
    return []


def _moved(layout: Layout, stack: Stack, islands: str) -> list[str]:
    groups = {
        "Left out": stack.alone & ~stack.present,
        "Attached to the nearest unit present": stack.alone & stack.present,
    }
    return [
        Note(
            "moved_cells",
            f"{done}, for want of neighbours in their period: "
            f"{_cell_listing(layout, at)}.",
        )
        for done, at in groups.items()
        if islands != "keep" and at.any()
    ]


def _cell_listing(layout: Layout, cells: Mask, most: int = 5) -> str:
    places = np.argwhere(cells)
    shown = [
        f"{listing(layout.units[[i]])} in {listing(layout.times[[t]])}"
        for i, t in places[:most]
    ]
    more = f" and {len(places) - most:,} more" if len(places) > most else ""
    return ", ".join(shown) + more


def _influence(sample: Dataset, dummies: Dummies) -> str:
    """How far those rows move rho, if it is far: as `islands.influence` does."""
    lags = [w for name, w in sample.matrices.items() if name not in NOT_LAGS]
    for lag in (w for w in lags if len(w.islands) and w.csr.nnz):
        found = _with_and_without(sample, lag, dummies)
        if found and abs(found[0] - found[1]) > NOTABLE * lag.interval.upper:
            return (
                "They bias rho, which then depends on the origin of y: in a model with "
                "only a lag it is about {:.2f} with them and {:.2f} without."
            ).format(*found)
    return ""


def _with_and_without(
    sample: Dataset, lag: SpatialMatrix, dummies: Dummies
) -> tuple[float, float] | None:
    """Rho as it is, and with an intercept for the rows that have no neighbours."""
    alone, k = np.zeros((lag.n, 1, 1)), sample.x.shape[2]
    alone[lag.islands] = 1
    x = np.dstack([sample.x, alone])
    apart = Equations(sample.y, x, lag, None, dummies).local(Projection(dummies))
    r = apart.plain
    own = np.abs(r.diagonal()) > DEPENDENT * np.linalg.norm(r, axis=0)[: len(r)]
    if len(r) < k + 3 or not own.all() or abs(r[k, k]) < DEPENDENT:
        return None
    # Least squares shows at little cost whether they stand out at all.
    slope = r[k:, -2] @ r[k:, -1] / (r[k:, -2] @ r[k:, -2])
    if abs(slope - r[-2, -1] / r[-2, -2]) < NOTABLE * lag.interval.upper / 2:
        return None
    return maximise(apart.keeping(range(k))).rho, maximise(apart).rho
