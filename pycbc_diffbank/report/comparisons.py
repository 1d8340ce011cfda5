"""The table and the sentences that set several banks side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..comparison.volume_curve import volume_figures
from ..markup import Rows
from ..verification.tables import volume_in_words


def comparison_rows(entries: Sequence[Mapping[str, Any]]) -> Rows:
    families = list(entries[0]["families"]) if entries else []

    def cost(entry: Mapping[str, Any], name: str, unit: float, digits: int) -> str:
        return "-" if entry.get(name) is None else f"{entry[name] / unit:,.{digits}f}"

    return [
        [
            "Bank",
            "Templates",
            *(f"Covered: {name}" for name in families),
            "Worst match",
            "Volume kept",
            "Outside",
            "CPU s",
            "Wall s",
            "Peak GB",
        ],
        *(
            [
                entry["label"],
                f"{entry['templates']:,}",
                *(f"{entry['families'][name]['coverage']:.4f}" for name in families),
                f"{entry['worst_match']:.3f}",
                volume_in_words(volume_figures(entry)),
                f"{entry['templates_outside_region']:,}",
                cost(entry, "cpu_seconds", 1, 1),
                cost(entry, "wall_seconds", 1, 1),
                cost(entry, "peak_memory_bytes", 1e9, 2),
            ]
            for entry in entries
        ),
    ]


def comparison_verdict(entries: list[dict[str, Any]]) -> str:
    def lowest(entry: dict[str, Any]) -> float:
        return min(family["coverage"] for family in entry["families"].values())

    best, smallest = max(entries, key=lowest), min(entries, key=lambda entry: entry["templates"])
    return (
        f"Best covered: {best['label']}, at least {lowest(best):.2%} of each family, with "
        f"{best['templates']:,} templates. "
        + (
            "It is also the smallest."
            if smallest["templates"] == best["templates"]
            else f"Smallest: {smallest['label']}, {smallest['templates']:,} templates, at least "
            f"{lowest(smallest):.2%}."
        )
    )


def equal_volume_sentences(
    entries: Sequence[Mapping[str, Any]], curve: Sequence[Mapping[str, Any]]
) -> list[str]:
    sentences = []
    for entry in entries:
        if "our_size_at_its_volume" in entry:
            size = entry["our_size_at_its_volume"]
            ours = (
                f"more than {curve[-1]['templates']:,}"
                if size is None
                else f"no more than its own {size:,}"
                if size == curve[0]["templates"]
                else f"about {size:,}"
            )
            sentences.append(
                f"To keep the volume of {entry['label']}'s {entry['templates']:,} templates, "
                f"cover needs {ours}."
            )
    return sentences
