"""What a fit says of its search, and of an outcome that does not suit it."""

import numpy as np

from ..exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    Note,
    SpregExtWarning,
    advice,
    warn,
)
from ..inputs.dataset import Dataset
from ..kernels.likelihood.search import Estimate
from ..kernels.panels.bias import Corrected

SMALL_COUNT = 10  # from this mean on, a Poisson count is close to normal
NEAR_UNIT_ROOT = (
    "The outcome is so persistent that the correction for a long panel does not hold, "
    "so one for this many periods was used. Some of the bias may remain."
)


def search_cautions(estimate: Estimate, quiet: bool = False) -> list[str]:
    """Warn of an estimate at a bound or a search that failed, and return the texts."""
    cautions: dict[str, type[SpregExtWarning]] = {}
    for name in estimate.at_bound:
        text = (
            f"{name} = {getattr(estimate, name):.4f} is at the bound of its range, so "
            "the standard errors are not reliable. The weights or a missing trend may "
            "be the cause."
        )
        cautions[Note("at_bound", text, parameter=name)] = BoundaryWarning
    if not estimate.converged:
        text = "The search did not converge, so the estimates may not be the maximum."
        cautions[Note("not_converged", text)] = ConvergenceWarning
    if not quiet:
        for text, category in cautions.items():
            warn(text, category)
    notes = [*cautions, *estimate.notes]
    if isinstance(estimate, Corrected) and estimate.near_unit_root:
        notes.append(Note("near_unit_root", NEAR_UNIT_ROOT))
    return notes


def outcome_notes(data: Dataset) -> list[str]:
    """What to use instead, where a linear model is given yes or no, or small counts."""
    y, name = data.y, data.name_y
    low, high = y.min(), y.max()
    if low == high or data.table.exposure is not None:
        return []
    periods = " It takes one period at a time." if data.is_panel else ""
    if ((y == low) | (y == high)).all():
        coded = "" if (low, high) == (0, 1) else "code it as 0 and 1, and "
        use = advice("GLM_Error with family='binomial'", "analyze --family binomial")
        text = (
            f"{name} is binary (it has only two values), so this is a linear "
            "probability model, whose predictions can leave their range. For odds "
            f"ratios and probabilities, {coded}use {use}.{periods}"
        )
        return [Note("binary_outcome", text)]
    if low >= 0 and (y == np.round(y)).all() and np.median(y) < SMALL_COUNT:
        use = advice(
            "GLM_Error with family='poisson' and exposure=",
            "analyze --exposure COLUMN",
        )
        text = (
            f"{name} has only whole numbers, and half of them are {np.median(y):g} or "
            "less. If these are counts, a linear model ignores that their variance "
            f"grows with their mean, and can predict below zero. Use {use}.{periods}"
        )
        return [Note("count_outcome", text)]
    return []
