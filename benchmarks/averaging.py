"""The default criterion against the published one and BIC: loss and coverage."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

from .averaging_trials import arguments, draws, run
from .report import print_table

SEVEN: dict[str, dict[str, Any]] = {
    "no spatial effect": {"setting": "none"},
    "lag .5 queen": {"setting": "lag"},
    "lag .2 queen": {"setting": "lag", "lags": {"queen": 0.2}},
    "error .7 diagonal": {"setting": "error"},
    "lag .5 rook, error .7 vertical": {"setting": "sarar"},
    "lag .5 queen + rook, error .7 vertical + horizontal": {"setting": "mixed"},
    "lag .5 queen + rook": {"setting": "lag", "lags": {"queen": 0.25, "rook": 0.25}},
}
FURTHER: dict[str, dict[str, Any]] = {
    "lag .5 rook, error .7 vertical; n = 49, T = 3": {"n": 49, "periods": 3},
    "the same; n = 225, T = 10": {"n": 225, "periods": 10},
    "the same; one cross-section, n = 225": {"n": 225, "periods": 1},
    "the same; n = 100, T = 5, σ = 3": {"sigma": 3},
    "lag −.4 queen, error −.5 diagonal": {
        "lags": {"queen": -0.4},
        "errors": {"diagonal": -0.5},
    },
    "lag .1 rook, error .2 vertical": {
        "lags": {"rook": 0.1},
        "errors": {"vertical": 0.2},
    },
    "lag .6 queen + .2 torus, error −.4 horizontal": {
        "lags": {"queen": 0.6, "torus": 0.2},
        "errors": {"horizontal": -0.4},
    },
    "lag .5 rook, error .5 rook; m as w": {"setting": "criteria"},
    "lag .5 queen, error .3 queen; m as w, one cross-section": {
        "setting": "criteria",
        "periods": 1,
        "lags": {"queen": 0.5},
        "errors": {"queen": 0.3},
    },
    "lag −.5 queen + rook": {"setting": "lag", "lags": {"queen": -0.25, "rook": -0.25}},
    "irregular candidates: lag .5 knn": {"setting": "irregular", "lags": {"knn": 0.5}},
    "irregular candidates: lag .5 knn + similar": {
        "setting": "irregular",
        "lags": {"knn": 0.25, "similar": 0.25},
    },
    "not among the candidates: lag .4 vertical": {
        "setting": "lag",
        "lags": {"vertical": 0.4},
    },
    "not among the candidates: lag .5 knn, error .5 knn": {
        "lags": {"knn": 0.5},
        "errors": {"knn": 0.5},
    },
}
SHARES = ["blend", "beta_covered", "rho_covered", "total_covered"]
HEADER = [
    "truth",
    "adaptive",
    "bic",
    "gls",
    "gls / adaptive",
    "gls / the better",
    "blend wins",
    "covers β",
    "ρ",
    "total impact",
]


def rows(
    truths: dict[str, dict[str, Any]], options: argparse.Namespace
) -> Iterator[list]:
    ratios = []
    for name, design in truths.items():
        trials = run(draws(options, **design), include_none=True)
        adaptive, bic, gls = (
            trials.mean("loss", c) for c in ("adaptive", "bic", "gls")
        )
        ratios.append([gls / adaptive, gls / min(adaptive, bic)])
        shares = [f"{trials.mean(column, 'gls'):.1%}" for column in SHARES]
        yield [name, adaptive, bic, gls, *ratios[-1], *shares]
    yield [
        "geometric mean",
        "",
        "",
        "",
        *np.exp(np.log(ratios).mean(axis=0)),
        *[""] * 4,
    ]


def main() -> None:
    options = arguments(__doc__, 200)
    title = f"Mean loss, {options.replications} replications"
    print_table(f"{title}: n = 100, T = 5, σ = 1", HEADER, rows(SEVEN, options), 2)
    options.replications = max(2, options.replications // 2)
    title = f"Further truths, {options.replications} replications"
    print_table(title, HEADER, rows(FURTHER, options), 2)


if __name__ == "__main__":
    main()
