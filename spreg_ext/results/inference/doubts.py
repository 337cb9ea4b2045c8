"""Where the data contradicts a fit's standard errors, and which option mends them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from ...inputs.dataset import Dataset
from ...kernels.arrays import Array, stack_rows
from ...kernels.inference import residual_tests as statistics
from ...kernels.inference.blocks import blocks_from_points
from ...kernels.inference.robust import Clusters
from ...kernels.likelihood.regression import Effects, Regression
from ...kernels.parallel import one_blas_thread
from ...kernels.solvers.projection import span
from ..component import Component
from ..panels import residuals
from .dependence import BLOCKS, rough_points
from .kind import Inference

LEVEL = 0.01  # several tests are run on every fit, so each must be sure
SMALLEST_BLOCK = 25  # in smaller blocks Moran's I sees as much
NOTABLE = 0.02  # on a large map a smaller correlation is clear, but does no harm


@one_blas_thread()
def doubts(
    sample: Dataset, main: Component, e: Array, effects: Effects, inference: Inference
) -> list[str]:
    """A note for each assumption of the errors in use that the residuals reject.

    `e` holds the filtered residuals, and `main` is the fit's leading component.
    """
    dependence = inference.dependence
    by_unit = isinstance(dependence, Clusters) and dependence.count == len(sample.units)
    if inference.robust not in (None, "white") and not by_unit:
        return []
    used = np.flatnonzero(main.beta)
    x = main.error_filter(sample.matrices).apply(main.regressors(sample))
    x, names = x[:, :, used], [main.names(sample)[j] for j in used]
    if sample.cells is None:
        within = Regression.of(e, x, None, None, effects).x
    else:
        within = sample.cells.remove_effects(x, effects == "both")
    notes = [
        inference.robust is None and _unequal_variances(sample, e, x),
        not by_unit and _serial_correlation(sample, e),
        _related_neighbours(sample, e) or _related_in_blocks(sample, e, within, names),
    ]
    return [note for note in notes if note]


def _unequal_variances(sample: Dataset, e: Array, x: Array) -> str:
    """Breusch and Pagan's test, and White's on the squares too."""
    e, z = residuals.by_unit(sample, e, x)
    forms = z, np.hstack([z, (z - z.mean(axis=0)) ** 2])
    tests = [
        statistics.koenker(e, form) for form in forms if form.shape[1] <= len(z) / 2
    ]
    p = min((chdtrc(df, value) for value, df in tests if df), default=1.0)
    if p >= LEVEL:
        return ""
    remedy = "robust='white'" if len(sample.times) == 1 else "robust='cluster'"
    return (
        f"The errors have unequal variances ({_p(p)}), which these standard errors do "
        f"not allow for. Use {remedy}."
    )


def _serial_correlation(sample: Dataset, e: Array) -> str:
    statistic = residuals.serial_correlation(sample, e)
    if statistic is None or not (p := chdtrc(1, statistic)) < LEVEL:
        return ""
    return (
        f"A unit's errors are correlated over time (serial correlation, {_p(p)}), so "
        "these standard errors may be far too small. Use robust='cluster'."
    )


def _related_neighbours(sample: Dataset, e: Array) -> str:
    for matrix in (matrices := {id(m): m for m in sample.matrices.values()}).values():
        moran = residuals.moran(sample, e, matrix)
        p = moran.p_value * len(matrices)
        if p < LEVEL and moran.statistic > NOTABLE:
            return (
                f"Neighbours' errors are still related (Moran's I, {_p(p)}), so these "
                "standard errors may be too small. Use robust='spatial'."
            )
    return ""


def _related_in_blocks(
    sample: Dataset, e: Array, x: Array, names: Sequence[str]
) -> str:
    """Dependence that reaches past the neighbours, which Moran's I can miss.

    Each unit pulls on each coefficient. Without dependence, the sum of the pulls in a
    block has the variance of the sum of their squares.
    """
    if (cells := sample.cells) is not None:
        e, x = cells.grid(e, 0), cells.grid(x, 0)
    if len(e) < SMALLEST_BLOCK * BLOCKS or not 0 < len(names) <= e.size / 4:
        return ""
    # Blocks from the graph alone would cost more than all the rest of a summary.
    if (points := rough_points(sample)) is None:
        return ""
    blocks = blocks_from_points(points, BLOCKS, e[:, 0] ** 2)
    q, r, kept = span(stack_rows(x))
    left = e.ravel() - q @ (q.T @ e.ravel())
    pulls = (q * left[:, None]).reshape(*e.shape, -1).sum(axis=1) @ np.linalg.inv(r).T
    members = blocks == np.arange(BLOCKS)[:, None]
    totals, squares = (members @ pulls) ** 2, members @ pulls**2
    values = np.sum(totals / np.where(squares > 0, squares, np.inf), axis=0)
    worst = int(np.argmax(values))
    if (p := chdtrc(BLOCKS, values[worst]) * len(kept)) >= LEVEL:
        return ""
    is_level = names[kept[worst]] in sample.names[: sample.constant]
    where = "" if is_level else f", most clearly for {names[kept[worst]]}"
    return (
        f"The errors are related across whole parts of the map ({_p(p)}{where}), so "
        "these standard errors may be too small. Use robust='spatial'."
    )


def _p(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
