"""Hand every block of several arrays to its writer, in one computation and in bounded memory."""

import itertools
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.base
import numpy as np
import xarray as xr
from dask.callbacks import Callback
from dask.highlevelgraph import HighLevelGraph

from xglistin.core import tiles
from xglistin.io.source import Window

_BLOCK = 1 << 21  # values written at a time, where the input does not decide it


@dataclass(frozen=True)
class Job:
    """A variable, the chunks it is stored in, and ``put(window, values)``, which stores a whole number of them."""

    variable: xr.Variable
    chunks: tuple[int, ...]
    put: Callable[[Window, np.ndarray], None]
    skip_blank: bool = True


def windows(shape: Sequence[int], steps: Sequence[int]) -> Iterator[Window]:
    """Yield the blocks of an array in C order."""
    return itertools.product(*(tiles.spans(size, step) for size, step in zip(shape, steps, strict=True)))


def is_blank(values: np.ndarray) -> bool:
    """Tell whether an array is all NaN, which is what storage returns where nothing was written."""
    return values.dtype.kind == "f" and (not values.size or bool(np.isnan(values.flat[0]) and np.isnan(values).all()))


def write(jobs: Sequence[Job], *, in_workers: bool = False) -> None:
    """Run the jobs, leaving out blocks that are all NaN.

    Blocks come back to this thread to be stored, so a file has one writer and the death of a worker cannot harm it.
    With `in_workers`, tasks call ``put`` themselves; it must then be safe to pickle, to repeat and to run at once.
    """
    name = f"write-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {}
    places: dict[Any, Callable[[np.ndarray], None]] = {}
    arrays = []
    for job in (job for job in jobs if job.variable.size):
        steps = _steps(job)
        if job.variable.chunks is None:
            for window in windows(job.variable.shape, steps):
                _put(partial(job.put, window), job.skip_blank, job.variable[window].values)
            continue
        array = job.variable.data.rechunk(steps, method="tasks") if steps else job.variable.data
        arrays.append(array)
        for index, window in zip(np.ndindex(array.numblocks), windows(array.shape, steps), strict=True):
            key = (name, len(graph))
            places[key] = partial(job.put, window)
            graph[key] = (partial(_put, places[key]) if in_workers else _parcel, job.skip_blank, (array.name, *index))
    if not graph:
        return

    def receive(key: Any, parcel: Any, *_: Any) -> None:
        if key in places and parcel:
            places[key](parcel.pop())  # A local scheduler keeps every result until the end, so empty it.

    whole = HighLevelGraph.from_collections(name, graph, arrays).cull(set(graph))
    scheduler = dask.base.get_scheduler(collections=arrays)
    if hasattr(getattr(scheduler, "__self__", None), "gather"):
        _on_cluster(scheduler.__self__, whole, list(graph), receive)
    else:
        scheduler(whole, list(graph), callbacks=[*Callback.active, (None, None, None, receive, None)])


def _steps(job: Job) -> tuple[int, ...]:
    """Return a block size that is a multiple of the stored chunks and, on dask, close to the chunks there are."""
    if job.variable.chunks is not None:
        pairs = zip(job.variable.chunks, job.chunks, strict=True)
        return tuple(-(-max(sizes) // stored) * stored for sizes, stored in pairs)
    steps = list(job.chunks)
    for axis in reversed(range(len(steps))):
        steps[axis] *= min(max(_BLOCK // int(np.prod(steps)), 1), -(-job.variable.shape[axis] // steps[axis]))
    return tuple(steps)


def _put(place: Callable[[np.ndarray], None], skip_blank: bool, block: Any) -> None:
    for values in _parcel(skip_blank, block):
        place(values)


def _parcel(skip_blank: bool, block: Any) -> list[np.ndarray]:
    values = np.asarray(block)
    return [] if skip_blank and is_blank(values) else [values]


def _on_cluster(client: Any, graph: HighLevelGraph, keys: list[Any], receive: Callable[[Any, Any], None]) -> None:
    import distributed

    futures = client.get(graph, keys, sync=False)
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            receive(future.key, future.result())
            future.release()
    except BaseException:
        client.cancel(futures)
        raise
