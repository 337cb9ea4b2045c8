"""A fit of counts in words and maps. A map's docstring is its caption."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..exceptions import BoundaryWarning, ConvergenceWarning, Note, option, warn
from ..inputs.dataset import Dataset
from ..inputs.prediction.new_map import geometry_of
from ..kernels.arrays import Array
from ..kernels.glm.laplace import HELD_SIGMA
from ..results.display.plots import style
from ..results.display.plots.choropleth import choropleth
from ..results.display.plots.style import Look
from ..results.display.record import Section
from ..results.display.wording import figure, named
from .outcomes import Outcome
from .solution import Candidate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TITLES = {"poisson": "Poisson", "negbin": "Negative binomial", "binomial": "Binomial"}
INDEPENDENT = "independent"
SURE = 0.95
QUANTILES, CHANCES = Look(scheme="quantiles"), Look(scheme=(0.05, 0.2, 0.8, SURE))


@dataclass(frozen=True)
class Findings:
    """`rates` has a row for each row of `data.table`."""

    data: Dataset
    outcome: Outcome
    overall: float
    rates: pd.DataFrame
    candidates: pd.DataFrame

    @property
    def noun(self) -> str:
        if self.outcome.family == "binomial":
            return "probability" if self.outcome.is_binary else "proportion"
        return "rate" if self.outcome.has_size else "count"

    @property
    def ratio_of(self) -> str:
        """What a ratio compares."""
        noun = "odds" if self.outcome.family == "binomial" else self.noun
        return f"the {noun} of {named(self.data.name_y)}"

    @property
    def per(self) -> int:
        """A power of ten by which rare events are easier to read."""
        if not self.outcome.has_size or self.overall > 0.05:
            return 1
        return next((10**p for p in (2, 3, 5) if self.overall * 10**p >= 1), 10**6)

    @property
    def unit(self) -> str:
        size = named(self.outcome.column or "at risk")
        return f" per {self.per:,} {size}" if self.per > 1 else ""


def title(outcome: Outcome, data: Dataset, has_durbin: bool) -> str:
    kind = "spatial error" if data.matrices else "with independent effects"
    slx = " with SLX" if has_durbin else ""
    averaged = ", averaged over weights" if len(data.matrices) > 1 else ""
    return f"{TITLES[outcome.family]} {kind}{slx}{averaged}"


def cautions(
    outcome: Outcome, candidates: Sequence[Candidate], weights: Array
) -> tuple[str, ...]:
    """Notes on the models that have weight. A doubtful search is a warning too."""
    found = [c.estimate for c in compress(candidates, weights)]
    best, notes = candidates[int(np.argmax(weights))], list[str]()
    if outcome.family == "negbin" and all(np.isinf(one.family.theta) for one in found):
        text = (
            "theta is infinite: the counts vary no more than a Poisson's, given the "
            "rest of the model. This is the Poisson fit."
        )
        notes.append(Note("poisson_limit", text))
    if not any(one.sig2 for one in found):
        text = (
            "The data shows no spatial variation beyond the regressors: sigma is 0, "
            "and lambda is not identified. This is the simpler model, without a field."
        )
        notes.append(Note("no_field", text))
    elif outcome.is_binary:
        notes.append(
            "With one yes or no for each unit, Laplace's method understates sigma, and "
            "the coefficients are a little too near zero."
        )
    if any(one.is_held for one in found):
        notes.append(f"The data does not bound sigma, so it is held at {HELD_SIGMA}.")
    if best.estimate.lam and np.isnan(best.vm[-1, -1]):
        text = (
            f"lambda = {best.estimate.lam:.4f} is at the bound of its range, and has "
            "no standard error. The weights or a missing trend may be the cause."
        )
        notes.append(Note("at_bound", text))
        warn(notes[-1], BoundaryWarning)
    if not all(one.converged for one in found):
        text = "The search did not converge, so this may not be the maximum."
        notes.append(Note("not_converged", text))
        warn(notes[-1], ConvergenceWarning)
    return tuple(notes)


def finding(found: Findings) -> str:
    """The overall rate, the smoothed ones, and the units that stand out."""
    rates, per, noun = found.rates, found.per, found.noun
    above, below = np.sum(rates["exceeds"] > SURE), np.sum(rates["exceeds"] < 1 - SURE)
    raw = ""
    if not found.outcome.is_binary:
        raw = f", where the raw ones run from {_range(per * rates['raw_rate'])}"
    name, overall = named(found.data.name_y), figure(per * found.overall) + found.unit
    return (
        f"The overall {noun} of {name} is {overall}. Smoothed values run "
        f"from {_range(per * rates['rate'])}{raw}. With 95% probability, {above:,} of "
        f"{len(rates):,} units are above the overall {noun}, and {below:,} below it."
    )


def _range(values: pd.Series) -> str:
    low, high = values.min(), values.max()
    return f"{'almost 0' if 0 < low < high / 1000 else figure(low)} to {figure(high)}"


def sections(
    found: Findings, ratios: pd.DataFrame, slopes: pd.DataFrame
) -> list[Section]:
    """The total effects as ratios and as slopes, and the candidate models."""
    name, slope, models = "Rate ratio", "Cases", found.candidates
    if found.outcome.family == "binomial":
        name, slope = "Odds ratio", "Probability slope"
    table = ratios[["total", "total_lower", "total_upper"]].rename_axis("Variable")
    table = table.set_axis([name, "Lower", "Upper"], axis=1)
    table[slope] = slopes["total"]
    text = (
        f"A rise of 1 in every unit multiplies {found.ratio_of} by the ratio, which "
        "has a 95% interval. The last column is the same effect as a mean slope."
    )
    if found.outcome.family != "negbin":
        models = models.drop(columns="theta")
    effects = [Section(f"{name}s", text, table)] if len(table) else []
    return [*effects, Section("Candidate models", table=models)]


def reading(found: Findings, robust: str | None) -> dict[str, list[str]]:
    """The report's sentences on the fit, in place of those of a linear model."""
    best = found.candidates["weight"].idxmax()
    lam, weight = found.candidates.loc[best, ["lam", "weight"]]
    field = f"lambda = {lam:.2f} on the weights {best}" if lam else "no spatial field"
    quality = [
        f"The leading model has {weight:.0%} of the weight, and {field}.",
        f"A smoothed {found.noun} draws on the unit's cases, its regressors and its "
        "neighbours. The less data it has, the more it leans on the last two.",
    ]
    watch = [
        "Among many units, a few pass 95% by chance. Trust a cluster more than a "
        "lone unit."
    ]
    if robust not in ("spatial", "hac", "cluster"):
        watch.append(
            "The intervals take the model's form of dependence as right. For ones that "
            f"do not, use {option('robust', 'spatial')}."
        )
    return {"How well it fits": quality, "What to watch": watch}


