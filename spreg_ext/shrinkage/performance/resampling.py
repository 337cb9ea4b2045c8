"""Refit every estimator on bootstrap copies of y, or on parts of the rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, get_args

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
from ..solution import BayesSolution, ShrinkageSolution
from ..stein.estimators import ESTIMATORS, STEIN_LEAST, estimate_all
from ..stein.nested import NestedFits
from ..stein.selection import dropped_columns
from .risk import loss_rows

CHUNK_DRAWS = 250  # fitted together: enough to hide Python's overhead
CHUNK_ENTRIES = 4_000_000  # 32 MB in each array of a chunk
HELD_OUT = 0.2  # the share of the rows, as in five-fold cross-validation
SINGULAR = 1e-8  # share of a direction's sum of squares that is left for training

Task = tuple[int, np.random.SeedSequence]  # a chunk's size and seed
Scheme = Literal["bootstrap", "holdout"]
Protocol = Literal["full", "published"]


@dataclass(frozen=True)
class Resampler:
    """The data under the full model's filter, whose rows are independent.

    `places` ranks the rows by the size of their residual. Random draws are dealt by
    it, so they depend neither on the order of the rows nor on units. `priors`, a
    doubted group and a seed, asks for the Bayes estimate as an eighth.

    Estimates are (draws, 7, k + 1), and come with marks on each draw's doubted
    parameters. Under `main_only`, predictions leave those out.
    """

    nested: NestedFits
    x: Array
    residuals: Array
    places: Indices
    priors: tuple[Mask, int] | None
    main_only: bool

    @classmethod
    def of(cls, solution: ShrinkageSolution, main_only: bool = False) -> Self:
        nested, priors = solution.nested, None
        lag, error = nested.regression.filters(nested.full)
        x = error.apply(nested.regression.x[:, 0])
        e = error.apply(lag.apply(nested.regression.y[:, 0])) - x @ nested.full.beta
        if isinstance(solution, BayesSolution):
            priors = solution.options.is_doubted, solution.seed
        return cls(nested, x, e, ranks(np.abs(e)), priors, main_only)

    def run(
        self,
        work: Callable[..., Array],
        draws: int,
        seed: int,
        progress: Progress,
        *more: Array,
    ) -> Array:
        """Join `work(self, task, *more)` over chunks of the draws."""
        require_count("draws", draws, 2)
        require_count("seed", seed)
        entries = len(self.x) + 10 * self.x.shape[1] ** 2
        size = int(np.clip(CHUNK_ENTRIES // entries, 1, CHUNK_DRAWS))
        sizes = np.diff([*range(0, draws, size), draws]).tolist()
        seeds = np.random.SeedSequence(int(seed)).spawn(len(sizes))
        tasks, shared = list(zip(sizes, seeds, strict=True)), (work, self, *more)
        parts = parallel_map(
            _chunk, tasks, *shared, progress=progress, label="Resampling"
        )
        return np.concatenate(parts)

    def outcomes(self, task: Task) -> Array:
        """Copies of y, (n, draws), from the full model and its resampled residuals."""
        (size, seed), (n, k), nested = task, self.x.shape, self.nested
        pool = np.sqrt(n / (n - k)) * (self.residuals - self.residuals.mean())
        picks = np.random.default_rng(seed).integers(0, n, (n, size))[self.places]
        e = pool[np.argsort(self.places)][picks]
        mean = nested.regression.x @ nested.full.beta
        spread = Filter.of(nested.matrix, nested.parameters("ml")[-1])
        return (
            spread.solve(mean + e) if nested.term == "lag" else mean + spread.solve(e)
        )

    def bootstrap(self, task: Task) -> tuple[Array, Mask]:
        """Repeat the whole estimation on each copy of y."""
        nested, outcomes = self.nested, self.outcomes(task)
        x, model = nested.regression.x[:, 0], (nested.matrix, nested.term)

        def fit(draws: Indices, columns: Indices) -> Fits:
            return fit_many(outcomes[:, draws], x[:, columns], *model)

        def posteriors(priors: tuple[Mask, int]) -> Iterable[Posterior]:
            for y in outcomes.T:
                yield Posterior.of(y, x, *model, nested.options.constant, *priors)

        return self._estimate(fit, posteriors, task[0], len(x))

    def holdout(self, task: Task) -> tuple[Array, Mask, Array]:
        """Estimate from four fifths of the rows, with the filter held fixed.

        Also returns each split's other rows of [X, y]. A split whose training rows
        cannot tell the coefficients apart, as with a rare dummy, is left out.
        """
        (size, seed), (n, k), nested = task, self.x.shape, self.nested
        random, by_place = np.random.default_rng(seed), np.argsort(self.places)
        held, spatial = max(1, round(HELD_OUT * n)), nested.parameters("ml")[-1]
        rows = by_place[[random.choice(n, held, replace=False) for _ in range(size)]]
        # In an orthonormal basis of [X, y], the training Gram matrix is I - Q'Q.
        table = np.column_stack([self.x, self.x @ nested.full.beta + self.residuals])
        q, r = np.linalg.qr(table)
        grams = np.eye(k + 1) - q[rows].mT @ q[rows]
        usable = np.linalg.eigvalsh(grams)[:, 0] > SINGULAR
        roots, rows = np.linalg.cholesky(grams[usable]).mT @ r, rows[usable]

        def fit(draws: Indices, columns: Indices) -> Fits:
            return _least_squares(roots[draws][:, :, [*columns, k]], spatial, n - held)

        def posteriors(priors: tuple[Mask, int]) -> Iterable[Posterior]:
            y, x = nested.regression.y[:, 0], nested.regression.x[:, 0]
            whole = Standardised.of(
                y, x, nested.matrix, nested.term, nested.options.constant
            )
            for split in rows:
                columns, lagged = (
                    np.delete(a, split, 0) for a in (whole.columns, whole.lagged)
                )
                part = replace(whole, columns=columns, lagged=lagged)
                yield Posterior.given(part, spatial, 0.0, *priors)

        return *self._estimate(fit, posteriors, len(rows), n - held), table[rows]

    def estimates(self, task: Task) -> Array:
        """Those of the bootstrap."""
        return self.bootstrap(task)[0]

    def bootstrap_errors(self, task: Task, prediction: Array, main: Array) -> Array:
        """(draws, 2, 7): root mean squared errors of prediction; `main`'s loss."""
        values, doubted = self.bootstrap(task)
        mistakes = values - self.nested.parameters("ml")
        if self.main_only:
            values = values * ~doubted[:, None]
            rows = self.nested.filtered(values[..., -1])
            e = rows[..., -1] - times(rows[..., :-1], values[..., :-1])
            squares = np.sum(e**2, axis=-1) / len(self.x)
        else:
            # The expected error on a fresh y: new innovations, and the mean's error.
            noise = self.residuals.var(ddof=self.x.shape[1])
            squares = noise + np.sum((mistakes @ prediction.T) ** 2, axis=-1)
        return np.stack([np.sqrt(squares), np.sum((mistakes @ main.T) ** 2, -1)], 1)

    def holdout_errors(self, task: Task) -> Array:
        """(splits, 7): root mean squared errors on the rows that were held out."""
        values, doubted, held = self.holdout(task)
        values = values * ~doubted[:, None] if self.main_only else values
        e = held[..., -1:] - held[..., :-1] @ values[..., :-1].mT
        return np.sqrt(np.mean(e**2, axis=1))

    def _estimate(
        self,
        fit: Callable[[Indices, Indices], Fits],
        posteriors: Callable[[tuple[Mask, int]], Iterable[Posterior]],
        size: int,
        count: int,
    ) -> tuple[Array, Mask]:
        """`fit(draws, columns)` fits a model. Draws that doubt alike go together."""
        options, k = self.nested.options, self.x.shape[1]
        full = fit(np.arange(size), np.arange(k))
        doubted = np.tile(np.append(options.is_doubted, False), (size, 1))
        if options.selects:
            doubted[:, :k] = dropped_columns(full, options.constant, count)
        values = np.empty((size, len(ESTIMATORS), k + 1))
        for choice in np.unique(doubted, axis=0):
            draws = np.flatnonzero((doubted == choice).all(axis=1))
            own = replace(options, doubted=np.flatnonzero(choice))
            found = estimate_all(
                full.take(draws), fit(draws, own.main), own, count
            ).values
            if options.selects and choice.sum() < STEIN_LEAST:
                found[:, -2:] = found[:, [ESTIMATORS.index("pretest")]]
            values[draws] = found
        if self.priors:
            bayes = [posterior.parameters for posterior in posteriors(self.priors)]
            values = np.hstack([values, np.reshape(bayes, (size, 1, k + 1))])
        return values, doubted


