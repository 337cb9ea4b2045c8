"""Work in threads leaves the process as it was, and any joblib backend serves."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info

from spreg_ext.kernels.parallel import parallel_map, workers
from spreg_ext.kernels.process import one_blas_thread, quiet


def overlap(block, inside=lambda: None):
    """Two threads enter the block, and leave it in the order in which they came."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with block():
            first_in.set()
            second_in.wait(10)
        first_out.set()

    def second():
        first_in.wait(10)
        with block():
            second_in.set()
            first_out.wait(10)
            return inside()

    with ThreadPoolExecutor(2) as pool:
        return [task.result() for task in [pool.submit(first), pool.submit(second)]][1]


def blas_threads():
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


def test_overlapping_threads_restore_the_blas_limits():
    before = blas_threads()
    with one_blas_thread():
        assert blas_threads() <= {1}
    overlap(one_blas_thread)
    assert blas_threads() == before


def test_overlapping_threads_restore_the_filters():
    before = list(warnings.filters)
    overlap(quiet, lambda: warnings.warn("held back", stacklevel=1))
    assert warnings.filters == before


def test_quiet_holds_back_only_what_it_names_in_its_own_thread():
    with quiet(FutureWarning) as outer, quiet(message="one") as inner:
        warnings.warn("one", RuntimeWarning, stacklevel=1)
        warnings.warn("two", FutureWarning, stacklevel=1)
        with pytest.raises(RuntimeWarning):
            warnings.warn("three", RuntimeWarning, stacklevel=1)
        with ThreadPoolExecutor(1) as pool, pytest.raises(FutureWarning):
            pool.submit(warnings.warn, "one", FutureWarning).result()
    assert (inner, outer) == ([(RuntimeWarning, "one")], [(FutureWarning, "two")])


@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing"])
def test_every_backend_gives_the_same_list(backend):
    with joblib.parallel_config(backend=backend), workers(2):
        assert parallel_map(np.add, range(3), 10) == [10, 11, 12]
