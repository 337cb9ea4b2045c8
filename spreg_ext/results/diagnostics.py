"""The tests that are valid for a fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..kernels.arrays import Array
from ..kernels.inference import residual_tests as statistics
from ..kernels.likelihood.regression import Regression
from ..kernels.likelihood.search import Estimate
from ..kernels.matrices.matrix import ScaledMatrix, SpatialMatrix
from ..kernels.panels.regressions import UnbalancedRegression
from ..kernels.panels.structures import Structure
from .component import Component, Matrices, weighted
from .estimates import Estimates
from .inference import Inference


@dataclass(frozen=True)
class Test:
    """A row of the diagnostics. `df` is NaN unless the test is chi-squared.

    `obstacle` tells why there is no p-value, should there be none.
    """

    name: str
    statistic: float
    p_value: float
    df: float = np.nan
    obstacle: str = "the residuals do not allow it"

    @classmethod
    def impossible(cls, name: str, obstacle: str) -> "Test":
        return cls(name, np.nan, np.nan, obstacle=obstacle)

    @classmethod
    def chi_squared(cls, name: str, statistic: float, df: int) -> "Test":
        return cls(name, float(statistic), float(chdtrc(df, statistic)), df)


def as_frame(tests: Sequence[Test]) -> pd.DataFrame:
    """The tests that have a value, and then those that have none, with the reason."""
    rows = [(t.name, t.statistic, t.p_value, t.df) for t in tests if t.p_value >= 0]
    rows += [
        (f"Not computed: {t.name}, since {t.obstacle}", np.nan, np.nan, np.nan)
        for t in tests
        if np.isnan(t.p_value)
    ]
    table = pd.DataFrame(rows, columns=["test", "statistic", "p_value", "df"])
    return table.astype({"df": float})


def island_notes(matrices: Matrices) -> list[str]:
    """Packages differ in how Moran's I counts the units without neighbours."""
    if not any(len(matrix.islands) for matrix in matrices.values()):
        return []
    return [
        "Moran's I counts the islands among the units, as spreg and esda do. R's spdep "
        "leaves them out of that count, so its statistic is nearer to zero."
    ]


def distinct(matrices: Matrices) -> dict[str, SpatialMatrix]:
    """Each matrix once, under its first name."""
    names: dict[int, str] = {}
    for name, matrix in matrices.items():
        names.setdefault(id(matrix), name)
    return {name: matrices[name] for name in names.values()}


def shape_tests(fit: Estimates) -> list[Test]:
    """Heteroskedasticity and normality of the filtered residuals."""
    sample, e, main = fit.sample.whitened, fit._innovations, fit._main
    used = main.regressors(sample)[:, :, main.beta != 0]
    normality = sample.structure.normality(e)
    tests = [Test.chi_squared("Jarque-Bera (normality)", normality, 2)]
    filtered = main.error_filter(sample.matrices).apply(used)
    e, z = sample.structure.by_unit(e, filtered)
    name = "Breusch-Pagan (heteroskedasticity)"
    # n R^2 is far from chi-squared when the regressors nearly fill the sample.
    if z.shape[1] > len(z) / 2:
        return [*tests, Test.impossible(name, "the regressors are too many for it")]
    statistic, df = statistics.koenker(e, z)
    return [Test.chi_squared(name, statistic, df), *tests] if df else tests


def serial_tests(fit: Estimates) -> list[Test]:
    """Whether a unit's errors are related over time. Two periods cannot tell."""
    statistic = fit.sample.structure.serial_correlation(fit._innovations)
    if statistic is None:
        return []
    return [Test.chi_squared("Serial correlation (within units)", statistic, 1)]


def term_tests(fit: Estimates) -> Iterator[Test]:
    """Whether the model needs its spatial terms. An average has no such test."""
    component, *others = weighted(fit._reported)
    if others:
        return
    k, lags = len(component.beta), len(component.lags)
    values, vm = component.parameters, component.vm
    groups = {
        "lagged x": range(len(fit.sample.names), component.static_size),
        "rho": range(k, k + lags),
        "lambda": range(k + lags, len(values)),
    }
    if component.lags and component.errors:
        groups["rho = lambda"] = range(k, len(values))
    groups = {name: at for name, at in groups.items() if at}
    for name, at in groups.items():
        yield wald_test(
            f"Wald ({name} = 0)", values[at], vm[np.ix_(at, at)], fit.inference
        )
    if groups.pop("lagged x", None) and lags:
        yield common_factor_test(component, len(fit.sample.names), fit.inference)
    if not fit.sample.structure.has_likelihood:
        return
    if groups and (found := _maximum(fit, component)):
        regression, estimate = found
        for name, at in groups.items():
            statistic = statistics.likelihood_ratio(
                regression, estimate.logll, "rho" in name, "lambda" in name
            )
            yield Test.chi_squared(f"Likelihood ratio ({name} = 0)", statistic, len(at))
    elif groups and np.isfinite(fit.logll) and _at_bound(fit, component):
        yield Test.impossible("the likelihood's tests", "an estimate is at its bound")


def common_factor_test(component: Component, k: int, inference: Inference) -> Test:
    """Whether a Durbin lag model is an error model: gamma + rho beta = 0.

    It is Burridge's (1981) restriction, in Wald's form. x has k columns.
    """
    name, durbin = "Wald (common factor: only an error process)", component.durbin
    assert durbin is not None
    if list(component.lags) != [durbin.matrix]:
        return Test.impossible(name, "x and y are lagged by different weights")
    values, vm, rho = component.parameters, component.covariance, len(component.beta)
    lagged = np.arange(k, component.static_size)
    restrictions, slopes = values[lagged], np.eye(len(values))[lagged]
    for row, column in enumerate(durbin.columns):  # higher lags must simply be zero
        restrictions[row] += values[rho] * values[column]
        slopes[row, [column, rho]] = values[rho], values[column]
    free = np.abs(slopes) @ vm.diagonal() != 0  # the lasso may have dropped both
    slopes = slopes[free]
    return wald_test(name, restrictions[free], slopes @ vm @ slopes.T, inference)


