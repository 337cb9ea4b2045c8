"""Settings of the whole process, changed so that threads cannot leave them changed.

Saving a setting and restoring it goes wrong when two threads overlap: the second
saves what the first has set.
"""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

Caught = list[tuple[type[Warning], str]]

_lock = threading.RLock()


class _Thread(threading.local):
    """This thread's open `quiet` blocks, and the warning that is being filtered."""

    blocks: tuple[tuple[type[Warning], str, Caught], ...] = ()
    text = ""
    pattern = ""  # as a regex has; scikit-learn copies the filters by it

    def match(self, text: str) -> bool:
        self.text = text
        return True


_thread = _Thread()


class _AsksTheThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        for wanted, pattern, caught in reversed(_thread.blocks):
            if issubclass(category, wanted) and re.match(pattern, _thread.text):
                caught.append((category, _thread.text))
                return True
        return False


class _Quietened(Warning, metaclass=_AsksTheThread):
    """As a filter's category, it matches what this thread's blocks hold back."""


_FILTER = ("ignore", _thread, _Quietened, None, 0)
_filtered: list[Any] = []  # the list of filters that each open block found
_open_blocks = 0


@contextmanager
def quiet(category: type[Warning] = Warning, message: str = "") -> Iterator[Caught]:
    """Hold back this thread's warnings, and list them as (category, text).

    Only those of `category` whose text starts with the pattern `message` are held.
    """
    global _open_blocks
    caught: Caught = []
    with _lock:
        _open_blocks += 1
        filters: Any = warnings.filters
        if filters[:1] != [_FILTER]:
            # Only the public call makes Python forget which warnings it has shown.
            warnings.simplefilter("ignore", _Quietened)
            filters.insert(0, _FILTER)
            _filtered.append(filters)
    _thread.blocks += ((category, message, caught),)
    try:
        yield caught
    finally:
        _thread.blocks = _thread.blocks[:-1]
        with _lock:
            _open_blocks -= 1
            if not _open_blocks:
                for filters in (*_filtered, warnings.filters):
                    filters[:] = [f for f in filters if f[2] is not _Quietened]
                _filtered.clear()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, in a block or as a decorator.

    The dense steps here are small. BLAS's threads gain little on them, and make them
    several times slower when the other cores are busy.
    """
    with ExitStack() as stack:
        # A thread that finds the limit in place leaves it to the thread that set it.
        with _lock:
            if any(library.num_threads != 1 for library in _blas().lib_controllers):
                stack.enter_context(_blas().limit(limits=1))
        try:
            yield
        finally:
            with _lock:
                stack.close()


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own)

    return ThreadpoolController().select(user_api="blas")
