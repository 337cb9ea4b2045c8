"""The words of a Bayes estimate."""

from ...inputs.messages import listing
from ...kernels.arrays import Indices
from ...results.display.summary import Section
from ..record import ShrinkageRecord


def notes(record: ShrinkageRecord, flat: Indices) -> list[str]:
    """What a reader must know before quoting the figures."""
    start = "the estimate's distance from maximum likelihood to ML's sampling error"
    if record.fits is None:
        start = (
            "the estimate's distance from the fit under a very wide prior to that "
            "fit's error"
        )
    found = [
        "estimator='bayes' is for prediction: its coefficients are pulled towards "
        "zero, and can be far off where columns are correlated. Std.Error adds "
        f"{start}, so that intervals allow for the bias. Prediction intervals come "
        "from the posterior. The information criteria count effective parameters."
    ]
    if record.obstacle:
        found.append(
            f"Maximum likelihood does not exist here. {record.obstacle} So the other "
            "estimates are NaN, and the data alone cannot settle every coefficient."
        )
    if len(flat):
        names = listing([record.names[j] for j in flat])
        found.append(f"These regressors do not vary, and are given zero: {names}.")
    return found


def finding(record: ShrinkageRecord) -> str:
    design = record.design
    if not (slopes := len(design.names) - design.constant):
        return f"{design.name_y} has no regressors, so there is nothing to shrink."
    return (
        f"For predicting {design.name_y}, the data supports about "
        f"{(1 - record.share) * slopes:.1f} effective slopes among {slopes:,} "
        f"regressor{'s' * (slopes > 1)}, and the priors shrink the rest away."
    )


def section(record: ShrinkageRecord) -> Section:
    text = (
        "The estimate is the mean of two posteriors for the standardised slopes: a "
        "ridge's, which shrinks all alike, and a horseshoe's, which spares the large "
        f"ones (seed {record.arguments.seed}). Share of the slopes' degrees of freedom "
        f"given up: {record.share:.3f}."
    )
    if record.arguments.doubted:
        text += f" With a scale of their own: {listing(record.doubted, 12)}."
    elif record.doubted:
        text += (
            " It treats all columns alike; the other estimators doubt those that the "
            "adaptive lasso dropped."
        )
    return Section("Shrinkage", f"{text} cross_validate() tells how well it predicts.")
