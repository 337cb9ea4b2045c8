import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

import spreg_ext as sx
from spreg_ext.exceptions import DataWarning, InputError


@pytest.fixture(scope="module")
def homes():
    rng, n = np.random.default_rng(0), 400
    xy = rng.uniform(0, 5000, (n, 2)) + np.array([5e5, 4e6])
    points = gpd.points_from_xy(*xy.T)
    columns = {"a": rng.normal(size=n), "year": rng.choice([1997, 1998], n)}
    frame = gpd.GeoDataFrame(columns, geometry=points, crs=32617)
    place = np.sin(xy[:, 0] / 700) * np.cos(xy[:, 1] / 700)
    noise = 0.2 * rng.normal(size=n)
    return frame.assign(price=np.exp(5 + 0.3 * frame["a"] + place + noise))


@pytest.fixture(scope="module")
def split(homes):
    return homes[:300], homes[300:]


@pytest.fixture(scope="module")
def fit(split):
    return sx.ML_SARAR.from_formula("log(price) ~ a + C(year)", split[0], "knn:5")


def test_the_prediction_is_the_textbook_one(split):
    old, new = split
    fit = sx.ML_SARAR.from_formula("log(price) ~ a", old, "knn:5", slx_lags=1)
    near = KDTree(old.get_coordinates()).query(new.get_coordinates(), 5)[1]
    constant, slope, lagged, rho, lam = fit.betas[:, 0]
    a, y, u = (np.ravel(v)[near].mean(axis=1) for v in (old["a"], fit.y, fit.u))
    expected = constant + slope * new["a"] + lagged * a + rho * y + lam * u
    assert_allclose(fit.predict_at(new)["predicted"], np.exp(expected))


def test_least_squares_has_the_classical_interval(split):
    formulas = pytest.importorskip("statsmodels.formula.api")
    old, new = split
    found = sx.ML_SARAR.from_formula("price ~ a", old, None).predict_at(new, 0.9)
    expected = formulas.ols("price ~ a", old).fit().get_prediction(new)
    assert_allclose(found[["lower", "upper"]], expected.conf_int(True, 0.1))


def test_it_is_about_as_good_as_stacking_and_covers(fit, homes, split):
    new, truth = split[1], np.log(split[1]["price"])
    hidden = homes.assign(price=homes["price"].mask(homes.index >= 300))
    stacked = fit.predict(hidden, y="data")[300:, 0]
    found = np.log(fit.predict_at(new)[["predicted", "lower", "upper"]])
    assert np.std(found["predicted"] - truth) < 1.1 * np.std(stacked - truth)
    assert truth.between(found["lower"], found["upper"]).mean() > 0.9


def test_a_value_ignores_the_batch_the_crs_and_the_row_order(fit, split):
    old, new = split
    whole = fit.predict_at(new)
    assert whole.index.equals(new.index) and whole.geometry.equals(new.geometry)
    columns = ["predicted", "lower", "upper"]
    for layer in (
        new[7:8],
        new[::-1],
        new.to_crs(4326),
        new.set_geometry(new.buffer(9)),
    ):
        assert_allclose(fit.predict_at(layer)[columns], whole.loc[layer.index, columns])
    shuffled = old.sample(frac=1, random_state=0)
    other = sx.ML_SARAR.from_formula("log(price) ~ a + C(year)", shuffled, "knn:5")
    assert_allclose(other.predict_at(new)[columns], whole[columns], rtol=1e-6)


def test_a_map_in_degrees_gives_the_same_values(fit, split):
    old = split[0].to_crs(4326)
    other = sx.ML_SARAR.from_formula("log(price) ~ a + C(year)", old, "knn:5")
    found, expected = (f.predict_at(split[1])["predicted"] for f in (other, fit))
    assert np.median(np.abs(found / expected - 1)) < 0.01


@pytest.mark.parametrize("kind", [str, float, "category"])
def test_categories_match_by_value(fit, split, kind):
    new = split[1]
    found = fit.predict_at(new.astype({"year": kind}))
    assert_allclose(found["predicted"], fit.predict_at(new)["predicted"])


def test_bad_rows_are_named_and_left_empty(fit, split):
    new = split[1].copy()
    new.loc[301, "a"], new.loc[302, "year"], new.loc[303, "geometry"] = (
        np.nan,
        1066,
        None,
    )
    new.loc[304, "a"] = np.inf
    with pytest.warns(DataWarning, match="303.*geometry.*301.*'a'.*302.*1066.*304"):
        found = fit.predict_at(new)
    assert found.index[found["predicted"].isna()].tolist() == [301, 302, 303, 304]
    assert_allclose(found["predicted"][5:], fit.predict_at(new[5:])["predicted"])


def test_rows_beyond_the_data_are_marked(fit, split):
    new = split[1][:3].assign(a=[0.0, 9.0, 0.0])
    new.loc[302, "geometry"] = new.translate(1e5).geometry[302]
    with pytest.warns(DataWarning, match="302 lie far"):
        assert fit.predict_at(new)["beyond_range"].tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("left", "forward"),
    [
        ("log10(price)", np.log10),
        ("np.log(price + 1)", np.log1p),
        ("log1p(price)", np.log1p),
        ("sqrt(price)", np.sqrt),
        ("I(price / 1000)", lambda price: price / 1000),
    ],
)
def test_results_are_in_the_units_of_the_outcome(split, left, forward):
    old, new = split
    plain = sx.ML_SARAR.from_formula(
        "z ~ a", old.assign(z=forward(old["price"])), "knn:5"
    )
    found = sx.ML_SARAR.from_formula(f"{left} ~ a", old, "knn:5").predict_at(new)
    assert_allclose(forward(found["upper"]), plain.predict_at(new)["upper"])
    assert found.attrs["outcome"] == "price"


def test_what_cannot_be_placed_is_refused(fit, split, toy):
    new, data = split[1], toy()
    with pytest.raises(InputError, match="no CRS"):
        fit.predict_at(new.set_crs(None, allow_override=True))
    with pytest.raises(InputError, match="points or polygons"):
        fit.predict_at(pd.DataFrame(new.drop(columns="geometry")))
    with pytest.raises(InputError, match="needs their geometry"):
        sx.ML_SARAR(data.y, data.x, data.w).predict_at(new)
    data = toy(periods=3)
    with pytest.raises(InputError, match="panel"):
        sx.ML_SARAR_FE(data.y, data.x, data.w).predict_at(new)


def test_predict_warns_of_a_new_map_among_the_fitted_units(fit, split):
    with pytest.warns(DataWarning, match="predict_at"):
        inside = fit.predict(split[1])
    elsewhere = split[1].set_geometry(split[1].translate(1e4))
    assert_allclose(fit.predict(elsewhere), inside)
