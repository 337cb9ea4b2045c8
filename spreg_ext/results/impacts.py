"""Direct, indirect and total impacts, with their uncertainty.

An impact is linear in a regressor's coefficients, and so normal given the lag
parameters. Only those few are simulated, on evenly spread points: the result is that
of a simulation of all the parameters, without its noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..inputs.dataset import Dataset
from ..inputs.messages import require_column
from ..kernels.arrays import Array, Indices
from ..kernels.inference.multipliers import Multipliers, is_stable, multipliers
from ..kernels.matrices.filters import Filter
from ..kernels.parallel import one_blas_thread
from .component import Component, pooled, weighted
from .display.record import Section

KINDS = ("direct", "indirect", "total")
DRAWS = 1000  # evenly spread, so 25 lie beyond each end of a 95% interval
RELIABLE = 2.4  # standard deviations; further out the draws are too few
# From the direct and total multipliers to the three kinds.
SPLIT = np.array([[1.0, 0.0], [-1.0, 1.0], [0.0, 1.0]])


@dataclass(frozen=True)
class Simulation:
    """One component's impacts, (regressors, kinds), in a form that is small to keep.

    `slopes` is (regressors, powers), with the coefficients of x, Dx and so on. In
    each draw they are normal, with the mean `slopes + pull @ step` and the
    covariance `spread`, and they meet that draw's `multipliers` (kinds, powers).
    """

    weight: float
    value: Array
    slopes: Array
    pull: Array
    spread: Array
    steps: Array
    multipliers: Array

    def variance(self) -> Array:
        """The variance over the draws, without an array of draws by regressors."""
        m = self.multipliers
        # An impact's mean in a draw is linear in these products.
        terms = np.column_stack([np.ones(len(m)), self.steps])
        products = np.einsum("skp,sl->kspl", m, terms).reshape(*m.shape[1::-1], -1)
        products -= products.mean(axis=1, keepdims=True)
        between = products.swapaxes(1, 2) @ products / len(m)
        factors = np.dstack([self.slopes, self.pull])
        factors = factors.reshape(len(factors), between.shape[1])
        squares = np.einsum("skp,skq->kpq", m, m) / len(m)
        within = np.einsum("kpq,jpq->jk", squares, self.spread)
        total = np.einsum("ja,kab,jb->jk", factors, between, factors) + within
        return np.maximum(total, 0)

    def draws(self) -> Array:
        """(draws, regressors, kinds)."""
        m = self.multipliers
        slopes = self.slopes + np.einsum("jpl,sl->sjp", self.pull, self.steps)
        within = np.einsum("skp,skq,jpq->sjk", m, m, self.spread, optimize=True)
        noise = ndtri(_even_points(2)[:, 1, None, None])
        return slopes @ m.swapaxes(1, 2) + np.sqrt(np.maximum(within, 0)) * noise


class Mixture:
    """The weighted sum of a group of simulations, with its uncertainty.

    A second group, of encompassing models, supplies the standard error and widens the
    intervals.
    """

    def __init__(self, groups: Sequence[Sequence[Simulation]]) -> None:
        self._groups = groups
        self.value = np.sum([s.weight * s.value for s in groups[0]], axis=0)
        each = [(s.weight, s.value, s.variance()) for s in groups[-1]]
        self.error = pooled(each, self.value)[1]

    def ends(self, level: float, critical: float = 0.0) -> Array:
        """Percentile intervals, in a last axis of two.

        `critical` is the quantile of t, where that and not the normal applies.
        """
        normal = ndtri((1 + level) / 2)
        critical = max(critical, normal)
        drawn = min(critical, max(normal, RELIABLE))
        tails, value = ndtr([-drawn, drawn]), self.value[..., None]
        first, *others = (part for group in self._groups for part in group)
        if not (others or first.steps.size):
            ends = value + self.error[..., None] * ndtri(tails)
        else:
            each = np.concatenate([_quantiles(g, tails) for g in self._groups], -1)
            ends = np.stack([each.min(axis=-1), each.max(axis=-1)], -1)
        ends[~np.isfinite(self.error)] = np.nan
        return ends + (critical / drawn - 1) * (ends - value)


class Impacts:
    """The impacts of a fit: those of each component, and their weighted sum.

    `encompassing` is as in `LinearSolution`. `contrasts` has a row for each joint
    change of the regressors, and replaces the rise of each by one.
    """

    @one_blas_thread()
    def __init__(
        self,
        sample: Dataset,
        components: Sequence[Component],
        encompassing: Sequence[Component] = (),
        contrasts: pd.DataFrame | None = None,
    ) -> None:
        parts = weighted(components)
        self.names = pd.Index(sample.names[sample.constant :], dtype=object)
        mix, self._trends = None, sample.trend_names
        if contrasts is not None:
            mix, self.names = _changes(contrasts, self.names), contrasts.index
        self.stable = all(self._exist(sample, c) for c in parts)
        encompassing = (
            encompassing if all(self._exist(sample, c) for c in encompassing) else ()
        )
        self.value = self.error = np.full((len(self.names), len(KINDS)), np.nan)
        groups = [group for group in (parts, encompassing) if group and self.stable]
        simulated = [[self._simulate(sample, c, mix) for c in g] for g in groups]
        self._mixture = Mixture(simulated) if simulated else None
        if self._mixture:
            self.value, self.error = self._mixture.value, self._mixture.error
            # A regressor that was left out has no standard error, as in `output`.
            self.error[~self.error.any(axis=1)] = np.nan

    @staticmethod
    def _exist(sample: Dataset, component: Component) -> bool:
        return is_stable(component.lag_filter(sample.matrices))

    @staticmethod
    def _simulate(
        sample: Dataset, component: Component, mix: Array | None
    ) -> Simulation:
        lags = len(component.beta) + np.arange(len(component.lags))
        slopes, pull, spread, vm = coefficients(sample, component, mix, lags)
        found = multipliers_of(sample, component, component.lag_filter(sample.matrices))
        steps = steps_to(vm, found.pole)
        value = slopes @ (SPLIT @ found.value).T + 0.0
        drawn = SPLIT @ found.after(steps)
        return Simulation(component.weight, value, slopes, pull, spread, steps, drawn)

    def table(self) -> pd.DataFrame:
        """The impacts and their standard errors."""
        columns = [*KINDS, *(f"{kind}_se" for kind in KINDS)]
        return pd.DataFrame(np.hstack([self.value, self.error]), self.names, columns)

    def sections(self, listed: pd.DataFrame, title: str = "Impacts") -> list[Section]:
        """The summary's part, for the regressors among the `listed` coefficients."""
        if not self.stable:
            text = "There are none, since rho lies outside its stable range."
            return [Section(title, text)]
        named = set(listed["var_names"].tolist())
        shown = self.value.any(axis=1) | np.array(
            [n in named for n in self.names], bool
        )
        shown &= ~self.names.isin(self._trends)
        if not shown.any():
            return []
        cells = np.dstack([self.value, self.error])[shown].reshape(-1, 2 * len(KINDS))
        headings = [text for kind in KINDS for text in (kind.title(), "S.E.")]
        table = pd.DataFrame(cells, self.names[shown].rename("Variable"), headings)
        return [Section(title, table=table)]

    def intervals(self, level: float, critical: float = 0.0) -> pd.DataFrame:
        """The ends of the intervals, as in `Mixture.ends`."""
        ends = np.full((*self.value.shape, 2), np.nan)
        ends = self._mixture.ends(level, critical) if self._mixture else ends
        columns = [f"{kind}_{end}" for kind in KINDS for end in ("lower", "upper")]
        return pd.DataFrame(ends.reshape(-1, len(columns)), self.names, columns)


