"""sbank's flags give sbank's region. The expected values come from its own classes."""

from types import SimpleNamespace

import lal
import numpy as np
import pytest
from commands import parsed, split

import pycbc_diffbank as diffbank
from pycbc_diffbank.cli import generate
from pycbc_diffbank.cli.options.foreign.translating import translate_foreign
from pycbc_diffbank.cli.options.parsing import parse_with_config
from pycbc_diffbank.cli.options.to_problem import region_from
from pycbc_diffbank.problem.regions.region import further_parameters
from pycbc_diffbank.waveforms.durations import sbank_durations

HEAVY = "--mass1-min 50 --mass1-max 100 --flow 27 --fhigh-max 512"
NO_BANK = SimpleNamespace(flow=27.0, optimize_flow=None, fhigh_max=512.0)


def proposals(approximant, count, masses=(50, 100), **bounds):
    """As sbank's main program draws them."""
    tau0tau3, waveforms = map(pytest.importorskip, ("sbank.tau0tau3", "sbank.waveforms"))
    np.random.seed(0)
    drawn = tau0tau3.proposals[approximant](
        27.0, waveforms.waveforms[approximant], NO_BANK, mass1=masses, **bounds
    )
    templates = [next(drawn) for _ in range(count)]
    names = {
        "mass1": "m1",
        "mass2": "m2",
        "spin1z": "spin1z",
        "spin2z": "spin2z",
    }
    if approximant == "IMRPhenomPv2":
        names |= {"inclination": "iota", "coa_phase": "orb_phase"}
        names |= {name: name for name in ("spin1x", "spin1y", "spin2x", "spin2y")}
    if approximant != "EOBNRv2":  # whose duration crashes LALSuite where its data is absent
        names["duration"] = "dur"
    return {
        ours: np.array([getattr(one, theirs) for one in templates], float)
        for ours, theirs in names.items()
    }


def test_an_estimate_whose_data_is_absent_is_refused(monkeypatch):
    monkeypatch.setenv("LAL_DATA_PATH", ".")
    row = {"mass1": 20.0, "mass2": 10.0, "spin1z": 0.0, "spin2z": 0.0, "f_lower": 27.0}
    with pytest.raises(diffbank.InputError, match="LAL_DATA_PATH"):
        sbank_durations(np.array(["EOBNRv2"]), {name: np.array([x]) for name, x in row.items()})


@pytest.mark.parametrize("name", ["TaylorF2", "IMRPhenomC", "IMRPhenomD", "IMRPhenomXAS"])
def test_durations_are_sbanks(name):
    table = proposals(name, 20, (5, 25), spin1=(-0.8, 0.8), spin2=(-0.8, 0.8))
    found = sbank_durations(np.full(20, name), table | {"f_lower": np.full(20, 27.0)})
    np.testing.assert_allclose(found, table["duration"], 1e-5)


def test_a_cut_on_duration_leaves_sbanks_region(command):
    cut = "--spin1-min 0 --spin1-max 0.9 --duration-min 0.15 --duration-max 0.3 --match-min 0.98"
    command("generate", HEAVY, cut, "--approximant IMRPhenomD --aligned-spin -O bank.hdf")
    signals = proposals("IMRPhenomD", 500, spin1=(0, 0.9), spin2=(0, 0.9), duration=(0.15, 0.3))
    del signals["duration"]
    bank = diffbank.read_bank("bank.hdf")
    summary = diffbank.verify(
        bank, parsed(HEAVY, cut, "--approximant IMRPhenomD").asked, signals=signals, exact=True
    ).summary
    assert summary["coverage"] >= 0.99 and summary["worst_match"] > 0.97
    assert (
        0.15 - 1e-6 < bank["template_duration"].min() < bank["template_duration"].max() < 0.3 + 1e-6
    )


@pytest.mark.parametrize("name", ["IMRPhenomB", "IMRPhenomC", "EOBNRv2"])
def test_the_spins_of_old_models_are_sbanks(name):
    region = parsed(
        "--mass1-min 5 --mass1-max 40 --flow 27 --aligned-spin --approximant", name
    ).region
    drawn = proposals(name, 2000, (5, 40), spin1=(-1, 1), spin2=(-1, 1))
    assert region.contains(drawn).all()
    np.testing.assert_allclose(
        region.spin2z, (drawn["spin2z"].min(), drawn["spin2z"].max()), atol=0.02
    )


def test_spins_in_any_direction_are_sbanks():
    cuts = "--spin1-min 0.2 --spin1-max 0.7 --spin2-min -0.3 --spin2-max 0.1 --mtotal-max 170"
    problem = parsed(HEAVY, cuts, "--approximant IMRPhenomPv2")
    assert problem.sky_maximization_method == "precessing"
    bounds = {"spin1": (0.2, 0.7), "spin2": (-0.3, 0.1), "mtotal": (None, 170)}
    drawn = proposals("IMRPhenomPv2", 300, **bounds)
    table = drawn | {"f_lower": np.full(300, 27.0)}
    np.testing.assert_allclose(
        sbank_durations(np.full(300, "IMRPhenomPv2"), table), drawn.pop("duration"), 1e-5
    )
    assert problem.region.contains(drawn).all()
    ours = problem.region.values(problem.region.random(4096))
    for spin in ("spin1", "spin2"):
        lengths = [
            np.linalg.norm([x[spin + axis] for axis in "xyz"], axis=0) for x in (ours, drawn)
        ]
        np.testing.assert_allclose(*((x.min(), x.max()) for x in lengths), atol=0.02)
    assert not problem.region.contains(drawn | {"mass1": 171 - drawn["mass2"]}).any()


@pytest.mark.parametrize(
    ("name", "method"), [("EOBNRv2HM_ROM", "hom"), ("EOBNRv2HM_ROM_PhaseMax", "precessing")]
)
def test_higher_modes_have_sbanks_statistic_and_no_spins(name, method):
    arguments = parse_with_config(generate.parser(), split([HEAVY, "--approximant", name]))
    translate_foreign(arguments)
    region = region_from(arguments)
    for change in arguments.region_changes:
        region = change(region)
    assert (arguments.sky_maximization_method, arguments.approximant) == (method, ["EOBNRv2HM_ROM"])
    assert further_parameters(region).keys() == {"inclination", "coa_phase"}


def test_aligned_spins_select_the_aligned_model():
    assert parsed(HEAVY, "--approximant IMRPhenomPv2 --aligned-spin").approximant == ["IMRPhenomD"]
    assert parsed(HEAVY, "--approximant IMRPhenomXAS").region.spin1z == (-1, 1)


def test_each_of_sbanks_noise_models():
    f = np.array([45.0, 100, 300, 900])
    for name, curve in pytest.importorskip("sbank.psds").noise_models.items():
        np.testing.assert_allclose(diffbank.model_spectrum(name)(f), curve(f), 1e-4, err_msg=name)
    assert diffbank.model_spectrum("AdvLIGOPsd")(f)[0] == pytest.approx(1e-49 * lal.AdvLIGOPsd(45))


def test_a_model_whose_amplitude_changes_sign_is_interpolated(command):
    notes = command(
        "generate",
        "--approximant TaylorF2RedSpin --aligned-spin --mass1-min 4 --mass1-max 5 --flow 40",
        "--spin1-min -0.1 --spin1-max 0.1 -O bank.hdf -v",
    ).err
    assert " 0.0% of the region needs the approximant" in notes
    command("verify", "--bank-file bank.hdf --num-signals 400 --require-coverage 0.99")
