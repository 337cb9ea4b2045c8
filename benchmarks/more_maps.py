"""Further real maps. Those of Tokyo and Athens had no part in any method's design."""

import shutil
import subprocess
from io import StringIO
from pathlib import Path

import geopandas
import libpysal
import numpy as np
import pandas as pd

LUCAS = "age TLA beds baths halfbaths garagesqft rooms lotsize s1995 s1996 s1997 s1998"
# The tables of R's spData, without the packages that their classes belong to.
EXPORTS = {
    "house": "cbind(attr(house, 'data'), attr(house, 'coords'))",
    "properties": "with(unclass(properties), cbind(size, prpsqm, age, dist_metro, "
    "do.call(rbind, lapply(unclass(geometry), unclass))))",
    "nydata": "nydata",
}


def fresh_maps() -> dict[str, geopandas.GeoDataFrame]:
    """As `maps.real_maps`. Three of the five need R and its package spData."""
    examples = Path(libpysal.__file__).with_name("examples")
    georgia = pd.read_csv(examples / "georgia" / "GData_utm.csv")
    tokyo = pd.read_csv(examples / "tokyo" / "Tokyomortality.csv")
    maps = {
        "Georgia degrees": as_points(
            georgia, georgia["PctBach"], "PctRural PctEld PctFB PctPov PctBlack", "X Y"
        ),
        "Tokyo mortality": as_points(
            tokyo,
            np.log(tokyo["db2564"] / tokyo["eb2564"]),
            "OCC_TEC OWNH POP65 UNEMP",
            "X_CENTROID Y_CENTROID",
        ),
    }
    if not shutil.which("Rscript"):
        return maps
    sales, flats, tracts = map(_from_r, EXPORTS)
    sales[["TLA", "lotsize"]] = np.log(sales[["TLA", "lotsize"]])
    flats["size"] = np.log(flats["size"])
    return maps | {
        "Lucas County sales": as_points(
            sales, np.log(sales["price"]), LUCAS, "long lat"
        ),
        "Athens flats": as_points(
            flats, np.log(flats["prpsqm"]), "size age dist_metro", "V5 V6"
        ),
        "New York leukaemia": as_points(
            tracts, tracts["Z"], "PEXPOSURE PCTAGE65P PCTOWNHOME", "X Y"
        ),
    }


def _from_r(name: str) -> pd.DataFrame:
    code = f"data({name}, package='spData'); write.csv(as.data.frame({EXPORTS[name]}))"
    text = subprocess.check_output(["Rscript", "-e", code], text=True)
    return pd.read_csv(StringIO(text))


def as_points(
    data: pd.DataFrame, y: pd.Series, columns: str, axes: str
) -> geopandas.GeoDataFrame:
    table = pd.DataFrame(data[columns.split()], dtype=float).assign(y=y)
    points = geopandas.points_from_xy(*data[axes.split()].to_numpy().T, crs=3857)
    return geopandas.GeoDataFrame(table, geometry=points).dropna()
