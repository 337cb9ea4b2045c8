"""w="auto", optional Durbin terms, slx_w and the models' probabilities."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import spreg_ext as sx
from spreg_ext.exceptions import InputError
from spreg_ext.simulate import lattice

SIDE = 12
N = SIDE**2
W = {"queen": lattice(SIDE, SIDE), "rook": lattice(SIDE, SIDE, "rook")}


def squares(lagged=0.0, rho=0.5, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(N, 2))
    mean = x @ [1, -1] + W["queen"] @ x @ [lagged, lagged]
    y = np.linalg.solve(np.eye(N) - rho * W["queen"], mean + rng.normal(0, 0.5, N))
    row, column = np.divmod(np.arange(N), SIDE)
    cells = shapely.box(column, row, column + 1, row + 1)
    return geopandas.GeoDataFrame(
        {"y": y, "a": x[:, 0], "b": x[:, 1]}, geometry=cells, crs=5070
    )


def average(data, w=W, *arguments, **options):
    return sx.Average_SARAR.from_formula("y ~ a + b", data, w, *arguments, **options)


def test_polygons_get_contiguity_and_points_do_not():
    data = squares()
    fit = average(data, "auto")
    assert list(fit.model_weights) == ["none", "queen", "knn:3", "knn:12", "knn:24"]
    assert fit.model_support.sum(axis=1).idxmax() == "queen"
    points = data.set_geometry(data.centroid).iloc[:60]
    from_arrays = sx.Average_SARAR(points["y"], points.drop(columns="y"), "auto", None)
    assert list(from_arrays.model_weights.index) == ["none", "knn:3", "knn:6", "knn:12"]


def test_contiguity_with_islands_is_passed_over():
    data = squares().iloc[:48].copy()
    data.loc[0, "geometry"] = shapely.box(-5, -5, -4, -4)
    assert "queen" not in average(data, "auto", None).model_weights.index


def test_a_panel_counts_each_unit_once():
    periods = [squares(seed=t).iloc[:36].assign(t=t).reset_index() for t in range(3)]
    fit = sx.Average_SARAR_FE.from_formula(
        "y ~ a + b", pd.concat(periods), "auto", None, unit="index", time="t"
    )
    assert list(fit.model_weights.index) == ["none", "queen", "knn:3"]


def test_auto_needs_a_map():
    with pytest.raises(InputError, match="no geometry"):
        average(pd.DataFrame(squares().drop(columns="geometry")), "auto")


@pytest.mark.parametrize("criterion", ["gls", "bic", "mallows"])
def test_durbin_terms_get_weight_where_they_matter(criterion):
    def share(lagged):
        fit = average(squares(lagged), slx_lags="auto", criterion=criterion)
        weights = fit.candidates["weight"]
        assert fit.model_weights.to_numpy().sum() == pytest.approx(1)
        return weights[weights.index.get_level_values("durbin") != "none"].sum()

    assert share(1.5) > 0.8
    assert share(0) < 0.5


@pytest.mark.parametrize(
    ("lagged", "rho", "payments"), [(0.5, -1.5, 2), (3, -1.5, 2), (0.7, -0.5, 1)]
)
def test_durbin_terms_pay_twice_beside_a_rho_below_minus_one(lagged, rho, payments):
    fit = average(squares(lagged, rho), ["queen"], None, slx_lags="auto")
    plain, wide = (fit.candidates.loc["queen", "none", d] for d in ("none", "queen"))
    price, lead = 2 * np.log(N), plain["schwarz"] - wide["schwarz"]
    assert lead > 0
    share = 1 - (price / (price + max(lead - (payments - 1) * price, 0))) ** 2
    assert wide["weight"] == pytest.approx(share)


def test_each_optional_candidate_is_its_own_fit():
    data = squares(1.0)
    fit = average(data, slx_lags="auto")
    for key, options in {
        ("queen", "rook", "queen"): {"slx_lags": 1},
        ("queen", "rook", "none"): {},
        ("none", "none", "rook"): {"slx_lags": 1, "slx_w": W["rook"]},
    }.items():
        own = sx.ML_SARAR.from_formula(
            "y ~ a + b", data, *map(W.get, key[:2]), **options
        )
        np.testing.assert_allclose(fit.models[key].betas, own.betas, atol=1e-6)
    assert "neighbours' regressors matter with a probability of over 99%" in fit.finding
    assert "lag / error / durbin" in fit.summary


def test_optional_durbin_terms_are_free_of_units_and_order():
    data = squares(0.3, seed=3)
    fit = average(data, ["queen", "rook"], slx_lags="auto")
    other = data.assign(y=100 * data["y"] + 7).sample(frac=1, random_state=0)
    other = average(other, ["queen", "rook"], slx_lags="auto")
    np.testing.assert_allclose(other.model_weights, fit.model_weights, atol=1e-5)
    np.testing.assert_allclose(other.model_support, fit.model_support, atol=1e-5)


def test_slx_w_lags_x_in_every_candidate():
    data = squares(1.0, rho=0)
    fit = average(data, ["rook"], slx_lags=1, slx_w="queen")
    x = data[["a", "b"]].to_numpy()
    design = np.column_stack([np.ones(N), x, W["queen"] @ x])
    beta = np.linalg.lstsq(design, data["y"])[0]
    np.testing.assert_allclose(fit.candidate_betas.loc["none", "none"], beta)
    assert np.isfinite(fit.predict(data.iloc[:60])).all()
    with pytest.raises(InputError, match="slx_lags"):
        average(data, slx_w="queen")


def test_support_is_bics_and_the_finding_names_a_close_rival():
    fit = average(squares(rho=0.15, seed=1), criterion="bic")
    odds = np.exp(-(fit.candidates["schwarz"] - fit.candidates["schwarz"].min()) / 2)
    expected = (odds / odds.sum()).unstack().reindex_like(fit.model_weights)
    np.testing.assert_allclose(fit.model_support, expected)
    first, second = expected.sum(axis=1).nlargest(2)
    assert fit.model_weights.max(axis=None) == 1
    assert f"probability {first:.0%}, against {second:.0%}" in fit.finding


def test_robust_errors_change_the_errors_alone():
    data = squares()
    plain, robust = average(data), average(data, robust="spatial")
    np.testing.assert_array_equal(robust.betas, plain.betas)
    assert not np.allclose(robust.std_err, plain.std_err)
    assert robust.df_t == robust.models["queen", "none"].df_t == 7
