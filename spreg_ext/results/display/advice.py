"""What the diagnostics say, and what to do about each that fails."""

import re

import pandas as pd

from .record import FitRecord
from .wording import p_text

LEVEL = 0.05
NOT_COMPUTED = "Not computed: "
ALL_CLEAR = "no clear spatial pattern between neighbours' residuals"
# Each remedy as Python spells it, and as the command line does.
REMEDIES = {
    "lag": ("ML_SARAR{panel} with m=None", "fit --model lag"),
    "error": ("ML_SARAR{panel} with w=None and the weights as m", "fit --model error"),
    "both": ("ML_SARAR{panel} with m='same'", "fit --model sarar"),
    "durbin": ("slx_lags=1", "--durbin all"),
    "periods": ("time_effects=True", "--time-effects"),
    "past": ("dynamic='time'", "--dynamic time"),
    "weights": ("Average_SARAR{panel}", "the command average"),
    "test": ("some as test_w", "--weights queen"),
    "white": ("robust='white'", "--robust white"),
    "cluster": ("robust='cluster'", "--robust cluster"),
    "spatial": ("robust='spatial'", "--robust spatial"),
}
DOUBTS = {
    "unequal variances": "Breusch-Pagan",
    "serial correlation": "Serial correlation",
    "Moran's I": "Moran",
}


def is_doubt(note: str) -> bool:
    """Whether a note asks for other standard errors."""
    return bool(re.search(r"Use robust='(white|cluster|spatial)'\.$", note))


def advice(fit: FitRecord, diagnostics: pd.DataFrame, shell: bool = False) -> list[str]:
    """A sentence or two for each kind of test. `shell` names flags, not Python."""
    panel = {"none": "", "random": "_RE"}.get(fit.effects, "_FE")
    how = {name: pair[shell].format(panel=panel) for name, pair in REMEDIES.items()}
    p = diagnostics.set_index("test")["p_value"]
    doubts = list(filter(is_doubt, fit.notes))
    sentences = [_dependence(fit, p.dropna(), how)]
    moran = diagnostics[diagnostics["test"].str.match("Moran") & (p < LEVEL).to_numpy()]
    if len(moran) and (moran["statistic"] < 0).all():
        sentences[0] = sentences[0].replace("related", "related, inversely", 1)
    # One kind of standard errors should answer every doubt.
    spatial = any(how["spatial"] in s or "'spatial'" in s for s in sentences + doubts)
    errors = how["spatial" if spatial else "cluster" if panel else "white"]
    allowed = "The standard errors allow for that."
    remedy = f"For standard errors that allow for that, use {errors}."
    if failed := _failed(p, "Breusch-Pagan"):
        sentences.append(
            f"The residuals' spread varies with the regressors ({failed}). "
            + (allowed if fit.inference.robust else remedy)
        )
    if failed := _failed(p, "Serial correlation"):
        sentences.append(
            f"Each unit's residuals are related over time ({failed}). "
            + (allowed if fit.inference.allows_for_time(fit.sample) else remedy)
            + f" To model it, add the last period's outcome ({how['past']})."
            * (not fit.sample.dynamic and fit.sample.cells is None)
        )
    # The fit's own doubts about its standard errors, unless they were just told.
    told = [words for words, test in DOUBTS.items() if _failed(p, test)]
    for note in doubts:
        if any(words in note for words in told):
            continue
        text = re.sub(r"robust='\w+'", errors, note)
        if "'spatial'" in note and ALL_CLEAR in sentences[0]:
            sentences[0] += f" Farther afield, though, {text[0].lower()}{text[1:]}"
        else:
            sentences.append(text)
    if failed := _failed(p, "Jarque-Bera"):
        sentences.append(
            f"The residuals are skewed or have unusual tails ({failed}), so "
            "prediction intervals may be off. Check the units with the largest "
            f"residuals for errors in the data{_log_hint(fit)}."
        )
    missing = [name for name in p.index if name.startswith(NOT_COMPUTED)]
    return sentences + [f"{name.rstrip('.')}." for name in missing]


def _failed(p: pd.Series, test: str) -> str:
    """The most decisive of the tests of this name, if it rejects."""
    found = p[p.index.str.match(f"{test}(?! and)") & (p < LEVEL)]
    if found.empty:
        return ""
    name = found.idxmin()
    return (
        f"{name if test.startswith(('LM', 'Moran')) else test}, {p_text(found.min())}"
    )


def _dependence(fit: FitRecord, p: pd.Series, how: dict[str, str]) -> str:
    tests = p[p.index.str.match(r"Moran|(Robust )?LM ")]
    if not fit.sample.matrices:
        return (
            "The residuals were not tested for a spatial pattern, since the fit has "
            f"no weights. For a test, give {how['test']}."
        )
    if tests.empty:
        return "The residuals could not be tested for a spatial pattern."
    if not (tests < LEVEL).any():
        also = (
            " and the LM tests find" if tests.index.str.match("LM").any() else " finds"
        )
        return f"Moran's I{also} {ALL_CLEAR}."
    cited = [text for t in ("Moran", "LM lag", "LM error") if (text := _failed(p, t))]
    evidence = "; ".join(cited or [f"{tests.idxmin()}, {p_text(tests.min())}"])
    found = "Neighbours' residuals are still related"
    if not _failed(p, "Moran"):
        found = "The model misses some dependence between neighbours"
    remedy = _remedy(fit, tests, how)
    if fit.inference.robust in ("hac", "spatial"):
        return f"{found} ({evidence}). The standard errors allow for that. {remedy}."
    return f"{found} ({evidence}). {remedy}, or allow for it with {how['spatial']}."


def _remedy(fit: FitRecord, tests: pd.Series, how: dict[str, str]) -> str:
    """The term to add. From least squares, the robust LM tests choose (Anselin)."""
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
        options.append(f"give each period its own effect ({how['periods']})")
    if not any(c.durbin for c in used):
        options.append(f"add the neighbours' regressors ({how['durbin']})")
    several = len(fit.sample.matrices) > 1
    options.append("try other weights" + f" ({how['weights']})" * (not several))
    text = ", ".join(options)
    return text[0].upper() + text[1:]


def _log_hint(fit: FitRecord) -> str:
    y, e = fit.rows["observed"], fit.rows["filtered"]
    right_skewed = ((e - e.mean()) ** 3).mean() > 0.5 * e.std() ** 3
    if y.min() > 0 and right_skewed and "log" not in fit.sample.name_y:
        return ", or fit the logarithm of the outcome"
    return ""
