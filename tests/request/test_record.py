"""A bank holds all that it was made for, and keeps it through every command."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import BAND, MASSES, NOISE, SMALL, requested
from pycbc.waveform import get_waveform_filter_length_in_time
from pycbc.waveform.bank import tuple_to_hash
from reference import filtered, problem, rows, shared_bank, spectrum

import pycbc_diffbank as diffbank
from pycbc_diffbank import read_bank
from pycbc_diffbank.core.parameters import MASSES_AND_SPINS

EARLY = (
    f"--min-mass1 1.4 --max-mass1 1.45 --min-mass2 1.4 --max-mass2 1.45 {NOISE} --min-match 0.97"
)
EARLY += " --f-low 20 --f-upper 49"


def last_frequencies(path, **options):
    return np.array([np.flatnonzero(x.numpy())[-1] for x in filtered(path, 1, **options)])


def report(command, path, *words, status=0):
    line = "--num-signals 400 --output-json found.json"
    command("verify", "--bank-file", path, line, *words, status=status)
    return json.loads(Path("found.json").read_text())


def write_psd(path, tilt=0.0):
    f = np.geomspace(10, 2048, 500)
    np.savetxt(path, np.column_stack([f, spectrum()(f) * (f / 100) ** tilt]))


@pytest.mark.quick
def test_early_warning_rows_end_with_their_band_through_shards_and_refreshes(command):
    for shard in range(2):
        command("generate", EARLY, f"--shard {shard}/2 -O {shard}.hdf")
    command("merge", "0.hdf 1.hdf -O merged.hdf")
    command("generate", "--seed-bank merged.hdf --psd-model AdvVirgo -O virgo.hdf virgo.xml")
    for path in ("merged.hdf", "virgo.hdf", "virgo.xml"):
        assert set(last_frequencies(path, approximant="TaylorF2")) <= {48, 49}

    command("generate", "--seed-bank merged.hdf --f-upper 512 --prune-seed -O both.hdf")
    ends, found = last_frequencies("both.hdf"), report(command, "both.hdf")
    assert (ends <= 49).any() and (ends >= 511).any()
    assert [one["problem"]["f_upper"] for one in found["demands"]] == [512, 49]
    both = read_bank("both.hdf")
    assert diffbank.verify(both, count=400).passed
    assert not diffbank.verify(both[ends > 49], count=400).passed  # those give no warning


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        ("--psd-model AdvVirgo", []),
        ("--max-mass1 7", []),
        ("--min-match 0.98", []),
        ("--min-match 0.95", [(40, 0.97)]),
        ("--f-low 50", [(40, 0.97)]),
        ("--coverage 0.9", [(40, 0.97)]),
        ("--max-mass1 5 --max-mass2 5", [(40, 0.97)]),
        ("--approximant IMRPhenomD", [(40, 0.97)]),
        ("--min-match 0.95 --replace-region", []),
    ],
)
def test_a_seeds_target_is_kept_unless_the_new_one_asks_as_much(small, change, kept):
    _, *others = requested("--seed-bank bank.hdf", change).targets
    assert [(x.problem.f_low, *x.problem.matches.values) for x in others] == kept


def test_a_refresh_keeps_what_it_is_not_told_to_change_and_lists_the_rest(command):
    noise = "--psd-model AdvVirgo aLIGOZeroDetHighPower --cover-each-detector"
    command("generate", MASSES, BAND, noise, "--worst-match 0.965 --coverage 0.995 -O old.hdf")
    request = requested("--seed-bank old.hdf --max-mass1 6.2")
    assert [(x.worst_match, x.coverage) for x in request.all_targets] == [(0.965, 0.995)] * 3
    printed = command("generate", "--seed-bank old.hdf --max-mass1 6.2 -O new.hdf").out
    assert "Changed from the seed: mass1 from [4, 6] to [4, 6.2]\n" in printed


@pytest.mark.parametrize(
    "options",
    [
        MASSES,
        f"{MASSES} --coverage-of population --population inputs/signals.txt",
        "--cover-signals inputs/signals.txt",
    ],
    ids=["region", "population", "list"],
)
def test_a_bank_needs_none_of_the_files_that_it_was_made_from(command, options):
    def write_inputs(low, tilt):
        write_psd("inputs/psd.txt", tilt)
        masses = np.random.default_rng(0).uniform(low, low + 0.3, (300, 2))
        np.savetxt("inputs/signals.txt", masses, header="mass1 mass2")

    Path("inputs").mkdir()
    write_inputs(5.5, 0)
    command("generate", BAND, options, "--psd-file inputs/psd.txt -O bank.hdf bank.xml")
    before = report(command, "bank.hdf", "--require-coverage 0.98")
    write_inputs(4.2, -2)
    assert report(command, "bank.hdf")["families"] == before["families"]
    shutil.rmtree("inputs")
    assert report(command, "bank.xml")["coverage"] == pytest.approx(before["coverage"], abs=0.005)
    assert "0 added" in command("generate", "--seed-bank bank.hdf -O same.hdf").out


def test_a_band_is_widened_only_with_the_spectrum_that_made_the_bank(command, refused):
    write_psd("psd.txt")
    command("generate", MASSES, BAND, "--psd-file psd.txt -O bank.hdf")
    lower = "--seed-bank bank.hdf --f-low 30 --restart-seed"
    f = np.geomspace(30, 40, 50)
    found = requested(lower).targets[0].problem.spectrum(f)
    np.testing.assert_array_equal(found, diffbank.read_spectrum("psd.txt")(f))
    write_psd("psd.txt", 1)
    assert "psd.txt is gone or has changed" in refused("generate", lower, "-O lower.hdf")


@pytest.mark.quick
def test_python_and_the_commands_take_each_others_banks(command, small):
    diffbank.write_bank(shared_bank(), "python.hdf")
    command("verify", "--bank-file python.hdf --require-coverage 0.99")
    bank = read_bank("bank.hdf")
    assert diffbank.verify(bank).passed
    again = diffbank.generate(seed_banks=[bank])
    assert np.array_equal(again["template_hash"], bank["template_hash"])
    with pytest.raises(diffbank.InputError, match="give a problem"):
        diffbank.verify(diffbank.Bank({"mass1": [5.0], "mass2": [5.0]}))


def test_every_target_is_held_to_the_reference():
    heavier = problem((7, 8), approximant="IMRPhenomD")
    seed = shared_bank()[::2]
    alone, both = (diffbank.generate(heavier, seed_banks=x) for x in ([], [seed]))
    assert (
        both.provenance["reference_check"]["pairs"]
        > 1.5 * alone.provenance["reference_check"]["pairs"]
    )


def in_place(bank):
    bank["mass1"][0] = 9.0
    return bank


def in_a_frame(bank):
    frame = bank.to_pandas()
    frame.loc[0, "mass1"] = 9.0
    return diffbank.Bank(frame)


def in_new_columns(bank):
    heavier = np.append(9.0, bank["mass1"][1:])
    return diffbank.Bank({**bank.columns, "mass1": heavier}, bank.provenance)


@pytest.mark.parametrize("edit", [in_place, in_a_frame, in_new_columns])
def test_an_edited_row_loses_its_hash_and_duration_and_the_bank_its_coverage(small, edit):
    diffbank.write_bank(edit(read_bank("bank.hdf")), "edited.hdf")
    old, new = read_bank("bank.hdf"), read_bank("edited.hdf")
    assert "measured_coverage" not in new.provenance and new.provenance["f_low"] == 40
    assert new["template_hash"][0] == tuple_to_hash(tuple(new[0][x] for x in MASSES_AND_SPINS))
    expected = get_waveform_filter_length_in_time(**rows(new.columns)[0])
    assert new["template_duration"][0] == pytest.approx(expected, rel=1e-4)
    assert list(new[1:]) == list(old[1:])


def test_a_part_of_a_bank_claims_no_coverage_and_a_reordered_one_does():
    bank = shared_bank()
    assert "measured_coverage" not in bank[::2].provenance
    assert bank[::-1].provenance == bank.provenance
    assert diffbank.verify(bank[::2], count=400).passed is False


@pytest.mark.parametrize("section", ["region", "tmpltbank-heavy"])
def test_a_section_with_our_options_is_never_passed_over(refused, section):
    Path("bank.ini").write_text(f"[tmpltbank]\nf-low = 40\n[{section}]\nmax-spin1z = 0.5\n")
    message = refused("generate", SMALL, "--config-file bank.ini -O bank.hdf")
    assert f"[{section}]" in message and "max-spin1z" in message
