"""`SpatialRegressor` in scikit-learn's hands."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_regressor
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import spreg_ext as sx
from spreg_ext.exceptions import DataWarning, InputError


@pytest.fixture(scope="module")
def tracts():
    data = sx.datasets.boston()[::7]
    x = data[["RM", "geometry"]].rename(columns={"RM": "y"})
    x["odd `name"] = np.where(data["AGE"] > 80, "old", "new")
    return x, np.log(data["CMEDV"])


@pytest.fixture(scope="module")
def model(tracts):
    x, y = tracts
    return sx.SpatialRegressor("knn:4").fit(x[8:], y[8:])


def test_it_follows_the_conventions(model, tracts):
    x = tracts[0][:8]
    twin = clone(model).set_params(seed=3)
    assert is_regressor(twin)
    assert twin.get_params() == {"w": "knn:4", "seed": 3, "n_jobs": None}
    with pytest.raises(NotFittedError):
        twin.predict(x)
    assert list(model.feature_names_in_) == list(x)
    found = model.predict(x)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(x), found)
    np.testing.assert_allclose(model.predict(x.iloc[::-1, ::-1]), found[::-1])
    assert model.predict_interval(x).index.equals(x.index)


def test_cross_val_score_shows_what_the_neighbours_add(tracts):
    (x, y), folds = tracts, KFold(2, shuffle=True, random_state=0)
    ours = cross_val_score(sx.SpatialRegressor("knn:4"), x, y, cv=folds)
    assert (
        ours.mean() > cross_val_score(LinearRegression(), x[["y"]], y, cv=folds).mean()
    )


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_pipeline_passes_the_geometry_through(tracts, output):
    x, y = tracts[0].to_crs(32619), tracts[1]
    steps = make_column_transformer(
        (StandardScaler(), ["y"]),
        (OneHotEncoder(sparse_output=False), ["odd `name"]),
        remainder="passthrough",
    ).set_output(transform=output)
    pipeline = make_pipeline(steps, sx.SpatialRegressor("knn:4")).fit(x[8:], y[8:])
    direct = sx.SpatialRegressor("knn:4").fit(x[8:], y[8:])
    np.testing.assert_allclose(
        pipeline.predict(x[:8]), direct.predict(x[:8]), atol=1e-6
    )


def test_an_unseen_category_is_named(model, tracts):
    x = tracts[0][:2].assign(**{"odd `name": "ruin"})
    with pytest.warns(DataWarning, match="ruin"):
        assert np.isfinite(model.predict(x)).all()


def test_bad_input_is_named(model, tracts):
    x, y = tracts
    with pytest.raises(InputError, match="points or polygons"):
        clone(model).fit(pd.DataFrame(x[["y"]]), y)
    with pytest.raises(InputError, match="one finite number for each of the 73 rows"):
        clone(model).fit(x, y[1:])
    with pytest.raises(InputError, match="missing or infinite values in 'y'"):
        model.predict(x.assign(y=np.nan))
    with pytest.raises(InputError, match="'y'"):
        model.predict(x.drop(columns="y"))
