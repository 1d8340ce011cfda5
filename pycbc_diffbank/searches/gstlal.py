"""All that we know of GstLAL and SGNL.

In order: what they cannot honour, which `check_for_gstlal` refuses; how they read a row
(`as_filtered`); the filter that they make of it (`filtered`), for the reference match; the commands
under which a bank holds; and the file of their mass model.
"""

import logging
import math
import re
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

from ..bank.bank import Bank
from ..core.arrays import Column, Frequencies, Indices, Table
from ..core.errors import InputError
from ..core.files import PathLike
from ..core.parameters import (
    MASSES_AND_SPINS,
    chirp_mass,
    chirp_mass_at,
    chirp_scale,
    chirp_times,
    default_value,
    describe,
    parameters_in_use,
    row_count,
    symmetric_mass_ratio,
)
from ..core.processes import captured_stderr
from ..problem.prepared import PreparedProblem
from ..problem.regions.boundary import admitted_points
from ..problem.regions.expressions import names_in
from ..waveforms.interface import Waveform
from ..waveforms.models.taylorf2 import isco_frequency
from .filter_bank import Row, lal_arguments, padded

log = logging.getLogger(__name__)


# Those of GstLAL 1.11.0. Other versions have other lists.
GSTLAL_APPROXIMANTS = (
    *("TaylorF2", "TaylorF2RedSpin", "TaylorF2RedSpinTidal", "IMRPhenomC", "EOBNRv2"),
    *("TaylorT1", "TaylorT2", "TaylorT3", "TaylorT4", "SEOBNRv2_ROM_DoubleSpin", "SEOBNRv4_ROM"),
)


def check_for_gstlal(problem: PreparedProblem) -> None:
    """Refuse by name whatever GstLAL could not honour."""
    if math.frexp(problem.sample_rate or 1)[0] != 0.5:
        raise InputError("GstLAL's sample rate is a power of two; give one.")
    models, usual = problem.models, {"f_lower": problem.f_low, "f_final": problem.f_upper}
    for name, bounds in problem.parameters.items():
        if name not in MASSES_AND_SPINS and set(bounds) - {usual.get(name), default_value(name)}:
            raise InputError(
                f"GstLAL makes a template from its masses and aligned spins alone, and cannot "
                f"honour {name}. Drop it, or build the bank for PyCBC."
            )
    if problem.keep_snr:
        raise InputError(
            "GstLAL ignores a row's own f_lower, so it cannot honour --keep-snr. Drop it, or use "
            "--cap-duration with GstLAL's --max-duration."
        )
    names = [splitters_name(model) for model in models.values]
    for name in names:
        if name.startswith("Jax") or name.endswith("Ecc") or "NRTidal" in name:
            raise InputError(
                f"GstLAL cannot filter {name}. Place with a model like one of those that it takes: "
                f"{', '.join(GSTLAL_APPROXIMANTS)}."
            )
    for condition in models.conditions if len(set(names)) > 1 else ():
        if condition != "else" and names_in(condition) != {"mchirp"}:
            raise InputError(
                f"GstLAL's splitter chooses approximants by chirp mass, and cannot honour "
                f"{condition!r}. State the rule in mchirp, as in 'TaylorF2:mchirp<1.73'."
            )


def splitters_name(waveform: Waveform) -> str:
    """Return the approximant under which GstLAL's bank splitter knows a waveform."""
    return waveform.search_name.replace("SPAtmplt", "TaylorF2")


# ------------------------------------------------------------
# GstLAL's and SGNL's reading of a row, and what it cannot carry.
#
# Both make a template from a row's masses and spins alone, by LALSuite's SimInspiralFD. The bank
# splitter gives it an approximant by its chirp mass, and one f_final for all.

SGNL_APPROXIMANTS = (*GSTLAL_APPROXIMANTS, "IMRPhenomD")  # of SGNL 0.2.2

# The filters of these are cut at the time of merger. Any other is shifted to end before the cut.
INSPIRALS = tuple(name for name in GSTLAL_APPROXIMANTS if name.startswith("Taylor"))
UNTAPERED = 0.9  # of the Nyquist frequency; above it the filters are tapered to nothing
_EARLY_WARNING = 0.25  # of the ISCO's frequency: a band that ends lower is meant to


