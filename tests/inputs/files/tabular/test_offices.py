"""Tables in the shapes that statistical offices, R and pandas give them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from spreg_ext import join_table, read_map, read_table
from spreg_ext.exceptions import DataWarning, InputError
from spreg_ext.inputs.files.no_data import caution
from spreg_ext.inputs.files.tabular import clean

NAN = np.nan


def read(file, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = read_table(file, **options)
    return table, " ".join(str(w.message) for w in caught)


def check(file, expected, said=None, **options):
    table, messages = read(file, **options)
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))
    assert said in messages if said else not messages


def book(file, **sheets):
    made = Workbook()
    made.remove(made.active)
    for title, rows in sheets.items():
        page = made.create_sheet(title.replace("_", " "))
        for row in rows:
            page.append(row)
    made.save(file)
    return file


def test_census_download(saved, counties):
    file = saved(
        '\ufeff"GEO_ID","NAME","B19013_001E","B19013_001M","S1_X",\n'
        '"Geography","Area","Estimate!!Median","Margin!!Median","Percent",\n'
        '"0100000US","United States","70000","*****","(X)",\n'
        '"0500000US01001","A, Alabama","2,500-","***","(X)",\n'
        '"0500000US01003","B, Alabama","250,000+","N","(X)",\n'
        '"0500000US48201","C, Texas","-","812","(X)",\n'
    )
    table, messages = read(file)
    assert all(text in messages for text in ("second header", "2,500-", "*****"))
    with pytest.warns(DataWarning, match="0100000US"):
        joined = join_table(counties[["FIPS", "geometry"]], table, ("FIPS", "GEO_ID"))
    np.testing.assert_array_equal(
        joined[["B19013_001E", "B19013_001M", "S1_X"]],
        [[2500, NAN, NAN], [250000, NAN, NAN], [NAN, 812, NAN]],
    )


def test_the_censuss_bounds_are_known_under_other_names(saved):
    file = saved('id,pay,rent\na,"2,500-",100-\nb,9000,900\nc,"250,000+",800\n')
    expected = {"id": [*"abc"], "pay": [2500, 9000, 250000], "rent": [100, 900, 800]}
    check(file, expected, "'2,500-'")
    assert read(saved("id,a\nb,1\nc,2\nd,3+\n"))[0]["a"].tolist() == ["1", "2", "3+"]


def test_a_legend_below_the_table_is_left_out(saved):
    text = 'Place,a,b\nA,1,2\nB,3,4\nC,5,6\n\nFootnotes:\n1,"About a"\n2,"About b"\n'
    check(saved(text), {"Place": [*"ABC"], "a": [1, 3, 5], "b": [2, 4, 6]})


def test_prefixes_on_either_side_or_both(counties):
    prefixed = counties.assign(FIPS="0500000US" + counties["FIPS"])
    table = pd.DataFrame({"FIPS": [48201, 1001, 1003], "v": [3, 1, 2]})
    assert join_table(prefixed, table, "FIPS")["v"].tolist() == [1, 2, 3]
    named = table.assign(FIPS=["48201 : C", "01001:A", "01003:B"])
    assert join_table(counties, named, "FIPS")["v"].tolist() == [1, 2, 3]
    zip_codes = table.assign(FIPS="860Z200US" + counties["FIPS"])
    with pytest.raises(InputError, match="No key matches"):
        join_table(prefixed, zip_codes, "FIPS")


def test_census_api(saved):
    text = '[["NAME","B1E","state"],\n["A","-666666666","01"],\n["B","5","02"],\n'
    expected = {"NAME": [*"ABC"], "B1E": [NAN, 5, NAN], "state": ["01", "02", "04"]}
    check(saved(text + '["C",null,"04"]]', "t.json"), expected, "-666666666")


def test_eurostat_tsv(saved):
    file = saved(
        "freq,unit,geo\\TIME_PERIOD\t2019 \t2020 \n"
        "A,PC,AT11\t6.125 u\t: c\nA,PC,AT12\t4 bep\t4.750 b\nA,PC,EL30\t: \t-5 \n"
    )
    expected = {"freq": "A", "unit": "PC", "geo": ["AT11", "AT12", "EL30"]}
    expected |= {"2019": [6.125, 4, NAN], "2020": [NAN, 4.75, -5]}
    check(file, expected, "'6.125 u'")


def test_eurostat_workbook(tmp_path):
    rows = [
        ["Data extracted on 01/02/2024"],
        ["Dataset:", "Rates [lfst]"],
        [],
        ["Time frequency", None, "Annual"],
        [],
        ["TIME", "TIME", "2019", None, "2020", None],
        ["GEO (Codes)", "GEO (Labels)"],
        ["AT11", "Burgenland", 4.5, "u", ":", None],
        ["AT12", "Wien", 4.25, None, 3.5, None],
        ["AT13", "Tirol", 2, None, 3, None],
        [],
        *(["Special value"], [":", "not available"]),
        *(["Available flags:"], ["u", "low reliability"]),
    ]
    notes = [["Position", 1], ["Other", 2]]
    file = book(tmp_path / "t.xlsx", Summary=notes, Structure=notes, Sheet_1=rows)
    expected = {
        "GEO (Codes)": ["AT11", "AT12", "AT13"],
        "GEO (Labels)": ["Burgenland", "Wien", "Tirol"],
        "2019": [4.5, 4.25, 2],
        "column_4": ["u", None, None],
        "2020": [NAN, 3.5, 3],
    }
    check(file, expected)


@pytest.mark.parametrize(
    "text",
    [
        '"Data Source","World Development Indicators",\n\n'
        '"Last Updated Date","2024-03-28",\n\n"Name","Code","1960","2020",\n'
        '"Aruba","ABW","","1.5",\n"Chad","TCD","","2",\n',
        "Name,Code,1960,2020\nAruba,ABW,..,1.5\nChad,TCD,..,2\n,,,\n,,,\n"
        "Data from database: World Development Indicators,,,\nLast Updated: 2024,,,\n",
    ],
)
def test_world_bank(saved, text):
    expected = {"Name": ["Aruba", "Chad"], "Code": ["ABW", "TCD"]}
    check(saved(text), expected | {"1960": NAN, "2020": [1.5, 2]})


@pytest.mark.parametrize(
    ("key", "cell", "value"),
    [
        *(("id", cell, NAN) for cell in ("[x]", "[c]", "x", "F", "/", "*", ".a", "np")),
        ("GeoFips", "(D)", NAN),
        ("id", "7.5 [p]", 7.5),
        ("id", "7 [note 2]", 7),
        *(("id", cell, 7.5) for cell in ("7.5 e", "7.5E", "7.5 (Unreliable)")),
        *(("id", cell, NAN) for cell in ("Suppressed", "Not Applicable")),
    ],
)
def test_symbols_and_flags_even_in_the_first_row(saved, key, cell, value):
    file = saved(f"{key},a,b\nA,{cell},{cell}\nB,1.5,2.5\nC,3,4\nD,5,6\n")
    expected = {key: [*"ABCD"], "a": [value, 1.5, 3, 5], "b": [value, 2.5, 4, 6]}
    check(file, expected, "line 2")


@pytest.mark.parametrize(
    "cells", [["1", "2", "1", "2", "1", "X"], ["2 bed", "3 bed"], ["F", "N"], ["*"]]
)
def test_categories_are_no_symbols(saved, cells):
    text = "".join(f"{i},{cell}\n" for i, cell in enumerate(cells))
    assert read(saved("id,a\n" + text))[0]["a"].tolist() == cells


BODY = [["A", 1.5, 2, 3, 4], ["B", 5.5, 6, 7, 8], ["C", 9.5, 1, 2, 3]]
SPANNED = ["id", "Men a", "Men b", "Women a", "Women b"]
YEARS = ["id", "Pop 2019", "Pop 2020", "Pay 2019", "Pay 2020"]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ([["id", "Men", None, "Women", None], [None, *"abab"]], SPANNED),
        ([[None, "Men", None, "Women", None], ["id", *"abab"]], SPANNED),
        ([["id", "Men", "Men", "Women", "Women"], [None, *"abab"]], SPANNED),
        ([[None, "Men", "Men", "Women", "Women"], [None, *"abab"], ["id"]], SPANNED),
        ([["id", "Pop", None, "Pay", None], [None, *[2019, 2020] * 2]], YEARS),
        ([["id", "Pop", "Pop", "Pay", "Pay"], [None, *[2019, 2020] * 2]], YEARS),
        (
            [[None, *["Pop"] * 2, *["Pay"] * 2], [None, *[2019, 2020] * 2], ["id"]],
            YEARS,
        ),
        (
            [
                [None, "State", "Town", None, "Unemploy-"],
                ["Area", "FIPS", "FIPS", None, "ment"],
                ["Code", "Code", "Code", "Year", "(%)"],
            ],
            [
                "Area Code",
                "State FIPS Code",
                "Town FIPS Code",
                "Year",
                "Unemployment (%)",
            ],
        ),
    ],
)
@pytest.mark.parametrize("title", [[], [["Jobs"]], [["Jobs"], []]])
def test_stacked_headers(tmp_path, header, names, title):
    file = book(tmp_path / "t.xlsx", a=[*title, *header, *BODY])
    expected = pd.DataFrame(BODY, columns=names)
    check(file, expected, "Put together")
    check(file, expected, header_row=[len(title) + 1, len(title) + len(header)])


def test_a_name_merged_downwards_is_kept(saved):
    expected = {"id": ["A"], "men": [1], "women": [2]}
    check(saved("id,People,\n,men,women\nA,1,2\n"), expected)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("id,name,Year\nid,name,2021", ["Year 2021"]),
        ("id,name,Men,%,Women,%", ["Men", "Men %", "Women", "Women %"]),
    ],
)
def test_names_that_an_office_repeats(saved, header, names):
    rows = "".join(f"{i},n{i}{f',{i}.5' * len(names)}\n" for i in range(3))
    table = read(saved(f"{header}\n{rows}"))[0]
    assert list(table) == ["id", "name", *names]
    assert table[names[0]].tolist() == [0.5, 1.5, 2.5]


def test_the_censuss_second_header_above_few_numbers(saved):
    text = "GEO_ID,NAME,B19013_001E\nGeography,Geographic Area Name,Estimate!!Median\n"
    table = read(saved(f'{text}US1,a,-\nUS2,b,"250,000+"\nUS3,c,7\n'))[0]
    np.testing.assert_array_equal(table["B19013_001E"], [NAN, 250000, 7])


def test_names_in_the_middle_of_their_groups_are_not_guessed(saved):
    with pytest.raises(InputError, match="more than once"):
        read_table(saved(",,Men,,,Women,\nid,a,b,c,a,b,c\nA,1,2,3,4,5,6\n"))


@pytest.mark.parametrize("least", [0, np.inf])
@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('"v","iso"\n1,"AO"\n2,NA\n3,"NA"\n', ["AO", None, "NA"]),
        ('"v","iso"\n1,"AO"\n2,NA\n', ["AO", None]),
        ('"v","iso"\n1,"Asia"\n2,"NA"\n', ["Asia", "NA"]),
        ('v,iso\n1,AO\n2,NA\n3,"NA"\n', ["AO", None, "NA"]),
        ('v,name,iso\n1,"a, b",AO\n2,c,NA\n', ["AO", "NA"]),
        ('"v","iso"\n"1","Asia"\n"2","NA"\n', ["Asia", None]),
        ('"v";"a";"iso"\n1,5;"""x"";";"AO"\n2;"";NA\n', ["AO", None]),
        ('"v" "iso"\n"1" 5 "AO"\n"2" 6 NA\n"3" NA "NA"\n', ["AO", None, "NA"]),
    ],
)
def test_r_tells_missing_from_namibia(saved, monkeypatch, text, values, least):
    monkeypatch.setattr(clean, "LEAST_CHARACTERS", least)
    found = read_table(saved(text))["iso"]
    pd.testing.assert_series_equal(found, pd.Series(values, name="iso"))


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("gbk", "北京市 天津市 石家庄 唐山"),
        ("gbk", "东城区 朝阳区"),
        ("gbk", "上海 广州 深圳 成都 重庆 杭州"),
        ("cp949", "서울특별시 부산광역시 대구 인천"),
        ("cp932", "東京都 大阪府 北海道 さいたま市"),
        ("cp950", "臺北市 高雄市 新竹縣 花蓮縣"),
        ("cp1251", "МОСКВА КАЗАНЬ САМАРА Нижний Новгород Екатеринбург"),
        ("cp1250", "Łódź Świętokrzyski żywiecki"),
        ("cp1250", "Plzeň Třebíč Nýřany Děčín"),
        ("cp1254", "İstanbul Şanlıurfa Muğla Düzce"),
        ("cp1252", "Þingeyri Ísafjörður Mýrar"),
        ("cp1252", "Tromsø Sète Créteil Forlì"),
    ],
)
def test_code_pages(saved, encoding, towns):
    text = "".join(f"{town},{i}\n" for i, town in enumerate(towns.split()))
    table, messages = read(saved(f"town,x\n{text}".encode(encoding)))
    assert table["town"].tolist() == towns.split()
    assert "code page" in messages


