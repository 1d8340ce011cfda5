"""Writing a file so that it is either whole or untouched."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError, SystemFault

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a temporary file beside `path`, and put it in its place if the block succeeds."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    except OSError as error:
        raise SystemFault(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file of that "
            "name is unchanged; free some space or choose another place."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(path: PathLike, content: bytes | memoryview) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def check_outputs(outputs: Iterable[PathLike], inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work, outputs that cannot be written or that would destroy an input."""
    sources = [Path(source) for source in inputs if os.path.exists(source)]
    seen = set()
    for output in outputs:
        target = Path(os.path.realpath(output))
        if target in seen:
            raise InputError(f"{output} is given twice as an output; name each file once.")
        seen.add(target)
        if os.path.exists(target) and not target.is_file():
            raise InputError(f"The output {output} is a folder or a device; name a file.")
        if os.path.exists(target) and any(target.samefile(source) for source in sources):
            raise InputError(f"The output {output} is also an input; choose another name.")
        probe = target.with_name(f".{secrets.token_hex(4)}{target.name[10:]}")
        try:
            probe.touch()
            probe.unlink()
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.ESTALE):
                raise SystemFault(
                    f"Cannot write {output}: {error.strerror}. Free some space, or try again."
                ) from None
            raise InputError(
                f"Cannot write {output}: {error.strerror}. Create its folder, or "
                "choose a place that can be written."
            ) from None