def wald_test(name: str, values: Array, vm: Array, inference: Inference) -> Test:
    """For the null that all the values are zero, under the fit's kind of errors."""
    if np.isnan(statistic := statistics.wald(values, vm)):
        return Test.impossible(name, "an estimate has no standard error")
    p_value = inference.joint_p_value(statistic, len(values))
    obstacle = "it needs more clusters than it has restrictions"
    return Test(name, statistic, p_value, len(values), obstacle)


def dependence_tests(
    fit: Estimates, matrices: Matrices
) -> tuple[list[Test], list[Test]]:
    """For each matrix, Moran's I, and then the tests of the terms that are absent."""
    component, *others = weighted(fit.components)
    complete = component.lags and component.errors
    found = None if others or complete else _maximum(fit, component)
    plain = found and not (component.lags or component.errors or fit.effects != "none")
    regressors = found[0].x[:, 0] if found and plain else None
    structure = fit.sample.whitened.structure
    morans, multipliers, matrices = [], [], distinct(matrices)
    for name, matrix in matrices.items():
        suffix = f" ({name})" if len(matrices) > 1 else ""
        moran = structure.moran(fit._innovations, matrix, regressors)
        obstacle = "the weights link no units, or all alike"
        morans.append(
            Test(
                f"Moran's I{suffix}", moran.statistic, moran.p_value, obstacle=obstacle
            )
        )
        if found:
            tests = _lagrange(*found, matrix, structure)
            multipliers += [replace(test, name=test.name + suffix) for test in tests]
    return morans, multipliers


def _lagrange(
    regression: Regression,
    estimate: Estimate,
    matrix: SpatialMatrix,
    structure: Structure,
) -> list[Test]:
    if not matrix.csr.nnz:
        return [Test.impossible("LM tests", "the weights link no units")]
    if structure.centres and (len(matrix.islands) or not matrix.row_standardised):
        obstacle = "time effects need row-standardised weights without islands"
        return [Test.impossible("LM tests", obstacle)]
    if structure.scale is not None:
        matrix = ScaledMatrix(matrix, structure.scale)
    matrix = structure.matrix(matrix)
    larger = replace(
        regression, lag=regression.lag or matrix, error=regression.error or matrix
    )
    if isinstance(larger, UnbalancedRegression):
        score, information = larger.scores(estimate)
    else:
        score, information = statistics.scores(larger, estimate)
    names, own = ("LM lag", "LM error"), information.diagonal()
    if not np.all(own > 1e-9 * (matrix.csr.data @ matrix.csr.data)):
        return [Test.impossible("LM tests", "the weights link all units alike")]
    alone, apart = score**2 / own, 1 - information[0, 1] ** 2 / own.prod()
    obstacle = "without a regressor that varies, a lag and an error process look alike"
    if regression.lag or regression.error:
        absent = 1 if regression.lag else 0
        if apart < 1e-9:
            return [Test.impossible(names[absent], obstacle)]
        return [Test.chi_squared(names[absent], alone[absent] / apart, 1)]
    tests = [Test.chi_squared(*test, 1) for test in zip(names, alone, strict=True)]
    if apart < 1e-9:
        return [*tests, Test.impossible("the robust and joint LM tests", obstacle)]
    both = float(score @ np.linalg.solve(information, score))
    return [
        *tests,
        Test.chi_squared("Robust LM lag", max(both - alone[1], 0), 1),
        Test.chi_squared("Robust LM error", max(both - alone[0], 0), 1),
        Test.chi_squared("LM lag and error", both, 2),
    ]


def _at_bound(fit: Estimates, component: Component) -> bool:
    terms, matrices = (
        (*component.lags.items(), *component.errors.items()),
        fit.sample.matrices,
    )
    return not all(matrices[name].interval.contains(value) for name, value in terms)


def _maximum(
    fit: Estimates, component: Component
) -> tuple[Regression, Estimate] | None:
    """The component as a maximum of the likelihood on its columns, if it is one.

    Score and likelihood ratio tests hold only there, and not for a shrunken or
    bias-corrected estimate, two-stage least squares or a parameter at its bound.
    """
    if np.isnan(fit.logll) or component.past:
        return None
    sample = fit.sample.whitened
    used = np.flatnonzero(component.beta)
    terms = (component.lags, component.errors)
    if max(map(len, terms)) > 1 or len(used) + 2 >= sample.likelihood_rows:
        return None
    if _at_bound(fit, component):
        return None
    lag, error = (next((sample.matrices[name] for name in t), None) for t in terms)
    rho, lam = (sum(t.values(), 0.0) for t in terms)
    x = component.regressors(sample)[:, :, used]
    regression = sample.structure.regression(sample.y, x, lag, error)
    if isinstance(regression, UnbalancedRegression):  # its root has score tests too
        return regression, component.estimate()
    try:
        point = regression.likelihood.at(rho, lam)
    except np.linalg.LinAlgError:
        return None
    gap = regression.x @ (point.beta - component.beta[used])
    flat = point.gradient**2 <= 1e-6 * np.abs(point.hessian.diagonal())
    if not (flat.all() and np.sum(gap**2) <= 1e-6 * point.sig2):
        return None
    return regression, Estimate(point.beta, rho, lam, point.sig2, point.logll, (), True)
