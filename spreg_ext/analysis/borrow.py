"""The transfer step, for an analysis that is given a target region."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..averaging.average import Average
from ..transfer.model import TranSAR
from . import effects
from .prediction.folds import FOLDS
from .question import Question

UNITS_A_NEIGHBOUR = 3


def in_target(question: Question, group: str, target: Hashable) -> np.ndarray:
    """The positions of the target's rows."""
    return np.flatnonzero((question.data[group] == target).fillna(False))


def target_weights(average: Average, size: int) -> str:
    """The matrix that won on the whole map, unless it is too wide for the target."""
    matrices, won = average.sample.matrices, effects.best_single(average)[1]
    reach = {name: w.csr.nnz / w.n for name, w in matrices.items() if w.csr.nnz}
    fits = reach[won] * UNITS_A_NEIGHBOUR <= size
    return won if fits else min(reach, key=reach.__getitem__)


def held_out(fit: TranSAR, rows: np.ndarray, seed: int) -> pd.DataFrame:
    """The transfer's cross-validation, indexed by position in the whole data."""
    table = fit.cross_validate(min(FOLDS, fit.n), seed=seed)
    return table.set_axis(rows[fit.sample.kept])
