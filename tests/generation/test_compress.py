"""Stored waveforms are judged by PyCBC's own FilterBank, pycbc_inspiral and splitter."""

import json
import os
import re
import resource
import shutil
import site
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pycbc.filter
import pycbc.psd
import pytest
from commands import NOISE, ROOT, SMALL, run
from pycbc.waveform import FilterBank
from reference import MODEL, problem, spectrum

import pycbc_diffbank as diffbank
from pycbc_diffbank.waveforms.approximant import approximant_names

ROWS = {
    "TaylorF2": {"mass1": [1.4, 3.0, 14.0], "mass2": [1.3, 9.0, 12.0], "f_lower": [35, 40.1, 30]},
    "IMRPhenomD": {
        "mass1": [3.0, 90.0, 330],
        "mass2": [1.4, 60.0, 330],
        "spin1z": 0.8,
        "inclination": 0.7,
    },
    "IMRPhenomXAS": {"mass1": [30.0], "mass2": 4.0, "spin1z": -0.5},
    "TaylorF2Ecc": {"mass1": [3.0], "mass2": 1.5, "eccentricity": 0.1, "f_ref": 20.0},
    "SPAtmplt": {"mass1": [2.0], "mass2": 1.5, "spin1z": 0.3, "inclination": 1.0},
    "IMRPhenomXPHM": {"mass1": [25.0, 60.0], "mass2": 6.0, "spin1x": 0.7, "inclination": 1.3},
    "TaylorT4": {"mass1": [8.0], "mass2": 5.0},
}
USERS_MODEL = """
from pycbc_diffbank import Model, get_model
base = get_model("IMRPhenomD")
model = Model(name="Mine", amplitude=base.amplitude, end_frequency=base.end_frequency,
              phase=lambda f, p: base.phase(f, p) + 0.3 * (50 / f) ** 2)
"""


def read_back(path, step=1 / 128, nyquist=1024, kind=np.complex64):
    """Each row's stored mismatch, and PyCBC's mismatch and ratio of amplitudes."""
    length = int(nyquist / step) + 1
    psd = pycbc.psd.from_string(MODEL, length, step, 10) * pycbc.DYN_RANGE_FAC**2
    stored = FilterBank(str(path), length, step, kind)
    plain = FilterBank(str(path), length, step, np.complex64, enable_compressed_waveforms=False)
    found = []
    for row, name in enumerate(stored.table["template_hash"]):
        pair = [bank[row].astype(complex) for bank in (stored, plain)]
        band = {"psd": psd, "low_frequency_cutoff": stored.table["f_lower"][row]}
        sigmas = [pycbc.filter.sigma(one, **band) for one in pair]
        claimed = stored.filehandler[f"compressed_waveforms/{name}"].attrs["mismatch"]
        found.append(
            (claimed, 1 - abs(pycbc.filter.overlap_cplx(*pair, **band)), sigmas[0] / sigmas[1])
        )
    return np.transpose(found)


def waveforms(*paths):
    found = {}
    for path in paths:
        with h5py.File(path) as file:
            found |= {
                name: group["phase"][()] for name, group in file["compressed_waveforms"].items()
            }
    return found


@pytest.mark.parametrize("name", ROWS)
def test_the_stored_mismatch_is_what_pycbc_reads_back(name):
    bank = diffbank.Bank({"approximant": name, "f_lower": 30.0} | ROWS[name])
    diffbank.compress_bank(bank, "stored.hdf", spectrum=spectrum(), sample_rate=2048)
    claimed, true, ratio = read_back("stored.hdf")
    assert true.max() <= 1e-3
    np.testing.assert_allclose(claimed, true, atol=1.5e-4)
    np.testing.assert_allclose(ratio, 1, atol=0.01)


