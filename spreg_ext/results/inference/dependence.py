"""From `robust`, `cluster` and `bandwidth` to which rows' errors may be related."""

from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError, advice, option
from ...inputs.dataset import Dataset
from ...inputs.messages import listing
from ...inputs.prediction.new_map import geometry_of
from ...inputs.tables.frames import as_pandas
from ...inputs.tables.row_values import row_values, units_of_rows
from ...kernels.arrays import Array, Indices
from ...kernels.inference.blocks import blocks_from_graph, blocks_from_points
from ...kernels.inference.robust import (
    Clusters,
    Dependence,
    Independent,
    Kernel,
    TwoWayClusters,
)

BLOCKS = 8  # with ten, over 10% of smooth placebos were found on some real maps
FEWEST_CLUSTERS = 5  # fewer leave t under 4 degrees of freedom, and no power
FEW_CLUSTERS = 10  # with fewer, t's quantile is over 15% above the normal's
MANY_UNITS = 5000  # above this, centroids would cost more than the blocks
MOST_NEIGHBOURS = 50  # within the default bandwidth
WIDE = 0.25  # a bandwidth that reaches more of the map than this is too wide

Found = tuple[Dependence, str, list[str]]


def dependence_of(sample: Dataset) -> Found:
    """The dependence that the settings allow for, a phrase for it, and cautions."""
    robust = sample.settings.robust
    if robust == "white":
        return Independent(), "White's, for unequal variances", []
    return {"hac": _kernel, "cluster": _clusters}.get(robust or "", _blocks)(sample)


def blocks_of(sample: Dataset, count: int = BLOCKS) -> Indices:
    """A label for each unit: compact blocks, by the geometry or else the weights."""
    if (points := rough_points(sample)) is not None:
        return blocks_from_points(points, count, _key(sample))
    maps = sample.maps or sample.matrices
    matrices = {id(m): m.csr for m in maps.values() if m.csr.nnz}
    if not matrices:
        raise InputError(
            "Spatial blocks need geometry or weights, and this fit has neither. Use a "
            + advice("GeoDataFrame, give the weights as test_w=", "map, give --weights")
            + f", or use {option('robust', 'cluster')}."
        )
    return blocks_from_graph(list(matrices.values()), count, _key(sample))


def _shapes(sample: Dataset) -> Any:
    """The GeoSeries with a row a unit, or None."""
    if (shapes := geometry_of(sample.table)) is None:
        return None
    rows = np.empty(len(sample.units), dtype=np.intp)
    rows[sample.unit_of_row[:, ::-1]] = sample.rows[:, ::-1]
    return shapes.iloc[rows].set_axis(sample.units)


def rough_points(sample: Dataset) -> Array | None:
    """Positions that are good enough for blocks, if every unit has a shape."""
    if (shapes := _shapes(sample)) is None:
        return None
    import shapely

    # On a map of many units each is small, so the middle of its box will do.
    cells = shapes.to_numpy()
    boxes = shapely.bounds(
        cells if len(cells) > MANY_UNITS else shapely.centroid(cells)
    )
    points = (boxes[:, :2] + boxes[:, 2:]) / 2
    if not np.isfinite(points).all() or not np.ptp(points, axis=0).any():
        return None
    if not (shapes.crs and shapes.crs.is_geographic):
        return points
    east, north = np.radians(points).T
    across = np.cos(north)
    return np.column_stack(
        [across * np.cos(east), across * np.sin(east), np.sin(north)]
    )


def _key(sample: Dataset) -> Array:
    """A number a unit that breaks ties, whatever the data's units and signs."""

    def squares(values: Array) -> Array:
        values = (values - values.mean(axis=(0, 1))) ** 2
        return values @ (1 / np.maximum(values.mean(axis=(0, 1)), 1e-300))

    key = squares(sample.y[:, :, None]).round(8)
    if len(np.unique(sample.y)) < sample.y.size:
        key += 1e-5 * squares(sample.x).round(4)
    return np.bincount(sample.unit_of_row.ravel(), key.ravel()).astype(float)


def _blocks(sample: Dataset) -> Found:
    count = min(BLOCKS, len(sample.units))
    if count < FEWEST_CLUSTERS:
        raise InputError(
            f"{option('robust', 'spatial')} needs at least {FEWEST_CLUSTERS} units to "
            f"cut into blocks; got {count}. Use {option('robust', 'white')}."
        )
    clusters = Clusters(blocks_of(sample, count)[sample.unit_of_row])
    label = f"robust to spatial dependence ({count} compact blocks)"
    return clusters, label, _confined(sample, clusters, "block")


def _clusters(sample: Dataset) -> Found:
    ways = [cluster_labels(sample, one) for one in _groupings(sample)]
    names = " and by ".join(
        f"{name} ({labels.max() + 1:,} clusters)" for labels, name in ways
    )
    (labels, name), *others = sorted(ways, key=lambda way: way[0].max())
    count = int(labels.max()) + 1
    if count < FEWEST_CLUSTERS:
        raise InputError(
            f"Too few clusters: {option('robust', 'cluster')} needs at least "
            f"{FEWEST_CLUSTERS}, but {name} has {count}. Cluster by smaller groups, or "
            f"use {option('robust', 'spatial')}."
        )
    clusters = TwoWayClusters(labels, others[0][0]) if others else Clusters(labels)
    cautions = _confined(sample, clusters, "cluster")
    if count < FEW_CLUSTERS:
        cautions.append(
            f"There are only {count} clusters. With so few, the standard errors are "
            "themselves uncertain, and the intervals are wide to allow for that."
        )
    return clusters, f"clustered by {names}", cautions


