"""Refit every estimator on bootstrap copies of y, or on parts of the rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal, Self, get_args

import numpy as np
import pandas as pd

from ...exceptions import FallbackWarning, InputError, warn
from ...inputs.messages import require_choice
from ...inputs.options import require_count
from ...kernels.arrays import Array, Indices, Mask, ranks
from ...kernels.likelihood.batch import Fits, fit_many, times
from ...kernels.matrices.filters import Filter
from ...kernels.parallel import Progress, parallel_map
from ..bayes.posterior import Posterior
from ..bayes.spatial import Standardised
from ..stein.estimators import ESTIMATORS, STEIN_LEAST, ShrinkageOptions, estimate_all
from ..stein.nested import NestedFits
from ..stein.selection import dropped_columns
from .risk import loss_rows

CHUNK_DRAWS = 250
CHUNK_ENTRIES = 4_000_000
HELD_OUT = 0.2
SINGULAR = 1e-8  # share of a direction's sum of squares that is left for training

Task = tuple[int, np.random.SeedSequence]
Scheme = Literal["bootstrap", "holdout"]
Protocol = Literal["full", "published"]


@dataclass(frozen=True)
class Draws:
    """`values` is (draws, 7, k + 1); `doubted` marks each draw's doubted parameters."""

    values: Array
    doubted: Mask

    @property
    def main_values(self) -> Array:
        return self.values * ~self.doubted[:, None]

    def with_bayes(self, posteriors: Iterable[Posterior]) -> "Draws":
        values = np.reshape(
            [p.parameters for p in posteriors], self.values[:, :1].shape
        )
        return Draws(np.hstack([self.values, values]), self.doubted)


@dataclass(frozen=True)
class Priors:
    """Asks for the Bayes estimate too, as an eighth, with this group and seed."""

    doubted: Mask
    seed: int


@dataclass(frozen=True)
class Whitened:
    """The data under the full model's filter, whose rows are independent.

    `places` ranks the rows by the size of their residual. Random draws are dealt by
    it, so they depend neither on the order of the rows nor on units.
    """

    x: Array
    residuals: Array
    places: Indices

    @classmethod
    def of(cls, nested: NestedFits) -> Self:
        lag, error = nested.regression.filters(nested.full)
        x = error.apply(nested.regression.x[:, 0])
        y = error.apply(lag.apply(nested.regression.y[:, 0]))
        residuals = y - x @ nested.full.beta
        return cls(x, residuals, ranks(np.abs(residuals)))


