"""Refit without each fold, and predict it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ...exceptions import CollinearityError, InputError, SpregExtWarning
from ...inputs.dataset import Dataset
from ...inputs.prediction.new_data import NewData, held_out
from ...kernels.arrays import Array, Indices, Mask
from ...kernels.parallel import Progress, parallel_map
from ...kernels.process import quiet
from ..component import Component, Matrices
from ..estimates import Estimates
from ..prediction import drawn_in, prediction_table
from .folds import Fold, Scheme, deal

Result = TypeVar("Result")
Refit = Callable[[Fold], Estimates]


def cross_validate(
    fit: Estimates,
    refit: Refit,
    folds: int = 10,
    scheme: Scheme = "random",
    seed: int = 0,
    progress: Progress = False,
) -> pd.DataFrame:
    """What the fits that `refit` makes predict for the rows that they have not seen."""
    labels = deal(fit.sample, folds, scheme, seed)
    return predict_folds(fit, refit, labels, progress)


def predict_folds(
    fit: Estimates, refit: Refit, labels: Indices, progress: Progress = False
) -> pd.DataFrame:
    """The same, for folds that are given as a label for each unit and period."""
    sample, numbers = fit.sample, np.unique(labels).tolist()
    shared = sample, fit.effects, refit, labels
    parts = parallel_map(_predict, numbers, *shared, progress=progress, label="folds")
    found = np.empty((sample.rows.size, 3))
    for number, part in zip(numbers, parts, strict=True):
        found[sample.rows[labels == number]] = np.insert(part, 2, number, axis=1)
    table = pd.DataFrame(found, sample.table.labels, ["predicted", "std_err", "fold"])
    table.insert(0, "observed", sample.table.y)
    return table.astype({"fold": int})


def _predict(
    number: int, whole: Dataset, effects: str, refit: Refit, labels: Indices
) -> Array:
    """The prediction and its standard error, for each row of one fold."""
    held = labels == number
    # The fit itself has given its warnings.
    with quiet(SpregExtWarning):
        try:
            model, data = refit_without(whole, held, effects, refit)
            model.components = steadied(model.components, whole.matrices)
            table = prediction_table(model, data, 0.95)
        except InputError as error:
            raise type(error)(
                f"The model cannot be fitted to the {np.sum(~held):,} rows "
                f"outside fold {number}. More folds leave each fit more rows. {error}"
            ) from error
    return table[["predicted", "std_err"]].to_numpy()[whole.rows[held]]


def refit_without(
    whole: Dataset, held: Mask, effects: str, refit: Callable[[Fold], Result]
) -> tuple[Result, NewData]:
    """What `refit` makes of the other rows, and the data to predict the held ones."""
    fold = Fold.without(whole, held)
    try:
        return refit(fold), _hidden(whole, held, fold)
    except CollinearityError:
        fold = fold.identified(effects)
        return refit(fold), _hidden(whole, held, fold)


def steadied(
    components: Sequence[Component], matrices: Matrices
) -> tuple[Component, ...]:
    """With the spatial parameters drawn in until these matrices can take them."""
    return tuple(
        replace(
            one,
            lags=drawn_in(one.lags, matrices),
            errors=drawn_in(one.errors, matrices),
        )
        for one in components
    )


def _hidden(whole: Dataset, held: Mask, fold: Fold) -> NewData:
    """The whole map in the periods that have held rows, without their outcomes."""
    return held_out(whole, held, fold.sample)
