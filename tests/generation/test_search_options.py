"""Rows that a search reads differently unless it is told, against FilterBank itself."""

import h5py
import numpy as np
import pytest
from commands import NOISE, ROOT, SMALL, run
from reference import filtered, lal_waveform, prepared, pycbc_match, with_columns

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.pycbc_internals import duration_estimates
from pycbc_diffbank.outputs.columns import search_needs
from pycbc_diffbank.searches.rows import templates_of
from pycbc_diffbank.waveforms.sampled import Bins


def one_row(approximant, **values):
    row = {"approximant": approximant, "mass1": 12.0, "mass2": 8.0, "f_lower": 30.0} | values
    return diffbank.Bank({name: np.array([value]) for name, value in row.items()})


@pytest.mark.parametrize(("name", "order"), [("threePN", 6), ("onePN", 2)])
def test_a_lower_order_is_placed_and_its_flag_is_told(command, name, order):
    notes = command("generate", SMALL, "--pn-order", name, "-O bank.hdf bank.xml.gz").err
    assert f"pycbc_inspiral --order {order} " in notes
    for path in ("bank.hdf", "bank.xml.gz"):
        assert set(diffbank.read_bank(path)["phase_order"]) == {order}
    command("verify", "--bank-file bank.xml.gz --num-signals 400 --require-coverage 0.99")
    templates = filtered("bank.xml.gz", approximant="TaylorF2", phase_order=order)
    point = {"approximant": "TaylorF2", "mass1": 5.9, "mass2": 4.1, "phase_order": order}
    signal = lal_waveform(point, 1 / 8, 8193, f_lower=40)
    assert max(pycbc_match(signal, one.astype(complex), 40, 512) for one in templates) > 0.96


@pytest.mark.quick
def test_own_start_frequencies_need_their_flag(command):
    assert "--enable-bank" in command("generate", SMALL, "--cap-duration 2 -O bank.hdf").err
    assert "--enable-bank" not in command("generate", SMALL, "-O bank.hdf").err


def test_no_row_gets_a_mode_array_of_zero(command, refused):
    line = (
        "--approximant IMRPhenomXHM --min-mass1 40 --max-mass1 42 --min-mass2 30 --max-mass2 31",
        f"--parameter mode_array 22 22 --f-low 25 --f-upper 256 --min-match 0.95 {NOISE}",
        "--seed-bank seed.hdf -O bank.hdf",
    )
    diffbank.write_bank(one_row("IMRPhenomD"), "seed.hdf")
    command("generate", *line)
    assert all(template.numpy().any() for template in filtered("bank.hdf"))
    diffbank.write_bank(one_row("IMRPhenomXHM", mass1=40.0, inclination=1.0), "seed.hdf")
    assert "mode_array" in refused("generate", *line)
    bank = diffbank.read_bank("bank.hdf")
    with pytest.raises(diffbank.InputError, match="mode_array of 0"):
        diffbank.write_bank(
            with_columns(bank, mode_array=22.0 * (np.arange(len(bank)) > 0)), "b.hdf"
        )


def test_the_sample_rate_that_is_told_is_the_least_that_filter_bank_takes():
    bank, task = one_row("SEOBNRv4_opt"), prepared(f_low=30)
    rate = search_needs(task, templates_of(bank, task))["sample_rate"]
    diffbank.write_bank(bank, "bank.hdf")
    assert filtered("bank.hdf", nyquist=rate / 2)[0].numpy().any()
    with pytest.raises(RuntimeError):
        filtered("bank.hdf", nyquist=rate / 4)


@pytest.mark.parametrize(
    "name",
    [
        "SpinTaylorT5",
        pytest.param("SEOBNRv4P", marks=pytest.mark.slow),
        "SpinTaylorT4",
        "IMRPhenomXP",
    ],
)
def test_the_reference_frequency_means_what_it_does_to_filter_bank(monkeypatch, name):
    # PyCBC's estimate of this one's duration needs data. It only sets where tapering starts.
    monkeypatch.setitem(duration_estimates(), "SEOBNRv4P", duration_estimates()["IMRPhenomD"])
    spins = {"spin1x": 0.7, "inclination": 1.3, "f_ref": 35.0}
    bank, task = one_row(name, mass1=16.0, mass2=7.0, **spins), prepared(f_low=30)
    diffbank.write_bank(bank, "bank.hdf")
    made, lower = (
        filtered("bank.hdf", nyquist=2048, low_frequency_cutoff=start)[0].astype(complex)
        for start in (30, 24)
    )
    table = templates_of(bank, task)
    ours = made.copy() * 0
    ours.data[240:4097] = task.waveforms.strains(table, Bins(1 / 8, np.arange(240, 4097)))[0]
    assert pycbc_match(ours, made, 30, 512) > 0.999
    moves_with_start = pycbc_match(made, lower, 40, 512) < 0.998
    assert search_needs(task, table).get("exact_start", False) == moves_with_start


def test_a_reference_frequency_that_pycbc_would_ignore_is_refused(refused):
    assert "f_ref is ignored" in refused(
        "generate",
        "--approximant SpinTaylorT5 --min-mass1 16 --max-mass1 17 --min-mass2 7 --max-mass2 7",
        "--parameter spin1x 0.7 0.7 --parameter inclination 1.3 1.3 --parameter f_ref 50 50",
        f"--f-low 30 --f-upper 256 --min-match 0.95 {NOISE} -O bank.hdf",
    )


@pytest.mark.parametrize(
    "name", ["JaxIMRPhenomD", pytest.param("JaxUserModel", marks=pytest.mark.slow)]
)
def test_a_forking_search_with_a_bank_veto_ends(command, monkeypatch, name):
    monkeypatch.setenv("PYCBC_DIFFBANK_MODEL", f"{ROOT}/examples/modified_gravity/model.py:model")
    rows = {"mass1": np.array([5.5, 5.6]), "mass2": np.full(2, 4.5), "f_lower": np.full(2, 30.0)}
    diffbank.write_bank(
        diffbank.Bank(rows | {"f_final": np.full(2, 400.0)}), "bank.hdf", "veto.xml"
    )
    run("bash", ROOT / "examples/search/inject.sh", "5.5 4.5")
    forking = "--multiprocessing-nprocesses 2 --finalize-events-template-rate 2"
    options = f"--approximant {name} --bank-veto-bank-file veto.xml {forking}"
    run("bash", ROOT / "examples/search/filter.sh", "bank.hdf injection.xml", options)
    with h5py.File("triggers.hdf") as file:
        assert file["H1/snr"][:].max() > 10
