"""Whether intervals hold an effect that is planted in real outcomes, or simulated.

python -m benchmarks.effects [planted | panels | simulated | speed] [--fresh]
"""

import argparse
import resource
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd

import spreg_ext as sx

from .maps import patches
from .placebo import nearest
from .report import print_table
from .trials import chosen_maps, run

SIZE = 0.4  # of the planted effect, in standard deviations of the outcome
UNITS, COLUMNS = 400, 6
MAPS = Path(__file__).parents[2] / "shared" / "data" / "maps"
PLAIN = {
    "lag": {"m": None},
    "error": {"w": None, "m": "knn:6"},
    "Durbin": {"m": None, "slx_lags": 1},
}
HEADER = [
    *("direct covered", "total covered", "false spillover", "width"),
    *("with a spillover: direct covered", "total covered", "found", "width"),
]
Impacts = Callable[..., pd.Series]


def by_analyze(formula: str, data: pd.DataFrame, **keywords: object) -> pd.Series:
    """The impacts of z, with their intervals."""
    return sx.analyze(formula, data, **keywords).fit.impacts().loc["z"]


def by_plain(name: str) -> Impacts:
    """One model on six neighbours, with the standard errors that `analyze` uses."""

    def impacts(formula: str, data: pd.DataFrame, **keys: str) -> pd.Series:
        options = {"w": "knn:6", "robust": "spatial", "method": "sparse", **PLAIN[name]}
        if keys:
            options |= {"time_effects": True, "unbalanced": data["y"].isna().any()}
        model = sx.ML_SARAR_FE if keys else sx.ML_SARAR
        fit = model.from_formula(formula, data, missing="drop", **options, **keys)
        return fit.impacts().loc["z"]

    return impacts


def methods(arguments: argparse.Namespace) -> dict[str, Impacts]:
    """`analyze`, and with `--rivals 1` the models that it is compared with."""
    found: dict[str, Impacts] = {"analyze": by_analyze}
    if arguments.rivals:
        found["best by BIC"] = lambda *a, **k: by_analyze(*a, effects="bic", **k)
        found |= {name: by_plain(name) for name in PLAIN}
    return found


def score(row: pd.Series, direct: float, total: float) -> list[float]:
    """Whether each truth is covered and a spillover reported; the total's width."""
    return [
        row["direct_lower"] <= direct <= row["direct_upper"],
        row["total_lower"] <= total <= row["total_upper"],
        row["indirect_lower"] > 0 or (row["indirect_upper"] < 0 and total == direct),
        row["total_upper"] - row["total_lower"],
    ]


def noise(points: np.ndarray, periods: int, smooth: bool, rng) -> np.ndarray:
    """White noise, or (I - 0.9 W)^-1 times it with W on 12 neighbours."""
    z = rng.normal(size=(len(points), periods))
    if smooth:
        z = np.linalg.solve(np.eye(len(z)) - 0.9 * nearest(points, 12), z)
    return z / z.std()


def plant(
    impacts: Impacts, formula: str, data: pd.DataFrame, lagged: np.ndarray, **keys: str
) -> list[float]:
    """The scores without a spillover, and then with one as large as the effect."""
    scores = []
    for share in (0, 1):
        y = data["y"] + SIZE * (data["z"] + share * lagged)
        row = impacts(f"{formula} + z", data.assign(y=y), **keys)
        scores += score(row, SIZE, SIZE * (1 + share))
    return scores


def summarised(scores: Iterable[list[float]]) -> list[float | int]:
    table = np.array(list(scores), dtype=float)
    return [
        float(np.median(column)) if j % 4 == 3 else round(100 * column.mean())
        for j, column in enumerate(table.T)
    ]


def tabulate(title: str, results: list[tuple[str, str, bool, list[float]]]) -> None:
    """From (method, map, whether z is smooth, scores): each method, then `analyze`."""
    groups: dict[str, list] = {}
    for method, _, _, scores in results:
        groups.setdefault(method, []).append(scores)
    for kind in (0, 1):
        for method, name, smooth, scores in results:
            if method == "analyze":
                label = name if kind else "smooth z" if smooth else "white z"
                groups.setdefault(f"analyze, {label}", []).append(scores)
    rows = [[label, *summarised(each)] for label, each in groups.items()]
    print_table(title, ["percent", *HEADER], rows, 2)


