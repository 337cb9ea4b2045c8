"""The rules for input hold for every model class, on seeded data."""

import ast
import copy
import io
import pickle
import re
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from scipy import sparse
from shapely import box

import spreg_ext as sx
from spreg_ext.exceptions import (
    AlignmentError,
    CollinearityError,
    DataWarning,
    InputError,
    IslandWarning,
    MissingValueError,
    WeightsWarning,
)
from spreg_ext.simulate import lattice

N, COLUMNS = 49, list("abcde")
CODES = [f"{101 + 3 * i:05d}" for i in range(N)]
QUEEN, ROOK = lattice(7, 7), lattice(7, 7, "rook")
LASSOS = ["Lasso_Lag", "TranSAR"]
CROSS_SECTIONS = [
    "ML_SARAR",
    "GM_SARAR",
    "Average_SARAR",
    "Shrinkage_Error",
    "Shrinkage_Lag",
    *LASSOS,
]
PANELS = ["ML_SARAR_FE", "Average_SARAR_FE"]

every_model = pytest.mark.parametrize("name", CROSS_SECTIONS + PANELS)


def draw(seed, periods=1):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 30, (periods, N, 5)).astype(float)
    signal = 5 + x @ [1, -1, 0.08, 0, 0] + 4 * rng.normal(size=(periods, N))
    y = np.linalg.solve(np.eye(N) - 0.5 * QUEEN.toarray(), signal.T).T
    frame = pd.DataFrame(x.reshape(-1, 5), columns=COLUMNS)
    years = np.repeat(np.arange(periods), N)
    return frame.assign(y=y.ravel(), code=CODES * periods, year=years)


def data_for(name, seed=0):
    return draw(seed, 3 if name in PANELS else 1)


def labelled(matrix, ids=CODES):
    return pd.DataFrame(sparse.csr_array(matrix).toarray(), ids, ids)


def source(seed, scale):
    frame = draw(seed)
    frame = frame.assign(**{c: frame[c] * factor for c, factor in scale.items()})
    return frame["y"], frame[COLUMNS], QUEEN


def arguments(name, form, scale=None):
    """What follows x. `form` turns a sparse matrix into the weights to pass."""
    if name.startswith("Average"):
        return [{"queen": form(QUEEN), "rook": form(ROOK)}]
    if name == "TranSAR":
        return [form(QUEEN), {s: source(s, scale or {}) for s in (11, 12, 13)}]
    return [form(QUEEN), COLUMNS[2:]] if "Shrinkage" in name else [form(QUEEN)]


def fit(name, frame, form=labelled, scale=None, extra="", **options):
    keys = {"unit": "code", "time": "year"} if name in PANELS else {"ids": "code"}
    return getattr(sx, name).from_formula(
        "y ~ a + b + c + d + e" + extra,
        frame,
        *arguments(name, form, scale),
        **keys | options,
    )


def assert_same(found, expected):
    assert_allclose(found.betas, expected.betas, rtol=1e-6, atol=1e-9)
    assert_allclose(found.std_err, expected.std_err, rtol=1e-6, atol=1e-9)


@every_model
@pytest.mark.parametrize("seed", [0, 1])
def test_row_order(name, seed):
    frame = data_for(name, seed)
    shuffled = frame.sample(frac=1, random_state=seed)
    found, expected = fit(name, shuffled), fit(name, frame)
    assert_same(found, expected)
    assert_allclose(found.predy, expected.predy[shuffled.index], rtol=1e-6)
    assert found.to_frame().index.equals(shuffled.index)


@every_model
def test_type_of_weights(name, with_ids):
    frame = data_for(name)
    expected = fit(name, frame)
    for form in (
        lambda m: with_ids(m, CODES),
        lambda m: Graph.from_W(with_ids(m, CODES)),
        lambda m: labelled(m).iloc[::-1],
    ):
        assert_same(fit(name, frame, form), expected)
    for form in (sparse.csc_matrix, lambda m: m.toarray()):
        y, x = frame["y"].to_numpy(), frame[COLUMNS]
        assert_same(getattr(sx, name)(y, x, *arguments(name, form)), expected)


