"""Warnings about a search, which also go in the summary."""

from ..exceptions import BoundaryWarning, ConvergenceWarning, SpregExtWarning, warn
from ..kernels.likelihood.search import Estimate
from ..kernels.panels.bias import Corrected

NEAR_UNIT_ROOT = (
    "The outcome is so persistent that the correction for a long panel does not hold, "
    "so one for this many periods was used. Some of the bias may remain."
)


def search_cautions(estimate: Estimate, quiet: bool = False) -> list[str]:
    """Warn of an estimate at a bound or a search that failed, and return the texts."""
    cautions: dict[str, type[SpregExtWarning]] = {}
    for name in estimate.at_bound:
        text = (
            f"{name} = {getattr(estimate, name):.4f} is at the bound of its range, so "
            "the standard errors are not reliable. The weights or a missing trend may "
            "be the cause."
        )
        cautions[text] = BoundaryWarning
    if not estimate.converged:
        text = "The search did not converge, so the estimates may not be the maximum."
        cautions[text] = ConvergenceWarning
    if not quiet:
        for text, category in cautions.items():
            warn(text, category)
    is_near = isinstance(estimate, Corrected) and estimate.near_unit_root
    return [*cautions, *estimate.notes, *[NEAR_UNIT_ROOT] * is_near]
