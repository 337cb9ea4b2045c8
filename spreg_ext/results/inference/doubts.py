"""Where the data contradicts a fit's standard errors, and which option mends them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from ...exceptions import Note, option
from ...inputs.dataset import Dataset
from ...inputs.messages import p_phrase
from ...kernels.arrays import Array, stack_rows
from ...kernels.inference import residual_tests as statistics
from ...kernels.inference.blocks import blocks_from_points
from ...kernels.inference.robust import Clusters
from ...kernels.parallel import one_blas_thread
from ...kernels.solvers.projection import span
from ..component import Component
from .dependence import BLOCKS, rough_points
from .kind import Inference

LEVEL = 0.01  # several tests are run on every fit, so each must be sure
SMALLEST_BLOCK = 25  # in smaller blocks Moran's I sees as much
NOTABLE = 0.02  # on a large map a smaller correlation is clear, but does no harm


@one_blas_thread()
def doubts(
    sample: Dataset, main: Component, e: Array, inference: Inference
) -> list[str]:
    """A note for each assumption of the errors in use that the residuals reject.

    `e` holds the standardised filtered residuals, and `main` is the fit's leading
    component.
    """
    dependence = inference.dependence
    by_unit = type(dependence) is Clusters and dependence.count == len(sample.units)
    if inference.robust not in (None, "white") and not by_unit:
        return []
    used = np.flatnonzero(main.beta)
    data = sample.whitened
    x = main.error_filter(data.matrices).apply(main.regressors(data))
    x, names = x[:, :, used], [main.names(sample)[j] for j in used]
    within = data.structure.within(x)
    found = {"related_neighbours": _related_neighbours(sample, e)}
    if not found["related_neighbours"]:
        found = {"related_blocks": _related_in_blocks(sample, e, within, names)}
    if not by_unit:
        found = {"serial_correlation": _serial_correlation(sample, e)} | found
    if inference.robust is None:
        found = {"unequal_variances": _unequal_variances(sample, e, x)} | found
    return [Note(code, text) for code, text in found.items() if text]


def _unequal_variances(sample: Dataset, e: Array, x: Array) -> str:
    """Breusch and Pagan's test, and White's on the squares too."""
    e, z = sample.structure.by_unit(e, x)
    forms = z, np.hstack([z, (z - z.mean(axis=0)) ** 2])
    tests = [
        statistics.koenker(e, form) for form in forms if form.shape[1] <= len(z) / 2
    ]
    p = min((chdtrc(df, value) for value, df in tests if df), default=1.0)
    if p >= LEVEL:
        return ""
    remedy = option("robust", "cluster" if sample.is_panel else "white")
    return (
        f"The errors have unequal variances ({p_phrase(p)}), which these standard "
        f"errors do not allow for. Use {remedy}."
    )


def _serial_correlation(sample: Dataset, e: Array) -> str:
    statistic = sample.structure.serial_correlation(e)
    if statistic is None or not (p := chdtrc(1, statistic)) < LEVEL:
        return ""
    return (
        "A unit's errors are correlated over time (serial correlation, "
        f"{p_phrase(p)}), so these standard errors may be far too small. Use "
        f"{option('robust', 'cluster')}."
    )


def _related_neighbours(sample: Dataset, e: Array) -> str:
    for matrix in (matrices := {id(m): m for m in sample.matrices.values()}).values():
        moran = sample.structure.moran(e, matrix)
        p = moran.p_value * len(matrices)
        if p < LEVEL and moran.statistic > NOTABLE:
            return (
                f"Neighbours' errors are still related (Moran's I, {p_phrase(p)}), so "
                "these standard errors may be too small. Use "
                f"{option('robust', 'spatial')}."
            )
    return ""


def _related_in_blocks(
    sample: Dataset, e: Array, x: Array, names: Sequence[str]
) -> str:
    """Dependence that reaches past the neighbours, which Moran's I can miss.

    Each unit pulls on each coefficient. Without dependence, the sum of the pulls in a
    block has the variance of the sum of their squares.
    """
    e, x = sample.structure.grid(e, 0), sample.structure.grid(x, 0)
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
        f"The errors are related across whole parts of the map ({p_phrase(p)}{where}),"
        " so these standard errors may be too small. Use "
        f"{option('robust', 'spatial')}."
    )
