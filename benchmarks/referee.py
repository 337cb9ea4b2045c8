"""What a referee asks of a panel: the tests' size and power, forecasts, and cost.

python -m benchmarks.referee [tests | forecasts | cost | pyfixest] --replications 400
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import spreg_ext as sx
from spreg_ext.kernels.matrices.filters import Filter
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.simulate import lattice

from .measure import Work, measure
from .report import print_table

KEYS = {"unit": "unit", "time": "year"}
STATES = "log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP"
MAPS = Path(__file__).parents[2] / "shared" / "data" / "maps"
Rows = Iterator[list[Any]]


def draw(
    seed: int, w: Any, periods: int = 5, regions: int = 4, **truth: float
) -> pd.DataFrame:
    """A panel with unit effects, in which each entry of `truth` is 0 by default.

    They are rho, lam, tau, `related` (the effects' share in x), `slopes` (their spread
    over regions), `b` (the coefficient of b) and `shocks` (by unit and by year).
    """
    rng, n, matrix = np.random.default_rng(seed), w.shape[0], SpatialMatrix(w)
    rho, lam, tau = (truth.get(name, 0.0) for name in ("rho", "lam", "tau"))
    lag, error = (Filter.of(matrix if v else None, v) for v in (rho, lam))
    effects, region = rng.normal(size=n), np.arange(n) * regions // n
    level, y, frames = rng.normal(size=n), np.zeros(n), []
    lasting, loading = rng.normal(size=(2, n)), rng.normal(size=n)
    for year in range(-30 if tau else 0, periods):
        a = level + truth.get("related", 0.0) * effects + rng.normal(size=n)
        lasting = 0.8 * lasting + 0.6 * rng.normal(size=(2, n))
        shared = truth.get("shocks", 0.0) * (
            lasting + rng.normal(size=(2, 1)) * loading
        )
        b, e = rng.normal(size=(2, n)) + shared
        mean = (1 + truth.get("slopes", 0.0) * region) * a + truth.get("b", 0.0) * b
        y = lag.solve(tau * y + mean + error.solve(effects + e))
        columns = {"y": y, "a": a, "b": b, "region": region, "unit": np.arange(n)}
        frames.append(pd.DataFrame(columns).assign(year=year))
    return pd.concat(frames[-periods:], ignore_index=True)


def tests(replications: int) -> None:
    w = lattice(10, 20, "queen")

    def row(fit: Any, words: str) -> float:
        found = next(test for test in fit._tests() if words in test.name)
        return found.p_value

    def mundlak(data: pd.DataFrame) -> list[float]:
        fit = sx.ML_SARAR_RE.from_formula("y ~ a + b", data, None, w, **KEYS)
        return [f._mundlak.p_value for f in (fit, fit.with_errors("cluster"))]

    def fixed(formula: str, data: pd.DataFrame, **options: Any) -> list[Any]:
        fit = sx.ML_SARAR_FE.from_formula(formula, data, w, None, **KEYS, **options)
        return [fit, fit.with_errors("cluster")]

    def common(data: pd.DataFrame) -> list[float]:
        return [row(f, "common factor") for f in fixed("y ~ a + b", data, slx_lags=1)]

    def slopes(data: pd.DataFrame) -> list[float]:
        fits = fixed("y ~ a + C(region):a", data)
        return [f.wald("C(region):a")["p_value"] for f in fits]

    def two_ways(data: pd.DataFrame) -> list[float]:
        fit = fixed("y ~ a + b", data, time_effects=True)[0]
        other = fit.with_errors("cluster", cluster=["unit", "year"])
        return [f.wald("b")["p_value"] for f in (fit, other)]

    shocks = {"rho": 0.3, "shocks": 0.7, "periods": 20}
    cases: dict[str, tuple[Callable[..., list[float]], dict, dict]] = {
        "Mundlak": (mundlak, {"lam": 0.4}, {"lam": 0.4, "related": 0.3}),
        "common factor": (common, {"lam": 0.4}, {"rho": 0.4}),
        "equal slopes": (slopes, {"rho": 0.4}, {"rho": 0.4, "slopes": 0.15}),
        "a slope, with shocks by unit and year": (
            two_ways,
            shocks,
            shocks | {"b": 0.3},
        ),
    }

    def rejected(test: Any, truth: dict, count: int) -> list[str]:
        p = np.array([test(draw(seed, w, **truth)) for seed in range(count)])
        return [f"{share:.1%}" for share in (p < 0.05).mean(axis=0)]

    rows = (
        [
            name,
            *rejected(test, null, replications),
            *rejected(test, other, replications // 8),
        ]
        for name, (test, null, other) in cases.items()
    )
    header = ["test", "size", "size, clustered", "power", "power, clustered"]
    print_table("Rejections at 5%, with 200 units", header, rows)


def covered(
    formula: str, data: pd.DataFrame, w: Any, origins: Any, **options: Any
) -> Any:
    """The share held one to three periods ahead: by default, and calibrated."""
    found = []
    for origin in origins:
        early = data[data["year"] <= origin]
        late = data[data["year"].between(origin + 1, origin + 3)]
        fit = sx.ML_SARAR_FE.from_formula(formula, early, w, None, **KEYS, **options)
        y = fit.sample.table.coding.outcome(late)
        each = (fit.predict(late, interval=True, calibrate=c) for c in (False, True))
        found.append(np.array([(t["lower"] < y) & (y < t["upper"]) for t in each]))
    return np.hstack(found).mean(axis=1)


def forecasts(replications: int) -> None:
    def rows() -> Rows:
        states = sx.datasets.munnell().rename(columns={"STATE": "unit", "YR": "year"})
        kinds = {"dynamic": {"dynamic": "both"}, "static": {}}
        for name, kind in kinds.items():
            shares = covered(STATES, states, "queen", range(1979, 1986), **kind)
            yield [f"states, {name}", *shares]
        if MAPS.exists():
            data = pd.read_csv(MAPS / "insurance.csv.gz").rename(
                columns={"time": "year"}
            )
            edges = pd.read_csv(MAPS / "insurance_edges.csv.gz").to_numpy()
            w = np.zeros((103, 103))
            w[edges[:, 0], edges[:, 1]] = 1
            w /= np.maximum(w.sum(axis=1, keepdims=True), 1)
            formula = "log(ppcd) ~ log(rgdp) + log(bank) + rirs"
            yield ["insurance, static", *covered(formula, data, w, [2001])]
        w = lattice(10, 10, "queen")
        for name, kind in kinds.items():
            truth = {"rho": 0.3, "tau": 0.5 if kind else 0.0}
            draws = (draw(s, w, 18, **truth) for s in range(replications // 10))
            shares = [covered("y ~ a + b", d, w, [14], **kind) for d in draws]
            yield [f"simulated, {name}", *np.mean(shares, axis=0)]

    print_table("Coverage of 95% forecasts", ["panel", "default", "calibrated"], rows())


def absorbing(terms: str) -> Work:
    w = lattice(50, 60, "queen")
    data = draw(0, w, 20, 50, rho=0.4)
    formula, options = f"y ~ a + b + {terms}", {"time_effects": True, **KEYS}
    return lambda: sx.ML_SARAR_FE.from_formula(formula, data, w, **options).summary


def cost(replications: int) -> None:
    def seconds(model: Any, y: Any, x: Any, w: Any) -> float:
        start = time.process_time()
        model(y, x, w)
        return time.process_time() - start

    def rows() -> Rows:
        for side in (7, 7, 55, 317):
            w = lattice(side, side, "queen")
            data = draw(0, w, 10, rho=0.3, lam=0.3)
            arrays = data["y"].to_numpy(), data[["a", "b"]].to_numpy(), w
            fixed, random = (
                seconds(m, *arrays) for m in (sx.ML_SARAR_FE, sx.ML_SARAR_RE)
            )
            yield [side**2, fixed, random / fixed]

    header = ["units", "fixed effects, s", "random over fixed"]
    print_table("Ten periods, both terms", header, list(rows())[1:])  # one warms up
    terms = ("C(region):C(year)", "C(unit):year")
    costs = ([term, measure(absorbing, term)] for term in terms)
    print_table("3,000 units, 50 regions, 20 years", ["term", "with summary"], costs)


def pyfixest(replications: int) -> None:
    import pyfixest

    data = draw(0, lattice(10, 20, "queen"), 12, 5, shocks=0.7)
    absorbed = {"C(year)": "year", "C(region):C(year)": "region^year"}

    def rows() -> Rows:
        for term, theirs in absorbed.items():
            fit = sx.ML_SARAR_FE.from_formula(
                f"y ~ a + b + {term}", data, None, time_effects=True, **KEYS
            )
            two = fit.with_errors("cluster", cluster=["unit", "year"])
            peer = pyfixest.feols(f"y ~ a + b | unit + {theirs}", data, "iid")
            ratios = [fit.betas[:, 0] / peer.coef(), fit.std_err / peer.se()]
            ratios.append(two.std_err / peer.vcov({"CRV1": "unit+year"}).se())
            yield [term, *(float(np.abs(ratio - 1).max()) for ratio in ratios)]

    header = ["effects", "coefficients", "standard errors", "two-way errors"]
    print_table("Largest relative gap from pyfixest", header, rows(), 6)


def main() -> None:
    parts = {part.__name__: part for part in (tests, forecasts, cost, pyfixest)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--replications", type=int, default=400)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    parts[arguments.part](arguments.replications)


if __name__ == "__main__":
    main()
