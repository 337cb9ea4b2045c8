"""The rules for input, through ML_SARAR."""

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
    DataWarning,
    InputError,
    IslandWarning,
    MissingValueError,
    TooLargeError,
    WeightsWarning,
)


@pytest.fixture
def betas(town):
    return sx.ML_SARAR(town.y.to_numpy(), town.x.to_numpy(), town.w).betas


@pytest.fixture
def shuffled(town):
    return town.data.sample(frac=1, random_state=0)


def fit_frame(frame, w, **options):
    return sx.ML_SARAR(frame["y"], frame[["a", "b"]], w, **options)


def fit_formula(frame, w, formula="y ~ a + b", **options):
    return sx.ML_SARAR.from_formula(formula, frame, w, **options)


@pytest.mark.parametrize(
    "dtype", ["int8", "uint64", "float32", "Int64", "Float64", object]
)
def test_dtypes(town, betas, dtype):
    frame = town.data.astype({"a": dtype, "b": dtype})
    assert_allclose(fit_frame(frame, town.w).betas, betas)
    formula = "y ~ I(a**2) + b"
    expected = fit_formula(town.data, town.w, formula).betas
    assert_allclose(fit_formula(frame, town.w, formula).betas, expected)


def test_lists_and_booleans(town, betas):
    lists = town.y.tolist(), town.x.to_numpy().tolist(), town.w.toarray().tolist()
    assert_allclose(sx.ML_SARAR(*lists).betas, betas)
    flags = town.data.assign(b=town.data["b"] > 9)
    expected = fit_frame(flags.astype({"b": float}), town.w).betas
    for dtype in (bool, "boolean", object):
        assert_allclose(fit_frame(flags.astype({"b": dtype}), town.w).betas, expected)
        assert_allclose(fit_formula(flags.astype({"b": dtype}), town.w).betas, expected)


def test_types_of_weights(town, betas, with_ids, shuffled):
    codes = town.data["code"]
    w = with_ids(town.w, codes)
    labelled = pd.DataFrame(town.w.toarray(), codes, codes).iloc[:, ::-1]
    for weights in (w, Graph.from_W(w), labelled):
        fit = fit_formula(shuffled, weights, ids="code")
        assert_allclose(fit.betas, betas)
        assert_allclose(fit.y[:, 0], shuffled["y"])
        assert_allclose(fit_frame(shuffled.set_index("code"), weights).betas, betas)
    for weights in (sparse.coo_matrix(town.w), town.w.toarray(), w.to_WSP()):
        assert_allclose(fit_frame(town.data, weights).betas, betas)


@pytest.mark.parametrize("dtype", [int, float, "category", "string"])
def test_types_of_ids(town, betas, with_ids, shuffled, dtype):
    w = with_ids(town.w, town.data["code"])
    fit = fit_formula(shuffled.astype({"code": dtype}), w, ids="code")
    assert_allclose(fit.betas, betas)


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.WeightsWarning")
def test_a_gal_file(town, shuffled, tmp_path):
    codes, links = town.data["code"].to_numpy(), town.w.toarray() > 0
    records = [
        f"{code} {row.sum()}\n{' '.join(codes[row])}"
        for code, row in zip(codes, links, strict=True)
    ]
    path = tmp_path / "town.gal"
    path.write_text("\n".join(["0 64 town code", *records]))
    fit = fit_formula(shuffled, path, ids="code")
    assert_allclose(fit.betas, fit_frame(town.data, links).betas)
    assert fit.name_w == "town"


def test_a_shuffled_counting_index_is_ambiguous(town, betas, with_ids, shuffled):
    w = with_ids(town.w, range(64))
    with pytest.raises(AlignmentError, match=r"align='index'.*align='position'"):
        fit_frame(shuffled, w)
    assert_allclose(fit_frame(shuffled, w, align="index").betas, betas)
    relabelled = town.data.set_axis(shuffled.index)
    assert_allclose(fit_frame(relabelled, w, align="position").betas, betas)


def test_a_shuffled_index_against_a_bare_matrix_warns(town, betas, shuffled):
    order = shuffled.index.to_numpy()
    with pytest.warns(DataWarning, match="by position"):
        assert_allclose(fit_frame(shuffled, town.w[order][:, order]).betas, betas)
    assert_allclose(fit_frame(shuffled, town.w, align="index").betas, betas)


@pytest.mark.parametrize("model", ["ML_SARAR", "Shrinkage_Lag", "Shrinkage_Error"])
def test_a_lag_that_adds_nothing_is_refused(town, model):
    for x, w in (
        (town.x.assign(lag=town.w @ town.y), town.w),
        (town.x, (1 - np.eye(64)) / 63),
    ):
        with pytest.raises(CollinearityError, match="follows exactly"):
            getattr(sx, model)(town.y, x, w)


