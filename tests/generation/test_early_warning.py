"""Several cutoffs in one bank, as PyCBC Live filters them."""

import re

import numpy as np
import pytest
from commands import NOISE
from pycbc.filter import sigma
from pycbc.psd import from_string
from pycbc.waveform import LiveFilterBank
from reference import MODEL, lal_waveform, problem, rows, search_fitting_factors, uniform_signals

import pycbc_diffbank as diffbank

JOB = f"--min-mass1 1.38 --max-mass1 1.4 --min-mass2 1.38 --max-mass2 1.4 --f-low 25 {NOISE}"
STEP, LENGTH = 1 / 128, 128 * 64 + 1


def test_each_cutoff_has_its_rows_and_its_warning(command):
    cutoffs = "--approximant PreTaylorF2 --f-upper 32 56 --min-match 0.97"
    printed = command("generate", JOB, cutoffs, "-O bank.hdf").out
    bank, live = diffbank.read_bank("bank.hdf"), LiveFilterBank("bank.hdf", 128, 8)
    assert set(bank["f_final"]) == {32, 56}
    signals = rows(uniform_signals(problem((1.38, 1.4)).region, 5, 0))
    whole = lal_waveform(signals[0], 1, 2049, approximant="TaylorF2", f_lower=5)
    psd = from_string(MODEL, 2049, 1, 5)
    for cutoff in (32, 56):
        own = [live.get_template(row, STEP) for row in np.flatnonzero(bank["f_final"] == cutoff)]
        strains = [
            lal_waveform(x, STEP, LENGTH, approximant="TaylorF2", f_lower=25) for x in signals
        ]
        assert search_fitting_factors(own, strains, 25, cutoff, STEP, 0.97).min() > 0.965
        said = re.search(rf"at {cutoff} Hz: (\S+) to (\S+) s .* (\d+)% of the SNR", printed)
        offsets = [template.time_offset for template in own]
        assert np.float64(said.groups()[:2]) == pytest.approx(
            [min(offsets), max(offsets)], rel=0.02
        )
        share = sigma(whole, psd, 25, cutoff) / sigma(whole, psd, 5, 2000)
        assert int(said[3]) == pytest.approx(100 * share, abs=1.5)


def test_cutoffs_survive_shards_a_wider_region_and_weights(command, refused):
    for shard in range(2):
        command("generate", JOB, f"--f-upper 56 32 -m 0.97 --shard {shard}/2 -O {shard}.hdf")
    command("merge", "0.hdf 1.hdf -O bank.hdf")
    command("generate", "--seed-bank bank.hdf --max-mass1 1.42 -O wider.hdf")
    wider = diffbank.read_bank("wider.hdf")
    assert set(wider[wider["seed_row"] < 0]["f_final"]) == {32, 56}
    summary = diffbank.verify(wider, count=400).summary
    assert [x["problem"]["f_upper"] for x in summary["demands"]] == [56, 32]
    assert summary["coverage"] > 0.98
    sources = uniform_signals(problem((1.38, 1.4)).region, 300, 0)
    weights = diffbank.template_weights(wider, population=sources)
    assert weights[wider["f_final"] == 32].sum() == pytest.approx(0.5, abs=0.01)
    assert "outside the band" in refused("generate", JOB, "--f-upper 20 56 -m 0.97 -O bad.hdf")
