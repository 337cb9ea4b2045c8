"""What the summary, tables, words, plots and report are told about a fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd

from ...inputs.sample import Sample
from ...kernels.arrays import Array
from ..component import Component, Fitted


@dataclass(frozen=True)
class Section:
    """A titled part of a report: plain text, a table (with its index), or both."""

    title: str
    text: str = ""
    table: pd.DataFrame | None = None


@dataclass(frozen=True)
class FitRecord:
    """A fit, for display. What is costly to compute is a function."""

    title: str
    notes: Sequence[str]
    sample: Sample
    components: Sequence[Component]
    effects: str
    coefficients: pd.DataFrame
    measures: Mapping[str, float]
    rows: Mapping[str, Array]
    fitted: Fitted
    finding: Callable[[], str]
    sections: Callable[[], list[Section]]
    diagnostics: Callable[[], pd.DataFrame]
    impacts: Callable[[float], pd.DataFrame]
    plots: Callable[[], Mapping[str, Callable[..., Any]]]
    inference: Any = None
    test_matrices: Mapping[str, Any] | None = None
    reading: Mapping[str, Sequence[str]] = field(default_factory=dict)
    facts: Mapping[str, str] = field(default_factory=dict)

    @property
    def spills_over(self) -> bool:
        return any(c.weight and (c.lags or c.durbin) for c in self.components)

    def as_record(self) -> "FitRecord":
        return self


class Reportable(Protocol):
    def as_record(self) -> FitRecord: ...
