"""What a fit found, in a sentence."""

from ..results.display.record import FitRecord


def finding(fit: FitRecord) -> str:
    """Whether the outcome depends on its neighbours."""
    component, name_y = fit.components[0], fit.sample.name_y
    subjects = ["neighbours' outcomes (rho"] * len(component.lags)
    subjects += ["neighbours' errors (lambda"] * len(component.errors)
    if not subjects:
        share = f"{fit.measures['pr2']:.0%} of the variation in {name_y}"
        return f"Without spatial terms, the model explains {share}."
    spatial = fit.coefficients[["coefficients", "prob"]].to_numpy()[-len(subjects) :]
    parts = [
        f"{'clear' if p < 0.05 else 'no clear'} dependence on {subject} = "
        f"{value:.3g}, {'p < 0.001' if p < 0.001 else f'p = {p:.3f}'})"
        for subject, (value, p) in zip(subjects, spatial, strict=True)
    ]
    return f"{name_y} shows {' and '.join(parts)}."
