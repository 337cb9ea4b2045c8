"""A user's program, which runs on each release and on the present code.

``python program.py FOLDER CASE...`` stores what the cases make, and their numbers.
Add cases, with `since` set to the first release that can run them. Never edit a call
to suit new code: users cannot edit theirs either.
"""

import dataclasses
import inspect
import json
import pickle
import sys
import traceback
import warnings
from collections.abc import Callable, Mapping
from contextlib import chdir, contextmanager
from functools import reduce
from importlib import import_module
from numbers import Real
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from click.testing import CliRunner
from libpysal.graph import Graph
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import spreg_ext as sx

# Data


def grid(side=7, periods=1, seed=0, rho=0.4, lags=("queen",)):
    """Square cells of 1 km, with a spatial lag and spatial errors."""
    rng, n = np.random.default_rng(seed), side * side
    row, column = np.divmod(np.arange(n), side)
    east, north = 500_000 + 1000 * column, 4_000_000 + 1000 * row
    cells = shapely.box(east, north, east + 1000, north + 1000)
    w = sum(lattice(side, kind).toarray() for kind in lags) / len(lags)
    frames = []
    for period in range(periods):
        frame = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
        error = np.linalg.solve(np.eye(n) - 0.2 * w, 0.5 * rng.normal(size=n))
        mean = 2 + frame["a"] - 0.8 * frame["b"] + 0.3 * period
        frames.append(
            frame.assign(
                y=np.linalg.solve(np.eye(n) - rho * w, mean + error),
                income=rng.uniform(1, 9, n),
                kind=np.array(list("pqr"))[rng.permutation(n) % 3],
                code=[f"u{i:03d}" for i in range(n)],
                region=[f"r{i}" for i in 3 * row // side],
                year=2000 + period,
                geometry=cells,
            )
        )
    return gpd.GeoDataFrame(pd.concat(frames, ignore_index=True), crs=32617)


def lattice(side=7, kind="queen"):
    return sx.simulate.lattice(side, side, kind)


def holed():
    data = grid()
    return data.assign(a=data["a"].mask(data.index == 10))


X = list("abcde")
PLAIN = "y ~ a + b + c + d + e"
CODED = "y ~ a + b + log(income) + I(c**2) + C(kind) + scale(d) + a:e"
PANEL = {"unit": "code", "time": "year"}
GAPS = PANEL | {"unbalanced": True}
FOR_EFFECTS = {"criterion": "effects", "missing": "drop"}

# Cases


@dataclasses.dataclass(frozen=True)
class Case:
    """`make` returns an object to store, and `use` the results to compare.

    Where `make` is None nothing is stored, and `use` takes no argument.
    """

    make: Callable | None
    use: Callable
    since: str = "0.1.0"
    report: bool = False  # slow, so one case a family writes it
    chooses: bool = False  # a later release may choose better, and so differ


def formula(
    model,
    text,
    data,
    *arguments,
    report=False,
    since="0.1.0",
    more=lambda fit: {},
    **options,
):
    def make():
        return getattr(sx, model).from_formula(text, data(), *arguments, **options)

    def use(fit):
        new = data()
        if "target" in options:
            new = new[new["region"] == options["target"]]
        y = new["y"].mask(new.index % 9 == 4)
        return use_fit(fit, new.assign(b=new["b"] + 1), y) | more(fit)

    return Case(make, use, since, report)


def second(model, text, data, *arguments, **options):
    """A case of 0.2.0, with the methods that it added."""

    def more(fit):
        scheme = "blocks" if "robust" in options else "random"
        found = {"cross_validate()": fit.cross_validate(3, scheme, 1)}
        if hasattr(fit, "borrowing"):
            found["borrowing()"] = fit.borrowing(3)
        return found

    return formula(model, text, data, *arguments, since="0.2.0", more=more, **options)


def third(model, text, data, *arguments, **options):
    """A case of 0.3.0, with the methods that it added."""
    return formula(model, text, data, *arguments, since="0.3.0", more=later, **options)


def later(model):
    """The methods of 0.3.0, which the pickles of earlier releases gain too."""
    fit = getattr(model, "fit", model)
    found = {"cross_validate()": fit.cross_validate(3)}
    for robust in (None, "white"):
        found[f"with_errors({robust})"] = fit.with_errors(robust).output
    if "geometry" in fit.to_frame():
        data = fit.sample.given.data.dropna(subset="a")
        found["scenario()"] = model.scenario(data.assign(a=data["a"] + data.index % 3))
        if not hasattr(fit, "unit_effects"):
            new = data.iloc[20:30]
            found["predict_at()"] = model.predict_at(
                new.set_geometry(new.translate(300, 200))
            )
    return found


def dynamic(model, *arguments, **options):
    def make():
        early = lasting().query("year < 2006")
        fit = getattr(sx, model).from_formula
        return fit("y ~ a + b", early, *arguments, **PANEL, **options)

    def use(fit):
        late = lasting().query("year >= 2006")
        return attributes(fit) | {
            "impacts()": fit.impacts(),
            "impacts(long)": fit.impacts(horizon="long"),
            "predict(late)": fit.predict(late, interval=True),
            "diagnostics()": unnamed_rows(fit.diagnostics()),
            "cross_validate()": fit.cross_validate(2),
            "to_frame()": fit.to_frame(),
            "radius": fit.stability.radius,
            "has a summary": bool(fit.summary),
        }

    return Case(make, use, "0.2.0")


def analysis(text, data, *arguments, report=False, **options):
    def use(result):
        new = data()
        y = new["y"].mask(new.index % 9 == 4)
        texts = result.summary, result.finding, result.call, result.command
        assert all([*texts, *result.choices, repr(result), result._repr_html_()])
        return {
            "attributes": Names(documented(result)),
            "plot_kinds": Names(result.plot_kinds),
            "effects": result.effects,
            "table": result.table,
            "models": {name: fit.output for name, fit in result.models.items()},
            "fit.output": result.fit.output,
            "fit.impacts()": result.fit.impacts(),
            "to_frame()": result.to_frame(),
            "predict()": result.predict(),
            "predict(x, y)": result.predict(new, y=y, interval=True, level=0.9),
        }

    def make():
        return sx.analyze(text, data(), *arguments, **options)

    return Case(make, use, "0.2.0", report, chooses=True)


def arrays(make, side=7, since="0.1.0"):
    """`make` takes y and x."""

    def fitted():
        data = grid(side)
        return make(data["y"].to_numpy(), data[X].to_numpy())

    def use(fit):
        data = grid(side, seed=9)
        y = data["y"].mask(data.index % 9 == 4)
        return use_fit(fit, data[X].to_numpy(), y.to_numpy())

    return Case(fitted, use, since)


def use_fit(fit, x, y):
    found = attributes(fit) | {
        "impacts()": fit.impacts(0.9),
        "predict()": fit.predict(),
        "predict(x)": fit.predict(x),
        "predict(x, y)": fit.predict(x, y=y, interval=True, level=0.9),
        "diagnostics()": unnamed_rows(fit.diagnostics()),
        "to_frame()": fit.to_frame(),
        "compare()": sx.compare({"one": fit, "two": fit}),
    }
    if hasattr(fit, "risk") and fit.nuisance:
        found["risk()"] = fit.risk([0, 5], loss="prediction")
        found["efficiency()"] = fit.efficiency(draws=10, seed=1)
        found["efficiency(holdout)"] = fit.efficiency("holdout", 10)
        found["bootstrap()"] = fit.bootstrap(10, seed=2)
    if hasattr(fit, "detection_frequencies"):
        found["detection_frequencies()"] = fit.detection_frequencies(2)
    for key, model in getattr(fit, "models", {}).items():
        found[f"models{key}.output"] = model.output
    texts = fit.summary, fit.finding, fit.to_latex(caption="A"), fit._repr_html_()
    assert all([*texts, repr(fit)]), "a text is empty"
    return found


def sources(w, summarise=None):
    found = {}
    for seed, rho in enumerate([0.4, 0.4, -0.6], 1):
        data = grid(seed=seed, rho=rho)
        region = data["y"].to_numpy(), data[X].to_numpy(), w
        found[f"s{seed}"] = summarise(*region) if summarise else region
    return found


def large_source():
    """Too large for eigenvalues, so that its log-determinant is made on request."""
    data = grid(20, seed=1)
    return [(data["y"].to_numpy(), data[X].to_numpy(), lattice(20))]


def two():
    return {"across": lattice(kind="horizontal"), "down": lattice(kind="vertical")}


def summary(side, w, loss, since="0.1.0", **options):
    def make():
        return sx.SourceSummary.from_formula(PLAIN, grid(side, seed=1), w, **options)

    def use(source):
        source.save("again.json")
        both = {"given": source, "saved again": sx.SourceSummary.load("again.json")}
        errors = {"m": options["m"]} if "m" in options else {}
        fit = sx.TranSAR.from_formula(PLAIN, grid(), w, both, loss=loss, **errors)
        return attributes(source) | {"output": fit.output, "table": fit.source_table}

    return Case(make, use, since)


def use_table(table):
    assert all([repr(table), table._repr_html_()])
    if type(table) is not pd.DataFrame:
        assert table.to_latex(caption="A", label="b")
    return {"table": table}


def use_design(design):
    found = attributes(design)
    if hasattr(design, "loss"):
        found["loss()"] = design.loss(design.y)
    return found


def shrunk():
    return sx.Shrinkage_Error.from_formula(PLAIN, grid(), "queen", list("cde"))


def write_files():
    data, panel = grid(9), grid(periods=3)
    data.assign(y=data["y"].mask(data.index == 5)).to_file("holes.gpkg")
    data.to_file("map.gpkg")
    data[["code", "geometry"]].to_file("cells.shp")
    grid()[["code", "geometry"]].to_file("units.gpkg")
    table = pd.DataFrame(data.drop(columns="geometry"))
    table.to_csv("table.csv", index=False, sep=";", decimal=",")
    table.to_excel("table.xlsx", index=False)
    panel.drop(columns="geometry").to_csv("panel.csv", index=False)
    rook, lines = lattice(9, "rook").tolil().rows, ["0 81 map code"]
    for code, others in zip(data["code"], rook, strict=True):
        lines += [f"{code} {len(others)}", " ".join(data["code"][others])]
    Path("rook.gal").write_text("\n".join(lines) + "\n")


def read_files():
    write_files()
    cells, table = sx.read_map("cells.shp"), sx.read_table("table.csv", sep=";")
    return {
        "read_map": sx.read_map("map.gpkg"),
        "read_table": table,
        "read_table(xlsx)": sx.read_table("table.xlsx"),
        "join_table": sx.join_table(cells, table, "code"),
        "read_weights": sx.read_weights("rook.gal").sparse,
    }


def read_datasets():
    """All but `us_election`, which downloads its files."""
    names = "boston", "counties", "munnell", "states", "turnout"
    tables = {name: getattr(sx.datasets, name)() for name in names}
    return {
        "boston_weights": sx.datasets.boston_weights().sparse,
        **{f"{name}.rows": len(table) for name, table in tables.items()},
        **{name: table.iloc[::50] for name, table in tables.items()},
    }


def run_command(*arguments):
    main = import_module("spreg_ext.cli").main
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert result.output


def command(name, data, text, flags, since="0.1.0"):
    def use():
        write_files()
        run_command(name, data, text, *flags.split(), "--out", "out")
        table = pd.read_csv("out/coefficients.csv", index_col="var_names")
        return {
            "files": Names(path.name for path in Path("out").iterdir()),
            "coefficients.csv": table,
            "results.gpkg": gpd.read_file("out/results.gpkg"),
        }

    return Case(None, use, since, chooses=name == "analyze")


def describe_files():
    write_files()
    for name in ("map.gpkg", "table.xlsx", "rook.gal"):
        run_command("inspect", name)
    flags = "--weights queen --ids code --save queen.gal --plot queen.png"
    run_command("weights", "map.gpkg", *flags.split())
    return {
        "files": Names(path.name for path in Path().glob("queen.*")),
        "queen.gal": sx.read_weights("queen.gal").sparse,
    }


def build_weights():
    recipes = "queen", "rook2", "knn:5", "band:auto", "inverse:2km", "kernel:3km"
    return {recipe: sx.build_weights(grid(), recipe).sparse for recipe in recipes}


def demo():
    run_command("demo", "--save-data", "example")
    return {"files": Names(path.name for path in Path("example").iterdir())}


def panel():
    return grid(periods=3)


def gapped():
    return grid(periods=4).drop(index=[3, 60, 61, 150])


def weighted_panel():
    return panel().assign(size=np.tile(1 + np.arange(49) % 4, 3))


def unrecorded():
    data = grid(periods=4)
    return data.assign(y=data["y"].mask(data.index % 40 == 3))


def lasting():
    """A panel in which each outcome builds on the one before."""
    data = grid(periods=8)
    y = data["y"].to_numpy().reshape(8, -1).copy()
    for period in range(1, 8):
        y[period] += 0.3 * y[period - 1] - 0.6 * period
    return data.assign(y=y.ravel())


def with_island():
    data = grid()
    return data.set_geometry(data.geometry.mask(data.index == 0, data.translate(-3000)))


def unsold():
    data = grid(9)
    return data.assign(y=data["y"].mask(data.index % 20 == 5))


def counted():
    data = grid(9)
    cases = np.random.default_rng(0).poisson(data["income"] * np.exp(data["y"] / 3))
    return data.assign(y=cases)


def instrumented():
    data = grid(9)
    return data.assign(c=data["a"] + 0.3 * data["c"], d=data["a"] + 0.5 * data["d"])


CASES = {
    "sarar-arrays": arrays(
        lambda y, x: sx.ML_SARAR(y, x, lattice(), lattice(kind="rook"), name_y="out")
    ),
    "sarar-graph": arrays(
        lambda y, x: sx.ML_SARAR(
            y, x, Graph.from_sparse(lattice()), None, method="full"
        )
    ),
    "sarar-large": arrays(lambda y, x: sx.ML_SARAR(y, x, lattice(25)), side=25),
    "sarar-least-squares": arrays(lambda y, x: sx.ML_SARAR(y, x, None, None)),
    "sarar-durbin": formula(
        "ML_SARAR",
        CODED,
        grid,
        "queen",
        "knn:4",
        slx_lags=1,
        slx_vars=["a"],
        report=True,
    ),
    "sarar-drop": formula("ML_SARAR", PLAIN, holed, None, "band:1.5km", missing="drop"),
    "sarar-panel": formula(
        "ML_SARAR_FE",
        "y ~ a + b",
        panel,
        "rook",
        time_effects=True,
        slx_lags=1,
        **PANEL,
    ),
    "shrinkage-error": formula(
        "Shrinkage_Error", CODED, grid, "queen", ["C(kind)", "log(income)"], report=True
    ),
    "shrinkage-lag": arrays(lambda y, x: sx.Shrinkage_Lag(y, x, lattice())),
    "shrinkage-published": arrays(
        lambda y, x: sx.Shrinkage_Error(
            y,
            x,
            lattice(),
            [3, 4],
            estimator="pretest",
            ridge=0.5,
            test="chi2",
            standardize=False,
        )
    ),
    "averaging-blend": formula(
        "Average_SARAR",
        "y ~ a + b",
        lambda: grid(10, rho=0.8, lags=("horizontal", "vertical")),
        {kind: lattice(10, kind) for kind in ("horizontal", "vertical")},
        None,
        report=True,
    ),
    "averaging-recipes": formula(
        "Average_SARAR",
        "y ~ a + b",
        grid,
        ["decay:1km", "similar:income"],
        ["rook"],
        criterion="adaptive",
        slx_lags=1,
    ),
    "averaging-panel": formula(
        "Average_SARAR_FE", "y ~ a + b", panel, ["queen"], time_effects=True, **PANEL
    ),
    "transfer-lasso": formula("Lasso_Lag", CODED, grid, "queen"),
    "transfer-lasso-several": arrays(lambda y, x: sx.Lasso_Lag(y, x, two(), loss="ml")),
    "transfer-ml": arrays(lambda y, x: sx.TranSAR(y, x, lattice(), sources(lattice()))),
    "transfer-2sls": arrays(
        lambda y, x: sx.TranSAR(
            y,
            x,
            lattice(),
            sources(lattice()),
            loss="2sls",
            detection="published",
            first_stage="lasso",
            pool_target=False,
        )
    ),
    "transfer-several": arrays(lambda y, x: sx.TranSAR(y, x, two(), sources(two()))),
    "transfer-several-ml": arrays(
        lambda y, x: sx.TranSAR(y, x, two(), sources(two()), loss="ml", detection=None)
    ),
    "transfer-one-map": formula(
        "TranSAR",
        PLAIN,
        lambda: grid(12),
        "queen",
        group="region",
        target="r1",
        report=True,
    ),
    "transfer-summaries": arrays(
        lambda y, x: sx.TranSAR(
            y, x, lattice(), sources(lattice(), sx.SourceSummary.from_data)
        )
    ),
    "transfer-pretrained": arrays(
        lambda y, x: sx.TranSAR(
            y, x, lattice(), pretrained=sx.Lasso_Lag(*sources(lattice())["s1"])
        )
    ),
    "transfer-large": arrays(lambda y, x: sx.TranSAR(y, x, lattice(), large_source())),
    "transfer-series": arrays(
        lambda y, x: sx.TranSAR(y, x, lattice(), large_source(), method="series"),
        since="0.2.0",
    ),
    "summary-small": summary(7, "queen", "2sls"),
    "summary-large": summary(25, "queen", "ml", instruments=False),
    "summary-several": summary(7, ["rook", "knn:8"], "auto"),
    "table-risk": Case(lambda: shrunk().risk(asymptotic=False), use_table),
    "table-efficiency": Case(
        lambda: shrunk().efficiency(draws=10, protocol="published"), use_table
    ),
    "table-compare": Case(
        lambda: sx.compare([shrunk(), sx.ML_SARAR.from_formula(PLAIN, grid(), "rook")]),
        use_table,
    ),
    "simulate-transfer": Case(
        lambda: sx.simulate.transfer_design(sources=2, good=1, k=10, n=49), use_design
    ),
    "simulate-shrinkage": Case(
        lambda: sx.simulate.shrinkage_design(49, p2=3, model="lag"), use_design
    ),
    "simulate-averaging": Case(
        lambda: sx.simulate.averaging_design("mixed", 49, 2), use_design
    ),
    "files": Case(None, read_files),
    "datasets": Case(None, read_datasets),
    "cli-fit": command(
        "fit",
        "holes.gpkg",
        "y ~ a + C(kind)",
        "--weights knn:4 --error-weights queen --durbin a --predict",
    ),
    "cli-average": command(
        "average",
        "units.gpkg",
        "y ~ a + b",
        "--join panel.csv --on code --time year --weights queen --weights knn:4 "
        "--model lag --criterion bic --time-effects",
    ),
    "cli-shrink": command(
        "shrink",
        "cells.shp",
        PLAIN,
        "--join table.xlsx --on code --nuisance c,d,e --weights rook.gal "
        "--row-standardize",
    ),
    "cli-transfer": command(
        "transfer", "map.gpkg", PLAIN, "--group region --target r1 --seed 3"
    ),
    "cli-demo": Case(None, demo),
    "robust-white": second("ML_SARAR", CODED, grid, "queen", robust="white"),
    "robust-hac": second(
        "ML_SARAR", PLAIN, grid, "rook", None, robust="hac", bandwidth="2km"
    ),
    "robust-cluster": second(
        "ML_SARAR",
        PLAIN,
        grid,
        None,
        "rook",
        robust="cluster",
        cluster=np.arange(49) // 7,
    ),
    "robust-spatial": second(
        "ML_SARAR", PLAIN, grid, "rook", slx_lags=1, slx_w="knn:4", robust="spatial"
    ),
    "robust-panel": second(
        "ML_SARAR_FE", "y ~ a + lag(b)", gapped, "rook", robust="cluster", **GAPS
    ),
    "robust-shrinkage": second("Shrinkage_Lag", PLAIN, grid, "queen", robust="white"),
    "robust-averaging": second(
        "Average_SARAR", "y ~ a + b", grid, ["rook"], slx_lags="auto", robust="hac"
    ),
    "robust-lasso": second("Lasso_Lag", PLAIN, grid, "queen", robust="white"),
    "sarar-tested": second("ML_SARAR", PLAIN, grid, None, None, test_w="queen"),
    "sarar-island": second(
        "ML_SARAR", "y ~ a + I(b - b.mean())", with_island, "queen", islands="attach"
    ),
    "sarar-series": arrays(
        lambda y, x: sx.ML_SARAR(y, x, lattice(25), method="series"), 25, "0.2.0"
    ),
    "gmm-sarar": second("GM_SARAR", PLAIN, grid, "queen"),
    "gmm-endogenous": second(
        "GM_SARAR",
        "y ~ a + b",
        instrumented,
        "queen",
        None,
        yend=["a"],
        q=["c", "d"],
        robust="hac",
        report=True,
    ),
    "panel-gaps": second(
        "ML_SARAR_FE", "y ~ a + b", gapped, "queen", time_effects=True, **GAPS
    ),
    "panel-gaps-averaging": second(
        "Average_SARAR_FE", "y ~ a + b", gapped, ["rook"], None, **GAPS
    ),
    "panel-dynamic": dynamic("ML_SARAR_FE", "queen", None, dynamic="both"),
    "panel-dynamic-averaging": dynamic(
        "Average_SARAR_FE", ["rook"], None, dynamic="time", time_effects=True
    ),
    "bayes-error": second(
        "Shrinkage_Error", PLAIN, grid, "queen", estimator="bayes", seed=3
    ),
    "bayes-lag": second(
        "Shrinkage_Lag",
        PLAIN,
        grid,
        "queen",
        list("cde"),
        estimator="bayes",
        slx_lags=1,
    ),
    "transfer-errors": second(
        "TranSAR",
        PLAIN,
        lambda: grid(12),
        "queen",
        group="region",
        target="r1",
        m="same",
        slx_lags=1,
        slx_vars=["a"],
        robust="white",
    ),
    "summary-errors": summary(7, "queen", "ml", "0.2.0", m="same"),
    "analyze-map": analysis("y ~ a + b + log(income) + C(kind)", unsold, report=True),
    "analyze-panel": analysis("y ~ a + b", panel, ["rook"], **PANEL),
    "analyze-region": analysis(
        "y ~ a + b", lambda: grid(12), ["rook"], group="region", target="r1"
    ),
    "weights": Case(None, build_weights, "0.2.0"),
    "cli-describe": Case(None, describe_files, "0.2.0"),
    "cli-analyze": command(
        "analyze", "holes.gpkg", "y ~ a + b", "--weights rook --label code", "0.2.0"
    ),
    "cli-gmm": command(
        "fit",
        "map.gpkg",
        "y ~ a + b",
        "--estimator gmm --where income>2 --islands attach --cross-validate --folds 3",
        "0.2.0",
    ),
    "cli-dynamic": command(
        "fit",
        "units.gpkg",
        "y ~ a + b",
        "--join panel.csv --on code --time year --model lag --dynamic time "
        "--robust cluster",
        "0.2.0",
    ),
    "weighted": third("ML_SARAR", PLAIN, grid, "queen", sample_weight="income"),
    "effects": third(
        "Average_SARAR", "y ~ a + b", unsold, ["rook", "knn:8"], **FOR_EFFECTS
    ),
    "effects-gaps": third(
        "Average_SARAR_FE", "y ~ a + b", unrecorded, ["rook"], **FOR_EFFECTS, **GAPS
    ),
    "random-effects": third("ML_SARAR_RE", "y ~ a + C(region)", panel, "rook", **PANEL),
    "weighted-panel": third(
        "ML_SARAR_FE", "y ~ a", weighted_panel, "rook", sample_weight="size", **PANEL
    ),
    "counts": third("GLM_Error", "y ~ a + b", counted, "rook", exposure="income"),
    "analyze-counts": Case(
        lambda: sx.analyze("y ~ a", counted(), ["rook"], exposure="income"),
        lambda result: {"effects": result.effects} | later(result),
        "0.3.0",
        chooses=True,
    ),
    "counts-averaging": third(
        "GLM_Error", "y ~ a", counted, ["rook", "queen"], family="negbin", slx_lags=1
    ),
}

# The cases that make a fit or an analysis.
MODELS = [
    name
    for name, case in CASES.items()
    if case.make and not name.startswith(("table", "simulate", "summary"))
]

# Results as plain data

WORDS = {"summary", "finding", "notes", "title", "note", "left_out", "test", "doubts"}
# Without a leading underscore, but in no docstring and on no page of the manual.
UNDOCUMENTED = {"sample", "components", "inference", "as_record", "chosen", "sections"}


class Names(frozenset):
    """Names to which a later version may add."""


class Rows(list):
    """Rows that are known by their numbers, since their names are wording."""


def unnamed_rows(table):
    return Rows(table[["statistic", "p_value", "df"]].astype(float).to_numpy().tolist())


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def documented(thing):
    return [name for name in public(thing) if name not in UNDOCUMENTED]


def attributes(thing):
    names = documented(thing)
    found = {name: getattr(thing, name) for name in names if name not in WORDS}
    if "plot_kinds" in found:
        found["plot_kinds"] = Names(found["plot_kinds"])
    return found | {"attributes": Names(names)}


def quantities(name, value):
    """Pairs of a quantity's name and its (kind, data), which JSON can hold."""
    if hasattr(value, "toarray"):
        value = value @ np.sin(np.arange(value.shape[1]))
    if isinstance(value, Names):
        yield name, ("names", sorted(value))
    elif isinstance(value, Rows):
        yield name, ("rows", value)
    elif isinstance(value, pd.DataFrame):
        if "var_names" in value:
            value = value.set_index("var_names")
        yield f"{name}.columns", ("names", list(map(str, value.columns)))
        for column, series in value.items():
            if column not in WORDS and series.dtype.name != "geometry":
                yield from quantities(f"{name}.{column}", series)
    elif isinstance(value, pd.Series):
        cells = {}
        for label, cell in zip(map(str, value.index), value.tolist(), strict=True):
            while label in cells:
                label += "'"
            plain = np.nan if pd.isna(cell) else cell
            cells[label] = float(plain) if isinstance(plain, Real) else str(plain)
        yield name, ("cells", cells)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from quantities(f"{name}.{key}", item)
    elif isinstance(value, str):
        yield name, ("exact", value)
    elif isinstance(value, Real | np.ndarray | np.bool_):
        yield name, ("numbers", np.asarray(value, float).tolist())
    elif isinstance(value, list | tuple):
        if all(isinstance(item, str) for item in value):
            yield name, ("exact", list(value))
        elif all(isinstance(item, Real) for item in value):
            yield from quantities(name, np.array(value))
        else:
            yield from quantities(name, dict(enumerate(value)))


def results(case, *stored, draw=False, report=False):
    found = case.use(*stored)
    if report:
        assert sx.write_report(*stored, "fit.html", overwrite=True).stat().st_size
    elif draw:
        for kind in stored[0].plot_kinds:
            stored[0].plot(kind, ax=Figure().add_subplot())
    return dict(pair for item in found.items() for pair in quantities(*item))


# The interface


def resolve(path):
    module, _, names = path.partition(":")
    return reduce(getattr, filter(None, names.split(".")), import_module(module))


def parameters(function):
    return [
        {
            "name": p.name,
            "kind": p.kind.name,
            "default": None if p.default is p.empty else repr(p.default),
        }
        for p in inspect.signature(function).parameters.values()
    ]


def flags(command):
    found = {}
    for position, option in enumerate(command.params):
        info = option.to_info_dict()
        is_option = info["param_type_name"] == "option"
        default = info["default"]
        for flag in option.opts + option.secondary_opts if is_option else [position]:
            found[str(flag)] = {
                "default": default if isinstance(default, str | Real) else None,
                "is_flag": info.get("is_flag", False),
                "required": option.required,
                "multiple": option.multiple,
                "choices": list(getattr(option.type, "choices", [])),
            }
    return found


def commands():
    main = resolve("spreg_ext.cli:main")
    return {"": flags(main)} | {name: flags(c) for name, c in main.commands.items()}


def interface():
    paths = [f"spreg_ext:{name}" for name in sx.__all__]
    paths += [f"spreg_ext.results.fit:{name}" for name in ("Fit", "PanelFit")]
    if sx.__version__ != "0.1.0":
        paths.append("spreg_ext.results.panels.fit:PanelFit")
    for module in ("datasets", "exceptions", "simulate"):
        paths += [
            f"spreg_ext:{module}.{name}"
            for name, value in vars(getattr(sx, module)).items()
            if getattr(value, "__module__", "").startswith("spreg_ext")
            and not name.startswith("_")
            and name != "warn"
        ]
    bases = {}
    for path in [path for path in paths if inspect.isclass(resolve(path))]:
        if issubclass(thing := resolve(path), Exception):
            bases[path] = [base.__name__ for base in thing.__mro__]
        else:
            # Other attributes are checked on the objects that the cases make.
            methods = (n for n in documented(thing) if callable(getattr(thing, n)))
            paths += [f"{path}.{name}" for name in methods]
    # These come from class methods and from analyze, not from their constructors.
    unsigned = {*bases, "spreg_ext:SourceSummary", "spreg_ext:Analysis"}
    return {
        "public": paths,
        "bases": bases,
        "options": list(resolve("spreg_ext.inputs.options:Options").__annotations__),
        "signatures": {
            path: parameters(resolve(path))
            for path in paths
            if callable(resolve(path)) and path not in unsigned
        },
        "commands": commands(),
    }


# Running


@contextmanager
def working_in(folder):
    folder.mkdir(exist_ok=True)
    with chdir(folder), warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        yield


def store(name):
    case, made = CASES[name], []
    if case.make:
        made = [thing := case.make()]
        if name == "averaging-blend":
            assert thing.blend_shares is not None, "the blend must win in this case"
        if isinstance(thing, sx.SourceSummary):
            thing.save("summary.json")
        Path("fresh.pickle").write_bytes(pickle.dumps(thing))
    found = results(case, *made, draw=case.report)
    Path("results.json").write_text(json.dumps(found))
    if case.make:
        Path("used.pickle").write_bytes(pickle.dumps(thing))


def main(folder, *names):
    Path(folder, "origin.json").write_text(json.dumps(sx.__file__))
    Path(folder, "interface.json").write_text(json.dumps(interface()))
    for name in names:
        with working_in(Path(folder, name)):
            try:
                store(name)
            except Exception:
                # One case's failure should not hide the others' results.
                Path("error.txt").write_text(traceback.format_exc(), "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
