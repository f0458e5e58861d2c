"""The one source of threads: every core for NumPy input, none of our own inside a dask task."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import dask.system

T = TypeVar("T")
R = TypeVar("R")

_state = threading.local()


def available() -> int:
    """Return how many threads the caller may use. ``XGLISTIN_THREADS`` caps it."""
    if getattr(_state, "serial", False):
        return 1
    asked = os.environ.get("XGLISTIN_THREADS", "").strip()
    if asked and not (asked.isdigit() and int(asked) > 0):
        raise ValueError(f"XGLISTIN_THREADS must be a positive whole number, found {asked!r}; correct or unset it.")
    return int(asked) if asked else dask.system.CPU_COUNT


@contextlib.contextmanager
def serial() -> Iterator[None]:
    """Mark this thread as one worker among several, so that what it calls starts no more."""
    before = getattr(_state, "serial", False)
    _state.serial = True
    try:
        yield
    finally:
        _state.serial = before


def each(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Apply a function to every item on the available threads, and return the results in order."""
    items = list(items)
    count = min(available(), len(items))
    if count <= 1:
        return [function(item) for item in items]

    def work(item: T) -> R:
        with serial():
            return function(item)

    pool = ThreadPoolExecutor(count, thread_name_prefix="xglistin")
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
