"""`criterion="effects"`, observation weights, and other errors without a refit."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import spreg_ext as sx
from spreg_ext.exceptions import find_note

MENU = ["knn:4", "knn:10"]
KEYS = {"unit": "unit", "time": "time"}


def places(n=120, periods=1, rho=0.5, lagged=0.5, seed=0):
    """A Durbin lag model on four neighbours, whose units differ in level in a panel."""
    rng = np.random.default_rng(seed)
    points = gpd.points_from_xy(*rng.uniform(0, 1e4, (2, n)), crs=32617)
    w = sx.build_weights(gpd.GeoDataFrame(geometry=points), "knn:4").sparse.toarray()
    a, b, e = rng.normal(size=(3, n, periods))
    levels = 5 * rng.normal(size=(n, 1)) if periods > 1 else 0
    y = np.linalg.solve(np.eye(n) - rho * w, a + lagged * w @ a - b + levels + e)
    columns = {"y": y, "a": a, "b": b, "size": np.repeat(1 + np.arange(n) % 4, periods)}
    columns["unit"], columns["time"] = np.indices(y.shape)
    columns = {name: values.ravel() for name, values in columns.items()}
    return gpd.GeoDataFrame(columns, geometry=points.repeat(periods)), w


def for_effects(data, formula="y ~ a + b", w=MENU, **options):
    model = sx.Average_SARAR_FE if "unit" in options else sx.Average_SARAR
    return model.from_formula(formula, data, w, criterion="effects", **options)


@pytest.mark.parametrize(
    ("periods", "options"),
    [(1, {}), (1, {"sample_weight": "size"}), (3, KEYS | {"time_effects": True})],
)
def test_pools_durbin_models_by_bic(periods, options):
    data = places(60, periods)[0]
    fit = for_effects(data, **options)
    model = sx.ML_SARAR if periods == 1 else sx.ML_SARAR_FE
    each = [
        model.from_formula(
            "y ~ a + b",
            data,
            *(None if name == "none" else name for name in key[:2]),
            slx_lags=1,
            slx_w=key[2],
            robust="spatial",
            **options,
        )
        for key in fit.models
    ]
    assert len(each) == 5
    bic = np.array([one.schwarz for one in each])
    np.testing.assert_allclose(fit.candidates["schwarz"], bic)
    weights = fit.candidates["weight"].to_numpy()
    np.testing.assert_allclose(weights, softmax(-bic / 2), atol=0.01)
    totals, errors = np.transpose(
        [one.impacts().loc["a", ["total", "total_se"]] for one in each]
    )
    mean, found = weights @ totals, fit.impacts().loc["a"]
    assert found["total"] == pytest.approx(mean, 1e-4)
    spread = weights @ np.hypot(errors, totals - mean)
    assert found["total_se"] == pytest.approx(spread, 1e-3)
    assert "Durbin models" in fit.summary


@pytest.mark.parametrize("criterion", ["gls", "effects"])
def test_other_errors_need_no_refit(criterion):
    asked = "y ~ a + b", places(60)[0], MENU
    white, fit = (
        sx.Average_SARAR.from_formula(*asked, criterion=criterion, robust=robust)
        for robust in ("white", None)
    )
    other = fit.with_errors("white")
    pd.testing.assert_frame_equal(other.impacts(), white.impacts())
    assert [one.robust for one in other.models.values()][-1] == "white"
    assert fit.robust is None


@pytest.mark.parametrize(("periods", "options"), [(1, {}), (3, KEYS)])
def test_weighted_candidates_are_the_weighted_fits(periods, options):
    asked = "y ~ a + b", places(60, periods)[0]
    average, model = sx.Average_SARAR_FE, sx.ML_SARAR_FE
    if periods == 1:
        average, model = sx.Average_SARAR, sx.ML_SARAR
    fit = average.from_formula(*asked, MENU, sample_weight="size", **options)
    one = model.from_formula(*asked, *MENU, sample_weight="size", **options)
    np.testing.assert_allclose(fit.models[tuple(MENU)].vm, one.vm, 1e-5, 1e-9)
    row = fit.candidates.loc[tuple(MENU)]
    assert row[["logll", "pr2"]].tolist() == pytest.approx([one.logll, one.pr2])
    assert fit.rho == pytest.approx(0.6, abs=0.2)


def test_x_is_lagged_on_the_whole_map():
    data, w = places(rho=0)
    gaps = data.assign(y=data["y"].mask(data.index % 3 == 0))
    options = {"missing": "drop", "islands": "attach", "robust": "white"}
    found = for_effects(gaps, w="knn:4", **options).models["none", "knn:4", "knn:4"]
    by_hand = gaps.assign(wa=w @ data["a"], wb=w @ data["b"])
    expected = sx.ML_SARAR.from_formula(
        "y ~ a + b + wa + wb", by_hand, None, "knn:4", **options
    )
    np.testing.assert_allclose(found.betas, expected.betas, 1e-5)
    np.testing.assert_allclose(found.vm, expected.vm, 1e-4, 1e-8)
    np.testing.assert_allclose(found.u, expected.u, atol=1e-5)


def test_a_panels_unrecorded_outcomes_do_not_shrink_the_total():
    data = places(150, 6)[0]
    empty = np.random.default_rng(1).random(len(data)) < 0.15
    gaps = data.assign(y=data["y"].mask(empty))
    options = KEYS | {"w": "knn:4", "robust": None, "islands": "attach"}
    whole, fit, absent = (
        for_effects(rows, unbalanced=True, **options)
        for rows in (data, gaps, data[~empty])
    )
    assert fit.rho == pytest.approx(whole.rho, abs=0.04)
    assert fit.sig2 == pytest.approx(whole.sig2, 0.1)
    assert 1.05 < fit.std_err[0] / whole.std_err[0] < 1.2
    assert fit.n == np.sum(~empty)
    assert np.std(fit.u) < 1.05 * np.std(whole.u)
    assert find_note(fit.notes, "imputed_outcomes").values["count"] == empty.sum()
    assert absent.impacts().loc["a", "total"] < 0.8 * fit.impacts().loc["a", "total"]
    shuffled = for_effects(
        gaps.sample(frac=1, random_state=0), unbalanced=True, **options
    )
    np.testing.assert_allclose(shuffled.betas, fit.betas, 1e-6)


def test_a_column_that_is_its_own_lag_is_not_lagged():
    fit = for_effects(places(40, 4)[0], "y ~ a + time", **KEYS)
    assert "W_a" in fit.name_x
    assert find_note(fit.notes, "not_lagged").values["names"] == ["time"]


def with_noise(n, columns):
    noise = np.random.default_rng(1).normal(size=(columns, n))
    names = [f"x{j}" for j in range(columns)]
    data = places(n)[0].assign(**dict(zip(names, noise, strict=True)))
    return data, f"y ~ {' + '.join(names)}"


def test_too_few_rows_give_direct_effects_from_an_error_model():
    fit = for_effects(*with_noise(30, 10))
    assert find_note(fit.notes, "no_spillovers")
    assert (fit.impacts()["indirect"] == 0).all()
    assert all(part.errors for part in fit.components)


def test_weights_too_wide_for_the_columns_are_named_and_passed_over():
    fit = for_effects(*with_noise(60, 8))
    assert find_note(fit.notes, "left_out").values["names"] == ["knn:10"]
    assert {key[2] for key in fit.models} == {"knn:4"}


@pytest.mark.parametrize(("n", "df"), [(299, 7), (300, 11)])
def test_a_large_map_has_more_blocks(n, df):
    assert for_effects(places(n)[0], w="knn:4").df_t == df
