"""The table and the sentences that set several banks side by side."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from ..bank.bank import Bank
from ..core import plots
from ..core.provenance import FORMAT_VERSION
from ..core.tables import Rows, html_table
from ..problem.prepared import PreparedProblem
from ..verification.verdict import (
    bank_sentence,
    by_family,
    chirp_mass_rows,
    varied_parameters,
    volume_in_words,
    worst_signal_rows,
)
from ..verification.verify import Verification
from ..version import __version__
from .comparison import volume_figures

# ------------------------------------------------------------
# The table and the sentences that set several banks side by side.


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


# ------------------------------------------------------------
# One self-contained HTML page about one bank or several.

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f24; background: #fff; max-width: 68rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; } h2 { font-size: 1.2rem; margin-top: 2rem; } h3 { font-size: 1rem; }
.verdict { padding: .8rem 1rem; border-left: .4rem solid #0072b2; background: #eaf3f9; }
.passed { border-color: #009e73; background: #e8f6f1; }
.failed { border-color: #d55e00; background: #fcefe6; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #d8dde3; }
td { white-space: nowrap; } th:first-child, td:first-child { text-align: left; }
img { max-width: 100%; } pre { white-space: pre-wrap; background: #f4f6f8; padding: .8rem; }
"""


def render_page(
    title: str,
    verdict: Sequence[str],
    passed: bool | None,
    overview: Rows,
    results: Mapping[str, tuple[Bank, Verification]],
    problem: PreparedProblem,
    command: str,
    curve: Sequence[Mapping[str, Any]] = (),
) -> bytes:
    """`passed` colours the verdict; None is neutral."""
    several = len(results) > 1

    def heading(label: str) -> str:
        return f"<h3>{escape(label)}</h3>" if several else ""

    state = {True: "passed", False: "failed", None: ""}[passed]
    body = [
        f'<p class="verdict {state}">{"<br>".join(map(escape, verdict))}</p>',
        f"<h1>{escape(title)}</h1>",
        html_table(overview),
    ]
    if curve:
        others = {
            label: {"templates": len(bank), **volume_figures(result.summary)}
            for label, (bank, result) in results.items()
            if label != "cover"
        }
        body += [
            "<h2>Volume against size</h2>",
            _image(
                plots.volume_plot(curve, others),
                "The detection volume kept, against the number of templates",
            ),
        ]
    body.append("<h2>Templates</h2>")
    for label, (bank, result) in results.items():
        body += [
            heading(label),
            f"<p>{escape(bank_sentence(result.summary))}</p>",
            _image(
                plots.templates_plot(bank.columns, problem.f_low),
                "Templates in masses and in chirp times",
            ),
        ]
    curves = {label: result.signals for label, (_, result) in results.items()}
    if not several:
        curves = by_family(*curves.values())
    body += [
        "<h2>Fitting factors</h2>",
        _image(plots.distribution_plot(curves), "The distribution of fitting factors"),
        "<h2>Where coverage is poor</h2>",
    ]
    for label, (_, result) in results.items():
        body += [
            heading(label),
            _image(plots.coverage_map(result.signals, problem.f_low), "A map of missed signals"),
            _image(
                plots.parameters_plot(result.signals, varied_parameters(result.signals)),
                "Fitting factors against each parameter",
            ),
            html_table(chirp_mass_rows(result.summary)),
            html_table(worst_signal_rows(result.summary, 3 if several else 10)),
        ]
    f = np.geomspace(problem.f_low, problem.f_upper, 8000)
    settings = (
        f"{problem.spectrum.name}, from {problem.f_low:g} to {problem.f_upper:g} Hz. Model: "
        f"{', '.join(problem.record()['approximant'])}."
    )
    body += [
        "<h2>Spectrum</h2>",
        f"<p>Noise: {escape(settings)}</p>",
        _image(plots.spectrum_plot(f, problem.spectrum(f)), "The noise spectrum"),
        "<h2>To reproduce this</h2>",
        f"<pre>{escape(command)}</pre>",
    ]
    return "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta name="generator" content="pycbc_diffbank {__version__}">',
            f'<meta name="format-version" content="{FORMAT_VERSION}">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
            *body,
            "</body></html>\n",
        ]
    ).encode(errors="replace")


def _image(plot: plots.Plot, description: str) -> str:
    png = plot.png()
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
