"""The report's tables, as rows of text for the terminal and the page alike."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..comparison.volume_curve import volume_figures

Rows = list[list[str]]
_NOT_SHOWN = (
    "fitting_factor",
    "min_match",
    "loudness",
    "f_lower",
    "approximant",
    "family",
    "template",
    "weight",
)


def family_rows(summary: Mapping[str, Any]) -> Rows:
    groups = summary["families"] | ({"all": summary} if len(summary["families"]) > 1 else {})
    return [
        [
            "Signals",
            "Count",
            "Covered (95% interval)",
            "Worst",
            "1%",
            "10%",
            "Median",
            "Volume kept",
        ],
        *(
            [
                name,
                f"{group['signals']:,}",
                _covered(group),
                f"{group['worst_match']:.4f}",
                *(f"{group['quantiles'][share]:.4f}" for share in ("0.01", "0.1", "0.5")),
                volume_in_words(group),
            ]
            for name, group in groups.items()
        ),
    ]


def chirp_mass_rows(summary: Mapping[str, Any]) -> Rows:
    return [
        ["Chirp mass", "Count", "Covered (95% interval)"],
        *(
            ["{:.4g} to {:.4g}".format(*part["chirp_mass"]), f"{part['signals']:,}", _covered(part)]
            for part in summary["by_chirp_mass"]
        ),
    ]


def worst_signal_rows(summary: Mapping[str, Any], most: int = 10) -> Rows:
    worst = summary["worst_signals"][:most]
    names = [name for name in worst[0] if name not in _NOT_SHOWN]
    return [
        ["Worst signals", "Match", *names, "Template"],
        *(
            [
                signal["family"],
                f"{signal['fitting_factor']:.4f}",
                *(format(signal[name], "" if name == "mode_array" else ".5g") for name in names),
                str(signal["template"]),
            ]
            for signal in worst
        ),
    ]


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


def templates_in_words(count: int) -> str:
    return f"{count:,} template{'s' * (count != 1)}"


def bank_sentence(summary: Mapping[str, Any]) -> str:
    outside = summary["templates_outside_region"]
    return (
        f"{templates_in_words(summary['templates'])}, {summary['duplicate_templates']:,} of them "
        "duplicates" + ("" if outside is None else f" and {outside:,} outside the region") + "."
    )


def as_text(rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def _covered(group: Mapping[str, Any]) -> str:
    return "{:.4f} ({:.4f} to {:.4f})".format(group["coverage"], *group["interval"])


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


def volume_in_words(figures: Mapping[str, Any]) -> str:
    return f"{figures['volume_kept']:.4f} +/- {figures['volume_kept_error']:.4f}"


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
