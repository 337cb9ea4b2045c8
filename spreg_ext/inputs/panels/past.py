"""A dynamic panel: the first period only supplies the next one's past."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import DataWarning, InputError, option, warn
from ...kernels.arrays import Array, Indices
from ...kernels.matrices.matrix import SpatialMatrix
from ...kernels.panels.structures import DynamicPanel
from ..dataset import Dataset, FullSample, arrange, sample_of
from ..formulas.lags import in_time_order
from ..messages import listing
from ..options import Settings
from ..tables.layout import Layout
from ..tables.missing import complete_units
from ..tables.table import Table
from ..weights.advice import weights_advice
from ..weights.islands import among
from .periods import earliest_first, steps, typed, uneven

FEW_PERIODS = 10  # at ten, intervals already cover only about 90%


@dataclass(frozen=True)
class Past:
    """The previous outcome as a regressor, and its lag by `matrix` if one is named."""

    matrix: str | None = None

    @classmethod
    def of(cls, sample: Dataset, matrix: str | None) -> "Past | None":
        """What the sample's `dynamic` asks for, of a model that lags by `matrix`."""
        if sample.dynamic is None:
            return None
        return cls(matrix if sample.dynamic == "both" else None)

    @property
    def size(self) -> int:
        return 1 if self.matrix is None else 2

    def extend(
        self, x: Array, previous: Array | None, matrices: Mapping[str, SpatialMatrix]
    ) -> Array:
        """x (n, T, k), and then those columns."""
        assert previous is not None
        lagged = [] if self.matrix is None else [matrices[self.matrix].lag(previous)]
        return np.dstack([x, previous, *lagged])

    def names(self, names: Sequence[str], name_y: str) -> tuple[str, ...]:
        """The names of the columns that `extend` returns."""
        return (*names, *(f"{name_y}(t-1)", f"W_{name_y}(t-1)")[: self.size])


def dynamic_sample(
    table: Table, weights: Mapping[str, Any], settings: Settings, kind: Any
) -> Dataset:
    """The sample of the periods after the first, with each row's previous outcome."""
    if table.coding and table.data is not None and np.isnan(table.y).any():
        # A formula blanks y where x is missing, but the first period needs no x.
        table = replace(table, y=table.coding.outcome(table.data))
    layout, whole = arrange(table, weights, settings, True)
    layout = _from_start(earliest_first(layout, table), table)
    observed = np.flatnonzero(~np.isnan(table.y[layout.rows]).all(axis=0))
    if settings.missing == "drop" and len(observed):  # later periods await a forecast
        span = slice(observed[-1] + 1)
        layout = replace(layout, rows=layout.rows[:, span], times=layout.times[span])
    if len(layout.times) < 3:
        raise InputError(
            "A dynamic panel needs three or more periods, since the first only "
            f"supplies the past; got {len(layout.times)}. Leave out "
            f"{option('dynamic=')}."
        )
    first = np.zeros(len(table.y), bool)
    first[layout.rows[:, 0]] = True
    needed = replace(
        table,
        x=np.where(first[:, None], 0.0, table.x),
        blanks={
            name: blank & (~first | np.isnan(table.y))
            for name, blank in table.blanks.items()
        },
    )
    complete, lost = complete_units(needed, layout, settings.missing)
    used, matrices, moved = among(whole, complete, table, layout, settings.islands)
    rows, units = layout.rows[used], layout.units[used]
    notes = (*layout.notes, *lost, *moved, *_time_notes(layout, table))
    notes += tuple(weights_advice(matrices, units))
    later = replace(
        layout, rows=rows[:, 1:], units=units, times=layout.times[1:], notes=notes
    )
    given = FullSample(table, whole, layout.units, used)
    previous = table.y[rows[:, :-1]]
    structure = DynamicPanel(kind=kind, previous=previous, start=layout.times[0])
    return sample_of(given, later, matrices, weights, settings, structure)


