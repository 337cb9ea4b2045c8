"""The data sets that ship with the package. data/CREDITS.txt holds their licences."""

from __future__ import annotations

from importlib.resources import files
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from libpysal.graph import Graph

DATA = files(__package__) / "data"
NAD27, NAD83 = "EPSG:4267", "EPSG:4269"


def boston() -> GeoDataFrame:
    """House values in the 506 census tracts of Boston, 1970.

    Returns
    -------
    GeoDataFrame
        A row a tract, in the order of R's ``boston.c``, on longitude and latitude.

        ============ ==============================================================
        TOWN, TOWNNO the town's name and number
        TRACT        the tract's number
        LON, LAT     the source's point for the tract
        MEDV         median value of owner-occupied homes, $1,000, capped at 50
        CMEDV        the same with its errors corrected: the usual outcome
        CRIM         crimes per head
        ZN           % of residential land zoned for lots above 25,000 square feet
        INDUS        % of land in business other than retail
        CHAS         1 beside the Charles River, else 0
        NOX          nitric oxides, parts per 10 million
        RM           mean number of rooms in a dwelling
        AGE          % of owner-occupied homes built before 1940
        DIS          weighted distance to five centres of employment
        RAD          index of access to radial highways
        TAX          property tax per $10,000 of full value
        PTRATIO      pupils per teacher
        B            1000 (b - 0.63)², b being the Black share of residents
        LSTAT        % of residents classed as of "lower status"
        ============ ==============================================================

    Notes
    -----
    ``B`` builds in an assumption about race and house prices that is widely
    criticised. It is here so that published results can be replicated.

    Harrison and Rubinfeld (1978), corrected by Gilley and Pace (1996), from the R
    package spData. Licence: CC0.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> tracts = sx.datasets.boston()
    >>> len(tracts), float(tracts["CMEDV"].median())
    (506, 21.2)
    """
    return _read_map("boston", NAD27)


def boston_weights() -> Graph:
    """The sphere-of-influence neighbours of the Boston tracts, row-standardised.

    Returns
    -------
    libpysal.graph.Graph
        ``boston.soi`` of the R package spData (CC0). Its ids are the index of
        `boston`.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> w = sx.datasets.boston_weights()
    >>> w.n, w.n_edges
    (506, 2152)
    """
    from libpysal.graph import Graph

    lines = (DATA / "boston_soi.txt").read_text(encoding="utf-8").splitlines()
    neighbours = {i: list(map(int, line.split())) for i, line in enumerate(lines)}
    return Graph.from_dicts(neighbours).transform("R")


def turnout() -> GeoDataFrame:
    """Turnout at the presidential election of 1980 in 3,107 US counties.

    Returns
    -------
    GeoDataFrame
        A row a county, in the order of R's ``elect80``, on longitude and latitude.
        The ``pc_`` columns are per head of voting age.

        ================ ===============================================
        FIPS             the county's code in 1980, as five characters
        NAME             the county's name
        STATE            the state's postal code
        long, lat        the source's point for the county
        pc_turnout       votes cast: the usual outcome
        pc_college       college education
        pc_homeownership home ownership
        pc_income        income
        ================ ===============================================

    Notes
    -----
    The polygons are those of `counties`, taken back to 1980. Dade and Shannon have
    their old codes. La Paz is part of Yuma, Cibola of Valencia, and Broomfield (which
    drew on four counties) of Boulder. Bedford, Clifton Forge and South Boston, then
    independent cities of Virginia, are small discs inside the counties that they
    later joined. The source has no row for the District of Columbia.

    Pace and Barry (1997), from the R package spData. Licence: CC0. Polygons: US
    Census Bureau, public domain.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> votes = sx.datasets.turnout()
    >>> len(votes), len(votes.query("STATE == 'GA'"))
    (3107, 159)
    """
    places = pd.concat([counties(), _read_map("counties_1980", NAD83)])
    places = places.drop_duplicates("FIPS", keep="last")
    return geometry_last(places.merge(_read_table("turnout"), on="FIPS", how="right"))


