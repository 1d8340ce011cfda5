import json
import shutil
from pathlib import Path

import h5py
import pytest
from commands import NOISE, SMALL, need
from pycbc.waveform import get_td_waveform
from pycbc.waveform.bank import FilterBank
from reference import prepared

from pycbc_diffbank import read_bank
from pycbc_diffbank.report import run_brute_bank, run_sbank

QUICK = f"{SMALL} --num-signals 300 --no-volume-curve --output-json result.json"


def banks():
    return {bank["label"]: bank for bank in json.loads(Path("result.json").read_text())["banks"]}


@pytest.mark.slow
def test_comparison_with_the_real_sbank(command):
    need("sbank")
    command("generate", SMALL, "--min-match 0.9 --output-file coarse.hdf")
    output = command(
        "compare",
        QUICK,
        "--placement cover random --with-bank '<old>=coarse.hdf'",
        "--sbank-convergence-threshold 100 --output-html page.html",
    ).out
    found = banks()
    assert list(found) == ["cover", "random", "sbank", "<old>"]
    assert (
        all(label in output for label in found) and "&lt;old&gt;" in Path("page.html").read_text()
    )
    assert found["sbank"]["templates_outside_region"] == 0
    assert found["sbank"]["families"]["uniform"]["coverage"] > 0.9 > found["<old>"]["coverage"]
    assert found["cover"]["templates"] < found["sbank"]["templates"]
    assert all(
        found["sbank"][cost] > 0 for cost in ("cpu_seconds", "wall_seconds", "peak_memory_bytes")
    )
    with h5py.File("comparison/sbank_raw.hdf") as raw:
        assert len(raw["mass1"]) == len(read_bank("comparison/sbank.xml.gz"))
    assert abs(FilterBank("comparison/sbank.hdf", 2049, 0.25, "complex64")[0]).max() > 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--sbank-executable absent", "absent was not found"),
        ("--sbank-executable false", "failed with exit status 1"),
        ("--sbank-timeout 0.1", "time limit of 0.1 s"),
    ],
)
def test_our_results_outlive_sbanks_failure(command, options, cause):
    need("sbank")
    assert cause in command("compare", QUICK, "--placement cover", options, status=1).err
    assert len(read_bank("comparison/cover.hdf")) == banks()["cover"]["templates"]


def test_sbank_is_found_under_its_old_name(monkeypatch, tmp_path):
    (tmp_path / "lalapps_cbc_sbank").symlink_to(shutil.which("true"))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("sysconfig.get_path", lambda _: str(tmp_path))
    assert run_sbank.find_sbank() == str(tmp_path / "lalapps_cbc_sbank")


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "name"),
    [
        ("--parameter lambda1 0 10", "--parameter lambda1"),
        ("--approximant ChirpTime2PN", "ChirpTime2PN"),
        ("--approximant 'TaylorF2:mtotal<9' IMRPhenomD", "models by region"),
        ("--min-match '0.9:mtotal<9' 0.95", "minimal match by region"),
        ("--cap-duration 2", "--cap-duration"),
        ("--f-upper 500", "--f-upper 500"),
        ("--max-mass-ratio 1", "fixed mratio"),
    ],
)
def test_what_sbank_cannot_express_is_refused_by_name(refused, options, name):
    message = refused("compare", QUICK, options)
    assert "sbank cannot express" in message and name in message


@pytest.mark.slow
def test_comparison_with_the_real_brute_bank(command):
    output = command(
        "compare",
        "--approximant IMRPhenomD --min-mass1 23 --max-mass1 30 --min-mass2 23 --max-mass2 30 "
        "--constraint 'mtotal < 55'",
        "--f-low 20 --f-upper 512 --sample-rate 2048 --min-match 0.98",
        NOISE,
        "--no-sbank --with-brute-bank --tolerance 0.02 --num-signals 200",
        "--output-json result.json --output-html page.html",
    ).out
    peer, curve = (
        banks()["pycbc_brute_bank"],
        json.loads(Path("result.json").read_text())["volume_curve"],
    )
    assert peer["templates_outside_region"] == 0 and peer["families"]["uniform"]["coverage"] > 0.9
    assert (
        curve[0]["templates"] == banks()["cover"]["templates"]
        and curve[-1]["volume_kept"] > curve[0]["volume_kept"]
    )
    assert peer["our_size_at_its_volume"] <= 1.2 * peer["templates"]
    assert (
        "To keep the volume of pycbc_brute_bank" in output
        and "Volume against size" in Path("page.html").read_text()
    )


def test_brute_bank_gets_room_for_a_whole_time_series():
    task = prepared((8, 11), approximant="SpinTaylorT4", f_low=30)
    words = run_brute_bank.command(task, Path(), Path("out.hdf"), 0.01, 0)
    options = dict(word.split("=") for word in words[1:])
    longest = get_td_waveform(
        approximant="SpinTaylorT4", mass1=8, mass2=8, f_lower=30, delta_t=1 / 1024
    )[0]
    assert 1 < float(options["--full-resolution-buffer-length"]) / longest.duration < 3.5
