"""Looking at a bank: the command, and its kin in Python."""

import numpy as np
import pytest
from commands import ROOT
from pycbc import conversions
from pycbc.waveform import get_td_waveform
from reference import filtered, problem, search_fitting_factors, shared_bank, with_columns

import pycbc_diffbank as diffbank

pytestmark = pytest.mark.quick


def test_a_bank_is_described_and_set_against_another(command, small):
    bank, printed = diffbank.read_bank("bank.hdf"), command("describe", "bank.hdf").out
    for words in (
        f"{len(bank)} templates",
        "from 40 to 512 Hz, at a match of 0.97",
        "aLIGOZeroDetHighPower",
        f"{bank['template_duration'].max():.4g} s",
    ):
        assert words in printed
    assert f"{len(bank)} kept, 0 added" in command("describe", "bank.hdf bank.xml").out
    command("generate", "--seed-bank bank.hdf --max-mass1 6.5 --cap-duration 4 -O later.hdf")
    added = len(diffbank.read_bank("later.hdf")) - len(bank)
    changes = command("describe", "bank.hdf later.hdf").out
    assert f"{len(bank)} kept, {added} added, 0 dropped" in changes
    assert "mass1 from [4, 6] to [4, 6.5]" in changes
    diffbank.write_bank(with_columns(bank[2:], phase_order=4.0), "edited.hdf")
    assert "pycbc_inspiral --order 4" in command("describe", "edited.hdf").out
    diffbank.write_bank(diffbank.Bank(bank[2:].columns), "foreign.hdf")
    assert "does not record" in command("describe", "foreign.hdf").out
    assert "have another number" in command("describe", "bank.hdf foreign.hdf").out


def test_every_released_bank_is_described(command):
    banks = [x for x in (ROOT / "tests/data").glob("*/*.*") if x.suffix in (".hdf", ".xml", ".gz")]
    said = [command("describe", path, status=(0, 2)) for path in banks]
    assert all(
        "shard" in x.err or "mass1" in x.err or "sngl" in x.err or "Durations" in x.out
        for x in said
    )
    assert sum("Made for" in x.out for x in said) > 5


def test_derived_columns_are_pycbcs():
    bank = diffbank.Bank({"mass1": [9.0], "mass2": [4.0], "spin1z": [-0.3], "spin2x": [0.5]})
    expected = {
        "mchirp": conversions.mchirp_from_mass1_mass2(9, 4),
        "eta": conversions.eta_from_mass1_mass2(9, 4),
        "chi_eff": conversions.chi_eff(9, 4, -0.3, 0),
        "chi_p": conversions.chi_p(9, 4, 0, 0, 0.5, 0),
        "tau0": conversions.tau0_from_mass1_mass2(9, 4, 30),
        "tau3": conversions.tau3_from_mass1_mass2(9, 4, 30),
    }
    assert {name: bank[name][0] for name in expected} == pytest.approx(expected)
    with pytest.raises(KeyError, match="mchirp"):
        bank["mchrip"]
    (axes,) = bank.plot("mtotal", "chi_eff").axes
    assert axes.lines[0].get_xydata()[0] == pytest.approx([13, expected["chi_eff"]])


def test_the_fitting_factor_of_a_series_is_pycbcs():
    diffbank.write_bank(bank := shared_bank(), "bank.hdf")
    binary = {"approximant": "IMRPhenomT", "mass1": 5.5, "mass2": 4.4, "f_lower": 30}
    series = get_td_waveform(**binary, delta_t=1 / 4096)[0].taper_timeseries("TAPER_START")
    spectrum = series.to_frequencyseries(delta_f=1 / 16)
    expected = search_fitting_factors(
        filtered("bank.hdf", 1 / 16), [spectrum.copy()], 40, 512, 1 / 16
    )
    odd = get_td_waveform(**binary, delta_t=1 / 5123.4)[0].taper_timeseries("TAPER_START")
    for strain in (series, odd, series.to_frequencyseries()):
        assert diffbank.fitting_factor(bank, strain)[0] == pytest.approx(expected[0], abs=1e-3)
    with pytest.raises(diffbank.InputError, match="TimeSeries"):
        diffbank.fitting_factor(bank, np.zeros(9), problem())
