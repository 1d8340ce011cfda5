"""pycbc_diffbank_generate: build a template bank."""

import os
import re
import sys
from argparse import SUPPRESS, Namespace
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ..errors import InputError
from .options.command import run_command
from .options.groups import EPILOG, add_output_options, add_problem_options
from .options.ini import parse_with_config
from .options.parsing import Parser, integer, number, option

if TYPE_CHECKING:
    from ..bank import Bank

NAME = "pycbc_diffbank_generate"


def parser() -> Parser:
    result = Parser(
        NAME,
        "Build a template bank. Add --dry-run to see its size, time and memory first.",
        "REGION --f-low HZ --min-match X NOISE --output-file FILE [options]",
        "--min-mass1 5 --max-mass1 20 --min-mass2 5 --max-mass2 20\n"
        "--approximant IMRPhenomD --f-low 30 --f-upper 1024 --min-match 0.97\n"
        "--psd-model aLIGOZeroDetHighPower --output-file bank.hdf",
        EPILOG,
    )
    add_problem_options(result)
    group = result.add_argument_group("placement")
    option(
        group,
        "--placement",
        choices=["cover", "random", "stochastic"],
        default="cover",
        metavar="NAME",
        help="cover (default), or the paper's random or stochastic",
    )
    option(
        group,
        "--coverage",
        type=number,
        metavar="X",
        help="the share of signals to cover (default 0.99 for cover, else 0.9)",
    )
    option(
        group,
        "--coverage-of",
        choices=["region", "population"],
        metavar="WHAT",
        help="region (default), edges included; or population, which is --population or uniform",
    )
    option(
        group,
        "--n-eff",
        type=integer,
        metavar="N",
        help="effectualness points (default: enough to resolve the coverage)",
    )
    option(
        group,
        "--worst-match",
        type=number,
        metavar="X",
        help="fill holes until none below X is found",
    )
    option(
        group,
        "--num-templates",
        type=integer,
        metavar="N",
        help="spend up to N on detection volume",
    )
    option(group, "--population", metavar="FILE", help="the sources to cover, or to spend those on")
    option(
        group,
        "--seed-bank",
        nargs="+",
        repeated=True,
        metavar="FILE",
        help="keep these banks' rows, add what is missing, and default to their settings",
    )
    option(group, "--bank-seed", repeated=True, help=SUPPRESS)
    option(group, "--input-file", nargs="*", help=SUPPRESS)
    option(group, "--keep-entire-input-file", nargs=0, help=SUPPRESS)
    option(group, "--prune-seed", nargs=0, help="drop the seed templates that are not needed")
    option(group, "--restart-seed", nargs=0, help="start the seed's rows at this run's --f-low")
    option(group, "--replace-region", nargs=0, help="forget the regions that the seed was made for")
    option(group, "--cover-each-detector", nargs=0, help="reach the coverage in each spectrum too")
    option(
        group,
        "--cover-signals",
        metavar="FILE",
        help="cover these injections or posterior samples, in place of a region",
    )
    option(
        group,
        "--max-templates",
        type=number,
        default=50e6,
        metavar="N",
        help="refuse a bank predicted to be larger (default 50 million)",
    )
    option(group, "--dry-run", nargs=0, help="predict the size, time and memory, and stop")
    option(
        group, "--shard", metavar="I/N", help="make part I of N (from 0), for pycbc_diffbank_merge"
    )
    add_output_options(result)
    return result


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(NAME, lambda words: parse_with_config(parser(), words), _work, argv)


def run_companion(
    name: str,
    own_parser: Callable[[], Parser],
    work: Callable[[Namespace], int],
    argv: Sequence[str] | None,
) -> int:
    """Run another command, whose configuration files may also hold this one's options."""
    return run_command(
        name, lambda words: parse_with_config(own_parser(), words, parser().options), work, argv
    )


