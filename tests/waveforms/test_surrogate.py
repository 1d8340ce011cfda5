"""The fit that stands for a slow approximant while placing, against PyCBC's own waveforms."""

import numpy as np
from reference import filtered, prepared, pycbc_match, uniform_signals

import pycbc_diffbank as diffbank
from pycbc_diffbank.matching.preparing import interpolated, prepare
from pycbc_diffbank.waveforms.approximant import Approximant
from pycbc_diffbank.waveforms.sampled import Bins

STEP = 1 / 4


def test_a_surrogate_takes_few_waveforms_and_predicts_others(monkeypatch):
    task = prepare(prepared((9, 9.5), (8, 8.5), approximant="TaylorT4"))
    made, grids = [], Approximant._grids
    monkeypatch.setattr(
        Approximant, "_grids", lambda *given: made.extend(given[1]["mass1"]) or grids(*given)
    )
    surrogate = interpolated(task)[0].interpolants["TaylorT4"]
    assert 0 < len(made) < 100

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
