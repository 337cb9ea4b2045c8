"""Speed and memory against spreg, R, SciPy and scikit-learn, and growth with size.

Every time includes the standard errors and the summary, from cold caches.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import spreg_ext as sx

from . import workloads as work
from .measure import Cost, Work, measure, take_turns
from .report import print_table

Row = tuple[object, ...]

SMALL_SIZES = (49, 100, 200, 400, 600, 1000)
SIZES = (10_000, 100_000, 1_000_000, 5_000_000)
MOST_FACTORISED, MOST_PANEL_UNITS = 1_000_000, 100_000
DRAWS, PEER_DRAWS = 2000, 20
RHOS, METHODS = (0.5, 0.9, 0.97), ("series", "sparse")


def _against(name: str, ours: Cost, peer: str, seconds: float) -> Row:
    return name, ours, peer, f"{ours.seconds / seconds:.2g}"


def _quickest(set_up: object, size: int) -> tuple[str, Cost]:
    costs = {method: measure(set_up, size, method) for method in ("full", "LU", "ord")}
    return min(costs.items(), key=lambda pair: pair[1].seconds)


def r_seconds(n: int) -> float | None:
    """R's time for the same error model, or None where spatialreg is not installed."""
    if not shutil.which("Rscript"):
        return None
    y, x, w = work.error_data(n)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "data.csv"), np.column_stack([y, x]), delimiter=",")
        np.savetxt(Path(folder, "links.csv"), np.transpose(w.nonzero()) + 1, "%d", ",")
        command = ["Rscript", Path(__file__).with_name("errorsarlm.R"), folder]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    return None if done.returncode else float(done.stdout)


def small() -> Iterator[Row]:
    for shape, name in (("grid", "queen"), ("nearest", "6 nearest")):
        for n in SMALL_SIZES:
            times = np.reshape(take_turns(work.one_term, n, shape), (2, 3))
            spreg = " / ".join(f"{1000 * t:.0f}" for t in times[:, 0])
            ratios = (times[:, 1:] / times[:, :1]).T
            cells = (" / ".join(f"{r:.2f}" for r in pair) for pair in ratios)
            yield name, f"{n:,}", spreg, *cells


def large(sizes: list[int]) -> Iterator[Row]:
    for n in sizes:
        ours = measure(work.lag, n)
        if n > MOST_FACTORISED:
            yield "`ML_SARAR` lag", f"{n:,}", ours, "", ""
            continue
        peer = measure(work.factorisation, n, "irregular")
        costs = {"`ML_SARAR` lag": ours}
        costs["`Shrinkage_Error`"] = measure(work.shrinkage, n, "irregular")
        if n <= MOST_PANEL_UNITS:
            costs["`Average_SARAR_FE`"] = measure(work.averaging, n, 10, "irregular")
        for name, cost in costs.items():
            yield name, f"{n:,}", cost, peer, f"{cost.seconds / peer.seconds:.2g}"


def harder() -> Iterator[Row]:
    cases = {
        '`ML_SARAR` with both terms, `"decay:20km"`, 10,000 points': (
            work.decay,
            10**4,
        ),
        'a lag from a formula and `"knn:6"`, a million points': (
            work.lag_from_map,
            10**6,
        ),
        "a lag of 0.9, 100,000 points": (work.lag, 10**5, "irregular", 0.9),
        "a lag of 0.99, 100,000 points": (work.lag, 10**5, "irregular", 0.99),
        "`Average_SARAR_FE`, 1,000 units, T = 100": (work.averaging, 1000, 100),
    }
    for name, case in cases.items():
        yield name, measure(*case)