def test_y_follows_the_index_of_x(town, betas, shuffled):
    x, y = town.data.set_index("code")[["a", "b"]], shuffled.set_index("code")["y"]
    assert_allclose(sx.ML_SARAR(y, x, town.w).betas, betas)
    with pytest.raises(AlignmentError, match="different orders"):
        sx.ML_SARAR(shuffled["y"], town.x, town.w)
    with pytest.raises(AlignmentError, match="different indexes"):
        sx.ML_SARAR(y, town.x, town.w)


def test_ids_that_do_not_match_are_named(town, with_ids):
    w = with_ids(town.w, town.data["code"])
    wrong = town.data.replace({"code": {"01003": "99999"}})
    message = "Only in the data: '99999'. Only in the weights: '01003'"
    with pytest.raises(AlignmentError, match=message):
        fit_formula(wrong, w, ids="code")
    with pytest.raises(AlignmentError, match=message):
        fit_frame(wrong.set_index("code"), w)
    with pytest.raises(AlignmentError, match="repeats '01001'"):
        fit_formula(town.data.replace({"code": {"01003": "01001"}}), w, ids="code")
    with pytest.raises(AlignmentError, match=r"63 units.*64"):
        fit_frame(town.data.iloc[1:], town.w)


def test_one_warning_names_the_island_by_its_id(town, shuffled):
    links = town.w.toarray()
    links[5] = 0
    codes = town.data["code"]
    with pytest.warns(IslandWarning, match="zero: '01011'") as caught:
        fit = fit_formula(shuffled, pd.DataFrame(links, codes, codes), ids="code")
    assert [warning.filename for warning in caught] == [__file__]
    assert "01011" in fit.summary


def test_given_weights_and_data_are_not_changed(town, with_ids):
    w = with_ids((town.w > 0) * 1.0, range(64))
    town.data.loc[3, "a"] = np.nan
    before, links = town.data.copy(), w.sparse.toarray()
    with pytest.warns(WeightsWarning, match="not row-standardised") as caught:
        fit_formula(town.data, w, missing="drop")
    assert len(caught) == 1
    pd.testing.assert_frame_equal(town.data, before)
    assert w.transform == "O"
    assert np.array_equal(w.sparse.toarray(), links)


def test_a_fit_does_not_follow_later_changes_to_the_data(town):
    y, x = town.y.to_numpy(copy=True), town.x.to_numpy(copy=True)
    expected = sx.ML_SARAR(y, x, town.w).predy
    fit = sx.ML_SARAR(y, x, town.w)
    y[:], x[:], town.w.data[:] = 0, 0, 0
    assert_allclose(fit.predy, expected)


def test_missing_values(town):
    frame = town.data.assign(kind=["p", "q"] * 32).astype({"a": "Float64"})
    frame.loc[3, "a"], frame.loc[9, "kind"] = pd.NA, None
    formula = "y ~ scale(a) + kind"
    with pytest.raises(MissingValueError, match=r"'a' in rows 3; 'kind' in rows 9\."):
        fit_formula(frame, town.w, formula)
    links = np.delete(np.delete(town.w.toarray(), [3, 9], 0), [3, 9], 1)
    rest = fit_formula(frame.dropna(), links / links.sum(1, keepdims=True), formula)
    fit = fit_formula(frame, town.w, formula, missing="drop")
    assert_allclose(fit.betas, rest.betas)
    assert "Left out 2 of 64 units" in fit.summary


def test_a_level_found_only_in_dropped_rows_is_not_coded(town):
    frame = town.data.assign(kind=["p", "q"] * 32)
    frame.loc[0, ["y", "kind"]] = np.nan, "first"
    fit = fit_formula(frame, town.w, "y ~ a + kind", missing="drop")
    assert fit.name_x[:3] == ["CONSTANT", "a", "kind[T.q]"]


def test_an_empty_column_is_named(town):
    for fit in (fit_frame, fit_formula):
        with pytest.raises(MissingValueError, match="'b'"):
            fit(town.data.assign(b=None), town.w, missing="drop")


def test_the_log_of_zero_is_named(town):
    with pytest.raises(MissingValueError, match=r"Infinite values: 'log\(a\)'"):
        fit_formula(town.data, town.w, "y ~ log(a)", missing="drop")


