import gzip
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import SMALL
from hypothesis import given
from hypothesis import strategies as st
from igwn_ligolw import lsctables, utils
from pycbc import pnutils
from pycbc.waveform.bank import TemplateBank, tuple_to_hash
from reference import prepared, problem

from pycbc_diffbank import Bank, InputError, Region, generate, read_bank, write_bank
from pycbc_diffbank.bank import xml_banks

pytestmark = pytest.mark.quick

COLUMNS = ("mass1", "mass2", "spin1z", "spin2z")
OLD_XML = """<?xml version='1.0' encoding='utf-8'?>
<!DOCTYPE LIGO_LW SYSTEM "ligolw_dtd.txt"{entities}>
<LIGO_LW><Table Name="sngl_inspiral:table">
<Column Type="ilwd:char" Name="sngl_inspiral:event_id"/>
<Column Type="real_4" Name="sngl_inspiral:mass1"/><Column Type="lstring" Name="sngl_inspiral:ifo"/>
<Column Type="real_4" Name="sngl_inspiral:mass2"/>
<Column Type="real_4" Name="sngl_inspiral:spin1z"/>
<Stream Delimiter="," Type="Local" Name="sngl_inspiral:table">
"sngl_inspiral:event_id:7",1.25,"H1,L1",2.5,0.5,
"sngl_inspiral:event_id:8",{mass},,1.5,-0.25
</Stream></Table></LIGO_LW>"""


@pytest.fixture(scope="module")
def bank():
    return generate(problem(region={"spin1z": (-0.3, 0.3)}))


def test_hdf_is_what_pycbc_expects(bank):
    write_bank(bank, "bank.hdf")
    with h5py.File("bank.hdf") as file:
        assert (
            set(file.attrs["parameters"])
            == set(file)
            == {*COLUMNS, "f_lower", "template_duration", "approximant", "template_hash"}
        )
        assert file["approximant"].dtype == "S32"
        assert all(file[name].dtype == np.float64 for name in COLUMNS)
    table = TemplateBank("bank.hdf").table
    assert table["template_hash"].tolist() == [
        tuple_to_hash(row) for row in zip(*map(bank.__getitem__, COLUMNS))
    ]


def test_extra_parameters_count_in_the_hash():
    same = {name: np.full(2, 1.0) for name in COLUMNS}
    write_bank(Bank(same | {"lambda1": np.array([10.0, 20.0])}), "bank.hdf")
    assert read_bank("bank.hdf")["template_hash"].tolist() == [
        tuple_to_hash((1.0, 1.0, 1.0, 1.0, tides)) for tides in (10.0, 20.0)
    ]


def test_xml_is_what_gstlal_expects(bank):
    write_bank(bank, "bank.xml.gz")
    table = lsctables.SnglInspiralTable.get_table(utils.load_filename("bank.xml.gz"))
    assert len(table.columnnames) == len(lsctables.SnglInspiralTable.validcolumns)
    assert len({row.Gamma0 for row in table}) == len(table) == len(bank)
    for row in table:
        masses = row.mass1, row.mass2
        assert (row.mchirp, row.eta) == pytest.approx(pnutils.mass1_mass2_to_mchirp_eta(*masses))
        assert (row.tau0, row.tau3) == pytest.approx(pnutils.mass1_mass2_to_tau0_tau3(*masses, 40))
        assert row.f_final == pytest.approx(pnutils.f_SchwarzISCO(row.mtotal))
        assert row.chi == pytest.approx(row.mass1 * row.spin1z / sum(masses), abs=1e-7)
        assert (row.alpha6, row.alpha3) == (40, 0)


def test_provenance(command):
    command("generate", SMALL, "--random-seed 5 --output-file bank.hdf 'a <b> & \"c\".xml'")
    record = read_bank("bank.hdf").provenance
    assert record == read_bank('a <b> & "c".xml').provenance
    assert record["command"].startswith("pycbc_diffbank_generate --min-mass1 4")
    assert (record["random_seed"], record["min_match"], record["coverage"]) == (5, 0.97, 0.99)
    assert record["region"]["mass1"] == [4, 6]
    assert {"pycbc_diffbank", "pycbc", "jax"} <= set(record["versions"])
    assert len(record["spectrum_digest"]) == 64


@given(
    st.lists(
        st.tuples(
            st.floats(1, 500, width=32),
            st.floats(0.125, 1, width=32),
            st.floats(-1, 1, width=32),
            st.floats(-1, 1, width=32),
        ),
        max_size=20,
    ),
    st.sampled_from([".hdf", ".h5", ".xml", ".xml.gz"]),
    st.text(),
)
def test_round_trip(values, extension, note):
    columns = dict(zip(COLUMNS, np.reshape(values, (-1, 4)).T.astype(float)))
    extras = {
        "f_lower": np.full(len(values), 20.0),
        "approximant": np.full(len(values), "TaylorF2"),
    }
    write_bank(Bank(columns | extras, {"note": note}), "bank" + extension)
    again = read_bank("bank" + extension)
    assert again.provenance == {"note": note}
    assert all(np.array_equal(again[name], columns[name]) for name in COLUMNS)


