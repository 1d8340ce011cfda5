"""Every model, through PyCBC's plugin interface, against LALSuite."""

import itertools
import sys

import jax
import lal
import lalsimulation
import numpy as np
import pytest
from commands import run
from pycbc.types import Array
from pycbc.waveform import (
    get_fd_waveform,
    get_fd_waveform_sequence,
    get_td_waveform,
    get_waveform_end_frequency,
    get_waveform_filter_length_in_time,
)
from reference import (
    lal_fitting_factors,
    lal_waveform,
    problem,
    pycbc_match,
    spectrum,
    uniform_signals,
)

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.parameters import PYCBC_PARAMETERS
from pycbc_diffbank.waveforms.closed_form import waveform_of
from pycbc_diffbank.waveforms.sampled import Bins

SPINS = {"spin1z": (-0.99, 0.99), "spin2z": (-0.99, 0.99)}
STARS = {"mass1": (1, 3), "mass2": (1, 3)}
HOLES = {"mass1": (5, 200), "mass2": (2, 200)}
TIDES = {"lambda1": (0, 5000), "lambda2": (0, 5000)}
# Our model, LALSuite's equal, the box to compare them in, and the largest mismatch.
CASES = {
    "plain": ("TaylorF2", {}, {"mass1": (1, 20), "mass2": (1, 20)} | SPINS, 1e-8),
    "tides": ("TaylorF2", {}, STARS | SPINS | TIDES, 1e-8),
    "quadrupoles": (
        "TaylorF2",
        {},
        STARS | SPINS | {"dquad_mon1": (0, 1000), "dquad_mon2": (0, 1000)},
        1e-8,
    ),
    "eccentric": ("TaylorF2Ecc", {}, STARS | SPINS | {"eccentricity": (0, 0.2)}, 1e-8),
    "2PN": ("ChirpTime2PN", {"approximant": "TaylorF2", "phase_order": 4}, STARS, 1e-8),
    "reduced spin": (
        "ReducedSpin2p5PN",
        {"approximant": "TaylorF2RedSpin", "phase_order": 5, "amplitude_order": 0},
        {"mass1": (1, 20), "mass2": (1, 10)} | SPINS,
        1e-8,
    ),
    "D": ("IMRPhenomD", {}, HOLES | SPINS, 1e-6),
    "XAS": ("IMRPhenomXAS", {}, HOLES | SPINS, 1e-6),
    "NRTidal": (
        "IMRPhenomD_NRTidalv2",
        {},
        STARS | TIDES | {"spin1z": (-0.6, 0.6), "spin2z": (-0.6, 0.6)},
        1e-6,
    ),
}
SOURCE = {"mass1": 2.1, "mass2": 1.3, "spin1z": 0.3, "spin2z": -0.2, "f_lower": 30}


def points_of(box):
    """The corners, equal masses with and without spin, and random points."""
    rng = np.random.default_rng(0)
    values = [
        *itertools.product(*box.values()),
        *rng.uniform(*np.transpose(list(box.values())), (12, len(box))),
    ]
    points = [dict(zip(box, map(float, row))) for row in values]
    equal = points[-1] | {"mass2": points[-1]["mass1"]}
    return [*points, equal, equal | {name: 0.0 for name in box if "spin" in name}]


@pytest.mark.parametrize("case", CASES)
def test_model_equals_lalsuite(case):
    name, theirs, box, tolerance = CASES[case]
    for point in points_of(box):
        given = point | {"f_lower": 20, "delta_f": 0.5}
        ours = get_fd_waveform(approximant="Jax" + name, **given)[0].numpy()
        expected = get_fd_waveform(**{"approximant": name} | theirs | given)[0].numpy()
        size = min(max(len(ours), len(expected)), 4096)
        weight = spectrum()(np.arange(size) * 0.5) ** -0.5
        ours, expected = (np.pad(h, (0, size))[:size] * weight for h in (ours, expected))
        norms = np.linalg.norm(ours), np.linalg.norm(expected)
        assert 1 - abs(np.vdot(ours, expected)) / np.prod(norms) < tolerance, point
        assert norms[0] == pytest.approx(norms[1], rel=1e-4), point