def planted(arguments: argparse.Namespace) -> None:
    rng, results = np.random.default_rng(arguments.seed), []
    for name, whole in chosen_maps(arguments).items():
        known = min(UNITS, len(whole)) * 2 // 3
        for i, patch in enumerate(
            patches(whole, known, arguments.draws, arguments.seed)
        ):
            z = noise(patch.points, 1, i % 2 == 1, rng)[:, 0]
            y = patch.data["y"] / patch.data["y"].std()
            y = y.mask(rng.random(len(y)) < arguments.empty / 100)
            data, lagged = patch.data.assign(y=y, z=z), nearest(patch.points, 8) @ z
            formula = f"y ~ {' + '.join(patch.columns[:COLUMNS])}"
            for method, impacts in methods(arguments).items():
                scores = plant(impacts, formula, data, lagged)
                results.append((method, name, i % 2 == 1, scores))
    tabulate("An effect planted in real outcomes", results)


def real_panels() -> dict[str, tuple[str, geopandas.GeoDataFrame]]:
    """Each has "unit", "time" and "y", and is sorted by period and then by unit."""
    states = sx.datasets.munnell().to_crs(5070)
    states = states.assign(unit=states["STATE"], time=states["YR"])
    states = states.set_geometry(states.centroid).sort_values(["time", "unit"])
    output = "y ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP"
    found = {
        "State output": (output, states.assign(y=np.log(states["GSP"]))),
        "State unemployment": ("y ~ log(PC)", states.assign(y=states["UNEMP"])),
    }
    if (file := MAPS / "glasgow.csv.gz").exists():
        zones = pd.read_csv(file)
        points = geopandas.points_from_xy(*1000 * zones[["east", "north"]].T.values)
        years = [
            geopandas.GeoDataFrame(
                {
                    "unit": zones["IZ"],
                    "time": time,
                    "y": np.log(zones[f"observed{end}"] / zones[f"expected{end}"]),
                },
                geometry=points,
                crs=27700,
            )
            for time, end in enumerate(["", "_2008"])
        ]
        found["Glasgow admissions"] = "y ~ 1", pd.concat(years, ignore_index=True)
    return found


