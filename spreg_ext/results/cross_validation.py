"""Cross-validation: deal rows into folds, predict each, and compare the errors."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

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

CLEAR = 2.0  # standard errors by which one fit clearly predicts better than another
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


def error_table(held_out: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """A row a fit: `cv_rmse`, its `cv_difference` from the best, and that one's error.

    Differences are paired by row. Their standard error is the larger of that over the
    rows and that over the folds, within which errors can be alike. Rows count by the
    first fit's observation weights, if it has any.
    """
    first = next(iter(held_out.values()))
    squares = np.array([_squares(n, one, first) for n, one in held_out.items()])
    # In a panel with gaps, a unit that one fold has to itself is not predicted.
    predicted = np.isfinite(squares).all(axis=0)
    squares, first = squares[:, predicted], first[predicted]
    if "weight" in first:
        squares = squares * (first["weight"] / first["weight"].mean()).to_numpy()
    rmse = np.sqrt(squares.mean(axis=1))
    gaps = squares - squares[rmse.argmin()]
    gaps -= gaps.mean(axis=1, keepdims=True)
    variances = []
    for groups in np.arange(len(first)), pd.factorize(first["fold"])[0]:
        sums = np.array([np.bincount(groups, gap) for gap in gaps])
        variances.append(sums.shape[1] * sums.var(axis=1, ddof=1) / len(first) ** 2)
    # A difference of mean squares is that of their roots, times the roots' sum.
    error = np.sqrt(np.max(variances, axis=0)) / (rmse + rmse.min())
    columns = {"cv_rmse": rmse, "cv_difference": rmse - rmse.min()}
    return pd.DataFrame(columns | {"cv_difference_se": error}, list(held_out))


def verdict(table: pd.DataFrame) -> str:
    """A sentence on an `error_table`."""
    table = table.sort_values("cv_rmse", kind="stable")
    best, rest = table.index[0], table.iloc[1:]
    text = f"with a cross-validated error of {table['cv_rmse'].iloc[0]:.4g}"
    close = rest.index[rest["cv_difference"] <= CLEAR * rest["cv_difference_se"]]
    if len(close):
        rivals = ", ".join(map(str, close))
        return (
            f"{best} predicts best, {text}, but its lead over {rivals} may be chance."
        )
    return f"{best} predicts best, {text}" + (", and clearly so." if len(rest) else ".")


def _squares(name: Hashable, table: pd.DataFrame, first: pd.DataFrame) -> np.ndarray:
    """The squared errors, in the order of the rows of `first`."""

    def agrees(other: pd.DataFrame) -> bool:
        return np.allclose(other["observed"], first["observed"], rtol=1e-9, atol=0)

    if len(table) == len(first) and not agrees(table):
        # The same rows in another order.
        places = np.argsort(np.argsort(first["observed"].to_numpy(), kind="stable"))
        table = table.sort_values("observed", kind="stable").iloc[places]
    if len(table) != len(first) or not agrees(table):
        raise InputError(
            f"Cross-validated errors compare fits of one outcome on the same rows, and "
            f"{name!r} has other rows, or another outcome, than the first fit."
        )
    return np.square(table["observed"] - table["predicted"]).to_numpy()
