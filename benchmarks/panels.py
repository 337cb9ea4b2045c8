"""Panels with gaps and dynamic panels: bias, coverage, choice of weights, and cost.

python -m benchmarks.panels --replications 400
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import spreg_ext as sx
from spreg_ext.kernels.matrices.filters import Filter
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.simulate.lattices import lattice, lattice_of_steps

from .measure import Work, measure
from .report import print_table

N, BETA, BURN_IN = 100, np.array([1.0, -0.5]), 30
QUEEN, ROOK = (SpatialMatrix(lattice(10, 10, kind)) for kind in ("queen", "rook"))
WIDE = lattice_of_steps(10, 10, [(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0)])
MENU = {"queen": QUEEN, "rook": ROOK, "wide": SpatialMatrix(WIDE)}
Rows = Iterator[list[Any]]


def draw(
    seed: int,
    periods: int,
    rho: float = 0.0,
    lam: float = 0.0,
    tau: float = 0.0,
    eta: float = 0.0,
    absent: float = 0.0,
    w: SpatialMatrix = QUEEN,
    m: SpatialMatrix = ROOK,
    time_effects: bool = False,
    uneven: bool = False,
) -> tuple[Any, Any]:
    """y (T, n) and x (T, n, 2). An absent unit does not exist, and its y is NaN."""
    random, lead = np.random.default_rng(seed), BURN_IN * bool(tau)
    effects = random.normal(size=w.n)
    scale = np.exp(random.normal(size=w.n) / 2) if uneven else 1.0
    x = random.normal(size=(lead + periods, w.n, 2)) + effects[:, None] / 2
    y, last = np.full((lead + periods, w.n), np.nan), np.zeros(w.n)
    filters = Filter.of(w if rho else None, rho), Filter.of(m if lam else None, lam)
    for t, now in enumerate(x):
        mean = tau * last + eta * w.lag(last) + now @ BETA + effects
        mean += time_effects * random.normal()
        e, there = scale * random.normal(size=w.n), random.random(w.n) >= absent
        if absent:
            filters = Filter.of(among(w, there), rho), Filter.of(among(m, there), lam)
        last = filters[0].solve(mean + filters[1].solve(e))
        y[t, there] = last[there]
    return y[lead:], x[lead:]


def among(w: SpatialMatrix, there: Any) -> SpatialMatrix:
    links = w.csr.multiply(there[:, None]).multiply(there).tocsr()
    return SpatialMatrix(links / np.maximum(links.sum(axis=1), 1e-300)[:, None])


def fit(model: Any, data: tuple[Any, Any], *weights: Any, **options: Any) -> Any:
    return model(data[0].ravel(), data[1].reshape(-1, 2), *weights, **options)


def accuracy(fits: list[Any], truth: dict[str, float]) -> list[str]:
    """For beta's first entry, tau, eta, rho and lam: the bias, and the coverage."""
    rows = {"b": "var_1", "tau": "dep_var(t-1)", "eta": "W_dep_var(t-1)"}
    rows |= {"rho": "W_dep_var", "lam": "lambda"}
    cells = dict.fromkeys(rows, "")
    for name, value in ({"b": BETA[0]} | truth).items():
        at = fits[0].name_x.index(rows[name])
        errors = np.array([one.betas[at, 0] - value for one in fits])
        reach = [one.inference.critical(0.95) * one.std_err[at] for one in fits]
        cells[name] = f"{errors.mean():+.3f}, {np.mean(np.abs(errors) < reach):.1%}"
    return list(cells.values())


def one_model(
    count: int, truth: dict[str, float], design: dict[str, Any], **options: Any
) -> list[Any]:
    w = QUEEN if "rho" in truth else None
    m = design.get("m", ROOK) if "lam" in truth else None
    options["time_effects"] = design.get("time_effects", False)
    return [
        fit(sx.ML_SARAR_FE, draw(seed, **truth, **design), w, m, **options)
        for seed in range(count)
    ]


def gaps(count: int) -> Rows:
    both = {"rho": 0.4, "lam": 0.4}
    for name, truth, design, options in (
        ("lag", {"rho": 0.4}, {}, {}),
        ("error", {"lam": 0.4}, {}, {}),
        ("both", both, {}, {}),
        ("both, W = M", both, {"m": QUEEN}, {}),
        ("both, time effects", both, {"time_effects": True}, {}),
        (
            "both, unequal variances, cluster",
            both,
            {"uneven": True},
            {"robust": "cluster"},
        ),
    ):
        design = design | {"periods": 5, "absent": 0.25}
        fits = one_model(count, truth, design, unbalanced=True, **options)
        b, _, _, rho, lam = accuracy(fits, truth)
        yield [name, b, rho, lam]


