"""What an error process adds to transfer on real maps, and how its intervals cover.

python -m benchmarks.transfer_errors [maps | coverage | cost] [--targets T]

The election maps join when --folder or SPREG_EXT_ELECTION names their folder.
"""

import argparse
import os
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2

import spreg_ext as sx

from .election import rmse
from .maps import real_maps
from .report import print_table

UNITS_A_REGION = 60
MOST_REGIONS = 20


def regional(data: Any, seed: int) -> Any:
    """The map with a column "region" of compact groups."""
    count = min(max(len(data) // UNITS_A_REGION, 4), MOST_REGIONS)
    points = data.get_coordinates().to_numpy()
    return data.assign(region=kmeans2(points, count, minit="++", seed=seed)[1])


def target_errors(data: Any, region: int, rng: np.random.Generator) -> list[float]:
    """Fit on 40 of the target's 60 adjoining units, and predict the other 20."""
    formula = "y ~ " + " + ".join(data.columns.drop(["y", "geometry", "region"]))
    own = data[data["region"] == region]
    own = own.loc[
        own.distance(own.geometry.iloc[rng.integers(len(own))]).nsmallest(60).index
    ]
    unseen = rng.permutation(len(own)) < len(own) / 3
    known = data[(data["region"] != region) | data.index.isin(own.index[~unseen])]
    hidden, groups = (
        own.assign(y=own["y"].mask(unseen)),
        {"group": "region", "target": region},
    )
    fits = [
        sx.Lasso_Lag.from_formula(formula, own[~unseen], "knn:6"),
        *(
            sx.TranSAR.from_formula(formula, known, "knn:6", **groups, **terms)
            for terms in ({}, {"m": "same"}, {"slx_lags": 1})
        ),
    ]
    return [
        rmse((fit.predict(hidden, y="data")[:, 0] - own["y"])[unseen]) for fit in fits
    ]


def maps(arguments: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        shares = []
        for name, data in real_maps(arguments.folder).items():
            rng, data = (
                np.random.default_rng(arguments.seed),
                regional(data, arguments.seed),
            )
            sizes = data["region"].value_counts()
            targets = np.resize(sizes.index[sizes >= 30], arguments.targets)
            found = np.array([target_errors(data, target, rng) for target in targets])
            shares.append(found.mean(axis=0) / found[:, 1].mean())
            spread = np.std(found[:, 2] - found[:, 1], ddof=1) / found[:, 1].mean()
            yield [name, *shares[-1], spread / np.sqrt(len(found))]
        yield ["mean", *np.mean(shares, axis=0), ""]

    header = [
        "map",
        "Lasso_Lag",
        "TranSAR",
        'm="same"',
        "slx_lags=1",
        's.e. of m="same"',
    ]
    print_table("Error on unseen units, as a share of TranSAR's", header, rows())


def coverage(arguments: argparse.Namespace) -> None:
    w, beta = sx.simulate.lattice(10, 10), np.array([1.0, -1.0, 0.0, 0.0])
    lag = np.linalg.inv(np.eye(100) - 0.4 * w)

    def covered(
        seed: int, sources: int, lam: float, unequal: bool, **options: Any
    ) -> Any:
        rng, error = np.random.default_rng(seed), np.linalg.inv(np.eye(100) - lam * w)

        def region() -> tuple:
            x = rng.normal(size=(100, 4))
            e = rng.normal(size=100) * (0.2 + np.abs(x[:, 0]) if unequal else 1)
            return lag @ (x @ beta + error @ e), x, w

        data = region()
        if sources:
            others = [region() for _ in range(sources)]
            fit = sx.TranSAR(*data, others, detection=None, **options)
        else:
            fit = sx.Lasso_Lag(*data, **options)
        truth = np.r_[0, beta, 0.4, lam][: fit.k]
        inside = (
            np.abs(fit.betas[:, 0] - truth) < fit.inference.critical(0.95) * fit.std_err
        )
        return [*inside[[1, 2, 5]], inside[6] if lam else np.nan]

    cases = [
        (0, True, {}),
        (0, True, {"robust": "white"}),
        (0, True, {"robust": "spatial"}),
        (0.5, False, {"m": "same"}),
    ]
    rows = (
        [
            sources,
            "unequal" if unequal else f"lambda = {lam}",
            ", ".join(f"{key}={value!r}" for key, value in options.items()),
            *100
            * np.mean(
                [
                    covered(s, sources, lam, unequal, **options)
                    for s in range(arguments.replications)
                ],
                axis=0,
            ),
        ]
        for sources in (0, 3, 10)
        for lam, unequal, options in cases
    )
    header = ["sources", "errors", "options", "x1", "x2", "rho", "lambda"]
    print_table(
        "Coverage of 95% intervals, %, with 100 units a region", header, rows, 1
    )


def cost(arguments: argparse.Namespace) -> None:
    data = sx.simulate.transfer_design(sources=10, good=5, k=50, seed=arguments.seed)

    def row(m: Any) -> list[object]:
        clock = [time.process_time()]
        fit = sx.TranSAR(data.y, data.x, data.w, data.sources, m=m)
        for work in (lambda: None, fit.cross_validate, fit.borrowing):
            work()
            clock.append(time.process_time())
        seconds = np.diff(clock)
        return [m, seconds[0], *seconds[1:] / seconds[0]]

    row(None)  # the first call pays for imports
    header = ["m", "seconds a fit", "cross_validate, in fits", "borrowing, in fits"]
    print_table("The cost of ten folds", header, map(row, [None, "same"]), 2)


def main() -> None:
    trials = {trial.__name__: trial for trial in (maps, coverage, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", nargs="?", choices=trials, default="maps")
    parser.add_argument("--folder", default=os.environ.get("SPREG_EXT_ELECTION"))
    parser.add_argument("--targets", type=int, default=20)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sx.exceptions.SpregExtWarning)
    trials[arguments.trial](arguments)


if __name__ == "__main__":
    main()
