"""A formula means the same in any row order, and in fitting and predicting."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import DataWarning, InputError, MissingValueError
from spreg_ext.inputs.formulas.formula import formula_table

KEYS = {"unit": "unit", "time": "year"}


@pytest.fixture
def long():
    """Nine units in five years, shuffled."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product(
        [range(9), range(2001, 2006)], names=KEYS.values()
    )
    frame = pd.DataFrame(rng.uniform(1, 9, (45, 3)), index, ["y", "x", "a b"])
    frame = frame.assign(kind=rng.choice(["p", "q"], 45)).reset_index()
    return frame.sample(frac=1, random_state=0)


def shifted(frame, values, steps=1):
    return values[frame.sort_values("year").index].groupby(frame["unit"]).shift(steps)


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("lag(x, 2)", lambda d: shifted(d, d["x"], 2)),
        ("lag(x, k=-1)", lambda d: shifted(d, d["x"], -1)),
        ("lag(`a b`)", lambda d: shifted(d, d["a b"])),
        ("log(lag(x))", lambda d: shifted(d, np.log(d["x"]))),
        ("diff(log(x))", lambda d: np.log(d["x"] / shifted(d, d["x"]))),
        ("lag(diff(x))", lambda d: shifted(d, d["x"]) - shifted(d, d["x"], 2)),
        ("lag(x - x.mean())", lambda d: shifted(d, d["x"] - d["x"].mean())),
        ("lag(center(x))", lambda d: shifted(d, d["x"] - d["x"].mean())),
        ("center(lag(x))", lambda d: (v := shifted(d, d["x"])) - v.mean()),
        ("x:lag(x)", lambda d: d["x"] * shifted(d, d["x"])),
        ("lag(kind)", lambda d: shifted(d, 1.0 * (d["kind"] == "q"))),
        ("lag(x > 5)", lambda d: shifted(d, 1.0 * (d["x"] > 5))),
    ],
)
def test_shifts_against_pandas(long, term, by_hand):
    table = formula_table(f"y ~ {term}", long, **KEYS)
    expected = by_hand(long)[long.index]
    assert_allclose(table.x[:, 0], expected)
    assert np.array_equal(table.lead_in, expected.isna())
    assert table.names[0].startswith(term) and list(table.coding.terms) == [term]
    one_year = (long["year"] == 2004).to_numpy()
    coding = pickle.loads(pickle.dumps(table.coding))
    assert_allclose(coding.apply(long[one_year])[:, 0], expected[one_year])


@pytest.mark.parametrize(
    "spell",
    [
        lambda years: "t" + (years - 1993).astype(str),
        lambda years: pd.to_datetime(years.astype(str)),
        lambda years: pd.Categorical.from_codes(years - 2001, list("edcba"), True),
    ],
)
def test_periods_follow_their_values(long, spell):
    found = formula_table("y ~ lag(x)", long.assign(year=spell(long["year"])), **KEYS)
    assert_allclose(found.x, formula_table("y ~ lag(x)", long, **KEYS).x)


def test_a_new_year_takes_its_lag_from_the_fit(long):
    w, old = sx.simulate.lattice(3, 3), long[long["year"] < 2005]
    fit = sx.ML_SARAR_FE.from_formula(
        "diff(y) ~ lag(x) + C(kind)", old, w, None, align="index", **KEYS
    )
    last = (long["year"] == 2005).to_numpy()
    assert_allclose(fit.predict(long[last]), fit.predict(long)[last])
    change = (long["y"] - shifted(long, long["y"]))[long.index]
    assert_allclose(fit.predict(long[last], y="data")[:, 0], change[last])
    assert fit.name_y == "diff(y)" and len(fit.to_frame()) == 27


