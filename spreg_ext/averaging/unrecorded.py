"""Rows that exist but have no outcome, which are still their neighbours' neighbours.

Cutting them from the map puts noise in every spatial lag, and so pulls spillovers
towards zero. Their regressors are known, so x is lagged on the whole map. In a panel,
whose units differ in level, a few empty outcomes are also imputed for the lag of y.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..exceptions import InputError
from ..inputs.dataset import Dataset
from ..inputs.panels.matching import unit_and_time
from ..inputs.tables.columns import Durbin
from ..kernels.arrays import Array, Indices, Mask
from ..kernels.likelihood.search import Estimate
from ..kernels.panels.structures import BalancedPanel, PanelWithGaps, Structure
from ..results.component import Component, Fitted, averaged_values
from ..results.inference import Inference
from ..sarar.specification import Specification

# Imputation removes the bias of rho to first order in the share of empty cells.
MOST_IMPUTED = 0.25
SWEEPS = 30  # each shrinks an imputed cell's residual by half or more, on three periods


@dataclass(frozen=True, eq=False)
class WholeMapModel(Specification):
    """A Durbin model whose `lagged` columns were computed before rows were dropped."""

    lagged: Array = field(kw_only=True)

    def whitened_lags(self, structure: Structure) -> Array:
        return _whitened(self.lagged, structure)

    def component(self, estimate: Estimate, vm: Array, weight: float = 1) -> Component:
        plain = super().component(estimate, vm, weight)
        return WholeMapComponent(**vars(plain), lagged=self.lagged)


@dataclass(frozen=True)
class WholeMapComponent(Component):
    """The estimate of a `WholeMapModel`."""

    lagged: Array = field(kw_only=True)

    def regressors(self, sample: Dataset) -> Array:
        return np.dstack([sample.x, _whitened(self.lagged, sample.structure)])


def _whitened(x: Array, structure: Structure) -> Array:
    return x if structure.scale is None else x * structure.scale[:, None, None]


def whole_map_lags(data: Dataset, durbin: Durbin) -> dict[str, Array]:
    """The Durbin terms of the fitted rows by each matrix, if other rows count."""
    if data.full is None:
        return {}
    fitted: tuple[Indices, ...]
    if not data.is_panel:
        x = _with_means(given_regressors(data)[:, None], by_unit=False)
        matrices, fitted = data.full.matrices, (data.full.used,)
    elif isinstance(data.structure, PanelWithGaps) and _has_every_row(data):
        x, cells = _panel_x(data), data.structure.cells
        matrices, fitted = (
            data.maps or {},
            (cells.units[:, None], cells.periods[:, None]),
        )
    else:
        return {}
    found = {}
    for name, matrix in matrices.items():
        terms, k = replace(durbin, matrix=name), len(data.names)
        found[name] = terms.extend(x, matrices)[fitted][:, :, k:]
        # An island of the whole map may have been attached to a neighbour since.
        alone = np.isin(fitted[0].ravel(), matrix.islands)
        found[name][alone] = terms.extend(data.x, data.matrices)[alone, :, k:]
    return found


def given_regressors(data: Dataset) -> Array:
    """The columns of `data.x` for every row of the input, with NaN where unknown."""
    given = data.given
    x = given.x[:, list(data.columns)]
    if given.coding is not None and data.full is not None:
        # A formula codes only the rows that it fits. A spline may refuse the others.
        with suppress(InputError):
            x = np.where(np.isnan(x), data.schema.bind(given.data).x, x)
    return np.column_stack([np.ones(len(x)), x]) if data.constant else x


def _with_means(x: Array, by_unit: bool) -> Array:
    """Empty cells get their expected values. In a lag of x, that biases no slope."""
    empty = ~np.isfinite(x)
    x = np.where(empty, np.nan, x)
    levels = np.nanmean(x, axis=1, keepdims=True) if by_unit else 0.0
    return np.where(empty, levels + np.nanmean(x - levels, axis=0), x)


def _positions(data: Dataset) -> tuple[Indices, Indices, Mask] | None:
    """The unit and period of the input's rows that have fitted ones, if labelled."""
    if (keys := unit_and_time(data.given, data.units)) is None:
        return None
    units, periods = data.units.get_indexer(keys[0]), data.times.get_indexer(keys[1])
    inside = (units >= 0) & (periods >= 0)
    return units[inside], periods[inside], inside


