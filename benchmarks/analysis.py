"""How often `analyze` is fooled, and what cross-validation costs.

python -m benchmarks.analysis [placebo | noise | folds] [--fresh]
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial

import geopandas
import numpy as np

import spreg_ext as sx

from .maps import patches
from .placebo import nearest
from .report import print_table
from .trials import chosen_maps, run

KINDS = ("direct", "indirect", "total")


def simulated(n: int, k: int, seed: int, rho: float) -> tuple[str, object]:
    """Random points with a lag on six neighbours; pure noise if rho is 0."""
    rng = np.random.default_rng(seed)
    points, x, y = (
        rng.uniform(0, 1e5, (n, 2)),
        rng.normal(size=(n, k)),
        rng.normal(size=n),
    )
    if rho:
        w, shock = nearest(points, 6), y + x @ rng.normal(0, 0.5, k)
        for _ in range(50):
            y = shock + rho * w @ y
    columns = {f"x{j}": column for j, column in enumerate(x.T)}
    places = geopandas.points_from_xy(*points.T, crs=32617)
    data = geopandas.GeoDataFrame(columns | {"y": y}, geometry=places)
    return "y ~ " + " + ".join(columns), data


def placebo(arguments: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        rng, every = np.random.default_rng(arguments.seed), []
        for name, whole in chosen_maps(arguments).items():
            found, known = [], min(300, len(whole)) * 2 // 3
            for patch in patches(whole, known, arguments.draws, arguments.seed):
                spread = np.eye(len(patch.data)) - 0.9 * nearest(patch.points, 12)
                field = np.linalg.solve(spread, rng.normal(size=len(spread)))
                data = patch.data.assign(placebo=field)
                table = sx.analyze(f"{patch.formula} + placebo", data).fit.impacts()
                row = table.loc["placebo"]
                found.append([row[f"{k}_lower"] * row[f"{k}_upper"] > 0 for k in KINDS])
            every += found
            yield [name, *(100 * np.mean(found, axis=0))]
        yield ["overall", *(100 * np.mean(every, axis=0))]

    title = "Percent of smooth placebos that are called clear"
    print_table(title, ["map", *KINDS], rows(), 1)


def noise(arguments: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        for n, k in (30, 12), (100, 3), (400, 3):
            seeds = range(arguments.seed, arguments.seed + 2 * arguments.draws)
            asked = (simulated(n, k, seed, 0.0) for seed in seeds)
            fits = (sx.analyze(*one, effects="bic").fit for one in asked)
            yield [n, k, 100 * np.mean([fit.k == k + 1 for fit in fits])]

    title = 'Percent of runs on noise in which effects="bic" keeps least squares'
    print_table(title, ["units", "columns", "kept"], rows(), 1)


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def folds(arguments: argparse.Namespace) -> None:
    quadrant = {"group": "part", "target": 0}
    models = {
        "ML_SARAR": (sx.ML_SARAR, ["knn:6"], {}),
        "GM_SARAR": (sx.GM_SARAR, ["knn:6"], {}),
        "Stein": (sx.Shrinkage_Error, ["knn:6"], {}),
        "Bayes": (sx.Shrinkage_Error, ["knn:6"], {"estimator": "bayes"}),
        "Average_SARAR": (sx.Average_SARAR, ["auto"], {}),
        "Lasso_Lag": (sx.Lasso_Lag, ["knn:6"], {}),
        "TranSAR": (sx.TranSAR, ["knn:6"], quadrant),
    }

    def trial(name: str, seed: int) -> list[float]:
        model, weights, options = models[name]
        formula, data = simulated(400, 10, seed, 0.0)
        data["part"] = (data.geometry.x // 25_000).astype(int)
        fitting = partial(model.from_formula, formula, data, *weights, **options)
        fit, start = fitting(), time.process_time()
        held = fit.cross_validate()
        cost = (time.process_time() - start) / _seconds(fitting)
        error = np.sqrt(np.mean((held["observed"] - held["predicted"]) ** 2))
        return [error / held["observed"].std(ddof=0), cost]

    def rows() -> Iterator[list[object]]:
        for name in models:
            errors, costs = np.transpose([trial(name, seed) for seed in range(5)])
            yield [name, errors.mean(), errors.min(), np.median(costs)]

    header = ["model", "error over the spread of y", "its least", "cost, in fits"]
    print_table("Ten folds on pure noise", header, rows())


if __name__ == "__main__":
    run(__doc__, placebo, noise, folds, draws=40)
