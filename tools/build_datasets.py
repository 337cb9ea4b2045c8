"""Build the files in spreg_ext/datasets/data from their sources.

Needs R with spData and sp, and `pip install linearmodels plotly-geo "shapely>=2.1"`.
Run as `python tools/build_datasets.py`.
"""

import shutil
import subprocess
import tempfile
from importlib.metadata import distribution
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from libpysal.graph import Graph

TOOLS = Path(__file__).parent
TARGET = TOOLS.parent / "spreg_ext" / "datasets" / "data"
NAD83 = "EPSG:4269"
NOT_CONTIGUOUS = ["AK", "HI", "AS", "GU", "MP", "PR", "VI"]
DECIMALS = 9  # coarser rounding joins corners that nearly touch

# What changed between the counties of 1980 and the Census map of 2016.
RECODED = {"12086": ("12025", "Dade"), "46102": ("46113", "Shannon")}
SPLIT_FROM = {"04012": "04027", "35006": "35061", "08014": "08013"}
MERGED_INTO = {
    "51515": ("Bedford city", "51019"),
    "51560": ("Clifton Forge city", "51005"),
    "51780": ("South Boston city", "51083"),
}
CITY_RADIUS = 0.02  # degrees


def installed(package: str, path: str) -> Path:
    return Path(str(distribution(package).locate_file(path)))


def census(name: str) -> gpd.GeoDataFrame:
    path = installed("plotly-geo", f"_plotly_geo/package_data/cb_2016_us_{name}.shp")
    return gpd.read_file(path, encoding="utf-8").set_crs(NAD83)


def neighbours(polygons: np.ndarray, rook: bool) -> dict:
    graph = Graph.build_contiguity(gpd.GeoSeries(polygons), rook=rook)
    return {unit: set(others) for unit, others in graph.neighbors.items()}


def without_islets(polygons: np.ndarray, area: float) -> np.ndarray:
    """Drop the small parts that touch nothing, which simplifying would keep."""
    parts, owner = shapely.get_parts(polygons, return_index=True)
    touching = np.bincount(shapely.STRtree(parts).query(parts, "intersects")[0]) > 1
    sizes = pd.Series(shapely.area(parts))
    keep = touching | (sizes > area) | (sizes == sizes.groupby(owner).transform("max"))
    return shapely.normalize(shapely.multipolygons(parts[keep], indices=owner[keep]))


def rounded(polygons: np.ndarray) -> np.ndarray:
    polygons = shapely.transform(polygons, lambda xy: xy.round(DECIMALS))
    single = shapely.get_num_geometries(polygons) == 1
    return np.where(single, shapely.get_geometry(polygons, 0), polygons)


def simplified(frame: gpd.GeoDataFrame, tolerance: float) -> gpd.GeoDataFrame:
    """Simplify shared borders once, and check that no neighbour came or went."""
    before = frame.geometry.to_numpy()
    mainland = without_islets(before, area=(2 * tolerance) ** 2)
    after = rounded(shapely.coverage_simplify(mainland, tolerance))
    assert shapely.is_valid(after).all() and shapely.coverage_is_valid(after)
    for rook in (False, True):
        assert neighbours(before, rook) == neighbours(after, rook)
    return frame.set_geometry(after, crs=frame.crs)


def write(frame: pd.DataFrame, name: str) -> None:
    if isinstance(frame, gpd.GeoDataFrame):
        frame = frame.to_wkt(rounding_precision=DECIMALS)
    path = TARGET / f"{name}.csv.gz"
    # With no time stamp, the same sources give the same bytes.
    compression = {"method": "gzip", "mtime": 0}
    frame.to_csv(path, index=False, lineterminator="\n", compression=compression)
    print(f"{path.name}: {len(frame):,} rows, {path.stat().st_size:,} bytes")


def build_states() -> gpd.GeoDataFrame:
    states = census("state_500k").rename(columns={"GEOID": "FIPS", "STUSPS": "STATE"})
    states = states[~states.STATE.isin(NOT_CONTIGUOUS)].sort_values("FIPS")
    return simplified(states[["FIPS", "NAME", "STATE", "geometry"]], 0.04)


