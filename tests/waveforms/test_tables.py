"""The models that are evaluated for whole tables without JAX, against LALSuite."""

import lal
import lalsimulation
import numpy as np
import pytest
from pycbc.types import Array
from pycbc.waveform import get_fd_waveform, get_fd_waveform_sequence
from reference import rows

from pycbc_diffbank.waveforms.approximant import Approximant
from pycbc_diffbank.waveforms.formulas import amplitudes_and_phases
from pycbc_diffbank.waveforms.models import phenomd, phenomxas
from pycbc_diffbank.waveforms.sampled import Bins

pytestmark = pytest.mark.quick


def binaries():
    """In either order of mass, some with equal masses or extreme spins."""
    rng = np.random.default_rng(0)
    masses, spins = np.exp(rng.uniform(0, np.log(150), (2, 60))), rng.uniform(-0.99, 0.99, (2, 60))
    masses[1, :6], spins[:, 3:20] = masses[0, :6], 0.99 * np.sign(spins[:, 3:20])
    return {"mass1": masses[0], "mass2": masses[1], "spin1z": spins[0], "spin2z": spins[1]}


def sampled(module, table, f):
    return np.array(amplitudes_and_phases(module.MODEL, table | {"f_ref": np.full(60, 10.0)}, f))


def test_imrphenomd_has_lalsuites_amplitude_and_phase(level):
    table, f = binaries(), np.geomspace(10, 4000, 203)
    shuffled = np.random.default_rng(1).permutation(len(f))
    amplitudes, phases = sampled(phenomd, table, f[shuffled])[:, :, np.argsort(shuffled)]
    assert np.isfinite([amplitudes, phases]).all()
    for row, amplitude, phase in zip(rows(table), amplitudes, phases):
        live = f * (row["mass1"] + row["mass2"]) * lal.MTSUN_SI < 0.199
        expected = get_fd_waveform_sequence(
            approximant="IMRPhenomD", sample_points=Array(f[live]), **row
        )[0].numpy()
        ours = (amplitude * np.exp(-1j * phase))[live]
        overlap = np.vdot(ours, expected * f[live] ** (7 / 3))
        norms = [np.linalg.norm(strain * f[live] ** (7 / 6)) for strain in (ours, expected)]
        assert 1 - abs(overlap) / np.prod(norms) < 1e-5, row
        assert norms[0] == pytest.approx(norms[1], rel=1e-3), row


def test_imrphenomxas_has_lalsuites_amplitude_and_phase_at_every_frequency(level):
    table, f = binaries(), np.geomspace(10, 4000, 203)
    amplitudes, phases = sampled(phenomxas, table, f)
    assert np.isfinite([amplitudes, phases]).all()
    for row, amplitude, phase in zip(rows(table), amplitudes, phases):
        live = f * (row["mass1"] + row["mass2"]) * lal.MTSUN_SI < 0.25
        expected = get_fd_waveform_sequence(
            approximant="IMRPhenomXAS", sample_points=Array(f[live]), **row
        )[0].numpy()
        ratio = (amplitude * np.exp(-1j * phase))[live] / expected
        np.testing.assert_allclose(ratio, ratio[0] / abs(ratio[0]), rtol=1e-5, err_msg=str(row))


@pytest.mark.parametrize("f_lower", [5.0, 30.0])
def test_imrphenomd_lasts_as_long_as_in_lalsuite(f_lower):
    table = binaries()
    expected = [
        lalsimulation.SimIMRPhenomDChirpTime(
            row["mass1"] * lal.MSUN_SI,
            row["mass2"] * lal.MSUN_SI,
            row["spin1z"],
            row["spin2z"],
            f_lower,
        )
        for row in rows(table)
    ]
    np.testing.assert_allclose(phenomd.chirp_time(np.full(60, f_lower), table), expected, rtol=1e-3)


def test_eccentricfd_has_lalsuites_polarisations():
    rng, bins = np.random.default_rng(2), Bins(0.25, np.arange(121, 2000, 7))
    bounds = {"mass1": (1, 15), "mass2": (1, 10), "eccentricity": (0, 0.4), "f_lower": (15, 30)}
    bounds |= dict.fromkeys(("inclination", "coa_phase", "long_asc_nodes"), (0, 3))
    table = {name: rng.uniform(*ends, 20) for name, ends in bounds.items()}
    found = Approximant("EccentricFD").polarisations(table, bins, sparse=True)
    for index, row in enumerate(rows(table)):
        made = get_fd_waveform(approximant="EccentricFD", delta_f=bins.step, f_final=512, **row)
        expected = np.array([part.numpy()[bins.indices] for part in made])
        assert np.linalg.norm(found[:, index] - expected) < 1e-5 * np.linalg.norm(expected), row
