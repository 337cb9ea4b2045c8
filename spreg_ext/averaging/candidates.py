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

    `durbin` says which columns to lag. A candidate lags them by `slx_w`, or else by
    its own lag matrix, or else by its error matrix, as `ML_SARAR` does.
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
        self._usable: set[tuple[str, Durbin | None]] = set()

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
        for key in keys:
            try:
                fitted[key] = self.fit(*key)
            except (InputError, np.linalg.LinAlgError) as problem:
                failed[key] = str(problem)
        return fitted, failed

    def fit(self, *key: str) -> Candidate:
        """Fit the model with these labels."""
        lag, error = self.space.lags.get(key[0]), self.space.errors.get(key[1])
        names = [name for name in (lag, error) if name is not None]
        matrix = self.space.durbin_matrix(key)
        durbin = replace(self.durbin, matrix=matrix) if self.durbin and matrix else None
        specification = Specification(lag, error, durbin, self.effects)
        data = self.regression(durbin)
        # These checks take as long as the fit, so each is made once.
        for name in names:
            if (name, durbin) not in self._usable:
                self._require_usable(name, durbin, data)
                self._usable.add((name, durbin))
        if self.count <= data.x.shape[2] + len(names) or (durbin and not names):
            specification.regression(self.sample)
        w, m = (None if name is None else self.matrices[name] for name in (lag, error))
        estimate = replace(data, lag=w, error=m).estimate()
        return Candidate(specification, estimate, self.count)

    def _require_usable(
        self, name: str, durbin: Durbin | None, data: Regression
    ) -> None:
        matrix = self.sample.matrices[name]
        if not matrix.csr.nnz:
            raise InputError(f"No unit has a neighbour in the weights {name!r}.")
        if self.effects == "both":
            require_fit_for_time_effects(name, matrix, self.sample.units)
        if durbin:
            require_distinct_lag(self.plain, self.matrices[name], name)
            Specification(None, None, durbin, self.effects).regression(self.sample)
        require_distinct_lag(data, self.matrices[name], name)


def _mean_matrix(sample: Sample) -> SpatialMatrix:
    """The matrices added up at one scale: a yardstick for every model's Moran's I."""
    n = len(sample.y)
    distinct = dict.fromkeys(sample.matrices.values())
    scaled = (m.csr / m.row_sums.sum() for m in distinct if m.row_sums.sum())
    return SpatialMatrix(sum(scaled, sparse.csr_array((n, n))))