def _work(arguments: Namespace) -> int:
    from ..generation.job import make_job
    from ..generation.output import stored_parameters
    from ..generation.run import Generation, forecast_job
    from ..generation.shards import write_shard
    from ..io.banks import check_format, is_xml
    from ..io.stored_waveforms import files_with_waveforms
    from ..verification.promises import promise_in
    from .options.bank_defaults import defaults_from_seeds, problem_and_signals
    from .options.outputs import Outputs, tolerance_from
    from .options.problem import (
        detectors_from,
        input_files,
        noise_record,
        population_from,
        write_psd_output,
    )

    shard, shards = _shard(arguments.shard)
    seed_banks = _seed_banks(arguments)
    defaults = defaults_from_seeds(arguments, seed_banks if arguments.seed_bank else {})
    problem, signals = problem_and_signals(arguments, defaults)
    coverage = arguments.coverage
    if coverage is None and signals is None and defaults.get("placement") == arguments.placement:
        coverage = defaults["coverage"]
    if arguments.coverage_of is None and signals is None and (promise := promise_in(defaults)):
        arguments.coverage_of = "population"
        if "population" in promise and not (arguments.population or promise["population"]):
            raise InputError(
                "The seed covers a population that was given in Python. Give it as --population, "
                "or give --coverage-of region."
            )
        arguments.population = arguments.population or promise.get("population")
    job = make_job(
        problem,
        arguments.placement,
        coverage,
        arguments.n_eff,
        arguments.random_seed,
        list(seed_banks.values()),
        arguments.prune_seed
        or (bool(arguments.input_file) and not arguments.keep_entire_input_file),
        shards,
        worst_match=arguments.worst_match,
        num_templates=arguments.num_templates,
        population=population_from(arguments, problem),
        # The other generators' seeds stand for no region.
        replace_region=bool(arguments.replace_region or (seed_banks and not arguments.seed_bank)),
        restart_seed=bool(arguments.restart_seed),
        detectors=detectors_from(arguments, defaults, problem),
        signals=signals,
        signals_file=arguments.cover_signals,
        compression_tolerance=tolerance_from(arguments),
        coverage_of=arguments.coverage_of or "region",
    )
    problem = job.problem
    for path in arguments.output_file or ():
        check_format(path, stored_parameters(problem), arguments.num_templates or 0)
    if arguments.dry_run:
        forecast = forecast_job(job)
        print(
            f"Predicted size: {forecast.templates:,} templates\n"
            f"Predicted time: {forecast.cpu_seconds:,.0f} s of one core\n"
            f"Predicted memory: {forecast.memory_bytes / 1e9:.1f} GB per process"
        )
        if not forecast.known:
            print(
                "The size and time are not known: no part of the region could be covered in a few "
                "minutes at this minimal match. These figures may be off several times."
            )
        return 0
    outputs = Outputs(
        arguments,
        [*input_files(arguments), *seed_banks, *filter(None, [arguments.cover_signals])],
        filter(None, [arguments.psd_output]),
    )
    if shard is not None and (len(outputs.paths) > 1 or is_xml(outputs.paths[0])):
        raise InputError("A shard is one .hdf file; give the other formats to the merge.")
    if shard is not None and (arguments.split or arguments.templates_per_bank):
        raise InputError("A shard is not split; give --split or --templates-per-bank to the merge.")
    run = Generation(job, outputs.checkpoint, shard)
    run.check_size(arguments.max_templates)
    if arguments.max_new_templates is not None and not seed_banks:
        _check_cap(arguments.max_new_templates, run.size_near(arguments.max_new_templates) / 1.5)
    outputs.check_formats(run)
    run.check_memory(outputs.resources)
    write_psd_output(arguments, problem)
    notes = {
        "command": arguments.command,
        "noise": noise_record(arguments, defaults),
        "population": arguments.population and os.path.abspath(arguments.population),
        "only_new_templates": bool(arguments.bank_seed),
    }
    if former := [x for bank in seed_banks.values() for x in files_with_waveforms(bank)]:
        notes["seed_waveforms"] = former
    if shard is None:
        bank = run.bank(outputs.resources)
        _check_cap(arguments.max_new_templates, len(bank) - bank.provenance["seed_templates"])
        outputs.write(bank, notes, problem.untried)
    else:
        run.run(outputs.resources, shard)
        write_shard(run, outputs.paths[0], notes)
        outputs.finish(f"Shard {shard}/{shards} written to {outputs.paths[0]}")
    return 0


def _check_cap(cap: float | None, needed: float) -> None:
    if cap is not None and needed > cap:
        raise InputError(
            f"The region needs at least {needed:,.0f} new templates, and to stop at "
            f"--max-new-templates {cap:,.0f} would leave holes. Raise it, or lower the minimal "
            "match."
        )


def _shard(text: str | None) -> tuple[int | None, int]:
    if text is None:
        return None, 1
    found = re.fullmatch(r"(\d{1,5})/([1-9]\d{0,4})", text)
    if not found or int(found[1]) > int(found[2]):
        raise InputError(f"--shard is {text!r}; give I/N with I from 0 to N-1, such as 0/4.")
    return int(found[1]) % int(found[2]), int(found[2])  # so that counting from 1 works too


def _seed_banks(arguments: Namespace) -> dict[str, "Bank"]:
    import numpy as np

    from ..bank import Bank
    from ..io.banks import read_bank

    if sum(map(bool, (arguments.seed_bank, arguments.bank_seed, arguments.input_file))) > 1:
        raise InputError(
            "--seed-bank keeps the seed's templates, sbank's --bank-seed does not write them, and "
            "pycbc_brute_bank's --input-file thins them; use one of these."
        )
    banks = {path: read_bank(path) for path in arguments.seed_bank or arguments.input_file or ()}
    for entry in arguments.bank_seed or ():  # sbank's FILE[:APPROXIMANT]
        path, _, name = (entry, "", "") if os.path.exists(entry) else entry.partition(":")
        bank = read_bank(path)
        banks[path] = (
            Bank({**bank.columns, "approximant": np.full(len(bank), name)}) if name else bank
        )
    return banks


if __name__ == "__main__":
    sys.exit(main())
