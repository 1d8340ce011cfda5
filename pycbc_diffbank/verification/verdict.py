"""From fitting factors to what a reader is told.

The `summarise_` functions make the figures of the JSON report. The `_rows` functions make tables of
those, and `verdict_on` the sentences that say whether the bank passes.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..bank.bank import Bank
from ..core import provenance
from ..core.arrays import Table
from ..core.files import PathLike
from ..core.hdf5 import writing_hdf
from ..core.parameters import (
    chirp_mass,
    heavier_first,
    physical_columns,
    row_count,
    row_values,
    take,
)
from ..core.tables import Rows, by_pieces, repeated_rows
from ..placement.statistics import coverage_interval, signals_to_establish
from ..problem.priors.prior import PriorRegion
from ..problem.regions.region import Region

# ------------------------------------------------------------
# The figures that describe a bank and its fitting factors.

_QUANTILES = (0.001, 0.01, 0.1, 0.5, 0.9)
_RANGES = 5
_LISTED = 10
_NOT_PARAMETERS = ("mass1", "mass2", "fitting_factor", "min_match", "loudness", "weight", "f_ref")


def summarise_bank(bank: Bank, regions: Sequence[Region | PriorRegion]) -> dict[str, Any]:
    """Return a bank's size, its repeated rows, and its rows outside all of the regions."""
    others = {
        name: bank[name] for name in ("f_lower", "f_final", "approximant") if name in bank.columns
    }
    repeated, outside = repeated_rows(physical_columns(bank.columns) | others), None

    def inside(rows: Table) -> Table:
        either = rows, heavier_first(rows)
        return {"": np.any([one.contains(table) for one in regions for table in either], axis=0)}

    if regions:
        outside = np.flatnonzero(~by_pieces(inside, bank.columns)[""])
    return {
        "templates": len(bank),
        "duplicate_templates": len(repeated),
        "duplicate_rows": repeated[:_LISTED].tolist(),
        "templates_outside_region": None if outside is None else len(outside),
        "outside_rows": None if outside is None else outside[:_LISTED].tolist(),
    }


def by_family(signals: Table) -> dict[str, Table]:
    """Return the signals of each family, under its name."""
    names = dict.fromkeys(signals["family"])
    return {str(name): take(signals, signals["family"] == name) for name in names}


def summarise_signals(signals: Table) -> dict[str, Any]:
    """Return the coverage and the matches, in all, by family and by parameter.

    `signals` has `fitting_factor`, `min_match`, `loudness` and `family` columns.
    """
    families = {name: _figures(own) for name, own in by_family(signals).items()}
    order = np.argsort(signals["fitting_factor"] - signals["min_match"])[:_LISTED]
    return _figures(signals) | {
        "families": families,
        "by_parameter": _by_parameter(signals),
        "worst_signals": [row_values(signals, row) for row in order],
    }


def _figures(signals: Table) -> dict[str, Any]:
    """Return the coverage, the quantiles of the match and the volume, as the JSON has them."""
    factor, volume = signals["fitting_factor"], signals["loudness"] ** 3
    chirp = chirp_mass(signals["mass1"], signals["mass2"])
    ranges = [
        rows
        for rows in np.array_split(np.argsort(chirp), _RANGES if np.ptp(chirp) > 1e-9 else 1)
        if len(rows)
    ]
    return _coverage(signals) | {
        "worst_match": float(factor.min()),
        "mean_match": float(factor.mean()),
        "quantiles": {str(share): float(np.quantile(factor, share)) for share in _QUANTILES},
        "volume_kept": float((factor**3).mean()),
        "volume_kept_error": float((factor**3).std() / np.sqrt(len(factor))),
        "volume_kept_weighted": float(volume @ factor**3 / (volume.sum() or 1.0)),
        "by_chirp_mass": [
            {"chirp_mass": chirp[rows[[0, -1]]].tolist()} | _coverage(take(signals, rows))
            for rows in ranges
        ],
    }