KINDS_OF_BINARY = (
    {"mass1": 24.0, "mass2": 12.0, "f_lower": 40.0},
    {"mass1": 6.0, "mass2": 1.5, "lambda2": 500.0, "f_lower": 90.0},
    {"mass1": 2.0, "mass2": 1.7, "lambda1": 200.0, "lambda2": 500.0, "f_lower": 150.0},
)


def assert_stored_soundly(bank, **options):
    diffbank.compress_bank(bank, "stored.hdf", spectrum=spectrum(), **options)
    assert len(waveforms("stored.hdf")) == 1
    _, true, ratio = read_back("stored.hdf", 1 / 16, options["sample_rate"] / 2)
    assert true[0] < 1.2e-3 and abs(ratio[0] - 1) < 0.02


def binary_that_pycbc_makes(name):
    for binary in KINDS_OF_BINARY[2 * ("Tidal" in name and "NSBH" not in name) :]:
        bank = diffbank.Bank({x: [y] for x, y in binary.items()} | {"approximant": name})
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            made = diffbank.template_waveform(bank, 0, delta_f=1 / 16, sample_rate=4096).numpy()
            if np.isfinite(made).all() and made[: 16 * 1024].any():
                return bank
    return None


@pytest.mark.slow
@pytest.mark.parametrize("part", range(4))
def test_every_approximant_that_pycbc_makes_is_stored(part):
    # PyCBC's own FilterBank crashes or hangs on these. The reduced-order ones lack their data.
    unmade = re.compile("_ROM|^PhenSpin|Fourier$|^EccentricTD$")
    names = sorted(name for name in set(approximant_names()) if not unmade.search(name))[part::4]
    failures, made = {}, 0
    for name in names:
        if bank := binary_that_pycbc_makes(name):
            made += 1
            try:
                assert_stored_soundly(bank, sample_rate=4096, segment_length=16)
            except (AssertionError, diffbank.InputError, diffbank.RunError) as error:
                failures[name] = str(error)[:300]
    assert not failures and made > len(names) / 2, failures


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("IMRPhenomD", "--sample-rate 1024 --interpolation inline_quartic --scale 4"),
        ("IMRPhenomC", "--sample-rate 512"),
    ],
)
def test_verify_gives_pycbcs_stored_waveforms_pycbcs_mismatch(name, options):
    rows = {"mass1": [45.0, 20], "mass2": [40.0, 15], "f_lower": 20.0, "approximant": name}
    diffbank.write_bank(diffbank.Bank(rows), "bank.hdf")
    line = f"--bank-file bank.hdf --output stored.hdf {NOISE} --compression-algorithm spa"
    run("pycbc_compress_bank", line, "--segment-length 32", options)
    true = read_back("stored.hdf", 1 / 256, nyquist := int(options.split()[1]) / 2)[1].max()
    task = problem((20, 45), f_low=20, f_upper=nyquist, approximant="IMRPhenomD")
    found = diffbank.verify(diffbank.read_bank("stored.hdf"), task, signals=["uniform"], count=5)
    stored = found.summary["stored_waveforms"]
    assert not stored["stale"] and true / 2 < stored["largest_mismatch"] < true + 1e-4


def test_a_long_phase_takes_double_precision():
    bank = diffbank.Bank(
        {"approximant": "TaylorF2", "f_lower": 20.0, "mass1": [0.1, 3], "mass2": 0.1}
    )
    settings = {"spectrum": spectrum(), "tolerance": 4e-6, "sample_rate": 512}
    with pytest.raises(diffbank.InputError, match="Single precision cannot hold"):
        diffbank.compress_bank(bank, "stored.hdf", precision="single", **settings)
    diffbank.compress_bank(bank, "stored.hdf", **settings)  # A search would round the first.
    assert [x.dtype for x in waveforms("stored.hdf").values()] == ["f4"]
    diffbank.compress_bank(bank[:1], "double.hdf", precision="double", **settings)
    assert read_back("double.hdf", 1 / 1024, 256, np.complex128)[1] <= 4e-6