def _has_every_row(data: Dataset) -> bool:
    """Whether every gap is an empty cell. A unit without a row did not exist then."""
    found = _positions(data)
    return found is None or len(found[0]) == len(data.units) * len(data.times)


def _panel_x(data: Dataset) -> Array:
    x = data.structure.grid(data.x)
    if found := _positions(data):
        x[found[0], found[1]] = given_regressors(data)[found[2]]
    return _with_means(x, by_unit=True)


@dataclass(frozen=True, eq=False)
class Imputation:
    """A balanced `panel`, in which the `empty` outcomes have a residual of zero.

    Those cells add nothing to any score, but they count as rows. So the estimates are
    those of the observed rows, and only the variances need to be scaled.
    """

    panel: Dataset
    empty: Mask

    @classmethod
    def of(cls, data: Dataset) -> "Imputation | None":
        """A first guess, or None if the data is no panel with a few empty cells."""
        gaps = data.structure
        if not isinstance(gaps, PanelWithGaps) or gaps.further or not data.maps:
            return None
        y = gaps.grid(data.y)
        is_regular = all(
            w.row_standardised and not len(w.islands) for w in data.maps.values()
        )
        if not (is_regular and np.isnan(y).mean() <= MOST_IMPUTED):
            return None
        if not _has_every_row(data):
            return None
        # Any row of a unit gives its observation weight.
        rows = gaps.cells.grid(data.rows, 0).max(axis=1).astype(np.intp)
        panel = replace(
            data,
            y=_with_means(y, by_unit=True),
            x=_panel_x(data),
            rows=np.broadcast_to(rows[:, None], y.shape),
            matrices=data.maps,
            structure=BalancedPanel(time_effects=gaps.time_effects),
            maps=None,
            full=None,
            method=None,
        )
        return cls(panel, np.isnan(y))

    @property
    def observed(self) -> float:
        """The share of the degrees of freedom that are real."""
        return 1 - float(self.empty.sum()) / self.panel.free_rows

    def improved(self, component: Component) -> "Imputation":
        """With the outcomes that this model expects, given the neighbours'."""
        data = self.panel.whitened
        lag, error = (
            f(data.matrices) for f in (component.lag_filter, component.error_filter)
        )
        y, mean = data.y.copy(), component.regressors(data) @ component.beta
        for _ in range(SWEEPS):
            u = data.structure.within(lag.apply(y) - mean)
            y[self.empty] -= data.structure.innovations(u, error)[self.empty]
        if (scale := data.structure.scale) is not None:
            y /= scale[:, None]
        return replace(self, panel=replace(self.panel, y=y))

    def inference(self, data: Dataset, inference: Inference) -> Inference:
        """That of the rows in `data`, for the cells of the panel."""
        dependence = inference.dependence
        assert isinstance(data.structure, PanelWithGaps)
        by_cell = dependence and data.structure.by_cell(dependence)
        return replace(inference, dependence=by_cell)

    def predictions(self, data: Dataset, innovations: Array) -> pd.DataFrame:
        """Each input row's imputed outcome, with a 95% interval; NaN outside the panel.

        An imputed outcome misses as an observed one would if it were left out: by its
        innovation over one minus its leverage, which is mostly the fixed effects'.
        """
        positions, size = _positions(data), len(data.given.y)
        assert positions is not None
        units, periods, inside = positions
        spare = data.free_rows - 2 * len(data.names)
        margin = np.quantile(np.abs(innovations), 0.95) * data.y.size / spare
        if (weights := self.panel.row_weights) is not None:
            margin = margin / np.sqrt(weights[units])
        values = self.panel.y[units, periods]
        table = np.full((size, 3), np.nan)
        table[inside] = np.column_stack([values, values - margin, values + margin])
        return pd.DataFrame(table, columns=["predicted", "lower", "upper"])

    def fitted(self, data: Dataset, components: Sequence[Component]) -> Fitted:
        """The fitted values of the rows in `data`."""
        found, shape = averaged_values(self.panel, components), data.y.shape
        at = data.structure.units(shape), data.structure.periods(shape)
        names = ("structural", "reduced", "filtered")
        return replace(found, **{name: getattr(found, name)[at] for name in names})
