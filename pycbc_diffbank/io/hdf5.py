"""Opening HDF5 files within limits, and writing them atomically."""

import errno
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from ..arrays import Array
from ..errors import InputError
from .atomic import PathLike, write_bytes
from .reading import MEGABYTE, damaged, kind_of, unreadable


class HdfReader:
    def __init__(self, path: PathLike, file: h5py.File, limit: int) -> None:
        self.file, self.path, self._limit, self._read = file, path, limit, 0

    def member(self, name: str) -> Any:
        """A dataset or group, or None. Links are not followed: they can lead to other files."""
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

    def array(self, name: str) -> Array:
        dataset = self.member(name)
        if not isinstance(dataset, h5py.Dataset) or dataset.external or dataset.is_virtual:
            raise damaged(self.path, f"it holds no dataset {name}")
        self._read += dataset.nbytes
        if self._read > self._limit:
            raise InputError(
                f"{self.path} unpacks to more than {self._limit // MEGABYTE} MiB, "
                "the limit for such a file. Check that it is the right file."
            )
        values = np.asarray(dataset[()])
        return values.astype("S").astype(str) if values.dtype.kind in "SO" else values


@contextmanager
def reading_hdf(path: PathLike, limit: int) -> Iterator[HdfReader]:
    if kind_of(path, limit) != "hdf":
        raise InputError(f"{path} is not an HDF5 file. Check that it is the right file.")
    try:
        with _opened(path) as file:
            yield HdfReader(path, file, limit)
    except InputError:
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
def writing_hdf(path: PathLike) -> Iterator[h5py.File]:
    # Built in memory: the HDF5 library does not recover from a disk that fills under it.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        yield file
    write_bytes(path, buffer.getbuffer())


def text_of(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
