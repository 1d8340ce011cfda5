"""What the generators that we replace take, we take, and with their meaning."""

import h5py
import numpy as np
import pytest
from commands import BAND, NOISE, SMALL, parsed
from pycbc.io import FieldArray
from pycbc.waveform import LiveFilterBank
from reference import write_prior

from pycbc_diffbank import read_bank
from pycbc_diffbank.cli.generate import parser
from pycbc_diffbank.cli.options.to_problem import problem_from
from pycbc_diffbank.problem.regions.expressions import Conditions, holds
from pycbc_diffbank.problem.regions.region import further_parameters


def test_spin_limits_at_an_order_that_has_no_spins(caplog):
    task = parsed(SMALL, "--pn-order onePN --max-bh-spin-mag 0.5")
    assert "Spins first enter" in caplog.text and task.parameters == {"phase_order": (2, 2)}


@pytest.mark.parametrize("approximant", ["IMRPhenomD", "IMRPhenomXHM"])
def test_a_fixed_number_that_no_waveform_reads(command, refused, approximant):
    line, masses = f"--input-config prior.ini {BAND} {NOISE} -O bank.hdf", {"mass1": (40, 42)}
    write_prior("prior.ini", masses, {"approximant": approximant, "mass2": 30, "fs": 2048})
    assert "No waveform reads the prior's fs" in command("generate", line).err
    with h5py.File("bank.hdf") as file:
        assert "fs" not in file
    write_prior("prior.ini", masses, {"approximant": approximant, "mass2": 30, "spin1zz": 0.3})
    assert "did you mean spin1z" in refused("generate", line)


@pytest.mark.quick
@pytest.mark.parametrize(
    "text",
    ["mass1 // 3 == 1", "(mass1 > 4) ^ (mass2 > 2)", "sfr_madau_dickinson_2014(mass2) > 0.1"],
)
def test_constraints_mean_what_they_do_to_pycbc(text):
    table = dict(zip(("mass1", "mass2"), np.random.default_rng(0).uniform(0.5, 7, (2, 200))))
    expected = FieldArray.from_kwargs(**table)[text]
    assert 0 < expected.mean() < 1
    assert np.array_equal(holds(text, table), expected)
    assert np.array_equal(
        (logic := Conditions([text])).nearest_way(logic.margins(table))[0] > 0, expected
    )


def test_sbank_gives_its_precessing_models_any_spin_whatever_the_flag(caplog):
    words = "--approximant IMRPhenomP --mass1-min 20 --mass1-max 25 --spin1-min 0 --spin1-max 0.5"
    plain, flagged = (
        problem_from(parser().parse_args(f"{words} --flow 30 {flag}".split()))
        for flag in ("", "--aligned-spin")
    )
    assert flagged.record() == plain.record() and "spin1x" in further_parameters(flagged.region)
    assert "--aligned-spin has no effect" in caplog.text


def test_pycbc_live_takes_a_bank_of_one_binary_with_a_further_parameter(command):
    masses = "--min-mass1 1.4 --max-mass1 1.4 --min-mass2 1.4 --max-mass2 1.4"
    command(
        "generate",
        masses,
        BAND,
        NOISE,
        "--approximant TaylorF2Ecc --parameter eccentricity 0 0.2 -O bank.hdf",
    )
    assert len(LiveFilterBank("bank.hdf", 2048, 8)) == len(read_bank("bank.hdf")) > 40
