"""Cuts on duration, and templates that each have their own f_lower."""

import lal
import lalsimulation
import numpy as np
import pycbc.filter
import pycbc.psd
import pytest
from reference import (
    MODEL,
    SPINS,
    assert_covered,
    lal_fitting_factors,
    lal_waveform,
    problem,
    rows,
    uniform_signals,
)

import pycbc_diffbank as diffbank


def lal_durations(bank):
    return np.array(
        [
            lalsimulation.SimIMRPhenomDChirpTime(
                row["mass1"] * lal.MSUN_SI,
                row["mass2"] * lal.MSUN_SI,
                row["spin1z"],
                row["spin2z"],
                row["f_lower"],
            )
            for row in rows(bank.columns)
        ]
    )


def test_cuts_on_duration():
    task = problem(
        (5, 30), region=SPINS, approximant="IMRPhenomD", f_low=25, min_duration=1, max_duration=3
    )
    bank = diffbank.generate(task)
    assert 0.98 <= lal_durations(bank).min() < 1.1
    assert 2.9 < lal_durations(bank).max() <= 3.03
    assert_covered(bank, task)


def test_capped_duration():
    task = problem((3, 8), f_low=25, cap_duration=8)
    bank = diffbank.generate(task)
    raised = bank["f_lower"] > 25.0001
    assert 0 < raised.sum() < len(bank)
    np.testing.assert_allclose(lal_durations(bank)[raised], 8, rtol=0.01)
    assert bank["template_duration"].max() == pytest.approx(8, rel=0.01)
    assert_covered(bank, task)


def test_kept_snr_counts_against_the_minimal_match():
    task = problem(f_low=15, keep_snr=0.995)
    bank = diffbank.generate(task)
    psd = pycbc.psd.from_string(MODEL, 2**15 + 1, 1 / 32, 5)
    for row in rows(bank.columns)[::40]:
        strain = lal_waveform(row | {"f_lower": 15}, 1 / 32, len(psd))
        kept, whole = (
            pycbc.filter.sigma(strain, psd, start, 512) for start in (row["f_lower"], 15)
        )
        assert kept / whole == pytest.approx(0.995, abs=4e-4)
    factors = lal_fitting_factors(bank, uniform_signals(task.region, 80, 0), task, enough=0.97)
    assert (factors < 0.97).sum() <= 3
    diffbank.write_bank(bank, "bank.hdf", "bank.xml")
    for path in ("bank.hdf", "bank.xml"):
        np.testing.assert_allclose(diffbank.read_bank(path)["f_lower"], bank["f_lower"], rtol=1e-7)
