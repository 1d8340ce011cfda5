"""Large tidal and eccentric banks, in slivers; and what a vast bank needs, on small ones."""

import math

import h5py
import numpy as np
import pytest
from commands import NOISE, ROOT, run
from hypothesis import given
from hypothesis import strategies as st
from pycbc.conversions import mass1_from_mchirp_q, mass2_from_mchirp_q, mchirp_from_tau0
from reference import SPINS, filtered, lal_waveform, problem, pycbc_match, rows

import pycbc_diffbank as diffbank
from pycbc_diffbank.core import hdf5, tables
from pycbc_diffbank.core.parameters import take
from pycbc_diffbank.matching import ranking
from pycbc_diffbank.outputs import columns
from pycbc_diffbank.placement.outcome import Outcome
from pycbc_diffbank.run.checkpoints import RunState
from pycbc_diffbank.run.plan import Queue, Task
from pycbc_diffbank.run.runner import ProgressBar


def tidal_signals(rng, count):
    mchirp, q = mchirp_from_tau0(rng.uniform(1000, 1000.3, count), 15), rng.uniform(1, 5, count)
    table = {"mass1": mass1_from_mchirp_q(mchirp, q), "mass2": mass2_from_mchirp_q(mchirp, q)}
    for body in "12":
        largest = 1e4 * np.maximum(1, (0.73 / table[f"mass{body}"]) ** 5)
        table[f"lambda{body}"] = largest * rng.uniform(-0.2, 1.2, count).clip(0, 1)
        table[f"spin{body}z"] = rng.uniform(-0.07, 0.07, count).clip(-0.05, 0.05)
    return table | {"f_final": np.full(count, 800.0)}


def test_a_tidal_sliver_covers_by_pycbcs_match(command):
    band = "--tau0-start 1000 --tau0-end 1000.3 --f-low 20 --f-upper 800 --min-match 0.9"
    prior = ROOT / "examples/tidal_constraints.ini"
    command("generate", "--input-config", prior, band, NOISE, "--output-file tidal.hdf")
    command("verify", "--bank-file tidal.hdf --num-signals 1500 --require-coverage 0.99")
    bank, signals = diffbank.read_bank("tidal.hdf"), tidal_signals(np.random.default_rng(0), 10)
    task = problem((0.5, 0.6), f_low=20, f_upper=800, min_match=0.9)
    best = diffbank.verify(bank, task, signals=signals).signals["template"]
    for pair in zip(rows(signals), rows(take(bank.columns, best))):
        defaults = {"approximant": "TaylorF2", "f_lower": 20, "f_final": 800}
        first, second = (lal_waveform(row, 1 / 16, 32769, **defaults) for row in pair)
        assert pycbc_match(first, second, 20, 800, 1 / 16) > 0.895


@pytest.mark.slow
def test_the_published_tidal_job_obeys_its_limits(command):
    sliver = "--tau0-start 1600 --tau0-end 1600.2 --min-match 0.9"
    run("bash", ROOT / "examples/large/tidal.sh", NOISE, sliver)
    command("verify", "--bank-file tidal.hdf --num-signals 1000 --require-coverage 0.99")
    bank = diffbank.read_bank("tidal.hdf")
    assert 1e4 < bank["lambda2"].max() <= 7e5 and bank["lambda1"][bank["mass1"] > 0.73].max() <= 1e4
    assert (bank["f_lower"] > 20).all() and (bank["template_duration"] < 1.05 * 512).all()


def test_an_eccentric_sliver_is_split_and_filtered(command):
    sliver = "--tau0-start 50 --tau0-end 50.1 --min-match 0.9"
    run("bash", ROOT / "examples/large/eccentric.sh", NOISE, sliver)
    command("verify", "--bank-file eccentric.hdf --num-signals 1500 --require-coverage 0.99")
    run("pycbc_hdf5_splitbank --bank-file eccentric.hdf --number-of-banks 40 --output-prefix part")
    parts = [diffbank.read_bank(f"part{index}.hdf") for index in range(39)]
    hashes = np.concatenate([part["template_hash"] for part in parts])
    assert len(set(hashes)) == len(hashes)
    assert set(hashes) <= set(diffbank.read_bank("eccentric.hdf")["template_hash"])
    row, made = rows(parts[0].columns)[0], filtered("part0.hdf", 1 / 32)[0].astype(complex)
    assert pycbc_match(made, lal_waveform(row, 1 / 32, len(made)), 20, 200, 1 / 32) > 0.999


