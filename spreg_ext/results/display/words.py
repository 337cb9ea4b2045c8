"""A plain reading of a fit: what it found, how well it fits, and what to watch."""

from itertools import chain

import numpy as np
import pandas as pd

from ...exceptions import advice, find_note, option
from ...inputs.messages import p_phrase
from ..estimates import squared_correlation
from .effects import Effects
from .record import FitRecord, Reportable
from .wording import figure, logarithm, named, share

ASSOCIATIONS = "What goes with the outcome"
LEVEL = 0.05
# The codes of notes that put the estimates in doubt, and of those that ask for other
# standard errors, which `what_to_watch` tells in their place.
SHAKY = (
    *("at_bound", "not_converged", "unstable", "near_unit_root", "turnover"),
    *("weak_instruments", "over_identified"),
)
RELATED = ("related_neighbours", "related_blocks")
DOUBTS = ("unequal_variances", "serial_correlation", *RELATED)


def reading(
    source: Reportable, diagnostics: pd.DataFrame, effects: Effects | None = None
) -> dict[str, list[str]]:
    """Sentences under their headings. Those of the record itself take precedence."""
    fit = source.as_record()
    effects = effects or Effects.of(fit)
    # A model of counts has its own sentences in place of those on a linear fit.
    watch, doubted = ([], False) if fit.ratio_of else what_to_watch(fit, diagnostics)
    parts = {
        ASSOCIATIONS: _associations(fit, effects, doubted),
        "In the long run": effects.long_run.sentences() if effects.long_run else [],
        **{heading: list(sentences) for heading, sentences in fit.reading.items()},
    }
    if not fit.ratio_of:
        parts |= {"How well it fits": _quality(fit), "What to watch": watch}
    # A warning is given once.
    told = " ".join([fit.finding(), fit.inference.sentence, *chain(*parts.values())])
    parts["Notes"] = [
        note.replace("Std.Error", "Std. error")
        for note in dict.fromkeys(fit.notes)
        if note not in told and not (watch and find_note([note], *DOUBTS))
    ]
    return {heading: sentences for heading, sentences in parts.items() if sentences}


def _associations(fit: FitRecord, effects: Effects, doubted: bool) -> list[str]:
    if not effects.table["total_clear"].any():
        return effects.sentences()
    period = ", and is for the same period" if fit.sample.dynamic else ""
    caution = (
        f"Each figure holds the other variables fixed{period}. These are associations, "
        "and need not be causes."
    )
    if doubted:
        caution += " The intervals may be too narrow: see What to watch."
    if find_note(fit.notes, *SHAKY):
        caution += " Read the notes before you rely on them."
    return [*effects.sentences(), caution]


