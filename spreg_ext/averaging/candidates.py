"""Fit the candidates, which share the data and each matrix's log-determinants."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._moved import Renamed
from ..exceptions import InputError
from ..inputs.sample import Sample
from ..inputs.tables.columns import Durbin
from ..inputs.tables.rank import require_distinct_lag
from ..inputs.weights.advice import require_fit_for_time_effects
from ..kernels.arrays import Array
from ..kernels.likelihood.information import covariance
from ..kernels.likelihood.regression import Effects, Regression
from ..kernels.likelihood.search import Estimate
from ..kernels.matrices.filters import Filter
from ..kernels.matrices.matrix import CentredMatrix, SpatialMatrix
from ..results.component import Component
from ..sarar.specification import Specification
from .model_space import Key, ModelSpace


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
    def size(self) -> int:
        """The number of parameters, as the information criteria count them."""
        return len(self.component.parameters)

    @property
    def aic(self) -> float:
        return -2 * self.estimate.logll + 2 * self.size

    @property
    def schwarz(self) -> float:
        return float(-2 * self.estimate.logll + np.log(self.count) * self.size)


class Fitter(Renamed, menu="space"):
    """The sample without its fixed effects, in the form that the kernels take.

    `durbin` says which columns to lag. A candidate lags them by its own lag matrix,
    or else by its error matrix, as `ML_SARAR` does.
    """

    def __init__(
        self, sample: Sample, space: ModelSpace, effects: Effects, durbin: Durbin | None
    ) -> None:
        self.sample, self.space = sample, space
        self.effects, self.durbin = effects, durbin
        self.matrices: Mapping[str, SpatialMatrix] = {
            name: CentredMatrix(matrix) if effects == "both" else matrix
            for name, matrix in sample.matrices.items()
        }
        self.plain = Specification(None, None, None, effects).regression(sample)
        self.count = self.plain.units * self.plain.periods
        self.names = durbin.names(sample.names) if durbin else sample.names
        self.mean_matrix = _mean_matrix(sample)
        self._usable: set[str] = set()

    def regression(self, durbin: Durbin | None) -> Regression:
        """y and the regressors, with these Durbin terms."""
        if durbin is None:
            return self.plain
        return replace(self.plain, x=durbin.extend(self.plain.x, self.matrices))

    def filters(self, candidate: Candidate) -> tuple[Filter, Filter]:
        """S and R."""
        part = candidate.component
        return part.lag_filter(self.matrices), part.error_filter(self.matrices)

    def covariance(self, candidate: Candidate) -> Array:
        """Covariance of the candidate's parameters."""
        data = self.regression(candidate.specification.durbin)
        found, filters = candidate.estimate, self.filters(candidate)
        return covariance(data.x, found.beta, found.sig2, *filters, data.periods)

    def fit_all(
        self, keys: Iterable[Key]
    ) -> tuple[dict[Key, Candidate], dict[Key, str]]:
        """The candidates that can be fitted, and why each of the others cannot."""
        fitted, failed = {}, {}
        for lag, error in keys:
            try:
                fitted[lag, error] = self.fit(lag, error)
            except (InputError, np.linalg.LinAlgError) as problem:
                failed[lag, error] = str(problem)
        return fitted, failed

    def fit(self, *key: str) -> Candidate:
        """Fit the model with these labels."""
        lag, error = self.space.lags.get(key[0]), self.space.errors.get(key[1])
        names = [name for name in (lag, error) if name is not None]
        for name in set(names) - self._usable:
            self._require_usable(name)
            self._usable.add(name)
        durbin = (
            replace(self.durbin, matrix=names[0]) if self.durbin and names else None
        )
        specification = Specification(lag, error, durbin, self.effects)
        if durbin or self.count <= len(self.sample.names) + len(names):
            regression = specification.regression(self.sample)
        else:
            # The data has passed its checks, which take as long as the fit.
            w, m = (None if n is None else self.matrices[n] for n in (lag, error))
            regression = replace(self.plain, lag=w, error=m)
        return Candidate(specification, regression.estimate(), self.count)

    def _require_usable(self, name: str) -> None:
        matrix = self.sample.matrices[name]
        if not matrix.csr.nnz:
            raise InputError(f"No unit has a neighbour in the weights {name!r}.")
        if self.effects == "both":
            require_fit_for_time_effects(name, matrix, self.sample.units)
        require_distinct_lag(self.plain, self.matrices[name], name)


def _mean_matrix(sample: Sample) -> SpatialMatrix:
    """The matrices added up at one scale: a yardstick for every model's Moran's I."""
    n = len(sample.y)
    distinct = dict.fromkeys(sample.matrices.values())
    scaled = (m.csr / m.row_sums.sum() for m in distinct if m.row_sums.sum())
    return SpatialMatrix(sum(scaled, sparse.csr_array((n, n))))
