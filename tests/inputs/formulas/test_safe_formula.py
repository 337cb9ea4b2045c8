import formulaic
import numpy as np
import pandas as pd
import pytest

from spreg_ext.exceptions import InputError
from spreg_ext.inputs.formulas.formula import formula_table
from spreg_ext.inputs.formulas.safe_formula import checked_formula

X = np.linspace(1, 3, 12)
CALL = "print('ran')"


@pytest.fixture
def data():
    odd = ["per room", "pop.density", "2020", "Rate (%)", "O'Brien", "class", "km²"]
    return pd.DataFrame(
        {
            "code": [f"0{i}" for i in range(12)],
            "Y": X**2,
            "x": X,
            "z": np.sin(X),
            "POPULATION": np.arange(12),
            "State": list("abc") * 4,
            "income": [*map(str, X[:5]), "about 7", *map(str, X[6:])],
            **dict.fromkeys([*odd, CALL, f"a`+{CALL}+`b", "a\\"], X),
        }
    )


def evaluated(term, data):
    formula = checked_formula(f"y ~ 0 + {term}", data)
    return formulaic.Formula(formula).get_model_matrix(data).rhs.to_numpy(float)


@pytest.mark.parametrize("prefix", ["", "np."])
@pytest.mark.parametrize(
    "name",
    [
        *("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "square"),
        *("sin", "cos", "arcsinh"),
    ],
)
def test_numpy_transforms_evaluate(data, prefix, name):
    found = evaluated(f"{prefix}{name}(X)", data)
    np.testing.assert_allclose(found[:, 0], getattr(np, name)(X))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(2*x^2 - 1)", 2 * X**2 - 1),
        ("{x / 10**3 + 1e-2}", X / 1000 + 0.01),
        ("{log(x) + 1}", np.log(X) + 1),
        ("center(x)", X - X.mean()),
        ("scale(log(x), center=False)", np.log(X) / np.sqrt(sum(np.log(X) ** 2) / 11)),
        ("I(scale(x)**2)", (X - X.mean()) ** 2 / X.var(ddof=1)),
        ("I(x > 2)", X > 2),
        ('I(state == "a")', [1, 0, 0] * 4),
        ("x:z", X * np.sin(X)),
        ("`PER ROOM`", X),
        ("scale(`rate (%)`)", (X - X.mean()) / X.std(ddof=1)),
        ("log(pop.density * `2020`)", np.log(X * X)),
        ("`O'Brien`", X),
        ("class", X),
        ("km²", X),
    ],
)
def test_terms_have_their_values(data, term, expected):
    np.testing.assert_allclose(evaluated(term, data)[:, 0], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("term", "columns"),
    [
        ("poly(x, 3)", 3),
        ("poly(x, degree=2, raw=True)", 2),
        ("bs(x, df=4)", 4),
        ("cr(x, 4)", 4),
        ("state", 3),
        ("C(income)", 12),
        ("1 + C(state, contr.treatment('b'))", 3),
        ("(x + z + population)^2", 6),
        ("x*z - 1", 3),
        ("x %in% state", 6),
    ],
)
def test_terms_expand(data, term, columns):
    assert evaluated(term, data).shape[1] == columns


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (CALL, "'print' is not allowed"),
        ("I(__import__('os'))", "'__import__' is not allowed"),
        ("np.load('a')", "'np.load' is not allowed"),
        ("Q('x')", "'Q' is not allowed"),
        ("I(x.sum())", "'x.sum' is not allowed"),
        ("I(x.values)", "no column 'x.values'"),
        ("I((x).z)", "not allowed"),
        ("x[0]", "not allowed"),
        ("I(lambda: x)", "no column 'lambda'"),
        ("I((x := 1))", "not allowed"),
        ("I(x'{1}')", "Cannot read"),
        ("log(x, x)", "not allowed"),
        ("log(x, out=z)", "not allowed"),
        ("I(x + 9**9**9)", "power"),
        ("I(x + ((9**9)**9)**9)", "power"),
        ("I(x + (1 << 99))", "not allowed"),
        ("I(state * 999999999)", "need numbers"),
        ("I(x + 'a' * 999999999)", "not allowed"),
        ("poly(x, 99999)", "up to 20"),
        ("(x + z)**99", "from 1 to 9"),
        ("(x + z)**9**9", "from 1 to 9"),
        ("*".join(["x", "z"] * 20), "5,000 terms"),
        ("I(" + "-" * 4000 + "x)", "nested"),
        ("x^2", r"I\(x\*\*2\)"),
        ("log(2)", "no column"),
        (".", "Name each"),
        ("x | z", "not allowed"),
        ("x ~ z", "one ~"),
        ("", "one ~"),
        ("x +", "Cannot read"),
        ("x z", "Cannot read"),
        ("log(x", "Cannot read"),
        ("per room", "`per room`"),
        ("population_2020", "'POPULATION'.*ten characters"),
        (f"log(`{CALL}`)", "inside a transform"),
        ("log(`class`)", "inside a transform"),
        ("log(`km²`)", "inside a transform"),
        ("income", "code '05' has 'about 7'"),
        ("log(income)", "code '05' has 'about 7'"),
        ("code", r"C\(code\)"),
    ],
)
def test_refusals(data, term, message):
    with pytest.raises(InputError, match=message):
        checked_formula(f"y ~ {term}", data)


def test_a_column_named_like_code_is_only_looked_up(data, capsys):
    np.testing.assert_array_equal(evaluated(f"`{CALL}`", data)[:, 0], X)
    assert capsys.readouterr().out == ""


def test_a_column_may_hide_a_transform(data):
    assert checked_formula("y ~ log(x)", data.assign(log=1)) == "Y ~ np.log(x)"
    with pytest.raises(InputError, match="'C' hides"):
        checked_formula("y ~ C(state)", data.assign(C=1))


def test_any_text_is_refused_or_evaluates(data):
    words = ["x", "z", "`per room`", "log(", "I(", "(", ")", ")", "+", "-", "*", ":"]
    words += ["**", "2", "1", "0", "`", "'", "{", "}", ",", " ", "/", "%", "\\", "~"]
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(3000):
        text = "y ~ " + "".join(rng.choice(words, rng.integers(1, 6)))
        try:
            formula = checked_formula(text, data)
        except InputError:
            continue
        matrices = formulaic.Formula(formula).get_model_matrix(data, na_action="ignore")
        assert len(matrices.lhs) == len(data), text
        accepted += 1
    assert accepted > 50


def test_a_base_level_that_is_not_there(data):
    formula = checked_formula("y ~ C(STATE, contr.treatment('XX'))", data)
    with pytest.raises(InputError, match="'XX'"):
        formula_table(formula, data)


def test_dates_are_categories_or_nothing():
    data = pd.DataFrame({"y": [1.0], "day": pd.to_datetime(["2020-01-01"])})
    assert checked_formula("y ~ C(day)", data) == "y ~ C(day)"
    with pytest.raises(InputError, match="holds dates"):
        checked_formula("y ~ day", data)
