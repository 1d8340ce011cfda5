"""The template weights that PyCBC and SGNL rank with."""

import argparse
from dataclasses import replace

import h5py
import numpy as np
import pytest
from commands import NOISE
from pycbc.events import stat
from pycbc.psd import from_string
from reference import MODEL, SPINS, lal_waveform, problem, rows, uniform_signals
from scipy.interpolate import PPoly

import pycbc_diffbank as diffbank
from pycbc_diffbank.verification import weights as weights_module


@pytest.fixture(scope="module")
def bank():
    return diffbank.generate(problem((5, 5.6), (4, 4.6)))


def population(count, seed):
    return uniform_signals(
        diffbank.Region(mass1=(5, 5.6), mass2=(4, 4.6), total_mass=(9.3, 11)), count, seed
    )


def written(command, bank, path):
    diffbank.write_bank(bank, path)
    with h5py.File("sources.hdf", "w") as file:
        file.update(population(3000, 0))
    command(
        "mass_model", "--bank-file", path, NOISE, "--population sources.hdf --output-file model.h5"
    )
    with h5py.File("model.h5") as file:
        return PPoly(file["coefficients"][:], file["SNR"][:]), file["template_id"][:]


@pytest.mark.quick
def test_strike_reads_the_model(command, bank):
    strike = pytest.importorskip("strike.stats.inspiral_intrinsics")
    polynomial, ids = written(command, bank, "bank.xml.gz")
    assert ids.tolist() == list(range(len(bank)))
    np.testing.assert_allclose(
        np.exp(polynomial(np.geomspace(1, 1000, 300))).sum(axis=1), 1, atol=0.02
    )
    model = strike.SourcePopulationModel(ids, filename="model.h5")
    for snr in (0, 4.2, 9, 1e6):
        assert all(-40 < model.lnP_template_signal(one, snr) <= 0 for one in ids)


def counted_in_noise(bank, sources, snr, approximant, f_low, step, top, reach):
    """The share of the detections that each row wins, by LALSuite's waveforms in drawn noise."""
    rng, length, band = np.random.default_rng(0), int(top / step) + 1, slice(int(f_low / step), -1)
    root_psd = np.sqrt(from_string(MODEL, length, step, 5).numpy()[band])

    def whitened(table):
        defaults = {"approximant": approximant, "f_lower": f_low}
        made = [lal_waveform(row, step, length, **defaults).numpy()[band] for row in rows(table)]
        norms = np.linalg.norm(strains := np.array(made) / root_psd, axis=1)
        return (strains / norms[:, None]).astype(np.complex64), norms

    templates, (signals, loudness) = whitened(bank.columns)[0].conj(), whitened(sources)
    times = np.arange(-reach, reach, 1 / (8 * top))
    turns = np.exp(2j * np.pi * step * np.outer(np.arange(len(root_psd)), times))
    counts, turns = np.zeros(len(bank)), turns.astype(np.complex64)
    for signal, volume in zip(signals, loudness**3):
        noise = (rng.standard_normal((len(signal), 2)) @ [1, 1j]).astype(np.complex64)
        counts[np.abs((templates * (snr * signal + noise)) @ turns).max(axis=1).argmax()] += volume
    return counts / counts.sum()


def distance(first, second):
    return np.abs(first - second).sum() / 2


@pytest.mark.parametrize("snr", [8, pytest.param(20, marks=pytest.mark.slow)])
def test_the_weights_are_the_frequencies_in_gaussian_noise(command, bank, snr):
    predicted = np.exp(written(command, bank, "bank.hdf")[0](snr))
    observed = counted_in_noise(bank, population(3000, 1), snr, "TaylorF2", 40, 1 / 2, 512, 0.03)
    # Sampling alone gives about 0.04 here; equal weights would be off by 0.2 or more.
    assert distance(observed, predicted) < 0.08 < distance(observed, 1 / len(bank))


