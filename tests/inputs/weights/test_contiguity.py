"""Gaps and overlaps from rounding and from digitising."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from libpysal.weights import lat2W
from numpy.testing import assert_array_equal

import spreg_ext as sx
from spreg_ext.exceptions import InputError, WeightsWarning, find_note
from spreg_ext.inputs.weights.recipes import build, build_with_notes

SIDE = 12
BOTH = pytest.mark.parametrize("recipe", ["queen", "rook"])


def cells(start, step, inset=0.0, crs=None, dtype=float):
    centres = (start + step * (np.indices((SIDE, SIDE)).reshape(2, -1).T + 0.5)).T
    centres, half = centres.astype(dtype).astype(float), step / 2 - inset
    return gpd.GeoDataFrame(
        geometry=shapely.box(*(centres - half), *(centres + half)), crs=crs
    )


def assert_is_the_lattice(recipe, frame):
    expected = lat2W(SIDE, SIDE, rook=recipe.startswith("rook")).full()[0]
    assert_array_equal(build(recipe, frame).toarray() > 0, expected > 0)


@BOTH
@pytest.mark.parametrize(
    ("start", "step"),
    [((10, 45), 0.1), ((-0.5, -0.5), 1 / 12), ((5e5, 4e6), 33.3), ((0, 0), 1e-9 / 3)],
)
def test_rounding_neither_parts_nor_joins(recipe, start, step):
    frame = cells(np.array(start), step)
    assert_is_the_lattice(recipe, frame)
    assert_is_the_lattice(
        recipe, frame.set_geometry(frame.translate(*-np.array(start)))
    )
    assert_is_the_lattice(recipe, frame.set_geometry(frame.rotate(31, origin=start)))


@BOTH
@pytest.mark.parametrize("vertices", [1, 0.01])
def test_rotated_bricks_meet_without_a_common_vertex(recipe, vertices):
    x, y = np.divmod(np.arange(36), 6)
    bricks = shapely.box(x + y % 2 / 3, y, x + 1 + y % 2 / 3, y + 1)
    upright = gpd.GeoDataFrame(geometry=shapely.segmentize(bricks, vertices * 1.01))
    turned = upright.set_geometry(upright.rotate(17, origin=(0, 0)))
    assert build(recipe, upright).nnz == 170
    assert (build(recipe, turned) != build(recipe, upright)).nnz == 0
    assert not shapely.is_prepared(turned.geometry.to_numpy()).any()


@BOTH
@pytest.mark.parametrize(
    "frame",
    [
        cells(np.array([5e5, 4e6]), 100, 0.2, 32633),
        cells(np.array([2e6, 2e5]), 300, 1, 2263),  # in feet
        cells(np.array([10, 65]), 0.1, 1e-4, 4326),
        cells(np.array([100, 45]), 0.1, crs=4326, dtype=np.float32),
        cells(np.zeros(2), 1000, 1),
    ],
)
def test_the_advised_tolerance_closes_slivers(recipe, frame):
    with pytest.warns(WeightsWarning, match="nearly touch") as caught:
        build(recipe, frame)
    assert_is_the_lattice(caught[0].message.values["recipe"], frame)


@BOTH
def test_a_tolerance_mends_vertices_that_were_drawn_twice(recipe):
    frame, rng = cells(np.zeros(2), 100, crs=32633), np.random.default_rng(0)
    corners = shapely.get_coordinates(frame.geometry).reshape(-1, 5, 2)[:, :4]
    frame.geometry = shapely.polygons(corners + rng.uniform(-0.3, 0.3, corners.shape))
    assert_is_the_lattice(f"{recipe}:1m", frame)


def test_a_tolerance_is_a_distance_on_the_ground():
    boxes = shapely.box([0, 1.001], 59.5, [1, 2], 60.5)  # 56 m apart
    frame = gpd.GeoDataFrame(geometry=boxes, crs=4326)
    assert build("queen:60m", frame).nnz == 2
    assert build("queen:50m", frame).nnz == 0
    with pytest.raises(InputError, match="no unit"):
        build("queen:0.01", frame)
    with pytest.raises(InputError, match="no CRS"):
        build("queen:1m", frame.set_crs(None, allow_override=True))


def test_a_fit_notes_the_near_misses_whatever_the_order():
    frame = cells(np.zeros(2), 100, crs=32633)
    frame.geometry = [*frame.geometry[:72], *frame.geometry[72:].translate(0.5)]
    frame[["y", "x"]] = np.random.default_rng(0).normal(size=(len(frame), 2))
    with pytest.warns(WeightsWarning, match="'queen2:only:0.5m'"):
        fit = sx.ML_SARAR.from_formula("y ~ x", frame[::-1], "queen2:only", None)
    assert find_note(fit.notes, "near_misses").values["share"] == 68 / 1012


@BOTH
def test_streets_and_narrow_units_are_no_slivers(recipe):
    assert build(recipe, cells(np.zeros(2), 100, 5)).nnz == 0
    edges = np.cumsum([0, *[100, 100, 0.5] * 5])
    strips = gpd.GeoDataFrame(geometry=shapely.box(edges[:-1], 0, edges[1:], 100))
    assert build(recipe, strips).nnz == 28


def test_no_state_has_a_strait_taken_for_a_sliver():
    for _, counties in sx.datasets.turnout().groupby("STATE"):
        assert not build_with_notes("queen", counties)[1]
