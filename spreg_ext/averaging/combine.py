"""Averaged coefficients, with a covariance that includes the spread between models."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ..kernels.arrays import Array
from ..results.component import Component
from .pool import Pool


def averaged_table(
    pool: Pool, components: Sequence[Component]
) -> tuple[list[str], Array, Array]:
    """The names, values and covariance of the average's `betas`.

    There is a row for each term that was on offer. It is zero in a model that lacks
    the term, and the sum of the parameters in a blend.
    """
    sample, menu = pool.sample, pool.menu
    names = list(pool.names)
    has_lag, has_error = map(bool, menu.matrices)
    maps = [
        block_diag(
            np.eye(len(names), len(c.beta)),
            np.ones((int(has_lag), len(c.lags))),
            np.ones((int(has_error), len(c.errors))),
        )
        for c in components
    ]
    values = np.array([a @ c.parameters for a, c in zip(maps, components, strict=True)])
    vms = np.array([a @ c.vm @ a.T for a, c in zip(maps, components, strict=True)])
    names += [f"W_{sample.name_y}"] * has_lag + ["lambda"] * has_error
    return names, *buckland(np.array([c.weight for c in components]), values, vms)


def buckland(weights: Array, values: Array, vms: Array) -> tuple[Array, Array]:
    """The weighted mean of the rows of `values`, and its covariance.

    The standard errors are those of Buckland, Burnham and Augustin (1997). The
    correlations are those of the mixture of the models' distributions.
    """
    mean = weights @ values
    apart = values - mean
    squares = vms + apart[:, :, None] * apart[:, None, :]
    errors = weights @ np.sqrt(squares.diagonal(axis1=1, axis2=2))
    mixture = np.tensordot(weights, squares, 1)
    scale = errors / np.sqrt(np.where(errors == 0, 1, mixture.diagonal()))
    return mean, mixture * np.outer(scale, scale)
