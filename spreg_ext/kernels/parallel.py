"""Independent tasks through joblib, with a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, Literal, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
Progress = bool | Literal["auto"]

QUIET_SECONDS = 2.0


@contextmanager
def workers(n_jobs: int | None) -> Iterator[None]:
    """Set the number of workers inside the block. None keeps joblib's setting."""
    if n_jobs is None:
        yield
    else:
        with joblib.parallel_config(n_jobs=n_jobs):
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
    with _thread_pools().limit(limits=1, user_api="blas"):
        if count == 1 or len(items) < 2:
            results = (function(item, *shared) for item in items)
        else:
            run = joblib.Parallel(count, prefer="threads", return_as="generator")
            results = run(joblib.delayed(function)(item, *shared) for item in items)
        return list(_tracked(results, len(items), progress, label))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _tracked(
    results: Iterator[Result], total: int, progress: Progress, label: str
) -> Iterator[Result]:
    if not progress:
        return results
    from tqdm import tqdm

    if progress == "auto":
        # disable=None draws only where a person is watching.
        return iter(
            tqdm(results, label, total, leave=False, disable=None, delay=QUIET_SECONDS)
        )
    return iter(tqdm(results, label, total))
