"""From an average's arguments to its sample and its candidates."""

from dataclasses import dataclass, replace
from typing import Any, Literal, cast, get_args

from ..exceptions import InputError
from ..inputs.dataset import prepare
from ..inputs.messages import require_choice
from ..inputs.options import Settings, require_flag
from ..inputs.panels.prepare import Dynamic, prepare_panel
from ..inputs.tables.columns import Durbin
from ..inputs.tables.table import as_table
from ..kernels.likelihood.regression import Effects
from .automatic import automatic_recipes
from .candidates import Fitter
from .model_space import ModelSpace

Method = Literal["auto", "sparse", "series"]


@dataclass(frozen=True)
class Request:
    """`data` is y, x, w and m, and `slx` the three arguments that start so.

    A panel has `panel`: its `time_effects`, `unbalanced` and `dynamic`.
    """

    data: tuple[Any, Any, Any, Any]
    slx: tuple[int | Literal["auto"], Any, Any]
    include_none: bool
    method: Method
    settings: Settings
    panel: tuple[bool, bool, Dynamic] | None = None

    def fitter(self) -> Fitter:
        require_flag("include_none", self.include_none)
        require_choice("method", self.method, get_args(Method))
        (y, x, w, m), (slx_lags, slx_vars, slx_w) = self.data, self.slx
        settings, is_panel = self.settings, self.panel is not None
        table = as_table(y, x, settings, is_panel)
        if _is_auto(w) or _is_auto(m):
            menu = automatic_recipes(table, settings, is_panel)
            w, m = (menu if _is_auto(side) else side for side in (w, m))
        if slx_w is not None and not slx_lags:
            raise InputError("slx_w has no effect unless slx_lags is 1 or more.")
        optional = _is_auto(slx_lags)
        space, weights = ModelSpace.of(w, m, self.include_none, slx_w, optional)
        settings = replace(settings, name_w=settings.name_w or ", ".join(weights))
        effects: Effects = "none"
        if self.panel:
            sample = prepare_panel(table, None, weights, settings, *self.panel)
            effects = "both" if self.panel[0] else "unit"
        else:
            lags = space.matrices[0].values()
            sample = prepare(table, None, weights, settings, lagged=lags)
        order = 1 if optional else cast(int, slx_lags)
        durbin = Durbin.of(sample, next(iter(weights), None), order, slx_vars)
        space = replace(space, optional_durbin=optional and bool(durbin))
        return Fitter(sample.using(self.method), space, effects, durbin)


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"
