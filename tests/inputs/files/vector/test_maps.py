import json
import os
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch
from zipfile import ZipFile

import geopandas as gpd
import pytest
from geopandas.testing import assert_geodataframe_equal
from shapely import Polygon

from spreg_ext import read_map
from spreg_ext.exceptions import DataWarning, InputError


@pytest.fixture
def shp(counties, tmp_path):
    counties.to_file(tmp_path / "map.shp")
    return tmp_path / "map.shp"


def zipped(shp, *stems):
    with ZipFile(shp.with_name("all.zip"), "w") as archive:
        for part in shp.parent.glob("map.*"):
            archive.writestr(f"__MACOSX/._{part.name}", "junk")
            for stem in stems:
                archive.write(part, stem + part.suffix.upper())
    return shp.with_name("all.zip")


@pytest.mark.parametrize("name", ["m.shp", "m.gpkg", "m.geojson"])
def test_formats(counties, tmp_path, name):
    counties.assign(area=["1,5", " 2,5", "3,5"]).to_file(tmp_path / name)
    folder = tmp_path / "maps! (é) 2:1"
    folder.mkdir()
    for file in tmp_path.glob("m.*"):
        file.rename(folder / file.name)
    assert_geodataframe_equal(read_map(folder / name), counties)


def test_zips(counties, shp):
    assert_geodataframe_equal(read_map(zipped(shp, "in/here/a")), counties)
    file = zipped(shp, "a", "sub/b")
    with pytest.raises(InputError, match=r"'sub/b\.SHP'.*layer="):
        read_map(file)
    assert_geodataframe_equal(read_map(file, layer="B"), counties)


@pytest.mark.parametrize("lost", [".shx", ".cpg"])
def test_parts_that_can_be_spared(counties, shp, lost):
    shp.with_suffix(lost).unlink()
    assert_geodataframe_equal(read_map(shp), counties)
    assert not shp.with_suffix(lost).exists()


def test_missing_dbf(shp):
    shp.with_suffix(".dbf").unlink()
    with pytest.warns(DataWarning, match=r"no \.dbf"):
        assert read_map(shp).shape == (3, 1)


def test_crs(shp):
    with pytest.raises(InputError, match="to_crs"):
        read_map(shp, crs=3857)
    with pytest.raises(InputError, match="known system"):
        read_map(shp, crs="metres")
    shp.with_suffix(".prj").unlink()
    with pytest.warns(DataWarning, match="no CRS"):
        assert read_map(shp).crs is None
    assert read_map(shp, crs=3857).crs == 3857


def test_code_page_without_cpg(counties, shp):
    counties.to_file(shp, encoding="cp1252")
    shp.with_suffix(".cpg").unlink()
    with pytest.warns(DataWarning, match="'Doña Ana'"):
        assert_geodataframe_equal(read_map(shp), counties)
    assert_geodataframe_equal(read_map(shp, encoding="cp1252"), counties)


def test_a_dbf_from_another_map_is_refused(counties, shp):
    counties[:2].to_file(shp.with_name("b.shp"))
    shp.with_name("b.dbf").replace(shp.with_suffix(".dbf"))
    with pytest.raises(InputError, match=r"3 shapes, but its \.dbf has 2"):
        read_map(shp)


@pytest.mark.parametrize("part", [".shp", ".dbf"])
@pytest.mark.parametrize("size", [20, -60])
def test_a_cut_file_is_refused(shp, part, size):
    file = shp.with_suffix(part)
    file.write_bytes(file.read_bytes()[:size])
    with pytest.raises(InputError, match="incomplete"):
        read_map(shp)


def test_layers_and_primary_key(counties, tmp_path):
    file = tmp_path / "m.gpkg"
    counties.to_file(file, layer="old")
    counties.assign(id=[5, 7, 9]).to_file(file, layer="New", FID="id")
    with pytest.raises(InputError, match="'old', 'New'"):
        read_map(file)
    assert read_map(file, layer="new")["id"].tolist() == [5, 7, 9]


def test_a_shapefile_typed_in_another_case(counties, shp):
    for part in list(shp.parent.iterdir()):
        # Where case counts, a second name for each file does what Windows would.
        with suppress(FileExistsError):
            os.link(part, part.with_stem("MAP"))
    listed = list(shp.parent.glob("map.*"))
    with patch.object(Path, "iterdir", lambda _: iter(listed)):
        assert_geodataframe_equal(read_map(shp.with_stem("MAP")), counties)


