import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from spreg_ext import read_table
from spreg_ext.exceptions import DataWarning, InputError

HEADER = "code,name,income,pop\n"
BODY = "01001,Doña Ana,51281.5,55869\n01003,O'Brien,-0.25,901\n48201,Nan,7,1234567\n"
CLEAN = HEADER + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {
        "code": ["01001", "01003", "48201"],
        "name": ["Doña Ana", "O'Brien", "Nan"],
        "income": [51281.5, -0.25, 7],
        "pop": [55869, 901, 1234567],
    }
)
SAME = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "line ends": CLEAN.replace("\n", "\r", 1).replace("\n", "\r\r\n"),
    "typography": CLEAN.replace("'", "’").replace("ñ", "n\u0303").replace("-", "−"),
    "decimal comma": GERMAN,
    "points": GERMAN.replace("51281", "51.281").replace("1234567", "1.234.567"),
    "spaces in numbers": GERMAN.replace("55869", "55\u202f869"),
    "commas": CLEAN.replace("55869", '"55,869"'),
    "brackets": CLEAN.replace("-0.25", "(0.25)"),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "titles": "Income, 2020\nDollars, nominal\n\n" + GERMAN,
    "metadata": "Year:,2020\nSource:,Census\n\n" + CLEAN,
    "group names": "Place,,Values,\n" + CLEAN,
    "notes": CLEAN + "\nSource: Census, 2020\n* provisional\n",
    "padded notes": "Title,,,\n" + CLEAN + "Figures are rounded,,,\n,,,\n",
    "empty rows": CLEAN.replace("\n", "\n  \n,,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "stray spaces": CLEAN.replace(",", " , ").replace("Nan", '"Nan"'),
    "kept zeros": CLEAN.replace("01001", '="01001"'),
    "repeated header": CLEAN.replace("48201", HEADER + "48201"),
}


@pytest.fixture
def workbook(tmp_path):
    def save(name="book.xlsx", **sheets):
        book = Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            page = book.create_sheet(title)
            for row in rows:
                page.append(row)
        book.save(tmp_path / name)
        return tmp_path / name

    return save


@pytest.mark.parametrize("kind", SAME)
def test_an_ordinary_file_reads_like_a_clean_one(saved, kind):
    pd.testing.assert_frame_equal(read_table(saved(SAME[kind])), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "'Doña Ana' on line 2.*encoding='cp1252'"),
        (CLEAN + "Total,,51288.25,1291337\n", "Line 5 .* a total"),
        (HEADER + ",,USD,people\n" + BODY, "Line 2 .* second header"),
        (HEADER + "Id,Area,Mean income,Residents\n" + BODY, "second header"),
    ],
)
def test_a_guess_is_announced(saved, content, message):
    with pytest.warns(DataWarning, match=message):
        pd.testing.assert_frame_equal(read_table(saved(content)), EXPECTED)


def test_code_pages(saved):
    towns = ["Москва", "Санкт-Петербург", "Нижний Новгород", "Екатеринбург"]
    file = saved("".join(f"{town};a\n" for town in ["town", *towns]).encode("cp1251"))
    assert read_table(file, encoding="cp1251")["town"].tolist() == towns
    with pytest.warns(DataWarning, match="cp1251"):
        assert read_table(file)["town"].tolist() == towns
    with pytest.raises(InputError, match="encoding must"):
        read_table(file, encoding="russian")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["15.17%", "0", "-2 %"], [0.1517, 0, -0.02]),
        (["$1,200.50", "-$3", "($4)"], [1200.5, -3, -4]),
        (["1'234.5", "12,34,567", "5-"], [1234.5, 1234567, -5]),
        (["1,5E-3", "１２", "0,125"], [0.0015, 12, 0.125]),
        (["1", "n/a", "#DIV/0!", "..", "", "–"], [1, *[np.nan] * 5]),
        (["+032.5", "-086.25"], [32.5, -86.25]),
        (["123456789012345678", "1"], [123456789012345678, 1]),
        (["0101.10", "9501.00"], ["0101.10", "9501.00"]),
        (["NA", "DE"], ["NA", "DE"]),
        (["NA", "None", "Some"], [None, "None", "Some"]),
        (["TRUE", "false"], [True, False]),
        (["1.2.2020", "2020-01-02"], ["1.2.2020", "2020-01-02"]),
    ],
)
def test_columns(saved, cells, values):
    text = "id;x\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells))
    found = read_table(saved(text))["x"]
    pd.testing.assert_series_equal(found, pd.Series(values, name="x"), check_exact=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1\n2\n", {"x": [1, 2]}),
        ("a,b\nx,y\n", {"a": ["x"], "b": ["y"]}),
        ("id,x\na,1.234\n", {"id": ["a"], "x": [1.234]}),
        (",x\n0,5\n1,6\n", {"column_1": [0, 1], "x": [5, 6]}),
        (" id   x\n  a 1.5\n  b  2\n", {"id": ["a", "b"], "x": [1.5, 2]}),
        ("Rents\nid,2010,2020\na,1,2\n", {"id": ["a"], "2010": [1], "2020": [2]}),
        ("id,year\na,2010\nb,2020\n", {"id": ["a", "b"], "year": [2010, 2020]}),
        (
            "id,x,y\na,,\nb,1,2\nc,,\n",
            {"id": [*"abc"], "x": [None, 1, None], "y": [None, 2, None]},
        ),
        ("id,x\n\na,NA\nb,1\n", {"id": ["a", "b"], "x": [None, 1]}),
        ("id,x\nTotal,1\nTotal,2\n", {"id": ["Total", "Total"], "x": [1, 2]}),
        ('id,x\n"a\nb",1\n', {"id": ["a\nb"], "x": [1]}),
    ],
)
def test_layouts(saved, text, expected):
    pd.testing.assert_frame_equal(read_table(saved(text)), pd.DataFrame(expected))


