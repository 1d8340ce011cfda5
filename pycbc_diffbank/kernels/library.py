"""The compiled libraries, one for each width of vector instructions.

setup.py runs this file before any dependency is installed, so it imports none.
"""

import ctypes
import fcntl
import hashlib
import platform
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
# The processor's flags that each library needs, the widest first. A cluster's nodes may differ
# from the machine that installs, so all are built and each process chooses.
LEVELS: dict[str, tuple[str, ...]] = {"plain": ()}
if platform.machine() == "x86_64":
    LEVELS = {
        "avx512": ("avx2", "fma", "avx512f", "avx512dq", "avx512vl", "avx512bw"),
        "avx2": ("avx2", "fma"),
    } | LEVELS


def sources() -> list[Path]:
    return sorted(PACKAGE.rglob("*.[ch]"))


def library_name(level: str) -> str:
    """Return the name of a library for one set of instructions.

    It holds a digest of the C files, so that a checkout never runs the library of another commit.
    """
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources())).hexdigest()
    return f"_{level}_{digest[:12]}"


def usable_levels() -> list[str]:
    """Return the sets of instructions that this processor has, the widest first."""
    flags: set[str] = set()
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        flags.update(next((line for line in lines if line.startswith("flags")), "").split())
    return [level for level, needed in LEVELS.items() if flags.issuperset(needed)]


@cache
def widest_level() -> str:
    return usable_levels()[0]


@cache
def library(level: str) -> ctypes.CDLL:
    from ..core.errors import RunError

    path = Path(__file__).with_name(library_name(level) + sysconfig.get_config_var("EXT_SUFFIX"))
    try:
        if (setup := PACKAGE.with_name("setup.py")).exists():
            _rebuild_checkout(setup, path)
        return ctypes.CDLL(str(path))
    except (OSError, subprocess.CalledProcessError) as error:
        raise RunError(
            f"The package's compiled code is missing or damaged ({error}). Install the package "
            "again with pip."
        ) from error


def _rebuild_checkout(setup: Path, wanted: Path) -> None:
    """Build a checkout's libraries again, if its C files have changed since they were built."""
    with ExitStack() as stack:
        # NFS locks only a file that is open for writing. A checkout may be read-only, and some
        # file systems have no locks.
        with suppress(OSError):
            fcntl.flock(
                stack.enter_context(open(wanted.with_name("build.lock"), "a")), fcntl.LOCK_EX
            )
        if wanted.exists():
            return
        for former in wanted.parent.glob("_*.so"):
            former.unlink()
        with tempfile.TemporaryDirectory() as folder:
            command = [
                sys.executable,
                str(setup),
                "build_ext",
                "--inplace",
                "-t",
                folder,
                "-b",
                folder,
            ]
            subprocess.run(command, cwd=setup.parent, check=True, stdout=subprocess.DEVNULL)
