import tracemalloc

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal.graph import Graph
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Geod
from scipy import sparse
from scipy.spatial.distance import cdist

from spreg_ext import datasets
from spreg_ext.exceptions import (
    InputError,
    MissingValueError,
    TooLargeError,
    WeightsWarning,
)
from spreg_ext.inputs.weights.recipes import build, columns_used, is_recipe

SPHERE = Geod(a=6371008.7714, f=0)


def points(xy, crs=None, **kwargs):
    return gpd.GeoDataFrame(geometry=shapely.points(xy), crs=crs, **kwargs)


def scatter(n, low=(-120, 30), high=(-70, 60), crs=4326):
    return points(np.random.default_rng(0).uniform(low, high, (n, 2)), crs)


def grid(side, crs=None):
    x, y = np.divmod(np.arange(side**2), side)
    return gpd.GeoDataFrame(geometry=shapely.box(x, y, x + 1, y + 1), crs=crs)


def distances(frame, geod=SPHERE):
    x, y = frame.geometry.x.to_numpy(), frame.geometry.y.to_numpy()
    i, j = np.indices((len(x), len(x)))
    return geod.inv(x[i], y[i], x[j], y[j])[2]


def standardised(dense):
    dense = dense * (1.0 - np.eye(len(dense)))
    sums = dense.sum(axis=1, keepdims=True)
    return dense / np.where(sums > 0, sums, 1)


def dense(recipe, units):
    return build(recipe, units).toarray()


def assert_symmetric_underneath(w, raw):
    kept = w != 0
    assert_array_equal(kept, kept.T)
    assert_allclose(w, standardised(raw * kept), rtol=1e-8)


def test_names():
    assert all(map(is_recipe, ["queen", " Rook ", "KNN:6", "knn", "band:x"]))
    assert not any(map(is_recipe, ["queen.gal", "C:/w.gal", "", "rooks"]))
    assert columns_used("Similar: a:B ") == ["a:B"]
    assert columns_used("knn:3") == []


@pytest.mark.parametrize("name", ["boston", "states", "turnout"])
@pytest.mark.parametrize("recipe", ["queen", "rook"])
def test_contiguity_matches_libpysal(name, recipe):
    frame = getattr(datasets, name)()
    expected = Graph.build_contiguity(frame, rook=recipe == "rook").transform("R")
    assert abs(build(recipe, frame) - expected.sparse).max() < 1e-15


def test_contiguity_needs_no_shared_vertices():
    boxes = [(0, 0, 4, 1), (1, 1, 2, 2), (2, 2, 3, 3), (9, 9, 10, 10)]
    shapes = [shapely.box(*box) for box in boxes]
    shapes.append(shapely.Polygon([(2, 0), (1, -1), (3, -1)]))
    frame = gpd.GeoDataFrame(geometry=shapes)
    assert np.argwhere(np.triu(dense("rook", frame))).tolist() == [[0, 1]]
    queen = np.argwhere(np.triu(dense("queen", frame))).tolist()
    assert queen == [[0, 1], [0, 4], [1, 2]]


def test_repaired_polygons_are_accepted():
    spike = shapely.Polygon([(0, 0), (1, 0), (1, 1), (0, 1), (-1, 2), (0, 1)])
    frame = gpd.GeoDataFrame(geometry=[spike, shapely.box(1, 0, 2, 1)], index=[7, 8])
    with pytest.warns(WeightsWarning, match="Rows 7 hold invalid polygons"):
        assert build("rook", frame).nnz == 2
    assert frame.geometry[7] is spike
    frame.geometry = frame.geometry.make_valid()
    assert build("rook", frame).nnz == build("queen", frame).nnz == 2


def test_knn_matches_libpysal_on_a_plane():
    frame = scatter(200, (4e5, 4e6), (6e5, 5e6), crs=32619)
    assert_allclose(
        dense("knn:5", frame), Graph.build_knn(frame, 5).sparse.toarray() / 5
    )


