"""How often a regressor made of noise is called significant beside a real outcome.

python -m benchmarks.placebo [maps | laws | widths] [--fresh]
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import spreg_ext as sx
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.results.fit import Fit
from spreg_ext.results.inference import Inference

from .maps import Patch, patches
from .report import print_table
from .trials import chosen_maps, run

UNITS = 500
PATCHES = 8
MODELS = {"least squares": (0, 0), "lag": (1, 0), "error": (0, 1), "both": (1, 1)}


def inferences(fit: Fit, *kinds: str, geometry: bool = True) -> list[Inference]:
    """The kinds of errors for this fit's map. They serve all the draws on it."""
    sample = fit.sample
    if not geometry:
        sample = replace(sample, table=replace(sample.table, data=None))
    asked = (replace(sample.settings, robust=kind) for kind in kinds)
    return [Inference.of(replace(sample, settings=settings)) for settings in asked]


def margins(fit: Fit, kinds: Sequence[Inference]) -> np.ndarray:
    """Half the width of each 95% interval: by default, and then a row a kind."""
    rows = [fit.inference.critical(0.95) * fit.std_err]
    for kind in kinds:
        vm = kind.component(fit.sample, fit.components[0], fit.effects).vm
        rows.append(kind.critical(0.95) * np.sqrt(vm.diagonal()))
    return np.array(rows)


def nearest(points: np.ndarray, k: int) -> sparse.csr_array:
    n, found = len(points), KDTree(points).query(points, k + 1)[1]
    # Coincident points need not list themselves first.
    others = np.argsort(found == np.arange(n)[:, None], axis=1, kind="stable")[:, :k]
    ends = np.repeat(np.arange(n), k), np.take_along_axis(found, others, 1).ravel()
    return sparse.csr_array((np.full(n * k, 1 / k), ends), shape=(n, n))


def _laws(draws: int) -> Iterator[list[object]]:
    """Half of the states adopt a law that does nothing, each in a random year."""
    data = sx.datasets.munnell().sort_values(["YR", "STATE"]).reset_index(drop=True)
    formula = "log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP"
    base = sx.ML_SARAR_FE.from_formula(formula, data, "queen", unit="STATE", time="YR")
    sample, rng = base.sample, np.random.default_rng(0)
    w, (n, periods) = sample.matrices["w"], sample.y.shape
    kinds = inferences(base, "white", "cluster", "spatial")
    y, x = sample.table.y, sample.table.x
    for model, terms in MODELS.items():
        found = []
        for _ in range(draws):
            start = np.where(
                rng.permutation(n) < n / 2, rng.integers(3, periods - 3, n), 99
            )
            law = (np.arange(periods)[:, None] >= start).ravel() * 1.0
            weights = (w if has else None for has in terms)
            fit = sx.ML_SARAR_FE(
                y, np.c_[x, law], *weights, test_w=w, time_effects=True
            )
            half = margins(fit, kinds)[:, 4]
            found.append(abs(fit.betas[4, 0]) > half)
        yield [model, *(100 * np.mean(found, axis=0))]


def _smooth(wholes: dict, draws: int) -> Iterator[list[object]]:
    """Noise smoothed over 12 neighbours, on patches of real maps."""
    for name, whole in wholes.items():
        rng, found = np.random.default_rng(0), {model: [] for model in ("lag", "error")}
        for patch in patches(whole, min(UNITS, len(whole)) * 2 // 3, PATCHES, seed=0):
            y, x, n = patch.data["y"], patch.data.drop(columns="y"), len(patch.data)
            w, at = SpatialMatrix(nearest(patch.points, 6)), len(patch.columns) + 1
            noise = rng.normal(size=(n, draws // PATCHES))
            fields = np.linalg.solve(np.eye(n) - 0.9 * nearest(patch.points, 12), noise)
            base = sx.ML_SARAR(y, x, w, None, method="sparse")
            kinds = inferences(base, "white", "hac", "spatial")
            kinds += inferences(base, "spatial", geometry=False)
            y, x = base.sample.table.y, base.sample.table.x
            for field, model in product(fields.T, found):
                weights = (w if has else None for has in MODELS[model])
                fit = sx.ML_SARAR(y, np.c_[x, field], *weights, method="sparse")
                found[model].append(abs(fit.betas[at, 0]) > margins(fit, kinds)[:, at])
        for model, rows in found.items():
            yield [name, model, *(100 * np.mean(rows, axis=0))]


def laws(arguments: argparse.Namespace) -> None:
    header = ["model", "default", "white", "cluster", "spatial"]
    title = "Percent of placebo laws found at the 5% level"
    print_table(title, header, _laws(arguments.draws), 1)


def maps(arguments: argparse.Namespace) -> None:
    kinds = ["default", "white", "hac", "spatial", "spatial, no geometry"]
    rows = _smooth(chosen_maps(arguments), arguments.draws)
    title = "Percent of smooth placebos found at the 5% level"
    print_table(title, ["map", "model", *kinds], rows, 1)


def widths(arguments: argparse.Namespace) -> None:
    """Real regressors, whose leverage gathers in some blocks, and ideal errors."""

    def ratios(patch: Patch, rng: np.random.Generator) -> float:
        x, w = patch.data.drop(columns="y"), nearest(patch.points, 6)
        columns = x[patch.columns].to_numpy()
        shock = 0.3 * (columns / columns.std(axis=0)).sum(axis=1)
        y = np.linalg.solve(np.eye(len(x)) - 0.4 * w, rng.normal(shock))
        fit = sx.ML_SARAR(y, x, w, None, method="sparse")
        usual, spatial = margins(fit, inferences(fit, "spatial"))
        return np.mean((spatial / usual)[1:])

    def rows() -> Iterator[list[object]]:
        for name, whole in chosen_maps(arguments).items():
            rng, known = np.random.default_rng(0), min(UNITS, len(whole)) * 2 // 3
            drawn = patches(whole, known, arguments.draws // 10, seed=0)
            yield [name, np.mean([ratios(patch, rng) for patch in drawn])]

    title = "Width of the 'spatial' intervals over ML's, under independent errors"
    print_table(title, ["map", "ratio"], rows(), 2)


if __name__ == "__main__":
    run(__doc__, maps, laws, widths, draws=400)
