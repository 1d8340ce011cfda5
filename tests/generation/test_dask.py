"""Dask schedulers and workers on loopback: TLS, and workers with the wrong package."""

import os
import socket
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from commands import SMALL, need, started

from pycbc_diffbank import read_bank
from pycbc_diffbank.core.workers import Resources, results_of

PRIVATE = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def scheduler(protocol, *options):
    need("dask")
    port = free_port()
    with started(f"dask scheduler --protocol {protocol} --port {port}", PRIVATE, *options):
        yield f"{protocol}://127.0.0.1:{port}"


def worker(address, *options, **settings):
    return started(
        sys.executable,
        "-m dask worker",
        address,
        PRIVATE,
        "--nthreads 1 --no-nanny",
        *options,
        **settings,
    )


def credentials(name):
    from distributed import Security

    made = Security.temporary()
    Path(f"{name}.crt").write_text(made.tls_client_cert)
    Path(f"{name}.key").write_text(made.tls_client_key)
    return f"--tls-cert {name}.crt --tls-key {name}.key"


def test_tls_admits_only_those_with_the_credentials(command):
    ours, strangers = (f"--tls-ca-file ours.crt {credentials(name)}" for name in ("ours", "other"))
    with scheduler("tls", ours) as address, worker(address, ours):
        line = SMALL, "--scheduler", address, "-O bank.hdf"
        command("generate", *line, ours)
        assert "needs credentials" in command("generate", *line, status=2).err
        refusal = command("generate", *line, strangers, "--scheduler-timeout 2", status=(1, 2))
        assert "TLS" in refusal.err or "credentials" in refusal.err
    command("generate", SMALL, "-O local.hdf")
    assert np.array_equal(read_bank("bank.hdf")["mass1"], read_bank("local.hdf")["mass1"])


@pytest.mark.parametrize(
    ("package", "fault"),
    [
        ("__version__ = '0.9'", "has pycbc_diffbank 0.9"),
        pytest.param("import absent", "cannot import", marks=pytest.mark.slow),
    ],
)
def test_a_worker_with_another_package_does_no_work(command, package, fault):
    Path("other").mkdir()
    Path("other/pycbc_diffbank.py").write_text(package)
    other = os.environ | {"PYTHONPATH": str(Path("other").absolute())}
    with scheduler("tcp") as address, worker(address, env=other):
        line = SMALL, "--scheduler", address, "-O bank.hdf"
        notes = command("generate", *line, "--scheduler-timeout 6", status=1).err
        assert fault in notes and "Traceback" not in notes
        with worker(address):
            assert fault in command("generate", *line).err


def test_a_worker_that_comes_back_at_its_address_is_given_work():
    port, waiting = f"--worker-port {free_port()}", []

    def ready():
        return waiting.pop() if waiting else None

    with scheduler("tcp") as address:
        resources = Resources(scheduler=address, scheduler_timeout=60)
        with closing(results_of(eval, "__import__('os').getpid()", ready, 2, resources)) as results:
            for _ in range(2):
                with worker(address, port) as process:
                    waiting.append(())
                    assert next(results) == ((), process.pid)
