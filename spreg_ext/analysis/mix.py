"""Weigh the members by their held-out errors, and calibrate the mix's intervals."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..averaging.average import Average
from ..exceptions import CollinearityError, InputError, SpregExtWarning
from ..kernels.arrays import Array, Indices
from ..kernels.parallel import parallel_map
from ..kernels.process import quiet
from ..kernels.solvers.simplex import simplex_weights
from ..results.component import pooled
from ..results.prediction import prediction_table
from ..results.validation.folds import Fold, deal
from ..results.validation.held_out import refit_without
from . import effects
from .members import CURVED, MIX, Members, bayes_members, members, predictor

FOLDS = 5
ENOUGH_ROWS = 2500  # held out; on a larger map, two folds share these
PRIOR_ROWS = 3.0  # how many rows' worth of evidence pulls towards equal weights


@dataclass(frozen=True)
class Mix:
    """`held_out` has each member's cross-validation, and the mix's own.

    `scores` are the mix's held-out errors in standard errors, in rising order.
    """

    weights: pd.Series
    held_out: dict[str, pd.DataFrame]
    scores: Array
    predictor: Average

    @classmethod
    def of(cls, average: Average, seed: int) -> Self:
        held_out = cross_validate_members(average, seed)
        first = next(iter(held_out.values()))
        y, folds = first["observed"].to_numpy(), first["fold"].to_numpy()
        values, errors = (
            np.column_stack([table[name] for table in held_out.values()])
            for name in ("predicted", "std_err")
        )
        prior = np.isin(list(held_out), list(CURVED)) + 0.25
        # The mix is judged as its members are: no fold has a say in its own weights.
        mixed = np.empty((2, len(y)))
        for fold in np.unique(folds):
            out = folds == fold
            weights = stack(y[~out, None] - values[~out], prior)
            parts = zip(weights, values[out].T, errors[out].T ** 2, strict=True)
            mixed[:, out] = pooled(list(parts))
        weights = pd.Series(stack(y[:, None] - values, prior), list(held_out))
        held_out[MIX] = first.assign(predicted=mixed[0], std_err=mixed[1])
        components = [
            replace(component, weight=component.weight * weights.get(name, 0.0))
            for name, member in members(average, seed).items()
            for component in member
        ]
        scores = np.sort(np.abs(y - mixed[0]) / mixed[1])
        whole = (average.sample.uncut or average.sample).matrices
        return cls(weights, held_out, scores, predictor(average, components, whole))

    def calibrated(self, table: pd.DataFrame, level: float) -> pd.DataFrame:
        """Intervals that would have held this share of the held-out outcomes."""
        count, size = len(self.scores), float(np.sqrt(np.mean(self.scores**2)))
        place = level * (count + 1)
        factor = np.interp(place, np.arange(1, count + 1), self.scores)
        if place > count:
            # Too few errors to reach so far into the tail.
            factor = max(factor, size * stdtrit(count, (1 + level) / 2))
        middle, margin = table["predicted"], factor * table["std_err"]
        return table.assign(
            std_err=size * table["std_err"],
            lower=middle - margin,
            upper=middle + margin,
        )


def stack(errors: Array, prior: Array) -> Array:
    """The weights of least squared error, drawn towards the shares in `prior`."""
    typical = np.sqrt(np.mean(errors**2, axis=0)).min()
    pull = np.eye(len(prior)) - (prior / prior.sum())[:, None]
    rows = np.vstack([errors / typical, np.sqrt(PRIOR_ROWS) * pull])
    return simplex_weights(rows, np.zeros(len(prior)))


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
        _predict, numbers, average, labels, seed, progress=shown, label="folds"
    )
    # In a panel with gaps, a unit that one fold has to itself is not predicted.
    return {
        name: pd.concat([part[name] for part in parts]).dropna().sort_index()
        for name in parts[0]
        if all(name in part for part in parts)
    }


def _predict(
    number: int, average: Average, labels: Indices, seed: int
) -> dict[str, pd.DataFrame]:
    sample, held = average.sample, labels == number

    def refit(fold: Fold) -> tuple[Average, Members]:
        try:
            smaller = average._refit(fold)
            return smaller, members(smaller, seed)
        except InputError as error:
            is_new = len(fold.columns) == len(sample.names)
            if average.effects != "none" or (
                isinstance(error, CollinearityError) and is_new
            ):
                raise
            # Too few rows are left for maximum likelihood.
            single = effects.best_single(average)
            return average, bayes_members(fold.sample, *single, seed)

    rows, found = sample.rows[held], {}
    with quiet(SpregExtWarning):
        (smaller, each), data = refit_without(sample, held, average.effects, refit)
        for name, components in each.items():
            model = predictor(smaller, components, sample.matrices)
            table = prediction_table(model, data, 0.95)
            table = table[["predicted", "std_err"]].iloc[rows]
            table = table.assign(observed=sample.y[held], fold=number)
            found[name] = table.set_axis(sample.kept[rows])
    return found
