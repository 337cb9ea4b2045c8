"""A plain reading of a fit, for those who do not read coefficient tables."""

import re

import numpy as np
import pandas as pd

from ..estimates import squared_correlation
from .advice import advice
from .effects import Effects
from .record import FitRecord, Reportable
from .wording import figure, logarithm, share

ASSOCIATIONS = "What goes with the outcome"
# Notes that put the estimates themselves in doubt.
SHAKY = (
    "instruments are (weak|related)|at the bound|did not converge|is not stable|"
    "come and go|leaves some of the bias"
)


def reading(
    source: Reportable,
    diagnostics: pd.DataFrame,
    effects: Effects | None = None,
    shell: bool = False,
) -> dict[str, list[str]]:
    """Sentences under their headings."""
    fit = source.as_record()
    watch = [] if fit.ratio_of else advice(fit, diagnostics, shell)
    doubted = any("robust=" in text or "--robust" in text for text in watch)
    effects = effects or Effects.of(fit)
    lasting = effects.long_run
    parts = {
        ASSOCIATIONS: _associations(fit, effects, doubted),
        "In the long run": lasting.sentences() if lasting else [],
        **{heading: list(sentences) for heading, sentences in fit.reading.items()},
    }
    if not fit.ratio_of:  # a model of counts has these among its own sentences
        parts |= {"How well it fits": _quality(fit), "What to watch": watch}
    return {heading: sentences for heading, sentences in parts.items() if sentences}


def _associations(fit: FitRecord, effects: Effects, doubted: bool) -> list[str]:
    sentences = effects.sentences()
    if effects.table["total_clear"].any():
        shaky = any(re.search(SHAKY, note) for note in fit.notes)
        sentences.append(
            "Each figure holds the other variables fixed"
            + ", and is for the same period" * bool(fit.sample.dynamic)
            + ". These are associations, and need not be causes."
            + " The intervals may be too narrow: see What to watch." * doubted
            + " Read the notes before you rely on them." * shaky
        )
    return sentences


def _quality(fit: FitRecord) -> list[str]:
    sample, periods = fit.sample, len(fit.sample.times)
    rows = f"{len(sample.units):,} units" + f" and {periods:,} periods" * (periods > 1)
    errors = [np.sqrt(np.mean(fit.rows[k] ** 2)) for k in ("residuals", "filtered")]
    what, (miss, least) = "it", map(figure, errors)
    if (log := logarithm(sample.name_y)) and log[1] * max(errors) < 0.5:
        what, (miss, least) = log[0], (f"about {100 * log[1] * e:.2g}%" for e in errors)
    sentences = [
        f"Across {rows}, the fitted values account for {share(fit.measures['pr2'])} "
        f"of the variation in {sample.name_y}, and typically miss {what} by {miss}."
    ]
    # Otherwise a cross-validated error would seem to be below that of the fit itself.
    if errors[1] < 0.98 * errors[0] and miss != least:
        sentences[0] += (
            f" With the neighbours' residuals, as predictions use them, that falls to "
            f"{least}."
        )
    if any(c.weight and c.lags for c in fit.components):
        alone = share(fit.measures["pr2_e"])
        sentences.append(f"Without the neighbours' outcomes, they account for {alone}.")
    if fit.effects != "none":
        sentences.append(
            "The fixed effects count towards this, since each unit has its own level. "
            "The coefficients rest on changes within units, of which the fit accounts "
            f"for {share(_within(fit))}."
        )
    return sentences


def _within(fit: FitRecord) -> float:
    """The pseudo R-squared of the values less their unit's mean."""
    sample, units = fit.sample, fit.sample.unit_of_row
    both = pd.DataFrame({0: sample.y.ravel(), 1: fit.fitted.structural.ravel()})
    changes = (both - both.groupby(units.ravel()).transform("mean")).to_numpy()
    return squared_correlation(*changes.T)
