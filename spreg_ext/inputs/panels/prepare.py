"""Choose the sample of a panel by `unbalanced=` and `dynamic=`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...exceptions import InputError, Note, advice, option
from ...kernels.panels.effects import FurtherEffect
from ...kernels.panels.structures import BalancedPanel, PanelWithGaps
from ..dataset import Dataset, prepare
from ..formulas.formula import coded_again
from ..formulas.further_effects import EffectTerm
from ..messages import listing, require_choice
from ..options import Settings, require_flag
from ..tables.layout import panel
from ..tables.missing import complete_units
from ..tables.table import Table, as_table
from .gaps import unbalanced_sample
from .past import dynamic_sample

Dynamic = Literal["time", "both"] | None


def prepare_panel(
    y: Any,
    x: Any,
    weights: Mapping[str, Any],
    settings: Settings,
    time_effects: bool,
    unbalanced: bool,
    dynamic: Dynamic,
) -> Dataset:
    """As `prepare`, for a panel that may have gaps or a past."""
    require_flag("time_effects", time_effects)
    require_flag("unbalanced", unbalanced)
    require_choice("dynamic", dynamic, [None, "time", "both"])
    if unbalanced and dynamic:
        raise InputError(
            f"{option('dynamic=')} and {option('unbalanced', True)} cannot be "
            "combined, since the bias correction needs every unit in every period. "
            f"Leave out {option('dynamic=')}; or keep a run of periods and the units "
            f"that are complete in it ({option('missing', 'drop')})."
        )
    if dynamic == "both" and not weights.keys() - {"test_w"}:
        raise InputError(
            f"{option('dynamic', 'both')} needs weights, to lag the previous outcome "
            f"with. Pass {advice('w', '--model lag')}, or use "
            f"{option('dynamic', 'time')}."
        )
    table = as_table(y, x, settings, True)
    if time_effects and table.coding and table.coding.right.spec.factor_contrasts:
        # The time effects may absorb some of the formula's dummies.
        table = as_table(coded_again(table, time_effects=True), None, settings, True)
    absorbed = table.coding.absorbed if table.coding else ()
    if any(term.groups for term in absorbed):
        if dynamic:
            raise InputError(
                f"{option('dynamic=')} does not go with further effects, such as "
                f"{absorbed[-1].name}: its correction of the bias allows for unit and "
                "time effects only. Leave out one of the two."
            )
        table = table if unbalanced else _complete_units_only(table, settings)
        unbalanced = True  # that form of the model takes any dummies
    if unbalanced:
        sample = unbalanced_sample(table, weights, settings, time_effects)
    elif dynamic:
        sample = dynamic_sample(table, weights, settings, dynamic)
    else:
        sample = prepare(table, None, weights, settings, structure=BalancedPanel())
    assert isinstance(sample.structure, BalancedPanel)
    structure = replace(sample.structure, time_effects=time_effects)
    sample = replace(sample, structure=structure)
    return _with_further_effects(sample, absorbed) if absorbed else sample


def _complete_units_only(table: Table, settings: Settings) -> Table:
    """Apply the rules of a balanced panel: refuse gaps, or empty their units."""
    layout = panel(table, None).without_lead_in(table)
    complete = complete_units(table, layout, settings.missing, True)[0]
    is_kept = np.isin(np.arange(len(table.y)), layout.rows[complete])
    return replace(table, y=np.where(is_kept, table.y, np.nan))


def _with_further_effects(sample: Dataset, terms: Sequence[EffectTerm]) -> Dataset:
    names, structure = listing(term.name for term in terms), sample.structure
    text = f"The time effects make {names} redundant, so its dummies were dropped."
    if isinstance(structure, PanelWithGaps) and any(term.groups for term in terms):
        cells, data = structure.cells, sample.table.data
        assert data is not None
        data = data.reset_index([n for n in data.index.names if n and n not in data])
        units, periods = (
            data.iloc[sample.rows[np.unique(codes, return_index=True)[1], 0]]
            for codes in (cells.units, cells.periods)
        )
        further = tuple(_further_effect(term, units, periods) for term in terms)
        free = sample.free_rows
        structure = replace(structure, further=further)
        count = sum(
            len(np.unique(f.columns(cells.units, cells.periods).indices))
            for f in further
        )
        dropped = count - (free - structure.dummies.count)
        text = (
            f"Absorbed as fixed effects, and so not listed: {names}. Of their "
            f"{count:,} dummies, {dropped:,} were redundant and were dropped."
        )
    notes = (*sample.notes, Note("absorbed", text))
    return replace(sample, structure=structure, notes=notes)


def _further_effect(
    term: EffectTerm, units: pd.DataFrame, periods: pd.DataFrame
) -> FurtherEffect:
    groups, trend = np.zeros(len(units), np.intp), term.trend_values(periods)
    if term.groups:
        groups = (
            units.astype(dict.fromkeys(term.groups, str))
            .groupby([*term.groups])
            .ngroup()
            .to_numpy()
        )
    if term.trend:  # the unit effects hold its mean, and years would cost digits
        trend = (trend - trend.mean()) / (trend.std() or 1)
    return FurtherEffect(groups, trend, term.by_period)