def test_an_ambiguous_number_needs_the_option(saved):
    file = saved("id;x\na;12\nb;1.234\n")
    with pytest.raises(InputError, match=r"'1.234' in column 'x', line 3 .*decimal="):
        read_table(file)
    assert read_table(file, decimal=".")["x"].tolist() == [12, 1.234]
    assert read_table(file, decimal=",")["x"].tolist() == [12, 1234]


def test_a_column_against_the_files_decimal_mark_is_announced(saved):
    with pytest.warns(DataWarning, match="'1.234' at line 2"):
        read_table(saved("x;y\n1.234;0,5\n2.5;1,5\n"))


@pytest.mark.parametrize("stray", ["(D)", "<5", "12²", "4%", "1,5"])
def test_stray_text_is_named(saved, stray):
    file = saved(f"id;x\na;1.5\nb;{stray}\nc;2.5\nd;-999\n")
    with pytest.warns(DataWarning, match="'x' holds numbers, but line 3"):
        assert read_table(file)["x"][1] == stray
    found = read_table(file, na_values=[stray, -999])["x"]
    np.testing.assert_array_equal(found, [1.5, np.nan, 2.5, np.nan])


def test_header_row_settles_a_header_of_numbers(saved):
    file = saved("id,1,2\na,5,6\n")
    with pytest.raises(InputError, match="header_row="):
        read_table(file)
    assert read_table(file, header_row=1)["2"].tolist() == [6]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", "", "empty"),
        ("t.csv", "\n,,\n", "empty"),
        ("t.csv", HEADER, "no data"),
        ("t.csv", BODY, "no column names"),
        ("t.csv", CLEAN.replace("pop", " name"), "'name' more than once"),
        ("t.csv", CLEAN.replace("55869", "55,869"), "line 2 has 5 fields"),
        ("t.csv", CLEAN.replace("O'Brien,", ""), "line 3 has 3 fields"),
        ("t.csv", CLEAN[:-14], "line 4 has 2 fields"),
        ("t.csv", CLEAN.replace("O'B", '"O'), "line 3 .* quotation mark"),
        ("t.csv", CLEAN.encode() + b"\xe9", "line 5 .*encoding="),
        ("t.csv", b"\x89PNG\x01\x02", "not a text file"),
        ("t.xls", "<html><table>", "HTML"),
        ("t.xls", b"\xd0\xcf\x11\xe0", "old or password"),
        ("t.xlsx", b"PK\x03\x04", "damaged"),
        ("t.geojson", "{}", "read_map"),
    ],
)
def test_refusals(saved, name, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content, name))


def test_paths(saved, tmp_path):
    saved(CLEAN)
    with pytest.raises(InputError, match=r"Did you mean 'table\.csv'"):
        read_table(tmp_path / "tabel.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


@pytest.mark.parametrize("name", ["book.xlsx", "misnamed.csv"])
def test_workbook(workbook, name):
    rows = [list(EXPECTED), *EXPECTED.to_numpy().tolist()]
    rows[1][2] = " 51.281,5"
    rows = [["Incomes"], [], *([None, *row] for row in rows), [], ["Source: us"]]
    file = workbook(name, notes=[["Read me"], ["Version", 2]], data=rows)
    pd.testing.assert_frame_equal(read_table(file), EXPECTED)


def test_sheets(workbook):
    file = workbook(
        Old=[["id", "x"], ["a", 1], ["b", 2]], New=[["id", "x"], ["a", 3], ["b", 4]]
    )
    with pytest.raises(InputError, match=r"'Old', 'New'.*sheet="):
        read_table(file)
    with pytest.raises(InputError, match="Did you mean 'New'"):
        read_table(file, sheet="news")
    assert read_table(file, sheet="new")["x"].tolist() == [3, 4]


def test_a_formula_without_a_result_is_named(workbook):
    with pytest.raises(InputError, match="cell B3"):
        read_table(workbook(data=[["id", "x"], ["a", 1], ["b", "=B2*2"]]))


@pytest.mark.parametrize("seed", range(20))
def test_what_pandas_writes_comes_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    n, k = rng.integers(2, 40), rng.integers(1, 7)
    values = rng.normal(size=(n, k)) * 10.0 ** rng.integers(-8, 8, k)
    values[rng.random((n, k)) < 0.3] = np.nan
    frame = pd.DataFrame(values).add_prefix("x")
    frame.insert(rng.integers(k + 1), "name", [f"Place {i}, East" for i in range(n)])
    sep, decimal = [",.", ";,", "\t.", "\t,"][seed % 4]
    frame.to_csv(tmp_path / "t.csv", sep=sep, decimal=decimal, index=False)
    pd.testing.assert_frame_equal(
        read_table(tmp_path / "t.csv"), frame, check_exact=True
    )
