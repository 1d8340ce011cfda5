"""pycbc_brute_bank's spelling, with a prior in a file or, as it once was, in flags."""

import logging
import math
from argparse import SUPPRESS, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...errors import InputError
from .parsing import Parser, number, option

if TYPE_CHECKING:
    from ...problem.prior import PriorRegion
    from ...problem.problem import Problem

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
_TAU0_FREQUENCY = 15.0
_SAME_WAVEFORM = 1e-3  # mismatch

log = logging.getLogger(__name__)


def add_options(parser: Parser) -> None:
    for name in (
        "--sample-rate",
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
    """The prior that the options give, if any, and its approximant."""
    from ...problem.prior import PriorRegion
    from ...problem.prior_file import read_prior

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
    from ...parameters import chirp_times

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
    of_one_solar_mass = chirp_times(2**0.2, 2**0.2, f)[0]
    return (of_one_solar_mass / end) ** 0.6, (
        of_one_solar_mass / start
    ) ** 0.6 if start else math.inf


def constraints_of(arguments: Namespace) -> list[str]:
    limit = arguments.max_q
    return [] if limit is None else [f"(mass1 <= {limit!r} * mass2) & (mass2 <= {limit!r} * mass1)"]


def with_polarisation_and_domain(arguments: Namespace, problem: "Problem") -> "Problem":
    """A search filters a row's plus polarisation, in the frequency domain if it can. So these two
    options are obeyed by rows that are the waveforms which they ask for."""
    if not (arguments.use_cross or arguments.use_td_waveform):
        return problem
    from ...matching.kinds import admitted_points, expense_of
    from ...problem.prior import PriorRegion
    from ...waveforms.approximant import Approximant
    from ...waveforms.registry import search_name

    table = problem.chart.parameters(admitted_points(problem, 16)[:2])
    for model, _, values, _ in problem.waveforms.groups(table):
        approximant, bins = Approximant(search_name(model)), problem.waveforms.demodulator.bins
        if arguments.use_td_waveform and not approximant.has_one_form:
            raise InputError(
                f"--use-td-waveform cannot be obeyed: {approximant.name} has a form of its own in "
                "each "
                "domain, and a search filters the frequency domain's. Drop it."
            )
        if arguments.use_cross and expense_of(problem):
            _check_turning(problem, approximant, values, bins)
    if not (arguments.use_cross and expense_of(problem)):
        return problem
    region = problem.region
    if not isinstance(region, PriorRegion) or "long_asc_nodes" in region.columns:
        raise InputError("--use-cross turns long_asc_nodes by pi/4. Give that range of it instead.")
    log.warning("--use-cross becomes long_asc_nodes = pi/4, whose plus polarisation that is.")
    turned = replace(
        region,
        static={**region.static, "long_asc_nodes": math.pi / 4},
        columns=sorted([*region.columns, "long_asc_nodes"]),
    )
    return replace(problem, region=turned)


def _check_turning(problem: "Problem", approximant: Any, values: Any, bins: Any) -> None:
    from ...problem.rows import unaligned_mismatch

    angle = 0 * values["mass1"] + math.pi / 4
    cross, turned = (
        approximant.strains(values | {name: angle}, bins)
        for name in ("polarization", "long_asc_nodes")
    )
    if (
        unaligned_mismatch(cross, turned, problem.sensitivity.weights(bins.frequencies)).max()
        > _SAME_WAVEFORM
    ):
        raise InputError(
            f"--use-cross cannot be obeyed: no row makes a search filter the cross polarisation of "
            f"{approximant.name}. Drop it."
        )
