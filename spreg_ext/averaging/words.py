"""What an average says in words: its finding, sections and notes."""

from collections.abc import Mapping

import pandas as pd

from ..exceptions import (
    CollinearityError,
    FallbackWarning,
    InputError,
    Note,
    option,
    warn,
)
from ..inputs.messages import listing
from ..results.display.record import Section
from . import criteria
from .candidates import Candidate, Fitter
from .criteria import Weighing
from .model_space import BLEND, NONE, Key, has_durbin
from .tables import Findings, leading, probabilities

MOST_LISTED = 10
COLUMNS = ["weight", "rho", "lam", "pr2", "aic", "schwarz", "moran"]
DECIMALS = [3, 3, 3, 4, 1, 1, 3]
RULES = {
    "gls": "Model weights minimise a whitened Mallows criterion among the close "
    "rivals of the candidate with the lowest BIC.",
    "adaptive": "Model weights minimise Ji, Li and Li's adaptive Mallows criterion.",
    "mallows": "Model weights minimise the Mallows criterion.",
    "cp": "The candidate with the lowest Mallows criterion takes all the weight.",
    "aic": "The candidate with the lowest AIC takes all the weight.",
    "bic": "The candidate with the lowest BIC takes all the weight.",
    "effects": "The candidates are Durbin lag and Durbin error models, and their "
    "weights are in proportion to exp(-BIC / 2).",
}
SUPPORT = (
    "How probable each model is, by BIC, if one of them is true. The weights serve "
    "prediction, and can all go to a model that is only a little ahead."
)
RIVAL = 0.05  # the least probability at which the finding names a second choice
TERMS = [
    ("lag", "spatial lag", "rho", "rho"),
    ("error", "error process", "lambda", "lam"),
]
BLEND_RULE = (
    "A blend of the matrices has a lower BIC than every candidate, and takes all the "
    "weight."
)


def describe(key: Key) -> str:
    """A candidate's name in a sentence."""
    lagged = f", with x lagged by {key[2]!r}," if has_durbin(key) else ""
    return f"lag {key[0]!r} and error {key[1]!r}{lagged}"


def left_out_notes(
    fitted: Mapping[Key, Candidate], failed: Mapping[Key, Exception], optional: bool
) -> list[str]:
    """Warn of the candidates that could not be fitted, and return the texts.

    `optional` tells whether each model with Durbin terms has a twin without them.
    """
    reasons: dict[str, list[Key]] = {}
    for key, problem in failed.items():
        reasons.setdefault(str(problem), []).append(key)
    if failed and all({*key} == {NONE} for key in fitted):
        collinear = all(isinstance(p, CollinearityError) for p in failed.values())
        kind = CollinearityError if collinear else InputError
        raise kind(f"No spatial candidate can be fitted. {' '.join(reasons)}")
    notes: list[str] = [
        Note("left_out", f"Left out, as (lag, error): {listing(keys, 4)}. {reason}")
        for reason, keys in reasons.items()
    ]
    # Optional Durbin terms that the data cannot carry are no cause for alarm.
    if failed and not (optional and all(map(has_durbin, failed))):
        warn(" ".join(notes), FallbackWarning)
    return notes


def average_notes(
    fitter: Fitter,
    weighing: Weighing,
    encompassing: Mapping[Key, float],
    criterion: str,
) -> list[str]:
    """What a reader must know about the averaged figures."""
    notes: list[str] = []
    components = [weighing.candidates[key].component for key in weighing.weights]
    if len(components) > 1:
        text = (
            "Coefficients, sigma-square, the log likelihood, AIC and BIC are weighted "
            "means over the models. Standard errors include the spread between them."
        )
        notes.append(Note("weighted_means", text))
    bound = [k for k, c in weighing.candidates.items() if "rho" in c.estimate.at_bound]
    if criterion == "effects" and bound:
        notes.append(
            f"Passed over, as (lag, error, durbin): {listing(bound, 4)}. With rho at "
            "the bound of its range, the total effects are not finite."
        )
    for parameter, terms in (("rho", "lags"), ("lambda", "errors")):
        used = {
            fitter.sample.matrices[n] for c in components for n in getattr(c, terms)
        }
        if len(used) > 1 and not all(matrix.row_standardised for matrix in used):
            notes.append(
                f"The overall {parameter} adds up matrices of different scales, so it "
                "has no meaning of its own. The impacts and predictions do."
            )
    if encompassing:
        notes.append(
            "The models with weight lack a spatial term, which may yet be there. So "
            "standard errors come from the leading models that have it, as (lag, "
            f"error): {listing(encompassing)}. They include the distance to them."
        )
    if criterion == "gls":
        notes += _close_calls(weighing)
    if weighing.unmixed:
        notes.append(
            f"The blend did not try {listing(dict.fromkeys(weighing.unmixed))}. On a "
            "map this large, mixing in such weights leaves too dense a matrix."
        )
    if criterion == "gls" and fitter.has_gaps:
        notes.append("A panel with gaps is not fitted with a blend of the matrices.")
    if criterion == "adaptive":
        notes.append(
            "The adaptive criterion depends on the units of y: small values push the "
            "weight to the model without spatial terms. "
            f"{option('criterion', 'gls')} does not."
        )
    return notes


