"""`GLM_Error` on real counts and yes-or-no outcomes, against its rivals.

python -m benchmarks.counts [loss | planted | reference | bias | speed]

`loss` needs statsmodels and gpboost. The maps are read from ../shared/data/maps.
"""

import argparse
import json
import resource
import time
from collections.abc import Iterator
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
from scipy import sparse, special, stats
from scipy.spatial import KDTree

from spreg_ext import GLM_Error, analyze
from spreg_ext.kernels.glm.families import Family

from .report import print_table
from .trials import run

MAPS = Path(__file__).parents[2] / "shared" / "data" / "maps"
KATRINA = "flood_depth + log_medinc + small_size + large_size + low_status_customers"
# Each map's formula, and its exposure or trials.
CASES = {
    "scotland": ("cases ~ aff", {"exposure": "expected"}),
    "penn": ("cases ~ smoking", {"exposure": "expected"}),
    "nc_sids": ("SID74 ~ nonwhite74", {"exposure": "BIR74"}),
    "glasgow": ("observed ~ pm10 + jsa + price", {"exposure": "expected"}),
    "ncovr": ("homicides ~ RD90 + PS90 + UE90 + DV90", {"exposure": "person_years"}),
    "gambia": ("pos ~ netuse + treated + green + phc", {"trials": "n"}),
    "loaloa": ("npos ~ maxNDVI + seNDVI + elev_km", {"trials": "ntot"}),
    "katrina": (f"y1 ~ {KATRINA}", {}),
    "landslides": ("slide ~ slope + cplan + cprof + elev_km + log10_carea", {}),
    "moose": ("presence ~ elev_km + strat_M", {}),
}
UNITS = 400  # a larger map gives this many adjoining units
SIZE = 0.2  # of a planted effect, on the log scale


def read(name: str, rng: np.random.Generator | None = None) -> geopandas.GeoDataFrame:
    """A map as points. With `rng`, a patch of it around a random unit."""
    table = pd.read_csv(MAPS / f"{name}.csv.gz")
    points = table[["east", "north"]].to_numpy()
    data = geopandas.GeoDataFrame(table, geometry=geopandas.points_from_xy(*points.T))
    if rng is None or len(data) <= UNITS:
        return data
    return data.iloc[np.sort(KDTree(points).query(rng.choice(points), UNITS)[1])]


def nearest(points: np.ndarray, k: int) -> sparse.csr_array:
    n, others = len(points), KDTree(points).query(points, k + 1)[1][:, 1:].ravel()
    entries = np.full(n * k, 1 / k), others, k * np.arange(n + 1)
    return sparse.csr_array(entries, (n, n))


def plain_loss(y, size, x, points, held, is_count) -> np.ndarray:
    """statsmodels' negative binomial or logit."""
    import statsmodels.api as sm

    if not is_count:
        both = np.column_stack([y, size - y])[~held]
        p = sm.GLM(both, x[~held], sm.families.Binomial()).fit().predict(x[held])
        return -stats.binom.logpmf(y[held], size[held], p)
    model = sm.NegativeBinomial(y[~held], x[~held], exposure=size[~held])
    *beta, alpha = model.fit(method="nm", maxiter=5000, disp=0).params
    mu = size[held] * np.exp(x[held] @ beta)
    return -stats.nbinom.logpmf(y[held], 1 / alpha, 1 / (1 + alpha * mu))


def gpboost_loss(y, size, x, points, held, is_count) -> np.ndarray:
    """GPBoost's Gaussian process, with an exponential covariance."""
    import gpboost

    options = {"gp_coords": points[~held], "cov_function": "exponential"}
    offset = np.log(size[~held]) if is_count else None
    if is_count or size.max() == 1:
        likelihood = "poisson" if is_count else "bernoulli_logit"
        model, outcome = gpboost.GPModel(likelihood, **options), y
    else:
        model = gpboost.GPModel("binomial_logit", weights=size[~held], **options)
        outcome = y / size
    model.fit(outcome[~held], x[~held], offset=offset)
    new = {"gp_coords_pred": points[held], "X_pred": x[held]}
    new |= {"offset_pred": np.zeros(held.sum())} if is_count else {}
    link = model.predict(predict_response=False, predict_var=True, **new)
    family = Family(not is_count)
    return -family.log_predictive(y[held], size[held], link["mu"], link["var"])


