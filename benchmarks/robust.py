"""The coverage, width and cost of the robust standard errors.

python -m benchmarks.robust [coverage | cost]
"""

import argparse
import time
from collections.abc import Iterator

import geopandas
import numpy as np

import spreg_ext as sx
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.simulate import lattice

from .placebo import inferences, margins
from .report import print_table
from .trials import run

SIDE = 20
MODELS = {"lag": (0.5, 0.0), "error": (0.0, 0.5), "both": (0.4, 0.4)}


def _coverage(draws: int) -> Iterator[list[object]]:
    """On a queen lattice. Each replication draws its own regressors."""
    n, w = SIDE**2, SpatialMatrix(lattice(SIDE, SIDE))
    spreads = {
        "equal": lambda x: np.ones(n),
        "by a regressor": lambda x: 0.5 + np.abs(x[:, 0]),
        "by place": lambda x: np.linspace(0.4, 2, n),
    }
    for model, (rho, lam) in MODELS.items():
        lag, error = (np.linalg.inv(np.eye(n) - value * w.csr) for value in (rho, lam))
        truth = np.array([1, 1, -1, *(value for value in (rho, lam) if value)])
        weights = [w if value else None for value in (rho, lam)]
        for name, spread in spreads.items():
            rng, errors, halves, kinds = np.random.default_rng(0), [], [], []
            for _ in range(draws):
                x = rng.normal(size=(n, 2))
                y = lag @ (1 + x @ [1, -1] + error @ (spread(x) * rng.normal(size=n)))
                fit = sx.ML_SARAR(y, x, *weights, method="sparse")
                errors.append(np.abs(fit.betas[:, 0] - truth))
                kinds = kinds or inferences(fit, "white", "spatial")
                halves.append(margins(fit, kinds))
            half = np.swapaxes(halves, 0, 1)
            covered = 100 * np.mean(np.array(errors) < half, axis=1)
            cells = [" / ".join(f"{share:.0f}" for share in row) for row in covered]
            yield [model, name, *cells, float(np.mean(half[2] / half[0]))]


def _cost(units: int, rounds: int) -> Iterator[list[object]]:
    """The CPU time of a fit with ten regressors, against that with default errors."""
    side, rng = round(units**0.5), np.random.default_rng(0)
    w, x = lattice(side, side), rng.normal(size=(side**2, 10))
    y = shock = x.sum(axis=1) + rng.normal(size=len(x))
    for _ in range(40):
        y = shock + 0.5 * (w @ y)
    places = geopandas.points_from_xy(*np.divmod(np.arange(len(x)), side))
    mapped = geopandas.GeoDataFrame(x, geometry=places).rename(columns=str)
    variants = [
        (mapped, {}),
        (mapped, {"robust": "white"}),
        (mapped, {"robust": "hac"}),
        (mapped, {"robust": "cluster", "cluster": np.arange(len(x)) // 50}),
        (mapped, {"robust": "spatial"}),
        (x, {"robust": "spatial"}),
    ]
    for model, terms in MODELS.items():
        seconds = []
        for data, options in variants * rounds:
            start = time.process_time()
            sx.ML_SARAR(y, data, *(w if value else None for value in terms), **options)
            seconds.append(time.process_time() - start)
        plain, *others = np.reshape(seconds, (rounds, -1)).min(axis=0).tolist()
        yield [model, plain, *(other / plain for other in others)]


def coverage(arguments: argparse.Namespace) -> None:
    title = "Percent covered by 95% intervals: constant / x1 / x2 / rho or lam"
    header = ["model", "variances", "default", "white", "spatial", "spatial's width"]
    print_table(title, header, _coverage(arguments.draws), 2)


def cost(arguments: argparse.Namespace) -> None:
    kinds = ["white", "hac", "cluster", "spatial", "spatial, no geometry"]
    title = "CPU time as a multiple of that with the default errors"
    rows = _cost(arguments.units, arguments.rounds)
    print_table(title, ["model", "default, s", *kinds], rows, 2)


if __name__ == "__main__":
    run(__doc__, coverage, cost, draws=600, units=100_000, rounds=2)