@pytest.mark.slow
@pytest.mark.parametrize("name", ["IMRPhenomD", "IMRPhenomXAS"])
def test_derivatives_are_ripples(name):
    f, names = np.arange(20, 400, 2.0), ("mass1", "mass2", "spin1z", "spin2z")
    point, model = np.array([31.0, 17.0, 0.4, -0.6]), diffbank.get_model(name)

    def ours(x):
        values = dict(zip(names, x), f_ref=20.0)
        grid = jax.numpy.asarray(f)
        return model.amplitude(grid, values) * jax.numpy.exp(-1j * model.phase(grid, values))

    def theirs(x):
        eta = x[0] * x[1] / (x[0] + x[1]) ** 2
        values = {"M_c": (x[0] + x[1]) * eta**0.6, "eta": eta, "s1_z": x[2], "s2_z": x[3]}
        values |= {"d_L": 1.0, "phase_c": 0.0, "iota": 0.0}
        grid = jax.numpy.asarray(f)
        return waveform.amplitude(grid, values) * jax.numpy.exp(1j * waveform.phase(grid, values))

    with jax.enable_x64(True):
        waveform = pytest.importorskip("ripplegw").waveform(name, f_ref=20.0)
        jax.config.update("jax_enable_x64", False)  # ripple switches it on for the whole process
        found, steps = jax.jacfwd(ours)(point) / ours(point)[:, None], 1e-6 * np.eye(4)
        expected = np.transpose(
            [np.log(theirs(point + x) / theirs(point - x)) / 2e-6 for x in steps]
        )
        errors = np.linalg.norm(found - expected, axis=0) / np.linalg.norm(expected, axis=0)
    assert errors.max() < 1e-3


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=[pytest.mark.slow] * (x in ("XAS", "NRTidal"))) for x in CASES]
)
def test_derivatives_are_finite(case):
    name, _, box, _ = CASES[case]
    function = diffbank.metric_function(
        diffbank.get_model(name),
        list(box),
        spectrum(),
        np.arange(20, 140, 2.0),
        around={"mass1": 1.0, "mass2": 1.0},
    )
    with jax.enable_x64(True):
        for point in points_of(box):
            assert np.isfinite(function(np.array(list(point.values())))).all(), point


@pytest.mark.parametrize("name", ["TaylorF2", "TaylorF2Ecc", "IMRPhenomD", "IMRPhenomXAS"])
@pytest.mark.parametrize("f_ref", [0, 45])
def test_polarisations_are_lalsuites(name, f_ref):
    given = SOURCE | {
        "delta_f": 0.25,
        "f_final": 512,
        "inclination": 0.7,
        "coa_phase": 0.4,
        "distance": 130,
        "f_ref": f_ref,
        "long_asc_nodes": 0.2,
    }
    for ours, expected in zip(
        get_fd_waveform(approximant="Jax" + name, **given),
        get_fd_waveform(approximant=name, **given),
    ):
        assert ours.epoch == expected.epoch
        np.testing.assert_allclose(ours.numpy()[:2040], expected.numpy()[:2040], rtol=1e-5)


@pytest.mark.parametrize("name", ["TaylorF2", "IMRPhenomD"])
def test_sequence_hook(name):
    given = SOURCE | {"sample_points": Array(np.geomspace(30, 700, 50)), "f_ref": 30}
    for ours, expected in zip(
        get_fd_waveform_sequence(approximant="Jax" + name, **given),
        get_fd_waveform_sequence(approximant=name, **given),
    ):
        np.testing.assert_allclose(ours.numpy(), expected.numpy(), rtol=1e-5)


@pytest.mark.parametrize("name", ["TaylorF2", "IMRPhenomD", "IMRPhenomXAS"])
def test_length_hook(name):
    expected = lalsimulation.SimIMRPhenomDChirpTime(
        2.1 * lal.MSUN_SI, 1.3 * lal.MSUN_SI, 0.3, -0.2, 30
    )
    assert 0.99 < get_waveform_filter_length_in_time("Jax" + name, **SOURCE) / expected < 1.15


def test_end_frequency_hook():
    assert get_waveform_end_frequency(approximant="JaxTaylorF2", **SOURCE) == pytest.approx(
        get_waveform_end_frequency(approximant="TaylorF2", **SOURCE)
    )


def test_precession_is_refused_not_ignored():
    with pytest.raises(diffbank.InputError, match="spin1x"):
        get_fd_waveform(approximant="JaxTaylorF2", delta_f=1, spin1x=0.1, **SOURCE)


def test_pycbc_jobs_do_not_import_jax():
    run(
        sys.executable,
        "-c",
        '''"
import sys, pycbc.waveform as w
assert 'jax' not in sys.modules and 'pycbc_diffbank.waveforms' not in sys.modules
w.get_fd_waveform(approximant='JaxTaylorF2', mass1=2, mass2=1, f_lower=30, delta_f=1)
w.get_waveform_filter_length_in_time('JaxIMRPhenomD', mass1=2, mass2=1, f_lower=30)
assert 'jax' not in sys.modules"''',
    )


def test_the_callers_jax_precision_is_left_alone():
    seen = set()

    def phase(f, p):
        seen.add((value := jax.numpy.cumsum(f) / f ** (8 / 3)).dtype)  # which only JAX can run
        return value

    name = diffbank.register_model(
        diffbank.Model(name="InJax", amplitude=lambda f, p: f ** (-7 / 6), phase=phase)
    )
    get_fd_waveform(approximant=name, delta_f=1, f_final=100, **SOURCE)
    assert seen == {np.dtype(float)} and jax.numpy.zeros(1).dtype == np.float32


