"""The tables and figures of Al-Momani and Arashi (2024) beside this package's."""

import argparse
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

import spreg_ext as sx
from spreg_ext.kernels.likelihood.batch import fit_many
from spreg_ext.kernels.matrices.filters import Filter
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.shrinkage.plots import LINES
from spreg_ext.shrinkage.stein.estimators import ESTIMATORS, Estimates, estimate_all
from spreg_ext.simulate import lattice, shrinkage_design

from .report import print_table

MAIN = ["log(LSTAT)", "I(RM**2)", "TAX", "B", "CRIM", "PTRATIO"]
DOUBTED = ["log(RAD)", "CHAS", "AGE", "I(NOX**2)", "log(DIS)", "ZN", "INDUS"]
PUBLISHED = {"standardize": False, "test": "chi2"}
RIDGES = list(ESTIMATORS[2:])
TABLE_2 = {
    "ridge": [3.8310, -0.2635, 0.0081, -0.0005, 0.0006, -0.0053, -0.0168],
    "ridge_restricted": [3.6490, -0.2872, 0.0077, -0.0003, 0.0005, -0.0047, -0.0157],
    "positive_stein": [3.7882, -0.2691, 0.0080, -0.0005, 0.0006, -0.0051, -0.0165],
}
TABLES_3_AND_4 = {
    "bootstrap": [1.0198, 2.9468, 2.8624, 2.3070, 2.3287],
    "holdout": [1.0447, 5.1399, 1.2816, 1.5649, 1.5649],
}
DELTAS = np.array([0, 0.125, 0.25, 0.375, 0.5, 0.75, 1, 1.25, 1.5, 2])
CORRELATIONS, SIZES = (0.3, 0.6, 0.9), (10, 20, 30)
OUTCOMES_A_DESIGN = 20


def boston(doubted: list[str], **options: object) -> sx.Shrinkage_Error:
    formula = "log(CMEDV) ~ " + " + ".join(MAIN + doubted)
    data = sx.datasets.boston(), sx.datasets.boston_weights()
    return sx.Shrinkage_Error.from_formula(formula, *data, doubted, **options)


def boston_tables(draws: int) -> None:
    fits = {
        "without LAT, LON": boston(DOUBTED, **PUBLISHED),
        "with LAT, LON": boston([*DOUBTED, "LAT", "LON"], **PUBLISHED),
    }
    rows = []
    for name, paper in TABLE_2.items():
        rows.append([name, "paper", *paper])
        rows += [[name, k, *fit.estimates[name].iloc[:7]] for k, fit in fits.items()]
    print_table("Table 2", ["estimator", "source", "constant", *MAIN], rows, digits=4)
    print("\nT:", {name: round(fit.statistic, 3) for name, fit in fits.items()})

    runs = [(name, fit, "published") for name, fit in fits.items()]
    runs.append(("with LAT, LON; defaults", boston([*DOUBTED, "LAT", "LON"]), "full"))
    for method, paper in TABLES_3_AND_4.items():
        rows = [["paper", *paper]]
        for name, fit, protocol in runs:
            table = fit.efficiency(method, draws, protocol=protocol).loc[RIDGES]
            pairs = table[["efficiency", "mc_error"]].to_numpy()
            rows.append([name, *("{:.4f} ± {:.4f}".format(*pair) for pair in pairs)])
        print_table(f"Efficiency by {method}", ["source", *RIDGES], rows, digits=4)


def refit(fit: sx.Shrinkage_Error, outcomes: np.ndarray) -> Estimates:
    """Estimate as `fit` did, from other outcomes."""
    x, w, options = (
        fit.sample.x[:, 0],
        fit.sample.matrices["w"],
        fit._solution.nested.options,
    )
    full, restricted = (
        fit_many(outcomes, z, w, "error") for z in (x, x[:, options.main])
    )
    return estimate_all(full, restricted, options, len(x))


