"""County results of three US presidential elections, with census facts."""

from __future__ import annotations

import logging
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ..exceptions import InputError
from ..inputs.messages import listing
from ..kernels.process import quiet
from .bundled import counties, geometry_last

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

VOTES_URL = (
    "https://raw.githubusercontent.com/tonmcg/US_County_Level_Election_Results_08-24/"
    "faf9ef453d1f7775ec6e1caf6ecf56480e5c3f24/"
)
FACTS_URL = (
    "https://raw.githubusercontent.com/benhamner/2016-us-election/"
    "fe2806065bffa18065e01639db35125c81605eaa/input/county_facts_saved/"
)
FACTS, DICTIONARY = "county_facts.csv", "county_facts_dictionary.csv"
VOTES = {
    year: f"{year}_US_County_Level_Presidential_Results.csv"
    for year in (2016, 2020, 2024)
}
URLS = {name: VOTES_URL + name for name in VOTES.values()} | {
    name: FACTS_URL + name for name in (FACTS, DICTIONARY)
}
SHA256 = {
    VOTES[2016]: "c6f6a2079bc3b64ec32028fa5ab5ca8fcef2018878402537e942fb19c615031a",
    VOTES[2020]: "98c7412018bfaa2a9ac4fea088fd5bb4bbf1c5f2b93f524da574a2d83c25ccbe",
    VOTES[2024]: "538a8fbe2d7a20524b049dd1b3b9ec7e215c4433d99f91fbd7b0dea05270136a",
    FACTS: "e26e671e82514442c466220380f64f49d8812f84f2f170328d2c630f16386f32",
    DICTIONARY: "3119857c5b15ff1a413d3c59e4795b19198205543442e7fabd2d5be30af3671b",
}
# Shannon County became Oglala Lakota. In 2024 the District of Columbia comes as eight
# wards, the first of which bears the code of the whole.
RECODED = {46113: 46102} | dict.fromkeys(range(11002, 11009), 11001)


def us_election(folder: str | PathLike[str] | None = None) -> GeoDataFrame:
    """The presidential votes of 2016, 2020 and 2024 in 3,108 US counties.

    Parameters
    ----------
    folder : path, optional
        A folder that holds the five source files under their own names. By default
        they are downloaded once (2 MB), checked against their SHA-256 sums, and kept
        in the user's cache, or in the folder that ``SPREG_EXT_DATA`` names.

    Returns
    -------
    GeoDataFrame
        The rows, ``FIPS``, ``NAME``, ``STATE`` and polygons of `counties`; 51 census
        columns; and for each year ``margin_2016`` (the Democratic less the Republican
        share of all votes, from -1 to 1) and ``votes_2016`` (all votes), and so on.
        ``attrs["census"]`` maps each census column to its description.

    Notes
    -----
    Connecticut's eight counties are NaN in 2024, when the state reported by planning
    region. The counts of 2016 are early ones. In the census columns on businesses, a
    zero often stands for a figure that was withheld.

    Votes compiled by Tony McGovern, and US Census QuickFacts by Ben Hamner. Both are
    under the MIT licence.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> votes = sx.datasets.us_election()  # doctest: +SKIP
    >>> len(votes), len(votes.attrs["census"])  # doctest: +SKIP
    (3108, 51)
    """
    paths = _download() if folder is None else _find(Path(folder).expanduser())
    dictionary = _read(paths[DICTIONARY], ["column_name", "description"])
    census = dict(dictionary.to_numpy().tolist())
    tables = [_by_county(paths[FACTS], "fips", list(census))]
    tables += [_margins(paths[name], year) for year, name in VOTES.items()]
    # Joining onto the map drops the nation, the states, Alaska and Hawaii.
    frame = geometry_last(counties().join(pd.concat(tables, axis=1), on="FIPS"))
    frame.attrs["census"] = census
    return frame


def _margins(path: Path, year: int) -> pd.DataFrame:
    key = "combined_fips" if year == 2016 else "county_fips"
    votes = _by_county(path, key, ["votes_dem", "votes_gop", "total_votes"])
    # The files' own margin is unsigned in 2016, and has the other sign later.
    margin = (votes["votes_dem"] - votes["votes_gop"]) / votes["total_votes"]
    return pd.DataFrame(
        {f"margin_{year}": margin, f"votes_{year}": votes["total_votes"]}
    )


def _by_county(path: Path, key: str, columns: list[str]) -> pd.DataFrame:
    """Numeric columns, indexed by today's padded FIPS code."""
    table = _read(path, [key, *columns], dtype=float).dropna(subset=key)
    codes = table.pop(key).astype(int)
    if (repeated := codes.duplicated()).any():
        raise InputError(
            f"{path} should hold each county once, but repeats "
            f"{listing(codes[repeated])}. Get the original from {URLS[path.name]}"
        )
    padded = codes.replace(RECODED).astype(str).str.zfill(5)
    return table.groupby(padded).sum(min_count=1)


def _read(path: Path, columns: list[str], dtype: type = str) -> pd.DataFrame:
    try:
        table = pd.read_csv(
            path, usecols=columns, dtype=dtype, encoding_errors="replace"
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path} ({error}). Get the original from {URLS[path.name]}"
        ) from error
    return table[columns]


def _find(folder: Path) -> dict[str, Path]:
    paths = {name: folder / name for name in URLS}
    if absent := [name for name, path in paths.items() if not path.is_file()]:
        problem = f"lacks {listing(absent)}" if folder.is_dir() else "is not a folder"
        raise InputError(
            f"{folder} {problem}. Call us_election() with no folder to download the "
            f"data, or save these files there:{_addresses(absent)}"
        )
    return paths


def _download() -> dict[str, Path]:
    with quiet():  # in a notebook, its progress bar asks for widgets
        import pooch

    store = pooch.create(
        pooch.os_cache("spreg_ext"),
        base_url="",
        env="SPREG_EXT_DATA",
        registry=SHA256,
        urls=URLS,
    )
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        return {name: Path(store.fetch(name)) for name in URLS}
    except (OSError, ValueError) as error:  # pooch raises ValueError for a wrong hash
        raise InputError(
            f"Cannot download the election data into {store.abspath} ({error}). Check "
            "the connection, or fetch these files elsewhere and call "
            f"us_election(folder):{_addresses(list(URLS))}"
        ) from error
    finally:
        logger.setLevel(level)


def _addresses(names: list[str]) -> str:
    return "".join(f"\n  {URLS[name]}" for name in names)
