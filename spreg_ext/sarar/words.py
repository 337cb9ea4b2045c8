"""What a fit found, in a sentence."""

from ..results.estimates import Estimates


def finding(fit: Estimates) -> str:
    """Whether the outcome depends on its neighbours."""
    component = fit.components[0]
    subjects = ["neighbours' outcomes (rho"] * len(component.lags)
    subjects += ["neighbours' errors (lambda"] * len(component.errors)
    if not subjects:
        share = f"{fit.pr2:.0%} of the variation in {fit.name_y}"
        return f"Without spatial terms, the model explains {share}."
    spatial = fit.output[["coefficients", "prob"]].to_numpy()[len(component.beta) :]
    parts = [
        f"{'clear' if p < 0.05 else 'no clear'} dependence on {subject} = "
        f"{value:.3g}, {'p < 0.001' if p < 0.001 else f'p = {p:.3f}'})"
        for subject, (value, p) in zip(subjects, spatial, strict=True)
    ]
    return f"{fit.name_y} shows {' and '.join(parts)}."
