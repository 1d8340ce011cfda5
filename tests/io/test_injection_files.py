"""Signals as users bring them: each is the waveform that its file describes, or is refused."""

from pathlib import Path

import h5py
import pytest
from commands import SMALL, run
from reference import filtered, lal_waveform, problem, search_fitting_factors, write_prior

import pycbc_diffbank as diffbank
from pycbc_diffbank import read_signals
from pycbc_diffbank.core.parameters import mode_code, mode_text

HEAVY = "--min-mass1 40 --max-mass1 44 --min-mass2 9 --max-mass2 10 --approximant IMRPhenomD"


def verified(command, path):
    command("generate", SMALL, HEAVY, "-O bank.hdf")
    command("verify", "--bank-file bank.hdf --output-hdf found.hdf --injection-file", path)
    with h5py.File("found.hdf") as file:
        return {name: file[name][:] for name in file}


def pycbcs_factor(point):
    signal = lal_waveform(point, 1 / 8, 8193)
    return search_fitting_factors(filtered("bank.hdf"), [signal], 40, 512)[0]


def write_lvk(**further):
    columns = {
        "mass1_det": 42.0,
        "mass2_det": 9.5,
        "spin1x": 0.7,
        "inclination": 1.4,
        "d_lum": 99.0,
    }
    columns |= {"cbc_model": b"IMRPhenomXPHM", "f22_start": 15.0, "f22_ref_spin": 50.0}
    with h5py.File("lvk.h5", "w") as file:
        for name, value in (columns | further).items():
            file[f"cbc_waveform_params/{name}"] = [value]


def test_the_collaborations_layout_names_its_model_and_frequencies(command):
    write_lvk()
    point = {
        "mass1": 42,
        "mass2": 9.5,
        "spin1x": 0.7,
        "inclination": 1.4,
        "f_lower": 15,
        "f_ref": 50,
    }
    found = verified(command, "lvk.h5")["fitting_factor"]
    assert found == pytest.approx(
        [pycbcs_factor(point | {"approximant": "IMRPhenomXPHM"})], abs=1e-3
    )
    assert found < 0.96


@pytest.mark.quick
def test_an_option_of_lalsuites_that_pycbc_cannot_pass_is_refused():
    write_lvk(PhenomXPrecVersion=102)
    with pytest.raises(diffbank.InputError, match="PhenomXPrecVersion"):
        read_signals("lvk.h5")


def test_several_modes_from_pycbc_create_injections(command):
    point = {"approximant": "IMRPhenomXHM", "mass2": 9.5, "inclination": 1.4, "f_lower": 20}
    point["mode_array"] = "22 33"
    write_prior(
        "prior.ini", {"mass1": (41, 43)}, point | {"tc": 1, "ra": 0, "dec": 0, "distance": 1}
    )
    run("pycbc_create_injections --config-files prior.ini --ninjections 1 --output-file inj.hdf")
    found = verified(command, "inj.hdf")
    assert found["mode_array"].tolist() == [b"22 33"]
    expected = pycbcs_factor(point | {"mass1": found["mass1"][0]})
    assert found["fitting_factor"] == pytest.approx([expected], abs=1e-3)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "modes"),
    [("22", "22"), ("33 22", "22 33"), ("[(2, 2), (2, -2)]", "2-2 22"), ("2-1", "2-1"), ("", "")],
)
def test_modes_in_any_spelling(text, modes):
    assert mode_text(mode_code(text)) == modes


def dipole(strength=1.0):
    base = diffbank.get_model("TaylorF2")
    return diffbank.Model(
        name="Dipole",
        parameters=(*base.parameters[:4], "beta"),
        amplitude=base.amplitude,
        end_frequency=base.end_frequency,
        phase=lambda f, p: base.phase(f, p) + strength * p["beta"] * (f / 40) ** (-7 / 3),
    )


def test_a_signals_parameter_is_never_dropped_for_its_spelling(caplog):
    task = problem(approximant=dipole(), region={"extra": {"beta": (0, 90)}})
    bank, masses = diffbank.Bank({"mass1": [5.0], "mass2": [5.0]}), {"mass1": [5.0], "mass2": [5.0]}
    plain, capital = (
        diffbank.verify(bank, task, signals=masses | {name: [5.0]}).signals["fitting_factor"]
        for name in ("beta", "Beta")
    )
    assert plain == capital < 0.97
    with pytest.raises(diffbank.InputError, match="did you mean beta"):
        diffbank.verify(bank, task, signals=masses | {"betta": [5.0]})
    diffbank.verify(bank, task, signals=masses)
    assert "no beta" in caplog.text


def test_a_bank_is_never_filtered_with_another_users_model(monkeypatch):
    region = {"extra": {"beta": (1, 3)}}
    bank = diffbank.generate(problem((5, 5.1), approximant=dipole(), region=region))
    diffbank.write_bank(bank, "bank.hdf")
    source = f"import sys\nsys.path.append({str(Path(__file__).parent)!r})\n"
    source += "from test_injection_files import dipole\nsame, other = dipole(), dipole(1.5)\n"
    Path("models.py").write_text(source)
    monkeypatch.setenv("PYCBC_DIFFBANK_MODEL", f"{Path('models.py').absolute()}:same")
    assert len(filtered("bank.hdf")) == len(bank)
    monkeypatch.setenv("PYCBC_DIFFBANK_MODEL", f"{Path('models.py').absolute()}:other")
    with pytest.raises(diffbank.InputError, match="another model"):
        filtered("bank.hdf")
    with pytest.raises(diffbank.InputError, match="another model"):
        diffbank.verify(bank, problem((5, 5.1), approximant=dipole(1.5), region=region), count=9)
