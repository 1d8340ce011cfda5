"""Ordinary mishaps on a cluster."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import SMALL, run
from reference import shared_bank

import pycbc_diffbank as diffbank


@pytest.mark.slow
def test_damaged_caches_cost_time_only(tmp_path):
    line = (
        "pycbc_diffbank_generate",
        SMALL,
        "--approximant ChirpTime2PN --placement random -O bank.hdf",
    )
    options = {"env": os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}}
    run(*line, **options)
    first, files = (
        diffbank.read_bank("bank.hdf"),
        [path for path in Path("cache").rglob("*") if path.is_file()],
    )
    assert files
    for index, path in enumerate(files):
        path.write_bytes(path.read_bytes()[: (index + 1) % 3 * 100])
    assert "Warning" not in run(*line, **options).stderr
    assert np.array_equal(diffbank.read_bank("bank.hdf")["mass1"], first["mass1"])


@pytest.mark.quick
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_an_open_bank_is_not_damaged(mode):
    diffbank.write_bank(diffbank.Bank({"mass1": np.full(1, 2.0), "mass2": np.ones(1)}), "bank.hdf")
    for locking in (None, False):
        with h5py.File("bank.hdf", mode, locking=locking):
            assert diffbank.read_bank("bank.hdf")["mass1"] == [2]


def test_a_bank_that_another_program_is_writing_is_locked():
    diffbank.write_bank(diffbank.Bank({"mass1": np.ones(1), "mass2": np.ones(1)}), "bank.hdf")
    script = (
        "import h5py; file = h5py.File('bank.hdf', 'r+', locking=True); print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as writer:
        writer.stdout.readline()
        with pytest.raises(diffbank.RunError, match="is locked"):
            diffbank.read_bank("bank.hdf")
        writer.communicate(b"\n")


def test_a_scheduler_that_is_down_or_idle_is_given_up_on(command):
    distributed = pytest.importorskip("distributed")
    line = SMALL, "--scheduler-timeout 2 --output-file bank.hdf --scheduler"
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        notes = command(
            "generate", *line, f"tcp://127.0.0.1:{silent.getsockname()[1]}", status=1
        ).err
    assert "Waiting up to 2 s" in notes and "No Dask scheduler answered" in notes
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        processes=False,
        protocol="tcp",
    ) as cluster:
        notes = command("generate", *line, cluster.scheduler_address, status=1).err
    assert "Waiting up to 2 s for a worker" in notes and "Gave up" in notes


def test_a_log_has_timestamped_lines_and_no_long_silence(command, monkeypatch):
    monkeypatch.setattr("pycbc_diffbank.cli.options.command._LONGEST_SILENCE", 0.03)
    notes = command("generate", SMALL, "--min-mass1 1.5 --min-mass2 1.5 --output-file bank.hdf").err
    assert all(
        re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d [ -~]+", line)
        for line in notes.split("\n")[:-1]
    )
    assert "Still at work" in notes and re.search(r"100% done, .* left", notes)


@pytest.mark.quick
def test_nothing_that_describes_a_run_costs_its_bank(command, monkeypatch):
    from pycbc_diffbank.cli.options import to_outputs
    from pycbc_diffbank.outputs import writing
    from pycbc_diffbank.run import assembly

    def fail(*_):
        raise KeyError("lalsuite")

    for module, name in (
        (assembly, "version"),
        (assembly, "search_needs"),
        (writing, "search_advice"),
        (to_outputs, "closing_summary"),
    ):
        monkeypatch.setattr(module, name, fail)
    assert "templates written" in command("generate", SMALL, "-O bank.hdf").out
    assert np.array_equal(diffbank.read_bank("bank.hdf")["mass1"], shared_bank()["mass1"])


def test_a_pycbc_without_a_name_that_we_use_gets_a_message(command, monkeypatch):
    from pycbc.waveform import waveform

    from pycbc_diffbank.core import pycbc_internals

    pycbc_internals._internal.cache_clear()
    monkeypatch.delattr(waveform, "_filter_ends")
    notes = command("generate", SMALL, "--approximant SPAtmplt -O bank.hdf", status=1).err
    assert "_filter_ends" in notes and "Install PyCBC 2.10" in notes


@pytest.mark.quick
@pytest.mark.parametrize(
    ("files", "variables", "source"),
    [
        (
            {"own": "0::/job/step", "job/memory.max": "250000000", "job/step/memory.max": "max"},
            {},
            "cgroup",
        ),
        ({"own": "4:memory:/job", "memory/job/memory.limit_in_bytes": "250000000"}, {}, "cgroup"),
        ({"ad": "Cpus = 1\nMemory = 238\n"}, {"_CONDOR_MACHINE_AD": "ad"}, "HTCondor"),
        ({}, {"SLURM_MEM_PER_CPU": "119", "SLURM_CPUS_ON_NODE": "2"}, "Slurm"),
    ],
)
def test_the_jobs_own_memory_limit_is_warned_of(command, monkeypatch, files, variables, source):
    from pycbc_diffbank.core import workers

    monkeypatch.setattr(workers, "_CGROUPS", Path())
    monkeypatch.setattr(workers, "_OWN_CGROUPS", Path("own"))
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert re.search(rf"{source}.* allows 0.2 GB", command("generate", SMALL, "-O bank.hdf").err)
