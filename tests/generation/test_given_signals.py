"""Banks for a set of signals, and the posterior files that such sets come in."""

import json
from pathlib import Path

import h5py
import lal
import lalsimulation
import numpy as np
import pytest
from commands import BAND, NOISE, SMALL
from pycbc.conversions import mass1_from_mchirp_q, mass2_from_mchirp_q
from pycbc.waveform import get_fd_waveform
from reference import filtered, lal_fitting_factors, problem, rows, search_fitting_factors, spectrum

import pycbc_diffbank as diffbank
from pycbc_diffbank.io.injections import read_injections
from pycbc_diffbank.parameters import take

SETTINGS = {"f_low": 40, "f_upper": 512, "min_match": 0.97}


def posterior(count):
    rng = np.random.default_rng(0)
    chirp, q = rng.normal(5, 0.02, count), rng.uniform(1, 2, count)
    masses = {"mass1": mass1_from_mchirp_q(chirp, q), "mass2": mass2_from_mchirp_q(chirp, q)}
    return masses | {name: rng.normal(0, 0.1, count) for name in ("spin1z", "spin2z")}


def test_posterior_samples_are_covered_by_few_templates(command, refused):
    from pycbc.inference.io import PosteriorFile

    samples = posterior(4000)
    with PosteriorFile("posterior.hdf", "w") as file:
        file.write_samples(samples | {"inclination": samples["mass2"] / 3})
        file.write_kwargs_to_attrs(file.attrs, static_params={"approximant": "IMRPhenomD"})
    out = command("generate", BAND, NOISE, "--cover-signals posterior.hdf -O bank.hdf").out
    bank = diffbank.read_bank("bank.hdf")
    assert "4,000 of 4,000 are covered" in out and "of 400 were covered" in out
    assert bank.provenance["measured_coverage"]["coverage"] > 0.97
    assert set(bank["approximant"]) == {"IMRPhenomD"}
    extremes = [end(column) for column in samples.values() for end in (np.argmin, np.argmax)]
    some = take(samples, [*extremes, *range(20)])
    assert lal_fitting_factors(bank, some, problem(), "IMRPhenomD", enough=0.97).min() > 0.9695
    command("verify", "--bank-file bank.hdf --output-json found.json")
    assert json.loads(Path("found.json").read_text())["families"]["injections"]["coverage"] == 1

    most = diffbank.cover_signals("posterior.hdf", spectrum=spectrum(), coverage=0.9, **SETTINGS)
    assert len(most) < 0.7 * len(bank) and most.provenance["signals_covered"] >= 3600
    assert "drop --min-mass1" in refused(
        "generate", SMALL, "--cover-signals posterior.hdf -O b.hdf"
    )


def test_signals_that_one_template_covers_get_one():
    close = {"mass1": 5 + np.linspace(0, 0.004, 200), "mass2": 4.0}
    assert len(diffbank.cover_signals(close, spectrum=spectrum(), **SETTINGS)) == 1
    assert (
        len(diffbank.cover_signals({"mass1": 4, "mass2": 5}, spectrum=spectrum(), **SETTINGS)) == 1
    )


def test_a_bank_takes_in_the_injections_that_it_missed(command):
    command("generate", SMALL, "-O old.hdf")
    Path("missed.txt").write_text("mass1 mass2 spin1z spin2z\n9 2 0.9 0\n3 3.1 0 0\n5 5 0 0\n")
    out = command("generate", "--seed-bank old.hdf --cover-signals missed.txt -O new.hdf").out
    assert "2 added, 0 dropped" in out
    command("generate", "--seed-bank new.hdf", SMALL, "--prune-seed -O pruned.hdf")
    for name in ("new.hdf", "pruned.hdf"):
        command("verify", "--bank-file", name, "--num-signals 300 --output-json found.json")
        found = json.loads(Path("found.json").read_text())
        assert len(found["demands"]) == 2 and found["coverage"] > 0.985
        assert all(
            one["coverage"] == 1 for one in found["families"].values() if one["signals"] == 3
        )


