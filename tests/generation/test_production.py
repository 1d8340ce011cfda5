"""Checkpoints, shards and workers: the bank is the same however the run goes."""

import resource
import signal
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from commands import BAND, NOISE, ROOT, SMALL, need, run, split, started

from pycbc_diffbank import read_bank
from pycbc_diffbank.core.provenance import read_checkpoint

# Long and thin, so that it is cut into several slabs and still quick.
LONG = (
    f"--min-mass1 0.20 --max-mass1 1 --min-mass2 0.20 --max-mass2 1 --max-mass-ratio 1 {BAND} "
    f"{NOISE}"
)
SPINNING = f"{SMALL} --min-mass1 2 --min-mass2 2 --min-spin1z -0.5 --max-spin1z 0.5"
GENERATE = "pycbc_diffbank_generate"


def same_bank(first, second):
    first, second = read_bank(first).columns, read_bank(second).columns
    return first.keys() == second.keys() and all(np.array_equal(first[n], second[n]) for n in first)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "bank.hdf"
    log = run(GENERATE, LONG, "--verbose --output-file", path).stderr
    assert int(log.partition(" slabs")[0].split()[-1]) >= 3
    return path


def test_killed_at_random_moments(uninterrupted):
    rng, checkpoint = np.random.default_rng(0), Path("bank.hdf.checkpoint")
    line = GENERATE, LONG, "--checkpoint-interval 0 --output-file bank.hdf"
    for _ in range(2):
        before = checkpoint.exists() and checkpoint.stat().st_ino
        with started(*line) as process:
            wait_until(
                lambda before=before: checkpoint.exists() and checkpoint.stat().st_ino != before
            )
            time.sleep(rng.uniform(0, 0.3))
        assert process.returncode == -signal.SIGKILL and not Path("bank.hdf").exists()
    assert "Resuming" in run(*line).stderr
    assert same_bank("bank.hdf", uninterrupted)
    assert not checkpoint.exists()


@pytest.mark.parametrize(
    ("placement", "number"),
    [("random", signal.SIGTERM), pytest.param("stochastic", signal.SIGINT, marks=pytest.mark.slow)],
)
def test_a_signal_saves_a_checkpoint(command, placement, number):
    line = LONG, f"--placement {placement} --coverage 0.99"
    process = subprocess.Popen(
        split([GENERATE, *line, "--output-file bank.hdf"]), stderr=subprocess.PIPE
    )
    while b"%" not in process.stderr.read1():  # the progress bar: placing has begun
        assert process.poll() is None
    time.sleep(0.3)
    process.send_signal(number)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == 128 + number
    assert not Path("bank.hdf").exists()
    assert "Resuming" in command("generate", *line, "--output-file bank.hdf").err
    command("generate", *line, "--output-file whole.hdf")
    assert same_bank("bank.hdf", "whole.hdf")


def test_a_checkpoint_that_does_not_fit_is_refused_by_name(refused):
    content = (ROOT / "tests/data/format_1/finished.checkpoint").read_bytes()
    checkpoint = Path("bank.hdf.checkpoint")
    checkpoint.write_bytes(content)
    for options, cause in (
        ("--min-match 0.96", "min_match (0.97, not 0.96)"),
        ("--max-mass1 7", "mass1"),
        ("--psd-model AdvVirgo", "the spectrum"),
    ):
        message = refused("generate", SMALL, options, "--output-file bank.hdf")
        assert str(checkpoint) in message and cause in message
    masses = read_checkpoint(checkpoint)[1]["templates0"]["mass1"]
    for damaged in (
        content[: len(content) // 2],
        content.replace(masses.tobytes(), masses[::-1].tobytes()),
    ):
        checkpoint.write_bytes(damaged)
        assert f"{checkpoint} is damaged" in refused("generate", SMALL, "--output-file bank.hdf")


@pytest.mark.parametrize("name", ["bank.hdf", "bank.xml"])
def test_a_full_disk_leaves_the_earlier_output_whole(name):
    Path(name).write_bytes(b"the earlier bank")
    result = run(
        GENERATE,
        SMALL,
        "--output-file",
        name,
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
    )
    assert f"Cannot write {name}" in result.stderr and "Traceback" not in result.stderr
    assert [path.name for path in Path().iterdir()] == [name]
    assert Path(name).read_bytes() == b"the earlier bank"


def test_two_processes_give_the_same_bank(uninterrupted):
    run(GENERATE, LONG, "--nprocesses 2 --output-file bank.hdf")
    assert same_bank("bank.hdf", uninterrupted)


def test_dask_with_a_worker_killed(uninterrupted):
    need("dask")
    from distributed import Client

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    worker = (
        f"dask worker {address} --host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard "
        "--dashboard-address 127.0.0.1:0 --name"
    )
    with (
        started(
            f"dask scheduler --host 127.0.0.1 --port {port} --no-dashboard",
            "--dashboard-address 127.0.0.1:0",
        ),
        started(worker, "doomed") as doomed,
        Client(address, timeout=60) as client,
        started(GENERATE, LONG, f"--scheduler {address} --output-file bank.hdf") as process,
    ):
        wait_until(lambda: any(client.processing().values()))
        time.sleep(1)
        assert any(client.processing().values()) and process.poll() is None
        doomed.kill()
        with started(worker, "survivor"):
            assert process.wait(200) == 0
    assert same_bank("bank.hdf", uninterrupted)


@pytest.mark.slow
def test_shards_merge_with_no_hole_and_few_more_templates(command, refused):
    whole = merged = 0
    for seed in (2, 1, 0):  # One bank's size scatters by as much as shards may add.
        job = f"{SPINNING} --random-seed {seed}"
        command("generate", job, "--output-file whole.hdf")
        for shard in range(3):
            command("generate", job, f"--shard {shard}/3 --output-file {shard}.hdf")
        command("merge", "2.hdf 0.hdf 1.hdf --output-file merged.hdf merged.xml.gz")
        whole += len(read_bank("whole.hdf"))
        merged += len(read_bank("merged.hdf"))
    assert merged <= 1.02 * whole
    command("verify", "--bank-file merged.xml.gz --require-coverage 0.99 --num-signals 10000")
    command("verify", "--bank-file merged.hdf --min-match 0.955 --require-coverage 1")

    command("generate", SPINNING, "--random-seed 1 --shard 1/3 --output-file other.hdf")
    for files, cause in (
        ("0.hdf 2.hdf", "missing: 1/3"),
        ("0.hdf 1.hdf 1.hdf 2.hdf", "both shard 1"),
        ("0.hdf other.hdf 2.hdf", "random_seed (1, not 0)"),
        ("whole.hdf", "finished bank"),
    ):
        assert cause in refused("merge", files, "--output-file bad.hdf")
    assert "is a shard" in refused("verify", "--bank-file 0.hdf")


@pytest.mark.parametrize(
    ("options", "family", "coverage"),
    [
        ("--placement random", "metric", 0.86),
        ("--max-mass1 4.001 --max-mass2 4", "uniform", 1),
        ("--min-chirp-mass 4.2 --max-chirp-mass 4.2", "uniform", 0.99),
    ],
)
def test_shards_of_other_jobs(command, covers, options, family, coverage):
    for shard in (1, 2):
        command("generate", SMALL, options, f"--shard {shard}/2 --output-file {shard}.hdf")
    command("merge", "1.hdf 2.hdf --output-file bank.hdf")
    covers("bank.hdf", coverage, "--signals", family)
