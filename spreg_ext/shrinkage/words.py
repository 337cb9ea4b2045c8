"""The words and tables of a shrinkage fit."""

import numpy as np
import pandas as pd

from ..exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    FallbackWarning,
    Note,
    advice,
    option,
    warn,
)
from ..inputs.messages import listing, p_phrase
from ..results.cautions import search_cautions
from ..results.display.record import Section
from ..results.display.wording import named
from .performance.risk import estimated_delta, risk_table
from .solution import AnyEstimator, BayesSolution, ShrinkageSolution, cross_validation
from .stein.estimators import ESTIMATORS, STEIN, STEIN_LEAST, TESTED, Estimator
from .stein.nested import NestedFits

TITLES: dict[AnyEstimator, str] = {
    "ml": "maximum likelihood",
    "ml_restricted": "maximum likelihood without the doubted columns",
    "ridge": "ridge",
    "ridge_restricted": "restricted ridge",
    "pretest": "pretest ridge",
    "stein": "Stein ridge",
    "positive_stein": "positive-part Stein ridge",
    "bayes": "Bayes estimate for prediction",
}
ROWS_A_COEFFICIENT = 3  # with fewer, the test rejects true nulls well above its level


def usable_estimator(
    nested: NestedFits, wanted: Estimator
) -> tuple[Estimator, list[str]]:
    """Stein gives way to the pretest, with a warning, where it is not defined."""
    p2 = len(nested.options.doubted)
    if wanted not in STEIN or p2 >= STEIN_LEAST:
        return wanted, []
    source = "the adaptive lasso found" if nested.options.selects else "nuisance has"
    result = "the pretest estimate" if p2 else "the pretest, which here is plain ridge"
    text = (
        f"Stein shrinkage needs at least 3 doubted columns, and {source} {p2 or 'none'}"
        f", so the fit falls back to {result}. Pass {option('estimator', 'pretest')} "
        "to ask for it."
    )
    text = Note("stein_fallback", text)
    warn(text, FallbackWarning)
    return "pretest", [text]


def cautions(nested: NestedFits, estimator: Estimator) -> list[str]:
    """Warn of trouble in either search, or in the mix, and return the texts."""
    if texts := search_cautions(nested.full):
        return texts
    texts = [
        f"Without the doubted columns: {text}"
        for text in search_cautions(nested.restricted, quiet=True)
    ]
    if estimator == "stein" and nested.parameters("stein")[-1] in nested.options.limits:
        texts.append(
            "Stein's share carries the spatial parameter to the bound of its range. "
            f"Use {option('estimator', 'positive_stein')}."
        )
    for text in texts:
        warn(
            text, BoundaryWarning if nested.restricted.converged else ConvergenceWarning
        )
    return texts


def limits(nested: NestedFits, estimator: Estimator) -> list[str]:
    """What a reader must know before quoting the figures."""
    notes, doubted = [], len(nested.options.doubted)
    if estimator != "ml":
        notes.append(
            "Std.Error is a root mean squared error, not ML's standard error: it adds "
            "the distance that the estimate moved from ML to the sampling error, so "
            "that intervals allow for the bias. It errs on the wide side. The "
            "information criteria count effective parameters."
        )
    if doubted < STEIN_LEAST:
        notes.append("With fewer than 3 doubted columns, the Stein estimates are NaN.")
    if nested.options.selects and doubted:
        notes.append(
            "The doubted columns were chosen and tested on the same data, so the "
            "p-value is too large, and the shrinkage and its estimated efficiency are "
            "too generous." + advice(" efficiency() repeats the choice in every draw.")
        )
    if doubted and nested.count < ROWS_A_COEFFICIENT * len(nested.full.beta):
        notes.append(
            f"With fewer than {ROWS_A_COEFFICIENT} rows a coefficient, the test "
            "rejects more often than its level says."
        )
    return notes


def finding(found: ShrinkageSolution) -> str:
    if found.estimator == "bayes":
        return bayes_finding(found)
    nested, name_y, p2 = found.nested, named(found.design.name_y), len(found.doubted)
    options, share = nested.options, found.share
    if not p2:
        return (
            f"No regressor of {name_y} is doubted, so nothing is shrunk toward a "
            "smaller model."
        )
    count, s, them = ("", "", "it") if p2 == 1 else (f"{p2} ", "s", "them")
    subject = f"doubted regressor{s}"
    if options.selects:
        subject = f"regressor{s} that the lasso dropped"
    p_value, *robust = (test.p_value for test in found.tests)
    rejects, caveat = p_value < options.alpha, ""
    if robust and robust[0] >= 0 and (robust[0] < options.alpha) != rejects:
        caveat = f" The robust test disagrees ({p_phrase(robust[0])})."
    if share in (0, 1):
        action = f"leaves {them} out" if share else f"keeps {them}"
    elif share > 1:
        action = f"overshoots the model without {them}"
    else:
        only = "only " if rejects and share < 0.5 else ""
        action = f"moves {only}{share:.0%} of the way to the model without {them}"
    together = "taken together, " if p2 > 1 else ""
    link = ", so" if found.estimator in TESTED else "; as asked,"
    return (
        f"The data shows {'a' if rejects else 'no'} clear role for the {count}{subject}"
        f" in {name_y} ({together}{p_phrase(p_value)}){link} the estimate "
        f"{action}.{caveat}"
    )