def test_precessing_signals_in_any_order_and_polarisation():
    rng = np.random.default_rng(0)
    signals = {name: rng.uniform(-0.6, 0.6, 6) for name in ("spin1x", "spin2x", "spin2y")}
    signals |= {name: rng.uniform(1, 2, 6) for name in ("inclination", "coa_phase", "polarization")}
    signals |= {"mass1": np.tile([40.0, 12], 3), "mass2": np.tile([12.0, 40], 3)}
    settings = SETTINGS | {"f_low": 25, "min_match": 0.995, "approximant": "IMRPhenomXP"}
    diffbank.write_bank(
        diffbank.cover_signals(signals, spectrum=spectrum(), **settings), "bank.hdf"
    )
    strains = []
    for row in rows(signals):
        angle = 2 * row.pop("polarization")
        plus, cross = get_fd_waveform(approximant="IMRPhenomXP", delta_f=1 / 8, f_lower=25, **row)
        strains.append(plus * np.cos(angle) - cross * np.sin(angle))
    assert search_fitting_factors(filtered("bank.hdf"), strains, 25, 512).min() > 0.994


BILBYS = {"chirp_mass": 20.0, "mass_ratio": 0.5, "theta_jn": 0.4, "phi_jl": 1.0, "tilt_1": 0.7}
BILBYS |= {"tilt_2": 2.0, "phi_12": 3.0, "a_1": 0.5, "a_2": 0.3, "phase": 1.1, "log_prior": -3.0}
ARGUMENTS = {"reference_frequency": 20.0, "waveform_approximant": "IMRPhenomXP"}


def bilby_json():
    content = {name: [value] * 3 for name, value in BILBYS.items()}
    result = {"posterior": {"__dataframe__": True, "content": content}}
    result["meta_data"] = {"likelihood": {"waveform_arguments": ARGUMENTS}}
    Path("result.json").write_text(json.dumps(result))
    return "result.json"


def bilby_hdf():
    with h5py.File("result.hdf5", "w") as file:
        file.update({f"posterior/{name}": [value] * 3 for name, value in BILBYS.items()})
        file.update(
            {f"meta_data/likelihood/waveform_arguments/{x}": ARGUMENTS[x] for x in ARGUMENTS}
        )
    return "result.hdf5"


def pesummary():
    with h5py.File("event.h5", "w") as file:
        for label in ("C01:Mixed", "C01:XP"):
            samples = np.rec.fromrecords([tuple(BILBYS.values())] * 3, names=list(BILBYS))
            file[f"{label}/posterior_samples"] = samples
            file[f"{label}/priors/samples/chirp_mass"] = [1.0]
            file[f"{label}/meta_data/meta_data/f_ref"] = [20.0]
        file["C01:XP/approximant"] = [b"IMRPhenomXP"]
    with pytest.raises(diffbank.InputError, match="C01:Mixed, C01:XP"):
        read_injections("event.h5")
    return "event.h5:C01:XP"


@pytest.mark.quick
@pytest.mark.parametrize("write", [bilby_json, bilby_hdf, pesummary])
def test_posterior_files(write):
    found = read_injections(write())
    masses = mass1_from_mchirp_q(20.0, 2.0), mass2_from_mchirp_q(20.0, 2.0)
    expected = lalsimulation.SimInspiralTransformPrecessingNewInitialConditions(
        0.4, 1.0, 0.7, 2.0, 3.0, 0.5, 0.3, *(mass * lal.MSUN_SI for mass in masses), 20.0, 1.1
    )
    names = ["inclination", *(f"spin{body}{axis}" for body in "12" for axis in "xyz")]
    np.testing.assert_allclose([found[name][2] for name in names], expected)
    assert (found["approximant"][0], found["f_ref"][0]) == ("IMRPhenomXP", 20)