def munnell() -> GeoDataFrame:
    """Output and public capital in the 48 contiguous US states, 1970 to 1986.

    Returns
    -------
    GeoDataFrame
        A row a state and year (816 rows, by state and then year), with each state's
        polygon repeated, on longitude and latitude.

        ====== ===========================================
        STATE  the state's name
        ST_ABB its postal code
        YR     the year
        P_CAP  public capital, the sum of the next three
        HWY    capital in highways
        WATER  capital in water utilities
        UTIL   other public capital
        PC     private capital
        GSP    gross state product: the usual outcome
        EMP    employment
        UNEMP  unemployment, %
        ====== ===========================================

    Notes
    -----
    Munnell (1990), from the Python package linearmodels, with the states' names spelt
    out. Licence: NCSA, copyright 2017 Kevin Sheppard. Polygons: US Census Bureau,
    public domain.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> panel = sx.datasets.munnell()
    >>> panel["STATE"].nunique(), panel["YR"].nunique()
    (48, 17)
    """
    places = states()[["NAME", "geometry"]].rename(columns={"NAME": "STATE"})
    return geometry_last(places.merge(_read_table("munnell"), on="STATE", how="right"))


def nc_sids() -> GeoDataFrame:
    """Sudden infant deaths in the 100 counties of North Carolina, 1974 to 1984.

    Returns
    -------
    GeoDataFrame
        A row a county, in the order of R's ``nc.sids``, on longitude and latitude.
        Columns that end in 74 cover 1974 to 1978, and those in 79 cover 1979 to 1984.

        ================ ===============================================
        FIPS, NAME       the county's code, as five characters, and name
        SID74, SID79     sudden infant deaths: the usual outcome
        BIR74, BIR79     live births: its exposure
        NWBIR74, NWBIR79 births recorded as non-white
        ================ ===============================================

    Notes
    -----
    Cressie and Read (1985), from the R package spData. Licence: CC0.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> nc = sx.datasets.nc_sids()
    >>> len(nc), int(nc["SID74"].sum()), int(nc["BIR74"].sum())
    (100, 667, 329962)
    """
    return _read_map("nc_sids", NAD27)


def counties() -> GeoDataFrame:
    """The 3,108 counties of the contiguous United States, as of 2016.

    Returns
    -------
    GeoDataFrame
        ``FIPS`` (five characters), ``NAME``, ``STATE`` (postal code) and the polygon,
        on longitude and latitude, in order of ``FIPS``.

    Notes
    -----
    US Census Bureau, public domain. The polygons are simplified, and have the same
    queen and rook neighbours as the originals.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> sx.datasets.counties().loc[0, ["FIPS", "NAME", "STATE"]].tolist()
    ['01001', 'Autauga', 'AL']
    """
    return _read_map("counties", NAD83)


def states() -> GeoDataFrame:
    """The 48 contiguous US states and the District of Columbia.

    Returns
    -------
    GeoDataFrame
        ``FIPS`` (two characters), ``NAME``, ``STATE`` (postal code) and the polygon,
        on longitude and latitude, in order of ``FIPS``.

    Notes
    -----
    US Census Bureau, public domain. The polygons are simplified, and have the same
    queen and rook neighbours as the originals.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> sx.datasets.states().loc[0, ["FIPS", "NAME", "STATE"]].tolist()
    ['01', 'Alabama', 'AL']
    """
    return _read_map("states", NAD83)


def geometry_last(frame: GeoDataFrame) -> GeoDataFrame:
    """Move the geometry behind the columns that a merge put after it."""
    return frame[[*frame.columns.drop("geometry"), "geometry"]]


def _read_table(name: str) -> pd.DataFrame:
    with (DATA / f"{name}.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip", dtype={"FIPS": str})


def _read_map(name: str, crs: str) -> GeoDataFrame:
    from geopandas import GeoDataFrame, GeoSeries

    table = _read_table(name)
    polygons = GeoSeries.from_wkt(table.pop("geometry"), crs=crs)
    return GeoDataFrame(table, geometry=polygons)
