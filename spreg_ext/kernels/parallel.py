"""Independent tasks through joblib, with a progress bar."""

import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, TypeVar

import joblib

from ..exceptions import InputError, option
from .process import one_blas_thread, quiet

Result = TypeVar("Result")
Progress = bool | Literal["auto"]

QUIET_SECONDS = 2.0  # shorter work gets no bar, which would only flicker
LONG_SECONDS = 10.0  # longer work is announced, or it would seem to hang


@contextmanager
def workers(n_jobs: int | None) -> Iterator[None]:
    """Set the number of workers inside the block, each with one BLAS thread.

    None keeps joblib's setting.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(
            f"{option('n_jobs')} must be a number of workers, or -1 for all cores; "
            f"got {n_jobs!r}."
        )
    jobs = nullcontext() if n_jobs is None else joblib.parallel_config(n_jobs=n_jobs)
    with jobs, one_blas_thread():
        yield


def worker_count() -> int:
    """The number of tasks that may run at once."""
    return max(1, joblib.effective_n_jobs(None))


def parallel_map(
    function: Callable[..., Result],
    items: Sequence[Any],
    *shared: Any,
    progress: Progress = False,
    label: str = "",
) -> list[Result]:
    """Return `[function(item, *shared) for item in items]`, in order.

    Threads are the default, since the heavy steps release the interpreter's lock.
    A backend chosen with `joblib.parallel_config` takes over, so `function` must
    be importable and must not rely on changing its arguments. BLAS runs on one
    thread throughout, which also keeps rounding the same for any number of workers.
    """
    count = worker_count()
    with one_blas_thread():
        if count == 1 or len(items) < 2:
            results = (function(item, *shared) for item in items)
        else:
            sent = _send_once(shared)
            backend = joblib.parallel.get_active_backend(prefer="threads")[0]
            streams = getattr(backend, "supports_return_generator", False)
            # Memory maps are read-only, which SciPy's sparse routines do not expect.
            run = joblib.Parallel(
                count,
                prefer="threads",
                return_as="generator" if streams else "list",
                max_nbytes=None,
            )
            results = run(joblib.delayed(_Task(function, item))(sent) for item in items)
        return list(_tracked(results, len(items), progress, label))


@dataclass(frozen=True, eq=False)
class _Task:
    """A call with its item inside, where joblib does not scatter it to one worker."""

    function: Callable[..., Any]
    item: Any

    def __call__(self, shared: Any) -> Any:
        if not isinstance(shared, tuple):
            # joblib runs the task here, unresolved, if a cluster is down to one core.
            shared = shared.result()
        with joblib.parallel_config(backend="sequential"), one_blas_thread():
            return self.function(self.item, *shared)


def _send_once(shared: tuple[Any, ...]) -> Any:
    """On Dask, upload the shared arguments once, and return their future.

    Scattered data dies with its worker. The result of a task does not: the
    scheduler keeps the task, and runs it again.
    """
    client = getattr(joblib.parallel.get_active_backend()[0], "client", None)
    if client is None:
        return shared
    with quiet(message="Sending large graph"):
        return client.submit(pickle.loads, pickle.dumps(shared), pure=False)


def shown(progress: Progress, seconds: float) -> Progress:
    """The progress of an inner step that should take this long: none if it is short."""
    return seconds > QUIET_SECONDS / 2 and progress


def announce(work: str, seconds: float, progress: Progress) -> None:
    """Say on the error stream that long work is about to start."""
    if progress and seconds > (LONG_SECONDS if progress == "auto" else QUIET_SECONDS):
        from tqdm import tqdm

        span = "some minutes" if seconds < 3600 else "hours"
        span = "up to a minute" if seconds < 30 else span
        tqdm.write(f"{work}. This may take {span}.", sys.stderr)


def _tracked(
    results: Iterable[Result], total: int, progress: Progress, label: str
) -> Iterable[Result]:
    if not progress:
        return results
    from tqdm import tqdm

    if progress == "auto":
        # disable=None draws only where a person is watching.
        return tqdm(
            results, label, total, leave=False, disable=None, delay=QUIET_SECONDS
        )
    return tqdm(results, label, total)
