"""Choose the sample of a panel by `unbalanced=` and `dynamic=`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from ...exceptions import InputError
from ...kernels.panels.structures import BalancedPanel
from ..dataset import Dataset, prepare
from ..messages import require_choice
from ..options import Settings, require_flag
from ..tables.table import as_table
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
            "dynamic= and unbalanced=True cannot be combined, since the bias "
            "correction needs every unit in every period. Leave out dynamic=; or keep "
            "a run of periods and the units that are complete in it (missing='drop')."
        )
    if dynamic == "both" and not weights.keys() - {"test_w"}:
        raise InputError(
            "dynamic='both' needs weights, to lag the previous outcome with. Pass w, "
            "or use dynamic='time'."
        )
    table = as_table(y, x, settings, True)
    if unbalanced:
        sample = unbalanced_sample(table, weights, settings, time_effects)
    elif dynamic:
        sample = dynamic_sample(table, weights, settings, dynamic)
    else:
        sample = prepare(table, None, weights, settings, is_panel=True)
    assert isinstance(sample.structure, BalancedPanel)
    structure = replace(sample.structure, time_effects=time_effects)
    return replace(sample, structure=structure)
