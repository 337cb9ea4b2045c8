"""The rules for input hold for every model class, on seeded data."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_ext as sx
from spreg_ext.exceptions import (
    AlignmentError,
    CollinearityError,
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
