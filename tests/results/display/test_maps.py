import warnings

import geopandas as gpd
import numpy as np
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_ext as sx
from spreg_ext.exceptions import InputError
from spreg_ext.results.display.plots import style
from spreg_ext.results.display.plots.choropleth import choropleth
from spreg_ext.results.display.plots.clusters import local_clusters
from spreg_ext.results.display.plots.projection import projected


def cells(west, south, step=2, crs=4326):
    corners = [(west + step * i, south + step * j) for i in range(8) for j in range(8)]
    wrapped = [((x + 180) % 360 - 180, y) for x, y in corners]
    boxes = [shapely.box(x, y, x + step, y + step) for x, y in wrapped]
    return gpd.GeoSeries(boxes, crs=4326).to_crs(crs)


def draw(fit, kind, **options):
    return fit.plot(kind, ax=style.new_axes(pyplot=False), **options)


@pytest.mark.parametrize("projection", [None, "auto"])
@pytest.mark.parametrize("crs", [4326, 3857, 8857])
@pytest.mark.parametrize("west", [170, 178])
def test_a_map_stays_whole_across_the_date_line(west, crs, projection):
    shapes = projected(cells(west, 50, crs=crs), projection)
    whole = shapely.union_all(shapes.to_numpy())
    assert whole.area > 0.95 * whole.convex_hull.area


def test_the_automatic_projection_keeps_areas():
    for shapes in cells(0, 40, 5), cells(0, 40, 5, 3857):
        degrees = np.radians(shapes.to_crs(4326).bounds)
        areas = np.sin(degrees["maxy"]) - np.sin(degrees["miny"])
        ratio = projected(shapes, "auto").area / areas
        assert_allclose(ratio, ratio.mean(), rtol=0.005)


def test_a_map_that_needs_no_projection_keeps_its_coordinates():
    for shapes, projection in [
        (cells(0, 40), None),
        (cells(0, 40, crs=32631), "auto"),
        (cells(170, 0, crs=3832), None),
    ]:
        assert projected(shapes, projection) is shapes
    assert projected(cells(0, 40), 3035).crs == 3035
    with pytest.raises(InputError, match="EPSG:5070"):
        projected(cells(0, 40), "flat")


@pytest.fixture(scope="module")
def gappy():
    rng = np.random.default_rng(0)
    data = gpd.GeoDataFrame(
        {"x": rng.normal(size=64), "y": rng.normal(size=64)}, geometry=cells(0, 40)
    )
    data.loc[[3, 9], "x"] = np.nan
    return sx.ML_SARAR.from_formula("y ~ x", data, "queen", None, missing="drop")


@pytest.mark.parametrize("kind", ["observed", "fitted", "residual", "cluster"])
def test_units_left_out_have_a_colour_of_their_own(gappy, kind):
    ax = draw(gappy, f"{kind}_map")
    colours = ax.collections[0].get_facecolors()
    left_out = np.isclose(colours, to_rgba(style.LEFT_OUT)).all(axis=1)
    corners = [p.vertices.min(axis=0) for p in ax.collections[0].get_paths()]
    assert_allclose(np.array(corners)[left_out], [(0, 46), (2, 42)])
    assert "Left out of the fit" in [t.get_text() for t in ax.get_legend().texts]


def test_quantile_classes_are_equally_full(gappy):
    colours = draw(gappy, "observed_map", scheme="quantiles").collections[0]
    counts = np.unique(colours.get_facecolors()[:62], axis=0, return_counts=True)[1]
    assert len(counts) == 7
    assert np.ptp(counts) <= 1


def lattice(side):
    line = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(side, side))
    return sparse.csr_array(sparse.kron(line, line) - sparse.eye(side**2))


def test_a_hot_spot_is_found_and_one_outlier_makes_none():
    values = np.random.default_rng(0).standard_t(2, size=(20, 20))
    values[15, 15] = 1e6
    _, p, adjusted = local_clusters(values.ravel(), lattice(20))
    assert 0.01 < np.mean(p < 0.05) < 0.1
    assert not (adjusted < 0.05).any()
    values[2:7, 2:7] += 20
    quadrant, _, adjusted = local_clusters(values.ravel(), lattice(20))
    assert (adjusted.reshape(20, 20)[3:6, 3:6] < 0.05).all()
    assert (quadrant.reshape(20, 20)[3:6, 3:6] == 1).all()