def test_pycbcs_command_line_and_its_own_files(command, refused, small):
    line = (
        f"--bank-file bank.hdf {NOISE} --sample-rate 1024 --segment-length 16 --tmplt-index 2 8 "
        "--compression-algorithm mchirp --interpolation inline_linear --precision single "
        "--low-frequency-cutoff 35 --approximant IMRPhenomD --tolerance 0.0005 --output"
    )
    run("pycbc_compress_bank", line, "theirs.hdf")
    command("compress", line, "ours.hdf")
    ours, theirs = map(waveforms, ("ours.hdf", "theirs.hdf"))
    assert ours.keys() == theirs.keys() and all(len(ours[x]) < len(theirs[x]) for x in ours)
    assert read_back("ours.hdf", 1 / 16, 512)[1].max() <= 5e-4
    assert "--force" in refused("compress", line, "theirs.hdf")
    assert "is XML" in refused("compress", line, "bank.xml")

    with h5py.File("theirs.hdf", "r+") as file:
        first, second, third = (
            f"compressed_waveforms/{x}" for x in file["template_hash"][[0, 1, 5]]
        )
        del file[first], file[second]
        file.copy(third, second)
    diffbank.write_bank(diffbank.read_bank("theirs.hdf")[1:2], "signal.hdf")
    out = command(
        "verify", "--bank-file theirs.hdf --injection-file signal.hdf", SMALL, "--output-json v"
    ).out
    found = json.loads(Path("v").read_text())
    assert (found["stored_waveforms"]["missing_rows"], found["stored_waveforms"]["stale_rows"]) == (
        [0],
        [1],
    )
    assert found["worst_match"] < 0.995 and "no longer agrees" in out

    with h5py.File("bank.hdf", "r+") as file:
        file["template_hash"][3] = file["template_hash"][0]
    assert "rows 0, 3 share" in refused("compress", "--bank-file bank.hdf --output other.hdf")


def test_sub_banks_are_cut_as_pycbc_cuts_them_and_are_made_once(command):
    command("generate", SMALL, "--compress --compression-tolerance 0.004 --split 7 -O bank.hdf")
    run("pycbc_hdf5_splitbank --bank-file bank.hdf --number-of-banks 7 --output-prefix theirs")
    for index in range(7):
        hashes = diffbank.read_bank(f"theirs{index}.hdf")["template_hash"]
        assert np.array_equal(diffbank.read_bank(f"bank{index}.hdf")["template_hash"], hashes)
        assert waveforms(f"bank{index}.hdf").keys() == set(hashes.astype(str))
    out = command("verify", "--bank-file bank.hdf --num-signals 1000 --require-coverage 0.99").out
    assert "judged by its stored waveforms" in out and "Rows w" not in out

    line = "--bank-file bank.hdf --templates-per-bank 40 --nprocesses 2 --output part.hdf"
    command("compress", line)
    before, kept = waveforms("part1.hdf"), os.stat("part0.hdf").st_ino
    os.rename("part1.hdf", ".part1.hdf.0.part")
    assert (
        "files were done already"
        in command("compress", line.replace("processes 2", "processes 1")).out
    )
    assert os.stat("part0.hdf").st_ino == kept and not list(Path().glob(".*.part"))
    assert all(np.array_equal(x, before[name]) for name, x in waveforms("part1.hdf").items())

    refresh = "--seed-bank bank.hdf --max-mass1 6.3 --compress --compression-tolerance 0.005"
    out = command("generate", refresh, "--segment-length 8 -O wider.hdf").out
    old, new = waveforms(*(f"bank{index}.hdf" for index in range(7))), waveforms("wider.hdf")
    assert new.keys() > old.keys() and "8 s or more" in out and "pycbc_hdf5_splitbank" in out
    assert read_back("wider.hdf", 1 / 8, 512)[1].max() <= 0.005


