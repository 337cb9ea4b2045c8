"""How coefficients vary among the sources, which tells how far the target may stray.

Each source's coefficients are taken for the pooled ones plus a normal draw, whose mean
and covariance come from the EM algorithm. That distribution is the target's prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from ...kernels.arrays import Array, Indices
from ...kernels.solvers.projection import span
from ..lasso.losses import Working

FEWEST_SOURCES = 2
LEVEL = 0.001  # of the test that the sources differ at all
ROUNDS = 30
BORROWED_ROWS = 5  # a source's error variance leans on the common one by this many


@dataclass(frozen=True)
class Variation:
    """The mean and covariance of a region's departure on `columns`.

    `noise` is the error variance that is left within the sources.
    """

    columns: Indices
    mean: Array
    covariance: Array
    noise: float


def variation_among(sources: Sequence[Working], columns: Indices) -> Variation | None:
    """None, unless the sources clearly differ.

    Each problem holds only `columns`, and its outcome is the pooled fit's residual.
    """
    if len(sources) < FEWEST_SOURCES or not _differ(sources):
        return None
    # In these coordinates the pooled regressors are uncorrelated, with variance one.
    counts = np.array([source.count for source in sources])
    _, r, kept = span(np.vstack([source.design for source in sources]))
    back = np.linalg.inv(r) * np.sqrt(counts.sum())
    designs = [source.design[:, kept] @ back for source in sources]
    grams = np.array([design.T @ design for design in designs])
    moments = np.array([s.outcome @ d for s, d in zip(sources, designs, strict=True)])
    squares = np.array([source.outcome @ source.outcome for source in sources])
    mean, covariance, noise = _expect_maximise(grams, moments, squares, counts)
    return Variation(columns[kept], back @ mean, back @ covariance @ back.T, noise)


def _differ(sources: Sequence[Working]) -> bool:
    """Chow's test of common coefficients against each source's own."""
    bases = [span(source.design)[0] for source in sources]
    common = span(np.vstack([source.design for source in sources]))[0]
    outcome = np.concatenate([source.outcome for source in sources])
    own = sum(np.sum((s.outcome @ q) ** 2) for s, q in zip(sources, bases, strict=True))
    used = sum(min(q.shape[1], s.count) for s, q in zip(sources, bases, strict=True))
    between, within = used - common.shape[1], sum(s.count for s in sources) - used
    gain, left = own - np.sum((outcome @ common) ** 2), outcome @ outcome - own
    if min(between, within, gain, left) <= 0:
        return False
    return bool(fdtrc(between, within, gain / between / (left / within)) < LEVEL)


def _expect_maximise(
    grams: Array, moments: Array, squares: Array, counts: Indices
) -> tuple[Array, Array, float]:
    regions, size = moments.shape
    noise = squares.sum() / counts.sum()
    noises, covariance = np.full(regions, noise), 0.02 * noise * np.eye(size)
    for _ in range(ROUNDS):
        precision = np.linalg.inv(covariance)
        spreads = np.linalg.inv(grams / noises[:, None, None] + precision)
        pulls = np.einsum("rij,rj->ri", spreads, moments / noises[:, None])
        mean = np.linalg.solve(
            regions * np.eye(size) - spreads.sum(axis=0) @ precision, pulls.sum(axis=0)
        )
        own = pulls + spreads @ (precision @ mean)
        left = squares - 2 * np.einsum("ri,ri->r", own, moments)
        left += np.einsum("rij,rij->r", grams, spreads + own[:, :, None] * own[:, None])
        noise = left.sum() / counts.sum()
        noises = (left + BORROWED_ROWS * noise) / (counts + BORROWED_ROWS)
        scatter = ((own - mean).T @ (own - mean) + spreads.sum(axis=0)) / regions
        # Few sources cannot fill a large matrix, so it leans on a round one.
        lean = size / (size + 2 * regions)
        covariance = (1 - lean) * scatter + lean * scatter.trace() / size * np.eye(size)
    return mean, covariance, float(noise)
