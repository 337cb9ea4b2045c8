"""The robust covariance of a likelihood model, whatever its kind of panel."""

from dataclasses import replace

import numpy as np

from ...inputs.dataset import Dataset
from ...kernels.arrays import Array
from ...kernels.inference.scores import likelihood_scores
from ...kernels.likelihood.regression import Effects, Regression
from ...kernels.matrices.matrix import CentredMatrix
from ...kernels.parallel import one_blas_thread
from ..component import Component
from ..inference import Inference
from .gaps import robust_covariance


@one_blas_thread()
def with_covariance(
    sample: Dataset, component: Component, effects: Effects, inference: Inference
) -> Component:
    """The estimate with the covariance that was asked for."""
    if sample.cells is None and not sample.dynamic:
        return inference.component(sample, component, effects)
    if inference.dependence is None or not np.isfinite(component.vm).all():
        return component
    if sample.dynamic:
        vm = _dynamic(sample, component, effects, inference)
    else:
        vm = robust_covariance(sample, component, effects, inference.dependence)
    return replace(component, vm=vm)


def _dynamic(
    sample: Dataset, component: Component, effects: Effects, inference: Inference
) -> Array:
    """The scores' mean is the bias that was removed, and so is no part of the noise."""
    data = Regression.of(sample.y, component.regressors(sample), None, None, effects)
    matrices = {
        name: CentredMatrix(matrix) if effects == "both" else matrix
        for name, matrix in sample.matrices.items()
    }
    filters = component.lag_filter(matrices), component.error_filter(matrices)
    scores = likelihood_scores(
        data.y, data.x, component.beta, *filters, data.periods, component.vm
    )
    values = scores.values - scores.values.mean(axis=(0, 1))
    return inference.covariance(replace(scores, values=values))
