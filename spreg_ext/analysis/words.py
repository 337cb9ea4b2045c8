"""What an analysis chose and found, in sentences and tables."""

from collections.abc import Sequence
from textwrap import wrap

import pandas as pd

from ..results.display.record import Section
from ..results.display.summary import WIDTH, table_lines
from .findings import Findings
from .prediction.members import CURVED, LEAST_SQUARES, MIX, TRANSFER

MOST_NAMED = 4
LEVEL = 0.05
ROUTES = {"rho": "outcomes", "lambda": "errors"}
WAYS = {"rises": 1, "falls": -1, "varies": 0}
EFFECTS = {
    "effect": "Total impact",
    "lower": "Lower",
    "upper": "Upper",
    "least": "Smallest",
    "most": "Largest",
    "least_squares": "Least squares",
}
MODELS = {
    "cv_rmse": "RMSE",
    "cv_difference": "Above the best",
    "cv_difference_se": "Std. error",
    "weight": "Weight",
    "target_rmse": "In the target",
}


def finding(found: Findings) -> str:
    """Whether there is dependence, and which regressors matter."""
    given, spatial = found.single.arguments, found.spatial
    routes = [
        f"{ROUTES[name]} ({name} = {value:.2f}{', not clear of zero' * (p > LEVEL)})"
        for name, (value, p) in spatial.items()
    ] + ["regressors"] * ("slx_lags" in given)
    text = f"{found.name_y} shows no clear spatial dependence."
    if routes:
        text = (
            f"{found.name_y} shows spatial dependence, most likely through its "
            f"neighbours' {_join(routes)}."
        )
    if found.effects.empty:
        return text
    parts = [
        f"{way} with {_few(names)}"
        for way, sign in WAYS.items()
        if (names := [name for name, s in found.directions.items() if s == sign])
    ]
    target = found.chosen.arguments.get("target")
    if not parts:
        where = "" if target is None else f" in {target}"
        return f"{text} No regressor has a clear total impact{where}."
    start = "It" if target is None else f"In {target}, it"
    listed = ", and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return f"{text} {start} {listed}."


def choices(found: Findings) -> list[str]:
    """What was chosen at each step, and why."""
    source = "built from the map" if found.is_automatic else "as given"
    steps = [
        f"The candidate weights are {_join(list(found.weights))}, {source}.",
        _panel(found),
        _model(found),
        _target(found),
        _errors(found),
        _prediction(found),
    ]
    return [step for step in steps if step]


def _panel(found: Findings) -> str:
    given = found.single.arguments
    if "time" not in given:
        return ""
    periods = "The periods get none, as they add nothing clear or cannot be fitted"
    if given.get("time_effects"):
        periods = "So has each period, as their levels differ"
    gaps = " Absent rows are left out one by one." * bool(given.get("unbalanced"))
    return f"Each unit has its own effect. {periods}.{gaps}"


def _model(found: Findings) -> str:
    given = found.single.arguments
    terms = [
        f"{term} on {given[key]}"
        for key, term in (("w", "a lag"), ("m", "an error process"))
        if given[key]
    ]
    if "slx_lags" in given:
        terms.append(f"lagged regressors{'' if terms else ' on ' + given['slx_w']}")
    if terms:
        return (
            f"Of {found.count} models, the one with {_join(terms)} has the best "
            f"adjusted BIC, {found.lead:,.1f} ahead of least squares."
        )
    reason = "none of the others has a better adjusted BIC"
    if found.lead > 0:
        reason = (
            f"the best of the others is only {found.lead:.1f} ahead in adjusted BIC, "
            f"and a search among so many calls for {found.price:.1f}"
        )
    return f"Of {found.count} models, least squares is kept: {reason}."


def _errors(found: Findings) -> str:
    text = found.errors
    if found.doubtful:
        text += (
            f" The model's own errors, often too small on real data, would make "
            f"{_few(found.doubtful)} look clear."
        )
    return (
        f"{text} No interval allows for the choice of the model, so see how far each "
        "impact moves."
    )