def peers(election: Path | None) -> Iterator[Row]:
    ours, (method, peer) = (
        measure(work.shrinkage, 3_025),
        _quickest(work.spreg_error, 3_025),
    )
    name = "`Shrinkage_Error`, n = "
    text = f"spreg `ML_Error`, {method}: {peer}"
    yield _against(name + "3,025", ours, text, peer.seconds)

    ours = measure(work.shrinkage, 100_000)
    if seconds := r_seconds(100_000):
        text = f"R `errorsarlm`, Matrix: {seconds:.3g} s"
        yield _against(name + "100,000", ours, text, seconds)
    else:
        yield name + "100,000", ours, "R's spatialreg did not run", ""

    ours = measure(work.bootstrap, DRAWS)
    method, peer = _quickest(work.spreg_bootstrap, PEER_DRAWS)
    seconds = peer.seconds * DRAWS / PEER_DRAWS
    text = f"spreg `ML_Error`, {method}: {seconds:.3g} s, from {PEER_DRAWS} draws"
    yield _against(f"Boston, {DRAWS:,} bootstrap draws", ours, text, seconds)

    name = "`Average_SARAR_FE`, n = "
    ours, peer = (measure(w, 3_025, 10) for w in (work.averaging, work.spreg_panel))
    yield _against(name + "3,025", ours, f"one spreg `ML_LagFE`: {peer}", peer.seconds)
    ours, peer = measure(work.averaging, 10**5, 10), measure(work.factorisation, 10**5)
    yield _against(name + "100,000", ours, f"one `splu`: {peer}", peer.seconds)

    peer = measure(work.lasso_cv)
    text = f"`LassoCV(cv=5)` on the target: {peer}"
    name = "`TranSAR`, the paper's design, without the summary"
    yield _against(name, measure(work.transfer), text, peer.seconds)
    yield _against("with it", measure(work.transfer, "summary"), "", peer.seconds)
    name = "`TranSAR`, Georgia, 47 sources, 1,035 predictors, without the summary"
    for label, result in ((name, "output"), ("with it", "summary")):
        ours = election and measure(work.swing_state, election, result)
        yield label, ours or "needs --election", "", ""


def accuracy(n: int = 60_000) -> Iterator[Row]:
    """The series against exact factors. This is no timing."""
    for shape, name in (("irregular", "Delaunay"), ("nearest", "6 nearest")):
        gaps = []
        for rho in RHOS:
            y, x, w = work.lag_data(n, shape, rho)
            pairs = [
                [sx.ML_SARAR(y, x, *terms, method=m, progress=False) for m in METHODS]
                for terms in ((w, None), (None, w))
            ]
            each = [np.abs(a.betas - b.betas)[:, 0] / b.std_err for a, b in pairs]
            gaps.append(float(np.max(each)))
        yield name, *gaps


def blend() -> Iterator[Row]:
    for mixed in (False, True):
        costs = (
            measure(work.averaging, 25_000, 10, "grid", on, mixed)
            for on in (False, True)
        )
        yield "a mix of two" if mixed else "a candidate", *costs


def jobs() -> Iterator[Row]:
    for n_jobs in (1, 2):
        panel = measure(work.averaging, 25_000, 10, "grid", True, False, n_jobs)
        yield n_jobs, panel, measure(work.lag, 300_000, "irregular", 0.9, n_jobs)


def python_process(*arguments: str) -> Work:
    command = [sys.executable, *arguments]
    return lambda: subprocess.run(command, check=True, capture_output=True)


def start_up() -> Iterator[Row]:
    commands = {
        "`import spreg_ext`": ("-c", "import spreg_ext"),
        "`from spreg_ext import ML_SARAR`": ("-c", "from spreg_ext import ML_SARAR"),
        "importing the libraries that it needs": (
            "-c",
            "import joblib, pandas, qdldl, scipy.interpolate, scipy.sparse.linalg",
        ),
        "`import spreg`": ("-c", "import spreg"),
        "`spreg-ext --help`": ("-m", "spreg_ext", "--help"),
        "`spreg-ext demo`": ("-m", "spreg_ext", "demo"),
    }
    for name, arguments in commands.items():
        yield name, f"{measure(python_process, *arguments).seconds:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", metavar="PART")
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES)
    parser.add_argument(
        "--election",
        type=Path,
        default=os.environ.get("SPREG_EXT_ELECTION"),
        help="the folder of the files that datasets.us_election reads",
    )
    arguments = parser.parse_args()
    parts = {
        "small": (
            ["weights", "n", "spreg, ms", "default", '`method="sparse"`'],
            small(),
        ),
        "large": (
            ["model", "n", "spreg_ext", "one `splu`", "ratio"],
            large(arguments.sizes),
        ),
        "harder": (["work", "spreg_ext"], harder()),
        "peers": (["work", "spreg_ext", "peer", "ratio"], peers(arguments.election)),
        "blend": (["the true lag", "`blend=False`", "`blend=True`"], blend()),
        "jobs": (
            ["`n_jobs`", "`Average_SARAR_FE`, n = 25,000", "a lag of 0.9, n = 300,000"],
            jobs(),
        ),
        "start-up": (["a new process", "seconds"], start_up()),
        "accuracy": (["weights", *(f"rho = {rho}" for rho in RHOS)], accuracy()),
    }
    if unknown := set(arguments.only or ()) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {list(parts)}")
    for name in arguments.only or parts:
        print_table(name.capitalize(), *parts[name])


if __name__ == "__main__":
    main()
