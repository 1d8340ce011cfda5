"""Opening users' files: compressed or not, and within limits."""

import errno
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, TextIO

import webencodings

from ..errors import InputError, RunError
from .atomic import PathLike

MEGABYTE = 2**20
_HDF_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@contextmanager
def opened(path: PathLike) -> Iterator[BinaryIO]:
    """Give the file's bytes, unpacked if it is gzipped."""
    try:
        with open(path, "rb") as raw:
            yield gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw  # type: ignore[misc]
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise damaged(path, error) from None
    except OSError as error:
        raise unreadable(path, error) from None


@contextmanager
def opened_text(path: PathLike) -> Iterator[TextIO]:
    """Give the file's text, with any line ends as newlines. As on the web, it is UTF-8 unless a
    byte-order mark says UTF-16, and a byte that is neither becomes U+FFFD."""
    with opened(path) as stream:
        encoding = webencodings.decode(stream.read(4), "utf-8")[1]
        stream.seek(0)
        yield io.TextIOWrapper(stream, encoding.codec_info.name, "replace")


def not_text(path: PathLike) -> InputError:
    return InputError(
        f"{path} is not a text file, or is in a rare encoding. Save it as UTF-8 text."
    )


def chunks(path: PathLike, limit: int) -> Iterator[bytes]:
    """The file's content, unpacked if it is gzipped; at most `limit` bytes, packed or unpacked."""
    with opened(path) as stream:
        total, size = 0, os.path.getsize(path)
        while max(total, size) <= limit:
            if not (chunk := stream.read(MEGABYTE)):
                return
            if (total := total + len(chunk)) <= limit:
                yield chunk
    raise InputError(
        f"{path} holds more than {limit // MEGABYTE} MiB, the limit for such a file. Check that it "
        "is the right file."
    )


def unreadable(path: PathLike, error: OSError) -> InputError | RunError:
    """For a file that the system will not give us, which says nothing about its content."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    if error.errno in (errno.EAGAIN, errno.EDEADLK):
        return RunError(f"{path} is locked by a program that is writing it. Wait for that to end.")
    if error.errno in (errno.EIO, errno.ESTALE, errno.EMFILE, errno.ENFILE, errno.ENOMEM):
        return RunError(f"Cannot read {path}: {cause}. The fault is the system's; try again.")
    remedy = "Check the path."
    if error.errno in (errno.EACCES, errno.EPERM):
        remedy = "Ask its owner for permission to read it."
    elif re.match(r"\w+://", str(path)):
        remedy = "Addresses are not fetched; download the file, and give its path."
    return InputError(f"Cannot read {path}: {cause}. {remedy}")


def damaged(path: PathLike, reason: object) -> InputError:
    return InputError(
        f"{path} is damaged or truncated ({str(reason)[:200]}). Copy or make it again."
    )


def kind_of(path: PathLike, limit: int) -> str:
    """ "hdf", "xml", "npy", "json" or "text", by the content: people's extensions mislead."""
    start = next(chunks(path, limit), b"")
    if not start:
        raise damaged(path, "it is empty")
    if _HDF_SIGNATURE.startswith(start[:8]):
        return "hdf"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    words = start[:4096].translate(None, b"\0\xef\xbb\xbf\xfe\xff \t\r\n")  # in any encoding
    if words.startswith((b"{", b"[{")):
        return "json"
    return "xml" if words.startswith(b"<") else "text"


def read_text(path: PathLike, limit: int) -> str:
    sum(map(len, chunks(path, limit)))
    with opened_text(path) as stream:
        text = stream.read()
    if "\0" in text:
        raise not_text(path)
    return text.replace("\ufeff", "").rstrip("\x1a")