def loss(arguments: argparse.Namespace) -> None:
    """Held-out log loss in five folds, and the coverage of 95% intervals."""

    def rows() -> Iterator[list[object]]:
        found = []
        for name, (formula, sizes) in CASES.items():
            data = read(name, np.random.default_rng(arguments.seed))
            fit = GLM_Error.from_formula(formula, data, "auto", **sizes)
            table = fit.cross_validate(5, seed=arguments.seed)
            x = data[formula.split(" ~ ")[1].split(" + ")]
            x = np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std()])
            size = data[[*sizes.values()]].prod(axis=1).to_numpy(float)
            given = fit.y[:, 0], size, x, data[["east", "north"]].to_numpy()
            folds = [(table["fold"] == fold).to_numpy() for fold in range(5)]
            rivals = [
                np.concatenate([f(*given, held, "exposure" in sizes) for held in folds])
                for f in (plain_loss, gpboost_loss)
            ]
            found.append([*(r.mean() for r in rivals), table["log_loss"].mean()])
            inside = table["observed"].between(table["lower"], table["upper"]).mean()
            yield [name, len(data), *found[-1], f"{inside:.0%}" if sizes else ""]
        yield ["mean", "", *np.mean(found, axis=0), ""]

    header = ["map", "units", "plain", "GPBoost", "GLM_Error", "covered"]
    print_table("Held-out log loss", header, rows())


def planted(arguments: argparse.Namespace) -> None:
    """Thin real counts by a made-up regressor, and let `analyze` find its effect."""
    rng = np.random.default_rng(arguments.seed)

    def trial(name: str, number: int, spills: bool) -> list[bool]:
        (formula, sizes), data = CASES[name], read(name, rng)
        w, z = (
            nearest(data[["east", "north"]].to_numpy(), 8),
            rng.normal(size=len(data)),
        )
        if number % 2:
            z = sparse.linalg.spsolve(sparse.eye_array(len(z)) - 0.9 * w, z)
        z = (z - z.mean()) / z.std()
        link, outcome = SIZE * (z + spills * (w @ z)), formula.split()[0]
        thinned = rng.binomial(data[outcome], np.exp(link - link.max()))
        data = data.assign(z=z, **{outcome: thinned})
        found = analyze(f"{formula} + z", data, **sizes).fit.impacts().loc["z"]
        truth = {
            "direct": SIZE,
            "indirect": SIZE * spills,
            "total": SIZE * (1 + spills),
        }
        direct, indirect, total = (
            found[f"{kind}_lower"] <= value <= found[f"{kind}_upper"]
            for kind, value in truth.items()
        )
        return [direct, total, found["indirect_lower"] > 0 if spills else not indirect]

    def rows() -> Iterator[list[object]]:
        found = []
        for name in (name for name in CASES if "exposure" in CASES[name][1]):
            each = [
                [*trial(name, i, False), *trial(name, i, True)]
                for i in range(arguments.draws)
            ]
            found.append(np.mean(each, axis=0))
            yield [name, *found[-1]]
        yield ["mean", *np.mean(found, axis=0)]

    header = ["map", "direct covered", "total covered", "false spillover"]
    header += ["with a spillover: direct covered", "total covered", "found"]
    print_table("A planted effect", header, rows(), 2)


