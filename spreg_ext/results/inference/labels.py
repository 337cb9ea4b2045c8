"""Each row's unit, and its cluster from a column's name or from labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError
from ...inputs.dataset import Dataset
from ...inputs.messages import listing, require_column
from ...inputs.tables.frames import as_pandas
from ...kernels.arrays import Indices


def unit_of(sample: Dataset) -> Indices:
    """Each row's position among the units, in the shape of y."""
    if sample.cells is not None:
        return sample.cells.units[:, None]
    return np.broadcast_to(np.arange(len(sample.y))[:, None], sample.y.shape)


def cluster_labels(sample: Dataset) -> tuple[Indices, str]:
    """Codes in the shape of y, and what to call them."""
    cluster, table = sample.settings.cluster, sample.table
    if cluster is None:
        if len(sample.times) < 2:
            raise InputError(
                "robust='cluster' needs cluster=: the name of a column, or a label for "
                "each row. Without natural groups, use robust='spatial'."
            )
        return np.array(unit_of(sample)), str(table.unit or "unit")
    if np.iterable(cluster) and not isinstance(cluster, str):
        name = getattr(cluster, "name", None) or "cluster="
        values = _given_labels(sample, cluster)
    elif table.data is None:
        raise InputError(
            f"cluster={cluster!r} names a column, but the data has none. Use "
            "from_formula, or pass the labels themselves."
        )
    else:
        levels = [level for level in table.data.index.names if level is not None]
        require_column(cluster, [*table.data.columns, *levels], "cluster=")
        is_column, name = cluster in table.data.columns, cluster
        values = table.data[name] if is_column else table.labels.get_level_values(name)
    codes, found = pd.factorize(np.asarray(values, dtype=object))
    blank = [
        i for i, text in enumerate(found) if isinstance(text, str) and not text.strip()
    ]
    if (gaps := np.isin(codes, [-1, *blank])).any():
        raise InputError(
            f"Every row needs a cluster, but {name} is missing in rows "
            f"{listing(table.labels[gaps])}. Fill them in, or drop those rows."
        )
    return codes[sample.rows], "the given labels" if name == "cluster=" else str(name)


def _given_labels(sample: Dataset, cluster: Any) -> Any:
    """A label for each row of the table, from labels by row or by a panel's unit."""
    table, cluster = sample.table, as_pandas(cluster)
    if isinstance(cluster, Mapping):
        cluster = pd.Series(cluster)
    if isinstance(cluster, pd.DataFrame) and cluster.shape[1] == 1:
        cluster = cluster.iloc[:, 0]
    values = np.asarray(cluster, dtype=object)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.ndim != 1:
        raise InputError(
            f"cluster= takes one label for each row; got an array of shape "
            f"{values.shape}. To cluster by two columns at once, join them into one."
        )
    given = sample.given
    unit = np.empty(len(table.y), dtype=np.intp)
    unit[sample.rows] = unit_of(sample)
    by_unit = len(sample.times) > 1 and len(values) < len(table.y)
    if isinstance(cluster, pd.Series) and sample.settings.align != "position":
        wanted = sample.units[unit] if by_unit else table.labels
        # Rows that only have numbers cannot be matched to labels of another kind.
        numbered = given.labels.equals(pd.RangeIndex(len(given.y))) and not by_unit
        unmatched = numbered and not wanted.isin(cluster.index).any()
        if not (unmatched or cluster.index.equals(given.labels)):
            return _by_label(cluster, wanted)
    if len(values) == len(given.y):
        return values[sample.kept]
    if len(values) == len(table.y):
        return values
    if by_unit and len(values) == len(sample.units):
        return values[unit]
    each = f", or for each of the {len(sample.units):,} units" * (len(sample.times) > 1)
    raise InputError(
        f"cluster= needs a label for each of the {len(given.y):,} rows{each}; got "
        f"{len(values):,}."
    )


def _by_label(cluster: pd.Series, wanted: pd.Index) -> Any:
    if cluster.index.is_unique and wanted.isin(cluster.index).all():
        return cluster.loc[wanted].to_numpy(dtype=object)
    raise InputError(
        f"The index of cluster= does not match the data's: it starts "
        f"{listing(cluster.index[:3])}, and the data {listing(wanted[:3])}. Take both "
        "from one frame, or pass cluster.to_numpy() if they are in the same order."
    )
