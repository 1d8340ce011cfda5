"""pycbc_brute_bank's spelling, with a prior in a file or, as it once was, in flags."""

import logging
import math
from argparse import SUPPRESS, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ....core.errors import InputError
from ..parsing import Parser, number, option

if TYPE_CHECKING:
    from ....problem.prepared import PreparedProblem
    from ....problem.priors.prior import PriorRegion

log = logging.getLogger(__name__)


TUNING = (
    "--tolerance",
    "--buffer-length",
    "--full-resolution-buffer-length",
    "--enable-sigma-bound",
    "--tau0-threshold",
    "--tau0-crawl",
    "--placement-iterations",
    "--parallel-check",
    "--max-connections",
    "--use-trimmed-buffer",
    "--permissive",
)
DEFAULTS: dict[str, Any] = {"min_match": 0.97, "f_low": 20.0, "f_upper": 1024.0}
SAMPLE_RATE = 2048.0
_TAU0_FREQUENCY = 15.0
# Its template is fratio times the cross polarisation, and the rest of the plus.
_FROM_FRATIO = {
    "name": "custom",
    "inputs": "fratio",
    "long_asc_nodes": "arctan2(fratio, 1 - fratio) / 2",
}


def add_options(parser: Parser) -> None:
    for name in (
        "--tau0-start",
        "--tau0-end",
        "--tau0-cutoff-frequency",
        "--max-q",
        "--max-signal-length",
    ):
        option(parser, name, type=number, help=SUPPRESS)
    for name in ("--use-cross", "--use-td-waveform"):
        option(parser, name, nargs=0, help=SUPPRESS)
    for name in ("--params", "--fixed-params"):
        option(parser, name, nargs="+", help=SUPPRESS)
    for name in ("--min", "--max", "--fixed-values"):
        option(parser, name, nargs="+", type=number, help=SUPPRESS)


def prior_of(arguments: Namespace) -> tuple["PriorRegion | None", str | None]:
    """Return the prior that the options give, if any, and its approximant."""
    from ....problem.priors.prior import PriorRegion
    from ....problem.priors.prior_file import read_prior

    names, fixed = arguments.params or [], arguments.fixed_params or []
    low, high, values = arguments.min or [], arguments.max or [], arguments.fixed_values or []
    if not (len(set(names)) == len(low) == len(high) and len(set(fixed)) == len(values)):
        raise InputError(
            "Give one --min and one --max for each of --params, and one of --fixed-values for "
            "each of --fixed-params."
        )
    if arguments.input_config:
        if names or fixed:
            raise InputError("Give the prior as --input-config or as --params, not both.")
        prior = read_prior(arguments.input_config)
        return prior.region, prior.approximant
    if not (names or fixed):
        return None, None
    return PriorRegion(
        variables=dict(zip(names, zip(low, high))), static=dict(zip(fixed, values))
    ), None


def chirp_mass_cut(arguments: Namespace) -> tuple[float, float]:
    """Return --tau0-start and --tau0-end as bounds on the chirp mass."""
    from ....core.parameters import chirp_mass_at, tau0_per_scale

    f = (
        _TAU0_FREQUENCY
        if arguments.tau0_cutoff_frequency is None
        else arguments.tau0_cutoff_frequency
    )
    start, end = (
        arguments.tau0_start or 0.0,
        math.inf if arguments.tau0_end is None else arguments.tau0_end,
    )
    if not (0 <= start < end and f > 0):
        raise InputError(
            "The cut in chirp time needs 0 <= --tau0-start < --tau0-end, at a positive frequency."
        )
    heaviest = chirp_mass_at(start / tau0_per_scale(f)) if start else math.inf
    return chirp_mass_at(end / tau0_per_scale(f)), heaviest


def constraints_of(arguments: Namespace) -> list[str]:
    """Return --max-q as a constraint, if it is given."""
    if (limit := arguments.max_q) is None:
        return []
    log.warning(
        "--max-q cuts the mass ratio here, whereas pycbc_brute_bank accepts it and never uses it. "
        "Drop it for that program's region."
    )
    return [f"(mass1 <= {limit!r} * mass2) & (mass2 <= {limit!r} * mass1)"]


def with_polarisation_and_domain(
    arguments: Namespace, problem: "PreparedProblem", mixed: bool
) -> "PreparedProblem":
    """Return the problem under --use-cross, --use-td-waveform and the `fratio` of a `mixed` prior.

    A search filters a row's plus polarisation, in the frequency domain if it can. So these are
    obeyed by writing rows that are what they ask for.
    """
    turning = "--use-cross" if arguments.use_cross else "fratio" if mixed else None
    if not (turning or arguments.use_td_waveform):
        return problem
    from ....matching.checks import check_cross_polarisation
    from ....matching.preparing import verdicts_on
    from ....problem.priors.prior import PriorRegion
    from ....waveforms.approximant import Approximant

    for name in (one.search_name for one in problem.models.values if arguments.use_td_waveform):
        if not Approximant(name).has_one_form:
            raise InputError(
                f"--use-td-waveform cannot be obeyed: {name} has a form of its own in each domain, "
                "and a search filters the frequency domain's. Drop it."
            )
    if not turning:
        return problem
    if all(verdicts_on(problem).values()):
        log.warning("With one harmonic, %s changes only an overall factor.", turning)
        return problem
    check_cross_polarisation(problem, turning)
    region = problem.region
    if not isinstance(region, PriorRegion) or "long_asc_nodes" in region.columns:
        raise InputError(
            f"{turning} turns long_asc_nodes. Give the range that it leads to instead."
        )
    log.warning("%s becomes long_asc_nodes, which mixes the polarisations alike.", turning)
    region = replace(region, columns=sorted([*region.columns, "long_asc_nodes"]))
    if arguments.use_cross:
        turned = replace(region, static={**region.static, "long_asc_nodes": math.pi / 4})
    else:
        turned = replace(region, transforms={**region.transforms, "long_asc_nodes": _FROM_FRATIO})
    return problem.but(region=turned)