def reference(arguments: argparse.Namespace) -> None:
    """The distance from TMB's fits, and the seconds that each takes."""

    def rows() -> Iterator[list[object]]:
        cases = json.loads((MAPS / "values.json").read_text())["counts"]
        for name, case in cases.items():
            data, edges = read(name), pd.read_csv(MAPS / f"{name}_edges.csv.gz")
            ends, n = (edges["from"], edges["to"]), len(data)
            shares = 1 / edges.groupby("from")["to"].transform("size")
            w = sparse.csr_array((shares, ends), (n, n))
            for family in sorted(case.keys() & {"poisson", "negbin", "binomial"}):
                size = "trials" if family == "binomial" else "exposure"
                options, tmb = {"family": family, size: case[size]}, case[family]
                start = time.process_time()
                fit = GLM_Error.from_formula(case["formula"], data, w, **options)
                seconds = time.process_time() - start
                errors = np.array([*tmb["se"].values(), tmb["lam_se"]])
                gaps = (
                    (fit.betas[:, 0] - [*tmb["coef"].values(), tmb["lam"]]) / errors,
                    fit.std_err / errors - 1,
                    fit.logll - tmb["loglik"],
                )
                yield [
                    name,
                    family,
                    n,
                    *(f"{np.max(abs(g)):.0e}" for g in gaps),
                    seconds,
                ]

    header = ["map", "family", "units", "coefficients, in s.e.", "s.e., relative"]
    print_table("Against TMB", [*header, "log-likelihood", "seconds"], rows(), 2)


def simulated(n: int, sigma: float, rng: np.random.Generator) -> tuple:
    """Random points with 8 neighbours and lam = 0.8: x, the link, and the weights."""
    w, x = nearest(rng.random((n, 2)), 8), rng.normal(size=(n, 3))
    u = e = sigma * rng.normal(size=n)
    for _ in range(80):
        u = e + 0.8 * (w @ u)
    return x, x @ [1, 0.3, 0] + u, w


def bias(arguments: argparse.Namespace) -> None:
    """What Laplace's method makes of single yes-or-no outcomes, with a slope of 1."""
    rng = np.random.default_rng(arguments.seed)

    def trial(sigma: float, level: float) -> list[float]:
        x, link, w = simulated(500, sigma, rng)
        fit = GLM_Error(rng.random(500) < special.expit(level + link), x, w)
        slope, error = fit.betas[1, 0], fit.std_err[1]
        return [fit.sig2**0.5, fit.lam, slope, abs(slope - 1) < 1.96 * error]

    def rows() -> Iterator[list[object]]:
        for sigma, level in (0.5, 0), (1.0, 0), (1.0, -3):
            found = np.array([trial(sigma, level) for _ in range(3 * arguments.draws)])
            yield [sigma, level, *np.median(found[:, :3], axis=0), found[:, 3].mean()]

    header = ["sigma", "constant", "median sigma", "lam", "slope", "slope covered"]
    print_table("Single yes-or-no outcomes", header, rows(), 2)


def speed(arguments: argparse.Namespace) -> None:
    """One matrix on 100,000 units, in processor seconds and peak memory."""
    rng = np.random.default_rng(arguments.seed)
    (x, link, w), exposure = simulated(100_000, 0.3, rng), rng.uniform(1, 20, 100_000)
    counts = rng.poisson(exposure * np.exp(link - 1) * rng.gamma(10, 0.1, len(link)))
    cases = {
        "poisson": (counts, exposure),
        "negbin": (counts, exposure),
        "binomial": (rng.random(len(link)) < special.expit(link), None),
    }

    def rows() -> Iterator[list[object]]:
        for family, (y, size) in cases.items():
            start = time.process_time()
            fit = GLM_Error(y, x, w, family=family, exposure=size, progress=False)
            fit.to_frame()
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            yield [family, round(time.process_time() - start), peak, fit.lam]

    print_table(
        "8 neighbours, lam = 0.8", ["family", "seconds", "GB", "lam"], rows(), 2
    )


if __name__ == "__main__":
    run(__doc__ or "", loss, planted, reference, bias, speed, draws=20)
