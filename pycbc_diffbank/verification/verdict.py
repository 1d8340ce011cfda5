"""What a reader should learn first about a bank."""

from collections.abc import Mapping
from typing import Any

from ..placement.paper.statistics import signals_to_establish
from .tables import volume_in_words


def verdict_on(summary: Mapping[str, Any], required: float | None) -> tuple[bool | None, list[str]]:
    """Return whether the bank passes (None if nothing decides that), and sentences that say so.

    With no requirement, each target is held to its own coverage.
    """
    families, judged = summary["families"], summary["judged_families"]
    targets = {name: one for one in summary["demands"] for name in one["judged_families"]}
    wanted = {x: targets[x]["coverage"] if required is None else required for x in judged}
    family = min(judged, key=lambda name: families[name]["coverage"] - wanted[name])
    lowest, target = families[family], targets[family]
    standard = "required"
    if required is None:
        standard = "the bank's target" if target["is_own_coverage"] else "usual"
    required = wanted[family]
    passed = lowest["coverage"] >= required
    signals = sum(families[name]["signals"] for name in judged)
    too_few = standard != "required" and not target["all_signals"]
    too_few = too_few and signals < signals_to_establish(required)
    too_few &= lowest["interval"][1] >= required  # one miss among a few rules nothing out
    word = "UNDECIDED, on too few signals" if too_few else "PASSED" if passed else "FAILED"
    sentences = [
        f"{word}: the lowest coverage is {lowest['coverage']:.4f} ({family}) where {required:g} is "
        f"{standard}, and the bank is weakest {_weakest(summary)}.",
        f"{summary['coverage']:.2%} of {summary['signals']:,} signals reach the minimal "
        f"match, and the worst match is {summary['worst_match']:.4f}.",
        _checked(summary["reference_check"]),
        f"{sampling_in_words(summary)}.",
        *(f"{line}." for line in summary["read"]),
    ]
    if others := [name for name in families if name not in judged]:
        shares = ", ".join(f"{name} {families[name]['coverage']:.4f}" for name in others)
        sentences.insert(1, f"Only the population is judged. Other signals' coverage: {shares}.")
    part, why = summary.get("part_of"), ""
    if standard != "required" and (part or not summary["coverage_promised"]):
        why = "a sub-bank" if part else "a budget below a cover"
        sentences[0] = (
            f"UNDECIDED, as {why} promises no coverage: it is {lowest['coverage']:.4f} ({family}), "
            f"and the bank is weakest {_weakest(summary)}."
        )
    if part:
        which = f"number {part['number']} among {part['count']}" if "count" in part else "one"
        whole = part["bank"] or part["set"]
        sentences.insert(
            1, f"This is a sub-bank, {which} of {whole}. Only the whole covers the region."
        )
    if stored := summary.get("stored_waveforms"):
        sentences += _of_stored(stored)
    if population := summary.get("population"):
        sentences.append(
            f"It keeps {volume_in_words(population)} of the population's detection volume."
        )
    for one in summary["demands"]:
        worst = min(families[name]["worst_match"] for name in one["families"])
        if (floor := one["worst_match_floor"]) and worst < floor and not part:
            sentences.append(
                f"The match of {worst:.4f} is below the floor of {floor:g} that the bank was made "
                "with."
            )
    if placed := summary.get("as_placed"):
        kept, own = (figures.get("population", figures) for figures in (summary, placed))
        sentences.append(
            f"Filtering with the splitter's approximants, and not those that it was placed with, "
            f"takes the coverage from {placed['coverage']:.2%} to {summary['coverage']:.2%} and "
            f"costs {1 - kept['volume_kept'] / own['volume_kept']:.2%} of the detection volume."
        )
    if faults := _of_sub_banks(summary.get("sub_banks", {})):
        return False, [
            faults,
            "As for the whole bank's rows, " + sentences[0].partition(": ")[2],
            *sentences[1:],
        ]
    return None if too_few or why else passed, sentences


def sampling_in_words(figures: Mapping[str, Any]) -> str:
    """Return how matches were maximised over time, from a bank's record or verify's summary."""
    if rate := figures["sample_rate"]:
        return f"Matches are read at the samples of a search at {rate:g} Hz"
    words = "Matches are continuous in time, as no --sample-rate is given"
    if lowest := figures.get("lowest_sample_rate"):
        words += f"; a search at {lowest:g} Hz or more loses under 1% of the volume between samples"
    return words


def _of_sub_banks(faults: Mapping[str, list[str]]) -> str:
    """Empty if there are none."""
    kinds = {"missing": "are missing", "foreign": "do not hold the rows that this bank gave them"}
    found = [
        f"these {kinds[kind]}: {', '.join(names[:5])}"
        + f" and {len(names) - 5:,} more" * (len(names) > 5)
        for kind, names in faults.items()
        if names
    ]
    if not found:
        return ""
    return (
        f"FAILED: of the sub-banks, {'; and '.join(found)}. Run the command that wrote them again."
    )


def _of_stored(stored: Mapping[str, Any]) -> list[str]:
    found = [
        "It is judged by its stored waveforms, whose largest mismatch with their rows is "
        f"{stored['largest_mismatch']:.2g}."
    ]
    for kind, fault in (
        ("missing", "Rows with no stored waveform, which a search would make anew"),
        ("stale", "Rows whose stored waveform no longer agrees with them, and would be filtered"),
    ):
        if count := stored[kind]:
            rows = stored[f"{kind}_rows"]
            more = f" and {count - len(rows):,} more" * (count > len(rows))
            found.append(f"{fault}: {', '.join(map(str, rows))}{more}.")
    return found


def _checked(check: Mapping[str, Any]) -> str:
    count = f"{check['signals']:,} signals"
    which = f"All {count}" if check["all_signals"] else f"{count}, the worst among them,"
    return (
        f"{which} were checked by the reference match, with the "
        "search's own waveforms. The fast match differs by at most "
        f"{check['largest_difference']:.4f}."
    )


def _weakest(summary: Mapping[str, Any]) -> str:
    parts = [
        (part["coverage"], part["mean_match"], name, part["range"])
        for name, fifths in summary["by_parameter"].items()
        for part in fifths
    ]
    if not parts:
        return "at the one binary that was tried"
    coverage, mean, name, (low, high) = min(parts)
    span = f"{low:.4g}" if f"{low:.4g}" == f"{high:.4g}" else f"{low:.4g} to {high:.4g}"
    return f"at {name} {span} ({coverage:.2%} covered, mean match {mean:.4f})"