def _close_calls(weighing: Weighing) -> list[str]:
    """The weights of "gls" hide any doubt on whether a spatial term is there at all."""
    order = criteria.ranked(weighing.candidates)
    kind = has_durbin(next(iter(order)))
    order = {key: one for key, one in order.items() if has_durbin(key) == kind}
    close, alike = criteria.plausible(order, list(order)), criteria.alike(order)
    return [
        f"The model with {describe(key)} is only "
        f"{order[key].schwarz - order[close[0]].schwarz:.1f} behind in BIC, so it is a "
        "close call which spatial terms to have."
        for key in [key for key in close if key not in alike][:1]
    ]


def finding(fit: Findings) -> str:
    """Which matrices the data supports, for the lag and for the errors, and how far."""
    if fit.criterion == "effects":
        return _finding_for_effects(fit) + fit.postscript
    parts = [
        _supported(fit, side)
        for side, labels in enumerate(fit.model_weights.axes)
        if list(labels) != [NONE]
    ]
    chances = probabilities(fit.candidates)
    count = sum(BLEND not in key for key in chances.index)
    if not parts and count == 1:
        text = f"With no spatial term, {fit.label} is fitted by least squares."
        return text + fit.postscript
    models = (
        f"Across {count} candidate models" if count > 1 else "With one candidate model"
    )
    text = ""
    if parts:
        text = f"{models} of {fit.label}, the data supports {', and '.join(parts)}."
    if chances.index.nlevels > 2:
        lagged = list(map(has_durbin, chances.index))
        text += (
            f" The neighbours' regressors matter with a probability of "
            f"{_percent(chances[lagged].sum())}, and models with them have "
            f"{fit.candidates['weight'][lagged].sum():.0%} of the weight."
        )
    return (text + fit.postscript).strip()


def _finding_for_effects(fit: Findings) -> str:
    weights = fit.candidates["weight"]
    reaches = weights.groupby(level="durbin").sum().sort_values(ascending=False)
    if reaches.index[0] == NONE:
        return f"No regressor is lagged, so {fit.label} has direct effects only."
    lagged = weights[weights.index.get_level_values("lag") != NONE].sum()
    return (
        f"Across {len(weights)} Durbin models of {fit.label}, those that lag the "
        f"regressors by {reaches.index[0]} have {_percent(reaches.iloc[0])} of the "
        f"weight, and those with a lag of the outcome {_percent(lagged)}."
    )


def _supported(fit: Findings, side: int) -> str:
    """The most probable choice for the lag (0) or the error process (1)."""
    term, subject, symbol, name = TERMS[side]
    chances = fit.model_support.sum(axis=1 - side).sort_values(ascending=False)
    weights = fit.model_weights.sum(axis=1 - side)
    top = chances.index[0]
    odds = f"probability {_percent(chances[top])}"
    if len(chances) > 1 and chances.iloc[1] >= RIVAL:
        rival = chances.index[1]
        odds += f", against {chances[rival]:.0%} for {rival}"
    if weights[top] < weights.max():
        odds += f"; {weights.idxmax()} has the most weight"
    if top == NONE:
        return f"no {subject} ({odds})"
    if top == BLEND and fit.blend_shares is not None:
        shares = fit.blend_shares["share"][fit.blend_shares.index.isin([term], 0)]
        if len(shares) > 1:
            shares = shares.sort_values(ascending=False)
            *first, last = [f"{s:.0%} {key[1]}" for key, s in shares.items()]
            top = f"a blend of {', '.join(first)} and {last}"
    return f"{top} for the {subject} ({odds}; {symbol} = {fit.measures[name]:.2f})"


def _percent(share: float) -> str:
    return (
        "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"
    )


def sections(fit: Findings) -> list[Section]:
    """The weights, the probabilities, the blend and the leading candidates."""
    alone = fit.blend_shares is not None and fit.candidates["weight"].max() == 1
    rule = BLEND_RULE if alone else RULES[fit.criterion]
    weights, support = (
        table.rename_axis(index="lag \\ error", columns=None).map("{:.3f}".format)
        for table in (fit.model_weights, fit.model_support)
    )
    parts = [
        Section("Model weights", f"{finding(fit)} {rule}", weights),
        Section("Model support", SUPPORT, support),
    ]
    if fit.criterion == "effects":  # its weights are those probabilities
        parts.pop()
    if fit.blend_shares is not None:
        names = [f"{term}: {matrix}" for term, matrix in fit.blend_shares.index]
        shares = fit.blend_shares.set_axis(pd.Index(names, name="Matrix"))
        parts.append(Section("Blend", table=shares))
    table = leading(fit.candidates, MOST_LISTED)[COLUMNS]
    rows = [*table.to_numpy(), [1.0, *map(fit.measures.get, table.columns[1:])]]
    cells = [list(map("{:z.{}f}".format, row, DECIMALS)) for row in rows]
    names = pd.Index([*map(" / ".join, table.index), "average"])
    names.name = " / ".join(table.index.names)
    shown, count = len(table), len(fit.candidates)
    text = f"The leading {shown} of {count}. " if shown < count else ""
    text += "Moran's I is that of the filtered residuals, averaged over the matrices."
    return [*parts, Section("Candidates", text, pd.DataFrame(cells, names, COLUMNS))]