def in_chunks(
    work: Callable[..., Array],
    nested: NestedFits,
    draws: int,
    seed: int,
    progress: Progress,
    *arguments: object,
) -> Array:
    """Join `work(task, nested, whitened, *arguments)` over chunks of the draws."""
    require_count("draws", draws, 2)
    require_count("seed", seed)
    entries = nested.count + 10 * len(nested.options.scales) ** 2
    size = int(np.clip(CHUNK_ENTRIES // entries, 1, CHUNK_DRAWS))
    sizes = np.diff([*range(0, draws, size), draws]).tolist()
    seeds = np.random.SeedSequence(int(seed)).spawn(len(sizes))
    tasks = list(zip(sizes, seeds, strict=True))
    shared = (nested, Whitened.of(nested), *arguments)
    return np.concatenate(
        parallel_map(work, tasks, *shared, progress=progress, label="Resampling")
    )


def bootstrap_outcomes(task: Task, nested: NestedFits, data: Whitened) -> Array:
    """Copies of y, (n, draws), from the full model and its resampled residuals."""
    (size, seed), (n, k) = task, data.x.shape
    pool = np.empty(n)
    pool[data.places] = (data.residuals - data.residuals.mean()) * np.sqrt(n / (n - k))
    e = pool[np.random.default_rng(seed).integers(0, n, (n, size))[data.places]]
    mean = nested.regression.x @ nested.full.beta
    spread = Filter.of(nested.matrix, nested.parameters("ml")[-1])
    return spread.solve(mean + e) if nested.term == "lag" else mean + spread.solve(e)


def bootstrap_draws(
    task: Task, nested: NestedFits, data: Whitened, priors: Priors | None = None
) -> Draws:
    """Repeat the whole estimation on each copy of y."""
    outcomes, x = bootstrap_outcomes(task, nested, data), nested.regression.x[:, 0]

    def fit(draws: Indices, columns: Indices) -> Fits:
        return fit_many(outcomes[:, draws], x[:, columns], nested.matrix, nested.term)

    draws = _estimate(fit, task[0], nested.options, nested.count)
    if priors is None:
        return draws
    model = x, nested.matrix, nested.term, nested.options.constant
    return draws.with_bayes(
        Posterior.of(y, *model, priors.doubted, priors.seed) for y in outcomes.T
    )


def bootstrap_values(
    task: Task, nested: NestedFits, data: Whitened, priors: Priors | None
) -> Array:
    return bootstrap_draws(task, nested, data, priors).values


def holdout_draws(
    task: Task, nested: NestedFits, data: Whitened, priors: Priors | None = None
) -> tuple[Draws, Array]:
    """Estimate from four fifths of the whitened rows, with the filter held fixed.

    Also returns each split's other rows of [X, y]. A split whose training rows
    cannot tell the coefficients apart, as with a rare dummy, is left out.
    """
    (size, seed), (n, k) = task, data.x.shape
    random, by_place = np.random.default_rng(seed), np.argsort(data.places)
    held = max(1, round(HELD_OUT * n))
    rows = by_place[[random.choice(n, held, replace=False) for _ in range(size)]]
    # In an orthonormal basis of [X, y], the training Gram matrix is I - Q'Q.
    table = np.column_stack([data.x, data.x @ nested.full.beta + data.residuals])
    q, r = np.linalg.qr(table)
    grams = np.eye(k + 1) - q[rows].mT @ q[rows]
    usable = np.linalg.eigvalsh(grams)[:, 0] > SINGULAR
    roots = np.linalg.cholesky(grams[usable]).mT @ r

    def fit(draws: Indices, columns: Indices) -> Fits:
        chosen = roots[draws][:, :, [*columns, k]]
        return _least_squares(chosen, nested.parameters("ml")[-1], n - held)

    draws = _estimate(fit, len(roots), nested.options, n - held)
    if priors is not None:
        draws = draws.with_bayes(_posteriors_without(rows[usable], nested, priors))
    return draws, table[rows[usable]]


def _posteriors_without(
    held: Indices, nested: NestedFits, priors: Priors
) -> Iterable[Posterior]:
    y, x = nested.regression.y[:, 0], nested.regression.x[:, 0]
    whole = Standardised.of(y, x, nested.matrix, nested.term, nested.options.constant)
    for rows in held:
        columns, lagged = (np.delete(a, rows, 0) for a in (whole.columns, whole.lagged))
        part, spatial = (
            replace(whole, columns=columns, lagged=lagged),
            nested.parameters("ml")[-1],
        )
        yield Posterior.given(part, spatial, 0.0, priors.doubted, priors.seed)


def _least_squares(rows: Array, spatial: float, count: int) -> Fits:
    """From rows that have the inner products of `count` rows of [X, y]."""
    r = np.asarray(np.linalg.qr(rows, mode="r"))
    inverse = np.linalg.inv(r[:, :-1, :-1])
    beta, sig2 = times(inverse, r[:, :-1, -1]), r[:, -1, -1] ** 2 / count
    spatials = np.full(len(r), spatial)
    return Fits(beta, spatials, sig2, inverse @ inverse.mT, np.zeros_like(beta))


def _estimate(
    fit: Callable[[Indices, Indices], Fits],
    size: int,
    options: ShrinkageOptions,
    count: int,
) -> Draws:
    """`fit(draws, columns)` fits a model. Draws that doubt alike go together."""
    k = len(options.scales)
    full = fit(np.arange(size), np.arange(k))
    doubted = np.zeros((size, k + 1), dtype=bool)
    if options.selects:
        doubted[:, :k] = dropped_columns(full, options.constant, count)
    else:
        doubted[:, options.doubted] = True
    values = np.empty((size, len(ESTIMATORS), k + 1))
    for choice in np.unique(doubted, axis=0):
        draws = np.flatnonzero((doubted == choice).all(axis=1))
        own = options.doubting(np.flatnonzero(choice))
        found = estimate_all(full.take(draws), fit(draws, own.main), own, count).values
        if options.selects and choice.sum() < STEIN_LEAST:
            found[:, -2:] = found[:, [ESTIMATORS.index("pretest")]]
        values[draws] = found
    return Draws(values, doubted)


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