def _coverage(signals: Table) -> dict[str, Any]:
    covered = int((signals["fitting_factor"] >= signals["min_match"]).sum())
    count = row_count(signals)
    return {
        "signals": count,
        "coverage": covered / count,
        "interval": list(coverage_interval(covered, count)),
    }


def varied_parameters(signals: Table) -> Table:
    """Return the signals' parameters that have a spread, after chirp mass and mass ratio."""
    mass1, mass2 = signals["mass1"], signals["mass2"]
    derived = {
        "chirp mass": chirp_mass(mass1, mass2),
        "mass ratio": np.maximum(mass1 / mass2, mass2 / mass1),
    }
    given = {
        name: column
        for name, column in physical_columns(signals).items()
        if name not in _NOT_PARAMETERS
    }
    return {
        name: column
        for name, column in (derived | given).items()
        if np.ptp(column) > 1e-9 * np.abs(column).max()
    }


def _by_parameter(signals: Table) -> dict[str, Any]:
    """Return the coverage in each fifth of each parameter, to show where signals are lost."""
    return {
        name: [
            {
                "range": column[rows[[0, -1]]].tolist(),
                "mean_match": float(signals["fitting_factor"][rows].mean()),
            }
            | _coverage(take(signals, rows))
            for rows in np.array_split(np.argsort(column), _RANGES)
            if len(rows)
        ]
        for name, column in varied_parameters(signals).items()
    }


# ------------------------------------------------------------
# A verification's tables, as rows of text for the terminal, the page and notebooks alike.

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
    """Return the table of each family's coverage, matches and volume."""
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
    """Return rows as aligned columns, for the terminal."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def covered_in_words(group: Mapping[str, Any]) -> str:
    return "{:.4f} ({:.4f} to {:.4f})".format(group["coverage"], *group["interval"])


def volume_in_words(figures: Mapping[str, Any]) -> str:
    return f"{figures['volume_kept']:.4f} +/- {figures['volume_kept_error']:.4f}"


# ------------------------------------------------------------
# What a reader should learn first about a bank.


def verdict_on(summary: Mapping[str, Any], required: float | None) -> tuple[bool | None, list[str]]:
    """Return whether the bank passes (None if nothing decides that), and sentences that say so.

    With no requirement, each target is held to its own coverage.
    """
    families, verified = summary["families"], summary["judged_families"]
    targets = {name: one for one in summary["demands"] for name in one["judged_families"]}
    wanted = {x: targets[x]["coverage"] if required is None else required for x in verified}
    family = min(verified, key=lambda name: families[name]["coverage"] - wanted[name])
    lowest, target = families[family], targets[family]
    standard = "required"
    if required is None:
        standard = "the bank's target" if target["is_own_coverage"] else "usual"
    required = wanted[family]
    passed = lowest["coverage"] >= required
    signals = sum(families[name]["signals"] for name in verified)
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
    if others := [name for name in families if name not in verified]:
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
            f"It keeps {volume_in_words(population)} of the population's detection volume, and "
            f"{population['volume_kept_in_full_band']:.4f} if the SNR outside the band counts."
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
    faults = [*filter(None, [_of_sub_banks(summary.get("sub_banks", {}))])]
    if wrong := summary.get("faults_of_weights"):
        faults.append(f"FAILED: {'; '.join(wrong)}. Run pycbc_diffbank_mass_model on this bank.")
    elif wrong is not None:
        sentences.append("The weights were made for this bank.")
    if faults:
        return False, [
            *faults,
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
    """Return a sentence on missing and foreign sub-banks; empty if there are none."""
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
    """Return in words the fifth of any parameter that is covered least."""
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


# ------------------------------------------------------------
# Each verified signal's parameters and fitting factor, as HDF.


def write_results(path: PathLike, signals: Table, record: Mapping[str, Any]) -> None:
    with writing_hdf(path) as file:
        for name, column in signals.items():
            file[name] = column.astype("S") if column.dtype.kind == "U" else column
        file.attrs["format_version"] = provenance.FORMAT_VERSION
        file.attrs["provenance"] = provenance.encode(record)
