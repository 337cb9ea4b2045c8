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

from . import workloads as work
from .measure import Work, measure
from .report import print_table

Row = tuple[object, ...]

SIZES = (1_000, 10_000, 100_000, 250_000)
DRAWS, PEER_DRAWS = 2000, 20


def _faster(name: str, ours: object, peer: str, ratio: float, target: float) -> Row:
    verdict = "met" if ratio >= target else "missed"
    return name, ours, peer, f"{ratio:.1f} times faster", f"{target} times: {verdict}"


def _at_most(name: str, ours: object, peer: str, ratio: float, target: float) -> Row:
    verdict = "met" if ratio <= target else "missed"
    return name, ours, peer, f"{ratio:.1f} of those", f"at most {target}: {verdict}"


def _with_memory(row: Row, megabytes: float, limit: int) -> Row:
    verdict = "met" if megabytes < limit else "missed"
    return *row[:-1], f"{row[-1]}; under {limit:,} MB: {verdict}"


def _quickest(set_up: object, size: int) -> tuple[str, object]:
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


def targets(election: Path | None) -> Iterator[Row]:
    ours = measure(work.shrinkage, 3_025)
    method, peer = _quickest(work.spreg_error, 3_025)
    yield _faster(
        "`Shrinkage_Error`, n = 3,025, k = 10",
        ours,
        f"spreg `ML_Error`, {method}: {peer}",
        peer.seconds / ours.seconds,
        20,
    )

    name, ours = "`Shrinkage_Error`, n = 100,000", measure(work.shrinkage, 100_000)
    if seconds := r_seconds(100_000):
        peer = f"R `errorsarlm`, Matrix: {seconds:.3g} s"
        yield _faster(name, ours, peer, seconds / ours.seconds, 5)
    else:
        yield name, ours, "R's spatialreg did not run", "", "not measured"

    ours = measure(work.bootstrap, DRAWS)
    method, peer = _quickest(work.spreg_bootstrap, PEER_DRAWS)
    seconds = peer.seconds * DRAWS / PEER_DRAWS
    yield _faster(
        f"Boston, {DRAWS:,} bootstrap draws",
        ours,
        f"spreg `ML_Error`, {method}: {seconds:.3g} s, scaled from {PEER_DRAWS} draws",
        seconds / ours.seconds,
        100,
    )

    name = "`Average_SARAR_FE`, 16 candidates, T = 10, n = "
    ours, peer = (
        measure(work.averaging, 3_025, 10),
        measure(work.spreg_panel, 3_025, 10),
    )
    ratio = peer.seconds / ours.seconds
    row = _faster(name + "3,025", ours, f"one spreg `ML_LagFE`: {peer}", ratio, 5)
    yield _with_memory(row, ours.megabytes, 500)

    ours, peer = (
        measure(work.averaging, 100_000, 10),
        measure(work.factorisation, 10**5),
    )
    ratio = ours.seconds / peer.seconds
    row = _at_most(name + "100,000", ours, f"one `splu`: {peer}", ratio, 200)
    yield _with_memory(row, ours.megabytes, 4_000)

    ours, peer = measure(work.transfer), measure(work.lasso_cv)
    yield _at_most(
        "`TranSAR` with detection, the paper's design",
        ours,
        f"`LassoCV(cv=5)` on the target: {peer}",
        ours.seconds / peer.seconds,
        2,
    )

    name = "`TranSAR`, Georgia, 47 sources, 1,035 predictors"
    if election:
        ours = measure(work.swing_state, election)
        verdict = "met" if ours.seconds < 30 else "missed"
        yield name, ours, "", "", f"under 30 s: {verdict}"
    else:
        yield name, "needs --election", "", "", "not measured"


def growth(sizes: list[int]) -> Iterator[Row]:
    for shape in ("grid", "irregular"):
        for n in sizes:
            peer = measure(work.factorisation, n, shape)
            costs = (
                measure(work.shrinkage, n, shape),
                measure(work.averaging, n, 10, shape),
            )
            cells = (f"{c} ({c.seconds / peer.seconds:.0f})" for c in costs)
            yield shape, f"{n:,}", peer, *cells


def periods() -> Iterator[Row]:
    for count in (10, 100, 1000):
        yield f"{count:,}", measure(work.averaging, 1_000, count)


def blend() -> Iterator[Row]:
    for n in (3_025, 25_000):
        for mixed in (False, True):
            costs = (
                measure(work.averaging, n, 10, "grid", on, mixed)
                for on in (False, True)
            )
            yield f"{n:,}", "a mix of two" if mixed else "a candidate", *costs


def jobs() -> Iterator[Row]:
    for n_jobs in (1, 2):
        yield n_jobs, measure(work.averaging, 25_000, 10, "grid", True, False, n_jobs)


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
        "targets": (
            ["work", "spreg_ext", "peer", "ratio", "target"],
            targets(arguments.election),
        ),
        "growth": (
            ["map", "n", "one `splu`", "`Shrinkage_Error`", "`Average_SARAR_FE`"],
            growth(arguments.sizes),
        ),
        "periods": (["T", "`Average_SARAR_FE`, n = 1,000"], periods()),
        "blend": (["n", "the true lag", "`blend=False`", "`blend=True`"], blend()),
        "jobs": (["`n_jobs`", "`Average_SARAR_FE`, n = 25,000"], jobs()),
        "start-up": (["a new process", "seconds"], start_up()),
    }
    if unknown := set(arguments.only or ()) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {list(parts)}")
    for name in arguments.only or parts:
        print_table(name.capitalize(), *parts[name])


if __name__ == "__main__":
    main()
