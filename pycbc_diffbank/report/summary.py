"""What a finished run prints."""

import os
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..bank.bank import Bank
from ..bank.formats import is_xml
from ..compression.storing import Written
from ..core.parameters import describe
from ..request.record import Record
from ..run.assembly import family_in_words
from ..searches.gstlal import gstlal_commands
from ..verification.verdict import sampling_in_words, volume_in_words


def closing_summary(bank: Bank, paths: list[str]) -> str:
    """Return the lines that generate and merge print, from the bank's record alone."""
    record, request = bank.provenance, Record(bank.provenance)
    measured, seeds = record["measured_coverage"], record["seed_templates"]
    origin = f" ({seeds:,} from the seed)" if seeds and not record.get("only_new_templates") else ""
    lines = [f"{len(bank):,} templates{origin} written to {', '.join(paths)}"]
    lines += record.get("read", ())
    if seed := record.get("seed"):
        fresh = f"; a fresh bank of this region would have about {seed['fresh_size'] or 0:,}"
        counts = "Seed: {kept:,} kept, {added:,} added, {dropped:,} dropped".format(**seed)
        lines.append(counts + fresh * bool(seed["fresh_size"]))
    if "changes" in record:
        lines.append(f"Changed from the seed: {', '.join(record['changes']) or 'nothing'}")
    for index in range(1, len(request)):
        lines.append(f"It also covers {request.described(index)}")
    if request.is_list(0):
        lines.append(f"Given signals: {request.covered_in_words(0)}")
        for family, held in measured["families"].items():
            if family.startswith("held back"):
                lines.append(
                    f"{family.capitalize()} at first: {held['coverage']:.4f} +/- "
                    f"{held['error']:.4f} of {held['points']:,} were covered by the bank of the "
                    "others"
                )
    else:
        whose = " of the population" * (request.get("coverage_of") == "population")
        target = f"target {request.get('coverage'):g}"
        if not request.is_promised:
            target = "the budget is less than a cover, so none is promised"
        lines.append(
            f"Coverage{whose}: {measured['coverage']:.4f} +/- {measured['error']:.4f} on "
            f"{measured['points']:,} fresh points ({target})"
        )
    if len(measured["families"]) > 1 and measured["lowest"] and not request.is_list(0):
        lowest = measured["lowest"]
        lines += [
            "  " + _by_family(measured["families"]),
            f"  lowest: {lowest['covered'] / lowest['points']:.4f}, "
            f"{family_in_words(lowest['family'])} signals "
            f"of chirp mass {lowest['chirp_mass'][0]:.4g} to {lowest['chirp_mass'][1]:.4g}",
        ]
    if left_out := measured.get("left_out"):
        lines.append(
            f"  no templates were placed for {sum(x['share'] for x in left_out):.2%} of the "
            f"population, of chirp mass {_joined([x['chirp_mass'] for x in left_out])}"
        )
    lines += worth_in_words(request)
    if (check := record["reference_check"])["pairs"]:
        lines.append(
            f"Reference match: {check['pairs']} signals near the minimal match were checked, and "
            f"differ by at most {check['largest_difference']:.4f}; none was overstated by more "
            f"than {check['largest_overstatement']:.4f}"
        )
    lines.append(f"Model: {' '.join(request.get('approximant'))}")
    lines.append(sampling_in_words(record))
    if worst := dict(record["worst_match"] or {}):
        lines.append(f"Worst match found: {worst.pop('match'):.4f} at {describe(worst)}")
    if floor := request.get("worst_match_floor"):
        search = record["hole_search"]
        ending = (
            "Some hole searches still found points"
            if search.get("unfinished")
            else "The last hole searches found no point"
        )
        lines.append(
            f"{ending} below {floor:g}, after {search.get('hunts', 0):,} searches in all, which "
            f"tried {search.get('points', 0):,} points and "
            f"climbed from {search.get('climbs', 0):,}. That is a search, not a proof."
        )
    for path in filter(is_xml, paths if request.get("search") == "gstlal" else ()):
        lines += gstlal_commands(bank, request.settings(), path)
    return "\n".join(lines)


def worth_in_words(request: Record) -> Iterator[str]:
    """Yield a line on the volume that a budget bought, and one on each cutoff's warning."""
    if volume := request.get("volume"):
        cover = volume.get("of_cover")
        yield (
            f"Detection volume kept: {volume_in_words(volume)}, and "
            f"{volume['volume_kept_in_full_band']:.4f} if the SNR outside the band counts"
        ) + (
            "; the cover's {templates:,} templates keep {volume_kept:.4f}".format(**cover)
            if cover
            else ""
        )
    for found in request.warnings():
        least, median, most = found["seconds"]
        if not most:  # The band leaves out only the merger.
            continue
        shares = " to ".join(dict.fromkeys(f"{share:.0%}" for share in found["snr_share"][::2]))
        yield (
            f"Cutoff at {found['f_upper']:g} Hz: {least:.3g} to {most:.3g} s of warning "
            f"(median {median:.3g}), with {shares} of the SNR"
        )


def _by_family(families: dict[str, Any]) -> str:
    """Return each family's coverage in words. Those that verify counts as one are pooled."""
    pooled = defaultdict(list)
    for family, share in families.items():
        pooled[family_in_words(family)].append((share["coverage"], share["points"] or 1))
    means = {
        name: np.average(np.array(x)[:, 0], weights=np.array(x)[:, 1]) for name, x in pooled.items()
    }
    return ", ".join(f"{name} {coverage:.4f}" for name, coverage in means.items())


def _joined(ranges: list[list[float]]) -> str:
    """Return ranges in words, with those that touch given as one."""
    ends = [f"{end:.4g}" for pair in sorted(ranges) for end in pair]
    gaps = [pair for pair in zip(ends[1:-1:2], ends[2::2]) if pair[0] != pair[1]]
    ends = [ends[0], *(end for pair in gaps for end in pair), ends[-1]]
    return " and ".join(f"{low} to {high}" for low, high in zip(ends[::2], ends[1::2]))


def storing_summary(written: Written) -> str:
    """Return what was stored, and what a search of it needs."""
    paths = written.paths
    size = sum(map(os.path.getsize, paths)) / 1e6
    where = paths[0] if len(paths) == 1 else f"{len(paths)} sub-banks, {paths[0]} to {paths[-1]}"
    notes = [
        f"the largest mismatch is {written.largest_mismatch:.2g}" * bool(written.waveforms),
        f"{written.kept_files} files were done already" * bool(written.kept_files),
    ]
    stored = f"{written.waveforms:,} waveforms stored in {where} ({size:.3g} MB)"
    lines = [
        "; ".join(filter(None, [stored, *notes])),
        "Search with --use-compressed-waveforms, and a --segment-length that is a power of two, "
        f"{written.segment:g} s or more.",
    ]
    if len(paths) == 1:
        lines.append(
            "PyCBC 2.11's pycbc_hdf5_splitbank and pycbc_coinc_bank2hdf fail on stored waveforms. "
            "For a workflow, give --split here."
        )
    return "\n".join(lines)