def panels(arguments: argparse.Namespace) -> None:
    rng, results = np.random.default_rng(arguments.seed), []
    keys = {"unit": "unit", "time": "time"}
    for name, (formula, data) in real_panels().items():
        periods = data["time"].nunique()
        points = data.get_coordinates().to_numpy()[: len(data) // periods]
        y = data["y"].to_numpy().reshape(periods, -1)
        y = y / (y - y.mean(axis=0) - y.mean(axis=1)[:, None] + y.mean()).std()
        for i in range(arguments.draws):
            z = noise(points, periods, i % 2 == 1, rng)
            if i % 4 > 1:  # a regressor that drifts, as most real ones do
                z = z.cumsum(axis=1) / z.cumsum(axis=1).std(axis=1).mean()
            empty = rng.random(y.size) < arguments.empty / 100
            rows = data.assign(y=np.where(empty, np.nan, y.ravel()), z=z.T.ravel())
            lagged = (nearest(points, 8) @ z).T.ravel()
            for method, impacts in methods(arguments).items():
                scores = plant(impacts, formula, rows, lagged, **keys)
                results.append((method, name, i % 2 == 1, scores))
    tabulate("An effect planted in real panels", results)


def random_map(n: int, k: int, rng) -> geopandas.GeoDataFrame:
    """Uniform points with independent regressors, of which the first is "z"."""
    names = ["z", *(f"x{j}" for j in range(1, k))]
    places = geopandas.points_from_xy(*rng.uniform(0, 1e5, (2, n)), crs=32617)
    return geopandas.GeoDataFrame(rng.normal(size=(n, k)), None, names, geometry=places)


# Each truth's rho, lambda, and the coefficient of W z. That of z is 1.
TRUTHS = {
    "lag 0.3": (0.3, 0, 0),
    "lag 0.6": (0.6, 0, 0),
    "error 0.6": (0, 0.6, 0),
    "Durbin 0.4": (0.4, 0, 0.5),
    "lagged x": (0, 0, 0.5),
}


def simulate(
    truth: tuple[float, ...], k: int, rng
) -> tuple[pd.DataFrame, float, float]:
    """200 units on `k` neighbours, with the direct and the total impact of z."""
    (rho, lam, gamma), data = truth, random_map(200, 2, rng)
    w, eye = nearest(data.get_coordinates().to_numpy(), k).toarray(), np.eye(200)
    errors = np.linalg.solve(eye - lam * w, rng.normal(size=200))
    spread = np.linalg.inv(eye - rho * w)
    impact = spread @ (eye + gamma * w)
    y = impact @ data["z"] + spread @ (errors - data["x1"] / 2)
    return data.assign(y=y), impact.trace() / 200, impact.sum() / 200


def simulated(arguments: argparse.Namespace) -> None:
    each = methods(arguments)

    def rows() -> Iterator[list[object]]:
        rng, every = np.random.default_rng(arguments.seed), []
        for (name, truth), k in product(TRUTHS.items(), (6, 9)):
            covered = []
            for _ in range(arguments.draws):
                data, *impacts = simulate(truth, k, rng)
                found = (one("y ~ z + x1", data) for one in each.values())
                covered.append([score(row, *impacts)[1] for row in found])
            every += covered
            yield [name, k, *(100 * np.mean(covered, axis=0))]
        yield ["all", "", *(100 * np.mean(every, axis=0))]

    title = "Percent of totals covered. Six neighbours are a candidate, nine are not"
    print_table(title, ["truth", "neighbours", *each], rows(), 0)


def _seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def _lagged_outcome(n: int, periods: int, rng) -> tuple[str, geopandas.GeoDataFrame]:
    """Eight regressors, and a lag of 0.5 on six neighbours."""
    data, frames = random_map(n, 8, rng), []
    w, names = nearest(data.get_coordinates().to_numpy(), 6), list(data)[:-1]
    for t in range(periods):
        x = rng.normal(size=(n, 8))
        y = shock = x.sum(axis=1) / 3 + rng.normal(size=n)
        for _ in range(40):
            y = shock + 0.5 * w @ y
        columns = dict(zip(names, x.T, strict=True))
        frames.append(data.assign(**columns, y=y, unit=data.index, time=t))
    return f"y ~ {' + '.join(names)}", pd.concat(frames, ignore_index=True)


def speed(arguments: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        rng = np.random.default_rng(arguments.seed)
        asked = _lagged_outcome(2000, 1, rng)
        one = _seconds(lambda: sx.ML_SARAR.from_formula(*asked, None, "knn:6").summary)
        seconds = _seconds(lambda: sx.analyze(*asked).summary)
        yield ["2,000 units, over an error model", seconds, seconds / one]
        for n, periods in (48, 17), (400, 6):
            formula, data = _lagged_outcome(n, periods, rng)
            gap = data.assign(y=data["y"].mask(data.index == 7))
            whole, seconds = (
                _seconds(
                    lambda f=formula, d=rows: (
                        sx.analyze(f, d, unit="unit", time="time").summary
                    )
                )
                for rows in (data, gap)
            )
            case = f"{n} x {periods} with an empty cell, over none"
            yield [case, seconds, seconds / whole]
        large = _lagged_outcome(100_000, 1, rng)
        seconds = _seconds(lambda: sx.analyze(*large).summary, 1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        yield [f"100,000 units, in {peak:.1f} GB", seconds, ""]

    header = ["case", "CPU seconds", "ratio"]
    print_table("analyze with its summary, on 8 columns", header, rows(), 2)


if __name__ == "__main__":
    run(__doc__, planted, panels, simulated, speed, draws=20, rivals=0, empty=0)