@pytest.mark.parametrize(
    "approximant, masses, further",
    [
        ("TaylorF2", ((3, 3.002), (2.5, 2.502)), {"lambda1": (0, 1e5)}),
        ("TaylorF2Ecc", ((5, 5.02), (4, 4.02)), {"eccentricity": (0, 0.2)}),
        ("IMRPhenomXP", ((34, 35), (9, 9.3)), {"spin1x": (0, 0.8), "inclination": (0, 1.5)}),
    ],
)
def test_weights_see_every_parameter(approximant, masses, further):
    """The masses hardly vary, and the sources lie in the upper half of the first other range."""
    task = problem(*masses, region={"extra": further}, approximant=approximant, f_upper=256)
    name, (_, highest) = next(iter(further.items()))
    region = replace(task.region, extra=further | {name: (highest / 2, highest)})
    bank = diffbank.Bank(uniform_signals(task.region, 40, 0))
    weights = diffbank.template_weights(bank, task, uniform_signals(region, 3000, 1))
    sources = uniform_signals(region, 2000, 2)
    observed = counted_in_noise(bank, sources, 9, approximant, 40, 1, 256, 0.05)
    assert distance(observed, weights) < 0.12 < 0.25 < distance(observed, 1 / len(bank))
    assert weights.min() > 0 and weights.sum() == pytest.approx(1)


def test_few_draws_are_smoothed(monkeypatch):
    """With a quarter of a signal for each template, raw counts would be off by over a half."""
    task = problem((1.8, 3), (1.8, 3), region=SPINS)
    bank = diffbank.Bank(uniform_signals(task.region, 8000, 0))
    sources = uniform_signals(replace(task.region, spin1z=(0, 0.5), mass1=(2.3, 3)), 3000, 1)
    monkeypatch.setattr(weights_module, "_SOURCES", (2000, 120_000))
    many = diffbank.template_weights(bank, task, sources)
    monkeypatch.setattr(weights_module, "_SOURCES", (2000, 2000))
    few = diffbank.template_weights(bank, task, sources, seed=1)
    gain = many @ np.log(len(bank) * many)  # in nats, which is what a search gains by
    assert many @ np.log(len(bank) * few) > 0.6 * gain > 0.3


def test_pycbcs_statistic_gains_the_logarithm_of_the_weight(command, refused, bank):
    diffbank.write_bank(bank, "bank.hdf")
    np.save("sources.npy", diffbank.Bank(population(500, 0)).to_records())
    made = "--bank-file bank.hdf --population sources.npy --output-pycbc signal.hdf template.hdf"
    printed = " ".join(command("mass_model", made).out.splitlines()[-3:-1])
    for detector in ("H1", "L1"):
        with h5py.File(f"{detector}.hdf", "w") as file:
            file.attrs.update(stat=f"{detector}-fit_coeffs", stat_threshold=6, analysis_time=1e4)
            file["template_id"] = np.arange(len(bank))
            for name in ("fit_coeff", "count_above_thresh", "count_in_template", "median_sigma"):
                file[name] = np.full(len(bank), 5.0)

    def ranks(options):
        parser = argparse.ArgumentParser()
        stat.insert_statistic_option_group(parser)
        # A file of phases and times takes minutes to make, and one detector's rank reads none.
        words = f"{options} H1.hdf L1.hdf --sngl-ranking snr".replace(" phasetd", "").split()
        statistic = stat.get_statistic_from_opts(parser.parse_args(words), ["H1", "L1"])
        values = {"snr": 8.0, "coa_phase": 0.0, "end_time": 0.0, "sigmasq": 25.0}
        triggers = {name: np.full(len(bank), value) for name, value in values.items()}
        singles = statistic.single(triggers | {"template_id": np.arange(len(bank)), "ifo": "H1"})
        return statistic.rank_stat_single(("H1", singles))

    weights = diffbank.template_weights(bank, population="sources.npy")
    gained = ranks(printed) - ranks(printed.replace(" kde", ""))
    np.testing.assert_allclose(gained, np.log(len(bank) * weights), atol=1e-4)

    checking = "--num-signals 20 --weights signal.hdf template.hdf --bank-file"
    assert "weights were made for this bank" in command("verify", checking, "bank.hdf").out
    diffbank.write_bank(bank[::-1], "reversed.hdf")
    assert "another order" in command("verify", checking, "reversed.hdf", status=3).out
    assert "give --population" in refused("mass_model", "--bank-file bank.hdf --output-file m.h5")
