import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import InputError, WeightsWarning
from spreg_ext.inputs.tables.columns import Durbin
from spreg_ext.results.component import Component
from spreg_ext.results.impacts import Impacts

KINDS = ["direct", "indirect", "total"]


def dense(sample, component, parameters):
    """The textbook impacts, (regressors, kinds), at any parameters."""
    n, k = len(sample.y), len(sample.names)
    w = {name: matrix.csr.toarray() for name, matrix in sample.matrices.items()}
    rhos = parameters[len(component.beta) :]
    lag = sum(rho * w[name] for name, rho in zip(component.lags, rhos, strict=False))
    inverse, durbin, rows = np.linalg.inv(np.eye(n) - lag), component.durbin, []
    for j in range(sample.constant, k):
        effects = parameters[j] * inverse
        for p in range(durbin.order if durbin and j in durbin.columns else 0):
            gamma = parameters[k + p * len(durbin.columns) + durbin.columns.index(j)]
            power = np.linalg.matrix_power(w[durbin.matrix], p + 1)
            effects = effects + gamma * inverse @ power
        direct, total = effects.trace() / n, effects.sum() / n
        rows.append([direct, total - direct, total])
    return np.array(rows)


def assert_like_r(table, expected):
    for kind in KINDS:
        assert_allclose(table[kind], expected["value"][kind], rtol=1e-5)
        assert_allclose(table[f"{kind}_se"], expected["se"][kind], rtol=0.04)
        for end in ("lower", "upper"):
            gap = table[f"{kind}_{end}"] - expected[end][kind]
            assert (gap.abs() < 0.15 * table[f"{kind}_se"]).all()


@pytest.mark.parametrize("name", ["lag-soi", "sac-soi", "lag-soi-durbin"])
def test_like_r(name, fit_case, r_results):
    name = f"boston-{name}"
    assert_like_r(fit_case(name).impacts(), r_results["impacts"][name])


def test_like_r_on_a_small_map(reference, r_results):
    case = reference("boston-lag-soi")
    w = case.w[:60, :60].toarray()
    fit = sx.ML_SARAR(
        case.y[:60], case.x.iloc[:60, [0, 3]], w / w.sum(1)[:, None], None
    )
    assert_like_r(fit.impacts(), r_results["small_impacts"])


def test_like_r_with_binary_weights(fit_case, r_results):
    with pytest.warns(WeightsWarning):
        table = fit_case("boston-lag-soi_binary").impacts()
    for kind, expected in r_results["binary_impacts"].items():
        assert_allclose(table[kind], expected, rtol=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "coast-lag-queen",
        "coast-sac-queen_binary",
        "coast-sac-knn-queen-durbin_some",
        "boston-error-soi-durbin_some",
        "munnell-lag-queen-durbin",
    ],
)
def test_like_the_dense_formula(name, fit_case):
    with warnings.catch_warnings(action="ignore"):
        fit = fit_case(name)
    (component,) = fit.components
    expected = dense(fit.sample, component, component.parameters)
    assert_allclose(fit.impacts()[KINDS], expected, atol=1e-12)


def made_up(lags, durbin=None):
    extra = durbin.order * len(durbin.columns) if durbin else 0
    beta = np.array([1.0, 1.0, -2.0, *np.linspace(0.5, -0.3, extra)])
    size = len(beta) + len(lags)
    root = np.random.default_rng(1).normal(size=(size, size)) * 0.025
    return Component(beta, 1.0, root @ root.T, lags, {}, durbin)


SHAPES = [
    ({"w": 0.4}, Durbin("w", (2,), 2)),
    ({"w": -0.4}, Durbin("m", (1, 2), 2)),
    ({"w": 0.3, "m": 0.2}, Durbin("m", (1,), 1)),
]


@pytest.mark.parametrize(("lags", "durbin"), SHAPES)
def test_errors_like_a_plain_simulation(lags, durbin, toy):
    data = toy(n=25)
    sample, component = (
        sx.ML_SARAR(data.y, data.x, data.w, data.m).sample,
        made_up(lags, durbin),
    )
    found = Impacts(sample, [component])
    draws = np.random.default_rng(0).multivariate_normal(
        component.parameters, component.vm, 3000
    )
    simulated = np.array([dense(sample, component, draw) for draw in draws])
    assert_allclose(found.value, dense(sample, component, component.parameters))
    assert_allclose(found.error, simulated.std(axis=0), rtol=0.06)


