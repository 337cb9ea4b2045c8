"""The language of --where, against masks that pandas makes."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from spreg_ext.cli.reading.shaping.condition import conditions, meets
from spreg_ext.exceptions import InputError

DATA = pd.DataFrame(
    {
        "Year": [2019, 2020, 2020, 2021],
        "state": ["AL", "GA", None, "O'Hare"],
        "code": ["01", "13", "13", "45"],
        "case": ["a", "A", "b", "b"],
        "rate": [0.1, np.nan, -2.5, 7.0],
        "single": np.float32([0.1, 0.2, 0.3, 0.4]),
        "cell": pd.array([2**59, 2**59 + 1, None, 5], dtype="Int64"),
        "urban": pd.array([True, False, None, True], dtype="boolean"),
        "day": [dt.date(2020, 1, d) for d in (1, 2, 3, 4)],
        "seen": pd.to_datetime(["2020-01-01 12:00", None, "2021-06-01 00:00", None]),
        "kind": pd.Categorical(list("xyxy")),
        "per head": [1, 2, 3, 4],
        "2009": [4, 3, 2, 1],
    },
    index=[7, 7, 3, 1],
)


def chosen(*texts):
    masks = [meets(part, DATA) for part in conditions(texts, list(DATA))]
    return np.flatnonzero(np.all(masks, axis=0)).tolist()


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("year == 2020", [1, 2]),
        ("year=2020.0", [1, 2]),
        ("YEAR = '2020'", [1, 2]),
        ('"year" <> 2020', [0, 3]),
        ("2019 < year <= 2020", [1, 2]),
        ("year BETWEEN 2020 AND 2021 and rate > 0", [3]),
        ("year not between 2020 and 2021", [0]),
        ("year == 2019 | year == 2021 & rate < 0", [0]),
        ("(year == 2019 or year == 2021) and rate > 1", [3]),
        ("year % 2 == 1", [0, 3]),
        ("rate * 2 + 1 >= -4 and -rate > 0", [2]),
        ("rate / 0 > 1", [0, 3]),
        ("rate == .1", [0]),
        ("single == 0.1 or single > 0.3", [0, 3]),
        ("rate != 7", [0, 2]),
        ("not rate == 7", [0, 2]),
        ("rate is null", [1]),
        ("state IS NOT NULL", [0, 1, 3]),
        ("rate > 0 or year == 2020", [0, 1, 2, 3]),
        ("state == 'al'", [0]),
        ('state == "year"', []),
        ("state == 'None' or state == 'nan'", []),
        ("state in ['AL', \"O'Hare\",]", [0, 3]),
        ("state = 'O''Hare'", [3]),
        ("state not in ('AL')", [1, 3]),
        ("state < 'b'", [0]),
        ("code == 1", [0]),
        ("code > 9", [1, 2, 3]),
        ("code like '1%' or code like '_5'", [1, 2, 3]),
        ("code like '*'", []),
        ("case == 'a'", [0]),
        (f"cell == {2**59 + 1}", [1]),
        (f"cell > {2**59}", [1]),
        (f"cell < {10**30}", [0, 1, 3]),
        ("urban", [0, 3]),
        ("!urban", [1]),
        ("urban == true or urban == 0", [0, 1, 3]),
        ("day >= '2020-01-03'", [2, 3]),
        ("day in ('2020-01-02', '2020-01-04')", [1, 3]),
        ("seen < '2021-01-01' or seen == '2021-06-01'", [0, 2]),
        ("kind == 'y'", [1, 3]),
        ("`per head` > `2009`", [2, 3]),
        ("`per head` == rate - 3", [3]),
    ],
)
def test_rows(text, rows):
    assert chosen(text) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends too soon"),
        ("year ==", "ends too soon"),
        ("year 2020", "at 2020"),
        ("state == 'AL", "Put text in quotes"),
        ("state == AL", "put it in quotes"),
        ("state in (AL, GA)", "put text in quotes"),
        ("yaer == 1", "Did you mean 'Year'"),
        ("2009 > 1", "`2009`"),
        ("year", "needs a comparison"),
        ("state > 5", "finds 'AL'"),
        ("state * 999999999 == 1", "needs numbers"),
        ("day > 2020", "'2020-12-31'"),
        ("day > '2021-01\udcff'", "not text"),
        ("rate == null", "is null"),
        ("__import__('os').getcwd() == 1", "no functions"),
        ("year.__class__ == 1", "no column 'year.__class__'"),
        ("@pd.read_csv == 1", "at '@'"),
        ("year ** 9 ** 9 ** 9 > 1", r"at '\*'"),
        ("(" * 500 + "year > 1" + ")" * 500, "nested"),
        ("((year between 1 and 2) between 1 and 2)", "join comparisons"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        chosen(text)


def test_any_text_is_refused_or_gives_a_mask():
    words = [*(f"`{name}`" for name in DATA), "==", "<", "!=", "and", "or", "not", "("]
    words += [")", "in (", "like", "is null", "+", "-", "1", "'a'", "'2020-01-02'"]
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(3000):
        try:
            chosen(" ".join(rng.choice(words, rng.integers(2, 5))))
        except InputError:
            continue
        accepted += 1
    assert accepted > 30