def test_a_bank_is_the_same_when_handled_in_pieces(monkeypatch):
    task = problem((3, 6), region=SPINS, approximant=["TaylorF2:mtotal<8", "IMRPhenomD:else"])

    def made(path):
        diffbank.write_bank(diffbank.generate(task), path)
        with h5py.File(path) as file:
            stored = {name: file[name][:] for name in file}
        return stored | diffbank.verify(diffbank.read_bank(path), task, count=200).signals

    whole = made("whole.hdf")
    for module in (tables, columns, hdf5):
        monkeypatch.setattr(module, "PIECE", 100)
    monkeypatch.setattr(tables, "VAST", 10)
    monkeypatch.setattr(ranking, "_PART", len(whole["template_hash"]) // 3)
    monkeypatch.setattr(ranking, "_OVERLAP", len(whole["template_hash"]) // 3)
    in_pieces = made("pieces.hdf")
    assert tables.is_compact(diffbank.read_bank("pieces.hdf")["f_lower"])
    np.testing.assert_allclose(in_pieces.pop("fitting_factor"), whole["fitting_factor"], atol=1e-3)
    durations = in_pieces.pop("template_duration")  # vector and scalar arithmetic round apart
    np.testing.assert_allclose(durations, whole["template_duration"], 1e-12)
    for name in in_pieces.keys() - {"template"}:
        np.testing.assert_array_equal(in_pieces[name], whole[name], name)


@pytest.mark.quick
@given(st.lists(st.tuples(st.sampled_from([0.0, -0.0, 1.0, 2.5]), st.sampled_from("ab"))))
def test_repeated_rows(pairs):
    numbers, names = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    table = {"mass1": np.array(numbers), "approximant": np.array(names, str)}
    expected = [row for row, pair in enumerate(pairs) if pair in pairs[:row]]
    assert tables.repeated_rows(table).tolist() == expected
    assert tables.distinct(table["approximant"]).tolist() == sorted(set(names))


@pytest.mark.quick
def test_the_slabs_done_foretell_the_time_left():
    """Here a slab's cost triples along the region, and a border's is a fifth of it."""
    count = 600
    plan = [Task(2 * i, 2 * i + 1, 1, (), 0) for i in range(count)]
    plan += [Task(2 * i + 1, 2 * i + 2, 1, (i, i + 1), 0) for i in range(count - 1)]
    queue, done = Queue(plan, list(range(len(plan)))), []
    while queue:
        index = queue.pop()
        assert set(plan[index].needs) <= set(done)
        done.append(index)
        queue.put_back(index, finished=True)
    assert sorted(done) == list(range(len(plan)))
    costs = [(1 + plan[i].low / count) * (0.2 if plan[i].needs else 1) for i in done]
    for share in (0.1, 0.3, 0.6):
        so_far = costs[: math.ceil(share * len(costs))]
        assert np.mean(so_far) == pytest.approx(np.mean(costs), rel=0.15)


def test_slabs_that_are_left_out_are_no_work_to_come(capsys):
    plan = [Task(0, 1, 0.2, (), 0, coverage=0.9), Task(1, 2, 0.8, (), 0, coverage=0.0)]
    state = RunState({}, plan, {0: Outcome({"mass1": np.ones(3)})})
    ProgressBar(None, state, [0, 1], True)
    assert "100% done" in capsys.readouterr().err


@pytest.mark.slow
def test_a_sliver_of_long_precessing_signals_is_covered(command):
    masses = "--min-mass1 9.9 --max-mass1 10 --min-mass2 1.599 --max-mass2 1.6"
    angles = {"inclination": np.pi, "coa_phase": 2 * np.pi, "long_asc_nodes": np.pi / 2}
    further = [f"--parameter {name} 0 {most}" for name, most in (angles | {"spin1x": 0.5}).items()]
    band = "--approximant IMRPhenomXP --f-low 30 --f-upper 512 --min-match 0.85"
    command("generate", masses, *further, band, NOISE, "--output-file precessing.hdf")
    command("verify", "--bank-file precessing.hdf --num-signals 500 --require-coverage 0.98")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "corner", "coverage"),
    [("precessing", "--min-chirp-mass 55", 0.97), ("higher_modes", "--min-chirp-mass 140", 0.99)],
)
def test_a_heavy_corner_of_a_published_job_keeps_its_promise(command, name, corner, coverage):
    run("bash", ROOT / f"examples/large/{name}.sh", NOISE, corner)
    command("verify", f"--bank-file {name}.hdf --num-signals 600 --require-coverage {coverage}")
