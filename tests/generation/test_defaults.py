"""What is taken where nothing is given must make a right bank."""

import numpy as np
import pytest
import scipy.signal
from commands import BAND, NOISE, parsed, requested
from reference import lal_fitting_factors, problem, spectrum, uniform_signals

import pycbc_diffbank as diffbank


def box(low, high):
    return f"--min-mass1 {low} --max-mass1 {high} --min-mass2 {low} --max-mass2 {high}"


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "models"),
    [
        (box(1, 3), ["TaylorF2"]),
        (box(4, 6), ["IMRPhenomD"]),
        (box(1, 20), ["TaylorF2:mtotal<4", "IMRPhenomD:else"]),
        (f"{box(1, 20)} --search gstlal", ["TaylorF2:mchirp<1.73", "IMRPhenomD:else"]),
        (f"{box(4, 6)} --f-upper 60", ["TaylorF2"]),
    ],
)
def test_the_default_model_merges_where_that_counts(options, models):
    assert parsed(BAND, NOISE, options).record()["approximant"] == models


def test_black_holes_are_covered_by_default_and_a_checkpoint_keeps_its_model(command):
    out = command("generate", box(20, 24), BAND, NOISE, "-O bank.hdf").out
    task = problem((20, 24))
    signals = uniform_signals(task.region, 10, 0)
    assert "Model: IMRPhenomD" in out
    assert (
        lal_fitting_factors(diffbank.read_bank("bank.hdf"), signals, task, "IMRPhenomD").min()
        > 0.965
    )

    diffbank.generate(task, checkpoint="old.hdf.checkpoint", checkpoint_interval=0)
    assert requested(box(20, 24), BAND, NOISE, "-O old.hdf").targets[0].problem.approximant == [
        "TaylorF2"
    ]
    unnamed = problem((20, 24), approximant=None)
    assert set(diffbank.generate(unnamed, checkpoint="old.hdf.checkpoint")["approximant"]) == {
        "TaylorF2"
    }


@pytest.mark.quick
def test_the_band_ends_below_an_anti_aliasing_filter():
    f = np.arange(40, 2049) / 4
    response = scipy.signal.sosfreqz(scipy.signal.cheby1(8, 0.05, 0.2, output="sos"), f, fs=4096)[1]
    np.savetxt("measured.txt", np.c_[f, spectrum()(f) * abs(response) ** 4])
    line = f"{box(10, 25)} --f-low 20 --min-match 0.97 --psd-file measured.txt"
    for options in ("", "--sample-rate 1024"):  # The filter passes up to 409.6 Hz.
        assert 380 <= parsed(line, options).f_upper <= 420
    assert parsed(line, "--f-upper 500").f_upper == 500
