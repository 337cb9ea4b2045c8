"""What `analyze` was asked, with the choices that follow from the data alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ..averaging.automatic import automatic_recipes
from ..exceptions import InputError, SpregExtWarning
from ..inputs.formulas.formula import formula_table
from ..inputs.options import Settings
from ..inputs.prediction.new_map import geometry_of
from ..inputs.tables.frames import as_pandas
from ..inputs.tables.layout import key_column
from ..inputs.tables.table import Table
from ..inputs.weights.loading import named_weights
from ..kernels.process import quiet
from ..sarar.model import ML_SARAR_FE

ERRORS = ("robust", "cluster", "bandwidth")
LEVEL = 0.05


@dataclass(frozen=True)
class Question:
    """`keywords` go to every model's `from_formula`, and `errors` to the chosen one's.

    `weights` holds the candidates by name, and `spelling` the Python that gives each.
    """

    formula: str
    data: pd.DataFrame
    table: Table
    weights: Mapping[str, Any]
    spelling: Mapping[str, str]
    keywords: Mapping[str, Any]
    errors: Mapping[str, Any]
    is_automatic: bool

    @classmethod
    def of(
        cls,
        formula: str,
        data: Any,
        w: Any,
        keys: Mapping[str, Any],
        options: Mapping[str, Any],
    ) -> Self:
        """Read the data, and settle the weights, the islands and the panel's shape."""
        data = as_pandas(data)
        table = formula_table(formula, data, **keys)
        keywords = {key: name for key, name in keys.items() if name is not None}
        keywords |= {key: v for key, v in options.items() if key not in ERRORS}
        errors = {key: options[key] for key in ERRORS if key in options}
        errors.setdefault("robust", _robust_for(errors))
        if geometry_of(table) is not None:
            keywords.setdefault("islands", "attach")
        keywords = _for_gaps(table, keywords)
        is_panel = bool(table.unit or table.time)
        if is_automatic := isinstance(w, str) and w == "auto":
            settings = Settings(islands=keywords.get("islands", "keep"))
            w = automatic_recipes(table, settings, is_panel)
        weights = {k: v for k, v in named_weights(w).items() if v is not None}
        if not weights:
            raise InputError("analyze needs weights. Leave w out to have them built.")
        if is_panel and _has_time_effects(formula, data, keywords):
            keywords["time_effects"] = True
        named = weights, _spelling(w)
        return cls(formula, data, table, *named, keywords, errors, is_automatic)

    @property
    def is_panel(self) -> bool:
        return self.table.unit is not None

    def fit(self, model: Any, *arguments: Any, **keywords: Any) -> Any:
        """One of the public classes, on the user's formula and data."""
        keywords = {**self.keywords, **keywords}
        return model.from_formula(self.formula, self.data, *arguments, **keywords)


def _robust_for(errors: Mapping[str, Any]) -> str:
    if errors.get("cluster") is not None:
        return "cluster"
    return "spatial" if errors.get("bandwidth") is None else "hac"


def _for_gaps(table: Table, keywords: dict[str, Any]) -> dict[str, Any]:
    """Rows without an outcome are there to be predicted, so they are no error."""
    complete = np.isfinite(table.y) & np.isfinite(table.x).all(axis=1)
    if table.unit and table.time:
        units, times = (key_column(table, key) for key in (table.unit, table.time))
        if complete.sum() < units.nunique() * times[complete].nunique():
            return keywords | {"unbalanced": True}
    if complete.all():
        return keywords
    assert table.coding is not None
    lacks_x = any(table.blanks[name].any() for name in table.coding.variables)
    strict = lacks_x and keywords.get("missing") == "raise"
    return keywords | {"missing": "raise" if strict else "drop"}


def _has_time_effects(formula: str, data: Any, keywords: Mapping[str, Any]) -> bool:
    """The F test of the periods' effects, in least squares with unit effects."""
    with quiet(SpregExtWarning):
        one = ML_SARAR_FE.from_formula(formula, data, None, **keywords)
        try:
            two = ML_SARAR_FE.from_formula(
                formula, data, None, **keywords, time_effects=True
            )
        except InputError:
            # A regressor, such as a trend, already moves with the periods alone.
            return False
    before, after = (float(np.sum(fit.u**2)) for fit in (one, two))
    added, left = one.t - 1, two.df_t
    return bool(fdtrc(added, left, (before / after - 1) * left / added) < LEVEL)


def _spelling(w: Any) -> dict[str, str]:
    named = named_weights(w)
    if isinstance(w, Mapping):
        codes = [f"w[{key!r}]" for key in w]
    elif all(matrix is w for matrix in named.values()):
        codes = ["w"]
    else:
        codes = [f"w[{i}]" for i in range(len(named))]
    return {
        name: repr(matrix) if isinstance(matrix, str) else code
        for (name, matrix), code in zip(named.items(), codes, strict=True)
    }