VALUES = np.random.default_rng(0).uniform(2e4, 9e4, 30).round()


def with_code(code, values=VALUES):
    return pd.DataFrame({"id": range(30), "x": np.r_[[code] * 3, values[3:]]})


@pytest.mark.parametrize("code", [-666666666, -999999999, -3.4028235e38, -(2**31)])
def test_sure_codes_are_missing(saved, code):
    file = saved(with_code(code).to_csv(index=False))
    check(file, with_code(NAN), "no-data code")
    assert "in 3 of its rows" in caution("x", with_code(code)["x"])


@pytest.mark.parametrize(
    "code", [-9999, -999.9, -99, -1, 999999, 99999999, 9999, -1e30, 12345678]
)
def test_likely_codes_are_named_and_the_remedy_works(saved, code):
    file = saved(with_code(code).to_csv(index=False))
    table, messages = read(file)
    assert table["x"][0] == code
    assert f"has {code} in 'x'" in messages
    check(file, with_code(NAN), na_values=[str(code)])


@pytest.mark.parametrize(
    "values",
    [
        range(1, 1000),
        range(-1, 20),
        [-1, 1] * 9,
        [*range(-120, -70), -99],
        [-99, -60, 10, 80],
        [-999999999, -8e8, 5e8, 2e9],
    ],
)
def test_real_values_are_no_codes(values):
    assert caution("x", np.array(values, float), likely=True) is None


def test_codes_in_a_maps_attributes(counties, tmp_path):
    heights = np.array([-999.9, 5, 7], np.float32)
    counties.assign(a=[-666666666, 1, 2], b=heights).to_file(tmp_path / "m.gpkg")
    with pytest.warns(DataWarning) as caught:
        assert read_map(tmp_path / "m.gpkg")["a"].isna().tolist() == [1, 0, 0]
    assert "-999.9 in 'b'" in str(caught[1].message)
    found = read_map(tmp_path / "m.gpkg", na_values=["-999.9", -666666666])
    assert found["b"].isna().tolist() == [1, 0, 0]
