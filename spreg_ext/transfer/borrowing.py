"""Whether borrowing helped: the transfer beside its two simple rivals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal, Self

import numpy as np
import pandas as pd

from ..exceptions import InputError, advice
from ..inputs.dataset import Dataset
from ..inputs.prediction.new_data import NewData
from ..kernels.arrays import Array, Indices, triangle
from ..results import prediction
from ..results.cross_validation import CLEAR, deal, error_table, predict_folds
from ..results.solution import LinearSolution
from .estimator import SparseSolution, TransferEstimator, component_of
from .regions.region import stacked
from .stages.pooling import key
from .steps import Outcome, RegionFit, fit_alone

TRANSFER, ALONE = "transfer", "target alone"
POOLED, PRETRAINED = "plain pooling", "pretrained, uncorrected"
TITLE = "Did borrowing help?"
HEADINGS = {
    "cv_rmse": "Cross-validated RMSE",
    "cv_difference": "Above the best",
    "cv_difference_se": "Std. error",
}
# From this size, the verdict takes 5 folds for 10, and tries again only the sources
# that were near their thresholds. A smaller target would feel both shortcuts.
LARGE_TARGET = 100


@dataclass(frozen=True, eq=False)
class Verdict:
    """Whether borrowing helped, by cross-validation against the target alone.

    Attributes
    ----------
    outcome : {"helped", "hurt", "level", "unknown"}
        "unknown" means that the folds could not be fitted.
    is_clear : bool
        Whether the gain or the loss exceeds two standard errors.
    gain : float
        The fall in the error, as a share of that of the target alone.
    text : str
        The verdict in words.
    table : DataFrame or None
        As `TranSAR.borrowing` gives it.
    """

    outcome: Literal["helped", "hurt", "level", "unknown"]
    is_clear: bool
    gain: float
    text: str
    table: pd.DataFrame | None = None

    @property
    def shown(self) -> pd.DataFrame | None:
        """The table, as a summary shows it."""
        if self.table is None:
            return None
        return self.table[list(HEADINGS)].rename(columns=HEADINGS).rename_axis("Fit")


@dataclass(frozen=True)
class Rivals:
    """The transfer and its rivals as one estimator, so that they share their work.

    `roots` is as in `Learner`, and folds may start from an `earlier` outcome.
    """

    estimator: TransferEstimator
    roots: Mapping[str, Array]
    earlier: Outcome | None = None

    @classmethod
    def of(cls, estimator: TransferEstimator, solution: SparseSolution) -> Self:
        """Shorten the rows of the kept sources, and of all, once for every fold."""
        assert solution.outcome is not None
        steps, kept, roots = estimator.steps, solution.outcome.detected.kept, {}
        if steps.options.loss == "ml" and not steps.options.errors:
            rows = np.zeros((0, len(solution.found.fit.theta) + 1))
            for added, mask in (kept, kept), (~kept, kept | True):
                if added.any():
                    rows = np.vstack([rows, stacked([*compress(steps.sources, added)])])
                    roots[key(mask)] = rows = triangle(rows)
        return cls(estimator, roots)

    @property
    def names(self) -> list[str]:
        steps = self.estimator.steps
        if steps.pretrained is not None:
            return [TRANSFER, ALONE, PRETRAINED]
        return [TRANSFER, ALONE, POOLED] if steps.sources else [TRANSFER, ALONE]

    def fit(self, data: Dataset) -> "_Predictors":
        data, durbin, steps, target = self.estimator.on(data)
        learner, earlier = steps.start(target), self.earlier
        if steps is self.estimator.steps:  # no column has been lost
            learner.roots, learner.near = self.roots, earlier.fits if earlier else {}
        detected = earlier.detected if earlier else None
        fits = [steps.run(target, learner, earlier=detected).final]
        if learner.process:
            fits.append(fit_alone(target, replace(steps.options, penalty="ebic")))
        else:
            fits.append(RegionFit(target, learner.alone))
        if len(self.names) > len(fits):
            pooled = learner.pooled(learner.everything, steps.pretrained)[1]
            fits.append(RegionFit(learner.target, pooled, learner.process))
        return _Predictors(
            components=tuple(component_of(data, durbin, f) for f in fits)
        )

    def errors(self, data: Dataset, labels: Indices) -> pd.DataFrame:
        """The `error_table` of the rivals, with the transfer's gain over each."""
        predicted, _ = predict_folds(
            self, data, labels, progress=data.settings.progress
        )
        rows = {
            "observed": data.table.y,
            "fold": data.in_row_order(labels.astype(float))[:, 0],
        }
        if data.table.weights is not None:
            rows["weight"] = data.table.weights
        held_out = {
            name: pd.DataFrame(rows | {"predicted": column})
            for name, column in zip(self.names, predicted.T, strict=True)
        }
        table = error_table(held_out)
        duels = (
            error_table({0: held_out[TRANSFER], 1: one}) for one in held_out.values()
        )
        return table.assign(
            gain=table["cv_rmse"] - table.loc[TRANSFER, "cv_rmse"],
            gain_se=[duel["cv_difference_se"].max() for duel in duels],
        )


