"""Each candidate's fitted mean, degrees of freedom and measures of fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..kernels.arrays import Array
from ..kernels.likelihood.jacobian import Jacobian
from ..kernels.likelihood.regression import Regression
from ..kernels.matrices.filters import Filter
from ..kernels.matrices.mixed_logdet import MixedLogdet
from ..kernels.parallel import parallel_map
from ..results.estimates import squared_correlation
from .candidates import Candidate, Fitter
from .model_space import Key


@dataclass(frozen=True)
class Measures:
    """`mean` is S^-1 X beta, with such effects as the fitter's y has. `df` is tr J.

    `mallows` is tr(J Omega), where that was asked for.
    """

    mean: Array
    df: float
    mallows: float
    pr2: float
    moran: float


def measure_all(
    fitter: Fitter, candidates: Mapping[Key, Candidate], reference: Candidate | None
) -> dict[Key, Measures]:
    """Measure the candidates in parallel. `reference` supplies Omega."""
    found = parallel_map(
        _measure,
        list(candidates.values()),
        fitter,
        reference,
        progress=fitter.sample.settings.progress,
        label="candidates",
    )
    return dict(zip(candidates, found, strict=True))


def jacobian(
    fitter: Fitter, candidate: Candidate, data: Regression | None = None
) -> Jacobian:
    """The slope of the candidate's mean in y. `data` is without its effects."""
    data, estimate = data or fitter.without_effects(candidate), candidate.estimate
    # With gaps, the effects leave about this share of the log-determinant.
    periods = fitter.count / len(data.y) if fitter.has_gaps else data.periods
    lag, error = fitter.filters(candidate)

    def hessian(part: Filter) -> Array:
        values = np.array([value for _, value in part.terms])
        logdet = MixedLogdet([matrix for matrix, _ in part.terms], values)
        return periods * logdet.derivatives(np.abs(data.y[:, 0]))[1]

    hessians, held = (hessian(lag), hessian(error)), estimate.at_bound
    return Jacobian.of(
        data.y, data.x, estimate.beta, lag, error, hessians, fitter.count, held
    )


def _measure(
    candidate: Candidate, fitter: Fitter, reference: Candidate | None
) -> Measures:
    candidate = candidate.at_maximum
    data = fitter.without_effects(candidate)
    slope, mallows = jacobian(fitter, candidate, data), np.nan
    if reference:
        mallows = reference.estimate.sig2 * slope.covariance_trace(
            *fitter.filters(reference)
        )
    sample, component = fitter.sample, candidate.component
    u = fitter.filters(candidate)[0].apply(data.y) - data.x @ component.beta
    e = component.error_filter(sample.whitened.matrices).apply(u)
    scale = sample.whitened.structure.scale
    pr2 = squared_correlation(
        sample.y, sample.y - (u if scale is None else (u.T / scale).T)
    )
    moran = sample.structure.moran_statistic(e, fitter.mean_matrix)
    mean = slope.mean - data.y + fitter.plain.y if fitter.has_gaps else slope.mean
    return Measures(mean, slope.trace(), mallows, pr2, moran)
