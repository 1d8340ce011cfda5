"""pycbc_diffbank_compare: run sbank and our placements on one problem, and verify all alike."""

import math
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import InputError
from . import generate
from .options.command import FAILED
from .options.groups import add_problem_options, add_report_options
from .options.parsing import Parser, as_words, integer, number, option

if TYPE_CHECKING:
    from ..problem.prepared import PreparedProblem
    from ..report.comparison import Comparison


NAME = "pycbc_diffbank_compare"
_NOT_PASSED_ON = (
    "signal_approximant",
    "placement",
    "config_file",
    "config_section",
    "quiet",
    "psd_output",
    "population",
)
_SBANK_CONVERGENCE = 1000
_BRUTE_BANK_TOLERANCE = 0.005


def parser() -> Parser:
    result = Parser(
        NAME,
        "Run sbank and our placements on one problem, one at a time, and judge "
        "every bank on the same fresh signals.",
        "REGION --f-low HZ --min-match X NOISE [options]",
        "--min-mass1 3 --max-mass1 6 --min-mass2 3 --max-mass2 6\n"
        "--f-low 30 --f-upper 1024 --min-match 0.97 --psd-model aLIGOZeroDetHighPower",
    )
    add_problem_options(result)
    group = result.add_argument_group("generators")
    option(
        group,
        "--placement",
        nargs="*",
        metavar="NAME",
        choices=["cover", "random", "stochastic"],
        help="which of ours to run (default: all that the model allows)",
    )
    option(group, "--coverage", type=number, metavar="X", help="for our placements")
    option(group, "--n-eff", type=integer, metavar="N", help="for our placements")
    option(
        group,
        "--with-bank",
        nargs="+",
        repeated=True,
        metavar="LABEL=FILE",
        help="also judge these banks",
    )
    option(group, "--no-volume-curve", nargs=0, help="leave out cover's runs with a budget")
    option(group, "--no-sbank", nargs=0, help="leave sbank out")
    option(
        group,
        "--sbank-executable",
        metavar="PATH",
        help="default: sbank, or lalapps_cbc_sbank, from the PATH",
    )
    option(
        group,
        "--sbank-convergence-threshold",
        type=integer,
        metavar="N",
        help="sbank's rejections per acceptance (default 1000)",
    )
    option(group, "--sbank-timeout", type=number, metavar="S", help="stop sbank after this long")
    option(group, "--with-brute-bank", nargs=0, help="also run pycbc_brute_bank")
    option(
        group,
        "--brute-bank-tolerance",
        type=number,
        metavar="X",
        help="its --tolerance (default 0.005)",
    )
    option(group, "--brute-bank-timeout", type=number, metavar="S", help="stop it after this long")
    option(
        group,
        "--output-dir",
        default="comparison",
        metavar="FOLDER",
        help="where the banks and logs are kept (default: comparison)",
    )
    add_report_options(result, 2000)
    return result


def main(argv: Sequence[str] | None = None) -> int:
    return generate.run_companion(NAME, parser, _work, argv)


def _work(arguments: Namespace) -> int:
    from ..core.files import check_outputs
    from .options.given_bank import input_files, signals_from, sources_from
    from .options.to_problem import problem_from, write_psd_output

    convergence = _convergence(arguments)
    if arguments.with_brute_bank:
        arguments.brute_bank_tolerance = _tolerance(arguments)
    problem = problem_from(arguments)
    if arguments.cutoffs:
        raise InputError("No peer takes several values of --f-upper. Compare one at a time.")
    comparison = _comparison(arguments, problem, convergence)
    comparison.make_folder()
    reports = arguments.output_json, arguments.output_html, arguments.psd_output
    check_outputs(
        filter(None, [*reports, *comparison.outputs]),
        input_files(arguments, *comparison.given_banks),
    )
    signals, sources = signals_from(arguments, problem), sources_from(arguments, problem)
    write_psd_output(arguments, problem)
    try:
        comparison.run(signals, sources)
    finally:  # also when interrupted, hours into sbank
        _report(arguments, problem, comparison)
    return FAILED if comparison.failures else 0


