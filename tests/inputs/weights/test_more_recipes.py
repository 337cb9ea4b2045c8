"""Kernels, inverse distance, higher orders, awkward maps, and recipes as Graphs."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal import weights
from libpysal.graph import Graph
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

import spreg_ext as sx
from spreg_ext.exceptions import InputError, WeightsWarning
from spreg_ext.inputs.weights.recipes import build, build_weights, cut_off, links

XY = np.random.default_rng(0).uniform(0, 1000, (60, 2))
D = cdist(XY, XY) + np.diag(np.full(60, np.inf))


def points(xy=XY, crs=None):
    return gpd.GeoDataFrame(geometry=shapely.points(xy), crs=crs)


def grid(side):
    x, y = np.divmod(np.arange(side**2), side)
    return gpd.GeoDataFrame(geometry=shapely.box(x, y, x + 1, y + 1))


@pytest.mark.parametrize(
    ("recipe", "expected"),
    [
        ("inverse", 1 / D),
        ("inverse2:300", (D <= 300) / D**2),
        ("inverse:auto", (D.min(axis=1).max() >= D) / D),
        ("band:auto", D.min(axis=1).max() >= D),
        ("decay:100", np.exp(-D / 100)),
    ],
)
def test_formulas(recipe, expected):
    assert_allclose(links(recipe, points()).toarray(), expected)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("kernel:300", {"bandwidth": 300}),
        ("Kernel:300:Gaussian", {"bandwidth": 300, "function": "gaussian"}),
        ("kernel:bisquare:300", {"bandwidth": 300, "function": "quartic"}),
        ("kernel:auto:parabolic", {"k": 1, "function": "quadratic"}),
        ("kernel:5nn", {"k": 5, "fixed": False}),
    ],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning:libpysal")
def test_kernels_match_libpysal(ours, theirs):
    dense = weights.Kernel(XY, silence_warnings=True, **theirs).full()[0]
    np.fill_diagonal(dense, 0)
    expected = dense / dense.sum(axis=1, keepdims=True)
    assert_allclose(build(ours, points()).toarray(), expected, atol=1e-8)


def test_a_unit_at_the_edge_of_a_kernel_has_no_weight():
    cells = grid(5).scale(0.1, 0.1, origin=(0, 0)).translate(3, 7).to_frame("geometry")
    assert build("kernel:0.1", cells).nnz == 0


@pytest.mark.parametrize("name", ["queen", "rook"])
@pytest.mark.parametrize("order", [1, 2, 3, 40])
def test_higher_orders_count_steps(name, order):
    cells = grid(7).drop([1, 7, 8, 24])
    steps = shortest_path(links(name, cells))
    near = (steps > 0) & (steps <= order)
    assert_array_equal(links(f"{name}{order}", cells).toarray(), near)
    assert_array_equal(links(f"{name}{order}:only", cells).toarray(), steps == order)


@pytest.mark.parametrize(
    "recipe", ["queen2", "band:auto", "inverse", "kernel:auto", "kernel:6nn"]
)
def test_row_order_does_not_matter(recipe):
    cells, order = grid(6), np.random.default_rng(1).permutation(36)
    expected = build(recipe, cells).toarray()[np.ix_(order, order)]
    assert_allclose(build(recipe, cells.iloc[order]).toarray(), expected)
    assert_allclose(expected.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ("queen:2", "'queen2'"),
        ("rook0", "1 or more"),
        ("kernel", "a value"),
        ("kernel:5:round", "'gaussian'"),
        ("kernel:0nn", "'kernel:12nn'"),
        ("decay:auto", "positive distance"),
        ("inverse", "rows 0, 9 share their place"),
    ],
)
def test_refusals(recipe, message):
    with pytest.raises(InputError, match=message):
        build(recipe, grid(3).iloc[[*range(9), 0]].reset_index(drop=True))


def test_the_advice_on_a_missing_unit_is_a_recipe():
    with pytest.raises(InputError, match="'inverse2:2km'"):
        build("inverse2:2", points(XY / 100, 4326))


@pytest.mark.parametrize("name", ["queen", "rook"])
@pytest.mark.parametrize(
    "ring",
    [
        [(1, 1), (1.4, 1.2), (1.2, 1.4), (1, 1), (1, 2), (2, 2), (2, 1)],
        [(1, 1), (1, 2), (2, 2), (1.5, 1.5), (2, 2), (2, 1)],
        [(1, 1), (1, 2), (1.6, 2), (1.4, 1.9), (1.6, 1.9), (1.4, 2), (2, 2), (2, 1)],
    ],
)
def test_a_slightly_invalid_polygon_keeps_its_neighbours(name, ring):
    cells = grid(3)
    expected = build(name, cells).toarray()
    cells.loc[4, "geometry"] = shapely.Polygon(ring)
    with pytest.warns(WeightsWarning, match="Rows 4 hold invalid"):
        assert_array_equal(build(name, cells).toarray(), expected)
    assert not cells.is_valid[4]


@pytest.mark.parametrize("north", [0, 50])
@pytest.mark.parametrize(
    ("crs", "edge"), [(3857, 180), (4087, 180), (6933, 180), (8857, 180), (3832, -30)]
)
def test_distances_cross_the_edge_of_a_projection(crs, edge, north):
    def cell(west, east):
        turn = 360 * (edge + west >= 180)
        return shapely.box(edge + west - turn, north, edge + east - turn, north + 1)

    whole = [cell(x, x + 1) for x in (-2.5, -1.5, 0.5, 1.5)]
    for shapes in whole, [*whole, cell(-0.5, -1e-6) | cell(1e-6, 0.5)]:
        frame = gpd.GeoDataFrame(geometry=shapes, crs=4326)
        projected = frame.to_crs(crs)
        assert_allclose(
            build("decay:100km", projected).toarray(),
            build("decay:100km", frame).toarray(),
            rtol=1e-2,  # a projection moves the centroids a little
        )
        assert projected.geom_equals_exact(frame.to_crs(crs), 0).all()


@pytest.mark.parametrize("recipe", ["band:90", "knn:3", "decay:50"])
def test_a_graph_holds_the_recipe_under_the_ids(recipe):
    frame = points().assign(code=[f"u{i * 7 % 60}" for i in range(60)])
    graph = build_weights(frame, recipe, ids="code")
    assert isinstance(graph, Graph)
    assert graph.unique_ids.tolist() == frame["code"].tolist()
    expected = build(recipe, frame).toarray()
    assert_array_equal(graph.sparse.toarray(), expected)
    assert set(graph.isolates) == set(frame["code"][expected.sum(axis=1) == 0])
    assert_allclose(graph.lag(XY[:, 0]), expected @ XY[:, 0])
    raw = build_weights(frame.set_index("code").geometry, recipe, standardize=False)
    assert_allclose(raw.transform("R").sparse.toarray(), expected)


def test_a_graph_fits_like_its_recipe():
    tracts = sx.datasets.boston().sample(frac=1, random_state=0)
    graph = build_weights(tracts, "queen")
    assert graph.equals(Graph.build_contiguity(tracts, rook=False).transform("R"))
    first, second = (
        sx.ML_SARAR.from_formula("CMEDV ~ RM", tracts, w, m=None).betas
        for w in (graph, "queen")
    )
    assert_allclose(first, second)


def test_a_graph_needs_distinct_ids():
    with pytest.raises(InputError, match="the index repeats"):
        build_weights(pd.concat([grid(2)] * 2), "queen")


def test_a_recipe_that_is_cut_off_says_so():
    names = ["decay:1", "similar:v", "inverse", "inverse:5", "knn:3", "queen"]
    assert [bool(cut_off(name, 1001)) for name in names] == [True] * 3 + [False] * 3
    assert not any(cut_off(name, 1000) for name in names)
    with pytest.warns(WeightsWarning, match="cut off"):
        build_weights(grid(32), "decay:0.2")
