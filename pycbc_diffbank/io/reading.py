"""Opening users' files: compressed or not, in any common encoding, and within limits."""

import codecs
import errno
import gzip
import os
import re
import zlib
from collections.abc import Iterator

from ..errors import InputError, RunError
from .atomic import PathLike

MEGABYTE = 2**20
_HDF_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def chunks(path: PathLike, limit: int) -> Iterator[bytes]:
    """The file's content, unpacked if it is gzipped; at most `limit` bytes, packed or unpacked."""
    too_large = InputError(
        f"{path} holds more than {limit // MEGABYTE} MiB, the limit for such a "
        "file. Check that it is the right file."
    )
    try:
        with open(path, "rb") as raw:
            if os.fstat(raw.fileno()).st_size > limit:
                raise too_large
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            total = 0
            while chunk := stream.read(MEGABYTE):
                total += len(chunk)
                if total > limit:
                    raise too_large
                yield chunk
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise damaged(path, error) from None
    except OSError as error:
        raise unreadable(path, error) from None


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
    """ "hdf", "xml", "npy" or "text", by the content: people's extensions mislead."""
    start = next(chunks(path, limit), b"")
    if not start:
        raise damaged(path, "it is empty")
    if _HDF_SIGNATURE.startswith(start[:8]):
        return "hdf"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    return "xml" if decode(start[:4096]).lstrip().startswith("<") else "text"


def read_text(path: PathLike, limit: int) -> str:
    text = decode(b"".join(chunks(path, limit)))
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Export it as plain text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    for first, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):  # with no mark
        if len(content) > 8 and content[first:64:2].count(0) > len(content[:64]) // 4:
            return content.decode(encoding, "replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")
