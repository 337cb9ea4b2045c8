"""Coefficients that were fitted elsewhere, as the target's theta."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError, advice
from ...inputs.dataset import CONSTANT, Dataset
from ...inputs.messages import listing, suggestion
from ...inputs.tables.frames import as_pandas
from ...inputs.tables.numeric import as_numbers
from ...kernels.arrays import Array
from ...results.compare_spreg import is_spreg, read_spreg
from ...results.fit import Fit
from .target import share_of_range

IGNORED = (CONSTANT, "Intercept", "lambda", "lam")
UNNAMED = re.compile(r"(W\d*_)?(var|endogenous)_\d+")
LAGGED = re.compile(r"(W\d*_)?(.*)", re.DOTALL)


def pretrained_theta(given: Any, sample: Dataset, names: Sequence[str]) -> Array:
    """Read coefficients, a dict or Series of them, or a fitted model.

    `names` are those of beta. The constant and any error process are left behind:
    each region has its own.
    """
    wanted, lags = list(names[sample.constant :]), len(sample.matrices)
    given = as_pandas(given)
    if isinstance(given, pd.DataFrame) and 1 in given.shape:
        given = given.iloc[:, 0] if len(given) > 1 else given.iloc[0]
    if isinstance(given, pd.Series) and pd.api.types.is_integer_dtype(given.index):
        given = given.to_numpy()
    if isinstance(given, Mapping | pd.Series):
        keys = [str(name) for name, _ in given.items()]
        slopes, rho = _split(keys, _numbers([v for _, v in given.items()]), wanted)
        theta = _by_name(slopes, _lags(rho, lags), wanted)
    elif is_spreg(given) or hasattr(given, "betas"):
        theta = _from_model(given, wanted, lags)
    else:
        theta = _by_position(_numbers(given), len(wanted), lags)
    if share_of_range(sample, theta) >= 1:
        raise InputError(
            f"The pretrained rho, {listing(theta[-lags:].round(4))}, lies outside the "
            "stable range of the target's weights. Check that rho comes last, and that "
            "both regions' weights are scaled alike."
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


def _by_position(values: Array, k: int, lags: int) -> Array:
    if len(values) - (k + lags) not in (0, 1):
        raise InputError(
            f"pretrained needs {k + lags:,} coefficients: {k:,} for x and then {lags} "
            f"for rho, with or without a constant before them; got {len(values):,}."
        )
    return values[-(k + lags) :].copy()


def _from_model(model: Any, wanted: list[str], lags: int) -> Array:
    """By name; by position where a side has no names, and the columns correspond."""
    name, by_position_only = type(model).__name__, False
    if is_spreg(model):
        slopes, rho, by_position_only = _from_spreg(model)
    else:
        values, names = _numbers(model.betas), getattr(model, "name_x", None)
        if names is None:
            return _by_position(values, len(wanted), lags)
        if len(names) != len(values):
            raise InputError(
                f"The pretrained {name} has {len(values)} coefficients and "
                f"{len(names)} names. Pass its coefficients as a dict instead."
            )
        names = list(map(str, names))
        if isinstance(model, Fit):
            names = ["lambda" if n.startswith("lambda (") else n for n in names]
        slopes, rho = _split(names, values, wanted)
    rho = _lags(rho, lags)
    is_unnamed = any(all(map(UNNAMED.fullmatch, side)) for side in (slopes, wanted))
    if (
        is_unnamed
        and set(slopes) != set(wanted)
        and _orders(list(slopes)) == _orders(wanted)
    ):
        return np.array([*slopes.values(), *rho])
    if by_position_only and set(slopes) != set(wanted):
        raise InputError(
            f"The pretrained {name} has {len(slopes)} unnamed slopes and the target "
            f"has {len(wanted)} columns, so they cannot be matched. spreg drops a "
            "constant column and numbers the rest anew. Name the columns in both, or "
            "pass the coefficients as a dict."
        )
    return _by_name(slopes, rho, wanted)


def _from_spreg(model: Any) -> tuple[dict[str, float], list[float], bool]:
    """The slopes, rho, and whether the slopes' numbers may not be their places in x."""
    fit = read_spreg(model)
    if fit.regimes or not fit.linear:
        cause = "has coefficients by regime" if fit.regimes else "is not linear in x"
        raise InputError(
            f"spreg's {fit.model} {cause}, so it cannot serve as pretrained. Use a "
            "class such as ML_Lag, or pass the coefficients that you mean as a dict."
        )
    table = fit.table.assign(value=_numbers(fit.table["value"].to_numpy()))
    slopes = table[table["role"].isin(["slope", "endogenous"])]
    if slopes["name"].duplicated().any():
        raise InputError(
            f"The pretrained {fit.model} uses a name twice. Give it one name for each "
            "column, or pass the coefficients as an array."
        )
    rho = table.loc[table["role"] == "rho", "value"].tolist()
    unsure = fit.renumbered or fit.model.startswith("Base")
    return dict(zip(slopes["name"], slopes["value"], strict=True)), rho, unsure


def _orders(names: list[str]) -> list[str]:
    """For each name, its prefix if it is a lag of another."""
    parts = [LAGGED.findall(name)[0] for name in names]
    return [prefix if stem in names else "" for prefix, stem in parts]


def _split(
    names: list[str], values: Array, wanted: list[str]
) -> tuple[dict[str, float], list[float]]:
    """The slopes by name, and the lag parameters."""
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
    return {name: value for name, value in pairs if not is_lag(name)}, rho


def _lags(rho: list[float], lags: int) -> list[float]:
    if len(rho) not in (0, lags):
        raise InputError(
            f"The target has {lags} lag matrices, and pretrained has {len(rho)} lag "
            "parameters. Give one for each, or none."
        )
    return rho or [0.0] * lags


def _by_name(slopes: dict[str, float], rho: list[float], wanted: list[str]) -> Array:
    """A column that is not named gets zero."""
    if unknown := [name for name in slopes if name not in wanted]:
        prefix, stem = LAGGED.findall(unknown[0])[0]
        remedy = f"For lags of x, pass {advice('slx_lags=', '--durbin')}."
        hint = suggestion(unknown[0], [*wanted, "rho"])
        raise InputError(
            f"pretrained names {listing(unknown)}, which the target's x lacks. "
            + (remedy if prefix and stem in wanted else hint)
        )
    return np.array([*(slopes.get(name, 0.0) for name in wanted), *rho])
