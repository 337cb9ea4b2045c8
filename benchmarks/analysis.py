"""How often `analyze` is fooled, how long it takes, and what cross-validation costs.

python -m benchmarks.analysis [placebo | noise | speed | folds] [--fresh]
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial

import geopandas
import numpy as np

import spreg_ext as sx
from spreg_ext.analysis import effects
from spreg_ext.analysis.chosen import Chosen
from spreg_ext.analysis.model import average_of
from spreg_ext.analysis.question import Question
from spreg_ext.results.fit import Fit

from .maps import patches
from .placebo import nearest
from .report import print_table
from .trials import chosen_maps, run


def chosen_fit(formula: str, data: geopandas.GeoDataFrame) -> Fit:
    """`analyze(...).fit`, without the cost of the predictions."""
    question, average = average_of(Question.of(formula, data, "auto", {}, {}))
    return Chosen.among(question, average).fit(question)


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
                fit = chosen_fit(f"{patch.formula} + placebo", data)
                p = fit.output.set_index("var_names")["prob"]["placebo"]
                found.append(["placebo" in effects.directions(fit), p < 0.05])
            every += found
            yield [name, *(100 * np.mean(found, axis=0))]
        yield ["overall", *(100 * np.mean(every, axis=0))]

    title = "Percent of smooth placebos that are called clear"
    print_table(title, ["map", "total impact", "coefficient"], rows(), 1)


def noise(arguments: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        for n, k in (30, 12), (100, 3), (400, 3):
            seeds = range(arguments.seed, arguments.seed + 2 * arguments.draws)
            fits = (chosen_fit(*simulated(n, k, seed, 0.0)) for seed in seeds)
            yield [n, k, 100 * np.mean([fit.k == k + 1 for fit in fits])]

    title = "Percent of runs on independent noise that keep least squares"
    print_table(title, ["units", "columns", "kept"], rows(), 1)


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def speed(arguments: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        sx.analyze(*simulated(40, 1, 0, 0.5))  # imports are not counted
        for n in 500, 25_000:
            asked = simulated(n, 15, arguments.seed, 0.5)
            yield [n, _seconds(lambda a=asked: sx.analyze(*a).summary)]

    print_table(
        "CPU seconds of analyze, with 15 columns", ["units", "seconds"], rows(), 1
    )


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
    run(__doc__, placebo, noise, speed, folds, draws=40)