def test_a_users_constant_is_not_doubled(town, betas):
    x = town.x.assign(one=1)
    for constant in (True, False):
        fit = sx.ML_SARAR(town.y, x, town.w, constant=constant)
        assert_allclose(fit.betas, betas)
    assert "CONSTANT" not in fit_formula(town.data, town.w, "y ~ a - 1").name_x


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda d: {"c": 2 * d["a"] - d["b"]}, "'c' is collinear with 'a', 'b'"),
        (lambda d: {"c": 0.1}, "Constant regressors: 'c'"),
        (lambda d: {"p": d["a"] > 5, "q": d["a"] <= 5}, "'q' is collinear with 'p',"),
        (lambda d: {"c": d["y"]}, "fit the outcome exactly"),
    ],
)
def test_collinear_columns_are_named(town, extra, message):
    with pytest.raises(CollinearityError, match=message):
        sx.ML_SARAR(town.y, town.x.assign(**extra(town.data)), town.w)


def test_durbin_columns_by_name_position_term_or_flag(town):
    frame = town.data.assign(kind=["p", "q", "r", "r"] * 16)
    for choice in ("kind", ["kind[T.r]", 1], [-1, 1], [False, True, True]):
        fit = fit_formula(frame, town.w, "y ~ a + kind", slx_lags=1, slx_vars=choice)
        assert fit.name_x[4:-2] == ["W_kind[T.q]", "W_kind[T.r]"]
    with pytest.raises(InputError, match="Did you mean 'kind'"):
        fit_formula(frame, town.w, "y ~ a + kind", slx_lags=1, slx_vars="kin")


def test_odd_column_names_in_formulas(town, betas):
    frame = town.data.rename(columns={"a": "C", "b": "b (%)", "y": "scale"})
    for formula in ("scale ~ C + `b (%)`", "scale ~ I(C) + I(`b (%)`)", "scale ~ ."):
        fit = fit_formula(frame.drop(columns="code"), town.w, formula)
        assert_allclose(fit.betas, betas)


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("y ~ A", InputError, "no column 'A'.*Did you mean 'a'"),
        ("y ~ log(cod)", InputError, "Did you mean 'code'"),
        ("a + b", InputError, "needs an outcome"),
        ("y ~ a +* b", InputError, "Cannot use the formula"),
        ("y ~ lgo(a)", InputError, "lgo"),
        ("y + a ~ b", InputError, "one numeric outcome"),
        ("kind ~ a", InputError, "must hold numbers"),
        ("y ~ code", InputError, "numbers as text"),
        ("y ~ day", InputError, "holds dates"),
        ("y ~ C(code)", TooLargeError, "64 levels in 64 rows"),
    ],
)
def test_faulty_formulas(town, formula, error, message):
    with pytest.raises(error, match=message):
        fit_formula(town.data.assign(kind="p", day=pd.Timestamp(0)), town.w, formula)


def test_large_integers_do_not_overflow(town):
    frame = town.data.assign(people=town.data["a"].astype(int) * 10**7)
    fit = fit_formula(frame, town.w, "y ~ I(people**3) + C(y > 10)")
    expected = fit_formula(frame, town.w, "y ~ I(a**3) + C(y > 10)")
    assert fit.logll == pytest.approx(expected.logll)


def test_a_stray_text_does_not_make_a_categorical(town):
    frame = town.data.astype({"a": object})
    frame.loc[7, "a"] = "see note"
    with pytest.raises(InputError, match="'see note'"):
        fit_formula(frame, town.w)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"y": "y"}, TypeError, "from_formula"),
        ({"y": np.ones(64)}, InputError, "outcome is constant"),
        ({"y": np.ones((64, 2))}, InputError, "one column"),
        ({"y": np.ones(5)}, InputError, "5 rows and x has 64"),
        ({"x": ["1"] * 63 + ["n/a"]}, InputError, "row 63 is 'n/a'"),
        ({"x": np.eye(64)}, InputError, "more observations"),
        ({"w": np.ones((64, 3))}, InputError, "square"),
        ({"w": np.full((64, 64), np.nan)}, InputError, "missing or infinite"),
        ({"w": "queen"}, InputError, "geometry|map"),
        ({"w": "qeen"}, InputError, "recipe"),
        ({"w": 3}, TypeError, "got int"),
        ({"name_x": ["a"]}, InputError, "one name for each"),
        ({"name_x": ["a", "a"]}, InputError, "more than once"),
        ({"missing": "skip"}, InputError, "'raise', 'drop'"),
        ({"constant": "False"}, InputError, "True, False"),
        ({"slx_lags": -1}, InputError, "whole number"),
        ({"n_jobs": 0}, InputError, "n_jobs"),
    ],
)
def test_faulty_arguments(town, change, error, message):
    with pytest.raises(error, match=message):
        sx.ML_SARAR(**{"y": town.y, "x": town.x, "w": town.w} | change)


def test_a_code_for_no_data_is_pointed_out(town):
    town.data.loc[3, "a"] = -666666666
    with pytest.warns(DataWarning, match="'a' holds -666666666"):
        assert "code for no data" in " ".join(fit_frame(town.data, town.w).notes)
