"""The shortcuts for waveforms with several harmonics change no result."""

import math

import numpy as np
import pytest
from pycbc.waveform import get_fd_waveform
from reference import prepared, rows

from pycbc_diffbank.matching.preparing import prepare, space_of
from pycbc_diffbank.matching.strain.whitening import Sampling

ANGLES = {"inclination": (0, math.pi), "coa_phase": (0, 2 * math.pi), "long_asc_nodes": (0, 1.5)}
TILTED = ANGLES | {"spin1x": (0, 0.7)}


def space_for(approximant, extra, mass1=(20, 24), mass2=(5, 6), **settings):
    region = {"extra": extra}
    return space_of(
        prepare(prepared(mass1, mass2, region=region, approximant=approximant, **settings))
    )


@pytest.mark.parametrize(
    ("approximant", "extra"),
    [
        ("IMRPhenomXP", TILTED),
        ("IMRPhenomXHM", ANGLES),
        ("IMRPhenomXPHM", TILTED),
        ("EccentricFD", {"eccentricity": (0, 0.2), "inclination": (0, 1.5)}),
    ],
)
def test_orientations_that_share_a_binary_are_pycbcs(approximant, extra):
    space = space_for(approximant, extra)
    table = space.chart.parameters(space.typical(64)) | {"f_lower": np.full(64, 40.0)}
    table |= {name: np.repeat(table[name][:2], 32) for name in table.keys() - ANGLES.keys()}
    if approximant == "IMRPhenomXPHM":  # whose phase does more than turn the source
        table["coa_phase"] = np.repeat(table["coa_phase"][:2], 32)
    sampling = Sampling(space.problem, space.chart.parameters(space.typical(32)))
    bins = sampling.bins(64)
    assert "inclination" in sampling.bases[approximant].angles
    found = sampling.polarisations(table, bins, shared=True)
    weights = space.problem.sensitivity.weights(bins.frequencies)
    for index, row in list(enumerate(rows(table)))[::7]:
        made = get_fd_waveform(approximant=approximant, delta_f=bins.step, f_final=1024, **row)
        expected = np.array([part.numpy()[bins.indices] for part in made]) * np.sqrt(weights)
        ours = found[:, index] * np.sqrt(weights)
        overlap = abs(np.vdot(ours, expected)) / np.linalg.norm(ours) / np.linalg.norm(expected)
        assert overlap > 1 - 3e-4


def test_hubs_lose_no_point_that_a_search_of_all_templates_covers():
    space = space_for("IMRPhenomXP", TILTED)
    embedded = space.embed(space.as_siblings(space.typical(5120)))
    points, index = (
        embedded.take(slice(1024)),
        space.index(embedded.whitened.take(slice(1024, None))),
    )
    everywhere = index.mismatches(points, index.shortlist(points.whitened, 8, exhaustive=True))
    covered = everywhere.min(axis=1) < 0.99 * space.mismatch
    found = index.best(points, index.screening(points, 5), np.zeros(1024))[1]
    assert covered.sum() > 100 and (found[covered] <= space.mismatch).all()


def test_a_longer_signal_takes_no_more_numbers():
    # Durations go as the starting frequency to the power -8/3, so these differ tenfold.
    counts = [
        len(space_for("IMRPhenomXP", TILTED, (7.5, 7.6), (1.4, 1.41), f_low=f_low).scaled_f)
        for f_low in (40, 40 / 10 ** (3 / 8))
    ]
    assert counts[1] <= 2 * counts[0]


@pytest.mark.parametrize("min_match", [0.8, 0.875])
def test_a_lower_match_takes_no_more_numbers(min_match):
    """Its distant pairs may align on another peak in time, which is no fault of the sampling."""
    low, usual = (
        len(space_for("IMRPhenomXP", TILTED, (6, 10), (1.2, 1.7), min_match=match).scaled_f)
        for match in (min_match, 0.95)
    )
    assert low <= 2 * usual