def test_clusters_leave_the_process_alone_and_pass_over_islands():
    links = sparse.block_diag([lattice(4), sparse.csr_array((1, 1))], format="csr")
    import esda  # noqa: F401

    filters, state = list(warnings.filters), np.random.get_state()[1].copy()  # noqa: NPY002
    assert local_clusters(np.arange(17.0), links)[1][-1] == 1
    assert warnings.filters == filters
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_a_hole_stays_empty_and_parts_share_a_colour():
    ring = shapely.Polygon(
        shapely.box(0, 0, 3, 3).exterior, [shapely.box(1, 1, 2, 2).exterior]
    )
    pair = shapely.MultiPolygon([shapely.box(3, 0, 4, 1), shapely.box(3, 2, 4, 3)])
    ax = choropleth(style.new_axes(pyplot=False), gpd.GeoSeries([ring, pair]), [0, 1])
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    image = np.asarray(canvas.buffer_rgba())[::-1] / 255
    spots = ax.transData.transform([(0.5, 0.5), (3.5, 0.5), (3.5, 2.5), (1.5, 1.5)])
    found = image[spots[:, 1].astype(int), spots[:, 0].astype(int)]
    expected = [*ax.collections[0].get_facecolors()[[0, 1, 1]], (1, 1, 1, 1)]
    assert_allclose(found, expected, atol=0.01)


@pytest.mark.parametrize("kind", ["observed", "fitted", "residual", "cluster"])
def test_a_grey_map_hatches_the_units_left_out(gappy, kind):
    ax = draw(gappy, f"{kind}_map", cmap="Greys", title="$5 to $9")
    filled, hatched = ax.collections
    assert_allclose(np.ptp(filled.get_facecolors()[:, :3], axis=1), 0, atol=0.005)
    assert len(hatched.get_paths()) == 2
    assert ax.get_title() == r"\$5 to \$9"


@pytest.mark.parametrize(
    ("options", "classes"),
    [
        ({"k": 4}, 4),
        ({"scheme": "EqualInterval", "k": 2}, 2),
        ({"scheme": "natural_breaks", "k": 5}, 5),
        ({"scheme": [-1, 0]}, 3),
    ],
)
@pytest.mark.parametrize("kind", ["observed_map", "residual_map"])
def test_a_map_has_the_classes_asked_for(gappy, kind, options, classes):
    colours = draw(gappy, kind, **options).collections[0].get_facecolors()[:62]
    assert len(np.unique(colours, axis=0)) == classes


def test_classes_of_residuals_part_at_zero(gappy):
    colours = draw(gappy, "residual_map", k=4).collections[0].get_facecolors()[:62]
    assert ((colours[:, 0] > colours[:, 2]) == (gappy.e_filtered[:, 0] > 0)).all()


@pytest.mark.parametrize(
    ("kind", "options", "text"),
    [
        ("fitted_map", {"cmap": "gery"}, "cmap must be"),
        ("fitted_map", {"scheme": "quartiles"}, "scheme must be"),
        ("fitted_map", {"scheme": ["a"]}, "must hold numbers"),
        ("fitted_map", {"k": 1}, "k must be"),
        ("cluster_map", {"k": 3}, "do not apply to cluster_map"),
    ],
)
def test_a_wrong_look_is_refused(gappy, kind, options, text):
    with pytest.raises(InputError, match=text):
        draw(gappy, kind, **options)


@pytest.mark.parametrize("crs", [4326, 3857, 32618, 2263])
def test_the_scale_bar_is_true_on_the_ground(crs):
    shapes = cells(-74, 40.6, 0.02, crs)
    ax = choropleth(style.new_axes(pyplot=False), shapes, np.arange(64))
    (bar,) = ax.artists
    assert bar.txt_label.get_text() == "2 km"
    x, y = shapes.union_all().centroid.coords[0]
    length = bar.size_bar.get_children()[0].get_width()
    ends = gpd.GeoSeries.from_xy([x, x + length], [y, y], crs=crs).to_crs(32618)
    assert ends[0].distance(ends[1]) == pytest.approx(2000, rel=0.002)


def test_there_is_no_scale_bar_where_none_would_be_true(gappy):
    unknown = gpd.GeoSeries(list(cells(0, 0)))
    for shapes in cells(0, 20, 5), cells(0, 20, 5, 3857), unknown:
        assert not choropleth(style.new_axes(False), shapes, np.arange(64)).artists
    assert draw(gappy, "fitted_map", projection="auto").artists
    assert not draw(gappy, "fitted_map", projection="auto", scale_bar=False).artists


def test_labels_reach_the_titles_and_axes(gappy):
    labels = {"y": "Price", "x": "Rooms"}
    assert draw(gappy, "fitted_map", labels=labels).get_title() == "Fitted Price"
    assert (
        draw(gappy, "impacts", labels=labels).get_yticklabels()[0].get_text() == "Rooms"
    )
    assert draw(gappy, "fitted_map").get_title() == "Fitted y"
