"""A verification's tables, as rows of text for the terminal, the page and notebooks alike."""

from collections.abc import Mapping
from typing import Any

from ..markup import Rows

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
                covered_in_words(group),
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
            [
                "{:.4g} to {:.4g}".format(*part["chirp_mass"]),
                f"{part['signals']:,}",
                covered_in_words(part),
            ]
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


def covered_in_words(group: Mapping[str, Any]) -> str:
    return "{:.4f} ({:.4f} to {:.4f})".format(group["coverage"], *group["interval"])


def volume_in_words(figures: Mapping[str, Any]) -> str:
    return f"{figures['volume_kept']:.4f} +/- {figures['volume_kept_error']:.4f}"
