"""The one way kernels are compiled: serial, without the GIL, and cached."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# NaN marks no data and must keep its meaning. That rules out "reassoc" too: it folds isfinite(a - b) to true.
_FAST_MATH = {"contract", "arcp", "nsz"}


def kernel(function: F) -> F:
    """Compile a function of plain arrays on first use, and keep the result on disk where that is possible."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy", fastmath=_FAST_MATH)(function)
    # RuntimeError: neither the install nor the user's cache is writable. AttributeError: the JIT is off.
    with contextlib.suppress(RuntimeError, AttributeError, OSError):
        compiled.enable_caching()
        index = compiled._cache._cache_file
        # numba watches only the kernel's own file, so a changed callee elsewhere would leave the cache stale.
        index._source_stamp = (index._source_stamp, _digest(__file__), _callee_digests(function.__globals__))
    return cast(F, compiled)


def _callee_digests(namespace: dict[str, Any]) -> tuple[str, ...]:
    """Return digests of the other files whose compiled functions a module can reach."""
    files: set[str] = set()
    pending = [namespace]
    while pending:
        for value in list(pending.pop().values()):
            if type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__"):
                source = inspect.unwrap(value)
                if source.__code__.co_filename not in files | {namespace["__file__"]}:
                    files.add(source.__code__.co_filename)
                    pending.append(source.__globals__)
    return tuple(sorted(_digest(file) for file in files))


@functools.cache
def _digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()
