"""Efficiency, test size and coverage of the shrinkage estimators, by simulation.

The design is that of Al-Momani and Arashi (2024), with n = 100, 20 doubted columns,
correlation .9 and spatial dependence .9. Every replication draws a new X.
"""

import argparse
from collections.abc import Iterator

import numpy as np

import spreg_ext as sx
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.shrinkage.performance.resampling import ratio_of_means
from spreg_ext.simulate import lattice, shrinkage_design

from .report import print_table

DELTAS = (0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2)
MIXED_SIGNS = np.array([1, -1, 0.5, 0, -1])
# Of the fifth main column, which adjoins the doubted ones; the first doubted; all.
GROUPS = {"main": slice(5), "fifth main": 4, "first doubted": 5, "all": slice(None)}
MODELS = {"error": sx.Shrinkage_Error, "lag": sx.Shrinkage_Lag}


def replicate(
    count: int, seed: int, model: str, delta: float, *, mixed: bool, auto: bool
) -> Iterator[tuple[sx.Shrinkage_Error, np.ndarray]]:
    """Default fits, each with the true coefficients."""
    random, w = np.random.default_rng(seed), SpatialMatrix(lattice(10, 10))
    for _ in range(count):
        d = shrinkage_design(delta=delta, model=model, seed=random)
        y, beta = d.y, d.beta
        if mixed:
            y = y + d.x[:, :5] @ (MIXED_SIGNS - beta[:5])
            beta = np.concatenate([MIXED_SIGNS, beta[5:]])
        nuisance = "auto" if auto else d.nuisance
        yield MODELS[model](y, d.x, w, nuisance, method="sparse"), beta


def row(fits: Iterator[tuple[sx.Shrinkage_Error, np.ndarray]]) -> list[object]:
    """Efficiency of the main and of all coefficients, rejections, and coverage."""
    losses, totals, rejected, covered = [], [], [], []
    for fit, beta in fits:
        errors = fit.estimates.to_numpy()[1:-1].T - beta
        losses.append(np.sum(errors[:, :5] ** 2, axis=1))
        totals.append(np.sum(errors**2, axis=1))
        rejected.append(fit.p_value < 0.05)
        covered.append(np.abs(errors[-1]) < 1.96 * fit.std_err[1:-1])
    ratios, mc_errors = ratio_of_means(np.array(losses))
    coverage = np.mean(covered, axis=0)
    return [
        *ratios[2:-1],
        f"{ratios[-1]:.2f} ± {mc_errors[-1]:.2f}",
        ratio_of_means(np.array(totals))[0][-1],
        f"{np.mean(rejected):.1%}",
        *(f"{np.mean(coverage[group]):.1%}" for group in GROUPS.values()),
    ]


def bootstrap_coverage(count: int, seed: int, delta: float) -> list[str]:
    """Of the intervals that the spread of `bootstrap()` would give."""
    covered = [
        np.abs(fit.betas[1:-1, 0] - beta) < 1.96 * fit.bootstrap(100).std().iloc[1:-1]
        for fit, beta in replicate(count, seed, "error", delta, mixed=False, auto=False)
    ]
    coverage = np.mean(covered, axis=0)
    return [f"{np.mean(coverage[group]):.1%}" for group in GROUPS.values()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=20240125)
    options = parser.parse_args()
    count, seed = options.replications, options.seed
    header = ["Δ", "ridge", "ridge_restricted", "pretest", "stein", "positive_stein"]
    header += [
        "the same, all columns",
        "rejects",
        *(f"covers {group}" for group in GROUPS),
    ]
    few = (0, 0.5, 1, 2)
    for title, model, deltas, share, mixed, auto in (
        ("Error model", "error", DELTAS, 1, False, False),
        ("Lag model", "lag", few, 2, False, False),
        ("Error model, main coefficients of mixed signs", "error", few, 2, True, False),
        ("Error model, nuisance='auto'", "error", few, 2, False, True),
    ):
        draws = count // share
        rows = (
            [f"{d:g}", *row(replicate(draws, seed, model, d, mixed=mixed, auto=auto))]
            for d in deltas
        )
        print_table(f"{title}: {draws} replications", header, rows, digits=2)
    print_table(
        f"Intervals from the bootstrap's spread: {count // 5} replications",
        ["Δ", *header[-len(GROUPS) :]],
        ([f"{d:g}", *bootstrap_coverage(count // 5, seed, d)] for d in (0, 0.75, 2)),
    )


if __name__ == "__main__":
    main()
