"""Deal a sample's rows into folds, and make the sample that is left without one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, Self, get_args

import numpy as np

from ...exceptions import InputError
from ...inputs.dataset import Dataset
from ...inputs.messages import require_choice
from ...inputs.options import require_count
from ...inputs.panels.stacking import with_rows
from ...inputs.prediction.new_map import geometry_of
from ...inputs.weights.loading import cut
from ...kernels.arrays import Indices, Mask, remove_effects, stack_rows
from ...kernels.solvers.projection import span
from ..inference import blocks_of

Scheme = Literal["random", "blocks"]


@dataclass(frozen=True)
class Fold:
    """The training rows as a sample, and their positions in the whole one."""

    sample: Dataset
    units: Indices
    periods: Indices
    columns: Indices

    @classmethod
    def without(cls, whole: Dataset, held: Mask) -> Self:
        """Leave out the units, or in a panel the periods, that `held` (n, T) marks."""
        settings = replace(whole.settings.without_robust(), progress=False)
        whole = replace(whole, uncut=None, settings=settings)
        columns = np.arange(len(whole.names))
        if whole.cells is not None:
            return cls(*with_rows(whole, np.flatnonzero(~held)), columns)
        periods = np.flatnonzero(~held.all(axis=0))
        units = _linked(whole, np.asarray(~held.all(axis=1)))
        used = np.sort(whole.rows[np.ix_(units, periods)], axis=None)
        parts = {id(w): w for w in whole.matrices.values()}
        parts = {key: cut(w, units) for key, w in parts.items()}
        sample = replace(
            whole,
            y=whole.y[np.ix_(units, periods)],
            x=whole.x[np.ix_(units, periods)],
            matrices={name: parts[id(w)] for name, w in whole.matrices.items()},
            table=whole.table.take(used),
            kept=whole.kept[used],
            rows=np.searchsorted(used, whole.rows[np.ix_(units, periods)]),
            units=whole.units[units],
            times=whole.times[periods],
            previous=None if whole.previous is None else whole.previous[:, periods],
        )
        return cls(sample, units, periods, columns)

    def among(self, columns: Iterable[int]) -> tuple[int, ...]:
        """Positions in the whole sample's x, as positions in this one's."""
        return tuple(np.flatnonzero(np.isin(self.columns, list(columns))).tolist())

    def identified(self, effects: str) -> Self:
        """Without the columns that the others explain here, such as a rare category."""
        sample, first = self.sample, int(self.sample.constant)
        x = sample.x[:, :, first:]
        within = x - first * x.mean(axis=0)
        if effects != "none":
            remove = sample.cells.remove_effects if sample.cells else remove_effects
            within = remove(x, effects == "both")
        varies = np.ptp(within, axis=(0, 1)) > 1e-12 * np.abs(x).max(axis=(0, 1))
        slopes = np.sort(span(stack_rows(within * varies))[2])
        columns = np.append(np.arange(first), first + slopes)
        smaller = replace(
            sample,
            x=sample.x[:, :, columns],
            names=tuple(sample.names[i] for i in columns),
            columns=tuple(sample.columns[i] for i in slopes),
        )
        return replace(self, sample=smaller, columns=columns)


def deal(sample: Dataset, folds: int, scheme: Scheme, seed: int) -> Indices:
    """The fold of each unit and period, (n, T). Row order has no say in it.

    A panel's periods go whole, so it has at most as many folds as periods.
    """
    require_count("folds", folds, 2)
    require_choice("scheme", scheme, get_args(Scheme))
    require_count("seed", seed)
    rng, units, periods = np.random.default_rng(seed), len(sample.y), len(sample.times)
    if periods > 1:
        count = min(folds, periods)
        if periods - -(-periods // count) < 2:
            raise InputError(
                "Cross-validation holds out a panel's periods, and each fit needs two "
                f"of them; got {periods} periods in {count} folds. "
                + ("Use more folds." if periods > 2 else "It takes three or more.")
            )
        labels = np.arange(periods) * count // periods
        labels = labels if scheme == "blocks" else rng.permutation(labels)
        if sample.cells is not None:
            return labels[sample.cells.periods, None]
        return np.broadcast_to(labels, sample.y.shape)
    if folds > units:
        raise InputError(f"folds can be at most the {units:,} units; got {folds:,}.")
    if scheme == "blocks":
        return blocks_of(sample, folds)[:, None]
    labels = np.empty(units, np.intp)
    labels[_order(sample)] = rng.permutation(units) % folds
    return labels[:, None]


def _order(sample: Dataset) -> Indices:
    """By outcome, so that all fits of it share their folds. Ties go by place."""
    y = sample.y[:, 0]
    if len(np.unique(y)) == len(y):
        return np.argsort(y)
    keys = [w.lag(y).round(9) for w in sample.matrices.values()] + [*sample.x[:, 0].T]
    if (shapes := geometry_of(sample.table)) is not None:
        keys += [*shapes.array.bounds[sample.rows[:, 0]].T]
    return np.lexsort([*keys, y])


def _linked(sample: Dataset, kept: Mask) -> Indices:
    """The kept units, less those that would lose all their neighbours.

    The lag of zero that they would get says nothing true of them.
    """
    kept, matrices = kept.copy(), set(sample.matrices.values())
    least = kept.sum() * 0.8
    while not kept.all():
        alone = np.zeros_like(kept)
        for w in matrices:
            alone |= (abs(w.csr) @ kept == 0) & (np.diff(w.csr.indptr) > 0)
        if not (alone & kept).any() or (kept & ~alone).sum() < least:
            break
        kept &= ~alone
    return np.flatnonzero(kept)
