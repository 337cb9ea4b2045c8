"""`scenario`: how each unit's outcome changes when the regressors of some units do.

A unit's change is linear in the coefficients, as an impact is, so it takes the impacts'
simulation, with a unit in the place of a kind of impact.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..exceptions import InputError
from ..inputs.dataset import Dataset
from ..inputs.formulas.outcome_scale import OutcomeScale
from ..inputs.prediction.new_data import NewData
from ..inputs.prediction.new_map import geometry_of
from ..kernels.arrays import Array
from ..kernels.inference.multipliers import is_stable, pole_of
from .component import Component, weighted
from .impacts import DRAWS, Mixture, Simulation, conditional, steps_to

BATCH = 4_000_000  # numbers in the draws of a batch of units: 32 MB


def scenario_table(
    data: Dataset, new: NewData, before: Array, ends: Callable[[NewData], Array]
) -> pd.DataFrame:
    """The frame of `Fit.scenario`. `before` has the regressors of `new.x` as fitted."""
    moved = new.x - before
    # Coding the same value twice can differ in its last digits.
    moved[np.abs(moved) <= 1e-12 * np.abs(before)] = 0
    if not moved.any():
        raise InputError(
            "No regressor differs from the fitted data, so there is no scenario. "
            "Change a column that the model uses."
        )
    found = ends(replace(new, x=moved))
    values = np.full((len(new.table.y), 3), np.nan)
    values[new.rows.ravel()] = found[:-1]
    table = pd.DataFrame(values, new.table.labels, ["change", "lower", "upper"])
    if base := OutcomeScale.of(data.table).log_base:
        percents = ["percent", "percent_lower", "percent_upper"]
        table[percents] = 100 * np.expm1(base * values)
    changed = np.zeros(len(table), bool)
    changed[new.rows] = moved.any(axis=2)
    table["changed"] = changed
    for name in filter(None, (new.table.time, new.table.unit)):
        if new.table.data is not None and name in new.table.data.columns:
            free = f"{name}_" if name in table else name
            table.insert(0, free, new.table.data[name].to_numpy())
    if (shapes := geometry_of(new.table)) is not None:
        from geopandas import GeoDataFrame

        table = GeoDataFrame(table, geometry=shapes.array.copy())
    names = "sum", "sum_lower", "sum_upper"
    table.attrs = dict(zip(names, found[-1].tolist(), strict=True))
    return table


def changes(
    groups: Sequence[Sequence[Component]], moved: NewData, level: float, critical: float
) -> Array:
    """The change and its interval for each cell of `moved.x`, and last for their sum.

    `groups` are a fit's components and any encompassing models, as in `Mixture`.
    """
    responses = [[_Response(c, moved) for c in weighted(g)] for g in groups if g]
    width = sum(1 + response.value.shape[1] for response in responses[-1])
    count, step = moved.y.size + 1, max(BATCH // (DRAWS * width), 1)
    found = []
    for start in range(0, count, step):
        rows = slice(start, start + step)
        mixture = Mixture([[r.simulation(rows) for r in g] for g in responses])
        ends = mixture.ends(level, critical)[0]
        found.append(np.column_stack([mixture.value[0], ends]))
    return np.vstack(found)


class _Response:
    """One component's change in each cell, for each coefficient that takes part."""

    def __init__(self, component: Component, moved: NewData) -> None:
        self.weight, matrices = component.weight, moved.matrices
        lag = component.lag_filter(matrices)
        if not is_stable(lag):
            raise InputError(
                "rho lies outside its stable range, so the model has no scenario."
            )
        x = component.design(moved.x, matrices)
        used = np.flatnonzero(x.any(axis=(0, 1)))
        dynamics = component.dynamics(matrices) if component.past else None

        def settled(source: Array) -> Array:
            """What a change does in its own period and, given a past, in later ones."""
            if dynamics is None:
                return lag.solve(source)
            path = np.zeros_like(source)
            for t in range(source.shape[1]):
                carried = dynamics.carry(path[:, t - 1]) if t else 0
                path[:, t] = lag.solve(source[:, t] + carried)
            return path

        value = settled(x[:, :, used])
        # The derivatives in tau, eta and rho follow the same path from other sources.
        sources = [matrix.lag(value) for matrix, _ in lag.terms]
        if dynamics is not None:
            previous = np.pad(value, ((0, 0), (1, 0), (0, 0)))[:, :-1]
            spread = [dynamics.spread.lag(previous)] if dynamics.spread else []
            sources = [previous, *spread, *sources]
        self.value = _with_sum(value)
        self.slopes = [_with_sum(settled(source)) for source in sources]
        at = component.dynamic_positions
        found = conditional(component.parameters, component.covariance, used[None], at)
        self.coefficients, vm = found[:3], found[3]
        self.pole = np.pad(pole_of(lag), (len(at) - len(lag.terms), 0))
        self.steps = steps_to(vm, self.pole)

    def simulation(self, rows: slice) -> Simulation:
        """Further terms in rho are summed as a geometric series, as in an impact."""
        value = self.value[rows]
        shape = len(self.slopes), *value.shape
        slopes = np.reshape([slope[rows] for slope in self.slopes], shape)
        steps = self.steps / (1 - self.steps @ self.pole)[:, None]
        drawn = value + np.tensordot(steps, slopes, 1)
        change = self.coefficients[0] @ value.T + 0.0
        return Simulation(self.weight, change, *self.coefficients, self.steps, drawn)


def _with_sum(values: Array) -> Array:
    cells = values.reshape(values.shape[0] * values.shape[1], values.shape[2])
    return np.vstack([cells, cells.sum(axis=0)])
