"""Coefficients that were fitted elsewhere, as the target's theta."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError
from ...inputs.messages import listing, suggestion
from ...inputs.sample import CONSTANT, Sample
from ...inputs.tables.numeric import as_numbers
from ...kernels.arrays import Array
from ...results.fit import Fit
from .target import share_of_range

IGNORED = (CONSTANT, "Intercept", "lambda", "lam")


def pretrained_theta(given: Any, sample: Sample) -> Array:
    """Read coefficients, a dict or Series of them, or a fitted model.

    The constant and any error process are left behind: each region has its own.
    """
    if isinstance(given, pd.Series) and pd.api.types.is_integer_dtype(given.index):
        given = given.to_numpy()
    if isinstance(given, Mapping | pd.Series):
        names = [str(name) for name, _ in given.items()]
        theta = _by_name(names, _numbers([v for _, v in given.items()]), sample, False)
    elif hasattr(given, "betas"):
        theta = _from_model(given, sample)
    else:
        theta = _by_position(_numbers(given), sample)
    rho = theta[len(sample.columns) :]
    if share_of_range(sample, theta) >= 1:
        raise InputError(
            f"The pretrained rho, {listing(rho.round(4))}, lies outside the stable "
            "range of the target's weights. Check that rho comes last, and that both "
            "regions' weights are scaled alike."
        )
    return theta


def _numbers(values: Any) -> Array:
    numbers = as_numbers(values, "pretrained")
    if 1 not in numbers.shape or not np.isfinite(numbers).all():
        raise InputError(
            "pretrained must be one row or column of finite coefficients, a dict of "
            "them by name, or a fitted model."
        )
    return numbers.ravel()


def _by_position(values: Array, sample: Sample) -> Array:
    k, lags = len(sample.columns), len(sample.matrices)
    if len(values) - (k + lags) not in (0, 1):
        raise InputError(
            f"pretrained needs {k + lags:,} coefficients: {k:,} for x and then {lags} "
            f"for rho, with or without a constant before them; got {len(values):,}."
        )
    return values[-(k + lags) :].copy()


def _from_model(model: Any, sample: Sample) -> Array:
    values = _numbers(model.betas)
    # spreg's two-stage classes list the lag in name_z, and its Base classes nothing.
    names = getattr(model, "name_z", None) or getattr(model, "name_x", None)
    if names is None:
        return _by_position(values, sample)
    if len(names) != len(values):
        raise InputError(
            f"The pretrained {type(model).__name__} has {len(values)} coefficients and "
            f"{len(names)} names. Pass its coefficients as a dict instead."
        )
    names = list(map(str, names))
    if isinstance(model, Fit):
        names = ["lambda" if name.startswith("lambda (") else name for name in names]
    return _by_name(names, values, sample, True)


def _by_name(names: list[str], values: Array, sample: Sample, model: bool) -> Array:
    """A column that is not named gets zero, and so does rho."""
    wanted = sample.names[sample.constant :]
    pairs = [
        p
        for p in zip(names, values, strict=True)
        if p[0] in wanted or p[0] not in IGNORED
    ]

    def is_lag(name: str) -> bool:
        lags_a_regressor = name[2:] in names or name[2:] in wanted
        by_form = name.startswith("W_") and not lags_a_regressor
        return name not in wanted and (by_form or name.partition(" ")[0] == "rho")

    rho = [value for name, value in pairs if is_lag(name)]
    slopes = {name: value for name, value in pairs if not is_lag(name)}
    if len(rho) not in (0, len(sample.matrices)):
        raise InputError(
            f"The target has {len(sample.matrices)} lag matrices, and pretrained has "
            f"{len(rho)} lag parameters. Give one for each, or none."
        )
    rho = rho or [0.0] * len(sample.matrices)
    unnamed = any(all(n.startswith("var_") for n in side) for side in (slopes, wanted))
    if unknown := [name for name in slopes if name not in wanted]:
        if model and unnamed and len(slopes) == len(wanted):
            return np.array([*slopes.values(), *rho])
        raise InputError(
            f"pretrained names {listing(unknown)}, which the target's x lacks. "
            f"{suggestion(unknown[0], [*wanted, 'rho'])}"
        )
    return np.array([*(slopes.get(name, 0.0) for name in wanted), *rho])