def test_chirp_time_coordinates_are_lalsuites():
    mass1, mass2 = 9.0, 1.4
    reduced = lalsimulation.SimInspiralTaylorF2ReducedSpinComputeChi(mass1, mass2, 0.7, -0.3)
    eta = mass1 * mass2 / (mass1 + mass2) ** 2
    expected = lalsimulation.SimInspiralTaylorF2RedSpinChirpTimesFromMchirpEtaChi(
        (mass1 + mass2) * eta**0.6, eta, reduced, 20
    )
    ours = diffbank.chirp_time_coordinates(
        {"mass1": mass1, "mass2": mass2, "spin1z": 0.7, "spin2z": -0.3}, 20
    )
    assert list(ours.values()) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "name", ["TaylorF2", "TaylorF2Ecc", "IMRPhenomD", "IMRPhenomXAS", "IMRPhenomD_NRTidalv2"]
)
def test_every_parameter_is_obeyed_or_refused_by_name(name):
    source = SOURCE | {"delta_f": 1, "f_final": 400}
    values = {
        "lambda": [400],
        "order": range(9),
        "mode_array": [[[2, 2]]],
        "f_lower": [35],
        "f_ref": [40],
        "f_final": [300],
    }
    for key in sorted(PYCBC_PARAMETERS - {"mass1", "mass2"} | {"distance"}):
        for value in next(
            (tried for part, tried in values.items() if part in key),
            [0 if key == "distance" else 0.1],
        ):
            try:
                ours = get_fd_waveform(approximant="Jax" + name, **source | {key: value})[0].numpy()
            except diffbank.InputError as error:
                assert key in str(error)
                continue
            theirs = get_fd_waveform(approximant=name, **source | {key: value})[0].numpy()
            ours, theirs = ours[:300], theirs[:300]
            assert abs(np.vdot(ours, theirs)) == pytest.approx(
                np.vdot(theirs, theirs).real, rel=1e-4, abs=0
            ), (key, value)


def test_the_time_domain_form_of_an_eccentric_waveform_is_the_same_waveform():
    given = {
        "approximant": "JaxTaylorF2Ecc",
        "mass1": 5.5,
        "mass2": 4.5,
        "eccentricity": 0.1,
        "f_lower": 30,
    }
    in_time = get_td_waveform(delta_t=1 / 2048, **given)[0].to_frequencyseries(1 / 32)
    in_frequency = get_fd_waveform(delta_f=1 / 32, **given)[0]
    in_frequency.resize(len(in_time))
    assert pycbc_match(in_time, in_frequency, 30, 400, 1 / 32) > 0.999


@pytest.mark.parametrize("several", [False, True])
def test_a_model_that_reads_its_last_frequency_is_made_whole(several):
    base = diffbank.get_model("TaylorF2")

    def phase(f, p):
        return base.phase(f, p) + 8 * np.pi * f / f[-1]  # a delay of whole samples

    forms = {"amplitude": base.amplitude, "phase": phase}
    if several:
        forms = {"strain": lambda f, p: base.amplitude(f, p) * jax.numpy.exp(-1j * phase(f, p))}
    model, row = diffbank.Model(name="Whole", **forms), {"mass1": 3.0, "mass2": 2.0, "f_lower": 40}
    ours, theirs = (
        lal_waveform(row, 1 / 64, 32769, approximant=name, f_final=512, f_ref=50)
        for name in (diffbank.register_model(model), "TaylorF2")
    )
    assert pycbc_match(ours, theirs, 40, 511, 1 / 64) > 0.9999
    table = {name: np.array([float(value)]) for name, value in row.items()}
    placed = waveform_of(model).strains(table, Bins(1 / 64, np.arange(2560, 32769, 16)))[0]
    assert np.ptp(np.unwrap(np.angle(placed / ours.numpy()[2560::16]))[1:]) < 1e-3


def test_harmonics_need_no_spins():
    base = diffbank.get_model("TaylorF2")
    pair = (
        base.amplitude,
        lambda f, p: base.phase(f, {**p, **dict.fromkeys(base.parameters[2:], 0)}),
    )
    model = diffbank.Model(name="NoSpins", parameters=("mass1", "mass2"), harmonics=[pair])
    task = problem((10, 10.2), approximant=model, f_upper=128)
    bank = diffbank.generate(task, n_eff=200)
    lals = diffbank.Bank({name: bank[name] for name in ("mass1", "mass2")})
    assert lal_fitting_factors(lals, uniform_signals(task.region, 5, 0), task).min() > 0.965