def test_rounding_to_single_precision_stays_in_the_region():
    region = Region(
        mass1=(1.1, 4.3),
        mass2=(1.1, 4.3),
        total_mass=(2, 5.9),
        ns_spin=(-0.05, 0.05),
        bh_spin=(-0.9, 0.9),
        ns_bh_boundary_mass=2.8,
    )
    columns = {
        "mass1": np.array([2.8, 4.3, 3.1]),
        "mass2": np.array([1.1, 1.6, 2.8]),
        "spin1z": np.array([0.9, -0.9, 0.3]),
        "spin2z": np.array([0.05, -0.05, 0.9]),
        "f_lower": np.full(3, 20.0),
        "f_final": np.full(3, 500.0),
    }
    write_bank(Bank(columns, prepared().but(region=region).record()), "bank.xml")
    rounded = read_bank("bank.xml")
    assert (rounded["mass1"] >= 2.8).all() and (rounded["mass1"] <= 4.3).all()
    assert (rounded["mass1"] + rounded["mass2"] <= 5.9).all() and rounded["mass2"][2] >= 2.8
    assert (np.abs(rounded["spin2z"][:2]) <= 0.05).all()


def test_rounding_never_merges_templates():
    close = Bank({"mass1": np.array([2, 2 + 1e-9]), "mass2": np.ones(2), "f_lower": np.ones(2)})
    with pytest.raises(InputError, match="identical"):
        write_bank(close, "bank.xml")


def test_old_ids_and_swapped_bodies():
    Path("old.xml").write_text(OLD_XML.format(entities="", mass=3))
    assert [read_bank("old.xml")[name].tolist() for name in COLUMNS] == [
        [2.5, 3],
        [1.25, 1.5],
        [0, -0.25],
        [0.5, 0],
    ]
    with h5py.File("tidal.hdf", "w") as file:
        file.update({"mass1": [1.0], "mass2": [2.0], "lambda1": [900.0], "lambda2": [30.0]})
    assert (read_bank("tidal.hdf")["lambda1"], read_bank("tidal.hdf")["lambda2"]) == (30, 900)


def test_sbanks_empty_file():
    with h5py.File("empty.hdf", "w") as file:
        file.attrs["empty_file"] = True
    assert len(read_bank("empty.hdf")) == 0


@pytest.mark.parametrize("name", ["bank.hdf", "bank.xml", "bank.xml.gz"])
@pytest.mark.parametrize("kept", [0, 0.3, 0.99])
def test_a_truncated_bank_is_named_as_such(bank, name, kept):
    write_bank(bank, name)
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=f"{name} is damaged or truncated"):
        read_bank(name)


def test_a_flipped_bit_is_noticed(bank):
    write_bank(bank, "bank.hdf")
    content = bytearray(Path("bank.hdf").read_bytes())
    content[content.index(bank["mass2"].tobytes()) + 3] ^= 1
    Path("bank.hdf").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_bank("bank.hdf")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OLD_XML.format(entities=' [<!ENTITY m "3">]', mass="&m;"), "Entities are not expanded"),
        (OLD_XML.format(entities="", mass="nan"), "row 1 is not a binary"),
        (OLD_XML.format(entities="", mass="heavy"), "damaged"),
        (OLD_XML.format(entities="", mass=3).replace(",-0.25", ""), "damaged"),
        ("<LIGO_LW>" * 100 + "</LIGO_LW>" * 100, "nests deeper"),
        ("<LIGO_LW/>", "sngl_inspiral"),
        ("1.4 1.4\n", "not a bank"),
    ],
)
def test_bad_xml(text, cause):
    Path("bank.xml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_bank("bank.xml")


def test_unpacked_size_is_limited(monkeypatch):
    monkeypatch.setattr(xml_banks, "XML_SIZE_LIMIT", 2**21)
    Path("bank.xml.gz").write_bytes(gzip.compress(b"<LIGO_LW>" + b" " * 2**23))
    with pytest.raises(InputError, match="more than 2 MiB"):
        read_bank("bank.xml.gz")
    with h5py.File("bank.hdf", "w") as file:
        file.create_dataset("mass1", (2**40,), float, chunks=True)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_bank("bank.hdf")


def test_a_later_format_asks_for_an_upgrade(bank):
    write_bank(bank, "bank.hdf")
    with h5py.File("bank.hdf", "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match="Upgrade"):
        read_bank("bank.hdf")