def cell(
    n: int, p2: int, correlation: float, count: int, random: np.random.Generator
) -> tuple[np.ndarray, list[float]]:
    """The published form's efficiencies by delta; the sizes of the chi2 and F tests."""
    w = SpatialMatrix(lattice(*[round(n**0.5)] * 2))
    losses, statistics = np.zeros((len(DELTAS), len(ESTIMATORS))), []
    for _ in range(max(1, count // OUTCOMES_A_DESIGN)):
        d = shrinkage_design(n, p2=p2, correlation=correlation, seed=random)
        # The paper's simulation has no constant.
        options = {**PUBLISHED, "constant": False, "method": "sparse"}
        fit = sx.Shrinkage_Error(d.y, d.x, w, d.nuisance, **options)
        u = Filter.of(w, d.lam).solve(random.standard_normal((n, OUTCOMES_A_DESIGN)))
        means = [d.x @ d.beta + delta * d.x[:, 5] for delta in DELTAS]
        found = refit(fit, np.hstack([mean[:, None] + u for mean in means]))
        squares = np.sum((found.values[..., :5] - 1) ** 2, axis=2)
        losses += squares.reshape(len(DELTAS), OUTCOMES_A_DESIGN, -1).sum(axis=1)
        statistics.append(found.statistic[:OUTCOMES_A_DESIGN])
    choices = (
        replace(fit._solution.nested.options, test=test) for test in ("chi2", "F")
    )
    sizes = [
        np.mean(np.array(statistics) > options.critical_value(n)) for options in choices
    ]
    return losses[:, :1] / losses, sizes


def simulation(count: int, figure: Path | None) -> None:
    random = np.random.default_rng(390)
    keys = product((49, 100), SIZES, CORRELATIONS)
    cells = {key: cell(*key, count, random) for key in keys}
    rows = []
    for n, p2 in product((49, 100), SIZES):
        curves, sizes = zip(*(cells[n, p2, c] for c in CORRELATIONS), strict=True)
        ranges = [f"{curve[0, -1]:.2f} / {curve[:, -1].min():.2f}" for curve in curves]
        rows.append([n, p2, *ranges, *(f"{s:.1%}" for s in np.mean(sizes, axis=0))])
    print_table(
        "positive_stein as published: efficiency at Δ = 0 / least up to Δ = 2",
        ["n", "p2", *(f"correlation {c}" for c in CORRELATIONS), "χ² size", "F size"],
        rows,
    )
    if figure:
        draw({key[1:]: c[0] for key, c in cells.items() if key[0] == 100}, figure)


def draw(curves: dict[tuple[int, float], np.ndarray], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((8.5, 7), layout="constrained")
    axes = figure.subplots(3, 3, sharex=True, sharey="row")
    for ax, (c, p2) in zip(axes.flat, product(CORRELATIONS, SIZES), strict=True):
        for name in RIDGES:
            colour, dashes = LINES[name]
            curve = curves[p2, c][:, ESTIMATORS.index(name)]
            ax.plot(DELTAS, curve, dashes, color=colour, label=name)
        ax.axhline(1, color="black", linewidth=0.6)
        ax.set_title(f"correlation {c}, p2 = {p2}", fontsize=10)
    figure.supxlabel("Δ, the first doubted coefficient")
    figure.supylabel("efficiency over ML")
    figure.legend(ax.lines[:5], RIDGES, loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=80)


def risk_formulas(count: int) -> None:
    """`risk()` against whole refits, where the fitted model is the truth."""
    n, random = 2500, np.random.default_rng(7)
    d = shrinkage_design(n, p2=10, dependence=0.6, seed=random)
    fit = sx.Shrinkage_Error(d.y, d.x, d.w, d.nuisance, ridge=5.0)
    nested, x = fit._solution.nested, fit.sample.x[:, 0]
    noise = Filter.of(nested.matrix, nested.full.lam)
    sigma = np.sqrt(nested.full.sig2 * n / (n - x.shape[1]))
    rows = []
    for delta in (0, 5, 20, 80):
        beta = nested.full.beta.copy()
        beta[6:] *= np.sqrt(delta / fit.statistic)
        errors = []
        for _ in range(max(1, count // 1000)):
            u = noise.solve(sigma * random.standard_normal((n, 1000)))
            errors.append(refit(fit, (x @ beta)[:, None] + u).values[..., :-1] - beta)
        scaled = (np.concatenate(errors) * x.std(axis=0))[..., 1:6]
        simulated = np.sum(scaled**2, axis=2).mean(axis=0)
        for asymptotic in (True, False):
            risk = fit.risk(delta, asymptotic=asymptotic)["risk"].iloc[0]
            rows.append([delta, asymptotic, *risk / simulated])
    header = ["non-centrality", "asymptotic", *ESTIMATORS]
    print_table(f"Risk by formula over risk in {count} refits", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=2000)
    parser.add_argument("--figure", type=Path, help="where to save the curves")
    options = parser.parse_args()
    boston_tables(options.replications)
    simulation(options.replications, options.figure)
    risk_formulas(5 * options.replications)


if __name__ == "__main__":
    main()
