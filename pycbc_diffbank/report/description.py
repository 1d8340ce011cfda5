"""What a bank is, and how two differ, in lines of words. No waveform is made."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..bank.bank import Bank, waveform_keys
from ..bank.hdf_banks import known_hashes
from ..bank.sub_banks import files_with_waveforms, part_of, sub_bank_files
from ..compression.points import least_segments
from ..core.arrays import Column
from ..core.parameters import parameters_in_use
from ..outputs.columns import search_advice
from ..problem.rules import model_files, model_rules
from ..request.record import Record, record_of
from ..searches.gstlal import gstlal_commands
from ..searches.rows import row_names, usual_durations
from ..verification.verdict import sampling_in_words, templates_in_words
from .summary import worth_in_words


def description(bank: Bank, path: str) -> Iterator[str]:
    """Yield a bank's size and durations, what it was made for, and what it needs of a search."""
    record = record_of(bank)
    yield f"{path}: {templates_in_words(len(bank))}"
    yield from _indented(_rows(bank))
    if record is None:
        yield "It does not record what it was made for."
    else:
        yield f"Made for, by release {record.get('versions', {}).get('pycbc_diffbank', 'unknown')}:"
        yield from _indented(_purpose(record))
    if needs := list(_needs(bank, record, path)) if len(bank) else []:
        yield "A search needs to know:"
        yield from _indented(needs)


def changes_between(old: Bank, new: Bank, names: list[str]) -> Iterator[str]:
    """Yield which rows the second bank kept, added and dropped, and how its request differs."""
    yield f"From {names[0]} to {names[1]}: {len(old):,} to {templates_in_words(len(new))}"
    before, after = _keys(old, new), _keys(new, old)
    kept = np.isin(after, before)
    yield (
        f"  Rows: {kept.sum():,} kept, {(~kept).sum():,} added, "
        f"{(~np.isin(before, after)).sum():,} dropped"
    )
    shared = min(len(old), len(new))
    if moved := kept.sum() - (before[:shared] == after[:shared]).sum():
        yield f"  {moved:,} of the kept rows have another number, by which PyCBC knows them"
    if renamed := (kept & ~np.isin(known_hashes(new), known_hashes(old))).sum():
        yield f"  {renamed:,} of the kept rows have another template_hash"
    for verb, first, second in (("gained", new, old), ("lost", old, new)):
        if columns := sorted(first.columns.keys() - second.columns.keys()):
            yield f"  Columns {verb}: {', '.join(columns)}"
    earlier, later = record_of(old), record_of(new)
    if earlier and later:
        yield f"  Changed in the request: {', '.join(earlier.changes_to(later)) or 'nothing'}"


def _keys(bank: Bank, other: Bank) -> Column:
    """Return a number for each row that tells its waveform, as far as both banks' files do.

    XML has single precision and no approximant, and an end for every row.
    """
    names = [
        *parameters_in_use(bank.columns),
        *(x for x in ("approximant", "f_lower") if x in other),
    ]
    is_alike = bank.stored.is_xml == other.stored.is_xml
    names += ["f_final"] * (is_alike and "f_final" in other)
    columns = {name: bank[name] for name in names if name in bank}
    if not is_alike:
        columns = {
            x: y.astype(np.float32) if y.dtype.kind == "f" else y for x, y in columns.items()
        }
    return waveform_keys({"mass1": bank["mass1"]} | columns, columns)


def _rows(bank: Bank) -> Iterator[str]:
    """Yield the rows' models, the range of each parameter, and their durations."""
    if not len(bank):
        return
    if "approximant" in bank:
        counted = zip(*np.unique(bank["approximant"], return_counts=True))
        yield "Models: " + ", ".join(f"{name} ({count:,})" for name, count in counted)
    names = [*parameters_in_use(bank.columns), "mchirp", "f_lower", "f_final"]
    for name in (x for x in names if x in bank or x == "mchirp"):
        low, high = bank[name].min(), bank[name].max()
        yield f"{name}: {low:.5g}" + f" to {high:.5g}" * bool(high > low)
    durations = bank.columns.get("template_duration", np.zeros(1))
    if not (durations > 0).all() and (bank.columns.get("f_lower", np.zeros(1)) > 0).all():
        durations = usual_durations(bank.columns)
    if (durations > 0).all():
        yield "Durations: {:.3g} to {:.4g} s, with a median of {:.3g} s".format(
            *np.quantile(durations, [0, 1, 0.5])
        )
    else:
        yield "Durations: not known, as the rows lack an approximant or an f_lower"


def _purpose(record: Record) -> Iterator[str]:
    """Yield the targets, the noise and any budget, with what was measured of the bank."""
    yield from map(record.described, range(len(record)))
    names = [record.get("spectrum_name"), *record.get("detector_names", ())]
    noise = [
        x for value in record.get("noise", {}).values() if isinstance(value, list) for x in value
    ]
    yield f"Noise: {', and in each of '.join(filter(None, names)) or ' '.join(map(str, noise))}"
    if templates := record.get("num_templates"):
        yield f"A budget of {templates:,}" + ", which is less than a cover" * (
            not record.is_promised
        )
    if measured := record.get("measured_coverage"):
        asked = f"{record.get('coverage'):g}" if record.is_promised else "none"
        yield f"Coverage: {measured['coverage']:.4f} was measured, and {asked} promised"
    yield from worth_in_words(record)
    yield sampling_in_words({x: record.get(x) for x in ("sample_rate", "lowest_sample_rate")})


def _needs(bank: Bank, record: Record | None, path: str) -> Iterator[str]:
    """Yield sentences on the options and files that a search of the bank needs."""
    if record and record.get("search") == "gstlal":
        yield "It is placed for GstLAL or SGNL, which read it as XML."
        settings = record.settings()
        is_recorded = "sample_rate" in record.get("search_needs", ())  # from release 1.5
        if bank.stored.is_xml and is_recorded and not model_files(rules := settings["approximant"]):
            named = {**bank.columns, "approximant": row_names(bank.columns, model_rules(rules))}
            yield from gstlal_commands(replace(bank, columns=named), settings, path)
        return
    if record:
        yield "The band is {:g} to {:g} Hz.".format(*record.band)
    yield from search_advice(bank)
    if files_with_waveforms(bank):
        yield (
            "It stores its waveforms, for --use-compressed-waveforms. Unless it was given a "
            f"--segment-length, the search's must be {least_segments(bank.columns).max():g} s or a "
            "higher power of two."
        )
    if part := part_of(bank):
        yield f"It is a sub-bank of {part['bank'] or part['set']}."
    elif files := sub_bank_files(bank):
        yield f"It is split into {len(files):,} sub-banks, {next(iter(files.values()))} and so on."


def _indented(lines: Iterable[str]) -> Iterator[str]:
    return (f"  {line}" for line in lines)
