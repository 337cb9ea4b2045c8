"""Time and peak memory of a piece of work, in a process of its own."""

import multiprocessing
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from typing import Any

Work = Callable[[], object]

MOST_RUNS = 15
ENOUGH_SECONDS = 8.0


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB"


def measure(set_up: Callable[..., Work], *arguments: Any) -> Cost:
    """Run `set_up(*arguments)` in a new process, and time the work that it returns.

    Quick work is repeated and gives its median, which leaves imports out. Every run
    starts from plain arrays, so nothing is cached. Memory is the whole process's.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, set_up, arguments).result()


def _run(set_up: Callable[..., Work], arguments: tuple[Any, ...]) -> Cost:
    warnings.simplefilter("ignore")
    times: list[float] = []
    with redirect_stdout(StringIO()):
        work = set_up(*arguments)
        while len(times) < MOST_RUNS and sum(times) < ENOUGH_SECONDS:
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
    return Cost(statistics.median_low(times), _peak_megabytes())


def _peak_megabytes() -> float:
    if sys.platform == "linux":
        # Here getrusage would include the parent's peak.
        status = Path("/proc/self/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
