"""The fit that stands for a slow approximant while placing, against PyCBC's own waveforms."""

import numpy as np
from reference import filtered, prepared, pycbc_match, uniform_signals

import pycbc_diffbank as diffbank
from pycbc_diffbank.matching.preparing import interpolated, prepare
from pycbc_diffbank.waveforms.approximant import Approximant
from pycbc_diffbank.waveforms.sampled import Bins

STEP = 1 / 4


def fit_and_count(task, name, monkeypatch):
    """The surrogate, and how many waveforms PyCBC made for it."""
    task, made, grids = prepare(task), [], Approximant._grids
    monkeypatch.setattr(
        Approximant, "_grids", lambda *given: made.extend(given[1]["mass1"]) or grids(*given)
    )
    return interpolated(task)[0].interpolants[name], len(made)


def test_a_fit_that_cannot_succeed_is_given_up_at_its_first_degree(monkeypatch):
    extra = {"spin1x": (0, 0.5), "inclination": (0, 3), "coa_phase": (0, 6)}
    region = {"extra": extra | {"long_asc_nodes": (0, 1.5)}}
    task = prepared((30, 36), (10, 12), region=region, approximant="IMRPhenomXP", f_low=20)
    surrogate, count = fit_and_count(task, "IMRPhenomXP", monkeypatch)
    assert surrogate is None
    assert 0 < count < 84  # the terms of a cubic in six parameters


def test_a_surrogate_takes_few_waveforms_and_predicts_others(monkeypatch):
    task = prepared((9, 9.5), (8, 8.5), approximant="TaylorT4")
    surrogate, count = fit_and_count(task, "TaylorT4", monkeypatch)
    assert 0 < count < 100

    table = uniform_signals(task.region, 6, 0, 0.3) | {"f_lower": np.full(6, 40.0)}
    bins = Bins(STEP, np.arange(160, 2049))
    assert surrogate.holds_for(table).all()
    assert not surrogate.holds_for(table | {"mass1": table["mass1"] + 2}).any()
    assert not surrogate.holds_for(table | {"spin1z": np.full(6, 0.1)}).any()
    diffbank.write_bank(diffbank.Bank(table | {"approximant": "TaylorT4"}), "rows.hdf")
    for true, fitted in zip(filtered("rows.hdf", STEP), surrogate(table, bins.frequencies)[0]):
        ours = (true := true.astype(complex)).copy()
        ours.data[bins.indices] = fitted
        assert pycbc_match(true, ours, 40, 512, STEP) > 0.995
