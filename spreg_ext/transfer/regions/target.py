"""Checks on the target, and its `Region`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...exceptions import CollinearityError, InputError
from ...inputs.dataset import Dataset
from ...inputs.messages import listing
from ...inputs.tables.columns import Durbin
from ...inputs.tables.rank import require_identified
from ...inputs.weights.loading import named_weights
from ...kernels.arrays import Array
from ...kernels.likelihood.mixed import reach
from ...kernels.solvers.projection import span
from ..lasso.options import LassoOptions
from .region import Region

FEWEST_UNITS = 3  # for the constant, rho and sigma^2


def lag_matrices(w: Any) -> dict[str, Any]:
    """Name the lag matrices, of which there must be at least one."""
    if not (named := named_weights(w)):
        raise InputError(
            f"w must be a weights matrix, or a list for several lags; got {w!r}."
        )
    return named


def lagged_x(sample: Dataset, slx_lags: int, slx_vars: Any) -> Durbin | None:
    """The Durbin terms. Of several matrices, the first lags x."""
    return Durbin.of(sample, next(iter(sample.matrices)), slx_lags, slx_vars)


def names_of(sample: Dataset, durbin: Durbin | None) -> tuple[str, ...]:
    """The names of beta."""
    return durbin.names(sample.names) if durbin else sample.names


def regressors(
    sample: Dataset, durbin: Durbin | None, columns: Sequence[int]
) -> list[tuple[int, int]]:
    """For `Region.arranged`, where a region has the target's x in these columns."""
    lagged = [columns[j - sample.constant] for j in durbin.columns] if durbin else []
    orders = range(1, durbin.order + 1) if durbin else ()
    return [(j, 0) for j in columns] + [(j, order) for order in orders for j in lagged]


def target_region(
    sample: Dataset, durbin: Durbin | None, options: LassoOptions, unpenalised: bool
) -> Region:
    """The target's own rows. A target that cannot be fitted is refused."""
    fewest = FEWEST_UNITS + len(sample.matrices) - 1 + options.errors
    if len(sample.y) < fewest:
        raise InputError(
            f"The target needs at least {fewest} units; got {len(sample.y)}."
        )
    if np.ptp(sample.y) == 0:
        raise InputError(
            "The outcome is constant in the target, so it cannot be fitted."
        )
    for matrix in sample.matrices.values():
        _ = matrix.interval  # refuses a matrix without links
    region = Region.of(
        sample,
        options.loss == "ml",
        options.powers,
        options.errors,
        weight_unit=options.weight_unit,
    )
    if options.slx_lags:
        columns = regressors(sample, durbin, range(region.k))
        region = options.arranged(region, columns, range(region.lags))
    if unpenalised:
        x = durbin.extend(sample.x, sample.matrices) if durbin else sample.x
        terms = region.lags + options.errors
        require_identified(sample.y, x, names_of(sample, durbin), terms)
    if len(span(region.design[:, region.k :])[2]) < region.lags:
        raise CollinearityError(
            f"The lags of y by {listing(sample.matrices)} are constant or collinear, "
            "so rho cannot be estimated. Use other weights, or fewer matrices."
        )
    return region if sample.constant else region.restored()


def share_of_range(sample: Dataset, theta: Array) -> float:
    """The lags' shares of their own ranges, summed. Below 1, the model is stable."""
    limits = np.transpose([w.interval.limits for w in sample.matrices.values()])
    return reach(theta[-len(sample.matrices) :], (limits[0], limits[1]))


def require_rows_to_spare(pool: Sequence[Region]) -> None:
    """Refuse a pool that a fit without a penalty would only interpolate."""
    if pool and (count := sum(region.count for region in pool)) <= pool[0].width:
        raise InputError(
            f"penalty=0 estimates {pool[0].width:,} coefficients, so the pool needs "
            f"more observations than that; got {count:,}. Use penalty='ebic'."
        )
