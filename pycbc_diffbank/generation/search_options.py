"""What a search must be told, besides the bank's name, to filter the waveforms that were placed."""

import re
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Indices, Table
from ..bank import Bank
from ..io.atomic import PathLike
from ..matching.checks import depends_on_start
from ..parameters import MASSES_AND_SPINS, chirp_mass, chirp_scale, is_set, parameters_in_use, take
from ..plugin import MODEL_VARIABLE
from ..problem.gstlal import SGNL_APPROXIMANTS, pipeline_band, splitter_rules
from ..problem.prepared import PreparedProblem
from ..problem.searches import GSTLAL_APPROXIMANTS
from ..request.record import settings_of
from ..tables import distinct
from ..waveforms.models.taylorf2 import isco_frequency
from ..waveforms.registry import USER_MODEL

_TRIED_ROWS = 100  # the lightest, whose ringdowns lie highest
_SUB_BANK = 100  # templates
_EARLY_WARNING_SPREAD = 3e-3  # in the log of chirp mass; it costs a match of about 0.001
_USUAL_FILTER = "SEOBNRv4_ROM"  # of GstLAL's banks that were placed with a model that it lacks


def search_needs(
    problem: PreparedProblem, table: Table, known: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Those that the bank's columns do not tell, beside any `known` ones of its other rows."""
    needs = dict(known or {})
    if problem.search == "gstlal":
        band = dict(zip(("f_final", "sample_rate"), pipeline_band(problem)))
        return needs or {"splitter_rules": splitter_rules(problem)} | band
    for group in problem.waveforms.groups(table):
        if depends_on_start(problem, group):
            needs["exact_start"] = True
        lightest = np.argsort(group.values["mass1"] + group.values["mass2"])[:_TRIED_ROWS]
        rate = group.waveform.least_sample_rate(take(group.values, lightest), problem.f_upper)
        if rate > needs.get("sample_rate", 2 * problem.f_upper):
            needs["sample_rate"] = rate
    return needs


def search_advice(bank: Bank) -> Iterator[str]:
    columns, needs = bank.columns, bank.provenance.get("search_needs", {})
    settings = settings_of(bank)
    if method := settings.get("sky_maximization_method"):
        yield (
            f"This bank is for pycbc_inspiral_skymax --sky-maximization-method {method}. "
            "A search of one polarisation would lose signals."
        )
    for kind in ("phase", "spin", "amplitude"):
        if not is_set(columns, name := f"{kind}_order").any():
            continue
        orders, flags = np.unique(columns[name]), [f"pycbc_banksim --template-{kind}-order"]
        flags = ["pycbc_inspiral --order"] * (kind == "phase") + flags
        if len(orders) > 1:
            yield (
                f"The rows differ in {name}, and {' and '.join(flags)} will give them all one. "
                "Split the bank by that column, and search each part with its own."
            )
        else:
            given = " and ".join(f"{flag} {orders[0]:g}" for flag in flags)
            yield f"A search overrides the bank's {name} with its own, so run {given}."
    starts = distinct(columns.get("f_lower", np.empty(0)))
    if len(starts) > 1 or (len(starts) and starts[0] != settings.get("f_low", starts[0])):
        yield (
            "The templates have their own f_lower, so run the search with "
            "--enable-bank-start-frequency."
        )
    elif len(starts) and needs.get("exact_start"):
        yield (
            "The waveforms depend on where they start, whatever f_ref says. Run the search with "
            f"--low-frequency-cutoff {starts[0]:g} or --enable-bank-start-frequency, and without "
            "--max-template-length."
        )
    if rate := needs.get("sample_rate"):
        yield f"Search with --sample-rate {rate:g} or more, or some waveforms cannot be made."
    if USER_MODEL in distinct(columns.get("approximant", np.empty(0, str))):
        yield f"A search finds the model by {MODEL_VARIABLE}=FILE.py:VARIABLE in its environment."


def gstlal_differences(bank: Bank, f_upper: float) -> Iterator[str]:
    """How GstLAL would read a bank that was placed for PyCBC."""
    columns = bank.columns
    ignored = [name for name in parameters_in_use(columns) if name not in MASSES_AND_SPINS]
    ignored += ["f_lower"] * (len(np.unique(columns.get("f_lower", []))) > 1)
    found = [f"ignores each row's {', '.join(ignored)}"] * bool(ignored)
    inspirals = np.isin(columns.get("approximant", ""), ["TaylorF2", "SPAtmplt"])
    ends = columns.get("f_final", isco_frequency(columns))
    if count := np.count_nonzero(inspirals & (ends < f_upper)):
        found.append(
            f"runs {count:,} of these TaylorF2 templates past the ISCO, then cuts them at the "
            "time of merger"
        )
    if found:
        yield (
            f"This bank is placed for PyCBC. GstLAL {' and '.join(found)}, so it would filter "
            "other waveforms. --search gstlal allows for that, or says where a model with a "
            "merger is needed instead."
        )


def gstlal_commands(bank: Bank, settings: Mapping[str, Any], path: str) -> Iterator[str]:
    """The options of the splitter and the SVD that make GstLAL filter what was placed."""
    models, needs, f_low = rows_by_model(bank), bank.provenance["search_needs"], settings["f_low"]

    is_early = needs["sample_rate"] > 2 * needs["f_final"]

    def splitters(program: str, known: tuple[str, ...]) -> Iterator[str]:
        for name, rows in models.items():
            each = min(len(rows), _SUB_BANK)  # a splitter fails on a bank of less than half as many
            each = _early_warning_size(bank[rows], each) if is_early else each
            words = ["--bank-name", name, str(part_path(path, name))] if len(models) > 1 else [path]
            yield (
                f"  {program} --approximant 0:{needs['splitter_rules'][-1][1]:.9g}:"
                f"{name if name in known else _USUAL_FILTER} --f-low {f_low:g} "
                f"--f-final {needs['f_final']:g} --instrument H1 --n {each} "
                f"--overlap {each // 20 * 2} --num-banks 2 --stats-file split.json "
                f"{shlex.join(words)}"
            )

    if len(models) > 1:
        yield "A splitter gives a sub-bank the model of its first row, so each has its own file."
    fixed = "frequencies and --n, sorted by chirp mass" if is_early else "frequencies"
    yield f"Split it with these approximants and {fixed}; the other options are yours to choose:"
    yield from splitters("gstlal_inspiral_bank_splitter", GSTLAL_APPROXIMANTS)
    if lacking := [name for name in models if name not in GSTLAL_APPROXIMANTS]:
        yield (
            f"That filters with {_USUAL_FILTER} where the bank has {' and '.join(lacking)}, which "
            "GstLAL 1.11 lacks. Give verify such --approximant rules to see what it costs."
        )
    if set(models) <= set(SGNL_APPROXIMANTS):
        yield "SGNL filters the bank's own:"
        yield from splitters("sgnl-inspiral-bank-splitter", SGNL_APPROXIMANTS)
    longest = f" --max-duration {settings['cap_duration']:g}" if settings["cap_duration"] else ""
    yield f"Give the SVD builder --flow {f_low:g} --sample-rate {needs['sample_rate']:g}{longest}."


def _early_warning_size(bank: Bank, most: int) -> int:
    """Return how many rows a sub-bank may have. Its filters are all cut when the lightest reaches
    f_final, so the heaviest must not lag far behind."""
    masses = np.sort(np.log(chirp_mass(bank["mass1"], bank["mass2"])))
    reached = np.searchsorted(masses, masses + _EARLY_WARNING_SPREAD, "right")
    sizes = (reached - np.arange(len(masses)))[reached < len(masses)]
    return int(sizes.min(initial=most))


def rows_by_model(bank: Bank) -> dict[str, Indices]:
    """Return the rows of each approximant, under GstLAL's name for it, the lightest first."""
    names = np.char.replace(bank["approximant"].astype(str), "SPAtmplt", "TaylorF2")
    lightest_first = names[np.argsort(-chirp_scale(bank.columns))].tolist()
    return {name: np.flatnonzero(names == name) for name in dict.fromkeys(lightest_first)}


def part_path(path: PathLike, model: str) -> Path:
    """Return bank_TaylorF2.xml.gz for bank.xml.gz: the file of one model's rows, for GstLAL."""
    stem, *suffix = re.split(r"(?i)(\.xml(?:\.gz)?)$", Path(path).name)
    return Path(path).with_name(f"{stem}_{model}{''.join(suffix)}")
