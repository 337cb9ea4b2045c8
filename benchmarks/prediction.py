"""Coverage of the 95% intervals of predictions and impacts.

python -m benchmarks.prediction --replications 200
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import spreg_ext as sx
from spreg_ext.kernels.matrices.filters import Filter
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.simulate.lattices import lattice

from .report import print_table

SIDE = 12
N = SIDE**2
BETA = np.array([1.0, -0.5, 0.5, 0.0, 0.0, 0.0])
QUEEN, ROOK = (SpatialMatrix(lattice(SIDE, SIDE, kind)) for kind in ("queen", "rook"))
MENU = {"queen": QUEEN, "rook": ROOK}


def draw(random: np.random.Generator, rho: float, lam: float, level: Any = 1.0) -> Any:
    x = random.normal(size=(N, len(BETA)))
    u = Filter.of(QUEEN, lam).solve(random.normal(size=N))
    return Filter.of(QUEEN, rho).solve(level + x @ BETA + u), x


def transfer(y: Any, x: Any, random: np.random.Generator) -> Any:
    sources = {name: (*draw(random, 0.5, 0.0), QUEEN) for name in "abc"}
    return sx.TranSAR(y, x, QUEEN, sources)


# The name, rho, lam, periods, and the fit as a function of (y, x, generator).
MODELS: list[tuple[str, float, float, int, Callable[..., Any]]] = [
    ("ML_SARAR", 0.5, 0.3, 1, lambda y, x, _: sx.ML_SARAR(y, x, QUEEN)),
    (
        "ML_SARAR",
        0.8,
        0.0,
        1,
        lambda y, x, _: sx.ML_SARAR(y, x, QUEEN, None, method="sparse"),
    ),
    ("ML_SARAR_FE", 0.5, 0.3, 3, lambda y, x, _: sx.ML_SARAR_FE(y, x, QUEEN)),
    ("Average_SARAR", 0.5, 0.3, 1, lambda y, x, _: sx.Average_SARAR(y, x, MENU)),
    ("Average_SARAR_FE", 0.5, 0.3, 3, lambda y, x, _: sx.Average_SARAR_FE(y, x, MENU)),
    (
        "Shrinkage_Error",
        0.0,
        0.6,
        1,
        lambda y, x, _: sx.Shrinkage_Error(y, x, QUEEN, [3, 4, 5], method="sparse"),
    ),
    (
        "Shrinkage_Lag",
        0.5,
        0.0,
        1,
        lambda y, x, _: sx.Shrinkage_Lag(y, x, QUEEN, [3, 4, 5], method="sparse"),
    ),
    ("Lasso_Lag", 0.5, 0.0, 1, lambda y, x, _: sx.Lasso_Lag(y, x, QUEEN)),
    ("TranSAR", 0.5, 0.0, 1, transfer),
]


def replication(seed: int, rho: float, lam: float, periods: int, model: Any) -> list:
    """The shares covered: no outcome known, 80% known, direct and total impacts."""
    random = np.random.default_rng(seed)
    level = 1.0 if periods == 1 else random.normal(size=N)
    y, x = zip(*(draw(random, rho, lam, level) for _ in range(periods)), strict=True)
    fit = model(np.concatenate(y), np.vstack(x), random)
    new_y, new_x = draw(random, rho, lam, level)
    shares = []
    for unknown in (np.ones(N, bool), random.random(N) < 0.2):
        table = fit.predict(new_x, y=np.where(unknown, np.nan, new_y), interval=True)
        shares.append(((table.lower < new_y) & (new_y < table.upper))[unknown].mean())
    multipliers = {"direct": 1 - rho * QUEEN.logdet(rho, 1) / N, "total": 1 / (1 - rho)}
    table = fit.impacts()[:3]
    for kind, multiplier in multipliers.items():
        truth = multiplier * BETA[:3]
        inside = (table[f"{kind}_lower"] < truth) & (truth < table[f"{kind}_upper"])
        shares.append(inside.mean())
    return shares


def rows(replications: int) -> Iterator[list[object]]:
    for name, *design in MODELS:
        shares = [replication(seed, *design) for seed in range(replications)]
        yield [name, *map(str, design[:2]), *(100 * np.mean(shares, axis=0))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    replications = parser.parse_args().replications
    warnings.simplefilter("ignore", sx.exceptions.SpregExtWarning)
    print_table(
        f"Coverage of 95% intervals, %: {N} units, {replications} replications",
        ["model", "rho", "lam", "none known", "80% known", "direct", "total"],
        rows(replications),
        digits=1,
    )


if __name__ == "__main__":
    main()
