"""What an average says in words: its finding, sections and notes."""

from collections.abc import Mapping

import pandas as pd

from ..exceptions import FallbackWarning, InputError, warn
from ..inputs.messages import listing
from ..results.display.summary import Section
from . import criteria
from .candidates import Candidate, Fitter
from .model_space import BLEND, NONE, Key
from .tables import Findings, leading
from .weighing import Weighing

MOST_LISTED = 10
COLUMNS = ["weight", "rho", "lam", "pr2", "aic", "schwarz", "moran"]
DECIMALS = [3, 3, 3, 4, 1, 1, 3]
RULES = {
    "gls": "Weights minimise a whitened Mallows criterion among the close rivals of "
    "the candidate with the lowest BIC.",
    "adaptive": "Weights minimise the adaptive Mallows criterion of Ji, Li and Li.",
    "mallows": "Weights minimise the Mallows criterion.",
    "cp": "The candidate with the lowest Mallows criterion takes all the weight.",
    "aic": "The candidate with the lowest AIC takes all the weight.",
    "bic": "The candidate with the lowest BIC takes all the weight.",
}
BLEND_RULE = (
    "A blend of the matrices has a lower BIC than every candidate, and takes all the "
    "weight."
)


def describe(key: Key) -> str:
    """A candidate's name in a sentence."""
    return f"lag {key[0]!r} and error {key[1]!r}"


def left_out_notes(
    fitted: Mapping[Key, Candidate], failed: Mapping[Key, str]
) -> list[str]:
    """Warn of the candidates that could not be fitted, and return the texts."""
    reasons: dict[str, list[Key]] = {}
    for key, reason in failed.items():
        reasons.setdefault(reason, []).append(key)
    if failed and not set(fitted) - {(NONE, NONE)}:
        raise InputError(f"No spatial candidate can be fitted. {' '.join(reasons)}")
    notes = [
        f"Left out, as (lag, error): {listing(keys, 4)}. {reason}"
        for reason, keys in reasons.items()
    ]
    if notes:
        warn(" ".join(notes), FallbackWarning)
    return notes


def average_notes(
    fitter: Fitter,
    weighing: Weighing,
    witnesses: Mapping[Key, float],
    criterion: str,
) -> list[str]:
    """What a reader must know about the averaged figures."""
    notes = []
    components = [weighing.candidates[key].component for key in weighing.weights]
    if len(components) > 1:
        notes.append(
            "Coefficients, sigma-square, the log likelihood, AIC and BIC are weighted "
            "means over the models. Standard errors include the spread between them."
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
    if witnesses:
        notes.append(
            "The models with weight lack a spatial term, which may yet be there. So "
            "standard errors come from the leading models that have it, as (lag, "
            f"error): {listing(witnesses)}. They include the distance to those models."
        )
    if criterion == "gls":
        notes += _close_calls(weighing)
    if weighing.unmixed:
        notes.append(
            f"The blend did not try {listing(dict.fromkeys(weighing.unmixed))}. On a "
            "map this large, mixing in such weights leaves too dense a matrix."
        )
    if criterion == "adaptive":
        notes.append(
            "The adaptive criterion depends on the units of y: small values push the "
            "weight to the model without spatial terms. criterion='gls' does not."
        )
    return notes


def _close_calls(weighing: Weighing) -> list[str]:
    """The weights of "gls" hide any doubt on whether a spatial term is there at all."""
    order = criteria.ranked(weighing.candidates)
    close, alike = criteria.plausible(order, list(order)), criteria.alike(order)
    return [
        f"The model with {describe(key)} is only "
        f"{order[key].schwarz - order[close[0]].schwarz:.1f} behind in BIC, so it is a "
        "close call which spatial terms to have."
        for key in [key for key in close if key not in alike][:1]
    ]


def finding(fit: Findings) -> str:
    """Which matrices the data supports, for the lag and for the errors."""
    parts, rho, lam = [], fit.measures["rho"], fit.measures["lam"]
    for term, subject, symbol, value, weights in (
        ("lag", "spatial lag", "rho", rho, fit.model_weights.sum(axis=1)),
        ("error", "error process", "lambda", lam, fit.model_weights.sum(axis=0)),
    ):
        if list(weights.index) == [NONE]:
            continue
        top, share = weights.idxmax(), weights.max()
        support = f"{share:.0%} of the weight"
        if top == NONE:
            parts.append(f"no {subject} ({support})")
        elif top == BLEND and fit.blend_shares is not None:
            shares = fit.blend_shares["share"][fit.blend_shares.index.isin([term], 0)]
            shares = shares.sort_values(ascending=False)
            *first, last = [f"{s:.0%} {key[1]}" for key, s in shares.items()]
            mixture = f"{', '.join(first)} and {last}"
            parts.append(
                f"a blend of {mixture} for the {subject} ({symbol} = {value:.2f})"
            )
        else:
            parts.append(f"{top} for the {subject} ({support}, {symbol} = {value:.2f})")
    if not parts:
        return f"No weights were given, so {fit.name_y} is fitted by least squares."
    count = sum(BLEND not in key for key in fit.candidates.index)
    models = (
        f"Across {count} candidate models" if count > 1 else "With one candidate model"
    )
    return f"{models} of {fit.name_y}, the data supports {', and '.join(parts)}."


def sections(fit: Findings) -> list[Section]:
    """The weights, the blend and the leading candidates."""
    rule = RULES[fit.criterion] if fit.blend_shares is None else BLEND_RULE
    weights = fit.model_weights.rename_axis(index="lag \\ error", columns=None)
    parts = [
        Section("Model weights", f"{finding(fit)} {rule}", weights.map("{:.3f}".format))
    ]
    if fit.blend_shares is not None:
        names = [f"{term}: {matrix}" for term, matrix in fit.blend_shares.index]
        shares = fit.blend_shares.set_axis(pd.Index(names, name="Matrix"))
        parts.append(Section("Blend", table=shares))
    table = leading(fit.candidates, MOST_LISTED)[COLUMNS]
    rows = [*table.to_numpy(), [1.0, *map(fit.measures.get, table.columns[1:])]]
    cells = [list(map("{:z.{}f}".format, row, DECIMALS)) for row in rows]
    names = pd.Index([*map(" / ".join, table.index), "average"], name="lag / error")
    text = (
        f"The leading {len(table)} of {len(fit.candidates)}. Moran's I is that of the "
        "filtered residuals, averaged over all the matrices."
    )
    return [*parts, Section("Candidates", text, pd.DataFrame(cells, names, COLUMNS))]
