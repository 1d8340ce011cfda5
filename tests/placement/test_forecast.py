"""Predicted sizes against the banks that are then placed."""

import numpy as np
import pytest
from commands import BAND, NOISE
from reference import SPINS, problem

import pycbc_diffbank as diffbank
from pycbc_diffbank.matching.harmonic.space import HarmonicSpace

TIDES = {"lambda1": (0, 5000), "lambda2": (0, 5000)}
HARD_REGIONS = {
    "thin dimensions": lambda: problem(
        (1.8, 2.2), region=SPINS | {"extra": TIDES, "chirp_mass": (1.75, 1.77)}
    ),
    "unlike amplitudes": lambda: problem(
        (10, 100),
        (3, 15),
        region={"spin1z": (-0.98, 0.98), "chirp_mass": (12, 14)},
        approximant="IMRPhenomD",
        f_low=30,
    ),
    "templates that reach far": lambda: problem(
        (100, 480),
        (8, 20),
        region={"spin1z": (-0.99, 0.99), "spin2z": (-0.99, 0.99)},
        approximant="IMRPhenomD",
        f_low=15,
    ),
    "large enough for patches": lambda: problem((1, 2), f_low=25),
}


@pytest.mark.parametrize("placement", ["random", "stochastic", "cover"])
def test_forecast_is_within_30_percent(placement):
    task = problem((2, 4), region=SPINS)
    assert diffbank.forecast(task, placement=placement).templates == pytest.approx(
        len(diffbank.generate(task, placement=placement)), rel=0.3
    )


@pytest.mark.parametrize("kind", HARD_REGIONS)
def test_forecast_holds_where_counting_balls_fails(kind):
    task = HARD_REGIONS[kind]()
    assert diffbank.forecast(task).templates == pytest.approx(len(diffbank.generate(task)), rel=0.3)


def test_a_forecast_says_when_it_is_a_guess(command, monkeypatch):
    """With slabs this small, a region whose templates reach far is too large to cover whole."""
    assert diffbank.forecast(problem()).known
    monkeypatch.setattr(HarmonicSpace, "balls_per_slab", 100)
    masses = "--min-mass1 20 --max-mass1 60 --min-mass2 8 --max-mass2 20 --approximant IMRPhenomD"
    spins = "--min-spin1z -0.9 --max-spin1z 0.9 --min-spin2z -0.9 --max-spin2z 0.9"
    assert (
        "not known"
        in command("generate", masses, spins, BAND, NOISE, "--min-match 0.99 --dry-run").out
    )


def test_the_rough_waveforms_of_a_forecast_never_reach_a_bank():
    first, second = (problem((20, 45), approximant="pycbc.IMRPhenomD", f_low=25) for _ in range(2))
    predicted, bank = diffbank.forecast(first).templates, diffbank.generate(first)
    assert predicted == pytest.approx(len(bank), rel=0.3)
    assert np.array_equal(bank["mass1"], diffbank.generate(second)["mass1"])