def warn_of_differences(problem: PreparedProblem) -> None:
    """Warn where GstLAL cannot be told to filter just what will be placed."""
    for name in dict.fromkeys(map(splitters_name, problem.models.values)):
        if name not in GSTLAL_APPROXIMANTS:
            log.warning(
                "GstLAL 1.11 cannot filter %s%s. Give verify the splitter's --approximant rules to "
                "see what filtering with another model costs.",
                name,
                ", though SGNL can" * (name in SGNL_APPROXIMANTS),
            )
    if problem.cap_duration:
        log.warning(
            "GstLAL ignores a row's own f_lower. Its --max-duration starts a whole sub-bank where "
            "the longest template must, which only approximates --cap-duration."
        )


def as_filtered(table: Table, problem: PreparedProblem) -> Table:
    """Return a bank's rows without all that GstLAL would not read of them.

    To the fast matches they are then PyCBC's waveforms. Only the reference match makes the real
    filters.
    """
    count, lost = row_count(table), set(parameters_in_use(table)) - {*MASSES_AND_SPINS, "f_ref"}
    own_start = bool(problem.cap_duration)  # its --max-duration does about the same
    if not own_start and not np.allclose(table["f_lower"], problem.f_low):
        lost.add("f_lower")
    if lost:
        log.warning("GstLAL ignores a row's %s, and so does this.", ", ".join(sorted(lost)))
    kept = (*MASSES_AND_SPINS, "model", "approximant", *["f_lower"] * own_start)
    return {
        "f_lower": np.full(count, float(problem.f_low)),
        "f_final": np.zeros(count),
    } | {name: table[name] for name in kept}


def _power_of_two(least: float) -> float:
    return 2.0 ** math.ceil(math.log2(least))


def pipeline_band(problem: PreparedProblem) -> tuple[float, float]:
    """Return the splitter's f_final and the SVD builder's sample rate, in Hz.

    The first is half the second, as the builder fails on any other for a model with a merger. For
    an inspiral it takes a lower one as a request for early warning, whose band is kept clear of the
    taper.
    """
    check_for_gstlal(problem)
    typical = problem.chart.parameters(admitted_points(problem.chart, 512))
    inspirals = all(splitters_name(one) in INSPIRALS for one in problem.models.values)
    if inspirals and problem.f_upper < _EARLY_WARNING * isco_frequency(typical).min():
        return problem.f_upper, problem.sample_rate or _power_of_two(
            2 * problem.f_upper / UNTAPERED
        )
    rate = problem.sample_rate or _power_of_two(2 * problem.f_upper)
    return rate / 2, rate


def splitter_rules(problem: PreparedProblem) -> list[tuple[float, float, str]]:
    """Return the models as ranges of chirp mass, each with its approximant."""
    names = np.array([splitters_name(model) for model in problem.models.values])
    chirp_masses = chirp_mass_at(problem.chart.scale_range)
    lightest, heaviest = chirp_masses.min(), chirp_masses.max()

    def at(chirp_mass: Column) -> Column:
        if len(set(names)) == 1:
            return names[np.zeros(len(chirp_mass), int)]
        table = dict.fromkeys(("mass1", "mass2", "mchirp"), chirp_mass)
        return names[problem.models.choose(table)]

    masses = np.geomspace(lightest, heaviest, 2**14)
    found = at(masses)
    changes = np.flatnonzero(found[1:] != found[:-1])

    def edge_after(index: int) -> float:
        def side(mass: float) -> int:
            return 1 if at(np.array([mass]))[0] == found[index] else -1

        return scipy.optimize.bisect(side, masses[index], masses[index + 1])

    edges = [
        0.0,
        *(float(f"{edge_after(index):.9g}") for index in changes),
        max(1000, math.ceil(2 * heaviest)),
    ]
    return list(zip(edges, edges[1:], found[[*changes, -1]].tolist()))


# ------------------------------------------------------------
# The filter that GstLAL and SGNL make of a row, in templates_workspace.make_whitened_template.
#
# They whiten LALSuite's waveform, taper the top tenth of the band, and keep what lies before time
# zero under a Tukey window. A model with a merger is first shifted to end before that. An inspiral
# is not, so it loses its last cycles.

