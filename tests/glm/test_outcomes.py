"""What cannot be fitted is refused by name, and linear models say what to use."""

import numpy as np
import pytest

import spreg_ext as sx
from spreg_ext import GLM_Error
from spreg_ext.exceptions import DataWarning, InputError, find_note

BIRTHS = {"exposure": "BIR74"}


def fit(data, formula="SID74 ~ nonwhite", **options):
    return GLM_Error.from_formula(formula, data, "queen", **options)


@pytest.mark.parametrize(
    ("column", "value", "options", "message"),
    [
        ("SID74", 1.5, BIRTHS, "'SID74' is not a whole number in rows 4"),
        ("SID74", -1, BIRTHS, "'SID74' is negative in rows 4"),
        ("SID74", np.nan, BIRTHS, "Missing values: 'SID74' in rows 4"),
        ("SID74", np.inf, BIRTHS, "Infinite values: 'SID74' in rows 4"),
        ("SID74", 9999, {"trials": "BIR74"}, "more cases than trials in rows 4"),
        ("BIR74", 0, BIRTHS, "has cases but the exposure is zero in rows 4"),
        ("BIR74", -3, BIRTHS, "'BIR74' is negative in rows 4"),
        ("BIR74", np.inf, BIRTHS, "'BIR74' is not a finite number in rows 4"),
        ("BIR74", np.nan, BIRTHS, "Missing values: 'BIR74' in rows 4"),
        ("BIR74", 99.5, {"trials": "BIR74"}, "'BIR74' is not a whole number in rows 4"),
    ],
)
def test_a_bad_cell_is_named(nc, column, value, options, message):
    data = nc.astype({column: float})
    data.loc[4, column] = value
    with pytest.raises(InputError, match=message):
        fit(data, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "binomial"}, "neither 0 nor 1 in rows 2, .*trials="),
        ({"family": "binomial", **BIRTHS}, "exposure= goes with family='poisson'"),
        ({"family": "poisson", "trials": "BIR74"}, "trials= with family='binomial'"),
        ({"family": "gamma"}, "family must be"),
        ({"exposure": "BIR75"}, "BIR75.*BIR7"),
        ({"exposure": [1, 2]}, "each of the 100 rows"),
        ({"sample_weight": "BIR74"}, "sample_weight= does not apply"),
        ({"unit": "FIPS", "time": "NAME"}, "Panels of counts"),
    ],
)
def test_options_that_do_not_apply_are_named(nc, options, message):
    with pytest.raises(InputError, match=message):
        fit(nc, **options)


@pytest.mark.parametrize(
    ("value", "options"), [(0, BIRTHS), (0, {}), (1, {}), (3, {}), (5, {"trials": 5})]
)
def test_an_outcome_must_vary(nc, value, options):
    with pytest.raises(InputError, match="'SID74' never varies"):
        fit(nc.assign(SID74=value), **options)


@pytest.mark.parametrize(
    ("formula", "options", "columns"),
    [
        ("many ~ nonwhite + SID74", {}, ["SID74"]),
        ("many ~ nonwhite + empty", {}, ["empty"]),
        ("SID74 ~ nonwhite + empty", BIRTHS, ["empty"]),
        ("many ~ nonwhite + plus + minus", {}, ["plus", "minus"]),
    ],
)
def test_separation_names_its_columns(nc, formula, options, columns):
    y, noise = nc["SID74"], np.random.default_rng(0).normal(0, 20, 100)
    data = nc.assign(many=1 * (y > 4), empty=1 * nc.index.isin([1, 6]))
    with pytest.raises(InputError, match="Separation") as caught:
        fit(data.assign(plus=y + noise, minus=y - noise), formula, **options)
    assert caught.value.values["columns"] == columns


def test_an_exposure_that_only_shares_a_columns_name_is_not_read_from_it(nc):
    model = fit(nc, exposure=nc["BIR74"] / 1000)
    assert np.allclose(model.predict(nc[::-1])[::-1], fit(nc, **BIRTHS).predict(), 1e-4)
    with pytest.raises(InputError, match="Pass exposure="):
        model.predict_at(nc)
    with pytest.warns(DataWarning, match="rows 1, with no exposure"):
        table = model.predict_at(nc[:2], exposure=[2, np.nan])
    assert table["upper"].isna().tolist() == [False, True]


def test_new_rows_need_their_exposure(nc):
    model, part = fit(nc, **BIRTHS), nc.iloc[:40].drop(columns="BIR74")
    with pytest.raises(InputError, match="Add the column 'BIR74'"):
        model.predict(part)
    assert np.allclose(
        model.predict(part, exposure=2), 2 * model.predict(part, exposure=1)
    )


@pytest.mark.parametrize(
    ("outcome", "code"),
    [
        ("I(1 * (SID74 > 4))", "binary_outcome"),
        ("SID74", "count_outcome"),
        ("BIR74", None),
    ],
)
def test_a_linear_model_says_what_to_use(nc, outcome, code):
    linear = sx.ML_SARAR.from_formula(f"{outcome} ~ nonwhite", nc, "queen", None)
    note = find_note(linear.notes, "binary_outcome", "count_outcome")
    assert getattr(note, "code", None) == code
