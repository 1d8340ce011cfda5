"""Banks and verdicts as tables, in notebooks, and with models that live in memory."""

import astropy.units as u
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from astropy.table import QTable
from matplotlib.figure import Figure
from pycbc import DYN_RANGE_FAC
from pycbc.waveform import get_fd_waveform
from reference import (
    filtered,
    lal_fitting_factors,
    lal_waveform,
    problem,
    pycbc_match,
    rows,
    search_fitting_factors,
    shared_bank,
    spectrum,
    uniform_signals,
)

import pycbc_diffbank as diffbank

BASE = diffbank.get_model("TaylorF2")


@pytest.fixture(scope="module")
def bank():
    return shared_bank()


def shifted(name, beta):
    def phase(f, p):
        return BASE.phase(f, p) + beta * (100 / f) ** 3

    return diffbank.Model(
        name=name, amplitude=BASE.amplitude, phase=phase, end_frequency=BASE.end_frequency
    )


def harmonic(m, size):
    """The stationary-phase harmonic at m / 2 times the quadrupole's frequency."""
    return (
        lambda f, p: size * BASE.amplitude(f, p) * (p["inclination"] if m != 2 else 1),
        lambda f, p: m / 2 * BASE.phase(2 * f / m, p),
    )


PAIRS = harmonic(2, 1.0), harmonic(3, 0.4)
COMMON = {"parameters": (*BASE.parameters[:4], "inclination"), "end_frequency": BASE.end_frequency}
SEVERAL = {
    "harmonics": diffbank.Model(name="Two", harmonics=PAIRS, **COMMON),
    "strain": diffbank.Model(
        name="Summed",
        strain=lambda f, p: sum(size(f, p) * jnp.exp(-1j * phase(f, p)) for size, phase in PAIRS),
        **COMMON,
    ),
}


def by_hand(row, step=1 / 8):
    """The same from LALSuite's TaylorF2, whose grid is taken two thirds as fine."""
    given = {"approximant": "TaylorF2", "mass1": row["mass1"], "mass2": row["mass2"], "f_lower": 20}
    strain = lal_waveform(given, step, int(1024 / step) + 1)
    f, p = strain.sample_frequencies.numpy(), dict.fromkeys(BASE.parameters, 0.0) | row
    heard = strain.numpy() != 0
    extra = 1.5 * BASE.phase(2 * f[heard] / 3, p) - BASE.phase(f[heard], p)
    strain.data[heard] *= 1 + 0.4 * row["inclination"] * np.exp(-1j * extra)
    return strain


def test_a_bank_is_a_table(bank):
    assert bank[-1]["mass1"] == bank["mass1"][-1] and len(list(bank)) == len(bank)
    assert np.array_equal(bank[2:5]["mass2"], bank[[2, 3, 4]]["mass2"])
    assert len(bank[bank["mass1"] > 5]) == (bank["mass1"] > 5).sum() and not len(bank[[]])
    for table in (bank.to_pandas(), bank.to_astropy(), bank.to_records()):
        assert list(diffbank.Bank(table)) == list(bank)
    assert (
        diffbank.Bank(bank.to_pandas()).provenance
        == diffbank.Bank(bank.to_astropy()).provenance
        == bank.provenance
    )
    heavy = QTable({"mass1": ([5.0] * u.solMass).to(u.kg), "mass2": [4.0] * u.solMass})
    assert diffbank.Bank(heavy)["mass1"] == pytest.approx(5)


def test_verify_takes_any_table_and_shows_itself(bank):
    few = bank[:3]
    for signals in (
        few,
        few.to_pandas(),
        few.to_astropy(),
        few.to_records(),
        bank[0],
        few.to_pandas().iloc[1],
    ):
        found = diffbank.verify(bank, problem(), signals=signals)
        assert found.signals["fitting_factor"] == pytest.approx(1, abs=1e-4)
    assert (
        len(
            diffbank.verify(bank, problem(), signals={"mass1": [5, 6], "mass2": 4}).signals[
                "template"
            ]
        )
        == 2
    )
    assert "UNDECIDED" in found._repr_html_() and "UNDECIDED" in repr(found)
    for figure in (bank.plot(), *found.plots().values()):
        assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    assert "&lt;b&gt;" in diffbank.Bank({"mass1": 1, "mass2": 1, "note": "<b>"})._repr_html_()


def test_a_rows_waveform_is_the_searchs(bank):
    found, row = diffbank.template_waveform(bank, 3, delta_f=1 / 8), rows(bank.columns)[3]
    expected = lal_waveform(row, 1 / 8, len(found)).numpy() * DYN_RANGE_FAC
    np.testing.assert_allclose(found.numpy()[:3000], expected[:3000], 1e-5)


