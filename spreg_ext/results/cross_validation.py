"""Cross-validation: deal rows into folds, fit without each fold, and predict it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from ..exceptions import CollinearityError, InputError, SpregExtWarning
from ..inputs.dataset import Dataset
from ..inputs.messages import require_choice
from ..inputs.options import require_count
from ..inputs.prediction.new_data import held_out
from ..inputs.prediction.new_map import geometry_of
from ..kernels.arrays import Array, Indices, Mask
from ..kernels.parallel import Progress, parallel_map
from ..kernels.process import quiet
from .inference import blocks_of
from .solution import Estimator

Scheme = Literal["random", "blocks"]

LEAST_KEPT = 0.8  # of a fold's training units, however many lose their neighbours


def deal(data: Dataset, folds: int, scheme: Scheme, seed: int) -> Indices:
    """The fold of each row, in the shape of y. Row order has no say in it.

    A panel's periods go whole, so it has at most as many folds as periods.
    """
    require_count("folds", folds, 2)
    require_choice("scheme", scheme, get_args(Scheme))
    require_count("seed", seed)
    rng, units, periods = np.random.default_rng(seed), len(data.y), len(data.times)
    if data.is_panel:
        count = min(folds, periods)
        if periods - -(-periods // count) < 2:
            raise InputError(
                "Cross-validation holds out a panel's periods, and each fit needs two "
                f"of them; got {periods} periods in {count} folds. "
                + ("Use more folds." if periods > 2 else "It takes three or more.")
            )
        labels = np.arange(periods) * count // periods
        labels = labels if scheme == "blocks" else rng.permutation(labels)
        return labels[data.structure.periods(data.y.shape)]
    if folds > units:
        raise InputError(f"folds can be at most the {units:,} units; got {folds:,}.")
    if scheme == "blocks":
        return blocks_of(data, folds)[:, None]
    labels = np.empty(units, np.intp)
    labels[_order(data)] = rng.permutation(units) % folds
    return labels[:, None]


def cross_validate(
    estimator: Estimator, data: Dataset, labels: Indices, progress: Progress = False
) -> pd.DataFrame:
    """`observed`, `predicted`, `std_err` and `fold`, in the user's row order."""
    predicted, std_err = predict_folds(estimator, data, labels, progress=progress)
    columns = {"observed": data.table.y, "predicted": predicted, "std_err": std_err}
    columns["fold"] = data.in_row_order(labels)[:, 0].astype(int)
    table = pd.DataFrame(columns, data.table.labels)
    weights = data.table.weights
    return table if weights is None else table.assign(weight=weights)


def predict_folds(
    estimator: Estimator,
    data: Dataset,
    labels: Indices,
    folds: Sequence[int] | None = None,
    progress: Progress = False,
) -> tuple[Array, Array]:
    """What `Solution.predict` gives for each row, from a fit without the row's fold.

    The lines follow `data.table`, and are NaN outside the `folds`, by default all. A
    solution may give several columns, one for each of its models.
    """
    folds = np.unique(labels).tolist() if folds is None else folds
    shared = estimator, data, labels
    parts = parallel_map(_predict, folds, *shared, progress=progress, label="folds")
    found = np.full((2, data.rows.size, *parts[0].shape[2:]), np.nan)
    for fold, part in zip(folds, parts, strict=True):
        found[:, data.rows[labels == fold]] = part
    return found[0], found[1]


def training_data(data: Dataset, held: Mask) -> Dataset:
    """The data without the held rows, and without the units that they leave alone.

    The lag of zero that such a unit would get says nothing true of it.
    """
    if data.is_panel:
        return data.take(~held)
    kept, matrices = ~held[:, 0], set(data.matrices.values())
    least = kept.sum() * LEAST_KEPT
    while not kept.all():
        alone = np.zeros_like(kept)
        for w in matrices:
            alone |= (abs(w.csr) @ kept == 0) & (np.diff(w.csr.indptr) > 0)
        if not (alone & kept).any() or (kept & ~alone).sum() < least:
            break
        kept &= ~alone
    return data.take(kept[:, None])


def _predict(fold: int, estimator: Estimator, data: Dataset, labels: Indices) -> Array:
    held = labels == fold
    # The fit to all the rows has given its warnings.
    with quiet(SpregExtWarning):
        try:
            part = training_data(data, held)
            try:
                solution = estimator.fit(part)
            except CollinearityError:
                part = part.identified()
                solution = estimator.fit(part)
            new = replace(held_out(data, held, part), clips=True)
            return np.array(solution.predict(part, new))[:, data.rows[held]]
        except InputError as error:
            raise type(error)(
                f"The model cannot be fitted to the {np.sum(~held):,} rows "
                f"outside fold {fold}. More folds leave each fit more rows. {error}"
            ) from error


def _order(data: Dataset) -> Indices:
    """By outcome, so that all fits of it share their folds. Ties go by place."""
    y = data.y[:, 0]
    if len(np.unique(y)) == len(y):
        return np.argsort(y)
    keys = [w.lag(y).round(9) for w in data.matrices.values()] + [*data.x[:, 0].T]
    if (shapes := geometry_of(data.table)) is not None:
        keys += [*shapes.array.bounds[data.rows[:, 0]].T]
    return np.lexsort([*keys, y])
