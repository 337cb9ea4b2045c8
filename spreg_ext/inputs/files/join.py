"""Join a table to a map by a key."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...exceptions import (
    AlignmentError,
    DataWarning,
    InputError,
    Note,
    offered,
    option,
    warn,
)
from ..keys import Keys, canonical, comparable_keys
from ..messages import listing, require_choice
from .names import folded, has_column, resolve_column, unused_name
from .no_data import with_room_for_gaps

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def join_table(
    map: "GeoDataFrame",
    table: pd.DataFrame,
    on: str | Sequence[str],
    *,
    time: str | None = None,
    keep: str = "all",
) -> "GeoDataFrame":
    """Add the columns of a table to a map, and report the keys that do not match.

    Keys match whatever their type, letter case, stray spaces and leading zeros,
    with or without the Census's prefix, as in ``0500000US01001``, and with or
    without a name after the code, as in ``110001 Cabixi``. Duplicate keys are refused.
    Neither input is changed.

    Parameters
    ----------
    map : geopandas.GeoDataFrame
        A row for each unit, or with `time` for each unit and period.
    table : pandas.DataFrame
        A row for each unit, or with `time` for each unit and period.
    on : str or (str, str)
        The key column, or the map's and the table's.
    time : str, optional
        The column of periods, in the table, the map or both. The side that has one
        row a unit is repeated.
    keep : {"all", "matched"}
        Whether units that the table lacks stay, with missing values.

    Returns
    -------
    geopandas.GeoDataFrame
        In the map's row order and CRS. A column of the table that differs from the
        map's column of that name gets the suffix ``_table``.

    Examples
    --------
    >>> import geopandas as gpd, pandas as pd
    >>> points = gpd.points_from_xy([0, 1], [0, 0])
    >>> counties = gpd.GeoDataFrame({"FIPS": ["01001", "01003"]}, geometry=points)
    >>> rents = pd.DataFrame({"fips": [1003, 1001], "rent": [980, 1200]})
    >>> join_table(counties, rents, "fips")[["FIPS", "rent"]]
        FIPS  rent
    0  01001  1200
    1  01003   980
    """
    _require_frames(map, table)
    require_choice("keep", keep, ["all", "matched"])
    names = list(on) if isinstance(on, list | tuple) else [on, on]
    if len(names) != 2:
        raise InputError(
            f"on must be one name, or the map's and the table's; got {on}."
        )
    units, wanted = _key(map, names[0], "map"), _key(table, names[1], "table")
    left, right = comparable_keys(units, wanted)
    periods = own = period = None
    is_long = time is not None and has_column(time, map.columns)
    if is_long and pd.Series(left).dropna().duplicated().any():
        periods = map[resolve_column(time, map.columns)]
    if time is not None and (periods is None or has_column(time, table.columns)):
        period = resolve_column(time, table.columns, "time")
        own = table[period]
    _refuse_duplicates(units, left, "map", periods)
    _refuse_duplicates(wanted, right, "table", own)
    if periods is not None and own is not None:
        left, right = _dated(left, periods), _dated(right, own)
        table, period = table.drop(columns=period), None

    sides = (
        pd.DataFrame({"key": pd.Series(keys, dtype=object)}).dropna().reset_index()
        for keys in (left, right)
    )
    owner, source = pd.merge(*sides, on="key").drop(columns="key").to_numpy().T
    lacking = np.setdiff1d(np.arange(len(map)), owner)
    _report(units, wanted, lacking, ~np.isin(np.arange(len(table)), source), keep)

    by_row = np.argsort(source, kind="stable")
    rows, owner = table.iloc[source[by_row]].reset_index(drop=True), owner[by_row]
    if keep == "all" and lacking.size:
        rows, owner = _padded(rows, owner, lacking, period)
    order = np.argsort(owner, kind="stable")
    base, rows = map.iloc[owner[order]], rows.iloc[order]
    if period is not None:
        base = base.reset_index(drop=units.name in base.columns)
    if folded(wanted.name) == folded(units.name):
        rows = rows.drop(columns=wanted.name, errors="ignore")
    return _side_by_side(base, rows, period)


def _dated(keys: Keys, periods: pd.Series) -> Keys:
    pairs = zip(keys, canonical(periods), strict=True)
    return [key and f"{key}\n{period}" for key, period in pairs]


def _require_frames(map: object, table: object) -> None:
    from geopandas import GeoDataFrame

    for name, frame, kind in ("map", map, GeoDataFrame), ("table", table, pd.DataFrame):
        if not isinstance(frame, kind):
            raise TypeError(
                f"{name} must be a {kind.__name__}, as read_{name} returns; "
                f"got {type(frame).__name__}."
            )
        if (twice := frame.columns[frame.columns.duplicated()]).size:
            raise InputError(f"The {name} has several columns named {listing(twice)}.")


def _key(frame: pd.DataFrame, name: Hashable, side: str) -> pd.Series:
    index = [n for n in frame.index.names if n is not None and n not in frame.columns]
    found = resolve_column(name, [*frame.columns, *index], f"the {side}'s key")
    values = frame.index.get_level_values(found) if found in index else frame[found]
    return pd.Series(values.to_numpy(object), name=found, dtype=object)


def _refuse_duplicates(
    values: pd.Series, keys: Keys, side: str, periods: pd.Series | None
) -> None:
    seen = pd.DataFrame({"key": keys})
    if periods is not None:
        seen["period"] = canonical(periods)
    twice = (seen.duplicated(keep=False) & seen["key"].notna()).to_numpy()
    if not twice.any():
        return
    shown = list(values[twice])
    if periods is not None:
        shown = list(zip(shown, periods[twice], strict=True))
        remedy = f"Keep one row for each key and {periods.name}."
    elif side == "map":
        remedy = "Dissolve the map to one row a key, or use another key."
    elif offered("time"):
        time = option("time=")
        remedy = f"Keep one row a key, or name the column of periods with {time}."
    else:
        remedy = "Keep one row a key."
    text = (
        f"The {side} has duplicate keys in {values.name!r}: "
        f"{listing(dict.fromkeys(shown))}. {remedy}"
    )
    raise AlignmentError(Note("duplicate_keys", text, side=side))


def _report(
    units: pd.Series,
    wanted: pd.Series,
    lacking: np.ndarray,
    unused: np.ndarray,
    keep: str,
) -> None:
    if unused.all():
        raise AlignmentError(
            f"No key matches. The map's {units.name!r} holds {listing(units, 4)}; the "
            f"table's {wanted.name!r} holds {listing(wanted.unique(), 4)}. Choose "
            "columns with the same codes."
        )
    if lacking.size:
        fate = "have missing values" if keep == "all" else "were left out"
        warn(
            f"{lacking.size:,} of the map's {len(units):,} units have no row in the "
            f"table, and {fate}: {units.name} {listing(units.iloc[lacking])}.",
            DataWarning,
        )
    if unused.any():
        warn(
            f"{unused.sum():,} of the table's {len(wanted):,} rows are not on the map, "
            f"and were left out: {wanted.name} {listing(wanted[unused].unique())}.",
            DataWarning,
        )


def _padded(
    rows: pd.DataFrame, owner: np.ndarray, lacking: np.ndarray, period: Hashable
) -> tuple[pd.DataFrame, np.ndarray]:
    """Add empty rows for the units that the table lacks, one for each period."""
    periods = None if period is None else rows[period].dropna().drop_duplicates()
    each = 1 if periods is None else len(periods)
    padded = pd.DataFrame({name: with_room_for_gaps(rows[name]) for name in rows})
    padded = padded.reindex(np.arange(len(rows) + each * len(lacking)))
    if periods is not None:
        added = periods.iloc[np.tile(np.arange(each), len(lacking))]
        padded[period] = pd.concat([rows[period], added], ignore_index=True)
    return padded, np.concatenate([owner, np.repeat(lacking, each)])


def _side_by_side(
    base: "GeoDataFrame", rows: pd.DataFrame, period: Hashable
) -> "GeoDataFrame":
    """Names that differ only in case clash too: a GeoPackage cannot hold both."""
    own = {folded(name): name for name in base.columns}
    taken = [*base.columns, *rows.columns]
    rows, renamed = pd.DataFrame(rows), []
    for name in list(rows.columns):
        if (rival := own.get(folded(name))) is None:
            continue
        if name == period:
            # The periods keep their name, since the model is told it too.
            renamed.append(unused_name(f"{rival}_map", taken))
            base = base.rename(columns={rival: renamed[-1]})
        elif _repeats(rows[name], base[rival]):
            rows = rows.drop(columns=name)
        else:
            renamed.append(unused_name(f"{name}_table", taken + renamed))
            rows = rows.rename(columns={name: renamed[-1]})
    if renamed:
        warn(
            "The map and the table have different columns of the same name. Both are "
            f"kept; the new names are {listing(renamed)}.",
            DataWarning,
        )
    joined = pd.concat(
        [base.reset_index(drop=True), rows.reset_index(drop=True)], axis=1
    )
    return joined.set_axis(base.index).set_geometry(base.geometry.name)


def _repeats(new: pd.Series, old: pd.Series) -> bool:
    """Whether `new` says nothing that `old` does not."""
    known = new.notna().to_numpy()
    if old[known].isna().any():
        return False
    return bool((new[known].to_numpy(object) == old[known].to_numpy(object)).all())