def test_models_in_memory_serve_as_signals_and_as_a_searchs_templates():
    placed, other = shifted("Same", 0.2), shifted("Same", 3.0)
    task = problem((5, 5.5), approximant=placed)
    bank = diffbank.generate(task)
    diffbank.write_bank(bank, "bank.hdf")
    names = [diffbank.register_model(model) for model in (placed, other)]
    signals = uniform_signals(task.region, 6, 0)
    for model, name in zip((placed, other), names):
        strains = [
            lal_waveform(x, 1 / 8, 8193, approximant=name, f_lower=40) for x in rows(signals)
        ]
        expected = search_fitting_factors(filtered("bank.hdf"), strains, 40, 512)
        found = diffbank.verify(bank, task, signals=signals, signal_approximant=model)
        np.testing.assert_allclose(found.signals["fitting_factor"], expected, atol=3e-3)
        assert (expected.min() > 0.96) == (model is placed)


@pytest.mark.parametrize(("form", "placement"), [("harmonics", "cover"), ("strain", "stochastic")])
def test_a_model_with_two_harmonics(form, placement):
    model = SEVERAL[form]
    task = problem((14, 16), (9, 10), region={"extra": {"inclination": (0, 1)}}, approximant=model)
    diffbank.write_bank(diffbank.generate(task, placement=placement), "bank.hdf")
    diffbank.register_model(model)
    signals = [by_hand(row) for row in rows(uniform_signals(task.region, 12, 0))]
    factors = search_fitting_factors(filtered("bank.hdf"), signals, 40, 512, enough=0.97)
    assert (factors > 0.97).sum() >= (11 if placement == "cover" else 8)  # of 12, at 0.99 and 0.9

    here, step = {"mass1": 15.0, "mass2": 9.0, "inclination": 0.8}, np.array([0.002, 0, 0.05])
    there = dict(zip(here, np.array([*here.values()]) + step))
    metric = diffbank.metric(model, here, spectrum(), np.arange(40, 170, 1 / 8))
    mismatch = 1 - pycbc_match(by_hand(here), by_hand(there), 40, 170)
    assert step @ metric @ step == pytest.approx(mismatch, rel=0.1)


def test_an_angle_that_a_model_does_not_take_is_refused():
    model = diffbank.Model(name="Blind", strain=lambda f, p: f ** (-7 / 6) * jnp.exp(1j / f))
    with pytest.raises(diffbank.InputError, match="cannot obey inclination"):
        get_fd_waveform(
            approximant=diffbank.register_model(model),
            mass1=9,
            mass2=9,
            delta_f=1,
            f_lower=20,
            inclination=1,
        )
    with pytest.raises(diffbank.InputError, match="Give those, or pairs"):
        diffbank.Model(name="Both", strain=model.strain, amplitude=BASE.amplitude, phase=BASE.phase)


@pytest.fixture
def ripple():
    module = pytest.importorskip("ripplegw")
    jax.config.update("jax_enable_x64", False)  # ripple switches it on for the whole process
    return module


@pytest.mark.slow
def test_ripples_waveform_places_a_bank_that_reaches_equal_masses(ripple):
    task = problem((15, 25), approximant=ripple.waveform("IMRPhenomD"), f_low=30)
    bank = diffbank.generate(task)
    lals = diffbank.Bank({name: bank[name] for name in ("mass1", "mass2")})
    signals = uniform_signals(task.region, 20, 0, 0.4)
    assert lal_fitting_factors(lals, signals, task, "IMRPhenomD", enough=0.97).min() > 0.96


def test_ripples_precessing_waveform_is_lalsuites(ripple):
    name = diffbank.register_model(ripple.waveform("IMRPhenomPv2", f_ref=35.0))
    row = {
        "mass1": 12.0,
        "mass2": 30.0,
        "spin2x": 0.7,
        "spin1z": 0.2,
        "inclination": 1.2,
        "f_lower": 25,
    }
    for given, reference in ({}, 35), ({"f_ref": 60}, 60):
        ours = lal_waveform(row | given, 1 / 8, 8193, approximant=name)
        theirs = lal_waveform(row, 1 / 8, 8193, approximant="IMRPhenomPv2", f_ref=reference)
        assert pycbc_match(ours, theirs, 25, 512) > 0.9999


@pytest.mark.slow
def test_each_of_ripples_binaries_is_lalsuites_in_long_segments(ripple):
    names = [name for name in ripple.list_waveforms() if name.startswith(("IMRPhenom", "Taylor"))]
    matches = {}
    for name in names:
        row = {"mass1": 14.0, "mass2": 9.0, "spin1z": 0.1, "inclination": 0.8}
        if "NRTidal" in name or name == "TaylorF2":
            row |= {"mass1": 1.6, "mass2": 1.3, "lambda1": 200.0, "lambda2": 600.0}
        row |= {"f_lower": 40, "f_ref": 40, "f_final": 512}
        registered = diffbank.register_model(ripple.waveform(name, f_ref=40.0))
        with jax.disable_jit():  # compiling them all would take many minutes
            ours = lal_waveform(row, 1 / 64, 32769, approximant=registered)
        theirs = lal_waveform(row, 1 / 64, 32769, approximant=name)
        matches[name] = pycbc_match(ours, theirs, 40, 511, 1 / 64)
    assert len(names) >= 11
    assert all(match > 0.99 for match in matches.values()), matches  # in pieces, one gave 0.44