def _changes(contrasts: pd.DataFrame, names: pd.Index) -> Array:
    if not isinstance(contrasts, pd.DataFrame):
        raise TypeError("contrasts must be a DataFrame, with a column a regressor.")
    for name in contrasts.columns:
        require_column(name, names, "contrasts")
    return contrasts.reindex(columns=names).fillna(0).to_numpy(dtype=float)


def multipliers_of(sample: Dataset, component: Component, lag: Filter) -> Multipliers:
    """Those of the component's regressors and Durbin terms, under this filter."""
    durbin = component.durbin
    matrix, order = (
        (sample.matrices[durbin.matrix], durbin.order) if durbin else (None, 0)
    )
    return multipliers(lag, matrix, order, sample.y[:, 0])


def coefficients(
    sample: Dataset, component: Component, mix: Array | None, lags: Indices
) -> tuple[Array, Array, Array, Array]:
    """A simulation's `slopes`, `pull` and `spread`, and the covariance of its steps.

    `lags` are the positions of the parameters to be drawn.
    """
    # A last row of zeros stands for the Durbin terms that a regressor lacks.
    at = _positions(sample, component)
    values, vm = (
        np.append(component.parameters, 0.0),
        np.pad(component.covariance, (0, 1)),
    )
    if mix is not None:
        # The contrasts' coefficients and the lag parameters stand in for the model's.
        identity = np.eye(len(vm))
        rows = np.tensordot(mix, identity[at], 1).reshape(-1, len(vm))
        at = np.arange(len(rows)).reshape(len(mix), at.shape[1])
        rows, lags = np.vstack([rows, identity[lags]]), at.size + np.arange(len(lags))
        unknown = rows[:, np.isnan(vm.diagonal())].any(axis=1)
        values, vm = rows @ values, rows @ np.nan_to_num(vm) @ rows.T
        vm[unknown], vm[:, unknown] = np.nan, np.nan
    return conditional(values, vm, at, lags)