def following(
    sample: Dataset, layout: Layout, table: Table, has_outcomes: bool
) -> tuple[Layout, Array]:
    """The periods that can be predicted, in order, and the outcomes before each.

    Those are NaN where they are the preceding column's, be they known or predicted.
    Without outcomes of its own, a prediction leans on the fit's wherever it has them.
    """
    structure = sample.structure
    assert isinstance(structure, DynamicPanel)
    places = _places(sample, structure.start, layout, table)
    later = np.flatnonzero(places > 0)
    if not len(later):
        raise InputError(
            f"The fit starts from the period {listing([structure.start])}, so it "
            "predicts only later ones. Give x for those."
        )
    later = later[np.argsort(places[later])]
    path = np.column_stack([structure.previous[:, 0], sample.y])
    for t in np.flatnonzero(places == 0):
        given = table.y[layout.rows[:, t]]
        path[:, 0] = np.where(np.isnan(given), path[:, 0], given)
    before = places[later] - 1
    is_new = before >= path.shape[1]
    is_own = has_outcomes & np.isin(before, places[later])
    previous = np.where(is_new | is_own, np.nan, path[:, np.where(is_new, 0, before)])
    return replace(
        layout, rows=layout.rows[:, later], times=layout.times[later]
    ), previous


def _places(sample: Dataset, start: Any, layout: Layout, table: Table) -> Indices:
    """How many periods after the fit's start each new one lies."""
    count, fitted = len(layout.times), len(sample.times)
    if layout.source != "unit" or layout.times[0] is None:
        # Stacked rows do not name their periods: as many as the fit had are those.
        return np.arange(count) + {fitted + 1: 0, fitted: 1}.get(count, fitted + 1)
    known = pd.Index([start, *sample.times])
    new = layout.times[~layout.times.isin(known)]
    timeline = typed(pd.Index([*known, *new]), table, sample.table)
    timeline = in_time_order(timeline)
    first, last = timeline.get_indexer(known[[0, -1]])
    if last - first != fitted:
        between = timeline[first:last].difference(known, sort=False)
        raise InputError(
            f"The periods {listing(between)} lie among the fitted ones but are not of "
            "them. A dynamic fit predicts its own periods, and those that follow."
        )
    gaps = steps(typed(timeline[first:], table, sample.table))
    if len(odd := uneven(gaps, gaps[0])) and odd[0] >= fitted:
        before, after = (listing([timeline[first + odd[0] + i]]) for i in (0, 1))
        raise InputError(
            f"Each forecast builds on the last, but {after} is not the period after "
            f"{before}. Give x for every period from the fit's last on, at the "
            "fit's step."
        )
    return timeline.get_indexer(layout.times) - first


def _from_start(layout: Layout, table: Table) -> Layout:
    """Without the periods that lag() or diff() empties, but for one to start from."""
    kept = layout.without_lead_in(table)
    first = layout.times.get_indexer(kept.times[:1])
    if not first.any() or np.isnan(table.y[layout.rows[:, first - 1]]).all():
        return kept
    span = slice(first[0] - 1, first[0] + len(kept.times))
    return replace(kept, rows=layout.rows[:, span], times=layout.times[span])


def _time_notes(layout: Layout, table: Table) -> list[str]:
    times = layout.times
    notes = [f"The first period, {listing(times[:1])}, only supplies the past."]
    if len(times) - 1 < FEW_PERIODS:
        notes.append(
            f"With only {len(times) - 1} periods, the correction leaves some of the "
            "bias, and the intervals are too narrow. They are about right from 30 "
            "periods on."
        )
    gaps = steps(typed(times, table))
    if len(odd := uneven(gaps, float(np.sort(gaps)[(len(gaps) - 1) // 2]))):
        before, after = (listing([times[odd[0] + i]]) for i in (0, 1))
        notes.append(
            f"The periods are unevenly spaced: {after} follows {before}. The fit takes "
            "each step for one period, so tau mixes short steps with long ones. Keep "
            "an even run of periods, or number them 1, 2, 3 if the steps are meant."
        )
        warn(notes[-1], DataWarning)
    return notes