def _target(found: Findings) -> str:
    if (target := found.chosen.arguments.get("target")) is None:
        return ""
    given = found.chosen.arguments
    text = (
        f"That is for the whole map. The impacts are those of {target}, from a model "
        f"with a lag{' and an error process' * ('m' in given)} on {given['w']} that "
        "borrows from the regions like it."
    )
    own, mix = found.table.loc[[TRANSFER, MIX], "target_rmse"]
    if own >= 0:
        text += (
            f" Its cross-validated error there is {own:.3g}, and the mix's {mix:.3g}."
        )
    return text


def _prediction(found: Findings) -> str:
    errors, weights = found.table["cv_rmse"], found.table["weight"]
    text = f"Predictions come from a mix of {(weights > 0).sum()} models"
    if (weights > 0).sum() == 1:
        text = f"Predictions come from the model {weights.idxmax()!r}"
    if (curved := weights[weights.index.isin(CURVED)].sum()) > 0:
        text += f", with {curved:.0%} of the weight on curved terms"
    unseen = "periods" if "time" in found.single.arguments else "units"
    text += (
        f". On {unseen} that were held out, they typically miss by {errors[MIX]:.3g}"
    )
    if LEAST_SQUARES in errors:
        text += f", and least squares by {errors[LEAST_SQUARES]:.3g}"
    count = found.frame["predicted"].count()
    rows = "One row with an empty outcome is"
    if count > 1:
        rows = f"{count:,} rows with an empty outcome are"
    return f"{text}." + f" {rows} predicted." * bool(count)


def sections(found: Findings, call: str) -> list[Section]:
    """The effects, the models' errors, the tests of least squares, and the call."""
    whole = " of the whole map" * (found.chosen is not found.single)
    effects = (
        f"The total impact on {found.name_y} when a regressor rises by one, with its "
        f"95% interval; its range over the {found.plausible} most plausible models"
        f"{whole}; and its slope in least squares."
    )
    models = (
        "Root mean squared errors on rows that each model had not seen, with every "
        "choice made again without them, the mix's weights included."
    )
    tests = "Small p-values speak for dependence. Each is for its test alone."
    errors = _headed(found.table, MODELS, "Model")
    errors[errors.isna()] = ""
    parts = [
        Section(
            "Impacts across the models",
            effects,
            _headed(found.effects, EFFECTS, "Variable"),
        ),
        Section("Prediction", models, errors),
        Section("Spatial tests of least squares", tests, found.tests),
        Section("To repeat the fit", code=call),
    ]
    return [part for part in parts if part.table is None or len(part.table)]


def summary(found: Findings, parts: list[Section], notes: list[str]) -> str:
    """The whole analysis as text."""
    lines = [f"ANALYSIS OF {found.name_y}", "-" * WIDTH, *wrap(finding(found), WIDTH)]
    lines += ["", "WHAT WAS CHOSEN, AND WHY", *_bullets(choices(found))]
    for part in parts:
        lines += ["", part.title.upper(), *wrap(part.text, WIDTH)]
        lines += [] if part.table is None else table_lines(part.table)
        lines += part.code.splitlines()
    return "\n".join(
        [*lines, *["", "NOTES"] * bool(notes), *_bullets(notes), "=" * WIDTH]
    )


def _bullets(texts: list[str]) -> list[str]:
    indents = {"initial_indent": "- ", "subsequent_indent": "  "}
    return [line for text in texts for line in wrap(text, WIDTH, **indents)]  # type: ignore[arg-type]


def _headed(table: pd.DataFrame, headings: dict[str, str], index: str) -> pd.DataFrame:
    return table.rename(columns=headings).rename_axis(index).astype(object)


def _few(names: Sequence[str]) -> str:
    more = len(names) - MOST_NAMED
    return _join([*names[:MOST_NAMED], *[f"{more} more"] * (more > 0)])


def _join(words: list[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if words[1:] else words)