def test_a_full_disk_leaves_whole_sub_banks_only():
    masses = {"mass1": np.append(np.linspace(20, 21, 20), np.linspace(1.2, 1.3, 20))}
    rows = masses | {"mass2": masses["mass1"], "f_lower": 30.0, "approximant": "TaylorF2"}
    diffbank.write_bank(diffbank.Bank(rows), "bank.hdf")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (90_000, 90_000))

    line = f"pycbc_diffbank_compress --bank-file bank.hdf {NOISE} --split 2 --output part.hdf"
    assert "Cannot write part1.hdf" in run(line, status=1, preexec_fn=limit).stderr
    assert sorted(os.listdir()) == ["bank.hdf", "part0.hdf"] and len(waveforms("part0.hdf")) == 20


def without_our_package():
    """The environment of a worker that has PyCBC, and nothing of ours."""
    for entry in (x for folder in site.getsitepackages() for x in Path(folder).glob("*")):
        link = Path("packages", entry.name)
        if "diffbank" not in entry.name and not link.is_symlink():
            link.parent.mkdir(exist_ok=True)
            link.symlink_to(entry)
    return os.environ | {"PYTHONPATH": str(Path("packages").resolve())}


@pytest.mark.parametrize(
    "model",
    [
        "IMRPhenomD",
        pytest.param("mine.py:model", marks=pytest.mark.slow),
    ],
)
def test_a_search_finds_the_same_snr_with_stored_waveforms(command, model):
    Path("mine.py").write_text(USERS_MODEL)
    region = "--min-mass1 24 --max-mass1 26 --min-mass2 10 --max-mass2 10 --f-low 30 --f-upper 512"
    command(
        "generate",
        region,
        NOISE,
        f"--min-match 0.98 --approximant {model} --compress --split 2 -O bank.hdf",
    )
    run("bash", ROOT / "examples/search/inject.sh", "24.3 10")
    search = (
        "--bank-file bank0.hdf --fake-strain aLIGOZeroDetHighPower --fake-strain-seed 1 "
        "--fake-strain-flow 15 --fake-strain-sample-rate 1024 --sample-rate 1024 "
        "--channel-name H1:X "
        "--gps-start-time 1000000000 --gps-end-time 1000000128 --pad-data 4 --strain-high-pass 20 "
        f"{NOISE} --psd-inverse-length 4 --segment-length 128 --segment-start-pad 16 "
        "--segment-end-pad 8 --low-frequency-cutoff 30 --snr-threshold 12 --cluster-window 1 "
        "--cluster-function findchirp --chisq-bins 4 --injection-file injection.xml --output"
    )
    program = Path(shutil.which("pycbc_inspiral"))
    run(program, search, "H1-PLAIN.hdf", env=os.environ | {"PYCBC_DIFFBANK_MODEL": "mine.py:model"})
    assert abs(FilterBank("bank0.hdf", 65537, 1 / 128, np.complex64)[0]).max() > 0  # with no model
    bare, python = without_our_package(), (Path(sys.executable), "-S")
    run(*python, "-c 'import pycbc_diffbank'", status=1, env=bare)
    run(*python, program, search, "H1-STORED.hdf --use-compressed-waveforms", env=bare)
    with h5py.File("H1-PLAIN.hdf") as plain, h5py.File("H1-STORED.hdf") as stored:
        loudest = [file["H1/snr"][()].argmax() for file in (plain, stored)]
        snrs, times = (
            [x[f"H1/{name}"][i] for x, i in zip((plain, stored), loudest)]
            for name in ("snr", "end_time")
        )
    # The noise adds the root of twice the mismatch, in the root mean square.
    assert snrs[0] > 12 and abs(snrs[1] - snrs[0]) < 1e-3 * snrs[0] + 3 * np.sqrt(2e-3)
    assert times == pytest.approx([1000000070] * 2, abs=0.1) and abs(times[0] - times[1]) < 2e-3