@pytest.mark.parametrize("crs", [4326, 3857, 4087, 4807])
@pytest.mark.parametrize("box", [((-120, 30), (-70, 60)), ((-180, 60), (180, 84))])
def test_distances_are_great_circles(crs, box):
    frame = scatter(150, *box)
    d = distances(frame)
    if crs == 4807:  # in grads, on an ellipsoid of a slightly different size
        frame = points(frame.get_coordinates().to_numpy() / 0.9, crs)
    frame = frame.to_crs(crs)
    rank = d.argsort(axis=1).argsort(axis=1)
    assert_allclose(dense("knn:4", frame), standardised(rank <= 4))
    assert_allclose(dense("band:300km", frame), standardised(d <= 3e5))
    assert_allclose(dense("band:200 MI", frame), standardised(d <= 321868.8))
    assert_allclose(dense("decay:1e5m", frame), standardised(np.exp(-d / 1e5)), 1e-3)


def test_a_band_wider_than_the_globe_links_everyone():
    assert build("band:90000km", points([(0, 0), (180, 0), (0, 90)], 4326)).nnz == 6


def test_feet_are_converted():
    frame = scatter(80, (-74.2, 40.5), (-73.7, 40.9))
    true = standardised(np.exp(-distances(frame, Geod(ellps="GRS80")) / 5000))
    in_feet = frame.to_crs(2263)
    assert_allclose(dense("decay:5km", in_feet), true, rtol=1e-3)
    assert_allclose(dense("decay:16404.17", in_feet), true, rtol=1e-3)


def test_a_polygon_across_the_date_line_stays_there():
    cut = shapely.box(179, 0, 180, 1) | shapely.box(-180, 0, -179, 1)
    shapes = [cut, shapely.box(177, 0, 178, 1), shapely.box(0, 0, 1, 1)]
    w = dense("band:500km", gpd.GeoDataFrame(geometry=shapes, crs=4326))
    assert np.argwhere(w).tolist() == [[0, 1], [1, 0]]


def test_a_band_includes_its_edge():
    frame = grid(7)
    expected = dense("rook", frame)
    frame.geometry = frame.scale(0.1, 0.1, origin=(0, 0)).translate(5e5, 4e6)
    assert_array_equal(dense("band:0.1", frame), expected)


def test_a_remote_unit_keeps_its_decay_weights():
    w = dense("decay:1", points([(0, 0), (1, 0), (5000, 0)]))
    assert_allclose(w[2], np.array([1, np.e, 0]) / (1 + np.e))


def test_decay_is_cut_off_on_large_maps():
    xy = np.random.default_rng(1).uniform(0, 100, (1500, 2))
    xy[0] = (150, 150)
    raw = np.exp(-cdist(xy, xy) / 2)
    w, exact = dense("decay:2", points(xy)), standardised(raw)
    assert_symmetric_underneath(w, raw)
    large = exact >= 1e-3 * exact.max(axis=1, keepdims=True)
    assert_array_equal(w > 0, large | large.T)
    assert (exact * (w == 0)).sum(axis=1).mean() < 0.01


@pytest.mark.parametrize("dtype", ["float64", "uint8", "Int64", "object"])
def test_similar_matches_its_formula(dtype):
    values = np.random.default_rng(2).integers(0, 100, 60)
    frame = pd.DataFrame({"GDP": values}).astype(dtype)
    expected = standardised(1 / (1 + np.abs(values[:, None] - values)))
    assert_allclose(dense("similar:GDP", frame), expected)


def test_similar_keeps_the_most_similar_on_large_maps():
    values = np.random.default_rng(3).lognormal(3, 1, 2000)
    gap = np.abs(values[:, None] - values)
    w = dense("similar:v", pd.DataFrame({"v": values}))
    assert_symmetric_underneath(w, 1 / (1 + gap))
    close = gap.argsort(axis=1).argsort(axis=1) <= 500
    assert_array_equal(w > 0, standardised(close | close.T) > 0)


@pytest.mark.parametrize("k", [1, 3, 4, 8, 30])
def test_knn_with_coincident_points(k):
    rng = np.random.default_rng(4)
    xy = np.repeat(rng.uniform(size=(9, 2)), np.arange(1, 10), axis=0)
    w, d = dense(f"knn:{k}", points(xy)), cdist(xy, xy)
    assert not w.diagonal().any()
    assert_allclose(np.sort(d[w > 0].reshape(-1, k)), np.sort(d)[:, 1 : k + 1])


def test_a_crowd_of_coincident_points_has_no_hubs():
    assert_allclose(build("knn:3", points(np.zeros((50, 2)))).sum(axis=0), 1)


