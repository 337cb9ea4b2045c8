"""Real maps for trials of prediction, and patches of adjoining units cut from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import geopandas
import libpysal
import numpy as np
import pandas as pd

import spreg_ext as sx

from .election import census

BOSTON = "CRIM ZN INDUS CHAS NOX RM AGE DIS TAX PTRATIO LSTAT"
HOUSING = (
    "AGE295214 AGE775214 RHI225214 RHI725214 POP715213 POP645213 EDU635213 EDU685213 "
    "LFE305213 HSG445213 HSG096213 HSD310213 PVY020213 PST120214 POP060210"
)
BALTIMORE = "NROOM DWELL NBATH PATIO FIREPL AC BMENT NSTOR GAR AGE CITCOU LOTSZ SQFT"


@dataclass(frozen=True)
class Patch:
    """Adjoining units with the outcome "y", of which those marked `known` are seen."""

    data: geopandas.GeoDataFrame
    known: np.ndarray

    @property
    def columns(self) -> list[str]:
        return [name for name in self.data if name not in ("y", "geometry")]

    @property
    def formula(self) -> str:
        return f"y ~ {' + '.join(self.columns)}"

    @property
    def hidden(self) -> geopandas.GeoDataFrame:
        return self.data.assign(y=self.data["y"].where(self.known))

    @property
    def points(self) -> np.ndarray:
        return self.data.get_coordinates().to_numpy()


def real_maps(election: str | None) -> dict[str, geopandas.GeoDataFrame]:
    """Points in a projection, each with "y" and its regressors."""
    tracts, turnout = sx.datasets.boston(), sx.datasets.turnout()
    examples = Path(libpysal.__file__).with_name("examples")
    sales = geopandas.read_file(examples / "baltim" / "baltim.shp")
    rents = geopandas.read_file(examples / "berlin" / "prenzlauer.zip")
    rents = rents[rents["price"] > 0]
    maps = {
        "Boston house values": _map(tracts, np.log(tracts["CMEDV"]), BOSTON),
        "1980 turnout": _map(
            turnout, turnout["pc_turnout"], "pc_college pc_homeownership pc_income"
        ),
        "Baltimore sales": _map(sales, sales["PRICE"], BALTIMORE),
        "Berlin rents": _map(
            rents,
            np.log(rents["price"]),
            "accommodat review_sco bedrooms bathrooms beds",
        ),
    }
    if election:
        votes = sx.datasets.us_election(election).dropna(subset="margin_2016")
        facts = census(votes)
        votes = votes.assign(**facts)
        maps["2016 margins"] = _map(votes, votes["margin_2016"], " ".join(facts))
        maps["County house values"] = _map(votes, votes["HSG495213"], HOUSING)
    return maps


def patches(
    data: geopandas.GeoDataFrame, known: int, count: int, seed: int
) -> Iterator[Patch]:
    """The units nearest to a random one, two thirds of them known; fewer if need be."""
    rng, points = np.random.default_rng(seed), data.get_coordinates().to_numpy()
    size = min(known * 3 // 2, len(data))
    for _ in range(count * (size >= 1.2 * known)):
        distances = np.linalg.norm(points - points[rng.integers(len(points))], axis=1)
        part = data.iloc[np.argsort(distances)[:size]].reset_index(drop=True)
        seen = rng.permutation(size) < known
        # A column that the known rows hold constant, or that repeats others, is no use.
        x = part.drop(columns=["y", "geometry"])[seen]
        lengths = np.linalg.qr((x - x.mean()) / x.std().replace(0, 1), "r").diagonal()
        useless = x.columns[: len(lengths)][np.abs(lengths) < 1e-6]
        yield Patch(part.drop(columns=useless), seen)


def _map(
    data: geopandas.GeoDataFrame, y: pd.Series, columns: str
) -> geopandas.GeoDataFrame:
    if data.crs and data.crs.is_geographic:
        data = data.to_crs(5070 if data.total_bounds[0] < 0 else 3035)
    table = pd.DataFrame(data[columns.split()], dtype=float).assign(y=y)
    points = data.centroid.set_crs(data.crs or 3857, allow_override=True)
    return geopandas.GeoDataFrame(table, geometry=points).dropna()
