"""Fit the candidates, which share the data and each matrix's log-determinants."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..exceptions import InputError
from ..inputs.dataset import Dataset
from ..inputs.panels.past import Past
from ..inputs.tables.columns import Durbin
from ..inputs.tables.rank import require_distinct_lag
from ..inputs.weights.advice import require_fit_for_time_effects
from ..kernels.arrays import Array, Indices
from ..kernels.likelihood.information import covariance
from ..kernels.likelihood.regression import Regression
from ..kernels.likelihood.search import Estimate
from ..kernels.matrices.filters import Filter
from ..kernels.matrices.matrix import SpatialMatrix
from ..kernels.panels.bias import Corrected
from ..kernels.panels.regressions import DynamicRegression, UnbalancedRegression
from ..results.component import Component
from ..sarar.specification import Specification
from .model_space import Key, ModelSpace
from .unrecorded import WholeMapModel, whole_map_lags


@dataclass(frozen=True)
class Candidate:
    """One fitted model, without its standard errors. `count` is N."""

    specification: Specification
    estimate: Estimate
    count: int

    @property
    def component(self) -> Component:
        return self.specification.component(self.estimate, np.empty((0, 0)))

    @property
    def at_maximum(self) -> "Candidate":
        """Before any correction of its bias, where its scores are zero."""
        found = self.estimate
        return (
            replace(self, estimate=found.maximum)
            if isinstance(found, Corrected)
            else self
        )

    @property
    def size(self) -> int:
        """The number of parameters, as the information criteria count them."""
        return len(self.component.parameters)

    @property
    def aic(self) -> float:
        return -2 * self.estimate.logll + 2 * self.size

    @property
    def schwarz(self) -> float:
        return float(-2 * self.estimate.logll + np.log(self.count) * self.size)

    def is_far_below_zero(self, matrices: Mapping[str, SpatialMatrix]) -> bool:
        """Whether a parameter is below -1, in the scale of row-standardised weights.

        On wide weights, such a model often fits by a quirk of few rows.
        """
        part = self.component
        terms = [*part.lags.items(), *part.errors.items()]
        return any(-value >= matrices[name].interval.upper for name, value in terms)


class Fitter:
    """The data without its fixed effects, in the form that the kernels take.

    `durbin` says which columns to lag. A candidate lags them by `slx_w`, or else by
    its own lag matrix, or else by its error matrix, as `ML_SARAR` does. The previous
    outcome goes by those two first. With gaps, the effects stay in the data.
    With `whole_map`, the rows that lack an outcome still count in the lags of x.
    """

    def __init__(
        self,
        sample: Dataset,
        space: ModelSpace,
        durbin: Durbin | None,
        whole_map: bool = False,
    ) -> None:
        self.sample, self.space, self.durbin = sample, space, durbin
        self._structure = structure = sample.whitened.structure
        self.matrices: Mapping[str, SpatialMatrix] = {
            name: structure.matrix(w) for name, w in sample.whitened.matrices.items()
        }
        past = Past.of(sample, None)
        self.plain = Specification(None, None, past=past).regression(sample)
        self.count = self.plain.units * self.plain.periods
        self.names = coefficient_names(sample, durbin)
        self._usable: set[tuple[str, Durbin | None]] = set()
        self._lags = whole_map_lags(sample, durbin) if whole_map and durbin else {}

    @property
    def has_gaps(self) -> bool:
        return isinstance(self.plain, UnbalancedRegression)

    @cached_property
    def mean_matrix(self) -> SpatialMatrix:
        return mean_matrix(self.sample)

    @property
    def lagged_columns(self) -> int:
        """How many Durbin terms a model has, if it has them."""
        return len(self.durbin.columns) * self.durbin.order if self.durbin else 0

    def regression(self, specification: Specification) -> Regression:
        """y and the model's regressors, without its spatial terms."""
        durbin, past, data = specification.durbin, specification.past, self.plain
        x = data.x[:, :, : len(self.sample.names)]
        if isinstance(specification, WholeMapModel):
            lagged = specification.whitened_lags(self._structure)
            x = np.dstack(
                [x, lagged if self.has_gaps else self._structure.within(lagged)]
            )
        elif durbin:
            x = durbin.extend(x, self.matrices)
        if past and isinstance(data, DynamicRegression):
            spread = self.matrices[past.matrix] if past.matrix else None
            x = past.extend(x, data.x[:, :, -1], self.matrices)
            return replace(data, x=x, spread=spread)
        return replace(data, x=x) if durbin else data

    def without_effects(self, candidate: Candidate) -> Regression:
        """The same, with the effects as the candidate estimates them taken out."""
        data = self.regression(candidate.specification)
        if isinstance(data, UnbalancedRegression):
            return data.without_effects(*self.filters(candidate))
        return data

    def filters(self, candidate: Candidate) -> tuple[Filter, Filter]:
        """S and R."""
        part = candidate.component
        return part.lag_filter(self.matrices), part.error_filter(self.matrices)

    def covariance(self, candidate: Candidate) -> Array:
        """Covariance of the candidate's parameters."""
        if self.has_gaps:
            return self._whole(candidate.specification).covariance(candidate.estimate)
        data = self.regression(candidate.specification)
        found, filters = candidate.estimate, self.filters(candidate)
        return covariance(data.x, found.beta, found.sig2, *filters, data.periods)

    def fit_all(
        self, keys: Iterable[Key]
    ) -> tuple[dict[Key, Candidate], dict[Key, Exception]]:
        """The candidates that can be fitted, and why each of the others cannot."""
        fitted: dict[Key, Candidate] = {}
        failed: dict[Key, Exception] = {}
        for key in keys:
            try:
                fitted[key] = self.fit(*key)
            except (InputError, np.linalg.LinAlgError) as problem:
                failed[key] = problem
        return fitted, failed

    def fit(self, *key: str) -> Candidate:
        """Fit the model with these labels."""
        lag, error = self.space.lags.get(key[0]), self.space.errors.get(key[1])
        names = [name for name in (lag, error) if name is not None]
        matrix = self.space.durbin_matrix(key)
        durbin = replace(self.durbin, matrix=matrix) if self.durbin and matrix else None
        past = Past.of(self.sample, lag or error or (durbin.matrix if durbin else None))
        specification = Specification(lag, error, durbin, past=past)
        if matrix in self._lags:
            specification = WholeMapModel(lag, error, durbin, lagged=self._lags[matrix])
        data = self._whole(specification)
        # These checks take as long as the fit, so each is made once.
        for name in names:
            if (name, durbin) not in self._usable:
                self._require_usable(name, durbin, data)
                self._usable.add((name, durbin))
        is_tight = self.count <= data.x.shape[2] + len(names)
        if is_tight or (durbin and not names) or (past and past.matrix):
            specification.regression(self.sample)
        return Candidate(specification, data.estimate(), self.count)

    def _whole(self, specification: Specification) -> Regression:
        names = specification.lag, specification.error
        w, m = (None if name is None else self.matrices[name] for name in names)
        return replace(self.regression(specification), lag=w, error=m)

    def _require_usable(
        self, name: str, durbin: Durbin | None, data: Regression
    ) -> None:
        matrix = self.sample.matrices[name]
        if not matrix.csr.nnz:
            raise InputError(f"No unit has a neighbour in the weights {name!r}.")
        if self._structure.centres:
            require_fit_for_time_effects(name, matrix, self.sample.units)
        if durbin:
            require_distinct_lag(self.plain, self.matrices[name], name)
            Specification(None, None, durbin).regression(self.sample)
        require_distinct_lag(data, self.matrices[name], name)


def coefficient_names(sample: Dataset, durbin: Durbin | None) -> tuple[str, ...]:
    """The names of beta in a candidate that has every term on offer."""
    names = durbin.names(sample.names) if durbin else sample.names
    past = Past.of(sample, next(iter(sample.matrices), None))
    return past.names(names, sample.name_y) if past else names


def places(component: Component, durbin: Durbin | None) -> Indices:
    """Where a candidate's beta lies among `coefficient_names`."""
    found = np.arange(len(component.beta))
    if durbin and not component.durbin:
        found[component.static_size :] += len(durbin.columns) * durbin.order
    return found


def mean_matrix(sample: Dataset) -> SpatialMatrix:
    """The matrices added up at one scale: a yardstick for every model's Moran's I."""
    n = len(sample.y)
    distinct = dict.fromkeys(sample.matrices.values())
    scaled = (m.csr / m.row_sums.sum() for m in distinct if m.row_sums.sum())
    return SpatialMatrix(sum(scaled, sparse.csr_array((n, n))))
