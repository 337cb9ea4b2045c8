"""Weigh the members by their held-out errors, and calibrate the mix's intervals."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ...averaging.average import Average
from ...inputs.prediction.new_data import NewData
from ...kernels.arrays import Array
from ...kernels.solvers.simplex import simplex_weights
from ...results.component import pooled
from .folds import cross_validate_members
from .members import CHOSEN, CURVES, MIX, PROCESS, Member, Regression, members

# A few hundred held-out errors cannot tell close rivals apart, so the weights are drawn
# towards these shares, by as much as so many rows would pull them.
SHARES = {PROCESS: 4.0, CHOSEN: 0.0} | dict.fromkeys(CURVES, 1.0)
OTHER_SHARE = 0.2
PRIOR_ROWS = 30.0
LEAST_WEIGHT = 0.01


@dataclass(frozen=True)
class Mix:
    """`held_out` has each member's cross-validation, and the mix's own.

    `scores` are the mix's held-out errors in standard errors, in rising order.
    """

    members: dict[str, Member]
    weights: pd.Series
    held_out: dict[str, pd.DataFrame]
    scores: Array

    @classmethod
    def of(cls, average: Average, seed: int) -> Self:
        fitted = members(
            average, (average.sample.full or average.sample).matrices, seed
        )
        tried = cross_validate_members(average, seed)
        held_out = {name: tried[name] for name in fitted if name in tried}
        first = next(iter(held_out.values()))
        y, folds = first["observed"].to_numpy(), first["fold"].to_numpy()
        values, errors = (
            np.column_stack([table[name] for table in held_out.values()])
            for name in ("predicted", "std_err")
        )
        prior = np.array([SHARES.get(name, OTHER_SHARE) for name in held_out])
        # The mix is judged as its members are: no fold has a say in its own weights.
        mixed = np.empty((2, len(y)))
        for fold in np.unique(folds):
            out = folds == fold
            weights = stack(y[~out, None] - values[~out], prior)
            parts = zip(weights, values[out].T, errors[out].T ** 2, strict=True)
            mixed[:, out] = pooled(list(parts))
        shares = pd.Series(stack(y[:, None] - values, prior), list(held_out))
        held_out[MIX] = first.assign(predicted=mixed[0], std_err=mixed[1])
        scores = np.sort(np.abs(y - mixed[0]) / mixed[1])
        kept = {name: fitted[name] for name in shares.index[shares > 0]}
        return cls(kept, shares, held_out, scores)

    @property
    def needs(self) -> tuple[str, ...]:
        """The matrices that the members predict with."""
        each = (m.needs for m in self.members.values() if isinstance(m, Regression))
        return tuple(dict.fromkeys(name for names in each for name in names))

    def predict(self, data: NewData, level: float | None) -> pd.DataFrame:
        """Known outcomes stay as they are. With a `level`, there are intervals too."""
        each = {k: m.predict(data, level is not None) for k, m in self.members.items()}
        found = {name: part for name, part in each.items() if part is not None}
        shares = self.weights[list(found)] / self.weights[list(found)].sum()
        mean, error = pooled(
            [(shares[k], v[:, 0], v[:, 1] ** 2) for k, v in found.items()]
        )
        known = ~np.isnan(data.table.y)
        mean[known], error[known] = data.table.y[known], 0.0
        table = pd.DataFrame({"predicted": mean}, data.table.labels)
        if level is None:
            return table
        size, margin = np.sqrt(np.mean(self.scores**2)), self._factor(level) * error
        return table.assign(
            std_err=size * error, lower=mean - margin, upper=mean + margin
        )

    def _factor(self, level: float) -> float:
        """The standard errors that would have held this share of the held-out rows."""
        count = len(self.scores)
        place = level * (count + 1)
        factor = float(np.interp(place, np.arange(1, count + 1), self.scores))
        if place <= count:
            return factor
        # Too few errors to reach so far into the tail.
        size = np.sqrt(np.mean(self.scores**2))
        return max(factor, float(size * stdtrit(count, (1 + level) / 2)))


def stack(errors: Array, prior: Array) -> Array:
    """The weights of least squared error, drawn towards the shares in `prior`."""
    typical = np.sqrt(np.mean(errors**2, axis=0)).min()
    pull = np.eye(len(prior)) - (prior / prior.sum())[:, None]
    rows = np.vstack([errors / typical, np.sqrt(PRIOR_ROWS) * pull])
    weights = simplex_weights(rows, np.zeros(len(prior)))
    weights = np.where(weights < LEAST_WEIGHT, 0.0, weights)
    return weights / weights.sum()
