"""Banks for sky-maximised searches, against PyCBC's programs for those."""

import math
import os
from dataclasses import replace

import h5py
import numpy as np
import pytest
from commands import NOISE, ROOT, SMALL, run
from igwn_ligolw import ligolw, lsctables, utils
from pycbc.io.ligolw import default_null_value
from pycbc.waveform import FilterBankSkyMax
from reference import assert_covered, problem, rows, uniform_signals

import pycbc_diffbank as diffbank

ANGLES = {"inclination": (0.8, 1.5), "coa_phase": (0, 2 * math.pi)}
TURNED = {"long_asc_nodes": (0, math.pi / 2)}
CASES = {
    "precessing": ("IMRPhenomXP", (36, 38), (11, 11.5), ANGLES | TURNED | {"spin1x": (0.3, 0.7)}),
    "hom": ("IMRPhenomXHM", (70, 80), (20, 22), ANGLES),
}


def task_of(method):
    name, mass1, mass2, extra = CASES[method]
    settings = {"f_low": 30, "min_match": 0.95, "sky_maximization_method": method}
    return problem(mass1, mass2, region={"extra": extra}, approximant=name, **settings)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    task = task_of(request.param)
    return task, diffbank.generate(task)


def write_injections(task, count, **fixed):
    """Sources of the region at any polarisation. Returns their parameters."""
    document, table = ligolw.Document(), lsctables.SimInspiralTable.new()  # conda has no lalapps
    document.appendChild(ligolw.LIGO_LW()).appendChild(table)
    values = {
        name: default_null_value(name, kind)
        for name, kind in zip(table.columnnames, table.columntypes)
    }
    values |= {"geocent_end_time": 1000000070, "longitude": 0.53, "latitude": -0.89}
    values |= {"distance": 150.0, "amp_order": -1, "taper": "TAPER_START"}
    sources = uniform_signals(task.region, count, 3)
    sources.pop("long_asc_nodes", None)
    sources["polarization"] = np.random.default_rng(0).uniform(0, np.pi, count)
    for source in rows(sources):
        table.append(table.RowType(**values | source | {"waveform": task.approximant} | fixed))
    utils.write_filename(document, "injection.xml")
    return sources


def test_verify_agrees_with_pycbc_banksim_skymax(case, command):
    task, bank = case
    diffbank.write_bank(bank, "bank.hdf")
    write_injections(task, 12, f_lower=30.0)
    run(  # it reads the match off at whole samples, so it needs a high rate to be exact
        "pycbc_banksim_skymax --template-file bank.hdf --signal-file injection.xml",
        f"--template-approximant {task.approximant} --signal-approximant {task.approximant}",
        f"--sky-maximization-method {task.sky_maximization_method} --match-file matches.dat",
        "--template-start-frequency 30 --signal-start-frequency 30 --filter-sample-rate 8192",
        "--filter-low-frequency-cutoff 30 --filter-signal-length 8",
        NOISE,
    )
    expected = np.loadtxt("matches.dat", usecols=0)
    assert (expected < 0.95).sum() <= 1
    options = "--injection-file injection.xml --f-upper 2048 --output-hdf found.hdf"
    command("verify", "--bank-file bank.hdf", options, NOISE)  # the method is the bank's own
    with h5py.File("found.hdf") as file:
        np.testing.assert_allclose(file["fitting_factor"], expected, atol=2e-3)


def test_every_polarisation_is_covered_and_none_is_a_templates(case):
    task, bank = case
    assert bank.provenance["sky_maximization_method"] == task.sky_maximization_method
    assert not {"polarization", "long_asc_nodes"} & bank.columns.keys()
    assert_covered(bank, task, count=400)
    drawn = diffbank.verify(bank, task, signals="uniform", count=50).signals["polarization"]
    assert np.ptp(drawn) > 0.4 * math.pi
    if task.sky_maximization_method == "precessing":
        assert len(bank) < len(diffbank.generate(replace(task, sky_maximization_method=None)))


@pytest.mark.fftw
def test_pycbc_inspiral_skymax_recovers_a_precessing_injection():
    task = task_of("precessing")
    (source,) = rows(write_injections(task, 1, distance=60.0, f_lower=25.0))
    del source["polarization"]
    own = source | {"approximant": task.approximant, "f_lower": 30.0, "f_ref": 30.0}
    snrs = []
    for bank in (diffbank.Bank({name: [own[name]] for name in own}), diffbank.generate(task)):
        diffbank.write_bank(bank, "bank.hdf")
        run(
            "bash",
            ROOT / "examples/search/filter.sh",
            "bank.hdf injection.xml --snr-threshold 20 --injection-f-ref 30",
            "--sky-maximization-method precessing --cluster-method window",
            env=os.environ | {"SEARCH": "pycbc_inspiral_skymax"},
        )
        with h5py.File("triggers.hdf") as file:
            loudest = file["H1/snr"][:].argmax()
            snrs.append(file["H1/snr"][loudest])
            assert file["H1/end_time"][loudest] == pytest.approx(1000000070, abs=0.1)
    assert snrs[0] > 50 and snrs[1] > 0.94 * snrs[0]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--search gstlal", "GstLAL"),
        ("--approximant SPAtmplt", "both polarisations"),
    ],
)
def test_what_such_a_search_cannot_honour_is_refused(refused, option, cause):
    message = refused("generate", SMALL, "--sky-maximization-method hom", option, "-O bank.xml")
    assert cause in message


def test_with_one_harmonic_the_bank_is_the_usual_one():
    banks = [diffbank.generate(problem(sky_maximization_method=one)) for one in (None, "hom")]
    np.testing.assert_array_equal(banks[0]["mass1"], banks[1]["mass1"])


def test_templates_may_have_their_own_start(command):
    options = "--sky-maximization-method hom --cap-duration 1 -O bank.hdf"
    assert "--enable-bank-start-frequency" in command("generate", SMALL, options).err
    starts = diffbank.read_bank("bank.hdf")["f_lower"]
    plus, _ = FilterBankSkyMax("bank.hdf", 8193, 1 / 8, np.complex64)[0]
    assert np.ptp(starts) > 1
    assert np.flatnonzero(plus.numpy())[0] / 8 == pytest.approx(starts[0], abs=0.13)