def dynamic(count: int) -> Rows:
    lag = {"tau": 0.5, "eta": -0.1, "rho": 0.3}
    for name, periods, truth, design, options in (
        ("time, lag", 30, {"tau": 0.5, "rho": 0.3}, {}, {}),
        ("both, lag", 30, lag, {}, {}),
        ("both, lag, time effects", 30, lag, {"time_effects": True}, {}),
        ("both, lag and error", 30, lag | {"lam": 0.4}, {}, {}),
        (
            "both, lag, unequal variances, cluster",
            30,
            lag,
            {"uneven": True},
            {"robust": "cluster"},
        ),
        ("both, lag", 10, lag, {}, {}),
    ):
        kind, design = name[:4], design | {"periods": periods + 1}
        fits = one_model(count, truth, design, dynamic=kind, **options)
        total = BETA[0] / (1 - truth["tau"] - truth.get("eta", 0) - truth["rho"])
        ends = [one.impacts(horizon="long").iloc[0] for one in fits if one.stable]
        covered = sum(end["total_lower"] < total < end["total_upper"] for end in ends)
        yield [name, periods, *accuracy(fits, truth), f"{covered / count:.1%}"]


def forecasts(count: int, periods: int = 20, ahead: int = 5) -> Rows:
    covered = []
    for seed in range(count):
        y, x = draw(seed, 1 + periods + ahead, 0.3, 0.3, 0.5, -0.1)
        known = y[:-ahead], x[:-ahead]
        model = fit(sx.ML_SARAR_FE, known, QUEEN, ROOK, dynamic="both")
        table = model.predict(x[-ahead:].reshape(-1, 2), interval=True)
        outcomes = y[-ahead:].ravel()
        inside = (table["lower"] < outcomes) & (outcomes < table["upper"])
        covered.append(inside.to_numpy().reshape(ahead, N).mean(axis=1))
    yield [f"{share:.1%}" for share in np.mean(covered, axis=0)]


def choice(count: int) -> Rows:
    """The true pair is a queen lag and a rook error process."""
    truth = {"rho": 0.3, "lam": 0.4}
    for name, design, options in (
        ("balanced, static, T = 5", {"periods": 5}, {}),
        ("dynamic, T = 5", {"periods": 6, "tau": 0.4}, {"dynamic": "time"}),
        (
            "a quarter absent, T = 5",
            {"periods": 5, "absent": 0.25},
            {"unbalanced": True},
        ),
        ("balanced, static, T = 10", {"periods": 10}, {}),
        (
            "dynamic, T = 10",
            {"periods": 11, "tau": 0.4, "eta": 0.1},
            {"dynamic": "both"},
        ),
    ):
        found = []
        for seed in range(count):
            data = draw(seed, **truth, **design)
            weights = fit(sx.Average_SARAR_FE, data, MENU, **options).model_weights
            lag, error = weights.sum(axis=1).idxmax(), weights.sum(axis=0).idxmax()
            found.append([lag == "queen", error == "rook"])
        shares = [*np.mean(found, axis=0), np.all(found, axis=1).mean()]
        yield [name, *(f"{share:.0%}" for share in shares)]


KINDS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "balanced": ({}, {}),
    "a quarter absent": ({"absent": 0.25}, {"unbalanced": True}),
    "dynamic": ({"tau": 0.4, "eta": -0.1}, {"dynamic": "both"}),
}


def large(kind: str, terms: str) -> Work:
    """A fit to 3,000 units and 20 periods, from plain arrays."""
    (design, options), w = KINDS[kind], lattice(50, 60)
    rho, lam, matrix = (
        0.3 * (terms != "error"),
        0.4 * (terms != "lag"),
        SpatialMatrix(w),
    )
    data = draw(0, 20, rho, lam, w=matrix, m=matrix, **design)
    weights = w if rho else None, w if lam else None
    return lambda: fit(sx.ML_SARAR_FE, data, *weights, **options)


def cost(rounds: int = 5) -> Rows:
    for terms in ("lag", "error", "both"):
        works = {kind: large(kind, terms) for kind in KINDS}
        seconds: dict[str, list[float]] = {kind: [] for kind in KINDS}
        for _ in range(rounds):
            for kind, work in works.items():
                start = time.process_time()
                work()
                seconds[kind].append(time.process_time() - start)
        base, *others = map(statistics.median, seconds.values())
        peaks = [measure(large, kind, terms).megabytes for kind in list(KINDS)[1:]]
        cells = (
            f"{s / base:.1f}×, {mb:.0f} MB" for s, mb in zip(others, peaks, strict=True)
        )
        yield [terms, f"{base:.2f} s", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument(
        "parts", nargs="*", help="gaps, dynamic, forecasts, choice, cost"
    )
    arguments = parser.parse_args()
    count = arguments.replications
    warnings.simplefilter("ignore", sx.exceptions.IslandWarning)
    tables = {
        "gaps": ("Gaps: bias, coverage", ["model", "β", "ρ", "λ"], gaps(count)),
        "dynamic": (
            "Dynamic: bias, coverage",
            ["model", "T", "β", "τ", "η", "ρ", "λ", "long-run total"],
            dynamic(count),
        ),
        "forecasts": (
            "Coverage, by periods ahead",
            list("12345"),
            forecasts(count // 4),
        ),
        "choice": (
            "True matrix found",
            ["panel", "lag", "error", "both"],
            choice(count // 4),
        ),
        "cost": ("Cost", ["terms", *KINDS], cost()),
    }
    for part in arguments.parts or tables:
        print_table(*tables[part])


if __name__ == "__main__":
    main()
