"""The HTML page of verify and compare, which fills in page.html, and the comparison's table and
verdict.
"""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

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
    """Return the table of the banks' sizes, coverages, volumes and costs."""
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
    """Return the page as UTF-8. `passed` colours the verdict; None is neutral."""
    several = len(results) > 1
    banks = [
        {
            "label": label,
            "sentence": bank_sentence(result.summary),
            "templates": plots.templates_plot(bank.columns, problem.f_low),
            "missed": plots.coverage_map(result.signals, problem.f_low),
            "parameters": plots.parameters_plot(result.signals, varied_parameters(result.signals)),
            "by_chirp_mass": chirp_mass_rows(result.summary),
            "worst": worst_signal_rows(result.summary, 3 if several else 10),
        }
        for label, (bank, result) in results.items()
    ]
    peers = {
        label: {"templates": len(bank), **volume_figures(result.summary)}
        for label, (bank, result) in results.items()
        if curve and label != "cover"
    }
    signals = {label: result.signals for label, (_, result) in results.items()}
    f = np.geomspace(problem.f_low, problem.f_upper, 8000)
    page = _template().render(
        version=__version__,
        format_version=FORMAT_VERSION,
        title=title,
        state={True: "passed", False: "failed", None: ""}[passed],
        verdict=verdict,
        overview=overview,
        volume=plots.volume_plot(curve, peers) if curve else None,
        banks=banks,
        distribution=plots.distribution_plot(signals if several else by_family(*signals.values())),
        settings=f"{problem.spectrum.name}, from {problem.f_low:g} to {problem.f_upper:g} Hz. "
        f"Model: {', '.join(problem.record()['approximant'])}.",
        spectrum=plots.spectrum_plot(f, problem.spectrum(f)),
        command=command,
    )
    return page.encode(errors="replace")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, ""), autoescape=True)
    environment.filters["png"] = lambda plot: base64.b64encode(plot.png()).decode()
    environment.filters["table"] = lambda rows: Markup(html_table(rows))  # it escapes its cells
    return environment.get_template("page.html")