def _comparison(arguments: Namespace, problem: "PreparedProblem", convergence: int) -> "Comparison":
    """Return the comparison of all the generators and banks that the options name, each checked."""
    from ..report.comparison import Comparison
    from ..request.asking import PLACEMENTS, make_request
    from .options.to_problem import noise_record

    seed, known = arguments.random_seed, generate.parser().options
    comparison = Comparison(problem, Path(arguments.output_dir), noise_record(arguments), seed)
    shared = as_words(
        [
            given
            for given in arguments.given
            if given.spelling in known and given.dest not in _NOT_PASSED_ON
        ]
    )
    usual = PLACEMENTS if problem.differentiable else PLACEMENTS[:1]
    for placement in usual if arguments.placement is None else arguments.placement:
        make_request(
            problem,
            placement=placement,
            coverage=arguments.coverage,
            n_eff=arguments.n_eff,
            seed=seed,
        )
        comparison.add_ours(placement, [sys.executable, "-m", generate.__name__, *shared])
    has_peers = arguments.with_bank or arguments.with_brute_bank or not arguments.no_sbank
    if (
        has_peers or arguments.population or arguments.output_html
    ) and not arguments.no_volume_curve:
        population = [f"--population={arguments.population}"] if arguments.population else []
        if population and arguments.signal_approximant:
            population.append(f"--signal-approximant={arguments.signal_approximant}")
        comparison.add_curve([sys.executable, "-m", generate.__name__, *shared, *population])
    if not arguments.no_sbank:
        comparison.add_sbank(arguments.sbank_executable, convergence, arguments.sbank_timeout)
    if arguments.with_brute_bank:
        comparison.add_brute_bank(arguments.brute_bank_tolerance, arguments.brute_bank_timeout)
    for entry in arguments.with_bank or ():
        comparison.add_bank(*entry.partition("=")[::2])
    return comparison


def _report(arguments: Namespace, problem: "PreparedProblem", comparison: "Comparison") -> None:
    """Print the table, and write any JSON and page, for the banks that were finished."""
    from ..core.files import write_bytes
    from ..report import page
    from ..verification.verdict import as_text
    from .options.given_bank import write_json

    entries = comparison.entries
    write_json(
        arguments,
        problem,
        {"banks": entries, "failures": comparison.failures, "volume_curve": comparison.curve},
    )
    if not entries:
        return
    rows, verdict = (
        page.comparison_rows(entries),
        [
            page.comparison_verdict(entries),
            *page.equal_volume_sentences(entries, comparison.curve),
        ],
    )
    if arguments.output_html:
        from ..report.page import render_page

        write_bytes(
            arguments.output_html,
            render_page(
                "Comparison of template banks",
                [*verdict, *comparison.failures.values()],
                None,
                rows,
                {entry["label"]: comparison.results[entry["label"]] for entry in entries},
                problem,
                arguments.command,
                comparison.curve,
            ),
        )
    print(as_text(rows), "\n".join(verdict), sep="\n\n")


def _convergence(arguments: Namespace) -> int:
    threshold = arguments.sbank_convergence_threshold
    theirs = _taken_back(arguments, "--convergence-threshold", _SBANK_CONVERGENCE)
    threshold = theirs if threshold is None else threshold
    if not (
        1 <= threshold < math.inf
        and (arguments.sbank_timeout is None or arguments.sbank_timeout > 0)
    ):
        raise InputError("sbank's convergence threshold and timeout must be positive numbers.")
    return int(threshold)


def _tolerance(arguments: Namespace) -> float:
    tolerance, timeout = arguments.brute_bank_tolerance, arguments.brute_bank_timeout
    theirs = _taken_back(arguments, "--tolerance", _BRUTE_BANK_TOLERANCE)
    tolerance = theirs if tolerance is None else tolerance
    if not (0 < tolerance < 1 and (timeout is None or timeout > 0)):
        raise InputError(
            "pycbc_brute_bank's tolerance must lie in (0, 1), and its timeout above 0."
        )
    return float(tolerance)


def _taken_back(arguments: Namespace, spelling: str, default: float) -> float:
    """Return the value of a peer's own option, or the default.

    A peer's own spelling counts here too, so it must not be reported as ignored.
    """
    theirs = [given for given in arguments.given if given.spelling == spelling]
    arguments.given = tuple(given for given in arguments.given if given not in theirs)
    try:
        return float(" ".join(theirs[-1].values)) if theirs else default
    except ValueError:
        return math.nan


if __name__ == "__main__":
    sys.exit(main())
