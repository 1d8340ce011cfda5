"""Real searches read our banks."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pycbc.psd
import pytest
from commands import ROOT, run
from reference import problem, write_psd_xml

import pycbc_diffbank as diffbank

EXAMPLES = ROOT / "examples"
INJECTED = (5.5, 4.5)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("search")
    task = problem((5.2, 5.8), (4.3, 4.7), f_low=30)
    diffbank.write_bank(diffbank.generate(task), path / "bank.hdf", path / "bank.xml.gz")
    run("bash", EXAMPLES / "search/inject.sh", *INJECTED, cwd=path)
    return path


def search(folder, bank, *options):
    run("bash", EXAMPLES / "search/filter.sh", bank, folder / "injection.xml", *options)
    with h5py.File("triggers.hdf") as file:
        return {
            name: file["H1"][name][:]
            for name in ("snr", "end_time", "template_hash", "template_duration")
        }


def loudest(triggers):
    return {name: column[triggers["snr"].argmax()] for name, column in triggers.items()}


@pytest.fixture(scope="module")
def exact_snr(folder):
    """The search's SNR with the injection's own parameters, in a bank that h5py alone wrote."""
    with h5py.File(folder / "exact.hdf", "w") as file:
        file.update(
            {"mass1": INJECTED[:1], "mass2": INJECTED[1:], "spin1z": [0.0], "spin2z": [0.0]}
        )
    run(
        "bash",
        EXAMPLES / "search/filter.sh",
        "exact.hdf injection.xml --approximant TaylorF2",
        cwd=folder,
    )
    with h5py.File(folder / "triggers.hdf") as file:
        return file["H1/snr"][:].max()


@pytest.mark.parametrize(
    ("bank", "options"),
    [
        ("bank.hdf", ""),
        ("bank.xml.gz", "--approximant TaylorF2"),
        ("bank.hdf", "--approximant JaxTaylorF2 --multiprocessing-nprocesses 2"),
    ],
)
def test_pycbc_inspiral_recovers_an_injection(folder, exact_snr, bank, options):
    trigger = loudest(search(folder, folder / bank, options))
    assert exact_snr > 20
    assert trigger["snr"] > 0.96 * exact_snr
    assert trigger["end_time"] == pytest.approx(1000000070, abs=0.05)
    assert 3 < trigger["template_duration"] < 10


@pytest.mark.parametrize("options", ["", "--approximant JaxTaylorF2"])
def test_an_extra_column_reaches_the_waveform(folder, exact_snr, options):
    columns = {
        "mass1": 5.5,
        "mass2": 4.5,
        "spin1z": 0.0,
        "f_lower": 30.0,
        "approximant": "TaylorF2",
    }
    tides = np.array([0.0, 4e6])
    diffbank.write_bank(
        diffbank.Bank(
            {name: np.full(2, value) for name, value in columns.items()} | {"lambda1": tides}
        ),
        "tides.hdf",
    )
    triggers, hashes = (
        search(folder, "tides.hdf", options),
        diffbank.read_bank("tides.hdf")["template_hash"],
    )
    without, with_tides = (
        triggers["snr"][triggers["template_hash"] == one].max(initial=0) for one in hashes
    )
    assert without == pytest.approx(exact_snr, rel=1e-3)
    assert with_tides < 0.8 * without


def test_splitbank(folder):
    run(
        "pycbc_hdf5_splitbank --bank-file",
        folder / "bank.hdf",
        "--output-filenames first.hdf second.hdf",
    )
    parts = [diffbank.read_bank(name)["template_hash"] for name in ("first.hdf", "second.hdf")]
    assert sorted(np.concatenate(parts)) == sorted(
        diffbank.read_bank(folder / "bank.hdf")["template_hash"]
    )


def test_ligo_lw_loads_the_xml(folder):
    pytest.importorskip("ligo.lw")
    result = run(
        sys.executable,
        "-c",
        '''"
import sys
from ligo.lw import ligolw, lsctables, utils
handler = lsctables.use_in(type('Handler', (ligolw.LIGOLWContentHandler,), {}))
document = utils.load_filename(sys.argv[1], contenthandler=handler)
print(*(row.mass1 for row in lsctables.SnglInspiralTable.get_table(document)))"''',
        folder / "bank.xml.gz",
    )
    np.testing.assert_allclose(
        np.array(result.stdout.split(), float),
        diffbank.read_bank(folder / "bank.hdf")["mass1"],
        rtol=1e-6,
    )


def test_sgnl_splits_the_xml_and_builds_an_svd_bank(folder):
    pytest.importorskip("sgnl")
    psd = pycbc.psd.aLIGOZeroDetHighPower(1026, 1, 5).numpy()[10:-1]
    write_psd_xml("psd.xml.gz", H1=(0, np.pad(psd, (10, 0), mode="edge")))
    run("bash", EXAMPLES / "search/sgnl.sh", folder / "bank.xml.gz", "psd.xml.gz")
    assert Path("svd.xml.gz").stat().st_size > 10_000


def test_sbank_takes_our_bank_as_a_seed(folder):
    run(
        "sbank --approximant TaylorF2 --aligned-spin --mass1-min 5.2 --mass1-max 5.8",
        "--mass2-min 4.3",
        "--mass2-max 4.7 --spin1-min 0 --spin1-max 0 --flow 30 --fhigh-max 512 --match-min 0.95",
        "--convergence-threshold 30 --output-filename more.hdf --bank-seed",
        folder / "bank.hdf",
    )
    assert len(diffbank.read_bank("more.hdf")) == 0


@pytest.mark.slow
def test_the_modified_gravity_example_goes_from_a_file_to_triggers():
    assert len((EXAMPLES / "modified_gravity/model.py").read_text().splitlines()) <= 20
    run("bash", EXAMPLES / "modified_gravity/run.sh")
    bank = diffbank.read_bank("bank.hdf")
    assert np.ptp(bank["dipole"]) > 0
    with h5py.File("triggers.hdf") as file:
        best = file["H1/snr"][:].argmax()
        assert file["H1/snr"][best] > 20
        assert file["H1/end_time"][best] == pytest.approx(1000000070, abs=0.05)
        assert file["H1/template_hash"][best] in bank["template_hash"]