@pytest.mark.parametrize(("lags", "durbin"), SHAPES)
def test_large_maps_keep_exact_direct_impacts(lags, durbin, toy, monkeypatch):
    for module in ("likelihood.information", "inference.multipliers"):
        monkeypatch.setattr(f"spreg_ext.kernels.{module}.EXACT_UNITS", 100)
    data = toy(n=300)
    sample, component = (
        sx.ML_SARAR(data.y, data.x, data.w, data.m).sample,
        made_up(lags, durbin),
    )
    expected = dense(sample, component, component.parameters)
    assert_allclose(Impacts(sample, [component]).value, expected, atol=1e-6)


def test_an_average_adds_the_spread_between_its_components(toy):
    data = toy()
    sample = sx.ML_SARAR(data.y, data.x, data.w, data.m).sample
    parts = [replace(made_up({"w": 0.5}), weight=0.7), replace(made_up({}), weight=0.3)]
    one, two = (Impacts(sample, [replace(part, weight=1.0)]) for part in parts)
    both = Impacts(sample, parts)
    mean = 0.7 * one.value + 0.3 * two.value
    errors = [np.hypot(each.error, each.value - mean) for each in (one, two)]
    assert_allclose(both.value, mean)
    assert_allclose(both.error, 0.7 * errors[0] + 0.3 * errors[1])
    ends = both.intervals(0.95).iloc[0]
    assert ends["total_lower"] < two.value[0, 2] < one.value[0, 2] < ends["total_upper"]


def test_coefficients_without_a_variance(toy):
    data = toy()
    sample, full = sx.ML_SARAR(data.y, data.x, data.w).sample, made_up({"w": 0.4})
    vm = full.vm.copy()
    vm[2] = vm[:, 2] = np.nan
    found = Impacts(sample, [replace(full, beta=np.array([1.0, 1.0, 0.0]), vm=vm)])
    assert_allclose(found.error[0], Impacts(sample, [full]).error[0])
    assert not found.value[1].any()
    assert np.isnan(found.error[1]).all()

    unknown = Impacts(sample, [replace(full, vm=np.full((4, 4), np.nan))])
    assert np.isfinite(unknown.value).all()
    assert unknown.intervals(0.9).isna().all(axis=None)


def test_an_unstable_rho_has_no_impacts(toy):
    data = toy()
    fit = sx.ML_SARAR(data.y, data.x, data.w)
    found = Impacts(fit.sample, [made_up({"w": 1.2})])
    assert np.isnan(found.value).all()
    assert "stable range" in found.sections(fit.output)[0].text


def test_without_a_lag_they_are_the_coefficients(fit_case):
    fit = fit_case("boston-error-soi")
    table = fit.impacts(level=0.9)
    assert_allclose(table["total"], fit.betas[1:-1, 0])
    assert_allclose(
        table["total_upper"] - table["total"], 1.644854 * fit.std_err[1:-1], 1e-6
    )
    assert not table[["indirect", "indirect_se"]].any(axis=None)
    assert "IMPACTS" not in fit.summary
    assert "IMPACTS" in fit_case("boston-lag-soi").summary
    with pytest.raises(InputError, match="between 0 and 1"):
        fit.impacts(level=95)


def test_units_do_not_matter(toy):
    data = toy()
    plain = sx.ML_SARAR(data.y, data.x, data.w).impacts()
    scaled = sx.ML_SARAR(data.y * 1e6, data.x * [1e-5, 1e7], data.w).impacts()
    assert_allclose(scaled.mul([1e-11, 10], axis=0), plain, rtol=1e-5)


def test_contrasts_are_the_impacts_of_a_recoded_regressor(toy):
    data = toy()
    fit = sx.ML_SARAR(data.y, data.x, data.w, slx_lags=1)
    change = pd.DataFrame({"var_1": [1.0], "var_2": [2.0]}, ["both"])
    # Raising the first of these columns alone raises x1 by 1 and x2 by 2.
    recoded = sx.ML_SARAR(data.y, data.x @ [[1, -2], [0, 1]], data.w, slx_lags=1)
    found = fit.impacts(contrasts=change).loc["both"]
    assert_allclose(found, recoded.impacts().iloc[0], rtol=1e-5)