class _Predictors(LinearSolution):
    """A column of predictions for each rival, without standard errors."""

    def predict(
        self, data: Dataset, new: NewData, with_std_err: bool = True
    ) -> tuple[Array, Array]:
        each = [prediction.predict([c], data, new, False)[0] for c in self.components]
        return np.transpose(each), np.full((len(each[0]), len(each)), np.nan)


def judge(
    estimator: TransferEstimator, solution: SparseSolution, data: Dataset
) -> Verdict:
    """Cross-validate the transfer and its rivals, and say what that shows."""
    rivals, folds = Rivals.of(estimator, solution), min(10, len(data.y))
    choices = "every choice"
    if len(data.y) >= LARGE_TARGET and solution.outcome:
        rivals, folds = replace(rivals, earlier=solution.outcome), 5
        choices = "every choice, but for the clear ones among sources,"
    try:
        table = rivals.errors(data, deal(data, folds, "random", 0))
    except InputError as error:
        return Verdict(
            "unknown", False, np.nan, f"Cross-validation cannot tell. {error}"
        )
    gain, is_clear = _gain(table, ALONE)
    outcome: Literal["helped", "hurt"] = "helped" if gain > 0 else "hurt"
    text = "Borrowing made no difference: the transfer predicts as the target alone."
    if gain:
        text = outcome if is_clear else f"may have {outcome}"
        text = f"Borrowing {text}: the error is {_against(table, ALONE)}."
    if gain < 0 and is_clear:
        text += f" For the target alone, use {advice('Lasso_Lag', 'fit with --where')}."
    for rival in table.index[2:]:
        text += f" It is {_against(table, rival)}."
    text += (
        f" Each of {folds} folds of the target is predicted from its known neighbours, "
        f"by a fit that repeats {choices} without it."
    )
    return Verdict(
        outcome if gain else "level", is_clear and bool(gain), gain, text, table
    )


def _gain(table: pd.DataFrame, rival: str) -> tuple[float, bool]:
    """The transfer's gain as a share of the rival's error, and whether it is clear."""
    error, gain, spread = table.loc[rival, ["cv_rmse", "gain", "gain_se"]]
    return round(float(gain) / float(error or 1), 3), bool(abs(gain) > CLEAR * spread)


def _against(table: pd.DataFrame, rival: str) -> str:
    gain, is_clear = _gain(table, rival)
    name = {ALONE: "the target alone", PRETRAINED: "the uncorrected coefficients"}
    that = f"that of {name.get(rival, rival)}"
    if gain == 0:
        return f"level with {that}"
    text = f"{abs(gain):.1%} {'below' if gain > 0 else 'above'} {that}"
    return text if is_clear else f"{text}, which is within chance"
