"""Opening HDF5 files within limits, and writing them atomically."""

import errno
import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from .arrays import Array
from .errors import InputError, RunError
from .files import MEGABYTE, PathLike, damaged, kind_of, replacing, unreadable
from .tables import PIECE, gathered, pieces

HDF_SIZE_LIMIT = 16384 * MEGABYTE


class HdfReader:
    """An open HDF file that refuses to unpack more than a limit, or to follow links."""

    def __init__(self, path: PathLike, file: h5py.File, limit: int) -> None:
        self.file, self.path, self._limit, self._read = file, path, limit, 0

    def member(self, name: str) -> Any:
        """Return a dataset or group, or None.

        Links are not followed: they can lead to other files.
        """
        node = self.file
        for part in name.strip("/").split("/"):
            if not (
                isinstance(node, h5py.Group)
                and part in node
                and isinstance(node.get(part, getlink=True), h5py.HardLink)
            ):
                return None
            node = node[part]
        return node

    def array(self, name: str, field: str | None = None) -> Array:
        """Return a dataset, or one field of its records."""
        dataset = self._dataset(name, field)
        return _decoded((dataset if field is None else dataset.fields(field))[()])

    def column(self, name: str) -> Array:
        """Return a dataset. A long one is read in pieces, and kept once if it is constant."""
        dataset = self._dataset(name)
        if dataset.ndim != 1 or len(dataset) <= PIECE:
            return _decoded(dataset[()])
        parts = ({name: _decoded(dataset[rows])} for rows in pieces(len(dataset)))
        return gathered(parts, len(dataset))[name]

    def linked(self, group: Any, name: str) -> Any:
        """Return HDF5's own handle of a member of a group that is given by such a handle."""
        if group.links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
            raise damaged(self.path, f"{name} is only a link")
        return h5py.h5o.open(group, name.encode())

    def floats(self, group: Any, name: str) -> Array:
        """Return a dataset of numbers in such a group, in its own precision."""
        dataset = self.linked(group, name)
        layout = isinstance(dataset, h5py.h5d.DatasetID) and dataset.get_create_plist()
        if not layout or layout.get_external_count() or layout.get_layout() == h5py.h5d.VIRTUAL:
            raise damaged(self.path, f"it holds no dataset {name}")
        shape, is_single = dataset.shape, dataset.get_type().get_size() == 4
        self._count(math.prod(shape) * (4 if is_single else 8))
        kind = h5py.h5t.NATIVE_FLOAT if is_single else h5py.h5t.NATIVE_DOUBLE
        values = np.empty(shape, np.float32 if is_single else float)
        dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values, kind)
        return values

    def _dataset(self, name: str, field: str | None = None) -> h5py.Dataset:
        dataset = self.member(name)
        if not isinstance(dataset, h5py.Dataset) or dataset.external or dataset.is_virtual:
            raise damaged(self.path, f"it holds no dataset {name}")
        self._count(
            dataset.nbytes if field is None else dataset.size * dataset.dtype[field].itemsize
        )
        return dataset

    def _count(self, size: int) -> None:
        """Refuse to read so many more bytes, if that passes the limit."""
        self._read += size
        if self._read > self._limit:
            raise InputError(
                f"{self.path} unpacks to more than {self._limit // MEGABYTE} MiB, "
                "the limit for such a file. Check that it is the right file."
            )


def _decoded(read: Any) -> Array:
    """Return an array with any bytes turned into text."""
    values = np.asarray(read)
    if values.dtype.kind not in "SO":
        return values
    values = values.astype("S")
    return values.astype(f"U{np.char.str_len(values).max(initial=1)}")


@contextmanager
def reading_hdf(path: PathLike, limit: int) -> Iterator[HdfReader]:
    """Open a file that may unpack to `limit` bytes. HDF5's errors become one message."""
    if kind_of(path, limit) != "hdf":
        raise InputError(f"{path} is not an HDF5 file. Check that it is the right file.")
    try:
        with _opened(path) as file:
            yield HdfReader(path, file, limit)
    except (InputError, RunError):
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        if isinstance(error, OSError) and error.errno in (errno.EIO, errno.ESTALE, errno.EACCES):
            raise unreadable(path, error) from None
        raise damaged(path, error) from None


@contextmanager
def _opened(path: PathLike) -> Iterator[h5py.File]:
    try:
        file = h5py.File(path, "r")
    except BlockingIOError as error:
        raise unreadable(path, error) from None
    except OSError as error:
        if "already open for write" in str(error):
            raise unreadable(path, OSError(errno.EAGAIN, "")) from None
    else:
        with file:
            yield file
        return
    # Some file systems have no locks, and our caller may hold the file open with other settings.
    with open(path, "rb") as raw, h5py.File(raw, "r") as file:
        yield file


@contextmanager
def writing_hdf(path: PathLike, small_groups: bool = False) -> Iterator[h5py.File]:
    """Give a new HDF file, which takes the place of `path` if the block succeeds.

    `small_groups` takes the layout of HDF5 1.8, in which a group costs a tenth of the bytes.
    """
    with replacing(path) as temporary, _PatientFile(temporary, "w+") as raw:
        try:
            with h5py.File(raw, "w", libver=("v108", "v108") if small_groups else None) as file:
                yield file
        finally:
            if raw.failure:
                raise raw.failure


class _PatientFile(io.FileIO):
    """Keeps a failure to write for later: HDF5 does not recover from a disk that fills under it."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        left = memoryview(content).cast("B")
        size = len(left)
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


def text_of(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
