"""--where, keys in parts and --wide give the fit of the data shaped in pandas."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import spreg_ext as sx
from spreg_ext.cli.reading.shaping.key_parts import with_keys
from spreg_ext.cli.reading.shaping.wide import stacked, wide_columns, wide_stems
from spreg_ext.exceptions import DataWarning, InputError

YEARS = "fit states.shp log(GSP)~log(EMP) --model lag --join years.csv --on STATE"


def lag_fit(formula, data):
    return sx.ML_SARAR.from_formula(formula, data, "queen", m=None).betas[:, 0]


def in_1985():
    return lag_fit("log(GSP) ~ log(EMP)", sx.datasets.munnell().query("YR == 1985"))


@pytest.fixture
def betas(estimates):
    return lambda line: pytest.approx(estimates(line)["coefficients"].to_numpy())


def test_a_year_is_chosen_before_keys_are_judged(betas, refusal):
    assert "--where" in refusal(YEARS)
    assert in_1985() == betas(f"{YEARS} --where 'yr == 1985'")
    assert "where yr == 1985" in Path("out/summary.txt").read_text("utf-8")
    assert "'YR' holds 19" in refusal(f"{YEARS} --where 'yr == 85'")


def test_a_shared_name_means_the_side_whose_keys_repeat(betas):
    gpd.read_file("states.shp").assign(YR=2010).to_file("states.shp")
    assert in_1985() == betas(f"{YEARS} --where 'yr == 1985'")


def test_a_long_map_and_a_table_without_periods(betas):
    panel = sx.datasets.munnell()
    panel[["STATE", "YR", "GSP", "geometry"]].query("YR > 1983").to_file("long.gpkg")
    panel.query("YR == 1985")[["STATE", "EMP"]].to_csv("years.csv", index=False)
    line = YEARS.replace("states.shp", "long.gpkg")
    assert in_1985() == betas(f"{line} --where 'yr == 1985'")


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("state == 'SC'", "STATE == 'SC'"),
        ("c > 5.5", "c > 5.5"),
        ("state == 'SC' or c > 5.5", "STATE == 'SC' or c > 5.5"),
    ],
)
def test_units_are_chosen_by_either_file_in_silence(run, joined, where, query):
    result = run(f'fit JOIN --weights knn:4 --where "{where}" --out out')
    assert result.stderr == ""
    some = joined.query(query)
    layer = gpd.read_file("out/results.gpkg")
    assert layer["FIPS"].tolist() == some["FIPS"].tolist()
    fit = sx.ML_SARAR.from_formula("y ~ a + b", some, "knn:4")
    np.testing.assert_allclose(layer["fitted"], fit.predy[:, 0], 1e-6)


def test_a_unit_that_lacks_the_year_is_named(run):
    years = pd.read_csv("years.csv").query("not (STATE == 'Ohio' and YR == 1985)")
    years.to_csv("years.csv", index=False)
    [line] = run(f"{YEARS} --where 'yr == 1985'").stderr.splitlines()
    assert line.endswith("were left out: STATE 'Ohio'.")


def test_a_weights_file_may_cover_the_rows_left_out(run, betas, joined):
    expected = lag_fit("y ~ a + b", joined.query("STATE == 'SC'"))
    line = "fit JOIN --model lag --weights w.gal --row-standardize --where"
    for chosen in ("", "--where \"state == 'SC'\""):
        run(f"weights map.shp --save w.gal --overwrite {chosen}")
        assert expected == betas(f"{line} \"state == 'SC'\"")


@pytest.mark.parametrize("on", ["FIPS=st+county", "s+c2=code", "s+c2=st+county"])
def test_keys_in_parts(betas, joined, on):
    codes = joined["FIPS"].astype(int)
    shapes = joined[["FIPS", "geometry"]]
    shapes.assign(s=joined["FIPS"].str[:2], c2=codes % 1000).to_file("m.gpkg")
    table = joined[["y", "a"]].assign(st=codes // 1000, county=codes % 1000, code=codes)
    table[::-1].to_csv("t.csv", index=False)
    line = f"fit m.gpkg y~a --model lag --join t.csv --on {on}"
    assert lag_fit("y ~ a", joined) == betas(line)
    layer = gpd.read_file("out/results.gpkg")
    assert not layer.columns.str.contains("_2|_table|row of").any()


@pytest.mark.parametrize(
    ("whole", "parts"),
    [
        (["01001", "01003", "11001"], {"a": [1, 1, 11], "b": [1.0, 3.0, 1.0]}),
        (["01001020100", "01003000200"], {"a": [1, 1], "b": [1, 3], "c": [20100, 200]}),
        (["DE-01", "FR-12"], {"a": ["DE", "FR"], "b": [1, 12]}),
        (["A1", "B12"], {"a": ["A", "B"], "b": [1, 12]}),
        (["Lee, AL", "Lee, GA"], {"a": ["Lee", "Lee"], "b": ["AL", "GA"]}),
        (["0500000US01001", "0500000US13121"], {"a": [1, 13], "b": [1, 121]}),
    ],
)
def test_parts_get_the_zeros_and_separators_of_the_whole(whole, parts):
    units = gpd.GeoDataFrame({"key": whole}, geometry=[None] * len(whole))
    table = pd.DataFrame(parts).assign(row=range(len(whole)))[::-1]
    units, table, names = with_keys(units, table, f"key={'+'.join(parts)}", [])
    assert sx.join_table(units, table, names)["row"].tolist() == list(range(len(whole)))


@pytest.mark.parametrize(
    ("whole", "message"), [(["11", "101"], "several ways"), (["7", "8"], "no way")]
)
def test_parts_that_do_not_settle_the_key_are_refused(whole, message):
    units, table = pd.DataFrame({"key": whole}), pd.DataFrame({"a": [1], "b": [1]})
    with pytest.raises(InputError, match=message):
        with_keys(units, table, "key=a+b", [])


@pytest.fixture
def wide(folder):
    return pd.read_csv("years.csv").pivot(index="STATE", columns="YR")[["GSP", "EMP"]]


def test_a_column_a_year_becomes_the_panel(betas, estimates, wide):
    expected = estimates("fit PANEL --model lag")["coefficients"].to_numpy()
    flat = wide.set_axis([f"{name}_{year}" for name, year in wide], axis=1)
    flat.iloc[::-1, ::-1].to_csv("years.csv")
    assert expected == betas(f"{YEARS} --wide GSP,EMP")
    assert in_1985() == betas(f"{YEARS} --wide GSP,EMP --where 'year == 1985'")

    gpd.read_file("states.shp").join(flat, on="STATE").to_file("all.gpkg")
    line = "fit all.gpkg log(GSP)~log(EMP) --model lag --unit STATE"
    assert expected == betas(f"{line} --wide gsp --wide emp --time t")
    layer = gpd.read_file("out/results.gpkg").set_index(["STATE", "t"])
    assert layer.loc[("Ohio", 1984), "gsp"] == wide.loc["Ohio", ("GSP", 1984)]


def test_each_table_of_bare_years_is_a_variable(betas, estimates, wide):
    expected = estimates("fit PANEL --model lag")["coefficients"].to_numpy()
    wide["GSP"].to_csv("years.csv")
    wide["EMP"].add_prefix("X").to_csv("jobs.csv")
    assert expected == betas(f"{YEARS} --join jobs.csv --wide GSP,EMP")


@pytest.mark.parametrize(
    ("names", "periods"),
    [
        (["v70", "v60"], [60, 70]),
        (["v00", "v10", "v90"], [1990, 2000, 2010]),
        (["2019 [YR2019]", "2020 [YR2020]"], [2019, 2020]),
        (["2020-Q1", "2019-Q4"], ["2019-Q4", "2020-Q1"]),
        (["2019_v", "2020_v"], [2019, 2020]),
        *(
            ([form.format(2019), form.format(2020)], [2019, 2020])
            for form in (
                *("{}年", "{}년", "{} г.", "Año {}", "Έτος {}", "عام {}", "FY{}"),
                *("v ({})", "v{}年", "{}年v", "Year_{}_v", "v, {} год"),
            )
        ),
        (["２０１９年度", "２０２０年度"], [2019, 2020]),
        (["v ٢٠١٩", "v ٢٠٢٠"], [2019, 2020]),
        (["ปี 2562", "ปี 2563"], [2562, 2563]),
    ],
)
def test_spellings_of_periods(names, periods):
    frame = pd.DataFrame([["a", *range(len(names))]], columns=["vote2020", *names])
    [columns] = wide_columns(["v"], [frame])
    long, _ = stacked(frame, columns, "year")
    assert list(long) == ["vote2020", "year", "v"]
    assert long["year"].tolist() == periods


def test_the_names_that_wide_offers_work():
    names = [
        "pop_2019_est",
        "pop_2020_est",
        "人口2019年",
        "人口2020年",
        "x2019",
        "x2020",
    ]
    frame = pd.DataFrame(columns=[*names, "pop_2019_moe", "pop_2020_moe"])
    assert wide_stems(frame) == ["", "pop_est", "人口", "pop_moe"]
    [found] = wide_columns(["pop_est", "人口", "x"], [frame])
    assert [name for at in found.values() for name in at.values()] == names


def test_an_unknown_word_for_year_is_taken_with_a_warning():
    frame = pd.DataFrame(columns=["2019 წელი", "2020 წელი"])
    with pytest.warns(DataWarning, match="'gdp' from '2019 წელი'"):
        assert list(wide_columns(["gdp"], [frame])[0]["gdp"]) == [2019, 2020]
    with pytest.raises(InputError, match="choices are 'pop'"):
        wide_columns(["gdp"], [pd.DataFrame(columns=["pop2019", "pop2020"])])


def test_a_variable_may_lack_a_period():
    frame = pd.DataFrame(
        {"a1": [1, 2], "a2": [3, 4], "b2": ["p", "q"], "b3": ["r", "s"]}
    )
    long, rows = stacked(frame, *wide_columns(["a", "b"], [frame]), "t")
    assert rows.tolist() == [0, 0, 0, 1, 1, 1]
    assert long["a"].fillna(0).tolist() == [1, 3, 0, 2, 4, 0]
    assert long["b"].fillna("").tolist() == ["", "p", "r", "", "q", "s"]


@pytest.mark.parametrize("formula", ["y ~ 2009", "y ~ log(2009)", "2009 ~ a"])
def test_a_year_as_a_name_gets_a_hint(run, refusal, joined, formula):
    joined.rename(columns={"b": "2009"}).to_file("all.gpkg")
    assert "`2009`" in refusal(f"fit all.gpkg '{formula}'")
    run(f"fit all.gpkg '{formula.replace('2009', '`2009`')}' --model ols")
    assert "`2009`" in run("fit all.gpkg 'y ~ I(a / 2009)' --model ols").stderr


def test_the_condition_that_a_refusal_offers_works(run, refusal):
    table = pd.read_csv("table.csv")
    both = [table.assign(sex="T"), table.assign(sex="M", y=table["y"] / 2)]
    pd.concat(both).to_csv("table.csv", index=False)
    assert "--where \"sex == 'T'\"" in refusal("fit JOIN")
    assert "put it in quotes: 'T'" in refusal("fit JOIN --where 'sex == T'")
    assert "Did you mean 'sex'" in refusal("fit JOIN --where 'sexe == 1'")
    run("fit JOIN --model ols --where \"sex == 'T'\"")