def test_no_feature_of_a_geojson_is_skipped(counties, saved):
    content = json.loads(counties.to_json(drop_id=True))
    content["features"][0]["type"] = "feature"
    del content["features"][1]["type"]
    assert_geodataframe_equal(read_map(saved(json.dumps(content), "m.json")), counties)
    content["features"][2] = None
    with pytest.raises(InputError, match="Feature 3 of"):
        read_map(saved(json.dumps(content), "m.json"))


def test_projected_geojson_is_not_taken_for_degrees(counties, saved):
    content = json.loads(counties.to_crs(3857).to_json(drop_id=True))
    del content["crs"]
    file = saved(json.dumps(content).encode("utf-16"), "m.json")
    with pytest.warns(DataWarning, match="beyond the globe"):
        assert read_map(file).crs is None
    assert read_map(file, crs=3857).crs == 3857


def test_bad_geometry_is_named(counties, tmp_path):
    counties.loc[0, "geometry"] = None
    counties.loc[2, "geometry"] = Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    counties.to_file(tmp_path / "m.gpkg")
    with pytest.warns(DataWarning) as caught:
        assert len(read_map(tmp_path / "m.gpkg")) == 3
    null, invalid = (str(warning.message) for warning in caught)
    assert "null geometry in the rows with FIPS '01001'" in null
    assert "'48201'; the first has Self-intersection" in invalid


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("y;Latitude;LONG\n1;46,5;7,25\n", {}),
        ("lat,lon\n46.5,007.25\n", {"coordinates": ("lat", "lon")}),
        ("X,Y\n7.25,46.5\n", {"crs": 4326}),
        ("geometry,e,n\nround,7.25,46.5\n", {"coordinates": ["E", "N"], "crs": 4326}),
        ("id,WKT\n1,POINT (7.25 46.5)\n", {"crs": "EPSG:4326"}),
    ],
)
def test_tables_with_coordinates(saved, text, options):
    found = read_map(saved(text), **options)
    assert isinstance(found, gpd.GeoDataFrame)
    assert (found.geometry[0].wkt, found.crs) == ("POINT (7.25 46.5)", 4326)


def test_long_wkt(counties, saved):
    counties["geometry"] = [
        shape.buffer(1, quad_segs=1200) for shape in counties.geometry
    ]
    found = read_map(saved(counties.to_csv(index=False)), crs=4326)
    assert found.geom_equals_exact(counties, 1e-12).all()


def test_a_row_without_coordinates_is_named(saved):
    with pytest.warns(DataWarning, match="null geometry .* id 'b'"):
        assert read_map(saved("id,lon,lat\na,1,2\nb,,3\n")).geometry[1] is None


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.csv", "a,b\n1,2\n", "no coordinates"),
        ("m.csv", "lon,long,lat\n1,2,3\n", "coordinates="),
        ("m.csv", "lon,lat\n40,-120\n", "not on the globe"),
        ("m.csv", "id,lon,lat\n1,40W,12\n", "'40W'"),
        ("m.csv", "id,wkt\n1,POINT (1\n", "should hold WKT"),
        ("m.shp", "a,b\n1,2\n", "extension"),
        ("m.gpkg", "<OGRVRTDataSource/>", "extension"),
        ("m.gpkg", "SQLite format 3\0", "damaged"),
        ("m.zip", "PK\3\4", "unpack"),
        ("m.dbf", "x", r"no file .*m\.shp"),
        ("m.geojson", '{"a": ', "not valid JSON"),
        ("m.geojson", "[1]", "FeatureCollection"),
        ("m.geojson", '{"type": "FeatureCollection", "features": []}', "no rows"),
        ("m.geojson", '{"type": "FeatureCollection", "crs": {"type": "link"}}', "link"),
        ("m.kml", "<kml/>", "Expected"),
    ],
)
def test_refusals(saved, name, text, message):
    with pytest.raises(InputError, match=message):
        read_map(saved(text, name))


def test_only_local_files(shp):
    with pytest.raises(InputError, match="Only local"):
        read_map(shp.as_uri())