def _chunk(
    task: Task, work: Callable[..., Array], data: Resampler, *more: Any
) -> Array:
    return work(data, task, *more)


def _least_squares(rows: Array, spatial: float, count: int) -> Fits:
    """From rows that have the inner products of `count` rows of [X, y]."""
    r = np.asarray(np.linalg.qr(rows, mode="r"))
    inverse = np.linalg.inv(r[:, :-1, :-1])
    beta, sig2 = times(inverse, r[:, :-1, -1]), r[:, -1, -1] ** 2 / count
    spatials = np.full(len(r), spatial)
    return Fits(beta, spatials, sig2, inverse @ inverse.mT, np.zeros_like(beta))


def efficiency_table(
    solution: ShrinkageSolution, scheme: Scheme, protocol: Protocol, *run: Any
) -> pd.DataFrame:
    """A row an estimator. `run` is the draws, the seed and the progress."""
    require_choice("method", scheme, get_args(Scheme))
    require_choice("protocol", protocol, get_args(Protocol))
    data = Resampler.of(solution, main_only=protocol == "published")
    if scheme == "holdout":
        errors, extra = data.run(Resampler.holdout_errors, *run), {}
        _require_splits(len(errors), run[0])
    else:
        losses = loss_rows(data.nested, "prediction"), loss_rows(data.nested, "main")
        found = data.run(Resampler.bootstrap_errors, *run, *losses)
        errors, squares = found.swapaxes(0, 1)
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
