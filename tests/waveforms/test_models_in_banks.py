"""Every model in a bank, users' own included."""

import os
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from commands import SMALL, run
from reference import SPINS, lal_fitting_factors, problem, uniform_signals

import pycbc_diffbank as diffbank

TAYLOR = diffbank.get_model("TaylorF2")
TIDES = {"lambda1": (0, 2000), "lambda2": (0, 2000)}
MODELS = {
    "TaylorF2": ((1.4, 1.42), {"extra": TIDES}),
    "TaylorF2Ecc": ((4, 5), {"extra": {"eccentricity": (0, 0.1)}}),
    "ChirpTime2PN": ((4, 6), {}),
    "ReducedSpin2p5PN": ((4, 6), SPINS),
    "IMRPhenomD": ((15, 30), SPINS),
    "IMRPhenomXAS": ((15, 30), SPINS),
    "IMRPhenomD_NRTidalv2": ((1.4, 1.42), {"extra": TIDES}),
}
USER_FILE = """
import jax.numpy as jnp
from pycbc_diffbank import Model, get_model
base = get_model("TaylorF2")
model = Model(name="Mine", amplitude=base.amplitude, end_frequency=base.end_frequency,
              phase=lambda f, p: {phase})
"""


@pytest.mark.parametrize(
    ("name", "placement"),
    [(name, "cover") for name in MODELS]
    + [("ReducedSpin2p5PN", "stochastic"), ("TaylorF2Ecc", "stochastic"), ("IMRPhenomD", "random")],
)
def test_each_model_reaches_the_coverage(name, placement):
    masses, region = MODELS[name]
    task = problem(masses, region=region, approximant="Jax" + name)
    bank = diffbank.generate(task, placement=placement)
    assert task.region.contains(bank.columns).all()
    assert set(bank["approximant"]) == {diffbank.get_model(name).lal_name or "Jax" + name}
    family, least = ("uniform", 0.985) if placement == "cover" else ("metric", 0.85)
    assert diffbank.verify(bank, task, signals=[family], count=600).summary["coverage"] > least
    if placement == "cover":
        exact = diffbank.verify(bank, task, signals=[family], count=200, exact=True)
        assert exact.summary["coverage"] > 0.97


def test_reduced_spin_bank_covers_unequal_spins_of_lalsuites_model():
    task = problem(region=SPINS, approximant="ReducedSpin2p5PN")
    signals = uniform_signals(task.region, 60, 0, snapped=0.3) | {
        "phase_order": np.full(60, 5),
        "amplitude_order": np.full(60, 0),
    }
    factors = lal_fitting_factors(
        diffbank.generate(task), signals, task, "TaylorF2RedSpin", enough=0.97
    )
    assert (factors < 0.97).sum() <= 2


def test_six_dimensions_on_lalsuites_signals():
    task = problem(
        (4, 4.2),
        min_match=0.95,
        region={
            "spin1z": (0, 0.3),
            "spin2z": (0, 0.3),
            "extra": {"dquad_mon1": (0, 100), "dquad_mon2": (0, 100)},
        },
    )
    signals = uniform_signals(task.region, 80, 0, snapped=0.2)
    factors = lal_fitting_factors(diffbank.generate(task), signals, task, enough=0.95)
    assert (factors < 0.95).sum() <= 3
    assert factors.min() > 0.935


def test_a_model_in_a_file_gives_the_bank_of_the_model_it_equals(command, refused):
    Path("mine.py").write_text(USER_FILE.format(phase="base.phase(f, p)"))
    command("generate", SMALL, "--approximant mine.py:model --output-file mine.hdf")
    command("generate", SMALL, "--output-file built_in.hdf")
    mine, built_in = diffbank.read_bank("mine.hdf"), diffbank.read_bank("built_in.hdf")
    assert set(mine["approximant"]) == {"JaxUserModel"}
    np.testing.assert_allclose(mine["mass1"], built_in["mass1"])
    assert "never runs code" in refused("verify", "--bank-file mine.hdf")
    command("verify", "--bank-file mine.hdf --approximant mine.py:model --require-coverage 0.99")


@pytest.mark.slow
def test_a_model_behind_an_entry_point_reaches_pycbc():
    Path("mine.py").write_text(USER_FILE.format(phase="base.phase(f, p)"))
    Path("mine-1.dist-info").mkdir()
    Path("mine-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    Path("mine-1.dist-info/entry_points.txt").write_text(
        "[pycbc_diffbank.models]\nMine = mine:model\n"
        "[pycbc.waveform.fd]\nJaxMine = pycbc_diffbank.plugin:waveform.Mine\n"
    )
    environment = os.environ | {"PYTHONPATH": os.getcwd()}
    run(
        "pycbc_diffbank_generate",
        SMALL,
        "--approximant Mine --output-file bank.hdf",
        env=environment,
    )
    assert set(diffbank.read_bank("bank.hdf")["approximant"]) == {"JaxMine"}
    run(
        "python -c",
        '''"
import numpy, pycbc.waveform as w
ours, lal = (w.get_fd_waveform(approximant=name, mass1=5, mass2=4, f_lower=30, delta_f=1)[0].numpy()
             for name in ('JaxMine', 'TaylorF2'))
numpy.testing.assert_allclose(ours, lal, rtol=1e-8)"''',
        env=environment,
    )


@pytest.mark.parametrize("placement", ["cover", "random"])
@pytest.mark.parametrize(
    ("phase", "cause"),
    [
        ('base.phase(f, p) + jnp.log(p["mass1"] - 5)', "NaN or infinite values"),
        ('base.phase(f, p) + jnp.sqrt(p["mass1"] - p["mass2"])', "a derivative that is NaN"),
        (
            'base.phase(f, p) * (2 if p["mass1"] > 5 else 1)',
            "cannot be evaluated and differentiated",
        ),
        ('base.phase(f, p) * p["beta"]', "beta"),
        ("-base.phase(f, p)", "chirps backwards"),
        ("jnp.angle(jnp.exp(1j * base.phase(f, p)))", "wrapped"),
        ("jnp.exp(1j * base.phase(f, p))", "must be real"),
    ],
)
def test_a_broken_model_is_refused_with_the_point(command, refused, phase, cause, placement):
    Path("broken.py").write_text(USER_FILE.format(phase=phase))
    if (cause, placement) == ("a derivative that is NaN", "cover"):  # which takes no derivatives
        assert "written" in command("generate", SMALL, "--approximant broken.py -O bank.hdf").out
        return
    message = refused(
        "generate",
        SMALL,
        f"--placement {placement} --approximant broken.py:model",
        "--output-file bank.hdf",
    )
    assert cause in message
    assert "mass1=" in message


def test_a_model_from_python_may_be_undefined_past_its_end():
    model = diffbank.Model(
        name="Ends",
        amplitude=TAYLOR.amplitude,
        end_frequency=TAYLOR.end_frequency,
        phase=lambda f, p: jnp.where(
            f < 4397.2 / (p["mass1"] + p["mass2"]), TAYLOR.phase(f, p), jnp.nan
        ),
    )
    task = problem(approximant=model)
    factors = lal_fitting_factors(
        diffbank.Bank(
            {
                name: column
                for name, column in diffbank.generate(task).columns.items()
                if name != "approximant"
            }
        ),
        uniform_signals(task.region, 40, 0),
        task,
        enough=0.97,
    )
    assert factors.min() > 0.955