@every_model
def test_type_of_ids_and_dtypes(name):
    frame = data_for(name)
    types = {"code": int, "a": "int8", "b": "Int64", "c": "float32", "d": object}
    other = frame.astype(types).sample(frac=1, random_state=3)
    assert_same(fit(name, other), fit(name, frame))


@every_model
def test_units(name):
    frame, scale = data_for(name), {"y": 1e-4, "a": 1e6, "c": 1e-5}
    scaled = frame.assign(**{c: frame[c] * factor for c, factor in scale.items()})
    found, expected = fit(name, scaled, scale=scale), fit(name, frame)
    assert_allclose(found.predy, 1e-4 * expected.predy, rtol=1e-6)
    assert_allclose(np.array(found.z_stat), expected.z_stat, rtol=1e-5, atol=1e-8)


@every_model
def test_no_input_is_changed_and_nothing_prints(name, capsys):
    frame, rest = data_for(name), arguments(name, lambda m: m.copy())
    given = [frame["y"].to_numpy(copy=True), frame[COLUMNS], *rest]
    before = pickle.dumps(copy.deepcopy(given))
    assert getattr(sx, name)(*given).summary
    assert pickle.dumps(copy.deepcopy(given)) == before
    assert capsys.readouterr() == ("", "")


@every_model
def test_missing_values(name):
    frame = data_for(name)
    frame.loc[4, "b"] = np.nan
    with pytest.raises(MissingValueError, match="'b' in rows"):
        fit(name, frame)

    def without(matrix):
        links = labelled(matrix).drop(index=CODES[4], columns=CODES[4])
        return links.div(links.sum(axis=1), axis=0)

    expected = fit(name, frame[frame["code"] != CODES[4]], without)
    assert_same(fit(name, frame, missing="drop"), expected)


@every_model
@pytest.mark.parametrize("category", [IslandWarning, WeightsWarning])
def test_one_warning_for_islands_or_raw_weights(name, category):
    def form(matrix):
        links = labelled(matrix)
        if category is WeightsWarning:
            return links / 2
        links.loc[CODES[6]] = 0
        return links

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(name, data_for(name), form)
    (warning,) = [w for w in caught if w.category is category]
    assert (CODES[6] if category is IslandWarning else "row-") in str(warning.message)


@pytest.mark.parametrize("name", CROSS_SECTIONS)
def test_an_ambiguous_index_is_refused(name):
    frame = data_for(name).sample(frac=1, random_state=0)
    rest = arguments(name, lambda m: labelled(m, range(N)))
    with pytest.raises(AlignmentError, match="align='index'"):
        getattr(sx, name)(frame["y"], frame[COLUMNS], *rest)


@every_model
def test_a_users_constant_is_not_doubled(name):
    frame = data_for(name).assign(one=1)
    found = getattr(sx, name)(
        frame["y"], frame[[*COLUMNS, "one"]], *arguments(name, sparse.csr_array)
    )
    assert_same(found, fit(name, frame))


@every_model
def test_collinear_columns_are_refused_or_fitted(name):
    frame = data_for(name)
    if name == "TranSAR":
        with pytest.raises(ValueError, match="a \\+ b"):
            fit(name, frame, extra=" + I(a + b)")
    elif name == "Lasso_Lag":
        assert np.isfinite(fit(name, frame, extra=" + I(a + b)").betas).all()
    else:
        with pytest.raises(CollinearityError, match="collinear with 'a', 'b'"):
            fit(name, frame, extra=" + I(a + b)")


@every_model
def test_names_and_misspelt_keywords(name):
    names = {"name_y": "price", "name_w": "borders", "name_ds": "town"}
    summary = fit(name, data_for(name), **names).summary
    assert all(text in summary for text in names.values())
    with pytest.raises(TypeError, match="Did you mean 'missing'"):
        fit(name, data_for(name), mising="drop")


