"""Deal a sample's rows into folds, and make the sample that is left without one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...inputs.dataset import Dataset
from ...kernels.arrays import Indices, Mask
from ..cross_validation import Scheme, deal, training_data

__all__ = ["Fold", "Scheme", "deal"]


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
        part = training_data(whole, held)
        units = np.flatnonzero(np.isin(whole.kept[whole.rows[:, 0]], part.kept))
        return cls(part, units, units, np.arange(len(whole.names)))

    def among(self, columns: Iterable[int]) -> tuple[int, ...]:
        """Positions in the whole sample's x, as positions in this one's."""
        return tuple(np.flatnonzero(np.isin(self.columns, list(columns))).tolist())

    def identified(self, effects: str) -> Self:
        """Without the columns that the others explain here, such as a rare category."""
        part = self.sample.identified()
        columns = np.array(self.sample.positions(part.names))
        return replace(self, sample=part, columns=columns)
