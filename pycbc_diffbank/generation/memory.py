"""How much memory this job may use, which on a cluster is far less than the machine has."""

import os
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


class Limit(NamedTuple):
    bytes_each: float  # for each process
    source: str


def memory_limit(processes: int) -> Limit:
    limits = [Limit(amount / processes, source) for amount, source in _shared_limits()]
    for kind, source in ((resource.RLIMIT_AS, "ulimit -v"), (resource.RLIMIT_DATA, "ulimit -d")):
        if (amount := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(Limit(amount, source))
    return min(limits)


def _shared_limits() -> Iterator[tuple[float, str]]:
    yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "the machine"
    for hierarchy, place in re.findall(r"(?m)^\d+:(|memory):/(.*)", _text(_OWN_CGROUPS)):
        name = "memory.limit_in_bytes" if hierarchy else "memory.max"
        for group in (Path(place), *Path(place).parents):  # a parent's limit binds too
            if (amount := _text(_CGROUPS / hierarchy / group / name).strip()).isdecimal():
                yield int(amount), "the job's cgroup"
    # A batch system may watch a job's memory without a cgroup. These are in MiB.
    slot = _text(Path(os.environ.get("_CONDOR_MACHINE_AD", os.devnull)))
    for amount in re.findall(r"(?m)^Memory = (\d+)$", slot):
        yield int(amount) * 2**20, "HTCondor's slot"
    with suppress(KeyError, ValueError):
        cores = int(os.environ.get("SLURM_CPUS_ON_NODE", 1))
        each = os.environ.get("SLURM_MEM_PER_NODE") or cores * int(os.environ["SLURM_MEM_PER_CPU"])
        if int(each):
            yield int(each) * 2**20, "Slurm's allocation"


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