def on_map(frame):
    """The frame with the lattice's squares."""
    cells = [CODES.index(code) for code in frame["code"]]
    squares = [box(i % 7, i // 7, i % 7 + 1, i // 7 + 1) for i in cells]
    return gpd.GeoDataFrame(frame, geometry=squares)


def renamed(frame, seed=0):
    """The units under other names, sorted by those: an order that no matrix has."""
    names = dict(zip(CODES, np.random.default_rng(seed).permutation(N), strict=True))
    frame = frame.assign(name=[f"n{names[code]:02d}" for code in frame["code"]])
    return frame.sort_values(["year", "name"], ignore_index=True)


def unkeyed(name):
    return {"unit": "name"} if name in PANELS else {"ids": None}


def caught(category, call, *given, **options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        result = call(*given, **options)
    return result, [str(w.message) for w in seen if w.category is category]


@every_model
def test_ids_are_found_in_a_column_a_level_or_a_csv_matrix(name):
    def from_csv(matrix):
        return pd.read_csv(io.StringIO(labelled(matrix).to_csv()), index_col=0)

    frame = renamed(data_for(name))
    expected = fit(name, data_for(name))
    levels = frame.set_index(["name", "code"])
    for data, form in ((frame, labelled), (levels, labelled), (frame, from_csv)):
        found = fit(name, data, form, **unkeyed(name))
        assert_same(found, expected)
        assert "by 'code'" in " ".join(found.notes)


@every_model
def test_a_match_by_position_is_checked_on_the_map(name):
    frame = renamed(on_map(data_for(name)))
    _, texts = caught(DataWarning, fit, name, frame, sparse.csr_array, **unkeyed(name))
    assert texts and all("another order" in text for text in texts)
    right = on_map(data_for(name)).assign(name=lambda d: d["code"])
    assert not caught(DataWarning, fit, name, right, sparse.csr_array, **unkeyed(name))[
        1
    ]


@every_model
@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_frames_are_read_by_name(name, library):
    module = pytest.importorskip(library)
    make = module.DataFrame if library == "polars" else module.table
    frame = data_for(name)
    expected = fit(name, frame)
    table, backwards = (make(f.to_dict("list")) for f in (frame, frame.iloc[:, ::-1]))
    assert_same(fit(name, table), expected)
    assert_allclose(expected.predict(backwards), expected.predy_e)
    plain = getattr(sx, name)(
        table["y"], table.select(COLUMNS), *arguments(name, sparse.csr_array)
    )
    assert_same(plain, expected)
    assert_allclose(plain.predict(table.select(COLUMNS[::-1])), plain.predy_e)
    assert_allclose(plain.predict(table, y=table["y"]), plain.y)


@pytest.mark.parametrize("name", [n for n in CROSS_SECTIONS + PANELS if n != "TranSAR"])
def test_a_statistic_in_a_formula_is_that_of_the_fit(name):
    frame = data_for(name)
    centre = frame["a"].mean()
    found = fit(name, frame, extra=" + I((a - a.mean()) ** 2)")
    expected = fit(name, frame, extra=f" + I((a - {centre}) ** 2)")
    raised = frame.assign(a=frame["a"] + 5)
    assert_allclose(found.predict(raised), expected.predict(raised))
    assert "I((a - a.mean()) ** 2)" in found.name_x
    with pytest.raises(InputError, match="order of the rows"):
        fit(name, frame, extra=" + a.cumsum()")


def cut_off(matrix, lone=(0, 20)):
    links = labelled(matrix) > 0
    links.iloc[list(lone)] = links.iloc[:, list(lone)] = False
    return links.div(links.sum(axis=1), axis=0).fillna(0).astype(float)


@every_model
def test_islands_are_dropped(name):
    frame, gone = data_for(name), [CODES[0], CODES[20]]
    lone = frame["code"].isin(gone)
    found = fit(name, frame, cut_off, islands="drop")
    expected = fit(
        name, frame[~lone], lambda m: cut_off(m).drop(index=gone, columns=gone)
    )
    assert_same(found, expected)
    predicted = found.predict(frame)
    assert np.isnan(predicted[lone]).all()
    assert_allclose(predicted[~lone], expected.predy_e)


@every_model
def test_islands_are_attached(name):
    frame = on_map(data_for(name))
    # Moving each island towards one neighbour makes that the nearest.
    for lone in (0, 20):
        rows = frame["code"] == CODES[lone]
        frame.loc[rows, "geometry"] = frame.geometry[rows].translate(0, 0.2)

    def by_hand(matrix):
        links = cut_off(matrix) > 0
        for lone in (0, 20):
            links.iloc[lone, lone + 7] = links.iloc[lone + 7, lone] = True
        return links.div(links.sum(axis=1), axis=0)

    found = fit(name, frame, cut_off, islands="attach")
    assert_same(found, fit(name, frame, by_hand))
    (weights, *_) = arguments(name, cut_off)
    assert_allclose(found.predict(frame, weights), found.predy_e)


@pytest.mark.parametrize("name", [n for n in CROSS_SECTIONS if n != "Shrinkage_Error"])
def test_islands_that_move_rho_say_so(name):
    frame = data_for(name)
    _, [text] = caught(IslandWarning, fit, name, frame.eval("y = y + 500"), cut_off)
    kept, apart = map(float, re.findall(r"-?\d\.\d\d", text))
    assert abs(kept) < 0.05 and apart > 0.3 and "islands='drop'" in text


@every_model
def test_the_given_frame_and_weights_serve_after_a_drop(name):
    frame = data_for(name)
    frame.loc[4, "b"] = np.nan
    used = (frame["code"] != CODES[4]).to_numpy()
    for form in (labelled, sparse.csr_array):
        rest = arguments(name, form)
        found = getattr(sx, name)(frame["y"], frame[COLUMNS], *rest, missing="drop")
        if form is labelled:
            found = fit(name, frame, missing="drop")
        w = rest[0]
        for x in (frame, frame[COLUMNS].to_numpy()):
            for predicted in (found.predict(x), found.predict(x, w)):
                assert_allclose(predicted[used], found.predy_e)
                assert np.isnan(predicted[~used]).all()
        assert_allclose(found.predict(w=w), found.predy_e)
        assert_allclose(found.predict(frame[used], w), found.predy_e)
        assert_allclose(found.predict(y=frame["y"])[:, 0], frame["y"])
        statistics = (found.diagnostics(v)["statistic"] for v in (w, None))
        assert_allclose(*statistics)


@pytest.mark.parametrize("name", PANELS)
def test_the_advice_on_lagged_dummies_works(name):
    frame = data_for(name)
    with pytest.raises(CollinearityError, match="slx_vars") as error:
        fit(name, frame, extra=" + C(year)", slx_lags=1)
    advice = ast.literal_eval(re.search(r"slx_vars=(\[.*\])", str(error.value))[1])
    assert advice == COLUMNS
    assert (
        "W_a"
        in fit(name, frame, extra=" + C(year)", slx_lags=1, slx_vars=advice).name_x
    )


@pytest.mark.parametrize("name", PANELS)
def test_lags_stay_within_a_unit(name):
    frame = draw(0, 5)
    by_hand = frame.assign(
        before=frame.groupby("code")["a"].shift(),
        rise=frame.groupby("code")["b"].diff(2),
    )
    expected = fit(name, by_hand[frame["year"] > 1], extra=" + before + rise")
    shuffled = frame.sample(frac=1, random_state=0)
    found = fit(name, shuffled, extra=" + lag(a) + diff(b, 2)")
    assert_same(found, expected)
    assert "Left out the periods 0, 1" in " ".join(found.notes)
    predicted = found.predict(frame)
    assert np.isnan(predicted[: 2 * N]).all()
    assert_allclose(predicted[2 * N :], expected.predy_e)
    assert_allclose(found.predict(frame[4 * N :]), expected.predy_e[2 * N :])


@pytest.mark.parametrize("name", PANELS)
def test_a_panel_is_not_transposed(name):
    frame = on_map(data_for(name))
    model, expected = getattr(sx, name), fit(name, frame, lambda m: "queen")
    weights = arguments(name, lambda m: "queen")
    for levels in (["year", "code"], ["code", "year"]):
        data = frame.set_index(levels).rename_axis([None, None])
        assert_same(
            model.from_formula("y ~ a + b + c + d + e", data, *weights), expected
        )
    for form in (labelled, lambda m: "queen"):
        with pytest.raises(AlignmentError, match="unit='code' and time='year'"):
            fit(name, frame, form, unit="year", time="code")
    by_unit = frame.sort_values(["code", "year"], ignore_index=True)
    x = by_unit[[*COLUMNS, "geometry"]]
    found = model(by_unit["y"], x, *arguments(name, sparse.csr_array))
    assert_same(found, fit(name, frame))
