"""What the summary, tables, words, plots and report are told about a fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd

from ...inputs.dataset import Dataset
from ...inputs.messages import require_choice
from ...kernels.arrays import Array
from ...kernels.matrices.matrix import SpatialMatrix
from ..component import Component, Fitted
from ..inference import Inference


@dataclass(frozen=True)
class Section:
    """A titled part of a report: plain text, a table (with its index), code."""

    title: str
    text: str = ""
    table: pd.DataFrame | None = None
    code: str = ""


@dataclass(frozen=True)
class FitRecord:
    """A fit, for display. What is costly to compute is a function.

    Whatever wraps a fit can replace fields: `reading` holds its own sentences under
    their headings, `facts` its line of figures, and `data` the rows of the whole map.
    In a model of counts, the impacts are the logs of ratios of `ratio_of`.
    """

    title: str
    notes: Sequence[str]
    sample: Dataset
    components: Sequence[Component]
    effects: str
    coefficients: pd.DataFrame
    measures: Mapping[str, float]
    rows: Mapping[str, Array]
    fitted: Fitted
    finding: Callable[[], str]
    sections: Callable[[], list[Section]]
    diagnostics: Callable[[], pd.DataFrame]
    impacts: Callable[..., pd.DataFrame]
    plots: Callable[[], Mapping[str, Callable[..., Any]]]
    inference: Inference = field(default_factory=Inference)
    data: pd.DataFrame | None = None
    reading: Mapping[str, Sequence[str]] = field(default_factory=dict)
    facts: Mapping[str, str] = field(default_factory=dict)
    ratio_of: str = ""

    @property
    def spills_over(self) -> bool:
        return any(c.weight and (c.lags or c.durbin) for c in self.components)

    @property
    def fixed_effects(self) -> list[str]:
        """The columns and terms that have fixed effects."""
        table = self.sample.table
        names = [str(table.unit or "unit"), str(table.time or "time")]
        further = [term.name for term in table.coding.absorbed] if table.coding else []
        return names[: {"unit": 1, "both": 2}.get(self.effects, 0)] + further

    @property
    def residual_name(self) -> str:
        """Without an error process there is nothing to filter."""
        if self.ratio_of:
            return "Standardised residual"
        filtered = any(c.weight and c.errors for c in self.components)
        return "Filtered residual" if filtered else "Residual"

    def matrix(self, name: str | None) -> tuple[str, SpatialMatrix]:
        """The weights of that name, or those of the main component."""
        matrices = self.sample.matrices
        if name is None:
            main = max(self.components, key=lambda component: component.weight)
            name = next(iter([*main.lags, *main.errors, *matrices]))
        require_choice("weights", name, list(matrices))
        return name, matrices[name]

    def parameter_name(self, name: str) -> str:
        """Rows are named in spreg's way, as W_y, and sentences use Greek letters."""
        lag = f"W_{self.sample.name_y}"
        past = {f"{self.sample.name_y}(t-1)": "tau", f"{lag}(t-1)": "eta"}
        if self.sample.dynamic and name in past:
            return f"{past[name]} ({name})"
        is_lag = name not in self.sample.names and f"{name} (".startswith(f"{lag} (")
        return "rho" + name.removeprefix(lag) if is_lag else name

    def as_record(self) -> "FitRecord":
        return self


class Reportable(Protocol):
    def as_record(self) -> FitRecord: ...
