"""What a reader should learn first about a bank."""

from collections.abc import Mapping
from typing import Any

from ..placement.paper.statistics import signals_to_establish
from .summary import promised_coverage
from .tables import volume_in_words


def verdict_on(
    summary: Mapping[str, Any], required: float | None, provenance: Mapping[str, Any]
) -> tuple[bool | None, list[str]]:
    """Whether the bank passes (None if nothing decides that), and sentences that say so.

    With no requirement, a cover is held to its own coverage and any other bank to the usual one.
    """
    families, judged = summary["families"], summary["judged_families"]
    family = min(judged, key=lambda name: families[name]["coverage"])
    lowest = families[family]
    standard = "required"
    if required is None:
        required = promised_coverage(provenance)
        standard = "the bank's target" if provenance.get("placement") == "cover" else "usual"
    passed = lowest["coverage"] >= required
    signals = sum(families[name]["signals"] for name in judged)
    too_few = standard != "required" and signals < signals_to_establish(required)
    too_few &= lowest["interval"][1] >= required  # one miss among a few rules nothing out
    word = "UNDECIDED, on too few signals" if too_few else "PASSED" if passed else "FAILED"
    sentences = [
        f"{word}: the lowest coverage is {lowest['coverage']:.4f} ({family}) where {required:g} is "
        f"{standard}, and the bank is weakest {_weakest(summary)}.",
        f"{summary['coverage']:.2%} of {summary['signals']:,} signals reach the minimal "
        f"match, and the worst match is {summary['worst_match']:.4f}.",
        _checked(summary["reference_check"]),
    ]
    if others := [name for name in families if name not in judged]:
        shares = ", ".join(f"{name} {families[name]['coverage']:.4f}" for name in others)
        sentences.insert(1, f"Only the population is judged. Other signals' coverage: {shares}.")
    unpromised = standard != "required" and not provenance.get("coverage_promised", True)
    if unpromised:
        sentences[0] = (
            "UNDECIDED, as a budget below a cover promises no coverage: it is "
            f"{lowest['coverage']:.4f} ({family}), and the bank is weakest {_weakest(summary)}."
        )
    if stored := summary.get("stored_waveforms"):
        sentences += _of_stored(stored)
    if population := summary.get("population"):
        sentences.append(
            f"It keeps {volume_in_words(population)} of the population's detection volume."
        )
    if (floor := provenance.get("worst_match_floor")) and summary["worst_match"] < floor:
        sentences.append(f"That is below the floor of {floor:g} that the bank was made with.")
    if placed := summary.get("as_placed"):
        kept, own = (figures.get("population", figures) for figures in (summary, placed))
        sentences.append(
            f"Filtering with the splitter's approximants, and not those that it was placed with, "
            f"takes the coverage from {placed['coverage']:.2%} to {summary['coverage']:.2%} and "
            f"costs {1 - kept['volume_kept'] / own['volume_kept']:.2%} of the detection volume."
        )
    return None if too_few or unpromised else passed, sentences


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