def test_what_a_shift_cannot_do_is_said(long):
    with pytest.raises(InputError, match="needs a panel"):
        formula_table("y ~ lag(x)", long)
    with pytest.raises(InputError, match="whole number"):
        formula_table("y ~ lag(x, 0.5)", long, **KEYS)
    with pytest.raises(InputError, match="reach past"):
        formula_table("y ~ lag(x, 5)", long, **KEYS)
    months = long["year"].map(dict(enumerate(["Ja", "Fe", "Ma", "Ap", "My"], 2001)))
    with pytest.raises(InputError, match="ordered Categorical"):
        formula_table("y ~ lag(x)", long.assign(year=months), **KEYS)
    with pytest.warns(DataWarning, match="2004 follows 2002"):
        formula_table("y ~ lag(x)", long[long["year"] != 2003], **KEYS)
    with pytest.warns(DataWarning, match="dynamic="):
        formula_table("y ~ lag(y)", long, **KEYS)
    gap = long.assign(x=long["x"].mask(long.index == 0))
    with pytest.raises(MissingValueError, match=r"'lag\(x\)' in rows 1\."):
        sx.ML_SARAR_FE.from_formula("y ~ lag(x)", gap, None, None, **KEYS)


@pytest.mark.parametrize(
    "term",
    [
        "a.shift(1)",
        "a.diff()",
        "np.cumsum(a)",
        "np.roll(a, 1)",
        "np.diff(a)",
        "I(a - a[0])",
        "I(a.rolling(3).mean())",
        "I(np.arange(len(a)))",
        "I(a.rank(method='first'))",
        "I(a.groupby(b).shift())",
    ],
)
def test_what_depends_on_row_order_is_refused(town, term):
    with pytest.raises(InputError, match="order of the rows"):
        formula_table(f"y ~ b + {term}", town.data)


@pytest.mark.parametrize(
    "term",
    [
        "I((a - a.mean()) / a.std())",
        "I(a / np.max(a))",
        "I(a / sum(a) * len(a))",
        "I((b - a).min() ** 2 * a)",
        "I((-a).mean() ** 2 * a)",
        "C(a > a.median())",
        "I(a - a[b > 9].mean()):b",
        "scale(a - a.quantile(0.2))",
        "I(np.digitize(a, np.quantile(a, [0.3, 0.6])))",
    ],
)
def test_statistics_stay_those_of_the_fit(town, term):
    from formulaic import model_matrix

    table = formula_table(f"y ~ {term}", town.data)
    expected = model_matrix(term, town.data).iloc[:, 1:]
    assert_allclose(table.x, expected)
    assert list(table.names) == list(expected)
    assert_allclose(table.coding.apply(town.data[:7]), expected[:7])


@pytest.mark.parametrize("term", ["a.rank()", "I(a - a.groupby(b).transform('mean'))"])
def test_a_term_that_reads_other_rows_predicts_only_its_own(town, term):
    fit = sx.ML_SARAR.from_formula(f"y ~ {term}", town.data, town.w, None)
    assert_allclose(fit.predict(town.data[::-1]), fit.predy_e[::-1])
    with pytest.raises(InputError, match="depends on the other rows"):
        fit.predict(town.data.assign(a=town.data["a"] + 1))


@pytest.mark.parametrize("name", [2009, "2009"])
def test_a_column_named_like_a_number(town, name):
    frame = town.data.rename(columns={"a": name})
    for formula in ("y ~ 2009", "y ~ b + log(2009)", "2009 ~ b", "y ~ (b + 2009):b"):
        with pytest.raises(InputError, match="backticks: `2009`"):
            formula_table(formula, frame)
    fit = sx.ML_SARAR.from_formula("y ~ `2009` + I(b - 2009)", frame, town.w, None)
    assert_allclose(fit.predict(frame), fit.predy_e)


def test_a_level_of_the_first_period_does_not_stop_a_prediction(long):
    fit = sx.ML_SARAR_FE.from_formula("diff(y) ~ x + C(year)", long, None, None, **KEYS)
    assert_allclose(fit.predict(long)[fit.sample.kept], fit.predy_e)


def test_the_usual_functions_need_no_prefix(town):
    table = formula_table("y ~ sqrt(a) + log1p(abs(b - 9))", town.data)
    expected = np.column_stack([town.x["a"] ** 0.5, np.log(abs(town.x["b"] - 9) + 1)])
    assert_allclose(table.x, expected)
    assert_allclose(table.coding.apply(town.data), expected)
