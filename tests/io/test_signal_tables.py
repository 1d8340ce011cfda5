"""A table of signals is read as what it says it is, or refused with the column's name."""

import gzip
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest

from pycbc_diffbank import InputError, read_signals
from pycbc_diffbank.core import table_files

pytestmark = pytest.mark.quick

TWO = {"mass1": [20.5, 22], "mass2": [19.5, 18]}
CHIRP = [f"{(a * b) ** 0.6 / (a + b) ** 0.2:.4g}" for a, b in zip(*TWO.values())]
SAME = {
    "a heading of np.savetxt's": "# mass1, mass2\n20.5 19.5\n22 18\n",
    "a note below the heading": "mass1,mass2\n# mass1 is the heavier\n20.5,19.5\n22,18\n",
    "a remark after a row": "mass1 mass2\n20.5 19.5  # the loud one\n22 18\n",
    "a hash in a cell": "name,mass1,mass2\nevent #1,20.5,19.5\nevent #2,22,18\n",
    "units": "mass1 [Msun]  mass2 [Msun]\n20.5 19.5\n22 18\n",
    "a row of units": "mass1,mass2\nkg,solar masses\n4.0762402e31,19.5\n4.3745017e31,18\n",
    "words": "Primary mass (M\u2609);Secondary mass (M\u2609)\n20,5;19,5\n22;18\n",
    "both frames": "m1 (source frame),m2 (source frame),m1 (detector frame),m2 (detector frame)\n"
    "10.25,9.75,20.5,19.5\n11,9,22,18\n",
    "a redshift": "m1_src m2_src z\n10.25 9.75 1\n20 16.363636 0.1\n",
    "a total": "event,mass1,mass2\nA,20.5,19.5\nB,22,18\nTotal,42.5,37.5\n",
    "two files joined": "mass1 mass2\n20.5 19.5\nmass1 mass2\n22 18\n",
    "a rounded chirp mass": f"mass1 mass2 mchirp\n20.5 19.5 {CHIRP[0]}\n22 18 {CHIRP[1]}\n",
    "traces that are zero": "mass1 mass2 tidal chi_p\n20.5 19.5 0 0\n22 18 0.0 0\n",
    "a remnant's spin": "mass1 mass2 final_spin\n20.5 19.5 0.7\n22 18 0.7\n",
    "rows in JSON": '[{"mass1": 20.5, "mass2": 19.5}, {"mass1": 22, "mass2": 18}]',
}
REFUSED = {
    "mass1 mass2 redshift\n20 19 0.4": "redshift .* which frame",
    "# source-frame masses\nmass1 mass2\n20 19": "source frame",
    "mass1,mass2,Spin of the heavier\n20,19,0.4": "Spin of the heavier .* about spins",
    "mass1 mass2 a_1\n20 19 0.4": "a_1 .* no direction",
    "mass1 mass2 spin1z spin2z chi_p\n20 19 0.1 0.1 0.6": "chi_p .* other columns",
    "mass1 mass2 spin1z spin2z xi1\n20 19 0.1 0.1 0.6": "xi1 .* in-plane",
    "mass1 mass2 spin1z spin2z chi_eff\n20 19 0.11 0.12 0.61": "chi_eff .* other columns",
    "mass1 mass2 chi_eff chi_a\n20 19 0.1 0.4": "chi_a .* several ways",
    "mass1 mass2 lambda_symmetric\n2 1.9 400": "lambda_symmetric .* tides",
    "mass1 mass2 log10_eccentricity\n20 19 -1": "log10_eccentricity .* eccentricity",
    "mass1 mass2 chirp_mass\n20.1 19.2 25.5": "chirp_mass .* other columns",
    "mchirp q spin1z spin2z\n8 0.3 0 0.7": "q .* which body",
    "mass1 mass2 iota\n20 19 60": "iota .* radians",
    "mass1,mass2,spin1z\n20,19,0.3\n20,19,": "spin1z .* blank.* row 2",
    "mass1\tmass2\tweight\n20.5\t19.5\t950\n40.5\t39.5\t1,200": "1,200 in the column weight",
    "mass1,mass2,weight\n20.5,19.5,950\n40.5,39.5,1,200": "Line 3 .* 4 values for 3",
    "mass1 mass2\n20 19\n21 18\n22 17\n63 54": "sum of the others",
    "# mass1 mass2\n20 19\n# mass2 mass1\n18 21": "Line 3 .* another order",
}


