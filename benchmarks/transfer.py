"""The simulation of Zeng, Zhong and Xu (2024).

python -m benchmarks.transfer [accuracy | paper | drift | figure] [--replications R]
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import spreg_ext as sx
from spreg_ext.simulate import transfer_design
from spreg_ext.simulate.transfer import TransferDesign

from .report import print_table

# The paper's Table 1 for H = 5, by (correlation, good sources): alone and TranSAR.
PUBLISHED = {
    (0.0, 10): (0.448, 0.0712),
    (0.0, 20): (0.447, 0.0496),
    (0.5, 10): (0.342, 0.0791),
    (0.9, 10): (0.449, 0.175),
}
Estimate = tuple[np.ndarray, list[str] | None]  # beta and rho, and the detected sources


def alone(data: TransferDesign) -> Estimate:
    return sx.Lasso_Lag(data.y, data.x, data.w).betas[1:, 0], None


def transfer(data: TransferDesign, **options: Any) -> Estimate:
    fit = sx.TranSAR(data.y, data.x, data.w, data.sources, progress=False, **options)
    return fit.betas[1:, 0], fit.selected


def oracle(data: TransferDesign) -> Estimate:
    if not data.good:
        return alone(data)
    sources = {name: data.sources[name] for name in data.good}
    return sx.TranSAR(data.y, data.x, data.w, sources, detection=None).betas[
        1:, 0
    ], None


def non_spatial(data: TransferDesign) -> Estimate:
    """Two cross-validated lassos that leave Wy out, told which sources are good."""
    from sklearn.linear_model import LassoCV

    def lasso(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return LassoCV(cv=3, eps=0.05).fit(x, y).coef_

    pool = [(data.y, data.x), *(data.sources[name][:2] for name in data.good)]
    y, x = (np.concatenate(part) for part in zip(*pool, strict=True))
    pooled = lasso(x, y)
    return np.append(pooled + lasso(data.x, data.y - data.x @ pooled), 0.0), None


METHODS: dict[str, Callable[[TransferDesign], Estimate]] = {
    "alone": alone,
    "default": transfer,
    "2sls": lambda data: transfer(data, loss="2sls"),
    "published rule": lambda data: transfer(data, detection="published"),
    "oracle": oracle,
    "pool all": lambda data: transfer(data, detection=None),
    "non-spatial": non_spatial,
}


def replicate(methods: Sequence[str], seed: int, design: dict[str, Any]) -> np.ndarray:
    """For each method: squared error in all, that of rho, and exact detection."""
    data, rows = transfer_design(seed=seed, **design), []
    for method in methods:
        theta, selected = METHODS[method](data)
        squares = (theta - np.append(data.beta, data.rho)) ** 2
        rows.append([squares.sum(), squares[-1], selected == data.good])
    return np.array(rows)


def measure(
    methods: Sequence[str], arguments: argparse.Namespace, **design: Any
) -> tuple[list[float], list[float], list[float]]:
    """Each method's total RMSE, RMSE of rho, and share of exact detections."""
    seeds = range(arguments.seed, arguments.seed + arguments.replications)
    runs = Parallel(arguments.jobs)(
        delayed(replicate)(methods, s, design) for s in seeds
    )
    total, rho, exact = np.mean(runs, axis=0).T
    return np.sqrt(total).tolist(), np.sqrt(rho).tolist(), exact.tolist()


def accuracy(arguments: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        for (correlation, good), paper in PUBLISHED.items():
            methods = ["alone", "default", "2sls"]
            total, _, exact = measure(
                methods, arguments, correlation=correlation, good=good
            )
            shares = [f"{share:.1%}" for share in exact[1:]]
            yield [str(correlation), good, *paper, *total, *shares]

    header = ["correlation", "good", "paper, alone", "paper, TranSAR", "alone"]
    header += ["default", "2sls", "exact set, default", "exact set, 2sls"]
    print_table("Total RMSE with H = 5 and normal errors", header, rows(), 4)


def paper(arguments: argparse.Namespace) -> None:
    methods = [
        "alone",
        "oracle",
        "default",
        "published rule",
        "pool all",
        "non-spatial",
    ]

    def rows(errors: str) -> Iterator[list[object]]:
        # H concerns only the good sources.
        cases = [(0, 0), *product([10, 20], arguments.changed)]
        for correlation, (good, changed) in product([0.0, 0.5, 0.9], cases):
            design = {"correlation": correlation, "good": good, "changed": changed}
            total, rho, exact = measure(methods, arguments, errors=errors, **design)
            shares = [f"{share:.0%}" for share in exact[2:4]]
            yield [str(correlation), good, changed, *total, rho[2], *shares]

    header = ["correlation", "good", "H", *methods, "rho, default"]
    header += ["exact set, default", "exact set, published"]
    for errors in arguments.errors:
        print_table(f"Total RMSE with {errors} errors", header, rows(errors))


def drift(arguments: argparse.Namespace) -> None:
    """No source is good or plainly bad: every coefficient of each is a little off."""
    methods = ["alone", "default", "pool all"]

    def squares(spread: float, seed: int) -> list[float]:
        data = transfer_design(sources=10, good=10, changed=0, k=20, seed=seed)
        rng = np.random.default_rng([seed, 1])
        for name, (y, x, w) in data.sources.items():
            shift = x @ rng.normal(0, spread, x.shape[1])
            shift = np.linalg.solve(np.eye(len(y)) - data.rho * w.toarray(), shift)
            data.sources[name] = y + shift, x, w
        truth = np.append(data.beta, data.rho)
        return [np.sum((METHODS[method](data)[0] - truth) ** 2) for method in methods]

    seeds = range(arguments.seed, arguments.seed + arguments.replications)
    rows = (
        [str(spread), *np.sqrt(np.mean([squares(spread, s) for s in seeds], axis=0))]
        for spread in [0.1, 0.2, 0.3, 0.5, 1.0]
    )
    print_table("Total RMSE with drifting sources", ["drift", *methods], rows)


def figure(arguments: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    from spreg_ext.results.display.plots.style import MARKERS, PALETTE

    methods = ["alone", "oracle", "default", "pool all", "non-spatial"]
    counts = range(0, 21, 4)
    picture = Figure(figsize=(9, 3.2), layout="constrained")
    axes = picture.subplots(1, 3, sharey=True)
    for ax, correlation in zip(axes, [0.0, 0.5, 0.9], strict=True):
        totals = [
            measure(methods, arguments, correlation=correlation, good=g)[0]
            for g in counts
        ]
        for i, line in enumerate(np.transpose(totals)):
            style = {"color": PALETTE[i], "marker": MARKERS[i], "fillstyle": "none"}
            ax.semilogy(counts, line, label=methods[i], **style)
        ax.set(title=f"Correlation {correlation}", xlabel="Good sources", xticks=counts)
    axes[0].set_ylabel("Total RMSE")
    picture.legend(handles=list(axes[0].lines), loc="outside right center")
    picture.savefig(arguments.output, dpi=90)


def main() -> None:
    studies = {"accuracy": accuracy, "paper": paper, "drift": drift, "figure": figure}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=studies, default="accuracy")
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--errors", nargs="+", default=["normal", "t2"])
    parser.add_argument("--changed", nargs="+", type=int, default=[0, 5, 10])
    parser.add_argument("--output", default="transfer_simulation.png")
    arguments = parser.parse_args()
    studies[arguments.study](arguments)


if __name__ == "__main__":
    main()
