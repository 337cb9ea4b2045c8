"""The Bayes estimate against its rivals on real maps, and its speed and intervals.

python -m benchmarks.shrinkage_bayes [maps | wide | speed | coverage] [--fresh]
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import spreg_ext as sx

from .election import rmse
from .maps import Patch, patches, real_maps
from .report import print_table
from .rivals import by_model, error_model, ridge
from .trials import chosen_maps, run


def shrunk(estimator: str) -> Callable[[Patch], np.ndarray]:
    options = {"estimator": estimator, "method": "sparse"}
    return lambda patch: by_model(patch, sx.Shrinkage_Error, "knn:6", **options)


def errors(drawn: Iterator[Patch], methods: list[Callable]) -> np.ndarray:
    """Each method's root mean squared error on the hidden units, over the patches."""
    each = [
        [rmse(method(p) - p.data["y"][~p.known]) for method in methods] for p in drawn
    ]
    return np.mean(each, axis=0)


def maps(arguments: argparse.Namespace) -> None:
    methods = [ridge, error_model, shrunk("positive_stein"), shrunk("bayes")]

    def rows() -> Iterator[list[object]]:
        shares = []
        for name, data in chosen_maps(arguments).items():
            drawn = patches(data, arguments.known, arguments.patches, arguments.seed)
            if len(data) >= 1.2 * arguments.known:
                found = errors(drawn, methods)
                shares.append(found / found[:-1].min())
                yield [name, data.shape[1] - 2, *shares[-1]]
        yield ["mean", "", *np.mean(shares, axis=0)]

    title = f"Error from {arguments.known} known units, as a share of the best rival's"
    print_table(title, ["map", "columns", "RidgeCV", "ML", "Stein", "bayes"], rows())


def wide(arguments: argparse.Namespace) -> None:
    if not arguments.folder:
        raise SystemExit("wide needs the election data: give --folder.")
    data = real_maps(arguments.folder)["2016 margins"]
    rng, points = np.random.default_rng(arguments.seed), data.get_coordinates()

    def patch() -> Patch:
        distances = np.linalg.norm(
            points - points.iloc[rng.integers(len(data))], axis=1
        )
        part = data.iloc[np.argsort(distances)[:60]].reset_index(drop=True)
        return Patch(part, rng.permutation(60) < 40)

    def trial(p: Patch) -> list[float]:
        known, truth = p.data[p.known], p.data["y"][~p.known]
        fit = sx.Shrinkage_Error.from_formula(
            p.formula, known, "knn:6", estimator="bayes"
        )
        found = fit.predict(p.hidden, y="data", interval=True)[~p.known]
        return [
            rmse(ridge(p) - truth),
            rmse(found["predicted"] - truth),
            rmse(found["std_err"]),
            truth.between(found["lower"], found["upper"]).mean(),
        ]

    found = np.mean([trial(patch()) for _ in range(arguments.patches)], axis=0)
    header = ["RidgeCV's error", "bayes' error", "its std_err", "95% intervals cover"]
    print_table("2016 margins from 40 counties and 51 columns", header, [found])


def speed(arguments: argparse.Namespace) -> None:
    def seconds(model: type, shape: tuple[int, int], k: int) -> float:
        rng, w = np.random.default_rng(arguments.seed), sx.simulate.lattice(*shape)
        x = rng.normal(size=(w.shape[0], k))
        y = x[:, :5].sum(axis=1) + 3 * w @ rng.normal(size=len(x))
        times = []
        for _ in range(3):
            start = time.process_time()
            model(y, x, w, estimator="bayes")
            times.append(time.process_time() - start)
        return min(times)

    sizes = [((5, 8), 51), ((20, 25), 50), ((20, 25), 200), ((100, 250), 50)]
    models = sx.Shrinkage_Error, sx.Shrinkage_Lag
    rows = (
        [shape[0] * shape[1], k, *(seconds(model, shape, k) for model in models)]
        for shape, k in sizes
    )
    print_table("CPU seconds for a fit", ["n", "k", "error", "lag"], rows, 2)


def coverage(arguments: argparse.Namespace) -> None:
    """Correlated columns of opposite signs are the priors' worst case."""
    w, beta = sx.simulate.lattice(20, 20), np.r_[1.0, -1, 0.5, -0.5, np.zeros(6)]
    spread = np.linalg.inv(np.eye(400) - 0.5 * w)

    def covered(seed: int, unequal: bool, **options: object) -> np.ndarray:
        rng = np.random.default_rng(seed)
        x = 0.2 * rng.normal(size=(400, 10)) + rng.normal(size=(400, 1))
        scale = 0.3 + 5 * np.abs(x[:, 0] - x[:, 1]) if unequal else 1.5
        y = x @ beta + spread @ (scale * rng.normal(size=400))
        if "sample_weight" in options:
            options["sample_weight"] = scale**-2
        fit = sx.Shrinkage_Error(y, x, w, range(4, 10), method="sparse", **options)
        reach = fit.inference.critical(0.95) * fit.std_err[1:]
        inside = np.abs(fit.betas[1:, 0] - np.append(beta, 0.5)) < reach
        return np.array([inside[:2].mean(), inside[2:10].mean(), inside[10]])

    def rows() -> Iterator[list[object]]:
        remedies = {}, {"robust": "white"}, {"sample_weight": "1 / variance"}
        for estimator in "positive_stein", "bayes":
            for unequal, asked in (False, {}), *((True, one) for one in remedies):
                one = partial(covered, unequal=unequal, estimator=estimator, **asked)
                found = [one(seed) for seed in range(arguments.replications)]
                variances = "unequal" if unequal else "equal"
                yield [estimator, variances, asked, *100 * np.mean(found, axis=0)]

    header = ["estimator", "variances", "options", "x1, x2", "other x", "lambda"]
    print_table("Coverage of 95% intervals, %", header, rows(), 1)


if __name__ == "__main__":
    run(__doc__, maps, wide, speed, coverage, known=100, patches=20, replications=200)