_TAPERED_SAMPLES = 16  # of tukeywindow(samps=32), at the end


def filtered(
    row: Row, step: float, f_final: float, rate: float, root_weight: Frequencies
) -> Frequencies:
    """Return GstLAL's filter of a row at multiples of the step, with the whitening by `root_weight`
    undone.
    """
    import lal
    import lalsimulation

    row = row | {"approximant": row["approximant"].replace("SPAtmplt", "TaylorF2"), "f_ref": 0.0}
    with captured_stderr():
        try:
            made = lalsimulation.SimInspiralFD(*lal_arguments(row, step, f_final))[0]
        except RuntimeError:
            raise InputError(
                f"GstLAL cannot generate {row['approximant']} at {describe(row)} up to "
                f"{f_final:g} Hz. Raise --f-upper, or choose a model that holds there."
            ) from None
    f = step * np.arange(len(root_weight))
    into_taper = np.clip((2 * f / rate - UNTAPERED) / (1 - UNTAPERED), 0, 1)
    strain = padded(made.data.data, len(f)) * np.cos(np.pi / 2 * into_taper) ** 2
    if row["approximant"] not in INSPIRALS:
        return strain
    masses, late = (row["mass1"] * lal.MSUN_SI, row["mass2"] * lal.MSUN_SI), 1.0
    if rate > 2 * f_final:  # early warning: it is the time of the last frequency that becomes zero
        left = _time_left(row, f_final)
        strain = strain * np.exp(-2j * np.pi * f * left)
    else:  # on a coarse grid the early inspiral would wrap around into the times that are cut
        start = lalsimulation.SimInspiralChirpStartFrequencyBound(0.25 / step, *masses)
        late = np.sin(np.pi / 2 * np.clip(5 * (f / start - 1), 0, 1)) ** 2
    size = round(rate / step)
    samples = scipy.fft.fftfreq(size, 1 / size)  # from time zero
    window = np.sin(np.pi / 2 * np.clip(-(samples + 1) / _TAPERED_SAMPLES, 0, 1)) ** 2
    lost = scipy.fft.fft(scipy.fft.ifft(strain * late * root_weight, size) * (1 - window))
    return strain - lost[: len(strain)] / np.where(root_weight > 0, root_weight, np.inf)


def _time_left(row: Row, f: float) -> float:
    """Return the seconds from f to the merger, as GstLAL's spawaveform.chirptime has them.

    That lacks a factor pi at 2.5PN and one of 1/378 at 3.5PN, and so this does too.
    """
    import lal
    from lalsimulation import SimInspiralTaylorF2ReducedSpinChirpTime as chirp_time

    mass1, mass2 = row["mass1"], row["mass2"]
    spin = (mass1 * row.get("spin1z", 0) + mass2 * row.get("spin2z", 0)) / (mass1 + mass2)
    eta, v = symmetric_mass_ratio(mass1, mass2), np.cbrt(np.pi * (mass1 + mass2) * lal.MTSUN_SI * f)
    excess = 7729 / 252 * (np.pi - 1) * v**5 + 14809 * 377 / 378 * np.pi * eta**2 * v**7
    true = chirp_time(f, mass1 * lal.MSUN_SI, mass2 * lal.MSUN_SI, spin, 7)
    return true + excess * chirp_times(mass1, mass2, f)[0]


_SUB_BANK = 100  # templates
_EARLY_WARNING_SPREAD = 3e-3  # in the log of chirp mass; it costs a match of about 0.001
_USUAL_FILTER = "SEOBNRv4_ROM"  # of GstLAL's banks that were placed with a model that it lacks


def gstlal_differences(bank: Bank, f_upper: float) -> Iterator[str]:
    """Yield a warning if GstLAL would filter other waveforms than were placed for PyCBC."""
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
    """Yield lines with the options under which GstLAL and SGNL filter what was placed."""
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


# ------------------------------------------------------------
# Mass models as gw-strike reads them: a piecewise polynomial of ln P(template | signal, SNR).