def conditional(
    values: Array, vm: Array, at: Indices, lags: Indices
) -> tuple[Array, Array, Array, Array]:
    """As `coefficients`, for the parameters at `at` given those at `lags`."""
    slopes = values[at]
    lag_vm, cross = vm[np.ix_(lags, lags)], vm[at[..., None], lags]
    if np.isnan(lag_vm).any():
        lag_vm, cross = np.zeros_like(lag_vm), cross * np.nan
    pull = cross @ np.linalg.pinv(lag_vm, hermitian=True) if len(lags) else cross
    spread = vm[at[:, :, None], at[:, None, :]] - pull @ cross.swapaxes(1, 2)
    return slopes, pull, spread, lag_vm


def _positions(sample: Dataset, component: Component) -> Indices:
    """Where each regressor's coefficient of each power is in beta, or -1."""
    k, durbin = len(sample.names), component.durbin
    at = np.full((k, 1 + (durbin.order if durbin else 0)), -1)
    at[:, 0] = np.arange(k)
    if durbin:
        lagged = np.arange(k, component.static_size)
        at[list(durbin.columns), 1:] = lagged.reshape(durbin.order, -1).T
    return at[sample.constant :]


def steps_to(vm: Array, pole: Array) -> Array:
    """Normal errors of the lag parameters, cut off at the end of their range."""
    if not len(vm):
        return np.zeros((1, 0))
    values, axes = np.linalg.eigh(vm)
    root = axes * np.sqrt(np.maximum(values, 0))
    # Turn the axes so that only the first leads towards the end of the range.
    root = root @ np.linalg.qr((pole @ root)[:, None], mode="complete")[0]
    if (reach := pole @ root[:, 0]) < 0:
        root, reach = -root, -reach
    points = np.delete(_even_points(len(vm) + 1), 1, axis=1)
    points[:, 0] *= ndtr(1 / reach) if reach else 1
    return ndtri(points) @ root.T


@cache
def _even_points(dimensions: int) -> Array:
    """Points that fill the unit cube evenly, and each of its edges exactly so."""
    numbers = [n for n in range(2, 8 * dimensions) if all(n % d for d in range(2, n))]
    orbits = np.outer(np.arange(1, DRAWS + 1), np.sqrt(numbers[: dimensions - 1])) % 1
    places = np.column_stack([np.arange(DRAWS), orbits.argsort(0).argsort(0)])
    return (places + 0.5) / DRAWS


def _quantiles(parts: Sequence[Simulation], tails: Array) -> Array:
    """Of the weighted mixture of the parts' draws, in a last axis."""
    draws = np.concatenate([np.moveaxis(part.draws(), 0, -1) for part in parts], -1)
    if len(parts) == 1:
        return np.moveaxis(np.quantile(draws, tails, -1, method="hazen"), 0, -1)
    order = np.argsort(draws)
    shares = np.repeat([part.weight for part in parts], DRAWS)
    below = (np.cumsum(shares[order], -1) - shares[order] / 2) / shares.sum()
    ordered, found = (
        np.take_along_axis(draws, order, -1),
        np.empty((*draws.shape[:2], 2)),
    )
    for at in np.ndindex(draws.shape[:2]):
        found[at] = np.interp(tails, below[at], ordered[at])
    return found
