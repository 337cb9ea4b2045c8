"""The plain reading, against the truth of made-up data and against the tables."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spreg_ext as sx
from spreg_ext.exceptions import worded_for
from spreg_ext.results.display.effects import Effects
from spreg_ext.results.display.wording import labelled, logarithm, named
from spreg_ext.results.display.words import reading, what_to_watch


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    return (
        sx.datasets.turnout()
        .query("STATE == 'GA'")
        .assign(
            age=rng.uniform(20, 70, 159),
            size=rng.lognormal(size=159),
            zone=rng.choice(["city", "farm", "town"], 159),
            e=rng.normal(size=159),
        )
    )


def fitted(formula, data, y, w=None):
    return sx.ML_SARAR.from_formula(formula, data.assign(y=y), w, None)


def told(fit):
    return " ".join(Effects.of(fit.as_record()).sentences())


def test_logarithms_are_read_as_percentages(data):
    y = np.exp(0.02 * data["age"] + 1e-6 * data["e"]) * data["size"] ** 2
    for left, right in [("log(y)", "log(size)"), ("log10(y)", "log2(size)")]:
        text = told(fitted(f"{left} ~ age + {right}", data, y))
        assert "A rise of 10 in age goes with a rise of 22.1% in y " in text
        assert "A rise of 10% in size goes with a rise of 21% in y " in text
    assert logarithm("log(a) - log(b)") is None
    assert logarithm("log1p(a)") == ("1 + a", 1)


@pytest.mark.parametrize("curve", ["age + I(age**2)", "poly(age, 2)", "bs(age, df=4)"])
def test_a_curve_is_read_as_one_variable(data, curve):
    y = 0.9 * data["age"] - 0.01 * data["age"] ** 2 + 1e-6 * data["e"]
    text = told(fitted(f"y ~ {curve}", data, y))
    found = re.findall(
        r"in age from (\d+) to (\d+) goes with a (\w+) of ([\d.]+)", text
    )
    assert [direction for _, _, direction, _ in found] == ["rise", "fall"]
    for start, end, _, size in found:
        ends = np.polyval([-0.01, 0.9, 0], [float(start), float(end)])
        assert float(size) == pytest.approx(np.ptp(ends), rel=0.01)


def test_a_curve_has_the_interval_of_its_contrast(data):
    y = 0.9 * data["age"] - 0.01 * data["age"] ** 2 + data["e"]
    fit = fitted("y ~ age + I(age**2)", data, y)
    row = Effects.of(fit.as_record()).table.iloc[0]
    start, end = map(float, re.findall(r"\d+", row["text"]))
    d = np.array([0, end - start, end**2 - start**2])
    margin = stats.t.ppf(0.975, 156) * np.sqrt(d @ fit.vm @ d)
    expected = d @ fit.betas[:, 0] + [-margin, margin]
    assert_allclose(row[["total_lower", "total_upper"]].astype(float), expected)


@pytest.mark.parametrize(
    ("term", "sentence"),
    [
        ("zone", "zone being town rather than city goes with a rise of 3 "),
        ("0 + zone", "zone being town rather than city goes with a rise of 3 "),
        ("C(zone, contr.sum)", "being town rather than city goes with a rise of 3 "),
        (
            "C(zone, contr.treatment('town'))",
            "zone being farm rather than town goes with a fall of 3 ",
        ),
    ],
)
def test_a_category_is_read_against_a_named_base(data, term, sentence):
    y = 3 * (data["zone"] == "town") + 1e-6 * data["e"]
    assert sentence in told(fitted(f"y ~ {term}", data, y))


def test_an_interaction_is_read_where_it_holds(data):
    y = data["age"] * np.where(data["zone"] == "town", -0.1, 0.2) + 1e-6 * data["e"]
    text = told(fitted("y ~ age * zone", data, y))
    assert "10 in age goes with a rise of 2 in y where zone is city" in text
    assert "; with a fall of 1 in y where zone is town" in text
    gap = 0.3 * data["age"].mean()
    assert f"city goes with a fall of {gap:.3g} in y on average over age" in text
    for formula in ("y ~ age * size", "y ~ age + size + I(age * size)"):
        text = told(fitted(formula, data, data["age"] * data["size"] + data["e"]))
        assert "where size is" in text
        assert "age:size" not in text
        assert "I(" not in text


def test_a_ratio_is_a_variable_of_its_own(data):
    y = data["age"] / data["size"] + 2 * data["size"] + 1e-6 * data["e"]
    text = told(fitted("y ~ I(age / size) + size", data, y))
    assert "A rise of 1 in size goes with a rise of 2 in y (" in text
    assert "in I(age / size) goes with" in text


def test_the_reading_does_not_depend_on_row_order(data):
    y = data["age"] * (data["zone"] == "town") + data["e"]
    formula = "y ~ age * zone + size + I(size**2)"
    shuffled = data.sample(frac=1, random_state=1)
    fits = [fitted(formula, rows, y, "queen") for rows in (data, shuffled)]
    assert told(fits[0]) == told(fits[1])


@pytest.mark.parametrize(
    ("w", "failing", "python", "shell"),
    [
        ("queen", ["LM error"], "m='same'", "--model sarar"),
        (None, ["LM error", "LM lag", "Robust LM error"], "w=None", "--model error"),
        (None, ["Moran's I", "LM lag"], "m=None", "--model lag"),
        (None, ["Breusch-Pagan"], "robust='white'", "--robust white"),
    ],
)
def test_a_test_that_rejects_gets_its_remedy(data, w, failing, python, shell):
    fit = sx.ML_SARAR.from_formula("e ~ age", data, w, None, test_w="queen")
    tests = fit.diagnostics()
    tests["p_value"] = np.where(tests["test"].str.startswith(tuple(failing)), 0.01, 0.5)
    for spelling, flags in (python, {}), (shell, {"robust": "--robust"}):
        with worded_for(flags):
            text = " ".join(what_to_watch(fit.as_record(), tests)[0])
        assert spelling in text
        assert ("no clear" in text) == (failing == ["Breusch-Pagan"])


def test_robust_errors_are_not_asked_for_twice(data):
    rows = data.assign(y=data["e"] * data["size"] ** 2)
    fit = sx.ML_SARAR.from_formula("y ~ size", rows, None, robust="white")
    text = " ".join(reading(fit, fit.diagnostics())["What to watch"])
    assert "The standard errors allow for that" in text
    assert "robust='white'" not in text


def test_each_warning_and_its_remedy_are_given_once():
    states = sx.datasets.munnell()
    fit = sx.ML_SARAR_FE.from_formula(
        "log(GSP) ~ log(EMP)", states, "queen", None, unit="STATE", time="YR"
    )
    assert "serial_correlation" in {doubt.code for doubt in fit.doubts}
    text = " ".join(map(" ".join, reading(fit, fit.diagnostics()).values()))
    assert text.count("over time") == 1
    assert text.count("robust=") == 1
    assert "intervals may be too narrow" in text


def test_a_category_of_many_levels_gets_one_sentence(data):
    level = np.arange(159) % 6
    rows = data.assign(zone=np.array(list("abcdef"))[level])
    found = Effects.of(fitted("y ~ zone", rows, level + 1e-6 * data["e"]).as_record())
    assert found.sentences() == [
        "Against zone being a, the other levels go with +1 to +5 in y. Of these 5 "
        "differences, 5 can be told from zero: see the table of impacts."
    ]
    assert len(found.section()[0].table) == 5


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("I(100000 * Cases / POP8)", "Incidence"),
        ("log(I(100000 * Cases / POP8))", "log(Incidence)"),
        ("W_RM", "W × Rooms"),
        ("W_log(RM) (queen)", "W × log(Rooms) (queen)"),
        ("I(RM ** 2)", "Rooms²"),
        ("C(zone)[T.RM]", "Zone = RM"),
        ("RM:C(zone)[T.a:b]", "Rooms × Zone = a:b"),
        ("C(zone, contr.treatment('RM'))[T.new town]", "Zone = new town"),
        ("log(`floor area`)", "log(Area)"),
        ("RM(t-1)", "Rooms(t-1)"),
        ("log(x)", "log(x)"),
        ("FARM", "FARM"),
        ("A rise of 1 in zone", "A rise of 1 in zone"),
    ],
)
def test_a_label_serves_the_terms_of_its_variable(name, expected):
    labels = {"RM": "Rooms", "zone": "Zone", "floor area": "Area", "log": "Logs"}
    with labelled(labels | {"I(100000*Cases/POP8)": "Incidence"}):
        assert named(name) == named(expected) == expected
    assert named(name) == name


def test_a_lag_in_a_panel_is_a_variable_of_its_own():
    states = sx.datasets.munnell().sample(frac=1, random_state=0)
    formula = "log(GSP) ~ log(EMP) + lag(log(EMP)) + lag(UNEMP) + I(lag(UNEMP)**2)"
    fit = sx.ML_SARAR_FE.from_formula(formula, states, None, unit="STATE", time="YR")
    table = Effects.of(fit.as_record()).table
    assert list(table["text"][:2]) == [
        f"A rise of 10% in {v}" for v in ("EMP", "lag(EMP)")
    ]
    assert_allclose(table["total"][:2], 100 * (1.1 ** fit.betas[:2, 0] - 1))
    start, end = map(float, re.findall(r"[\d.]+", table["text"][2]))
    change = fit.betas[2:, 0] @ [end - start, end**2 - start**2]
    assert table["total"][2] == pytest.approx(100 * np.expm1(change))
