"""How often each test rejects at 5% under each kind of errors: its size and its power.

    python -m benchmarks.sizes [--draws 200] [--models 2SLS GMM ML OLS panel]

The map has 400 random points with 6 neighbours each, in 8 clusters of 15 to 120. Each
null holds in the worlds "equal" (normal errors), "unequal" (a variance that rises with
x) and, for 2SLS, "clustered" (errors and instruments share a shock in each cluster).
In the world "false" none holds, but for the absence of serial correlation. With 200
draws, a size of 5% has a standard error of 1.5 points.
"""

import argparse
import warnings
from collections.abc import Iterator

import geopandas
import numpy as np
import pandas as pd

import spreg_ext as sx

UNITS, PERIODS, LEVEL = 400, 4, 0.05
CLUSTERS = np.repeat(np.arange(8), [120, 80, 60, 45, 35, 25, 20, 15])
KINDS = {
    "None": {"robust": None},
    "white": {"robust": "white"},
    "hac": {"robust": "hac"},
    "cluster": {"robust": "cluster", "cluster": "group"},
    "spatial": {"robust": "spatial"},
}
MODELS = ["2SLS", "GMM", "ML", "OLS", "panel"]
INSTRUMENTS = ["q1", "q2", "q3"]


def the_map() -> tuple[geopandas.GeoDataFrame, np.ndarray]:
    east, north = 1e5 * np.random.default_rng(0).random((2, UNITS))
    points = geopandas.points_from_xy(np.sort(east), north)
    units = geopandas.GeoDataFrame({"group": CLUSTERS}, geometry=points)
    return units, sx.build_weights(units, "knn:6").sparse


def draw(units, w, spread, world: str, rng) -> geopandas.GeoDataFrame:
    """`y` has every spatial term, and `invalid` a direct effect of q1, if "false"."""
    x, placebo, *q, e, v = rng.normal(size=(7, UNITS))
    if world == "unequal":
        e, v = e * np.exp(x / 2), v * np.exp(q[0] / 2)
    if world == "clustered":
        *q, e, v = [c + rng.normal(size=8)[CLUSTERS] / 2 for c in (*q, e, v)]
    false = float(world == "false")
    d = sum(q) + v + e / 2
    y = x + e
    if false:
        e = rng.standard_t(8, UNITS) * np.exp(x / 6)
        y = spread @ (x + 0.2 * placebo + 0.5 * (w @ x) + spread @ e)
    return units.assign(
        **dict(zip(INSTRUMENTS, q, strict=True)),
        x=x,
        placebo=placebo,
        y=y,
        d=d,
        invalid=d + e + 0.3 * false * q[0],
        weak=v + 0.2 * false * sum(q),
    )


def fits(model: str, make, w) -> Iterator[tuple[object, tuple[str, ...]]]:
    """Fits to new data, each with the starts of the names of the tests that count."""
    formula, data, given = "y ~ x + placebo", make(), {"align": "position"}
    if model == "2SLS":
        for outcome, yend, test in ("invalid", "d", "Over"), ("y", "weak", "Weak"):
            options = {"yend": [yend], "q": INSTRUMENTS}
            yield (
                sx.GM_SARAR.from_formula(f"{outcome} ~ x", data, None, **options),
                (test,),
            )
    elif model == "GMM":
        fit = sx.GM_SARAR.from_formula(formula, data, w, **given)
        yield fit, ("t ", "Wald", "Over")
    elif model == "ML":
        fit = sx.ML_SARAR.from_formula(formula, data, w, None, slx_lags=1, **given)
        yield fit, ("t ", "Wald", "Likelihood", "LM", "Moran")
        fit = sx.ML_SARAR.from_formula(formula, data, None, w, **given)
        yield fit, ("Wald", "Likelihood", "LM")
    elif model == "OLS":
        yield sx.ML_SARAR.from_formula(formula, data, None, test_w=w, **given), ("",)
    else:
        years = [make().assign(year=t) for t in range(PERIODS)]
        long = pd.concat(years).reset_index(names="unit")
        keys = {"unit": "unit", "time": "year"}
        fit = sx.ML_SARAR_FE.from_formula(formula, long, w, **keys, **given)
        yield fit, ("t ", "Wald", "Likelihood", "Serial")


def rejections(model: str, world: str, draws: int) -> Iterator[tuple]:
    (units, w), rng = the_map(), np.random.default_rng(1)
    spread = np.linalg.inv(np.eye(UNITS) - 0.25 * w.toarray())
    for _ in range(draws):
        for fit, wanted in fits(model, lambda: draw(units, w, spread, world, rng), w):
            for kind, errors in KINDS.items():
                other = fit.with_errors(**errors)
                if errors["robust"]:  # the Moran, LM and serial tests ignore it
                    p = {test.name: test.p_value for test in other._tests()}
                else:
                    p = other.diagnostics().set_index("test")["p_value"].to_dict()
                if "placebo" in other.name_x:
                    p["t of a regressor"] = other.z_stat[other.name_x.index("placebo")][
                        1
                    ]
                for test, value in p.items():
                    if test.startswith(wanted):
                        name = "Over-identification" if "Over" in test else test
                        yield model, name, world, kind, value < LEVEL


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--models", nargs="+", default=MODELS)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for model in given.models:
        worlds = {
            "equal": given.draws,
            "unequal": given.draws,
            "false": given.draws // 4,
        }
        if model == "2SLS":
            worlds["clustered"] = given.draws
        rows = [
            row for world in worlds for row in rejections(model, world, worlds[world])
        ]
        table = pd.DataFrame(
            rows, columns=["model", "test", "world", "kind", "rejects"]
        )
        shares = table.pivot_table("rejects", ["model", "test", "world"], "kind")
        print((100 * shares[list(KINDS)]).round(1).to_string(), flush=True)
