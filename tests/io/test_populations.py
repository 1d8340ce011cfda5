"""Lists of sources in the forms that people hold them."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import SMALL
from pycbc import conversions
from reference import write_prior

from pycbc_diffbank import InputError
from pycbc_diffbank.problem.population import read_population

pytestmark = pytest.mark.quick

MASS1, MASS2, SPIN = np.array([5.5, 6, 5]), np.array([4.5, 4, 5]), np.array([0.1, -0.2, 0])
WEIGHT, REDSHIFT = np.array([1, 0.5, 0.25]), np.array([0.1, 0.2, 0])
NAMINGS = {
    "ours": {"mass1": MASS1, "mass2": MASS2, "spin1z": SPIN, "weight": WEIGHT},
    "bilby": {"mass_1": MASS1, "mass_2": MASS2, "spin_1z": SPIN, "weights": WEIGHT},
    "short": {"m1": MASS1, "m2": MASS2, "chi_eff": SPIN, "weights": WEIGHT},
    "chirp": {
        "chirp_mass": conversions.mchirp_from_mass1_mass2(MASS1, MASS2),
        "mass_ratio": MASS2 / MASS1,
        "a_1": np.full(3, 0.5),
        "tilt_1": np.arccos(2 * SPIN),
        "weight": WEIGHT,
    },
    "source": {
        "mass1_source": MASS1 / (1 + REDSHIFT),
        "mass2_source": MASS2 / (1 + REDSHIFT),
        "redshift": REDSHIFT,
        "spin1z": SPIN,
        "weights": WEIGHT,
    },
}


def write(form, columns):
    records = np.rec.fromarrays(columns.values(), names=list(columns))
    if form in ("csv", "text"):
        separator, mark = (",", "") if form == "csv" else (" ", "# ")
        np.savetxt(
            "sources", records, delimiter=separator, header=separator.join(columns), comments=mark
        )
    elif form == "npy":
        with open("sources", "wb") as file:
            np.save(file, records)
    else:
        with h5py.File("sources", "w") as file:
            if form == "events":  # the injection sets of the fourth observing run
                file["events"] = records
            else:  # and of the third, or else our own layout
                (file.create_group("injections") if form == "group" else file).update(columns)


@pytest.mark.parametrize("form", ["csv", "text", "npy", "hdf", "group", "events"])
@pytest.mark.parametrize("naming", NAMINGS)
def test_every_form_and_naming(form, naming, caplog):
    write(form, NAMINGS[naming] | {"sampling_pdf": WEIGHT})
    found = read_population("sources")
    for name, expected in NAMINGS["ours"].items():
        np.testing.assert_allclose(found[name], expected, atol=1e-12)
    assert caplog.messages[-1] == "These columns of sources are not used: sampling_pdf."
    assert len(caplog.messages) == 1 + (naming in ("short", "chirp"))  # which leave a spin open


def test_a_spreadsheets_export():
    Path("sources").write_text('Sources\r\n"event";"m1 [Msun]";"m2 [Msun]"\r\nA;5,5;4,5\r\n;;\r\n')
    assert read_population("sources")["mass1"].tolist() == [5.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mass1,mass2\n5,heavy\n", "holds text"),
        ("5 4\n6 5\n", "names its columns"),
        ("mass1_source mass2_source\n5 4\n", "redshift"),
        ("mass1 mass2\n5 4\n6\n", "Line 3"),
    ],
)
def test_what_is_ambiguous_is_refused(text, cause):
    Path("sources").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_population("sources")


def test_masses_that_are_text():
    with pytest.raises(InputError, match="mass1 of the signals holds text"):
        read_population({"mass1": np.array(["heavy"]), "mass2": np.array(["4"])})
    assert read_population({"mass1": np.array(["5.5"]), "mass2": np.array([b"4"])})["mass2"] == 4


def test_a_configuration_of_pycbc_create_injections():
    static = {"approximant": "IMRPhenomD", "taper": "start", "f_lower": 20, "tc": 1e9}
    write_prior("prior.ini", {"mass1": (5, 6), "mass2": (4, 5)}, static)
    text = Path("prior.ini").read_text().replace("[static", "distance =\n[static")
    Path("prior.ini").write_text(f"{text}\n[prior-distance]\nname = gaussian\ndistance_mean = 99\n")
    found = read_population("prior.ini")
    assert np.mean(found["mass1"]) == pytest.approx(5.5, abs=0.01) and found["taper"].all()


def test_absent_spins_are_named(command):
    write("csv", {"mass1": MASS1, "mass2": MASS2})
    line = SMALL, "--max-spin1z 0.05 --num-templates 420 --population sources -O bank.hdf"
    assert "lacks spin1z, so its sources are spread" in command("generate", *line).err
    notes = command("verify", "--bank-file bank.hdf --population sources --num-signals 50").err
    assert "no spin1z, so that is taken as zero" in notes
