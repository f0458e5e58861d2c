"""What the commands say: one-line errors, and progress where someone is watching."""

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import xarray as xr
from dask.callbacks import Callback
from dask.utils import key_split

#: Errors that are the input's fault, and so need no traceback.
EXPECTED = (ValueError, OSError, ImportError)
# Rough cost of one tile of each step.
_COSTS = {"compress": 2, "focus": 30, "survey": 1, "reconstruct": 8, "geocode": 0.5}


def complain(message: object, kind: str = "error") -> None:
    """Print an error or a warning as one line."""
    print(f"xglistin: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


@contextlib.contextmanager
def progress(label: str, ds: xr.Dataset, client: Any = None) -> Iterator[None]:
    """Show how much of a lazy dataset is computed and the time remaining, on a terminal only."""
    graph = ds.__dask_graph__() if sys.stderr.isatty() else None
    pending = {key: _COSTS[step] for key in graph or () if (step := key_split(key).split("-")[0]) in _COSTS}
    if not pending:
        yield
        return
    total, start, stop = sum(pending.values()), time.time(), threading.Event()

    def report() -> None:
        while not stop.wait(0.5):
            for task in client.get_task_stream(start="10s") if client else ():
                pending.pop(task["key"], None)
            done = 1 - sum(list(pending.values())) / total
            left = datetime.timedelta(seconds=round((time.time() - start) * (1 - done) / max(done, 1e-3)))
            line = f"{label} [{'#' * int(24 * done):<24}] {done:4.0%}" + (f", {left} remaining" if done > 0.02 else "")
            print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        with Callback(posttask=lambda key, *_: pending.pop(key, None)):
            yield
    finally:
        stop.set()
        reporter.join()
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)
