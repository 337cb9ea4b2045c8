import numpy as np
import pytest
import shapely
from libpysal.graph import Graph
from numpy.testing import assert_allclose

from spreg_ext import datasets
from spreg_ext.datasets.bundled import DATA

ROWS = {"boston": 506, "turnout": 3107, "munnell": 816, "counties": 3108, "states": 49}
ROWS["nc_sids"] = 100


@pytest.mark.parametrize("name", ROWS)
def test_maps_are_whole(name):
    frame = getattr(datasets, name)()
    assert frame.index.tolist() == list(range(ROWS[name]))
    assert frame.crs.is_geographic
    assert frame.is_valid.all() and (shapely.area(frame.geometry.to_numpy()) > 0).all()
    assert frame.notna().all(axis=None)
    assert frame.columns[-1] == "geometry"


def test_data_is_small():
    assert sum(len(file.read_bytes()) for file in DATA.iterdir()) < 3e6


def test_boston_polygons_follow_the_table():
    frame = datasets.boston()
    centres = shapely.get_coordinates(shapely.centroid(frame.geometry.to_numpy()))
    assert np.corrcoef(centres[:, 0], frame["LON"])[0, 1] > 0.99
    assert np.corrcoef(centres[:, 1], frame["LAT"])[0, 1] > 0.99


def test_boston_weights_are_those_of_r(reference):
    w = datasets.boston_weights()
    assert w.unique_ids.tolist() == datasets.boston().index.tolist()
    assert_allclose(w.sparse.toarray(), reference("boston-lag-soi").w.toarray())


def test_turnout_has_the_counties_of_1980():
    frame = datasets.turnout().set_index("FIPS")
    assert frame.index.is_unique and (frame.index.str.len() == 5).all()
    assert frame.loc["12025", "NAME"] == "Dade"
    assert frame.loc["35013", "NAME"] == "Doña Ana"
    neighbours = Graph.build_contiguity(frame, rook=False).neighbors
    assert neighbours["51780"] == ("51083",)
    assert "04015" in neighbours["04027"]  # Yuma reached Mohave, through La Paz
    area = shapely.area(frame.geometry.to_numpy()).sum()
    today = datasets.counties().query("STATE != 'DC'").geometry.to_numpy()
    assert area == pytest.approx(shapely.area(today).sum(), rel=1e-10)


def test_north_carolina_has_its_counts_on_the_right_counties():
    nc = datasets.nc_sids()
    raleigh = nc[nc.contains(shapely.Point(-78.64, 35.78))]
    assert raleigh[["FIPS", "NAME"]].to_numpy().tolist() == [["37183", "Wake"]]
    assert nc.loc[(nc["SID74"] / nc["BIR74"]).idxmax(), "NAME"] == "Anson"


def test_munnell_is_balanced_and_on_the_right_states():
    panel = datasets.munnell()
    assert (panel.groupby(["STATE", "YR"]).size().unstack() == 1).all(axis=None)
    assert_allclose(panel["P_CAP"], panel[["HWY", "WATER", "UTIL"]].sum(axis=1), 1e-3)
    nashville = panel[panel.contains(shapely.Point(-86.78, 36.16))]
    assert set(nashville["STATE"] + nashville["ST_ABB"]) == {"TennesseeTN"}