def read(text):
    Path("signals").write_text(text)
    return read_signals("signals")


@pytest.mark.parametrize("case", SAME)
def test_ordinary_tables(case):
    found = read(SAME[case])
    assert found.keys() == TWO.keys()
    np.testing.assert_allclose([found[name] for name in TWO], list(TWO.values()), 1e-6)


@pytest.mark.parametrize("text", REFUSED, ids=range(len(REFUSED)))
def test_nothing_physical_is_assumed(text):
    with pytest.raises(InputError, match=REFUSED[text]):
        read(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("m1 m2 a1 a2 a1z a2z\n20 19 -0.5 0.2 -0.5 0.2", {"spin1z": -0.5, "spin2z": 0.2}),
        ("m1,m2,spin_1z,spin_2z,chi_eff\n20,19,,,0.4", {"spin1z": 0.4, "spin2z": 0.4}),
        ("m1,m2,inclination [deg]\n20,19,90", {"inclination": np.pi / 2}),
        ("m1,m2,cos_iota,\u039b_2\n20,1.4,0,500", {"inclination": np.pi / 2, "lambda2": 500}),
    ],
)
def test_further_parameters(text, expected):
    found = read(text)
    assert {name: found[name][0] for name in found.keys() - TWO.keys()} == pytest.approx(expected)


def test_the_first_catalogues_layout():
    names = (
        "costheta_jn,m1_detector_frame_Msun,m2_detector_frame_Msun,spin1,spin2,costilt1,costilt2"
    )
    with h5py.File("event.hdf5", "w") as file:
        for name, mass in {
            "IMRPhenomPv2_posterior": 36,
            "Overall_posterior": 37,
            "prior": 80,
        }.items():
            file[name] = np.rec.fromrecords(
                [(0.5, mass, 29.0, 0.5, 0.3, 0.6, 1.0)] * 99, names=names
            )
    with pytest.raises(InputError, match=r"analyses IMRPhenomPv2_posterior, Overall_posterior\."):
        read_signals("event.hdf5")
    found = read_signals("event.hdf5:IMRPhenomPv2_posterior")
    assert (found["mass1"][0], found["approximant"][0]) == (36, "IMRPhenomPv2")
    np.testing.assert_allclose([found["spin1z"], found["spin2z"]], 0.3)
    np.testing.assert_allclose(np.hypot(found["spin1x"], found["spin1y"]), 0.4)
    assert np.ptp(found["spin1x"]) > 0.7 and "spin2x" not in found


def test_memory_follows_the_columns_that_are_used():
    others = ",".join(f"column{x}" for x in range(50))
    Path("wide.csv").write_text(
        f"mass1,mass2,{others},note\n20,19{',0.123456' * 50},{'see the review ' * 500}\n"
        + f"20,19{',0.123456' * 50},\n" * 50_000
    )
    tracemalloc.start()
    assert len(read_signals("wide.csv")["mass1"]) == 50_001
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Path("wide.csv").stat().st_size


@pytest.mark.parametrize(
    ("limit", "cause"), [("TABLE_SIZE_LIMIT", "holds more than"), ("MOST_ROWS", "rows")]
)
def test_a_file_past_a_limit_is_refused_before_it_is_parsed(monkeypatch, limit, cause):
    monkeypatch.setattr(table_files, limit, 2**20)
    Path("vast.gz").write_bytes(gzip.compress(b"mass1 mass2\n5 broken\n" + b"5 4\n" * 2**21))
    with pytest.raises(InputError, match=cause):
        read_signals("vast.gz")
