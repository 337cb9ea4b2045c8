"""Whether borrowing helped: the transfer beside its two simple rivals."""

from collections.abc import Hashable, Mapping

import pandas as pd

from ..results.display.summary import Section
from ..results.estimates import Estimates
from ..results.validation.folds import Scheme, deal
from ..results.validation.held_out import Refit, predict_folds
from ..results.validation.scores import CLEAR, error_table

TRANSFER, ALONE = "transfer", "target alone"
POOLED, PRETRAINED = "plain pooling", "pretrained, uncorrected"
TITLE = "Did borrowing help?"
HEADINGS = {
    "cv_rmse": "Cross-validated RMSE",
    "cv_difference": "Above the best",
    "cv_difference_se": "Std. error",
}


def errors(
    fit: Estimates, rivals: Mapping[str, Refit], folds: int, scheme: Scheme, seed: int
) -> pd.DataFrame:
    """The `error_table` of the rivals, with the transfer's gain over each."""
    labels, progress = (
        deal(fit.sample, folds, scheme, seed),
        fit.sample.settings.progress,
    )
    held_out: dict[Hashable, pd.DataFrame] = {
        name: predict_folds(fit, refit, labels, progress)
        for name, refit in rivals.items()
    }
    table = error_table(held_out)
    duels = (error_table({0: held_out[TRANSFER], 1: one}) for one in held_out.values())
    return table.assign(
        gain=table["cv_rmse"] - table.loc[TRANSFER, "cv_rmse"],
        gain_se=[duel["cv_difference_se"].max() for duel in duels],
    )


def section(table: pd.DataFrame, folds: int) -> Section:
    """The verdict on a table of `errors`."""
    gain, is_clear = _gain(table, ALONE)
    if gain == 0:
        text = (
            "Borrowing made no difference: the transfer predicts as the target alone."
        )
    else:
        verdict = "helped" if gain > 0 else "hurt"
        verdict = verdict if is_clear else f"may have {verdict}"
        text = f"Borrowing {verdict}: the error is {_against(table, ALONE)}."
        if gain < 0 and is_clear:
            text += " For the target alone, use Lasso_Lag."
    for rival in table.index[2:]:
        text += f" It is {_against(table, rival)}."
    text += (
        f" Each of {folds} folds of the target is predicted from its known neighbours, "
        "by a fit that repeats every choice without it."
    )
    shown = table[list(HEADINGS)].rename(columns=HEADINGS).rename_axis("Fit")
    return Section(TITLE, text, shown)


def _gain(table: pd.DataFrame, rival: str) -> tuple[float, bool]:
    """The transfer's gain as a share of the rival's error, and whether it is clear."""
    error, gain, spread = table.loc[rival, ["cv_rmse", "gain", "gain_se"]]
    return round(gain / (error or 1), 3), bool(abs(gain) > CLEAR * spread)


def _against(table: pd.DataFrame, rival: str) -> str:
    gain, is_clear = _gain(table, rival)
    name = {ALONE: "the target alone", PRETRAINED: "the uncorrected coefficients"}
    that = f"that of {name.get(rival, rival)}"
    if gain == 0:
        return f"level with {that}"
    text = f"{abs(gain):.1%} {'below' if gain > 0 else 'above'} {that}"
    return text if is_clear else f"{text}, which is within chance"
