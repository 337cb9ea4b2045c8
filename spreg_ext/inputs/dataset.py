"""The one path from what users bring to checked arrays."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataWarning, InputError, Note, warn
from ..kernels.arrays import Array, Indices, Mask, stack_rows
from ..kernels.likelihood.regression import Effects
from ..kernels.matrices.matrix import ScaledMatrix, SpatialMatrix, by_method
from ..kernels.panels.structures import Structure
from ..kernels.solvers.projection import span
from .files.no_data import caution
from .formulas.formula import without_lost_levels
from .options import Settings
from .schema import Schema
from .tables.layout import Layout
from .tables.missing import complete_units
from .tables.row_values import row_weights
from .tables.table import Table, as_table
from .weights.advice import weights_advice
from .weights.align import arrange as arrange
from .weights.islands import among, influence
from .weights.loading import cut, label, wants_building

CONSTANT = "CONSTANT"
NOT_LAGS = {"m", "slx_w", "test_w"}
ROUNDING = 1e-12  # variation below this share of a column's size is none


@dataclass(frozen=True)
class FullSample:
    """Every row, and the matrices of every unit. The units at `used` were fitted."""

    table: Table
    matrices: Mapping[str, SpatialMatrix]
    units: pd.Index
    used: Indices


@dataclass(frozen=True)
class Dataset:
    """Complete, finite data, with every matrix in the order of its units.

    Attributes
    ----------
    y, x
        (n, T) and (n, T, k), with T = 1 in a cross-section. `names` names the
        columns of x. The first is the constant if `constant` is true.
    columns
        The positions in `table.x` of the other columns of x.
    matrices, recipes
        The weights by name, and the recipe of each one that was built from one.
    table
        The rows that are used, in the user's order. `kept` gives their positions
        in the input, and `rows[i, t]` is the one for `units[i]` and `times[t]`.
    notes
        Sentences for the summary on what was done to the input.
    full
        The input, if some of its rows are not used.
    key
        The column that was found, and not named, to put the weights in order.
    structure
        The kind of data: a cross-section, or one of the panels.
    maps
        In a panel with gaps, whose matrices have a block for each period: the matrices
        among all the units.
    method
        How the matrices compute their log-determinants, once `using` has set it.
    """

    y: Array
    x: Array
    names: tuple[str, ...]
    constant: bool
    columns: tuple[int, ...]
    matrices: Mapping[str, SpatialMatrix]
    recipes: Mapping[str, str]
    table: Table
    kept: Indices
    rows: Indices
    units: pd.Index
    times: pd.Index
    name_w: str
    settings: Settings
    notes: tuple[str, ...]
    full: FullSample | None = None
    key: Hashable = None
    structure: Structure = field(default_factory=Structure)
    maps: Mapping[str, SpatialMatrix] | None = None
    method: str | None = None

    @property
    def given(self) -> Table:
        """Every row of the input."""
        return self.table if self.full is None else self.full.table

    @property
    def name_y(self) -> str:
        return self.table.name_y

    @property
    def effects(self) -> Effects:
        """Which fixed effects a model of this data has."""
        return self.structure.effects

    @property
    def is_panel(self) -> bool:
        return len(self.times) > 1

    @property
    def dynamic(self) -> str | None:
        """A dynamic panel's kind, "time" or "both"."""
        return getattr(self.structure, "kind", None)

    @property
    def previous(self) -> Array | None:
        """A dynamic panel's y(t-1)."""
        return getattr(self.structure, "previous", None)

    @property
    def trend_names(self) -> frozenset[str]:
        """The columns of the groups' trends, which tables and impacts leave out."""
        coding, names = self.table.coding, self.table.names
        if coding is None:
            return frozenset()
        terms = (coding.terms.get(term, ()) for term in coding.trends)
        return frozenset(names[j] for columns in terms for j in columns)

    @property
    def unit_of_row(self) -> Indices:
        """Each row's position among the units, in the shape of y."""
        return self.structure.units(self.y.shape)

    @property
    def free_rows(self) -> int:
        """The observations that the fixed effects leave."""
        return self.structure.free_rows(self.y.shape)

    @property
    def likelihood_rows(self) -> int:
        """The observations that the likelihood counts."""
        return self.structure.likelihood_rows(self.y.shape)

    @property
    def row_weights(self) -> Array | None:
        """The observation weight of each line of y, if there are any."""
        weights = self.table.weights
        return None if weights is None else weights[self.rows[:, 0]]

    @property
    def typical_weight(self) -> float:
        """The observation weight of a new row that has none."""
        weights = self.row_weights
        return 1.0 if weights is None else float(np.median(weights))

    @property
    def schema(self) -> Schema:
        """How new rows are to be read."""
        return Schema.of(
            self.table, self.names[self.constant :], self.columns, self.key
        )

    @property
    def weights_logll(self) -> float:
        """What the observation weights add to the log-likelihood of `whitened`."""
        if (weights := self.row_weights) is None:
            return 0.0
        return self.likelihood_rows * float(np.log(weights).mean()) / 2

    @property
    def whitened(self) -> "Dataset":
        """The data with equal error variances, in which beta, rho and lam are the same.

        Rows are multiplied by the roots of their weights, the constant too.
        """
        return self if self.table.weights is None else self._whitened

    @cached_property
    def _whitened(self) -> "Dataset":
        assert self.row_weights is not None
        scale = np.sqrt(self.row_weights)
        return replace(
            self,
            y=self.y * scale[:, None],
            x=self.x * scale[:, None, None],
            matrices=each_matrix(self.matrices, ScaledMatrix, scale),
            table=replace(self.table, weights=None),
            structure=self.structure.scaled(scale),
        )

    def period(self, t: int) -> tuple[Any, int]:
        """The index that takes one period's values from `y`, `rows` and their like."""
        return self.structure.period(t)

    def positions(self, names: Iterable[str]) -> tuple[int, ...]:
        """Where the columns of these names are in x. A fold may lack some."""
        wanted = set(names)
        return tuple(j for j, name in enumerate(self.names) if name in wanted)

    def take(self, kept: Mask) -> "Dataset":
        """The units and periods in which `kept`, of the shape of y, marks a row.

        The part is for inner fits, so it asks for no robust errors and no progress.
        """
        lines, columns = (np.flatnonzero(kept.any(axis=axis)) for axis in (1, 0))
        structure, units, periods = self.structure.take(lines, columns)
        at = np.ix_(lines, columns)
        used = np.sort(self.rows[at], axis=None)
        return replace(
            self,
            y=self.y[at],
            x=self.x[at],
            matrices=each_matrix(self.matrices, cut, lines),
            maps=self.maps and each_matrix(self.maps, cut, units),
            structure=structure,
            table=self.table.take(used),
            kept=self.kept[used],
            rows=np.searchsorted(used, self.rows[at]),
            units=self.units[units],
            times=self.times[periods],
            settings=replace(self.settings.without_robust(), progress=False),
            full=None,
            method=None,
        )

    def identified(self) -> "Dataset":
        """Without the columns that the others explain here, such as a rare category."""
        first = int(self.constant)
        x = self.x[:, :, first:]
        within = self.structure.within(x)
        within = within - first * within.mean(axis=(0, 1))
        varies = np.ptp(within, axis=(0, 1)) > ROUNDING * np.abs(x).max(axis=(0, 1))
        slopes = np.sort(span(stack_rows(within * varies))[2])
        columns = np.append(np.arange(first), first + slopes)
        return replace(
            self,
            x=self.x[:, :, columns],
            names=tuple(self.names[i] for i in columns),
            columns=tuple(self.columns[i] for i in slopes),
        )

    def using(self, method: str) -> "Dataset":
        """The sample whose matrices compute by `method`, with a note on the series."""
        if method == self.method:
            return self
        progress = self.settings.progress
        matrices, added = by_method(self.matrices, method, self.y, progress)
        notes = tuple(dict.fromkeys((*self.notes, *added)))
        return replace(self, matrices=matrices, notes=notes, method=method)

    def in_row_order(self, values: Array | Indices) -> Array:
        """From (n, T) to a column in the user's row order."""
        column = np.empty((self.rows.size, 1))
        column[self.rows, 0] = values
        return column


