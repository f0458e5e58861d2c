"""Put a finished file or store in its place, so that an interruption leaves the old one or the new one."""

import contextlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator

import xarray as xr

from xglistin.io.source import Source

# Without these a folder is no Zarr store, so they arrive last and leave first.
_MARKS = ("zarr.json", ".zgroup", ".zmetadata")


def check_target(ds: xr.Dataset, target: Source, overwrite: bool, *, folder: bool = False) -> None:
    """Refuse to write where something would be lost."""
    for origin in {ds.encoding.get("source"), *(v.encoding.get("source") for v in ds.variables.values())}:
        if isinstance(origin, str) and _overlap(origin, target):
            raise ValueError(f"{target} is the input of this dataset ({origin}); write to another path.")
    parent = os.path.dirname(target.path)
    if target.is_local and not os.path.isdir(parent):
        raise FileNotFoundError(f"Cannot write {target}: the folder {parent} does not exist. Create it first.")
    if target.is_local and not os.access(parent, os.W_OK):
        raise PermissionError(f"Cannot write {target}: the folder {parent} is read-only. Choose another.")
    if not target.exists():
        return
    if not overwrite:
        raise FileExistsError(f"{target} exists; remove it, or allow overwriting.")
    if target.is_folder != folder or (folder and not target.is_zarr() and target.fs.ls(target.path)):
        found = "a folder" if target.is_folder else "a file"
        raise FileExistsError(f"{target} is {found}, and only {'a Zarr store' if folder else 'a file'} is replaced.")


def _overlap(origin: str, target: Source) -> bool:
    first, second = origin, str(target)
    if target.is_local and "://" not in origin:
        first, second = os.path.realpath(origin), os.path.realpath(target.path)
    return f"{first}/".startswith(f"{second}/") or second.startswith(f"{first}/")


def _aside(target: Source, role: str) -> Source:
    return target.beside(f".{target.name[:60]}.{uuid.uuid4().hex[:8]}.{role}")


def _resolved(target: Source) -> Source:
    """Follow a symbolic link, so that the file is replaced and not the link."""
    return Source.at(os.path.realpath(target.path)) if target.is_local else target


@contextlib.contextmanager
def new_file(target: Source) -> Iterator[str]:
    """Yield a local path to write, and move it to `target` if all goes well."""
    target = _resolved(target)
    draft = _aside(target, "partial")
    try:
        if target.is_local:
            yield draft.path
            with open(draft.path, "rb+") as file:
                os.fsync(file.fileno())
            os.replace(draft.path, target.path)
        else:
            with tempfile.TemporaryDirectory(prefix="xglistin-") as folder:
                yield (local := os.path.join(folder, "draft"))
                target.fs.put_file(local, draft.path)
            target.fs.mv(draft.path, target.path)
    finally:
        with contextlib.suppress(OSError):
            draft.fs.rm_file(draft.path)


@contextlib.contextmanager
def new_store(target: Source) -> Iterator[Source]:
    """Yield a place for a Zarr store, and move it to `target` if all goes well.

    No file system swaps two folders at once. A process killed between the two moves leaves the old store whole beside
    `target`, under a hidden name that ends in ``.old``.
    """
    target = _resolved(target)
    draft, old = _aside(target, "partial"), _aside(target, "old")
    replacing, started = target.is_zarr(), False
    try:
        yield draft
        if replacing:
            _move(target, old)
        started = True
        _move(draft, target)
    except BaseException:
        if old.is_zarr():
            _move(old, target)
        elif started and not replacing:
            _remove(target)
        _remove(old)
        raise
    finally:
        _remove(draft)
    _remove(old)


def _move(store: Source, to: Source) -> None:
    _remove(to)
    if store.is_local:
        return os.rename(store.path, to.path)
    names = [path[len(store.path) + 1 :] for path in store.fs.find(store.path)]
    for batch in ([name for name in names if name not in _MARKS], [name for name in names if name in _MARKS]):
        if batch:
            store.fs.copy([f"{store.path}/{name}" for name in batch], [f"{to.path}/{name}" for name in batch])
    return _remove(store)


def _remove(store: Source) -> None:
    store.fs.invalidate_cache()
    for mark in _MARKS:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            store.fs.rm_file(f"{store.path}/{mark}")
    if store.is_local:
        shutil.rmtree(store.path, ignore_errors=True)
    elif store.fs.exists(store.path):
        store.fs.rm(store.path, recursive=True)
