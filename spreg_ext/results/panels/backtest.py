"""How well a panel's forecast intervals would have held from its last few origins."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ...exceptions import InputError, Note, SpregExtWarning, advice, option
from ...inputs.dataset import Dataset
from ...inputs.prediction.new_data import NewData, held_out
from ...kernels.arrays import Array
from ...kernels.parallel import parallel_map
from ...kernels.process import quiet
from ..solution import Estimator

ORIGINS = 6  # enough to meet a common shock, and recent enough to resemble the future
FEWEST_PERIODS = 3  # to fit from; with fewer, the unit effects swamp the errors
POOR_COVERAGE = 0.85  # of 95% intervals; a correct model's backtest stays above it


@dataclass(frozen=True)
class Backtest:
    """`scores[h]` holds the errors h + 1 periods ahead, in standard errors."""

    scores: tuple[Array, ...]

    @classmethod
    def of(cls, estimator: Estimator, data: Dataset, horizon: int) -> "Backtest":
        """Fit up to each of the last origins, and forecast the periods after it."""
        count = len(data.times)
        origins = range(max(count - ORIGINS, FEWEST_PERIODS), count)
        if not data.is_panel or not origins:
            raise InputError(
                f"{option('calibrate', True)} backtests a panel's forecasts, so it "
                f"needs {FEWEST_PERIODS + 1} or more periods; got {count}."
            )
        shown = data.settings.progress
        each = parallel_map(
            _scores, origins, estimator, data, horizon, progress=shown, label="origins"
        )
        steps = range(min(horizon, len(origins)))
        return cls(
            tuple(np.concatenate([s[h] for s in each if h < len(s)]) for h in steps)
        )

    def widening(self, level: float, df: float) -> Array:
        """For each horizon, the factor of 1 or more that would have held `level`.

        It never falls with the horizon, since the far ones have the fewest origins.
        """
        needed = [np.quantile(scores, level) for scores in self.scores]
        factors = np.divide(needed, stdtrit(df, (1 + level) / 2))
        return np.maximum.accumulate(np.maximum(factors, 1))

    def doubts(self) -> list[str]:
        """A note, if the model's own 95% intervals held too few."""
        held = float(np.mean(np.concatenate(self.scores) < stdtrit(np.inf, 0.975)))
        if held >= POOR_COVERAGE:
            return []
        how = advice("predict(..., calibrate=True)", "--calibrate")
        text = (
            f"In a backtest on the last periods, the 95% forecast intervals held only "
            f"{held:.0%} of the outcomes. For wider ones, use {how}."
        )
        return [Note("poor_backtest", text, coverage=held)]


def calibration(
    estimator: Estimator, data: Dataset, new: NewData, level: float, df: float
) -> Array:
    """The factor that widens the interval of each row of `new.table`."""
    ahead = np.cumsum(new.periods < 0) * (new.periods < 0)
    if not ahead.any():
        raise InputError(
            f"{option('calibrate', True)} is for a panel's forecasts, but these rows "
            "hold no period after the fitted ones. Leave it out."
        )
    factors = Backtest.of(estimator, data, int(ahead.max())).widening(level, df)
    by_period = np.append(1.0, factors)[np.minimum(ahead, len(factors))]
    found = np.ones(len(new.table.y))
    found[new.rows] = (
        by_period if new.cells is None else by_period[new.cells.periods, None]
    )
    return found


def _scores(
    origin: int, estimator: Estimator, data: Dataset, horizon: int
) -> list[Array]:
    periods = data.structure.periods(data.y.shape)
    ahead = range(origin, min(origin + horizon, len(data.times)))
    with quiet(SpregExtWarning):
        part = data.take(periods < origin).identified()
        new = held_out(data, np.isin(periods, ahead), part)
        if new.previous is not None:  # each forecast builds on the one before
            known = np.arange(len(ahead)) == 0
            new = replace(new, previous=np.where(known, new.previous, np.nan))
        mean, error = estimator.fit(part).predict(part, replace(new, clips=True))
    rows = [data.rows[periods == t] for t in ahead]
    scores = [np.abs(data.table.y[at] - mean[at]) / error[at] for at in rows]
    return [each[np.isfinite(each)] for each in scores]
