"""The election study of Zeng, Zhong and Xu (2024), and a test on unseen counties.

python -m benchmarks.election [patches | paper] [--folder FOLDER] [--replications R]

The data is downloaded, unless --folder or SPREG_EXT_ELECTION names a folder with it.
"""

import argparse
import os
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import breadth_first_order

import spreg_ext as sx
from spreg_ext.inputs.weights import recipes
from spreg_ext.inputs.weights.loading import cut
from spreg_ext.kernels.matrices.matrix import SpatialMatrix

from .report import print_table

SWING = ["FL", "GA", "MI", "MN", "NC", "OH"]
PATCH = 20
# The paper has 45 of the 51 columns and does not say which. These six all but repeat
# the population.
REPEATS = ["PST040210", "POP010210", "HSG010214", "HSD410213", "NES010213", "SBO001207"]
# Tables 2 to 4 of the paper, for its TranSAR.
PUBLISHED_RMSE = [0.094, 0.091, 0.080, 0.096, 0.110, 0.083]
PUBLISHED_ALONE = [0.107, 0.110, 0.105, 0.192, 0.101, 0.110]
PUBLISHED_BIAS = [0.005, -0.042, 0.035, -0.022, -0.022, -0.032]

Region = tuple[pd.Series, pd.DataFrame, SpatialMatrix]


def census(votes: pd.DataFrame) -> pd.DataFrame:
    """The 51 census columns. Counts and amounts, which pass 1,000, are logged."""
    x = pd.DataFrame(votes[list(votes.attrs["census"])], dtype=float)
    return x.apply(lambda column: np.log1p(column) if column.max() > 1000 else column)


def with_products(x: pd.DataFrame) -> pd.DataFrame:
    """45 standardised columns and their 990 pairwise products."""
    z = x.drop(columns=REPEATS).apply(lambda c: (c - c.mean()) / c.std())
    products = {f"{a}:{b}": z[a] * z[b] for a, b in combinations(z.columns, 2)}
    return pd.concat([z, pd.DataFrame(products)], axis=1)


def states(votes: pd.DataFrame, x: pd.DataFrame) -> dict[str, Region]:
    """The 48 states, each with the margin of 2016 and its own queen contiguity."""
    return {
        str(state): (
            rows["margin_2016"],
            x.loc[rows.index],
            SpatialMatrix(recipes.build("queen", rows)),
        )
        for state, rows in votes[votes["STATE"] != "DC"].groupby("STATE")
    }


def others(regions: dict[str, Region], state: str) -> dict[str, Region]:
    return {name: region for name, region in regions.items() if name != state}


def rmse(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def adjoining(w: SpatialMatrix, rng: np.random.Generator) -> np.ndarray:
    """The counties nearest, in steps between neighbours, to a random one."""
    while True:
        order = breadth_first_order(w.csr, rng.integers(w.n), return_predecessors=False)
        if len(order) >= PATCH:
            return np.sort(order[:PATCH])


def patch_errors(
    regions: dict[str, Region], state: str, patch: np.ndarray
) -> list[float]:
    """Fit on the patch, and predict the rest of the state from x alone."""
    y, x, w = regions[state]
    target = y.iloc[patch], x.iloc[patch], cut(w, patch)
    sources, quiet = others(regions, state), {"progress": False}
    fits = [
        sx.Lasso_Lag(*target),
        sx.TranSAR(*target, sources, detection=None, debias_penalty=1e6, **quiet),
        sx.TranSAR(*target, sources, **quiet),
    ]
    return [rmse(np.delete(y - fit.predict(x, w)[:, 0], patch)) for fit in fits]


def patches(votes: pd.DataFrame, arguments: argparse.Namespace) -> None:
    regions, rng = states(votes, census(votes)), np.random.default_rng(arguments.seed)

    def errors(state: str, count: int) -> np.ndarray:
        drawn = (adjoining(regions[state][2], rng) for _ in range(count))
        return np.mean([patch_errors(regions, state, patch) for patch in drawn], axis=0)

    def rows() -> Iterator[list[object]]:
        swing = []
        for state in SWING:
            swing.append(errors(state, arguments.replications))
            yield [state, *swing[-1]]
        yield ["the six swing states", *np.mean(swing, axis=0)]
        rest = [s for s in regions if s not in SWING and regions[s][2].n >= 2 * PATCH]
        each = [errors(state, max(arguments.replications // 5, 1)) for state in rest]
        yield [
            f"the {len(rest)} others with 40 counties or more",
            *np.mean(each, axis=0),
        ]

    header = ["state", "Lasso_Lag", "pool all, no correction", "TranSAR"]
    print_table("RMSE on the counties outside a patch of 20", header, rows())


def paper(votes: pd.DataFrame, arguments: argparse.Namespace) -> None:
    regions = states(votes, with_products(census(votes)))
    errors, margins, frequencies = [], [], {}
    for i, state in enumerate(SWING):
        y, x, w = regions[state]
        fit = sx.TranSAR(y, x, w, others(regions, state), seed=arguments.seed)
        frequencies[state] = fit.detection_frequencies(arguments.replications)
        forecasts = [sx.Lasso_Lag(y, x, w).predy_e[:, 0], fit.predy_e[:, 0], y]
        later = votes.loc[y.index]
        published = PUBLISHED_ALONE[i], PUBLISHED_RMSE[i]
        errors.append(
            [state, *published, *(rmse(f - later["margin_2020"]) for f in forecasts)]
        )
        actual, *predicted = (
            np.average(margin, weights=later["votes_2020"])
            for margin in (later["margin_2020"], *forecasts)
        )
        cells = [
            f"{p - actual:+.3f} ({'right' if p * actual > 0 else 'wrong'})"
            for p in predicted
        ]
        margins.append([state, f"{actual:+.3f}", f"{PUBLISHED_BIAS[i]:+.3f}", *cells])

    ours = ["Lasso_Lag", "TranSAR", "repeat 2016"]
    print_table(
        "County RMSE in 2020",
        ["state", "paper, alone", "paper, TranSAR", *ours],
        errors,
    )
    header = ["state", "margin in 2020", "paper, TranSAR", *ours]
    print_table("Error in the vote-weighted margin, and the winner", header, margins)
    dropped = (
        [
            state,
            int((f > 0.5).sum()),
            ", ".join(f"{s} {v:.2f}" for s, v in f[f <= 0.5].items()),
        ]
        for state, f in frequencies.items()
    )
    header = ["state", "sources kept in most repeats", "the others, and how often kept"]
    print_table("Detection frequencies", header, dropped)


def main() -> None:
    studies = {"patches": patches, "paper": paper}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=studies, default="patches")
    parser.add_argument("--folder", default=os.environ.get("SPREG_EXT_ELECTION"))
    parser.add_argument("--replications", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1000)
    arguments = parser.parse_args()
    studies[arguments.study](sx.datasets.us_election(arguments.folder), arguments)


if __name__ == "__main__":
    main()
