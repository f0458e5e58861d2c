"""A file or store, local or behind an fsspec URL, and arrays that are read from it only when asked."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import fsspec
import numpy as np
import xarray as xr
from fsspec.implementations.local import LocalFileSystem
from numpy.typing import DTypeLike
from xarray.core import indexing

from xglistin.core.checks import shown

PathLike = str | os.PathLike[str]
Window = tuple[slice, ...]

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Source:
    """A path on a file system."""

    fs: fsspec.AbstractFileSystem
    path: str

    @classmethod
    def at(cls, path: PathLike, storage_options: Mapping[str, Any] | None = None) -> "Source":
        """Resolve a path or URL, which need not exist."""
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise ValueError(f"path must be a file name or a URL, found {shown(path)}.")
        name = os.fspath(path)
        if "://" in name:
            try:
                fs, inner = fsspec.core.url_to_fs(name, **(storage_options or {}))
            except ImportError as error:
                extra = name.partition("://")[0].replace("https", "http")
                raise ImportError(f'{error}. Install it with: pip install "fsspec[{extra}]"') from error
            return cls(fs, inner.rstrip("/"))
        return cls(LocalFileSystem(), os.path.abspath(os.path.expanduser(name)).replace(os.sep, "/"))

    @classmethod
    def existing(cls, path: PathLike, storage_options: Mapping[str, Any] | None = None) -> "Source":
        """Resolve a path or URL, and refuse one that is missing or empty."""
        source = cls.at(path, storage_options)
        if not source.exists():
            raise FileNotFoundError(f"{source} does not exist; check the path.")
        if not source.is_folder and not source.head:
            raise OSError(f"{source} is empty (0 bytes); download or write it again.")
        return source

    def __str__(self) -> str:
        return self.path if self.is_local else self.fs.unstrip_protocol(self.path)

    @property
    def is_local(self) -> bool:
        """Whether ordinary file functions can reach it."""
        return isinstance(self.fs, LocalFileSystem)

    @functools.cached_property
    def is_folder(self) -> bool:
        """Whether it holds other files, as a Zarr store does."""
        # A web server answers for a "folder" with a page, so ask for what a store must hold.
        return os.path.isdir(self.path) if self.is_local else self.is_zarr() or not self.fs.isfile(self.path)

    @functools.cached_property
    def head(self) -> bytes:
        """The first bytes, by which formats are recognised."""
        if self.is_folder:
            return b""
        with self.open() as file:
            return file.read(1 << 16)

    @property
    def name(self) -> str:
        """The last part of the path."""
        return self.path.rpartition("/")[2]

    @property
    def size(self) -> int:
        """Length in bytes."""
        return int(self.fs.size(self.path))

    def exists(self) -> bool:
        """Tell whether anything is there."""
        return bool(self.fs.exists(self.path)) or self.is_zarr()

    def is_zarr(self) -> bool:
        """Tell whether it is a Zarr group."""
        if self.path.startswith("http") and "?" in self.path:  # a name added to a signed URL would join its query
            return False
        return any(self.fs.exists(f"{self.path}/{mark}") for mark in ("zarr.json", ".zgroup"))

    def beside(self, name: str) -> "Source":
        """Return another file of the same folder."""
        return Source(self.fs, f"{self.path.rpartition('/')[0]}/{name}")

    def open(self) -> Any:
        """Open it for reading bytes."""
        return open(self.path, "rb") if self.is_local else self.fs.open(self.path, "rb")

    def refuse_short(self, expected: int, what: str) -> None:
        """Raise an OSError if the file has fewer than the `expected` bytes that `what` calls for."""
        if self.size < expected:
            raise OSError(
                f"{self} is truncated: it has {self.size} bytes, and {what} calls for {expected}. "
                "Download or copy it again."
            )

    def refuse_short_hdf5(self) -> None:
        """Compare the size of an HDF5 file with the end address in its superblock."""
        self.refuse_short(64, "an HDF5 header")
        version = self.head[8]
        width, base = (self.head[13], 24 + 4 * version) if version < 2 else (self.head[9], 12)
        self.refuse_short(int.from_bytes(self.head[base + 2 * width : base + 3 * width], "little"), "its header")


class _LazyArray(xr.backends.BackendArray):
    def __init__(self, read: Callable[[Window], np.ndarray], shape: Sequence[int], dtype: DTypeLike) -> None:
        self.read, self.shape, self.dtype = read, tuple(shape), np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._basic)

    def _basic(self, key: tuple[Any, ...]) -> np.ndarray:
        ranges = [
            range(n)[k if isinstance(k, slice) else slice(k, k + 1)] for k, n in zip(key, self.shape, strict=True)
        ]
        result = np.empty([len(r) for r in ranges], self.dtype)
        if result.size and all(r.step == 1 for r in ranges):
            result = np.asarray(self.read(tuple(slice(r.start, r.stop) for r in ranges)), self.dtype)
        elif result.size:
            # A thinned view of a huge layer is read in bands, so that it needs little more memory than it returns.
            inner = tuple(slice(r[0], r[-1] + 1) for r in ranges[1:])
            rows = max(1, (1 << 22) // (ranges[0].step * int(np.prod([s.stop - s.start for s in inner]))))
            for start in range(0, len(ranges[0]), rows):
                band = ranges[0][start : start + rows]
                block = self.read((slice(band[0], band[-1] + 1), *inner))
                result[start : start + rows] = block[tuple(slice(None, None, r.step) for r in ranges)]
        return result[tuple(slice(None) if isinstance(k, slice) else 0 for k in key)]


def lazy_variable(
    read: Callable[[Window], np.ndarray],
    sizes: Mapping[Any, int],
    dtype: DTypeLike,
    chunks: Mapping[Any, int] | None = None,
    attrs: Mapping[str, Any] | None = None,
) -> xr.Variable:
    """Return a variable whose values come from ``read(slices)``, which must survive pickling.

    The slices have a start, a stop and no step. `chunks` are those that suit the storage.
    """
    data = indexing.LazilyIndexedArray(_LazyArray(read, list(sizes.values()), dtype))
    return xr.Variable(tuple(sizes), data, attrs, {"preferred_chunks": dict(chunks)} if chunks else None)
