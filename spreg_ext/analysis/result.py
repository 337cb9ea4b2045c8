"""What every result of `analyze` offers, whatever the kind of its outcome."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from html import escape
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ..averaging.unrecorded import given_regressors
from ..compat import Versioned
from ..exceptions import SpregExtWarning
from ..inputs.dataset import Dataset
from ..inputs.messages import require_choice
from ..inputs.options import Robust
from ..inputs.prediction.new_map import geometry_of
from ..inputs.tables.layout import key_column
from ..inputs.tables.table import Table
from ..kernels.arrays import Array, Indices, Mask
from ..kernels.process import quiet
from ..results.display.effects import Effects
from ..results.display.plots.style import draw
from ..results.display.record import FitRecord, Section
from ..results.display.tables import Tabulated
from ..results.display.words import ASSOCIATIONS
from ..results.fit import Fit
from ..results.new_units import beyond_range
from ..storage import Savable
from . import effects, plots, words
from .question import Chosen

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PREDICTIONS = ["predicted", "lower", "upper"]
MOST_REPORTED = 6  # variables that have a sentence in the report


class BaseAnalysis(Tabulated, Savable, Versioned, ABC):
    """The words, tables and plots of an analysis.

    A subclass sets the attributes below, and supplies `choices`, `effects`, `table`,
    `models`, `predict` and `_notes`.
    """

    fit: Fit
    chosen: Chosen
    call: str
    command: str
    notes: list[str]
    _map: Dataset  # the whole map, of which `fit` may have a region
    _rows: Indices  # where the rows of `fit` are in the input
    _lacking: tuple[str, ...] = ()  # the regressors whose spillover was not estimated
    _dummies: str | None = None  # a variable that only stands for fixed effects

    @property
    def _given(self) -> Table:
        return self._map.given

    @property
    @abstractmethod
    def choices(self) -> list[str]:
        """What was chosen at each step, and why."""

    @abstractmethod
    def _notes(self) -> list[str]:
        """What `notes` holds under the fit's standard errors."""

    @property
    def _findings(self) -> list[str]:
        """The sentences of the finding."""
        return self._effect_sentences()

    def _effect_sentences(self, most: int = words.MOST_NAMED) -> list[str]:
        reach = words.neighbours(self.fit.sample, effects.reach(self.fit))
        return words.effect_sentences(self._typical, reach, most)

    @abstractmethod
    def predict(self, *arguments: Any, **options: Any) -> Any:
        """As :meth:`~spreg_ext.results.fit.Fit.predict`."""

    @property
    def finding(self) -> str:
        return " ".join(self._findings)

    @property
    def summary(self) -> str:
        lists = {"WHAT WAS CHOSEN, AND WHY": self.choices, "NOTES": self.notes}
        code = f"{self.call}\n\n{self.command}"
        return words.summary(self.fit.name_y, self.finding, self._typical, lists, code)

    @property
    def sections(self) -> list[Section]:
        """What the report adds to the fit's own parts."""
        return [Section("To repeat the fit", code=f"{self.call}\n\n{self.command}")]

    @property
    def _typical(self) -> Effects:
        return effects.typical_effects(self.fit, self._lacking, self._dummies)

    @cached_property
    def _observed(self) -> Array:
        assert self._given.coding is not None
        return self._given.coding.outcome(self._given.data)

    @cached_property
    def _regressors(self) -> Array:
        return given_regressors(self._map)

    @cached_property
    def _is_predicted(self) -> Mask:
        """The rows that have every regressor, but no outcome."""
        found = np.isnan(self._observed) & np.isfinite(self._regressors).all(axis=1)
        if self._given.unit:  # a unit's level is known only from its own outcomes
            found &= key_column(self._given, self._given.unit).isin(self._map.units)
        return found

    @property
    def _to_predict(self) -> int:
        return int(self._is_predicted.sum())

    @property
    def _beyond_range(self) -> Mask:
        return self._is_predicted & beyond_range(self._map, self._regressors)

    def with_errors(
        self,
        robust: Robust | None = None,
        *,
        cluster: Any = None,
        bandwidth: str | float | None = None,
    ) -> Self:
        """The same analysis with other standard errors, and no refit.

        The arguments are those of :meth:`~spreg_ext.results.fit.Fit.with_errors`.

        Returns
        -------
        Analysis
        """
        errors = {"robust": robust, "cluster": cluster, "bandwidth": bandwidth}
        other = copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(other, name)
        other.fit = self.fit.with_errors(**errors)
        other.chosen = self.chosen.with_errors(**errors)
        other.call, other.command = other.chosen.call, other.chosen.command
        other.notes = other._notes()
        return other

    def to_frame(self) -> pd.DataFrame:
        """Every row of the data, with its index and geometry.

        Returns
        -------
        DataFrame or GeoDataFrame
            `observed`; `fitted` and `residuals` where `fit` has the row; and where the
            outcome is empty, `predicted` with its 95% interval, `lower` and `upper`.
            If any row is predicted, `beyond_range` marks the extrapolations.
        """
        return self._frame.copy()

    @cached_property
    def _frame(self) -> pd.DataFrame:
        table, observed = self._given, self._observed
        assert table.data is not None
        fitted = np.full(len(observed), np.nan)
        fitted[self._rows] = self.fit.predy[:, 0]
        keys = [
            k for k in (table.ids, table.unit, table.time) if k in table.data.columns
        ]
        columns = {key: key_column(table, key).to_numpy() for key in keys if key}
        columns |= {"observed": observed, "fitted": fitted}
        frame = pd.DataFrame(
            columns | {"residuals": observed - fitted}, table.data.index
        )
        frame[PREDICTIONS] = np.nan
        if self._to_predict:
            rows, found = self._is_predicted, self._predictions()[PREDICTIONS]
            frame.loc[rows, PREDICTIONS] = found.to_numpy()[rows]
            frame["beyond_range"] = self._beyond_range
        if (geometry := geometry_of(table)) is None:
            return frame
        from geopandas import GeoDataFrame

        return GeoDataFrame(frame, geometry=geometry.array.copy())

    def _predictions(self) -> pd.DataFrame:
        """The columns `PREDICTIONS`, for each row of the data."""
        with quiet(SpregExtWarning):  # the notes tell what it would warn of
            return self.predict(
                self._given.data, y="data", interval=True, missing="drop"
            )

    def wald(self, *terms: Any) -> pd.Series:
        """As :meth:`~spreg_ext.results.fit.Fit.wald`, in the model of the effects."""
        return self.fit.wald(*terms)

    def scenario(self, changed: Any, level: float = 0.95) -> pd.DataFrame:
        """As :meth:`~spreg_ext.results.fit.Fit.scenario`, by the model of the effects.

        The models that only predict are not used, since their slopes are no effects.
        """
        return self.fit.scenario(changed, level)

    def _plots(self) -> dict[str, partial["Axes"]]:
        """The analysis's own plots, each a `function(ax, **options)`."""
        if not self._to_predict or geometry_of(self._given) is None:
            return {}
        return {"prediction_map": partial(plots.prediction_map, self)}

    @property
    def plot_kinds(self) -> list[str]:
        return [*self._plots(), *self.fit.plot_kinds]

    def plot(
        self, kind: str = "impacts", ax: "Axes | None" = None, **options: Any
    ) -> "Axes":
        """Draw one of `plot_kinds`, and return its matplotlib axes."""
        require_choice("kind", kind, self.plot_kinds)
        if plot := self._plots().get(kind):
            return draw(plot, ax, options)
        return self.fit.plot(kind, ax, **options)

    def as_record(self) -> FitRecord:
        """What the report reads: the fit's record, led by this analysis."""
        record = self.fit.as_record()
        caution = (
            "Each figure holds the other variables fixed. These are associations, and "
            "need not be causes."
        )
        told = self._findings
        further = [s for s in self._effect_sentences(MOST_REPORTED) if s not in told]
        reading = (
            {ASSOCIATIONS: [*further, caution]} if self._typical.table.size else {}
        )
        return replace(
            record,
            notes=self.notes,
            data=self._given.data,
            finding=lambda: self.finding,
            reading=reading | {"What was chosen, and why": self.choices},
            sections=lambda: [*record.sections(), *self.sections],
            plots=lambda: {
                **record.plots(),
                **(self._plots() if self._to_predict else {}),
            },
        )

    def _repr_html_(self) -> str:
        texts = (*self.choices, *self.notes)
        items = "".join(f"<li>{escape(text)}</li>" for text in texts)
        cells = words.effect_cells(self._typical)
        table = cells.T.groupby(level=0, sort=False).agg(" ".join).T.to_html()
        return f"<p><b>{escape(self.finding)}</b></p>{table}<ul>{items}</ul>"

    def __repr__(self) -> str:
        return f"<Analysis of {self.fit.name_y!r}: {self.finding}>"
