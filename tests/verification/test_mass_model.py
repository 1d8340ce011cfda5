"""The template weights that SGNL ranks with."""

import h5py
import numpy as np
import pytest
from commands import NOISE
from pycbc.psd import from_string
from reference import MODEL, lal_waveform, problem, rows, uniform_signals
from scipy.interpolate import PPoly

import pycbc_diffbank as diffbank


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


@pytest.mark.parametrize("snr", [8, pytest.param(20, marks=pytest.mark.slow)])
def test_the_weights_are_the_frequencies_in_gaussian_noise(command, bank, snr):
    predicted = np.exp(written(command, bank, "bank.hdf")[0](snr))
    rng, step, band = np.random.default_rng(0), 1 / 2, slice(80, 1024)
    root_psd = np.sqrt(from_string(MODEL, 2049, step, 5).numpy()[band])

    def whitened(table):
        strains = (
            np.array(
                [
                    lal_waveform(row, step, 2049, approximant="TaylorF2", f_lower=40).numpy()[band]
                    for row in rows(table)
                ]
            )
            / root_psd
        )
        norms = np.linalg.norm(strains, axis=1)
        return (strains / norms[:, None]).astype(np.complex64), norms

    templates, (signals, loudness) = whitened(bank.columns)[0].conj(), whitened(population(3000, 1))
    turns = np.exp(
        2j * np.pi * np.outer(np.arange(944) * step, np.arange(-0.03, 0.03, 2.5e-4))
    ).astype(np.complex64)
    counts = np.zeros(len(bank))
    for signal, volume in zip(signals, loudness**3):
        data = snr * signal + (rng.standard_normal((944, 2)) @ [1, 1j]).astype(np.complex64)
        counts[np.abs((templates * data) @ turns).max(axis=1).argmax()] += volume
    observed = counts / counts.sum()
    # Sampling alone gives about 0.04 here; equal weights would be off by 0.2 or more.
    assert (
        np.abs(observed - predicted).sum() / 2 < 0.08 < np.abs(observed - 1 / len(bank)).sum() / 2
    )
