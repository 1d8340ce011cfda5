"""Writing files so that each is either whole or untouched, and no input is replaced."""

import errno
import fcntl
import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ..errors import InputError, RunError

PathLike = str | os.PathLike[str]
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
    """The same for all the names and links of one file; None if there is no such file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