def each_matrix(
    matrices: Mapping[str, SpatialMatrix], change: Any, *arguments: Any
) -> dict[str, SpatialMatrix]:
    """`change(matrix, *arguments)` of each. Names that share one go on sharing it."""
    changed = {w: change(w, *arguments) for w in dict.fromkeys(matrices.values())}
    return {name: changed[w] for name, w in matrices.items()}


def prepare(
    y: Any,
    x: Any,
    weights: Mapping[str, Any],
    settings: Settings,
    *,
    structure: Structure | None = None,
    recognise_constant: bool = True,
    quiet: bool = False,
    lagged: Collection[str] | None = None,
) -> Dataset:
    """Check and align the data and the named weights, changing neither.

    A column of ones is taken for the constant, unless `recognise_constant` is
    false. `quiet` leaves the advice on weights in the notes, without a warning.
    `lagged` names the matrices that lag y: by default all but those in NOT_LAGS.
    """
    structure = structure or Structure()
    is_panel = structure.effects != "none"
    given = as_table(y, x, settings, is_panel)
    layout, whole = arrange(given, weights, settings, is_panel)
    layout = layout.without_lead_in(given)
    if is_panel and len(layout.times) < 2:
        raise InputError(
            "Unit effects need two or more periods, and lag() or diff() leaves one. "
            "Use shorter lags, or more periods."
        )
    complete, lost = complete_units(given, layout, settings.missing, is_panel)
    used, matrices, moved = among(whole, complete, given, layout, settings.islands)
    whole_map = FullSample(given, whole, layout.units, used)
    layout = replace(
        layout,
        rows=layout.rows[used],
        units=layout.units[used],
        notes=(*layout.notes, *lost, *moved),
    )
    sample = sample_of(
        whole_map,
        layout,
        matrices,
        weights,
        settings,
        structure,
        recognise_constant,
        quiet,
    )
    bias = "" if is_panel or quiet else _bias(sample, lagged)
    advice = weights_advice(matrices, sample.units, quiet, bias)
    return replace(sample, notes=(*sample.notes, *advice))


