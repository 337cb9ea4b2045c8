"""What a fit found, in a sentence, and what a moment estimate says of itself."""

from ..results.display.record import FitRecord, Section
from .moments import Moments

LEVEL = 0.05
WEAK = 10  # Staiger and Stock's (1997) rule of thumb for the first stage's F
JOINT = ("Wald (rho = lambda", "Likelihood ratio (rho = lambda")
MISSED = ("LM lag", "LM error", "Moran's I")


def finding(fit: FitRecord) -> str:
    """Whether the outcome depends on its neighbours."""
    component, name_y = fit.components[0], fit.sample.name_y
    terms = [("outcomes", "rho")] * len(component.lags)
    terms += [("errors", "lambda")] * len(component.errors)
    if not terms:
        lacks = (
            "With lagged regressors alone"
            if component.durbin
            else "Without spatial terms"
        )
        share = f"{fit.measures['pr2']:.0%} of the variation in {name_y}"
        return f"{lacks}, the model explains {share}.{_missed(fit)}"

    rows = fit.coefficients[["coefficients", "prob"]].to_numpy()[-len(terms) :]
    figures = [
        f"{symbol} = {value:.3g}, {_p(p)}"
        for (_, symbol), (value, p) in zip(terms, rows, strict=True)
    ]
    clear = rows[:, 1] < LEVEL
    if len(terms) == 2 and not clear.any() and (joint := _rejection(fit, JOINT)):
        return (
            f"{name_y} shows clear dependence on its neighbours ({joint}), but the "
            f"data cannot tell whether through their outcomes ({figures[0]}) or their "
            f"errors ({figures[1]})."
        )
    if not clear.any() and (missed := _missed(fit)):
        return (
            f"In {name_y}, the model's spatial terms cannot be told from zero "
            f"({'; '.join(figures)}).{missed}"
        )
    parts = [
        f"{'clear' if sure else 'no clear'} dependence on neighbours' {what} ({text})"
        for (what, _), text, sure in zip(terms, figures, clear, strict=True)
    ]
    return f"{name_y} shows {' and '.join(parts)}."


def _missed(fit: FitRecord) -> str:
    if not fit.sample.matrices or not (test := _rejection(fit, MISSED)):
        return ""
    return f" Its residuals show spatial dependence that the model misses ({test})."


def _rejection(fit: FitRecord, tests: tuple[str, ...]) -> str:
    """The clearest of these tests with its p-value, if it rejects."""
    p = fit.diagnostics().set_index("test")["p_value"]
    p = p[p.index.str.startswith(tests) & (p < LEVEL)]
    if tests is JOINT and fit.sample.settings.robust:
        p = p[p.index.str.startswith("Wald")]
    if p.empty:
        return ""
    return f"{'joint test' if tests is JOINT else p.idxmin()}, {_p(p.min())}"


def _p(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def moment_title(found: Moments) -> str:
    """The name of a moment estimator, for the summary."""
    component = found.component
    name = {
        (True, True): "GMM spatial lag and error",
        (True, False): "Two-stage least squares spatial lag",
        (False, True): "GMM spatial error",
        (False, False): "Two-stage least squares",
    }[bool(component.lags), bool(component.errors)]
    if found.first_stage.empty and not component.errors:
        name = "Least squares"
    return name + " with SLX" * bool(component.durbin)


def bound_notes(found: Moments, is_stable: bool) -> list[str]:
    """Moment estimates, unlike the likelihood's, are free to leave their range."""
    rho, lam = (sum(t.values()) for t in (found.component.lags, found.component.errors))
    outside = (
        f"rho = {rho:.4f} lies outside its stable range, so there are no impacts or "
        "predictions. Weak instruments or a missing trend may be the cause."
    )
    at_bound = (
        f"lam = {lam:.4f} is at the bound of its range, so the standard errors are not "
        "reliable. The weights or a missing trend may be the cause."
    )
    return [outside] * (not is_stable) + [at_bound] * bool(found.at_bound)


def weakness(found: Moments) -> str:
    """A sentence to follow another, if some instruments are weak."""
    f = found.first_stage["conditional F"]
    weak = ", ".join(f"{name} (F = {value:.1f})" for name, value in f[f < WEAK].items())
    return f" The instruments are weak for {weak}." if weak else ""


def instrument_notes(found: Moments) -> list[str]:
    """What speaks against the instruments."""
    notes = []
    if weak := weakness(found).strip():
        notes.append(
            f"{weak} Below an F of about {WEAK}, the estimates are biased and their "
            "tests mislead. Add stronger instruments to q."
        )
    if found.tests and (p := found.tests[-1].p_value) < LEVEL:
        causes = ["a column of q acts on the outcome directly"] * bool(
            found.instruments.names
        )
        causes += ["the model lacks lagged regressors (slx_lags, slx_vars)"] * bool(
            found.component.lags
        )
        notes.append(
            f"The over-identification test rejects ({_p(p)}): some instruments are "
            f"related to the errors. Perhaps {', or '.join(causes)}."
        )
    return notes


def instrument_sections(found: Moments) -> list[Section]:
    """The instruments, their strength and their test."""
    if found.first_stage.empty:
        return []
    parts = [", ".join(found.instruments.names)] * bool(found.instruments.names)
    if found.component.lags:
        lagged = "these and of " * bool(parts) + "the exogenous regressors"
        parts.append(f"the spatial lags up to order {found.w_lags} of {lagged}")
    test = found.tests[-1]
    result = f"{test.statistic:.2f} on {test.df:.0f} df, {_p(test.p_value)}"
    if not test.p_value >= 0:
        result = f"not computed, since {test.obstacle}"
    text = f"The instruments are {', and '.join(parts)}. {test.name}: {result}."
    return [Section("Instruments", text, found.first_stage.rename_axis("Instrumented"))]
