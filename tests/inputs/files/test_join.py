import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from geopandas.testing import assert_geodataframe_equal

from spreg_ext import join_table
from spreg_ext.exceptions import AlignmentError, DataWarning, InputError
from spreg_ext.inputs.files import resolve_column


@pytest.fixture
def rents():
    return pd.DataFrame({"fips ": [48201, 1001, 1003], "rent": [3, 1, 2]})


@pytest.mark.parametrize("kind", [int, float, str, "Int64", "string", "category"])
@pytest.mark.parametrize("seed", range(3))
def test_order_and_key_type_do_not_matter(counties, rents, kind, seed):
    counties = counties.rename_geometry("shape").set_axis([7, 7, 2])
    table = rents.astype({"fips ": kind}).sample(frac=1, random_state=seed)
    before = counties.copy(), table.copy()
    joined = join_table(counties, table, "Fips")
    assert_geodataframe_equal(joined, counties.assign(rent=[1, 2, 3]))
    assert_geodataframe_equal(counties, before[0])
    pd.testing.assert_frame_equal(table, before[1])


def test_keys_in_a_pair_or_an_index(counties, rents):
    table = pd.DataFrame({"county": ["HARRIS", "autauga", "doña ana "], "x": [3, 1, 2]})
    assert join_table(counties, table, ("name", "County"))["x"].tolist() == [1, 2, 3]
    joined = join_table(counties.set_index("FIPS"), rents.set_index("fips "), "fips")
    assert joined["rent"].to_dict() == {"01001": 1, "01003": 2, "48201": 3}


@pytest.mark.parametrize(
    ("keep", "rent"), [("all", [1, np.nan, 3]), ("matched", [1, 3])]
)
def test_unmatched_keys_are_named(counties, rents, keep, rent):
    with pytest.warns(DataWarning) as caught:
        joined = join_table(counties, rents.replace(1003, 9), "fips", keep=keep)
    np.testing.assert_array_equal(joined["rent"], rent)
    assert [str(w.message).split()[-1] for w in caught] == ["'01003'.", "9."]


def test_missing_keys_never_match(counties, rents):
    counties.loc[:1, "FIPS"] = None
    rents["fips "] = pd.array([48201, None, None], "Int64")
    with pytest.warns(DataWarning):
        joined = join_table(counties, rents, "fips")
    np.testing.assert_array_equal(joined["rent"], [np.nan, np.nan, 3])


def test_refusals(counties, rents):
    with pytest.raises(AlignmentError, match=r"table has duplicate.*1001.*time="):
        join_table(counties, rents.replace(1003, 1001), "fips")
    with pytest.raises(AlignmentError, match=r"map has duplicate.*'01001'"):
        join_table(counties.replace("01003", "01001"), rents, "fips")
    with pytest.raises(AlignmentError, match=r"No key matches.*'Autauga'.*48201"):
        join_table(counties, rents, ("name", "fips"))
    with pytest.raises(InputError, match="for the table's key"):
        join_table(counties, rents, "name")
    with pytest.raises(TypeError, match="GeoDataFrame"):
        join_table(rents, counties, "fips")


def test_keys_that_differ_only_in_zeros_must_match_exactly(counties):
    counties["FIPS"] = ["01", "001", "2"]
    table = pd.DataFrame({"FIPS": ["001", "02", "01"], "x": [2, 3, 1]})
    assert join_table(counties, table, "FIPS")["x"].tolist() == [1, 2, 3]
    with pytest.raises(AlignmentError, match="'01', '001'"):
        join_table(counties, table.replace("001", "1"), "FIPS")


def test_panel(counties):
    table = pd.DataFrame(
        {"FIPS": [48201, 1001, "01001", 48201], "Year": [1, 1, 2, 2], "x": [5, 1, 2, 6]}
    )
    with pytest.warns(DataWarning, match="'01003'"):
        joined = join_table(counties, table, "fips", time="year")
    expected = counties.iloc[[0, 0, 1, 1, 2, 2]].reset_index(drop=True)
    expected = expected.assign(Year=[1, 2] * 3, x=[1, 2, np.nan, np.nan, 5, 6])
    assert_geodataframe_equal(joined, expected)
    with pytest.raises(AlignmentError, match=r"\(48201, 1\)"):
        join_table(counties, table.assign(Year=1), "fips", time="year")


def test_clashing_names_lose_nothing(counties, rents):
    table = rents.assign(
        name=["Harris", "Autauga", "Doña Ana"], AREA=[9, 7, 8], geometry="flat"
    )
    with pytest.warns(DataWarning, match="'AREA_table', 'geometry_table'"):
        joined = join_table(counties, table, "fips")
    expected = counties.assign(
        rent=[1, 2, 3], AREA_table=[7, 8, 9], geometry_table="flat"
    )
    assert_geodataframe_equal(joined, expected)


def test_resolve_column():
    assert resolve_column("pop", ["POP", "pop"]) == "pop"
    with pytest.raises(InputError, match="'POP', 'pop'"):
        resolve_column("Pop", ["POP", "pop"])
    with pytest.raises(InputError, match=r"'MEDIAN_INC'.*ten characters"):
        resolve_column("median_income", ["MEDIAN_INC"])


def test_a_map_that_is_a_panel_takes_tables_by_unit_or_by_period():
    panel = gpd.GeoDataFrame(
        {"code": ["01", "01", "02", "02"], "year": [2020, 2021] * 2},
        geometry=gpd.points_from_xy([0, 0, 1, 1], [0] * 4),
    )
    areas = pd.DataFrame({"CODE": [2, 1], "area": [20, 10]})
    assert join_table(panel, areas, "code", time="year")["area"].tolist() == [
        10,
        10,
        20,
        20,
    ]

    rents = pd.DataFrame({"code": [2, 1, 1], "Year": ["2020", "2021", "2020"]})
    rents["rent"] = [3, 2, 1]
    with pytest.warns(DataWarning, match="1 of the map's 4"):
        joined = join_table(panel, rents, "code", time="year", keep="matched")
    assert list(joined.columns) == ["code", "year", "geometry", "rent"]
    assert joined["rent"].tolist() == [1, 2, 3]
    with pytest.raises(AlignmentError, match="each key and Year"):
        join_table(panel, rents.assign(Year=2020), "code", time="year")