def observed_map(found: Findings, ax: "Axes", *, look: Look = QUANTILES) -> "Axes":
    """The raw rates. The extremes are often small units, where chance counts most."""
    name = "Observed" if found.outcome.is_binary else f"Raw {found.noun} of"
    return _rate_map(found, ax, "raw_rate", name, look)


def fitted_map(found: Findings, ax: "Axes", *, look: Look = QUANTILES) -> "Axes":
    """The smoothed rates, in the colours of the raw ones."""
    return _rate_map(found, ax, "rate", f"Smoothed {found.noun} of", look)


def exceedance_map(found: Findings, ax: "Axes", *, look: Look = CHANCES) -> "Axes":
    """The probability that a unit's true rate is above that of the whole map."""
    name, shapes = style.label(found.data.name_y), geometry_of(found.data.table)
    ax.set_title(f"Where {name} is above its overall {found.noun}")
    return choropleth(
        ax,
        shapes,
        found.rates["exceeds"],
        legend="Probability",
        diverging=True,
        limits=(0, 1),
        classify=[0, 1] if look.scheme == CHANCES.scheme else None,
        look=look,
    )


def _rate_map(
    found: Findings, ax: "Axes", column: str, name: str, look: Look
) -> "Axes":
    both = found.per * found.rates[["raw_rate", "rate"]].to_numpy()
    ax.set_title(f"{name} {style.label(found.data.name_y)}")
    return choropleth(
        ax,
        geometry_of(found.data.table),
        found.per * found.rates[column],
        legend=named(found.data.name_y) + found.unit,
        limits=(np.nanmin(both), np.nanmax(both)),
        classify=None if found.outcome.is_binary else both,
        look=look,
        blank="No data",
    )


MAPS = {plot.__name__: plot for plot in (observed_map, fitted_map, exceedance_map)}
