"""pycbc_diffbank_verify: measure how well any bank covers a region."""

import sys
from argparse import Namespace
from collections.abc import Sequence

from ..errors import InputError
from . import generate
from .options.command import NOT_VERIFIED
from .options.groups import add_problem_options, add_report_options
from .options.parsing import Parser, number, option

NAME = "pycbc_diffbank_verify"


def parser() -> Parser:
    result = Parser(
        NAME,
        "Measure the fitting factors of fresh signals with a bank from any "
        "generator. For a bank of ours, every setting defaults to the bank's own.",
        "--bank-file FILE [REGION] [NOISE] [options]",
        "--bank-file bank.hdf --require-coverage 0.99 --output-html bank.html",
    )
    option(result, "--bank-file", metavar="FILE", help="PyCBC HDF or LIGO_LW XML")
    option(
        result,
        "--require-coverage",
        type=number,
        metavar="X",
        help="exit with status 3 if a judged family's coverage is lower",
    )
    option(
        result,
        "--coverage-of",
        choices=["region", "population"],
        metavar="WHAT",
        help="judge the region, or the population alone (default: as the bank promises)",
    )
    option(result, "--exact", nargs=0, help="match every signal by the slow reference match")
    option(result, "--cover-each-detector", nargs=0, help="test in each spectrum too")
    option(result, "--output-hdf", metavar="FILE", help="each signal's parameters and result")
    add_problem_options(result)
    add_report_options(result, 2000)
    return result


def main(argv: Sequence[str] | None = None) -> int:
    return generate.run_companion(NAME, parser, _work, argv)


def _work(arguments: Namespace) -> int:
    from ..io.atomic import check_outputs, write_bytes
    from ..io.banks import read_bank
    from ..io.results import write_results
    from ..verification import tables
    from ..verification.verdict import verdict_on
    from ..verification.verify import further_signals, judge, promised_signals
    from .options.bank_defaults import as_split, problem_for_bank, rules_of_splitter
    from .options.judging import (
        check_requirement,
        promise_from,
        signal_source,
        sources_from,
        write_json,
    )
    from .options.problem import detectors_from, input_files, write_psd_output

    required, exact = arguments.require_coverage, bool(arguments.exact)
    if not arguments.bank_file:
        raise InputError("--bank-file is missing; name the bank to verify.")
    if required is not None and not 0 <= required <= 1:
        raise InputError(f"--require-coverage is {required:g}; give a share from 0 to 1.")
    bank = read_bank(arguments.bank_file)
    bank, problem, region_known, recorded_inputs = problem_for_bank(arguments, bank)
    if (given := bank.provenance.get("cover_signals")) and not (
        arguments.injection_file or arguments.signals
    ):
        arguments.injection_file = given["file"]
        if not given["file"]:
            raise InputError(
                "The bank was made for signals in Python; give them as --injection-file."
            )
    check_outputs(
        filter(
            None,
            [
                arguments.output_json,
                arguments.output_html,
                arguments.output_hdf,
                arguments.psd_output,
            ],
        ),
        filter(
            None,
            [
                arguments.bank_file,
                arguments.injection_file,
                *recorded_inputs,
                *input_files(arguments),
            ],
        ),
    )
    write_psd_output(arguments, problem)
    if not arguments.injection_file:
        check_requirement(required, arguments.num_signals, "Raise --num-signals")
    drawing = signal_source(arguments, problem), arguments.num_signals, arguments.random_seed
    promise, model = promise_from(arguments, bank.provenance, problem), arguments.signal_approximant
    signals = promised_signals(problem, promise, *drawing, model)
    detectors = detectors_from(arguments, bank.provenance, problem)
    further = further_signals(bank, problem, promise, detectors, *drawing, model)
    if arguments.injection_file:
        check_requirement(required, len(signals["mass1"]), "Give more injections")
    sources, as_placed = sources_from(arguments, problem), {}
    if rules := rules_of_splitter(arguments):
        if "region" in bank.provenance:
            as_placed = {"as_placed": judge(bank, problem, signals, False, sources, exact).summary}
        bank = as_split(bank, rules)
    result = judge(bank, problem, signals, region_known, sources, exact, required, further, promise)
    summary = result.summary | as_placed
    standing, verdict = verdict_on(summary, required, bank.provenance)
    passed = None if required is None else standing
    write_json(arguments, problem, {"bank_file": arguments.bank_file, "passed": passed, **summary})
    if arguments.output_hdf:
        write_results(arguments.output_hdf, result.signals, {"command": arguments.command})
    if arguments.output_html:
        from ..report.page import render_page

        write_bytes(
            arguments.output_html,
            render_page(
                f"Verification of {arguments.bank_file}",
                verdict,
                standing,
                tables.family_rows(summary),
                {arguments.bank_file: (bank, result)},
                problem,
                arguments.command,
            ),
        )
    print(
        "\n".join([*verdict, tables.bank_sentence(summary)]),
        *map(
            tables.as_text,
            (
                tables.family_rows(summary),
                tables.chirp_mass_rows(summary),
                tables.worst_signal_rows(summary, 5),
            ),
        ),
        sep="\n\n",
    )
    return NOT_VERIFIED if passed is False else 0


if __name__ == "__main__":
    sys.exit(main())