def _quality(fit: FitRecord) -> list[str]:
    sample, periods = fit.sample, len(fit.sample.times)
    rows = f"{len(sample.units):,} units"
    if sample.is_panel:
        rows += f" and {periods:,} periods"
    errors = [np.sqrt(np.mean(fit.rows[k] ** 2)) for k in ("residuals", "filtered")]
    what, (miss, least) = "it", map(figure, errors)
    if (log := logarithm(sample.name_y)) and log[1] * max(errors) < 0.5:
        what = named(log[0])
        miss, least = (f"about {100 * log[1] * e:.2g}%" for e in errors)
    sentences = [
        f"Across {rows}, the fitted values account for {share(fit.measures['pr2'])} "
        f"of the variation in {named(sample.name_y)}, and typically miss {what} by "
        f"{miss}."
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
    if fit.fixed_effects:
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


def what_to_watch(fit: FitRecord, diagnostics: pd.DataFrame) -> tuple[list[str], bool]:
    """Each test that rejects, with its remedy; and whether the errors are in doubt."""
    tests = diagnostics.set_index("test").dropna(subset="p_value")
    p, robust = tests["p_value"], fit.inference.robust
    text, rejects = _dependence(fit, tests)
    sentences, spatial = [text], rejects and robust not in ("hac", "spatial")
    if not _failed(p, "Moran") and (note := find_note(fit.notes, *RELATED)):
        farther = f"Farther afield, though, {note[0].lower()}{note[1:]}"
        sentences, spatial = [f"{text} {note if rejects else farther}"], True

    # Each finding, and whether the standard errors allow for it.
    found = {}
    failed = _failed(p, "Breusch-Pagan")
    if failed or find_note(fit.notes, "unequal_variances"):
        evidence = failed or "White's test, p < 0.01"
        found[f"The residuals' spread varies with the regressors ({evidence})."] = (
            robust
        )
    if failed := _failed(p, "Serial correlation"):
        text = f"Each unit's residuals are related over time ({failed})."
        # Only a static panel without gaps has a likelihood, and can take dynamics.
        if fit.fixed_effects and fit.sample.structure.has_likelihood:
            past = option("dynamic", "time")
            text += f" To model that, add the last period's outcome ({past})."
        found[text] = robust if fit.inference.allows_for_time(fit.sample) else None
    sentences += [
        f"{text} The standard errors allow for that." if allowed else text
        for text, allowed in found.items()
    ]
    # One kind of standard errors should answer every doubt.
    unmet = not all(found.values())
    these = "both" if len(found) > 1 else "that"
    if unmet and spatial:
        sentences[-1] += f" The spatial standard errors would allow for {these} too."
    elif unmet:
        remedy = option("robust", "cluster" if fit.sample.is_panel else "white")
        sentences[-1] += f" For standard errors that allow for {these}, use {remedy}."
    if failed := _failed(p, "Jarque-Bera"):
        sentences.append(
            f"The residuals are skewed or have unusual tails ({failed}), so "
            "prediction intervals may be off. Check the units with the largest "
            f"residuals for errors in the data{_log_hint(fit)}."
        )
    return sentences, spatial or unmet


def _failed(p: pd.Series, test: str) -> str:
    """The most decisive of the tests of this name, if it rejects."""
    found = p[p.index.str.match(f"{test}(?! and)") & (p < LEVEL)]
    if found.empty:
        return ""
    name = found.idxmin()
    return (
        f"{name if test.startswith(('LM', 'Moran')) else test}, {p_phrase(found.min())}"
    )


def _dependence(fit: FitRecord, table: pd.DataFrame) -> tuple[str, bool]:
    """What the tests for a spatial pattern say, and whether any rejects."""
    table = table[table.index.str.match(r"Moran|(Robust )?LM ")]
    p = table["p_value"]
    if not fit.sample.matrices:
        return (
            "The residuals were not tested for a spatial pattern, since the fit has no "
            f"weights. For a test, give {advice('some as test_w', '--weights queen')}."
        ), False
    if p.empty:
        return "The residuals could not be tested for a spatial pattern.", False
    if not (p < LEVEL).any():
        finds = "and the LM tests find" if p.index.str.match("LM").any() else "finds"
        pattern = "no clear spatial pattern between neighbours' residuals"
        return f"Moran's I {finds} {pattern}.", False
    cited = [text for t in ("Moran", "LM lag", "LM error") if (text := _failed(p, t))]
    evidence = "; ".join(cited or [f"{p.idxmin()}, {p_phrase(p.min())}"])
    found = "The model misses some dependence between neighbours"
    if len(moran := table["statistic"][p.index.str.match("Moran") & (p < LEVEL)]):
        inversely = ", inversely" if (moran < 0).all() else ""
        found = f"Neighbours' residuals are still related{inversely}"
    text, remedy = f"{found} ({evidence}).", _remedy(fit, p)
    if fit.inference.robust in ("hac", "spatial"):
        return f"{text} The standard errors allow for that. {remedy}.", True
    return f"{text} {remedy}. Or allow for it with {option('robust', 'spatial')}.", True


def _remedy(fit: FitRecord, tests: pd.Series) -> str:
    """The term to add. From least squares, the robust LM tests choose (Anselin)."""
    panel = {"none": "", "random": "_RE"}.get(fit.effects, "_FE")
    model = f"ML_SARAR{panel} with"
    how = {
        "lag": advice(f"{model} m=None", "fit --model lag"),
        "error": advice(f"{model} w=None and the weights as m", "fit --model error"),
        "both": advice(f"{model} m='same'", "fit --model sarar"),
    }
    used = [component for component in fit.components if component.weight]
    lag, error = any(c.lags for c in used), any(c.errors for c in used)

    def lowest(pattern: str) -> float:
        found = tests[tests.index.str.match(pattern + "(?! and)")]
        return found.min() if len(found) else 1.0

    if len(used) == 1 and lag != error:
        absent = "error" if lag else "lag"
        if lowest(f"LM {absent}") < LEVEL or not tests.index.str.match("LM").any():
            term = "an error process" if lag else "a spatial lag"
            return f"Add {term} ({how['both']})"
    if not (lag or error):
        terms = {"lag": "a spatial lag", "error": "an error process"}
        plain = {term: lowest(f"LM {term}") for term in terms}
        robust = {term: lowest(f"Robust LM {term}") for term in terms}
        if max(robust.values()) < LEVEL:
            return f"Both robust LM tests reject: add both terms ({how['both']})"
        guide = robust if max(plain.values()) < LEVEL else plain
        best = min(guide, key=guide.__getitem__)
        if plain[best] < LEVEL:
            return f"The LM tests point to {terms[best]}: add it ({how[best]})"
        return f"Add spatial terms ({how['both']})"
    options = ["look for a missing regressor"]
    if fit.effects == "unit":
        periods = option("time_effects", True)
        options.append(f"give each period its own effect ({periods})")
    if not any(c.durbin for c in used):
        durbin = advice("slx_lags=1", "--durbin all")
        options.append(f"add the neighbours' regressors ({durbin})")
    options.append("try other weights")
    if len(fit.sample.matrices) == 1 and fit.effects != "random":
        options[-1] += f" ({advice(f'Average_SARAR{panel}', 'the command average')})"
    text = f"{', '.join(options[:-1])}, or {options[-1]}"
    return text[0].upper() + text[1:]


def _log_hint(fit: FitRecord) -> str:
    y, e = fit.rows["observed"], fit.rows["filtered"]
    right_skewed = ((e - e.mean()) ** 3).mean() > 0.5 * e.std() ** 3
    if y.min() > 0 and right_skewed and "log" not in fit.sample.name_y:
        return ", or fit the logarithm of the outcome"
    return ""
