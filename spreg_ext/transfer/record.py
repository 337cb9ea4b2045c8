"""What a transfer found: all that its words and plots read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .regions.one_map import Atlas
from .stages.detection import Detection, detect
from .stages.pooling import Learner


@dataclass(frozen=True)
class TransferRecord:
    """`table` has a row for each source, and `usable` marks those of the learner."""

    learner: Learner
    detection: Detection | None
    seed: int
    table: pd.DataFrame
    usable: list[bool]
    atlas: Atlas | None

    def frequencies(self, repeats: int) -> pd.Series:
        """The share of detections, with the seeds from the fit's on, that keep each."""
        seeds = range(self.seed, self.seed + repeats)
        kept = [detect(self.learner, self.detection, s, False).kept for s in seeds]
        shares = np.zeros(len(self.usable))
        shares[np.flatnonzero(self.usable)] = np.mean(kept, axis=0)
        return pd.Series(shares, self.table.index, name="frequency")
