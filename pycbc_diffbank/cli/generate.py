"""pycbc_diffbank_generate: build a template bank."""

import math
import os
import re
import sys
from argparse import SUPPRESS, Namespace
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ..core.errors import InputError
from .options.command import run_command
from .options.groups import EPILOG, add_output_options, add_problem_options
from .options.parsing import Parser, integer, number, option, parse_with_config

if TYPE_CHECKING:
    from ..bank.bank import Bank
    from ..request.request import Request


NAME = "pycbc_diffbank_generate"
_DOUBT = 1.5  # A forecast may be so many times too large.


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
        type=lambda text: math.inf if text == "inf" else integer(text),
        metavar="N",
        help="spend up to N on detection volume; inf gives up a seed's budget",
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
    option(group, "--replace-region", nargs=0, help="forget what the seed was made for")
    option(group, "--cover-each-detector", nargs=0, help="reach the coverage in each spectrum too")
    option(
        group,
        "--cover-signals",
        nargs="+",
        repeated=True,
        metavar="FILE",
        help="cover these injections or posterior samples, in place of a region",
    )
    option(group, "--signal-approximant", metavar="NAME", help="in place of those files' own model")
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


def request_from(arguments: Namespace) -> tuple["Request", list[str]]:
    """Return the request of the options, and the files that it was read from."""
    from ..request.asking import make_request
    from ..run.checkpoints import checkpoints_model
    from .options.given_bank import input_files, lender_among, problem_and_signals
    from .options.to_outputs import checkpoint_path, tolerance_from
    from .options.to_problem import detectors_from, noise_record, signal_model

    shards, seeds = _shard(arguments.shard)[1], list(_seed_banks(arguments).values())
    lender = lender_among(arguments, seeds if arguments.seed_bank else ())
    if arguments.signal_approximant and not (arguments.cover_signals or arguments.population):
        raise InputError(
            "A region's signals have the templates' model. Drop --signal-approximant, or give "
            "--cover-signals."
        )
    problem, lists = problem_and_signals(
        arguments, lender, checkpoints_model(checkpoint_path(arguments))
    )
    notes = {
        "command": arguments.command,
        "noise": noise_record(arguments, lender),
        "population": None,
        "only_new_templates": bool(arguments.bank_seed),
    }
    thins = bool(arguments.input_file) and not arguments.keep_entire_input_file
    request = make_request(
        problem,
        lends=lender is not None,
        lists=lists,
        signal_model=signal_model(arguments),
        placement=arguments.placement,
        coverage=arguments.coverage,
        coverage_of=arguments.coverage_of,
        population=arguments.population,
        worst_match=arguments.worst_match,
        n_eff=arguments.n_eff,
        num_templates=arguments.num_templates,
        cutoffs=arguments.cutoffs,
        seed=arguments.random_seed,
        seed_banks=seeds,
        prune_seed=arguments.prune_seed or thins,
        # The other generators' seeds stand for no region.
        replace_region=bool(arguments.replace_region or (seeds and not arguments.seed_bank)),
        restart_seed=bool(arguments.restart_seed),
        detectors=detectors_from(arguments, lender, problem),
        compression_tolerance=tolerance_from(arguments, lender.stored_loss if lender else 0.0),
        end_with_band=bool(arguments.output_f_final),
        shards=shards,
        notes=notes,
    )
    return request, input_files(arguments, *seeds)


def _work(arguments: Namespace) -> int:
    from ..bank.formats import is_xml
    from ..run import api
    from ..run.checkpoints import Checkpoint, write_shard
    from ..run.run import Run, TooManyTemplatesError
    from .options.to_outputs import Outputs, check_storable, exit_status, split_from
    from .options.to_problem import write_psd_output

    split, shard = split_from(arguments, 0), _shard(arguments.shard)[0]
    request, inputs = request_from(arguments)
    if arguments.dry_run:
        for path in arguments.output_file or ():
            check_storable(path, request)
        forecast = api.forecast(request)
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
    if shard is not None and split:
        raise InputError("A shard is not split; give --split or --templates-per-bank to the merge.")
    outputs = Outputs(arguments, request, inputs, filter(None, [arguments.psd_output]))
    if shard is not None and (len(outputs.paths) > 1 or is_xml(outputs.paths[0])):
        raise InputError("A shard is one .hdf file; give the other formats to the merge.")
    write_psd_output(arguments, request.targets[0].problem)
    cap, resources = arguments.max_new_templates, outputs.resources
    with outputs.size_limit(arguments.max_templates) as most:
        if shard is not None:
            checkpoint = Checkpoint(outputs.checkpoint_path, arguments.checkpoint_interval)
            run = Run(request, checkpoint, shard)
            run.check_size(most)
            run.check_memory(resources)
            run.place(resources, shard)
            write_shard(request, run.state, outputs.paths[0])
            outputs.finish(f"Shard {shard}/{request.shards} written to {outputs.paths[0]}")
            return 0
        try:
            bank = api.generate(
                request,
                processes=resources.processes,
                scheduler=resources.scheduler,
                scheduler_timeout=resources.scheduler_timeout,
                tls_files=resources.credentials,
                progress=resources.progress,
                checkpoint=outputs.checkpoint_path,
                checkpoint_interval=arguments.checkpoint_interval,
                max_templates=most
                if cap is None or request.seeds.count
                else min(most, _DOUBT * cap),
            )
        except TooManyTemplatesError as error:
            _check_cap(cap, error.size / _DOUBT)
            raise
    _check_cap(cap, len(bank) - bank.provenance["seed_templates"])
    outputs.finish(outputs.write(bank))
    return exit_status(bank)


def _check_cap(cap: float | None, needed: float) -> None:
    """Refuse a bank that needs more than sbank's --max-new-templates."""
    if cap is not None and needed > cap:
        raise InputError(
            f"The region needs at least {needed:,.0f} new templates, and to stop at "
            f"--max-new-templates {cap:,.0f} would leave holes. Raise it, or lower the minimal "
            "match."
        )


def _shard(text: str | None) -> tuple[int | None, int]:
    """Return the shard's index from 0, or None, and the number of shards."""
    if text is None:
        return None, 1
    found = re.fullmatch(r"(\d{1,5})/([1-9]\d{0,4})", text)
    if not found or int(found[1]) > int(found[2]):
        raise InputError(f"--shard is {text!r}; give I/N with I from 0 to N-1, such as 0/4.")
    return int(found[1]) % int(found[2]), int(found[2])  # so that counting from 1 works too


def _seed_banks(arguments: Namespace) -> dict[str, "Bank"]:
    """Return the seeds by their paths, in any generator's spelling."""
    import numpy as np

    from ..bank.bank import Bank
    from ..bank.formats import read_bank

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
