"""Each estimator's error relative to maximum likelihood's, by resampling."""

from typing import Literal, get_args

import numpy as np
import pandas as pd

from ...exceptions import FallbackWarning, InputError, warn
from ...inputs.messages import require_choice
from ...kernels.arrays import Array
from ...kernels.likelihood.batch import times
from ...kernels.parallel import Progress
from ..stein.estimators import ESTIMATORS
from ..stein.nested import NestedFits
from .resampling import (
    Priors,
    Task,
    Whitened,
    bootstrap_draws,
    holdout_draws,
    in_chunks,
)
from .risk import loss_rows

Scheme = Literal["bootstrap", "holdout"]
Protocol = Literal["full", "published"]


def efficiency_table(
    nested: NestedFits,
    scheme: Scheme,
    protocol: Protocol,
    draws: int,
    seed: int,
    progress: Progress,
    priors: Priors | None,
) -> pd.DataFrame:
    """A row an estimator."""
    require_choice("method", scheme, get_args(Scheme))
    require_choice("protocol", protocol, get_args(Protocol))
    run = (nested, draws, seed, progress, protocol, priors)
    if scheme == "holdout":
        errors, extra = in_chunks(_holdout_errors, *run), {}
        _require_splits(len(errors), draws)
    else:
        losses = loss_rows(nested, "prediction"), loss_rows(nested, "main")
        errors, squares = in_chunks(_bootstrap_errors, *run, *losses).swapaxes(0, 1)
        keys = "coefficient_efficiency", "coefficient_mc_error"
        extra = dict(zip(keys, ratio_of_means(squares), strict=True))
    ratio, mc_error = ratio_of_means(errors)
    columns = {"efficiency": ratio, "mc_error": mc_error, "rmspe": errors.mean(axis=0)}
    names = [*ESTIMATORS, "bayes"][: len(ratio)]
    return pd.DataFrame(columns | extra, pd.Index(names, name="estimator"))


def ratio_of_means(losses: Array) -> tuple[Array, Array]:
    """The first column's mean over each column's, and its standard error.

    The error is the delta method's, which allows for the draws being shared.
    """
    means = losses.mean(axis=0)
    ratio = means[0] / means
    spread = np.std(losses[:, :1] - ratio * losses, axis=0, ddof=1)
    return ratio, spread / means / np.sqrt(len(losses))


def _bootstrap_errors(
    task: Task,
    nested: NestedFits,
    data: Whitened,
    protocol: Protocol,
    priors: Priors | None,
    prediction: Array,
    main: Array,
) -> Array:
    """(draws, 2, 7): root mean squared errors of prediction; losses in coefficients."""
    draws = bootstrap_draws(task, nested, data, priors)
    mistakes = draws.values - nested.parameters("ml")
    if protocol == "published":
        values = draws.main_values
        rows = nested.filtered(values[..., -1])
        e = rows[..., -1] - times(rows[..., :-1], values[..., :-1])
        squares = np.sum(e**2, axis=-1) / nested.count
    else:
        # The expected error on a fresh y: new innovations, and the error in the mean.
        noise = data.residuals.var(ddof=data.x.shape[1])
        squares = noise + np.sum((mistakes @ prediction.T) ** 2, axis=-1)
    return np.stack([np.sqrt(squares), np.sum((mistakes @ main.T) ** 2, axis=-1)], 1)


def _holdout_errors(
    task: Task,
    nested: NestedFits,
    data: Whitened,
    protocol: Protocol,
    priors: Priors | None,
) -> Array:
    """(splits, 7): root mean squared errors on the rows that were held out."""
    draws, held = holdout_draws(task, nested, data, priors)
    values = draws.main_values if protocol == "published" else draws.values
    e = held[..., -1:] - held[..., :-1] @ values[..., :-1].mT
    return np.sqrt(np.mean(e**2, axis=1))


def _require_splits(usable: int, draws: int) -> None:
    reason = "the training rows were too few, or too alike, to fit every coefficient"
    if usable < 2:
        raise InputError(
            f"In {draws - usable:,} of {draws:,} splits {reason}. Use "
            "efficiency('bootstrap'), or fewer regressors."
        )
    if usable < draws:
        warn(
            f"{draws - usable:,} of {draws:,} splits were left out: {reason}. A dummy "
            "with few ones is the usual cause.",
            FallbackWarning,
        )
