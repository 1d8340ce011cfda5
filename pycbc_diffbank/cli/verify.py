"""pycbc_diffbank_verify: measure how well any bank covers a region."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import Any

from ..core.errors import InputError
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
    option(
        result,
        "--weights",
        nargs="+",
        metavar="FILE",
        help="exit with status 3 unless these weights were made for this bank",
    )
    option(result, "--output-hdf", metavar="FILE", help="each signal's parameters and result")
    add_problem_options(result)
    add_report_options(result, 2000)
    return result


def main(argv: Sequence[str] | None = None) -> int:
    return generate.run_companion(NAME, parser, _work, argv)


def _work(arguments: Namespace) -> int:
    from ..bank.formats import read_bank
    from ..core.files import check_outputs, write_bytes
    from ..outputs.weight_files import faults_of_weights
    from ..request.record import record_of
    from ..verification.verdict import (
        as_text,
        bank_sentence,
        chirp_mass_rows,
        family_rows,
        verdict_on,
        worst_signal_rows,
        write_results,
    )
    from ..verification.verify import verify
    from .options.given_bank import (
        as_split,
        check_requirement,
        input_files,
        problem_for_bank,
        rules_of_splitter,
        signal_source,
        write_json,
    )
    from .options.to_problem import detectors_from, write_psd_output

    required = arguments.require_coverage
    if not arguments.bank_file:
        raise InputError("--bank-file is missing; name the bank to verify.")
    if required is not None and not 0 <= required <= 1:
        raise InputError(f"--require-coverage is {required:g}; give a share from 0 to 1.")
    bank = read_bank(arguments.bank_file)
    reports = arguments.output_json, arguments.output_html, arguments.output_hdf
    check_outputs(filter(None, [*reports, arguments.psd_output]), input_files(arguments, bank))
    record = record_of(bank)
    further: dict[str, Any] = {}
    if arguments.weights:
        further["faults_of_weights"] = faults_of_weights(bank, arguments.weights)
    bank, problem, region_known = problem_for_bank(arguments, bank)
    write_psd_output(arguments, problem)
    signals = signal_source(arguments, problem)
    if arguments.injection_file:
        if arguments.coverage_of:
            raise InputError("Injections are judged as they are; drop --coverage-of, or drop them.")
        check_requirement(required, len(signals["mass1"]), "Give more injections")
    elif signals or not (record and all(map(record.is_list, range(len(record))))):
        check_requirement(required, arguments.num_signals, "Raise --num-signals")
    verified = partial(
        verify,
        problem=problem.asked,
        signals=signals,
        count=arguments.num_signals,
        seed=arguments.random_seed,
        signal_approximant=arguments.signal_approximant,
        population=arguments.population,
        exact=bool(arguments.exact),
        detectors=detectors_from(arguments, record, problem),
        coverage_of=arguments.coverage_of,
        required_coverage=required,
    )
    if not region_known:
        further |= dict.fromkeys(["templates_outside_region", "outside_rows"])
    if rules := rules_of_splitter(arguments):
        further |= {"as_placed": verified(bank).summary} if record else {}
        bank = as_split(bank, rules)
    result = verified(bank)
    summary = result.summary | further
    standing, verdict = verdict_on(summary, required)
    is_broken = any(summary.get("sub_banks", {}).values()) or summary.get("faults_of_weights")
    passed = standing if required is not None or is_broken else None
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
                family_rows(summary),
                {arguments.bank_file: (bank, result)},
                problem,
                arguments.command,
            ),
        )
    print(
        "\n".join([*verdict, bank_sentence(summary)]),
        *map(
            as_text,
            (
                family_rows(summary),
                chirp_mass_rows(summary),
                worst_signal_rows(summary, 5),
            ),
        ),
        sep="\n\n",
    )
    return NOT_VERIFIED if passed is False else 0


if __name__ == "__main__":
    sys.exit(main())