def _groupings(sample: Dataset) -> list[Any]:
    """One or two, from a list of columns' names or from labels in two columns."""
    given = as_pandas(sample.settings.cluster)
    ways = [given]
    if isinstance(given, pd.DataFrame):
        ways = [given.iloc[:, j] for j in range(given.shape[1])]
    elif isinstance(given, np.ndarray) and given.ndim == 2:
        ways = list(given.T)
    elif isinstance(given, list | tuple) and len(given) < FEWEST_CLUSTERS:
        ways = list(given)  # too few to be labels
    if not 0 < len(ways) <= 2:
        raise InputError(
            f"{option('cluster=')} takes one or two groupings; got {len(ways)}."
        )
    return ways


def cluster_labels(sample: Dataset, cluster: Any) -> tuple[Indices, str]:
    """Codes in the shape of y, and what to call them."""
    if cluster is None:
        if not sample.is_panel:
            raise InputError(
                f"{option('robust', 'cluster')} needs {option('cluster=')}: the name "
                f"of a column{advice(', or a label for each row')}. Without natural "
                f"groups, use {option('robust', 'spatial')}."
            )
        return np.array(sample.unit_of_row), str(sample.table.unit or "unit")
    table, units = sample.given, None
    used = sample.kept if sample.full else np.arange(len(table.y))
    if sample.is_panel:
        units = units_of_rows(sample.rows, sample.unit_of_row, sample.units)
    values = row_values(table, cluster, "cluster=", used, units, sample.settings.align)
    codes, found = pd.factorize(values.to_numpy(dtype=object)[used])
    blank = [i for i, v in enumerate(found) if isinstance(v, str) and not v.strip()]
    if (gaps := np.isin(codes, [-1, *blank])).any():
        raise InputError(
            f"Every row needs a cluster, but {values.name or 'cluster='} is missing in "
            f"rows {listing(sample.table.labels[gaps])}. Fill them in, or drop those "
            "rows."
        )
    return codes[sample.rows], str(values.name or "the given labels")


def _confined(sample: Dataset, clusters: Clusters, noun: str) -> list[str]:
    """A caution on the regressors that vary in one cluster only."""
    x, labels = sample.x, clusters.labels
    if x.shape[1] > 1:
        varies = x != np.median(x, axis=1, keepdims=True)
    else:
        # Of three rows from three clusters, two hold such a regressor's usual value.
        varies = x != np.median(x[[np.argmax(labels == g) for g in range(3)]], axis=0)
    largest, names = np.bincount(labels.ravel()).max(), []
    for j in np.flatnonzero(np.count_nonzero(varies, axis=(0, 1)) <= largest):
        if len(np.unique(labels[varies[:, :, j]])) == 1:
            names.append(sample.names[j])
    if not names:
        return []
    return [
        f"{listing(names)}: each varies within one {noun} only, so its standard error "
        "cannot allow for dependence there, and is likely too small."
    ]


def _kernel(sample: Dataset) -> Found:
    from scipy.spatial import KDTree

    from ...inputs.weights import geometry

    bandwidth, shapes = sample.settings.bandwidth, _shapes(sample)
    if shapes is None:
        raise InputError(
            f"{option('robust', 'hac')} measures distances, so it needs a "
            f"{advice('GeoDataFrame', 'map')} with geometry. "
            f"{option('robust', 'spatial')} needs only the weights."
        )
    places = shapes.to_frame("geometry").set_geometry("geometry")
    if bandwidth is None:
        space = geometry.space_in_any_unit("robust='hac'", places)
    else:
        space, length = geometry.length(
            f"bandwidth={bandwidth}", str(bandwidth), places
        )
    points, n = space.points, len(space.points)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    some = points[np.lexsort(points.T)[:: -(-n // 500)]]
    if bandwidth is None:
        k = min(round(np.sqrt(n)), MOST_NEIGHBOURS, n - 1)
        reach = float(np.median(tree.query(some, [k + 1])[0])) or 1e-300
        bandwidth = f"{reach / 1000:.3g}km" if places.crs else f"{reach:.3g}"
    else:
        reach = float(space.chord(np.array(length)))
    others = float(np.mean(tree.query_ball_point(some, reach, return_length=True))) - 1
    cautions = []
    if others > WIDE * n:
        cautions.append(
            f"The bandwidth of {bandwidth} reaches {others / n:.0%} of the map from a "
            "typical unit, which tends to make the standard errors too small. Use a "
            f"shorter one, or {option('robust', 'spatial')}."
        )
    elif others < 1:
        cautions.append(
            f"Most units have no other within the bandwidth of {bandwidth}, so the "
            "standard errors hardly allow for spatial dependence. Check its unit."
        )
    kernel = Kernel(points, reach, np.array(sample.unit_of_row), others)
    return kernel, f"Conley's HAC, with a bandwidth of {bandwidth}", cautions
