"""Each layer beside the simple rivals, on units of real maps that it has not seen.

python -m benchmarks.scoreboard [maps | large | million | blend] [--known 360] [--fresh]

`large` needs `pip install lightgbm gpboost`, and `blend` needs `pip install spmixw`.
SPREG_EXT_MAPS names the folder of `large_maps`. If SPREG_EXT_CACHE names a folder, the
predictions of LightGBM and GPBoost are kept there.
"""

import argparse
import os
import time
from collections.abc import Iterator
from functools import partial

import joblib
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.stats import gmean

import spreg_ext as sx

from .large_maps import UNSEEN, large_maps, large_patches
from .maps import Patch, patches
from .report import print_table
from .rivals import RIVALS, by_model, gpboost, lightgbm
from .trials import chosen_maps, run


def _shrunk(patch: Patch, estimator: str) -> np.ndarray:
    return by_model(patch, sx.Shrinkage_Error, "knn:6", estimator=estimator)


def _average(patch: Patch, slx_lags: int | str) -> np.ndarray:
    try:
        return by_model(patch, sx.Average_SARAR, "auto", slx_lags=slx_lags)
    except sx.exceptions.InputError:  # more columns, with their lags, than rows
        return np.full(np.sum(~patch.known), np.nan)


METHODS = RIVALS | {
    "Stein": partial(_shrunk, estimator="positive_stein"),
    "Bayes": partial(_shrunk, estimator="bayes"),
    "average": partial(_average, slx_lags=0),
    "+ Durbin": partial(_average, slx_lags=1),
    "+ auto": partial(_average, slx_lags="auto"),
}


def _scores(patch: Patch) -> list[float]:
    """Each method's error, then that of `analyze` and the share that it covers."""
    truth = patch.data["y"][~patch.known]
    mix = sx.analyze(patch.formula, patch.hidden, progress=False).to_frame()
    mix = mix[~patch.known]
    found = [*(method(patch) for method in METHODS.values()), mix["predicted"]]
    errors = [np.sqrt(np.mean((truth.to_numpy() - one) ** 2)) for one in found]
    return [*errors, truth.between(mix["lower"], mix["upper"]).mean()]


def maps(arguments: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        shares, covers = [], []
        for name, data in chosen_maps(arguments).items():
            drawn = patches(data, arguments.known, arguments.patches, arguments.seed)
            if each := [_scores(patch) for patch in drawn]:
                *errors, cover = np.mean(each, axis=0)
                shares.append(np.array(errors) / min(errors[:3]))
                covers.append(cover)
                yield [name, data.shape[1] - 2, *shares[-1], cover]
        yield ["overall", "", *gmean(shares), np.mean(covers)]

    title = (
        f"Error from {arguments.known} known units, as a share of the best of the "
        "first three"
    )
    print_table(title, ["map", "columns", *METHODS, "analyze", "covers"], rows())


def _large_scores(patch: Patch) -> list[float]:
    """The rivals' errors, that of `analyze`, and what else `large` prints."""
    cached = joblib.Memory(os.environ.get("SPREG_EXT_CACHE"), verbose=0).cache
    new, start = patch.data[~patch.known], time.process_time()
    result = sx.analyze(patch.formula, patch.hidden, progress=False)
    mix = result.to_frame()[~patch.known]
    seconds = time.process_time() - start
    each = cached(lightgbm)(patch), cached(gpboost)(patch), mix["predicted"]
    *errors, apart = (
        np.sqrt(np.mean((new["y"] - one) ** 2))
        for one in (*each, result.predict_at(new)["predicted"])
    )
    held = new["y"].between(mix["lower"], mix["upper"])
    worst = held.groupby(pd.qcut(mix["predicted"], 4), observed=True).mean().min()
    shares = np.array(errors) / min(errors[:2])
    return [*shares, apart / errors[2], held.mean(), worst, seconds]


def large(arguments: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        found: dict[bool, list[list[float]]] = {False: [], True: []}
        every = large_maps(arguments.folder, os.environ.get("SPREG_EXT_MAPS"))
        for name, data in every.items():
            for patch in large_patches(data, arguments.seed):
                found[name in UNSEEN].append(scores := _large_scores(patch))
                yield [name, len(patch.known), *scores]
        for is_unseen, scores in found.items():
            if scores:
                yield [
                    "unseen maps" if is_unseen else "design maps",
                    "",
                    *gmean(scores),
                ]

    header = ["map", "units", "LightGBM", "GPBoost", "analyze", "predict_at"]
    header += ["covers", "worst quarter", "CPU seconds"]
    title = "Error on a quarter of the units, as a share of the better rival's"
    print_table(title, header, rows())


def million(arguments: argparse.Namespace) -> None:
    """The cost of a million new points, from `--known` of King County's sales."""
    import resource  # not on Windows

    sales = large_maps(None, os.environ["SPREG_EXT_MAPS"])["King County sales"]
    patch = next(patches(sales, arguments.known, 1, arguments.seed))
    result = sx.analyze(patch.formula, patch.data[patch.known])
    result.predict_at(patch.data[:1])  # builds the mix
    layer = patch.data.sample(10**6, replace=True, random_state=0, ignore_index=True)
    start = time.process_time()
    result.predict_at(layer)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    header = ["known units", "CPU seconds", "peak GB, on Linux"]
    print_table("A million new points", header, [[arguments.known, seconds, peak]], 1)


def blend(arguments: argparse.Namespace) -> None:
    from spmixw import sar_conv_panel

    def trial(setting: str, n: int, seed: int) -> np.ndarray:
        draw = sx.simulate.averaging_design(setting, n, 5, seed=seed)
        truth = np.array([draw.lags.get(name, 0.0) for name in draw.w])

        def ours() -> tuple[np.ndarray, np.ndarray]:
            fit = sx.Average_SARAR_FE(draw.y, draw.x, draw.w, None)
            each = [
                [c.weight * c.lags.get(k, 0) for k in draw.w] for c in fit.components
            ]
            return np.sum(each, axis=0), fit.predy_e

        def theirs() -> tuple[np.ndarray, np.ndarray]:
            matrices = [sparse.csr_matrix(w) for w in draw.w.values()]
            fit = sar_conv_panel(
                draw.y, draw.x, matrices, n, 5, 5000, 1000, model=1, seed=seed
            )
            rho = fit.rho * np.ravel(fit.gamma)
            lag = sparse.eye(n) - sum(v * w for v, w in zip(rho, matrices, strict=True))
            mean = (draw.x @ np.ravel(fit.beta)).reshape(5, n)
            return rho, spsolve(lag.tocsc(), mean.T).T

        found = []
        for method in ours, theirs:
            start = time.process_time()
            rho, mean = method()
            seconds = time.process_time() - start
            found.append([draw.loss(mean), np.abs(rho - truth).sum(), seconds])
        return np.array(found)

    def rows() -> Iterator[list[object]]:
        for setting, n in ("sar_mixed", 225), ("irregular", 225):
            seeds = range(arguments.seed, arguments.seed + arguments.patches)
            means = np.mean([trial(setting, n, seed) for seed in seeds], axis=0)
            for name, row in zip(["Average_SARAR_FE", "spmixw"], means, strict=True):
                yield [setting, n, name, *row]

    header = ["truth", "units", "method", "loss", "summed error of the rhos", "seconds"]
    print_table("Two lag matrices at once, with 5 periods", header, rows())


if __name__ == "__main__":
    run(__doc__, maps, large, million, blend, known=100, patches=10)
