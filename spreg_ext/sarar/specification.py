"""One choice of lag matrix, error matrix and Durbin terms for a sample."""

from dataclasses import dataclass
from typing import Any, Self

from ..inputs.dataset import Dataset
from ..inputs.panels.past import Past
from ..inputs.tables.columns import Durbin, DurbinTerms, with_slx
from ..inputs.tables.rank import require_distinct_lag, require_identified
from ..inputs.weights.advice import require_fit_for_time_effects
from ..kernels.arrays import Array
from ..kernels.likelihood.regression import Method, Regression
from ..kernels.likelihood.search import Estimate
from ..results.cautions import search_cautions
from ..results.component import Component
from ..results.inference import Inference
from ..results.panels.stability import Stability
from ..results.solution import LinearSolution


def name_weights(
    w: Any, m: Any, slx_w: Any, slx_lags: int, test_w: Any = None
) -> tuple[dict[str, Any], str | None]:
    """The weights that were given, by argument, and the name of those that lag x."""
    pair = {"w": w, "m": w if isinstance(m, str) and m == "same" else m}
    pair = {name: weights for name, weights in pair.items() if weights is not None}
    weights, slx = with_slx(pair, slx_w, slx_lags, next(iter(pair), None))
    return weights if test_w is None else weights | {"test_w": test_w}, slx


@dataclass(frozen=True)
class Specification:
    """`lag` and `error` are names in the sample's matrices, or None."""

    lag: str | None
    error: str | None
    durbin: Durbin | None = None
    past: Past | None = None

    def regression(self, sample: Dataset) -> Regression:
        """The arrays to estimate from. A model that is not identified is refused."""
        x, names = sample.x, sample.names
        if self.durbin:
            x, names = self.durbin.extend(x, sample.matrices), self.durbin.names(names)
        terms = [name for name in (self.lag, self.error) if name is not None]
        spread = [self.past.matrix] if self.past and self.past.matrix else []
        if self.past:
            x = self.past.extend(x, sample.previous, sample.matrices)
            names = self.past.names(names, sample.name_y)
        require_identified(sample.y, x, names, len(terms), sample.structure)
        if sample.structure.centres:
            for name in (*terms, *spread):
                require_fit_for_time_effects(name, sample.matrices[name], sample.units)
        regression = self._on(sample.whitened, x)
        seen: set[int] = set()
        for label, matrix in (
            (self.lag, regression.lag),
            (self.error, regression.error),
        ):
            if matrix and id(matrix.csr) not in seen:
                require_distinct_lag(regression, matrix, str(label))
                seen.add(id(matrix.csr))
        return regression

    def _on(self, sample: Dataset, x: Array) -> Regression:
        lag, error, past = (
            None if name is None else sample.matrices[name]
            for name in (self.lag, self.error, self.past.matrix if self.past else None)
        )
        if (scale := sample.structure.scale) is not None:
            x = x * scale[:, None, None]
        return sample.structure.regression(sample.y, x, lag, error, past)

    def component(self, estimate: Estimate, vm: Array, weight: float = 1) -> Component:
        """The estimate, in the form that the results read."""
        lags = {} if self.lag is None else {self.lag: estimate.rho}
        errors = {} if self.error is None else {self.error: estimate.lam}
        return Component(
            estimate.beta,
            estimate.sig2,
            vm,
            lags,
            errors,
            self.durbin,
            weight,
            self.past,
        )

    @property
    def title(self) -> str:
        """The model's name, for the summary."""
        name = {
            (True, True): "Maximum likelihood spatial lag and error",
            (True, False): "Maximum likelihood spatial lag",
            (False, True): "Maximum likelihood spatial error",
            (False, False): "Least squares",
        }[self.lag is not None, self.error is not None]
        return f"{name} with SLX" if self.durbin else name


@dataclass(frozen=True, eq=False, kw_only=True)
class LikelihoodSolution(LinearSolution):
    """One model's maximum of the likelihood. `method` is the one that found it."""

    method: Method = "sparse"

    @classmethod
    def of(
        cls,
        data: Dataset,
        model: Specification,
        estimate: Estimate,
        vm: Array,
        method: Method = "sparse",
        quiet: bool = False,
    ) -> Self:
        """From an estimate on `data.whitened`. `quiet` gives notes but no warnings."""
        component, notes = (
            model.component(estimate, vm),
            search_cautions(estimate, quiet),
        )
        if component.past:
            notes += Stability.of(data, [component], Inference()).cautions(quiet)
        return cls(
            components=(component,),
            title=model.title + data.structure.label,
            logll=estimate.logll + data.weights_logll,
            notes=tuple(notes),
            method=method,
        )

    def with_errors(self, data: Dataset, inference: Inference) -> Self:
        (one,) = self.components
        if not (one.lags or one.errors or one.past):
            inference = inference.of_least_squares(data.free_rows, len(one.vm))
        return super().with_errors(data, inference)


@dataclass(frozen=True)
class MaximumLikelihood:
    """The estimator of one model. `lag` and `error` name matrices of the data."""

    lag: str | None
    error: str | None
    durbin: DurbinTerms | None = None
    method: Method = "sparse"

    def specification(self, data: Dataset) -> Specification:
        """The model on the columns of this data."""
        durbin = self.durbin.on(data) if self.durbin else None
        matrix = self.lag or self.error or (self.durbin.matrix if self.durbin else None)
        past = Past.of(data, matrix)
        return Specification(self.lag, self.error, durbin, past=past)

    def fit(self, data: Dataset) -> LikelihoodSolution:
        data, model = data.using(self.method), self.specification(data)
        regression = model.regression(data)
        estimate = regression.estimate(self.method)
        vm, method = regression.covariance(estimate), regression.resolve(self.method)
        return LikelihoodSolution.of(data, model, estimate, vm, method)
