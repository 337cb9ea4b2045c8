"""Rows against weights: the evidence of ids, of the map and of the data."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.weights import W
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial import KDTree

import spreg_ext as sx
from spreg_ext.exceptions import AlignmentError, DataWarning, WeightsWarning, find_note
from spreg_ext.inputs.weights.align import matched

N = 150
pytestmark = pytest.mark.filterwarnings("ignore:.*not row-standardised")


def nearest(points, k=5):
    distances, ends = KDTree(points).query(points, k + 1)
    pairs = np.repeat(np.arange(N), k), ends[:, 1:].ravel()
    return sparse.csr_array((distances[:, 1:].ravel(), pairs), (N, N))


@pytest.fixture
def world():
    """Points with a code and a number in no order, and their nearest neighbours."""
    rng = np.random.default_rng(0)
    points, x = rng.uniform(0, 9000, (N, 2)), rng.normal(size=N)
    w = (nearest(points) > 0) / 5
    y = np.linalg.solve(np.eye(N) - 0.6 * w.toarray(), x + rng.normal(size=N))
    keys = {"code": 5000 + rng.permutation(N), "number": 1 + rng.permutation(N)}
    shapes = gpd.points_from_xy(*points.T)
    return gpd.GeoDataFrame({"y": y, "x": x, **keys}, geometry=shapes), w


def lag(frame, w, **options):
    return sx.ML_SARAR.from_formula("y ~ x", frame, w, None, method="sparse", **options)


def plain(frame):
    return pd.DataFrame(frame.drop(columns="geometry"))


def write_gwt(path, w, ids, variable):
    links, ids = w.tocoo(), np.asarray(ids)
    lines = zip(ids[links.row], ids[links.col], links.data, strict=True)
    body = "".join(f"{i} {j} {value}\n" for i, j, value in lines)
    path.write_text(f"0 {N} map {variable}\n{body}")
    return path


@pytest.mark.parametrize("key", ["code", "number"])
def test_the_header_names_the_key_and_supplies_the_islands(world, tmp_path, key):
    frame, w = world
    path = write_gwt(tmp_path / "w.gwt", w, frame[key], key.upper())
    other = plain(frame).sort_values("x", ignore_index=True)
    for weights in (path, sx.read_weights(path)):
        assert lag(other, weights).rho == pytest.approx(lag(frame, w).rho)
    keep = sparse.diags_array(np.arange(N) > 0, dtype=float)
    write_gwt(path, keep @ w @ keep, frame[key], key)
    found = matched(path, "w", other)[0]
    assert other[key][found.islands].tolist() == [frame[key][0]]


def test_a_column_that_nearly_holds_the_ids_is_refused(world, with_ids):
    frame, w = world
    weights = with_ids(w, frame["code"])
    frame.loc[3, "code"] = 1
    assert lag(frame, weights).rho == pytest.approx(lag(frame, w).rho)
    with pytest.raises(AlignmentError, match=r"in 'code'.*Only in the data: 1\."):
        lag(frame.sort_values("x", ignore_index=True), weights)


def test_two_columns_of_ids_are_told_apart_by_the_map(world, with_ids):
    frame, w = world
    weights = with_ids(w, frame["code"])
    twice = frame.assign(twin=np.roll(frame["code"], 1)).sort_values("x")
    twice = twice.iloc[:, ::-1].reset_index(drop=True)
    assert lag(twice, weights).rho == pytest.approx(lag(frame, w).rho)
    with pytest.raises(AlignmentError, match="'twin', 'code', in different orders"):
        lag(plain(twice), weights)


@pytest.mark.parametrize("first", [0, 1])
def test_ids_that_could_be_row_numbers(world, with_ids, first):
    frame, w = world
    rho, frame = lag(frame, w).rho, frame.assign(number=frame["number"] - 1 + first)
    ids = frame["number"].to_numpy()
    assert lag(plain(frame), with_ids(w, ids)).rho == pytest.approx(rho)
    by_id = W({ids[i]: list(ids[row]) for i, row in enumerate(w.tolil().rows)})
    by_id.transform = "r"
    with pytest.warns(DataWarning, match="agrees with the map"):
        assert lag(frame, by_id).rho == pytest.approx(rho)
    with pytest.warns(DataWarning, match="Pass ids='number'"):
        lag(plain(frame), by_id)
    by_row = with_ids(w, range(first, N + first))
    for data in (frame, plain(frame).assign(rank=frame["y"].rank() - 1 + first)):
        assert lag(data, by_row).rho == pytest.approx(rho)


def test_the_map_settles_a_shuffled_index(world, with_ids):
    frame, w = world
    rho, shuffled = lag(frame, w).rho, frame.sample(frac=1, random_state=0)
    rebuilt = w[shuffled.index][:, shuffled.index]
    for weights in (w, with_ids(w, range(N)), rebuilt, with_ids(rebuilt, range(N))):
        assert lag(shuffled, weights).rho == pytest.approx(rho)


@pytest.mark.parametrize("by", ["y", "x", "code"])
def test_sorted_rows_are_noticed(world, by):
    frame, w = world
    with pytest.warns(DataWarning, match="another order"):
        lag(frame.sort_values(by, ignore_index=True), w)


@pytest.mark.parametrize("seed", range(3))
def test_weights_that_are_not_geographic_pass(world, seed):
    frame, rng = world[0], np.random.default_rng(seed + 1)
    size, traits = rng.lognormal(size=N), rng.normal(size=(N, 2))
    flows = np.outer(size, size) * rng.lognormal(size=(N, N)) * (1 - np.eye(N))
    partners = flows >= np.sort(flows)[:, [-4]]
    groups = rng.integers(0, 12, N)
    alike = (nearest(traits) > 0) / 5
    for w in (
        flows,
        partners,
        nearest(traits[:, :1]) > 0,
        (groups[:, None] == groups) - np.eye(N),
    ):
        assert not matched(w, "w", frame)[1]
    assert not matched(alike, "w", frame.assign(trait=traits[:, 0]))[1]
    signal = frame["x"] + rng.normal(size=N)
    y = np.linalg.solve(np.eye(N) - 0.6 * alike.toarray(), signal)
    assert not lag(frame.assign(y=y), alike).notes


def test_distances_are_not_taken_for_weights_in_silence(world, tmp_path):
    frame, _ = world
    lengths = nearest(frame.get_coordinates().to_numpy())
    path = write_gwt(tmp_path / "w.gwt", lengths, frame["code"], "code")
    scaled = lengths / lengths.sum(axis=1)[:, None]
    for data, w in ((frame, path), (plain(frame), path), (frame, scaled)):
        with pytest.warns(WeightsWarning, match="look like distances"):
            lag(data, w)
    write_gwt(path, lengths.power(-1), frame["code"], "code")
    for data in (frame, plain(frame)):
        assert "distances" not in " ".join(lag(data, path).notes)


def test_the_labels_of_a_matrix(world):
    frame, w = world
    ids, dense = frame["code"].to_numpy(), w.toarray()
    both = pd.DataFrame(dense, ids, ids.astype(str))
    other = plain(frame).sort_values("x", ignore_index=True)
    for weights in (
        both.iloc[:, ::-1],
        both.reset_index(),
        both.reset_index(drop=True),
        both.add_prefix("X").iloc[::-1],
    ):
        assert lag(other, weights).rho == pytest.approx(lag(frame, w).rho)
    with pytest.raises(AlignmentError, match="Only in the columns: 'x'"):
        lag(other, both.rename(columns={"5000": "x"}))


def test_prediction_follows_a_key_that_was_not_named(world, with_ids):
    frame, w = world
    order = np.argsort(frame["x"])
    for data, weights in ((plain(frame), w), (frame, with_ids(w, frame["code"]))):
        data = data if weights is w else data[::-1].reset_index(drop=True)
        fit = lag(data, weights)
        found = fit.predict(data.iloc[order].reset_index(drop=True))
        assert_allclose(found, fit.predy_e[order])
    with pytest.raises(AlignmentError, match="'code', which x lacks"):
        fit.predict(data[["x"]], weights)


def test_a_square_panel_is_read_by_its_ids_or_names(with_ids):
    rng = np.random.default_rng(0)
    units, years = list("abcdefghi"), range(2001, 2010)
    index = pd.MultiIndex.from_product([years, units])
    frame = pd.DataFrame(rng.normal(size=(81, 2)), index, ["y", "x"])
    w = sx.simulate.lattice(3, 3)
    expected = sx.ML_SARAR_FE(*frame.to_numpy().T, w, None).betas
    for weights in (w, with_ids(w, units)):
        found = sx.ML_SARAR_FE(frame["y"], frame["x"], weights, None)
        assert_allclose(found.betas, expected)
    named = frame.rename_axis(["year", "town"])
    with pytest.warns(DataWarning, match="unit='town' and time='year'"):
        sx.ML_SARAR_FE.from_formula("y ~ x", named, w, None, unit="year", time="town")


def test_an_index_that_was_reset_after_the_weights_were_built(world, with_ids):
    frame, w = world
    rho, ids = lag(frame, w).rho, frame.pop("number") - 1
    assert lag(frame, with_ids(w, ids)).rho == pytest.approx(rho)
    with pytest.warns(DataWarning, match="better by position"):
        lag(plain(frame), with_ids(w, ids))
    ranked = frame.assign(rank=frame["x"].rank() - 1)
    for data in (ranked, plain(ranked)):
        assert lag(data, with_ids(w[ids][:, ids], ids)).rho == pytest.approx(rho)


@pytest.mark.parametrize("ids", [np.arange(1, N + 1), np.arange(N).astype(str)])
def test_an_index_of_chosen_row_numbers_is_followed(world, with_ids, ids):
    frame, w = world
    shuffled = plain(frame).set_axis(ids.astype(int)).sample(frac=1, random_state=0)
    assert lag(shuffled, with_ids(w, ids)).rho == pytest.approx(lag(frame, w).rho)


def test_a_shuffled_index_against_ids_from_one(world, with_ids):
    frame, w = world
    shuffled, weights = (
        frame.sample(frac=1, random_state=0),
        with_ids(w, range(1, N + 1)),
    )
    assert lag(shuffled, weights).rho == pytest.approx(lag(frame, w).rho)
    with pytest.raises(AlignmentError, match=r"1 to 150.*sort_index"):
        lag(plain(shuffled), weights)


@pytest.mark.parametrize("form", ["{} - Town {}", "{} Vila {}", "{}:Stadt {}"])
def test_a_code_and_a_name_match_the_code(world, with_ids, form):
    frame, w = world
    rho, long = lag(frame, w).rho, [form.format(c, chr(c)) for c in frame["code"]]
    other = plain(frame).assign(town=long).sort_values("x", ignore_index=True)
    for data, ids in (
        (other.drop(columns="town"), long),
        (other.drop(columns="town").set_index("code"), long),
        (other.drop(columns="code"), frame["code"]),
        (other.drop(columns="code"), frame["code"].astype(str)),
    ):
        assert lag(data, with_ids(w, ids)).rho == pytest.approx(rho)


def test_ids_that_match_nothing_are_told(world, with_ids):
    frame, w = world
    weights, table = with_ids(w, [f"unit{i}" for i in range(N)]), plain(frame)
    with pytest.warns(DataWarning, match="by position"):
        lag(table, weights)
    indexed = table.set_index("code")
    with pytest.warns(DataWarning, match="as its index"):
        sx.ML_SARAR(indexed["y"], indexed[["x"]], weights, None)
    for data in (frame, table[["y", "x"]]):  # the map agrees; there are no labels
        assert find_note(lag(data, weights).notes, "unmatched_ids")
    assert not lag(table, weights, align="position").notes
    assert not sx.ML_SARAR(table["y"], table[["x"]], weights, None).notes


@pytest.mark.parametrize("way", ["column", "index", "ids", "header"])
def test_spare_units_are_cut_on_request(world, with_ids, tmp_path, way):
    frame, w = world
    expected = lag(frame.assign(y=frame["y"].mask(frame.index < 4)), w, missing="drop")
    part = plain(frame)[4:].sort_values("x", ignore_index=True)
    weights, options = with_ids(w, frame["code"]), {}
    if way == "index":
        part = part.set_index("code")
    elif way == "ids":
        weights, options = with_ids(w, frame["number"]), {"ids": "number"}
    elif way == "header":
        weights = write_gwt(tmp_path / "w.gwt", w, frame["number"], "number")
    with pytest.raises(AlignmentError, match=r"missing='drop' and ids='\w+' to cut"):
        lag(part, weights, **options)
    fit = lag(part, weights, missing="drop", **options)
    assert_allclose(fit.betas, expected.betas)
    assert find_note(fit.notes, "spare_units").values == {"count": 4}
    assert_allclose(fit.predict(part[::-1], weights), fit.predy_e[::-1])


def test_row_numbers_do_not_show_which_units_are_spare(world, with_ids):
    frame, w = world
    part = plain(frame)[4:].reset_index(drop=True)
    for weights in (w, with_ids(w, range(N)), with_ids(w, range(1, N + 1))):
        with pytest.raises(AlignmentError, match="146"):
            lag(part, weights, missing="drop")


def test_the_index_that_a_filter_leaves_is_not_taken_for_ids(world, with_ids):
    frame, w = world
    ids = np.r_[1:N, N + 5]
    part = plain(frame).assign(code=ids)[3:-3]
    expected = lag(part, with_ids(w, ids), missing="drop", ids="code").rho
    assert lag(part, with_ids(w, ids), missing="drop").rho == expected


def test_a_panel_loses_the_spare_units_too(world, with_ids):
    frame, w = world
    years = [plain(frame).assign(year=t, y=np.roll(frame["y"], t)) for t in range(3)]
    long = pd.concat(years, ignore_index=True)
    known = long["code"] > 5003
    fits = [
        sx.ML_SARAR_FE.from_formula(
            "y ~ I(x * year)",
            data,
            with_ids(w, frame["code"]),
            None,
            unit="code",
            time="year",
            missing="drop",
        )
        for data in (long[known], long.assign(y=long["y"].where(known)))
    ]
    assert_allclose(fits[0].betas, fits[1].betas)