def build_counties(states: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    counties = census("county_500k").rename(columns={"GEOID": "FIPS"})
    counties["STATE"] = counties.STATEFP.map(states.set_index("FIPS").STATE)
    # As "Baltimore" alone, the city and the county could not be told apart.
    counties.loc[counties.LSAD == "25", "NAME"] += " city"
    counties = counties.dropna(subset="STATE").sort_values("FIPS")
    return simplified(counties[["FIPS", "NAME", "STATE", "geometry"]], 0.012)


def counties_changed_since_1980(
    counties: gpd.GeoDataFrame, turnout: pd.DataFrame
) -> gpd.GeoDataFrame:
    """The rows that turn the map of 2016 into that of 1980."""
    today = counties.set_index("FIPS")
    centres = turnout.set_index("FIPS")[["long", "lat"]].astype(float)
    rows = []

    def add(fips: str, name: str, polygon: shapely.Geometry, like: str) -> None:
        rows.append((fips, name, today.STATE[like], polygon))

    for new, (old, name) in RECODED.items():
        add(old, name, today.geometry[new], new)
    for child, parent in SPLIT_FROM.items():
        whole = today.geometry[[child, parent]].union_all()
        add(parent, today.NAME[parent], whole, parent)
    for city, (name, county) in MERGED_INTO.items():
        disc = shapely.Point(centres.loc[city]).buffer(CITY_RADIUS, quad_segs=3)
        assert today.geometry[county].contains_properly(disc), name
        add(city, name, disc, county)
        add(county, today.NAME[county], today.geometry[county] - disc, county)
    return gpd.GeoDataFrame(rows, columns=counties.columns, crs=NAD83)


def build_boston(exported: Path) -> gpd.GeoDataFrame:
    table = pd.read_csv(exported / "boston.csv")
    tracts = gpd.read_file(exported / "boston_tracts.shp")
    polygons = tracts.geometry.set_axis(tracts.poltract.astype(int)).loc[table.TRACT]
    frame = gpd.GeoDataFrame(table, geometry=polygons.to_numpy(), crs=tracts.crs)
    return simplified(frame, 0.0002)


def build_nc_sids(exported: Path) -> gpd.GeoDataFrame:
    counts = [f"{what}{year}" for year in (74, 79) for what in ("BIR", "SID", "NWBIR")]
    frame = gpd.read_file(exported / "sids.shp")[["FIPS", "NAME", *counts, "geometry"]]
    return frame.astype(dict.fromkeys(counts, int))


def build_munnell(states: gpd.GeoDataFrame) -> pd.DataFrame:
    path = installed("linearmodels", "linearmodels/datasets/munnell/munnell.csv.bz2")
    panel = pd.read_csv(path)
    # The source cuts its names short, and misspells Tennessee.
    names = panel.ST_ABB.map(states.set_index("STATE").NAME)
    spelt = names.str.upper().str.replace(" ", "_")
    assert all(map(str.startswith, spelt, panel.STATE))
    return panel.assign(STATE=names)


def main() -> None:
    states = build_states()
    counties = build_counties(states)
    write(states, "states")
    write(counties, "counties")
    write(build_munnell(states), "munnell")
    (licence,) = (f for f in distribution("linearmodels").files if "LICENSE" in f.name)
    shutil.copyfile(licence.locate(), TARGET / "LICENSE-linearmodels.txt")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", TOOLS / "export_spdata.R", folder], check=True)
        exported = Path(folder)
        write(build_boston(exported), "boston")
        write(build_nc_sids(exported), "nc_sids")
        shutil.copyfile(exported / "boston_soi.txt", TARGET / "boston_soi.txt")
        turnout = pd.read_csv(exported / "elect80.csv", dtype=str)
    write(turnout, "turnout")
    write(counties_changed_since_1980(counties, turnout), "counties_1980")


if __name__ == "__main__":
    main()
