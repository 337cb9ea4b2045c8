"""The Bayes estimate against its rivals on real maps, and its speed and intervals.

python -m benchmarks.shrinkage_bayes [maps | wide | speed | coverage] [--patches P]

The election maps join when --folder or SPREG_EXT_ELECTION names their folder.
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import spreg_ext as sx

from .election import rmse
from .maps import Patch, patches, real_maps
from .report import print_table
from .rivals import by_model, error_model, ridge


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
        for name, data in real_maps(arguments.folder).items():
            drawn = patches(data, arguments.known, arguments.patches, arguments.seed)
            if len(data) >= 1.2 * arguments.known:
                found = errors(drawn, methods)
                shares.append(found / found[:-1].min())
                yield [name, data.shape[1] - 2, *shares[-1]]
        yield ["mean", "", *np.mean(shares, axis=0)]

    title = f"Error from {arguments.known} known units, as a share of the best rival's"
    print_table(title, ["map", "columns", "RidgeCV", "ML", "Stein", "bayes"], rows())


def wide(arguments: argparse.Namespace) -> None:
    data = real_maps(arguments.folder)["2016 margins"]
    rng, points = np.random.default_rng(arguments.seed), data.get_coordinates()

    def patch() -> Patch:
        distances = np.linalg.norm(
            points - points.iloc[rng.integers(len(data))], axis=1
        )
        part = data.iloc[np.argsort(distances)[:60]].reset_index(drop=True)
        return Patch(part, rng.permutation(60) < 40)

    drawn = (patch() for _ in range(arguments.patches))
    found = errors(drawn, [ridge, shrunk("bayes")])
    title = "2016 margins from 40 counties and 51 columns"
    print_table(title, ["RidgeCV", "bayes", "ratio"], [[*found, found[1] / found[0]]])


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
        fit = sx.Shrinkage_Error(y, x, w, range(4, 10), method="sparse", **options)
        reach = fit.inference.critical(0.95) * fit.std_err[1:]
        inside = np.abs(fit.betas[1:, 0] - np.append(beta, 0.5)) < reach
        return np.array([inside[:2].mean(), inside[2:10].mean(), inside[10]])

    def rows() -> Iterator[list[object]]:
        for estimator in "positive_stein", "bayes":
            for unequal, robust in (False, None), (True, None), (True, "white"):
                one = partial(
                    covered, unequal=unequal, estimator=estimator, robust=robust
                )
                shares = np.mean(
                    [one(s) for s in range(arguments.replications)], axis=0
                )
                yield [
                    estimator,
                    "unequal" if unequal else "equal",
                    robust,
                    *100 * shares,
                ]

    header = ["estimator", "variances", "robust", "x1, x2", "other x", "lambda"]
    print_table("Coverage of 95% intervals, %", header, rows(), 1)


def main() -> None:
    trials = {trial.__name__: trial for trial in (maps, wide, speed, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", nargs="?", choices=trials, default="maps")
    parser.add_argument("--folder", default=os.environ.get("SPREG_EXT_ELECTION"))
    parser.add_argument("--known", type=int, default=100)
    parser.add_argument("--patches", type=int, default=20)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.trial == "wide" and not arguments.folder:
        parser.error("wide needs the election data: give --folder.")
    warnings.simplefilter("ignore", sx.exceptions.SpregExtWarning)
    trials[arguments.trial](arguments)


if __name__ == "__main__":
    main()
