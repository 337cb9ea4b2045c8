"""Time and peak memory of a piece of work, in a process of its own."""

import multiprocessing
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from typing import Any

Work = Callable[[], object]

MOST_RUNS, FEWEST_ROUNDS = 15, 4
ENOUGH_SECONDS = 3.0


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB"


def measure(set_up: Callable[..., Work], *arguments: Any) -> Cost:
    """Run `set_up(*arguments)` in a new process, and time the work that it returns.

    Quick work is repeated and gives its median, which leaves imports out. Every run
    starts from plain arrays, so nothing is cached. Memory is the process's peak,
    with the inputs; on Linux, that of the set-up is left out.
    """
    return _apart(_run, set_up, arguments)


def take_turns(set_up: Callable[..., list[Work]], *arguments: Any) -> list[float]:
    """The median seconds of quick pieces of work, run in turn in one process."""
    return _apart(_take_turns, set_up, arguments)


def _apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _take_turns(set_up: Callable[..., list[Work]], arguments: tuple) -> list[float]:
    warnings.simplefilter("ignore")
    rounds: list[list[float]] = []
    with redirect_stdout(StringIO()):
        works = set_up(*arguments)
        while len(rounds) < FEWEST_ROUNDS or sum(map(sum, rounds)) < ENOUGH_SECONDS:
            rounds.append([_seconds(work) for work in works])
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def _seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _run(set_up: Callable[..., Work], arguments: tuple[Any, ...]) -> Cost:
    warnings.simplefilter("ignore")
    times: list[float] = []
    with redirect_stdout(StringIO()):
        work = set_up(*arguments)
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
        while len(times) < MOST_RUNS and sum(times[1:] or times) < ENOUGH_SECONDS:
            times.append(_seconds(work))
    return Cost(statistics.median_low(times), _peak_megabytes())


def _peak_megabytes() -> float:
    if sys.platform == "linux":
        # Here getrusage would include the parent's peak.
        status = Path("/proc/self/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