def sections(found: ShrinkageSolution) -> list[Section]:
    if isinstance(found, BayesSolution):
        first = bayes_section(found)
    else:
        first = Section("Shrinkage", _decision(found), _gains(found))
    if found.fits is None:
        return [first]
    vif = found.vif
    return [
        first,
        Section(
            "All estimates",
            "The fit's own is marked *.",
            found.estimates.rename(columns={found.estimator: f"{found.estimator}*"}),
        ),
        Section(
            "Collinearity of the filtered design",
            f"Condition number: {found.condition_number:,.2f}. The variance inflation "
            "factor (VIF) of each regressor:",
            pd.DataFrame({"VIF": vif, "Doubted": vif.index.isin(found.doubted)}),
        ),
    ]


def _decision(found: ShrinkageSolution) -> str:
    nested, options, p2 = (
        found.nested,
        found.nested.options,
        len(found.doubted),
    )
    full, restricted = nested.estimates.constants[0]
    ridge = f"Ridge constants: {full:.5g} (full) and {restricted:.5g} (restricted)."
    if not p2:
        return f"No column is doubted, so there is no test (NaN). {ridge}"
    chosen = " by the adaptive lasso" if options.selects else ""
    law, statistic = f"chi-square({p2})", nested.statistic
    if options.test == "F":
        law = f"F({p2}, {nested.count - len(options.scales)}) = {statistic / p2:.3f}"
    verdict = "rejected" if nested.p_value < options.alpha else "not rejected"
    robust = ""
    if (test := found.robust_test) and test.p_value >= 0:
        p_value = p_phrase(test.p_value)
        robust = f" With the robust errors, {p_value}; that test moves no estimate."
    infinite = ""
    if p2 in (3, 4) and (full or restricted):
        infinite = (
            " With a ridge and fewer than 5 doubted columns, the risk of 'stein' is "
            "infinite and its efficiency 0: a statistic near zero makes its share "
            "huge. 'positive_stein' caps the share."
        )
    return (
        f"Doubted{chosen}: {listing(found.doubted, 12)}. Test that their coefficients "
        f"are zero: statistic {statistic:.3f}, {law}, {p_phrase(nested.p_value)}, "
        f"{verdict} at {options.alpha:g}.{robust} {ridge} Share of shrinkage: "
        f"{found.share:.3f}. Below, the share is the weight on the "
        "restricted model, and the efficiency is ML's risk over the estimator's if the "
        f"fitted model were true: a rough guide.{infinite}"
    )


def _gains(found: ShrinkageSolution) -> pd.DataFrame | None:
    nested = found.nested
    if not found.doubted or not np.isfinite(nested.vm).all():
        return None
    risk = risk_table(nested, found.names, estimated_delta(nested))
    columns = {
        "Share": nested.estimates.shares[0],
        "Efficiency": risk["efficiency"].iloc[0],
        "Chosen": [name == found.estimator for name in ESTIMATORS],
    }
    return pd.DataFrame(columns, pd.Index(ESTIMATORS, name="Estimator"))


def bayes_notes(found: BayesSolution) -> list[str]:
    """What a reader must know before quoting the figures."""
    start = "the estimate's distance from maximum likelihood to ML's sampling error"
    if found.fits is None:
        start = (
            "the estimate's distance from the fit under a very wide prior to that "
            "fit's error"
        )
    notes = [
        f"{option('estimator', 'bayes')} is for prediction: its coefficients are "
        "pulled towards zero, and can be far off where columns are correlated. "
        f"Std.Error adds {start}, so that intervals allow for the bias. Prediction "
        "intervals come from the posterior. The information criteria count effective "
        "parameters."
    ]
    if found.obstacle:
        notes.append(
            f"Maximum likelihood does not exist here. {found.obstacle} So the other "
            "estimates are NaN, and the data alone cannot settle every coefficient."
        )
    if len(flat := found.posterior.flat):
        names = listing([found.names[j] for j in flat])
        notes.append(f"These regressors do not vary, and are given zero: {names}.")
    return notes


def bayes_finding(found: ShrinkageSolution) -> str:
    design, name_y = found.design, named(found.design.name_y)
    if not (slopes := len(design.names) - design.constant):
        return f"{name_y} has no regressors, so there is nothing to shrink."
    return (
        f"For predicting {name_y}, the data supports about "
        f"{(1 - found.share) * slopes:.1f} effective slopes among {slopes:,} "
        f"regressor{'s' if slopes > 1 else ''}, and the priors shrink the rest away."
    )


def bayes_section(found: BayesSolution) -> Section:
    text = (
        "The estimate is the mean of two posteriors for the standardised slopes: a "
        "ridge's, which shrinks all alike, and a horseshoe's, which spares the large "
        f"ones (seed {found.seed}). Share of the slopes' degrees of freedom "
        f"given up: {found.share:.3f}."
    )
    if len(found.options.doubted):
        text += f" With a scale of their own: {listing(found.doubted, 12)}."
    elif found.doubted:
        text += (
            " It treats all columns alike; the other estimators doubt those that the "
            "adaptive lasso dropped."
        )
    text += f" {cross_validation()} tells how well it predicts."
    return Section("Shrinkage", text)
