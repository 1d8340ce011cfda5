"""Predicted sizes against the banks that are then placed."""

import numpy as np
import pytest
from commands import BAND, NOISE
from reference import SPINS, problem

import pycbc_diffbank as diffbank
from pycbc_diffbank.matching.harmonic.harmonic_space import HarmonicSpace
from pycbc_diffbank.placement import forecast

TIDES = {"lambda1": (0, 5000), "lambda2": (0, 5000)}
# Each has the size of a slab at which the forecast covers only a part of it.
HARD_REGIONS = {
    "spins": lambda: (problem((2, 4), region=SPINS), 1500),
    "thin dimensions": lambda: (
        problem((1.6, 2.4), region=SPINS | {"extra": TIDES, "chirp_mass": (1.6, 1.8)}),
        2000,
    ),
    "unlike amplitudes": lambda: (
        problem((6, 60), (3, 15), region={"spin1z": (-0.9, 0.9)}, approximant="IMRPhenomD"),
        1000,
    ),
    "templates that reach far": lambda: (
        problem(
            (100, 480),
            (8, 20),
            region={"spin1z": (-0.99, 0.99), "spin2z": (-0.99, 0.99)},
            approximant="IMRPhenomD",
            f_low=15,
        ),
        100,
    ),
}


@pytest.mark.parametrize("placement", ["random", "stochastic"])
def test_forecast_is_within_30_percent(placement):
    task = problem((2, 4), region=SPINS)
    assert diffbank.forecast(task, placement=placement).templates == pytest.approx(
        len(diffbank.generate(task, placement=placement)), rel=0.3
    )


@pytest.mark.parametrize(
    "kind", [pytest.param(x, marks=[pytest.mark.slow] * (x != "spins")) for x in HARD_REGIONS]
)
def test_a_forecast_from_far_fewer_templates_holds_for_the_whole(monkeypatch, kind):
    task, balls = HARD_REGIONS[kind]()
    whole, placed, cover_slab = len(diffbank.generate(task)), [], forecast.cover_slab

    def counted(*given):
        placed.append(len((outcome := cover_slab(*given)).templates["mass1"]))
        return outcome

    monkeypatch.setattr(HarmonicSpace, "balls_per_slab", balls)
    monkeypatch.setattr(forecast, "cover_slab", counted)
    assert diffbank.forecast(task).templates == pytest.approx(whole, rel=0.3)
    assert max(placed) < 0.6 * whole


def test_the_forecast_of_a_wide_flat_region_is_near_a_hexagonal_lattices_size():
    task = problem((1, 3), f_low=40, min_match=0.999)
    hexagonal = diffbank.proper_volume(task)[0] / (1.5 * 3**0.5 * 0.001)
    assert diffbank.forecast(task).templates == pytest.approx(hexagonal, rel=0.3)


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
