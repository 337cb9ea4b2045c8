"""`ML_SARAR_RE`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, Unpack

import numpy as np

from ..exceptions import InputError, advice, option
from ..inputs.dataset import Dataset, prepare
from ..inputs.formulas.formula import coded_again
from ..inputs.messages import p_phrase
from ..inputs.options import Options, Settings
from ..inputs.prediction.new_data import NewData
from ..inputs.tables.table import as_table
from ..kernels.arrays import Array, stack_rows
from ..kernels.likelihood.regression import Method
from ..kernels.panels.random_effects import RandomEffectsPanel, maximise_random_effects
from ..kernels.solvers.projection import span
from ..results.diagnostics import Test, wald_test
from ..results.inference import Inference
from ..results.panels.fit import PanelFit
from ..results.solution import LinearSolution
from .model import _Sarar
from .specification import LikelihoodSolution, MaximumLikelihood, name_weights
from .words import LEVEL

MUNDLAK = "Mundlak (effects unrelated to the regressors)"


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomEffectsSolution(LikelihoodSolution):
    """`phi` is the variance of the unit effects over that of the errors."""

    phi: float = 0.0

    def on(self, data: Dataset) -> Dataset:
        """The data, with the estimated variance of its effects."""
        return replace(data, structure=RandomEffectsPanel(phi=self.phi))

    def with_errors(self, data: Dataset, inference: Inference) -> Self:
        # Even without spatial terms it is no least squares, and has no exact t tests.
        return LinearSolution.with_errors(self, self.on(data), inference)

    def predict(
        self, data: Dataset, new: NewData, with_std_err: bool = True
    ) -> tuple[Array, Array]:
        return super().predict(self.on(data), new, with_std_err)


@dataclass(frozen=True)
class RandomEffects(MaximumLikelihood):
    """The estimator of one model with random unit effects."""

    def fit(self, data: Dataset) -> RandomEffectsSolution:
        data = replace(data.using(self.method), structure=RandomEffectsPanel())
        model = self.specification(data)
        pooled = model.regression(data)
        method, arrays = pooled.resolve(self.method), (pooled.y, pooled.x)
        estimate, phi = maximise_random_effects(*arrays, pooled.lag, pooled.error)
        # The unit means and the rest each have a variance of their own, so estimating
        # phi adds nothing to the covariance of the coefficients.
        at_phi = RandomEffectsPanel(phi=phi).regression(
            *arrays, pooled.lag, pooled.error
        )
        vm = at_phi.covariance(estimate)
        found = RandomEffectsSolution.of(data, model, estimate, vm, method)
        notes = found.notes
        if not phi:
            notes += ("The unit effects have no variance, so this is a pooled model.",)
        return replace(found, phi=phi, df=len(vm) + 1, notes=notes)


class ML_SARAR_RE(_Sarar, PanelFit):
    """`ML_SARAR` for a balanced panel with random unit effects.

    The errors are ``u = lam M u + mu + e``, with one `mu` for each unit. Regressors
    need not vary over time, but they must be unrelated to the effects: the diagnostics
    test that, and the finding says when `ML_SARAR_FE` is needed.

    Parameters
    ----------
    y, x : array_like or DataFrame
        Stacked by period, or wide, as in spreg; or indexed by (unit, period).
    w, m, method, slx_lags, slx_vars, slx_w, test_w, n_jobs, **options
        As in :class:`ML_SARAR_FE`. For period effects, add ``C(year)`` to the formula.
        Gaps and dynamics are refused.

    Attributes
    ----------
    betas : ndarray
        A column: the constant, x, lagged x, rho and lam.
    phi : float
        The variance of `mu` over that of `e`, which is `sig2`.
    unit_effects : Series
        The best linear predictions of the effects, which fitted values include.

    References
    ----------
    Kapoor, M., Kelejian, H. H. and Prucha, I. R. (2007). Panel data models with
    spatially correlated error components. *Journal of Econometrics* 140, 97-130.

    Mundlak, Y. (1978). On the pooling of time series and cross section data.
    *Econometrica* 46, 69-85.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> fit = sx.ML_SARAR_RE.from_formula(
    ...     "log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP",
    ...     sx.datasets.munnell(), None, "queen", unit="STATE", time="YR",
    ... )
    >>> round(fit.lam, 3), round(fit.phi, 2)
    (0.526, 6.62)
    """

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        m: Any = "same",
        *,
        method: Method = "auto",
        slx_lags: int = 0,
        slx_vars: Any = "All",
        slx_w: Any = None,
        test_w: Any = None,
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        settings = Settings.of(_without_fixed_options(dict(options)), type(self))
        weights, slx = name_weights(w, m, slx_w, slx_lags, test_w)
        table = as_table(y, x, settings, True)
        if table.coding and table.coding.absorbed:
            table = coded_again(table, time_effects=None)
        sample = prepare(table, None, weights, settings, structure=RandomEffectsPanel())
        self._fit(sample, (slx, slx_lags, slx_vars), method, n_jobs, RandomEffects)

    def _present(self, data: Dataset, inference: Inference) -> None:
        super()._present(self._estimate.on(data), inference)

    @property
    def phi(self) -> float:
        return self._solution.phi

    @property
    def _panel_finding(self) -> str:
        share, p = self.phi / (1 + self.phi), self._mundlak.p_value
        text = f" The unit effects hold {share:.0%} of the errors' variance."
        if p < LEVEL:
            remedy = advice("use ML_SARAR_FE", "leave out --random-effects")
            return (
                f"{text} They are related to the regressors (Mundlak's test, "
                f"{p_phrase(p)}), so fixed effects are needed: {remedy}."
            )
        if p >= LEVEL:
            text += f" Mundlak's test does not reject random effects ({p_phrase(p)})."
        return text

    def _tests(self) -> list[Test]:
        tests, estimator = super()._tests(), self._estimator
        for term, name in (("lag", "rho"), ("error", "lambda")):
            if getattr(estimator, term):
                smaller = replace(estimator, **{term: None}).fit(self.sample)
                ratio = max(2 * (self.logll - smaller.logll), 0)
                tests.append(
                    Test.chi_squared(f"Likelihood ratio ({name} = 0)", ratio, 1)
                )
        return [*tests, self._mundlak]

    @cached_property
    def _mundlak(self) -> Test:
        """Add the regressors' unit means: a likelihood ratio, or a robust Wald test."""
        data = self.sample
        x = self._main.regressors(data)
        means = _new_unit_means(x)
        if not (count := means.shape[2]):
            return Test.impossible(
                MUNDLAK, "no regressor varies within and between units"
            )
        if x.shape[2] + count >= len(x):
            return Test.impossible(MUNDLAK, "the units are too few for it")
        names = tuple(f"column {j}" for j in range(data.constant, x.shape[2] + count))
        names = data.names[: data.constant] + names
        wider = replace(data, x=np.dstack([x, means]), names=names)
        found = replace(self._estimator, durbin=None).fit(wider)
        if not self.robust:
            return Test.chi_squared(
                MUNDLAK, max(2 * (found.logll - self.logll), 0), count
            )
        (one,) = found.with_errors(wider, self.inference).components
        at = slice(x.shape[2], x.shape[2] + count)
        return wald_test(MUNDLAK, one.beta[at], one.vm[at, at], self.inference)


def _new_unit_means(x: Array) -> Array:
    """The unit means of x that add to it: not those of a constant or of a trend."""
    means = np.broadcast_to(x.mean(axis=1, keepdims=True), x.shape)
    basis, added = span(stack_rows(x))[0], stack_rows(means)
    rest = added - basis @ (basis.T @ added)
    # What is left of a mean that x holds already is rounding.
    is_new = np.linalg.norm(rest, axis=0) > 1e-9 * np.linalg.norm(stack_rows(x), axis=0)
    return means[:, :, np.sort(span(rest * is_new)[2])]


def _without_fixed_options(options: dict[str, Any]) -> dict[str, Any]:
    fixed = advice("use ML_SARAR_FE", "leave out --random-effects")
    remedies = {
        "time_effects": "Add the periods to the formula, as in C(year)",
        "unbalanced": f"Keep the complete units with {option('missing', 'drop')}",
        "dynamic": "Leave it out",
    }
    for name, remedy in remedies.items():
        if options.pop(name, None):
            raise InputError(
                f"Random effects do not go with {option(name + '=')}. {remedy}, or "
                f"{fixed}."
            )
    return options
