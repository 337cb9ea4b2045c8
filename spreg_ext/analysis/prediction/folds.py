"""Cross-validate all the members at once, so that they share each fold's fits."""

from copy import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...averaging.average import Average
from ...averaging.model_space import NONE, Key, ModelSpace, has_durbin
from ...exceptions import CollinearityError, InputError, SpregExtWarning
from ...kernels.arrays import Indices
from ...kernels.parallel import parallel_map
from ...kernels.process import quiet
from ...results.validation.folds import Fold, deal
from ...results.validation.held_out import refit_without
from .members import Member, bayes_members, members

FOLDS = 5
HOPELESS = 20.0  # behind the best in BIC
ENOUGH_ROWS = 2500  # held out; on a larger map, two folds share these


def cross_validate_members(average: Average, seed: int) -> dict[str, pd.DataFrame]:
    """As `cross_validate`, for each member that every fold can fit.

    The index is the rows' positions in the input.
    """
    sample = average.sample
    rows = sample.y.size
    is_large = average.effects == "none" and rows > ENOUGH_ROWS
    count = max(FOLDS, 2 * rows // ENOUGH_ROWS) if is_large else min(FOLDS, rows)
    labels = deal(sample, count, "random", seed)
    numbers = [0, 1] if is_large else np.unique(labels).tolist()
    shown = sample.settings.progress
    parts = parallel_map(
        _predict,
        numbers,
        _shortlisted(average),
        labels,
        seed,
        progress=shown,
        label="folds",
    )
    # In a panel with gaps, a unit that one fold has to itself is not predicted.
    return {
        name: pd.concat([part[name] for part in parts]).dropna().sort_index()
        for name in parts[0]
        if all(name in part for part in parts)
    }


@dataclass(frozen=True)
class _Shortlist(ModelSpace):
    kept: tuple[Key, ...] = ()

    @property
    def keys(self) -> list[Key]:
        return list(self.kept)


def _shortlisted(average: Average) -> Average:
    """A twin whose folds pass over the larger models that are too far behind to win."""
    scores = {key: one.schwarz for key, one in average.models.estimates.items()}
    limit = min(scores.values()) + HOPELESS
    kept = tuple(
        key
        for key, score in scores.items()
        if score <= limit or (NONE in key[:2] and not has_durbin(key))
    )
    twin = copy(average)
    twin._fitter = copy(average._fitter)
    twin._fitter.space = _Shortlist(**vars(average._fitter.space), kept=kept)
    return twin


def _predict(
    number: int, average: Average, labels: Indices, seed: int
) -> dict[str, pd.DataFrame]:
    sample, held = average.sample, labels == number

    def refit(fold: Fold) -> dict[str, Member]:
        try:
            return members(average._refit(fold), sample.matrices, seed)
        except InputError as error:
            is_new = len(fold.columns) == len(sample.names)
            if average.effects != "none" or (
                isinstance(error, CollinearityError) and is_new
            ):
                raise
            # Too few rows are left for maximum likelihood.
            return bayes_members(average, fold.sample, sample.matrices, seed)

    rows, found = sample.rows[held], {}
    with quiet(SpregExtWarning):
        each, data = refit_without(sample, held, average.effects, refit)
        for name, member in each.items():
            if (values := member.predict(data, True)) is not None:
                table = pd.DataFrame(
                    values[rows], sample.kept[rows], ["predicted", "std_err"]
                )
                found[name] = table.assign(observed=sample.y[held], fold=number)
    return found