RECIPES = ["queen", "rook", "knn:3", "knn:6", "band:2", "decay:0.5", "similar:v"]


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.parametrize("side", [6, 33])
def test_row_order_and_labels_do_not_matter(recipe, side):
    rng = np.random.default_rng(5)
    frame = grid(side).assign(v=rng.normal(size=side**2))
    order = rng.permutation(len(frame))
    shuffled = frame.iloc[order].set_axis(["same"] * len(frame))
    before = shuffled.copy()
    w = build(recipe, shuffled)
    assert isinstance(w, sparse.csr_array) and w.has_canonical_format
    assert not w.diagonal().any()
    assert_allclose(w.sum(axis=1), 1)
    assert abs(w - build(recipe, frame)[order][:, order]).max() < 1e-14
    assert shuffled.equals(before)


@pytest.mark.parametrize(
    "labels",
    [range(40), [*range(39), "a"], pd.MultiIndex.from_product([range(20), ["a", "b"]])],
)
def test_coincident_points_are_told_apart_by_label(labels):
    rng = np.random.default_rng(6)
    frame = points(rng.integers(0, 3, (40, 2))).set_axis(labels)
    order = rng.permutation(40)
    expected = dense("knn:3", frame)[np.ix_(order, order)]
    assert_array_equal(dense("knn:3", frame.iloc[order]), expected)


@pytest.mark.parametrize(
    "recipe",
    [
        "knn",
        "knn:",
        "knn:0",
        "knn:2.5",
        "knn:-1",
        "knn:²",
        "queen:2",
        "band",
        "band:km",
        "band:0km",
        "band:-3km",
        "band:3ft",
        "band:1,5km",
        "decay:nan",
        "decay:1e999",
        "similar:",
        "bishop",
    ],
)
def test_malformed_recipes_are_refused(recipe):
    with pytest.raises(InputError, match="recipe"):
        build(recipe, grid(3))


LABELLED = points([(0, 0), (1, 1), (2, 95)], index=["a", "b", "c"])


def with_shape(shape):
    return LABELLED.set_geometry([shapely.Point(0, 0), shape, shapely.Point(1, 1)])


@pytest.mark.parametrize(
    ("recipe", "units", "message"),
    [
        ("queen", LABELLED, "needs polygons, but rows 'a', 'b', 'c'"),
        ("rook", with_shape(None), "missing or empty in rows 'b'"),
        ("knn:1", with_shape(shapely.Polygon()), "missing or empty in rows 'b'"),
        ("band:1", with_shape(shapely.Point(np.inf, 0)), "finite.*rows 'b'"),
        ("knn:3", LABELLED, "at most 2"),
        ("band:3km", LABELLED, "no CRS"),
        ("band:3", LABELLED.set_crs(4326), "'band:3km'"),
        ("knn:1", LABELLED.set_crs(4326), "rows 'c' lie off the globe"),
        ("knn:1", pd.DataFrame({"v": [1, 2]}), "GeoDataFrame"),
        ("queen", gpd.GeoDataFrame({"v": [1, 2]}), "GeoDataFrame"),
        ("queen", grid(1), "at least two"),
        ("similar:gdp", pd.DataFrame({"GDP": [1, 2]}), "Did you mean 'GDP'"),
        ("similar:v", pd.DataFrame({"v": ["1", "2"]}), "needs numbers"),
        ("similar:v", pd.DataFrame(np.eye(2), columns=["v", "v"]), "one column"),
    ],
)
def test_unusable_units_are_refused(recipe, units, message):
    with pytest.raises(InputError, match=message):
        build(recipe, units)


def test_missing_values_are_named():
    with pytest.raises(MissingValueError, match="rows 'b'"):
        build("similar:v", LABELLED.assign(v=pd.array([1, None, 2])))


def test_degrees_without_a_crs_warn():
    with pytest.warns(WeightsWarning, match="set_crs"):
        build("knn:2", scatter(20, crs=None))


@pytest.mark.parametrize("recipe", ["band:2000km", "decay:500km", "knn:5000"])
def test_huge_weights_are_refused_before_they_are_built(recipe):
    frame = scatter(30_000)
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match="limit is 30,000,000"):
            build(recipe, frame)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
