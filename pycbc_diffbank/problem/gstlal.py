"""GstLAL's and SGNL's reading of a row, and what it cannot carry.

Both make a template from a row's masses and spins alone, by LALSuite's SimInspiralFD. The bank
splitter gives it an approximant by its chirp mass, and one f_final for all.
"""

import logging
import math

import numpy as np

from ..arrays import Column, Table
from ..parameters import MASSES_AND_SPINS, chirp_mass_at, parameters_in_use, row_count
from ..waveforms.models.taylorf2 import isco_frequency
from .prepared import PreparedProblem
from .regions.boundary import admitted_points
from .searches import GSTLAL_APPROXIMANTS, splitters_name
from .searches import check_for_gstlal

SGNL_APPROXIMANTS = (*GSTLAL_APPROXIMANTS, "IMRPhenomD")  # of SGNL 0.2.2

# The filters of these are cut at the time of merger. Any other is shifted to end before the cut.
INSPIRALS = tuple(name for name in GSTLAL_APPROXIMANTS if name.startswith("Taylor"))
UNTAPERED = 0.9  # of the Nyquist frequency; above it the filters are tapered to nothing
_EARLY_WARNING = 0.25  # of the ISCO's frequency: a band that ends lower is meant to

log = logging.getLogger(__name__)


def warn_of_differences(problem: PreparedProblem) -> None:
    """Between what will be placed and what GstLAL can be told to filter."""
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
    """A bank's rows, without all that GstLAL would not read of them. To the fast matches they are
    then PyCBC's waveforms; only the reference match makes the real filters."""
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
    """The models as ranges of chirp mass, each with its approximant."""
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
    low, high = masses[changes], masses[changes + 1]
    for _ in range(40):
        middle = (low + high) / 2
        same = at(middle) == found[changes]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    edges = [0.0, *(float(f"{edge:.9g}") for edge in high), max(1000, math.ceil(2 * heaviest))]
    return list(zip(edges, edges[1:], found[[*changes, -1]].tolist()))
