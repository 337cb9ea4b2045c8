"""What a fit found, in a sentence."""

from ..inputs.messages import p_phrase
from ..results.display.record import FitRecord
from ..results.display.wording import named

LEVEL = 0.05  # the usual level, at which a finding calls a term clear
JOINT = ("Wald (rho = lambda", "Likelihood ratio (rho = lambda")
MISSED = ("LM lag", "LM error", "Moran's I")


def finding(fit: FitRecord) -> str:
    """Whether the outcome depends on its neighbours."""
    component, name_y = fit.components[0], named(fit.sample.name_y)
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
        f"{symbol} = {value:.3g}, {p_phrase(p)}"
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
    # y itself may well be clustered, through its regressors.
    given = "" if clear.any() else "Given the regressors, "
    return f"{given}{name_y} shows {' and '.join(parts)}."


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
    return f"{'joint test' if tests is JOINT else p.idxmin()}, {p_phrase(p.min())}"
