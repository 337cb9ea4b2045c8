"""The tests that are valid for a fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..kernels.inference import residual_tests as statistics
from ..kernels.inference.moran import morans_i
from ..kernels.likelihood.regression import Regression
from ..kernels.likelihood.search import Estimate
from ..kernels.matrices.matrix import CentredMatrix, SpatialMatrix
from .component import Component, Matrices, weighted
from .estimates import Estimates


@dataclass(frozen=True)
class Test:
    """A row of the diagnostics. `df` is NaN unless the test is chi-squared."""

    name: str
    statistic: float
    p_value: float
    df: float = np.nan

    @classmethod
    def chi_squared(cls, name: str, statistic: float, df: int) -> "Test":
        return cls(name, float(statistic), float(chdtrc(df, statistic)), df)


def as_frame(tests: Sequence[Test]) -> pd.DataFrame:
    """The tests that have a value."""
    rows = [(t.name, t.statistic, t.p_value, t.df) for t in tests]
    table = pd.DataFrame(rows, columns=["test", "statistic", "p_value", "df"])
    return table.astype({"df": float}).dropna(subset="p_value", ignore_index=True)


def distinct(matrices: Matrices) -> dict[str, SpatialMatrix]:
    """Each matrix once, under its first name."""
    names: dict[int, str] = {}
    for name, matrix in matrices.items():
        names.setdefault(id(matrix), name)
    return {name: matrices[name] for name in names.values()}


def shape_tests(fit: Estimates) -> list[Test]:
    """Heteroskedasticity and normality of the filtered residuals."""
    sample, e = fit.sample, fit._fitted.filtered
    main = max(fit.components, key=lambda component: component.weight)
    used = main.design(sample.x, sample.matrices)[:, :, main.beta != 0]
    z = main.error_filter(sample.matrices).apply(used).mean(axis=1)
    tests = [Test.chi_squared("Jarque-Bera (normality)", statistics.jarque_bera(e), 2)]
    # n R^2 is far from chi-squared when the regressors nearly fill the sample.
    if z.shape[1] <= len(z) / 2:
        name = "Breusch-Pagan (heteroskedasticity)"
        tests.insert(0, Test.chi_squared(name, *statistics.koenker(e, z)))
    return tests


def term_tests(fit: Estimates) -> Iterator[Test]:
    """Whether the model needs its spatial terms. An average has no such test."""
    component, *others = weighted(fit.components)
    if others:
        return
    k, lags = len(component.beta), len(component.lags)
    values, vm = component.parameters, component.vm
    groups = {
        "lagged x": range(len(fit.sample.names), k),
        "rho": range(k, k + lags),
        "lambda": range(k + lags, len(values)),
    }
    if component.lags and component.errors:
        groups["rho = lambda"] = range(k, len(values))
    groups = {name: at for name, at in groups.items() if at}
    for name, at in groups.items():
        statistic = statistics.wald(values[at], vm[np.ix_(at, at)])
        yield Test.chi_squared(f"Wald ({name} = 0)", statistic, len(at))
    groups.pop("lagged x", None)
    if groups and (found := _maximum(fit, component)):
        regression, estimate = found
        for name, at in groups.items():
            statistic = statistics.likelihood_ratio(
                regression, estimate.logll, "rho" in name, "lambda" in name
            )
            yield Test.chi_squared(f"Likelihood ratio ({name} = 0)", statistic, len(at))


def dependence_tests(
    fit: Estimates, matrices: Matrices
) -> tuple[list[Test], list[Test]]:
    """For each matrix, Moran's I, and then the tests of the terms that are absent."""
    component, *others = weighted(fit.components)
    complete = component.lags and component.errors
    found = None if others or complete else _maximum(fit, component)
    plain = found and not (component.lags or component.errors or fit.effects != "none")
    regressors = found[0].x[:, 0] if found and plain else None
    morans, multipliers, matrices = [], [], distinct(matrices)
    for name, matrix in matrices.items():
        suffix = f" ({name})" if len(matrices) > 1 else ""
        moran = morans_i(fit._fitted.filtered, matrix, regressors)
        morans.append(Test(f"Moran's I{suffix}", moran.statistic, moran.p_value))
        even = matrix.row_standardised and not len(matrix.islands)
        if found and matrix.csr.nnz and (even or fit.effects != "both"):
            added = CentredMatrix(matrix) if fit.effects == "both" else matrix
            multipliers += [
                Test.chi_squared(f"{test}{suffix}", statistic, df)
                for test, statistic, df in _lagrange(*found, added)
            ]
    return morans, multipliers


def _lagrange(
    regression: Regression, estimate: Estimate, matrix: SpatialMatrix
) -> Iterator[tuple[str, float, int]]:
    larger = replace(
        regression, lag=regression.lag or matrix, error=regression.error or matrix
    )
    score, vm = statistics.scores(larger, estimate)
    # Without a regressor that varies, one matrix cannot tell the two terms apart.
    if not np.isfinite(vm).all() or vm[0, 1] ** 2 > (1 - 1e-9) * vm[0, 0] * vm[1, 1]:
        return
    if regression.lag or regression.error:
        absent = 1 if regression.lag else 0
        statistic = float(score[absent] ** 2 * vm[absent, absent])
        yield ("LM lag", "LM error")[absent], statistic, 1
        return
    both, alone = float(score @ vm @ score), score**2 / np.linalg.inv(vm).diagonal()
    yield "LM lag", alone[0], 1
    yield "LM error", alone[1], 1
    yield "Robust LM lag", max(both - alone[1], 0), 1
    yield "Robust LM error", max(both - alone[0], 0), 1
    yield "LM lag and error", both, 2


def _maximum(
    fit: Estimates, component: Component
) -> tuple[Regression, Estimate] | None:
    """The component as a maximum of the likelihood on its columns, if it is one.

    Score and likelihood ratio tests hold only there, and not for a shrunken
    estimate, two-stage least squares or a parameter at its bound.
    """
    sample = fit.sample
    used = np.flatnonzero(component.beta)
    terms = (component.lags, component.errors)
    if max(map(len, terms)) > 1 or len(used) + 2 >= fit._count:
        return None
    lag, error = (next((sample.matrices[name] for name in t), None) for t in terms)
    rho, lam = (sum(t.values(), 0.0) for t in terms)
    for matrix, value in ((lag, rho), (error, lam)):
        if matrix and not matrix.interval.lower < value < matrix.interval.upper:
            return None
    x = component.design(sample.x, sample.matrices)[:, :, used]
    regression = Regression.of(sample.y, x, lag, error, fit.effects)
    try:
        point = regression.likelihood.at(rho, lam)
    except np.linalg.LinAlgError:
        return None
    gap = regression.x @ (point.beta - component.beta[used])
    flat = point.gradient**2 <= 1e-6 * np.abs(point.hessian.diagonal())
    if not (flat.all() and np.sum(gap**2) <= 1e-6 * point.sig2):
        return None
    return regression, Estimate(point.beta, rho, lam, point.sig2, point.logll, (), True)
