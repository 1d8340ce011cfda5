"""Reading users' files within limits, and writing ours atomically.

Every reader starts from `opened` or `chunks`, which unpack gzip and turn the system's errors into
one message. Every writer goes through `replacing`, so a file is either whole or untouched;
`together` extends that to several files. `check_outputs` refuses a bad name before any long work.
"""

import errno
import fcntl
import gzip
import io
import os
import re
import secrets
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, TextIO

import webencodings

from .errors import InputError, RunError

PathLike = str | os.PathLike[str]


# ------------------------------------------------------------
# Opening users' files: compressed or not, and within limits.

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
    """Yield a file's bytes, unpacked if it is gzipped. More than `limit` bytes are refused."""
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
    """Return the error for a file that the system will not open, with a remedy for that cause."""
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
    """Return "hdf", "xml", "npy", "json" or "text", by the content, as extensions mislead."""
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


# ------------------------------------------------------------
# Writing files so that each is either whole or untouched, and no input is replaced.

_LONGEST_STEM = 100  # characters of a name that its temporary file repeats
_waiting: ContextVar[ExitStack | None] = ContextVar("waiting", default=None)


@contextmanager
def together() -> Iterator[None]:
    """Put none of the files that the block writes in its place until all are written."""
    with ExitStack() as files:
        token = _waiting.set(files)
        try:
            yield
        finally:
            _waiting.reset(token)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a temporary file beside `path`, and put it in its place if the block succeeds."""
    with ExitStack() as own, _explained(path):
        temporary = (_waiting.get() or own).enter_context(_temporary_for(path))
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())


@contextmanager
def _temporary_for(path: PathLike) -> Iterator[Path]:
    """Give a locked temporary file, and rename it to `path` if the block succeeds.

    The lock tells `remove_leftovers` that its writer is still alive.
    """
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:_LONGEST_STEM]}.{secrets.token_hex(4)}.part")
    try:
        with _explained(path), temporary.open("wb") as held:
            with suppress(OSError):  # The lock tells `remove_leftovers` that its writer lives.
                fcntl.flock(held, fcntl.LOCK_EX)
            yield temporary
            temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file of that "
            "name is unchanged; free some space or choose another place."
        ) from error


def remove_leftovers(paths: Iterable[PathLike]) -> None:
    """Delete the temporary files of runs that were killed while they wrote these."""
    targets = {Path(os.path.realpath(path)) for path in paths}
    names = {target.with_name(target.name[:_LONGEST_STEM]) for target in targets}
    for folder in {target.parent for target in targets}:
        for leftover in folder.glob(".*.part"):
            if folder / re.sub(r"^\.|\.\w+\.part$", "", leftover.name) in names:
                with suppress(OSError), leftover.open("rb+") as file:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    leftover.unlink()


def write_bytes(path: PathLike, content: bytes | memoryview) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def make_folder(folder: Path, option: str) -> None:
    """Make the folder that this option names, with its parents, unless it exists."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another {option}."
        ) from None


def check_outputs(outputs: Iterable[PathLike], inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work, outputs that cannot be written or that would destroy an input."""
    sources = {_file_identity(source) for source in inputs} - {None}
    seen = set()
    for output in outputs:
        target = Path(os.path.realpath(output))
        if target in seen:
            raise InputError(f"{output} is given twice as an output; name each file once.")
        seen.add(target)
        if os.path.exists(target) and not target.is_file():
            raise InputError(f"The output {output} is a folder or a device; name a file.")
        if _file_identity(target) in sources:
            raise InputError(f"The output {output} is also an input; choose another name.")
        probe = target.with_name(f".{secrets.token_hex(4)}{target.name[10:]}")
        try:
            probe.touch()
            probe.unlink()
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.ESTALE):
                raise RunError(
                    f"Cannot write {output}: {error.strerror}. Free some space, or try again."
                ) from None
            raise InputError(
                f"Cannot write {output}: {error.strerror}. Create its folder, or "
                "choose a place that can be written."
            ) from None


def _file_identity(path: PathLike) -> tuple[int, int] | None:
    """Return the device and inode, which all links to a file share; None if it is absent."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