def sample_of(
    given: FullSample,
    layout: Layout,
    matrices: Mapping[str, SpatialMatrix],
    weights: Mapping[str, Any],
    settings: Settings,
    structure: Structure,
    recognise_constant: bool = True,
    quiet: bool = False,
) -> Dataset:
    """The sample of the rows in `layout`, whose units are those of `matrices`."""
    kept = np.sort(layout.rows, axis=None)
    is_cut = len(kept) < len(given.table.y)
    rows = np.searchsorted(kept, layout.rows) if is_cut else layout.rows
    if is_cut and settings.name_x is None:
        given = replace(given, table=without_lost_levels(given.table, kept))
    if settings.sample_weight is not None:
        codes = structure.units(layout.rows.shape)
        found = row_weights(given.table, layout, codes, settings)
        given = replace(given, table=replace(given.table, weights=found))
        settings, note = _weighted(settings)
        layout = replace(layout, notes=(*layout.notes, note))
    if is_cut and given.table.data is not None:  # the caller may change theirs
        given = replace(given, table=replace(given.table, data=given.table.data.copy()))
    table = given.table.take(kept)
    columns, constant = _regressors(table, settings, recognise_constant)
    constant = constant and not structure.has_fixed_effects
    design = np.ones((*rows.shape, constant + len(columns)))
    design[:, :, constant:] = table.x[:, list(columns)][rows]
    names = (CONSTANT,) * constant + tuple(table.names[i] for i in columns)
    labels = dict.fromkeys(label(w) or "unknown" for w in weights.values())
    return Dataset(
        y=table.y[rows],
        x=design,
        names=names,
        constant=constant,
        columns=columns,
        matrices=matrices,
        recipes={name: w for name, w in weights.items() if wants_building(w)},
        table=table,
        kept=kept,
        rows=rows,
        units=layout.units,
        times=layout.times,
        name_w=str(settings.name_w or ", ".join(labels) or "None"),
        settings=settings,
        notes=(*layout.notes, *_codes_for_no_data(table, quiet)),
        full=given if is_cut else None,
        key=layout.key,
        structure=structure,
    )


def _weighted(settings: Settings) -> tuple[Settings, str]:
    """The settings with their own copy of the observation weights, and a note."""
    given = settings.sample_weight
    name = given if isinstance(given, str) else getattr(given, "name", None)
    text = (
        f"Rows are weighted by {name or 'the given weights'}: a row's error variance "
        "is sigma^2 / weight."
    )
    return replace(settings, sample_weight=copy(given)), Note("weighted", text)


def _codes_for_no_data(table: Table, quiet: bool) -> list[str]:
    """Warn of numbers such as -666666666, which stand for a missing value."""
    texts: list[str] = []
    for names, values in (([table.name_y], table.y[:, None]), (table.names, table.x)):
        if values.size and max(values.max(), -values.min()) > 2e8:
            texts += filter(None, map(caution, names, values.T))
    if texts and not quiet:
        warn(" ".join(texts), DataWarning)
    return texts


def _bias(sample: Dataset, lagged: Collection[str] | None) -> str:
    """What the islands do to rho, under the first lag matrix in which it is much."""
    matrices = sample.matrices
    lagged = matrices.keys() - NOT_LAGS if lagged is None else lagged
    found = (
        influence(sample.y, sample.x, matrix, matrices.get("m"))
        for name, matrix in matrices.items()
        if name in lagged and len(matrix.islands)
    )
    return next(filter(None, found), "")


def _regressors(
    table: Table, settings: Settings, recognise: bool
) -> tuple[tuple[int, ...], bool]:
    """The columns other than the constant, and whether the model has a constant."""
    constant = settings.constant and (table.coding is None or table.coding.constant)
    ones = np.flatnonzero((table.x == 1).all(axis=0) & recognise)[:1].tolist()
    columns = tuple(i for i in range(len(table.names)) if i not in ones)
    if CONSTANT in (table.names[i] for i in columns):
        raise InputError(
            f"The name {CONSTANT!r} is kept for the constant, but that column "
            "of x is not all ones. Rename it."
        )
    return columns, bool(constant or len(ones))
