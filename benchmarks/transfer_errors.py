"""What an error process adds to transfer on real maps, and how its intervals cover.

python -m benchmarks.transfer_errors [maps | coverage | verdict] [--fresh]
"""

import argparse
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2

import spreg_ext as sx

from .election import rmse
from .report import print_table
from .trials import chosen_maps, run

UNITS_A_REGION = 60
MOST_REGIONS = 20
MOST_UNITS = 4000
VARIANTS: dict[str, dict[str, Any]] = {
    "plain pooling": {"detection": None, "debias_penalty": 1e9},
    "TranSAR": {},
    'm="same"': {"m": "same"},
    "slx_lags=1": {"slx_lags": 1},
}


def regional(data: Any, seed: int) -> Any:
    """The map with a column "region" of compact groups."""
    data = data.sample(min(len(data), MOST_UNITS), random_state=seed).sort_index()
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
    hidden = own.assign(y=own["y"].mask(unseen))
    groups = {"group": "region", "target": region}
    fits = [
        sx.Lasso_Lag.from_formula(formula, own[~unseen], "knn:6"),
        *(
            sx.TranSAR.from_formula(formula, known, "knn:6", **groups, **terms)
            for terms in VARIANTS.values()
        ),
    ]
    return [
        rmse((fit.predict(hidden, y="data")[:, 0] - own["y"])[unseen]) for fit in fits
    ]


def map_errors(data: Any, targets: int, seed: int) -> np.ndarray:
    """A row a target: the error of the target alone, and then of each variant."""
    rng, data = np.random.default_rng(seed), regional(data, seed)
    sizes = data["region"].value_counts()
    regions = np.resize(sizes.index[sizes >= 30], targets)
    return np.array([target_errors(data, region, rng) for region in regions])


def maps(arguments: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        shares = []
        for name, data in chosen_maps(arguments).items():
            found = map_errors(data, arguments.targets, arguments.seed)
            found /= found[:, 2].mean()
            shares.append(found.mean(axis=0))
            spread = np.std(found[:, 3] - found[:, 2], ddof=1)
            yield [name, *shares[-1], spread / np.sqrt(len(found))]
        yield ["mean", *np.mean(shares, axis=0), ""]

    header = ["map", "target alone", *VARIANTS, 's.e. of m="same"']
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
            scale = 0.2 + np.abs(x[:, 0]) if unequal else np.ones(100)
            y = lag @ (x @ beta + error @ (scale * rng.normal(size=100)))
            return y, x, w, scale**-2 if "sample_weight" in options else None

        *data, weights = region()
        options = (
            options | {"sample_weight": weights} if weights is not None else options
        )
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
        (0, True, {"sample_weight": "1 / variance"}),
        (0.5, False, {"m": "same"}),
        (0.5, True, {"m": "same", "robust": "white"}),
    ]

    def rows() -> Iterator[list[object]]:
        for sources, (lam, unequal, options) in product((0, 3, 10), cases):
            seeds = range(arguments.replications)
            found = [covered(s, sources, lam, unequal, **options) for s in seeds]
            asked = ", ".join(f"{key}={value!r}" for key, value in options.items())
            errors = f"{'unequal' if unequal else 'equal'}, lambda = {lam}"
            yield [sources, errors, asked, *100 * np.mean(found, axis=0)]

    header = ["sources", "errors", "options", "x1", "x2", "rho", "lambda"]
    title = "Coverage of 95% intervals, %, with 100 units a region"
    print_table(title, header, rows(), 1)


def verdict(arguments: argparse.Namespace) -> None:
    """The summary's shortcuts for a large target, against folds that repeat it all."""
    counties, formula = (
        sx.datasets.turnout(),
        "pc_turnout ~ pc_college * pc_homeownership * pc_income",
    )
    sizes = counties["STATE"].value_counts()

    def row(state: str) -> list[object]:
        fit = sx.TranSAR.from_formula(
            formula,
            counties,
            "queen",
            group="STATE",
            target=state,
            seed=arguments.seed,
            progress=False,
        )
        tables = fit.verdict.table, fit.borrowing(5), fit.borrowing(10)
        alone = (table.loc["target alone"] for table in tables)
        gains = (
            f"{a.gain / a.cv_rmse:+.1%} ± {a.gain_se / a.cv_rmse:.1%}" for a in alone
        )
        return [state, fit.n, *gains]

    header = ["target", "units", "verdict", "borrowing(5)", "borrowing(10)"]
    print_table(
        "The gain over the target alone", header, map(row, sizes.index[sizes >= 100])
    )


if __name__ == "__main__":
    run(__doc__, maps, coverage, verdict, targets=20, replications=200)
