"""pycbc_diffbank_compress: store the waveforms with any bank."""

import logging
import sys
import time
from argparse import SUPPRESS, Namespace
from collections.abc import Sequence

from ..core.errors import InputError
from .options.command import run_command
from .options.groups import add_noise_options, add_split_and_worker_options
from .options.parsing import Parser, integer, number, option, spelled

log = logging.getLogger(__name__)


NAME = "pycbc_diffbank_compress"
# These tune pycbc_compress_bank's choice of points, which is made otherwise here.
_NOT_NEEDED = ("--compression-algorithm", "--t-pad", "--scale")


def parser() -> Parser:
    result = Parser(
        NAME,
        "Write any bank with its waveforms, for pycbc_inspiral --use-compressed-waveforms. For a "
        "bank of ours, the noise defaults to the bank's own.",
        "--bank-file FILE --output FILE [NOISE] [options]",
        "--bank-file bank.hdf --output stored.hdf --split 10",
        "The options of pycbc_compress_bank work as well.",
    )
    option(result, "--bank-file", metavar="FILE", help="PyCBC HDF or LIGO_LW XML")
    option(result, "--output", metavar="FILE", aliases=["--output-file", "-O"], help="an HDF file")
    option(result, "--force", nargs=0, help="replace an earlier output of that name")
    option(
        result,
        "--tolerance",
        type=number,
        default=1e-3,
        metavar="X",
        aliases=["--compression-tolerance"],
        help="the mismatch allowed (default 0.001)",
    )
    option(
        result,
        "--approximant",
        nargs="+",
        metavar="MODEL[:WHERE]",
        help="in place of the rows' own",
    )
    option(
        result,
        "--low-frequency-cutoff",
        type=number,
        metavar="HZ",
        aliases=["--f-low"],
        help="in place of the rows' f_lower",
    )
    option(result, "--sample-rate", type=number, metavar="HZ", help="the search's (default 4096)")
    option(
        result,
        "--precision",
        choices=["single", "double"],
        metavar="NAME",
        help="single or double (default: single wherever it holds)",
    )
    option(
        result,
        "--tmplt-index",
        nargs=2,
        type=integer,
        metavar=("FIRST", "END"),
        help="only these rows",
    )
    option(
        result,
        "--do-not-compress",
        nargs="+",
        metavar="NAME",
        help="store none of these approximants",
    )
    option(
        result, "--segment-length", type=number, metavar="S", help="the search's, if under 128 s"
    )
    for name in (*_NOT_NEEDED, "--interpolation"):
        option(result, name, help=SUPPRESS)
    option(result, "--random-seed", type=integer, default=0, metavar="N", help="for --random-sort")
    add_noise_options(result)
    add_split_and_worker_options(result.add_argument_group("sub-banks and workers"))
    return result


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(NAME, parser().parse_args, _work, argv)


def _work(arguments: Namespace) -> int:
    from ..bank.formats import read_bank
    from ..compression.stored import LINEAR
    from ..compression.storing import store
    from ..report.summary import storing_summary
    from ..request.record import record_of
    from .options.given_bank import input_files
    from .options.to_outputs import resources_from, split_from
    from .options.to_problem import spectrum_from

    if not (arguments.bank_file and arguments.output):
        raise InputError("--bank-file or --output is missing; give both.")
    split, resources = split_from(arguments, arguments.random_seed), resources_from(arguments)
    if ignored := [name for name in _NOT_NEEDED if spelled(arguments, name)]:
        log.warning("Not needed here, and ignored: %s.", ", ".join(ignored))
    if arguments.interpolation not in (None, LINEAR):
        raise InputError(
            f"--interpolation {arguments.interpolation} is not supported: the points are chosen "
            f"for {LINEAR}, the quickest to read. Drop it, here and in the search."
        )
    bank = read_bank(arguments.bank_file)
    f_low = arguments.low_frequency_cutoff or min(bank.columns.get("f_lower", ()), default=0) or 1.0
    written = store(
        bank,
        arguments.output,
        split,
        resources,
        spectrum=spectrum_from(arguments, record_of(bank), f_low),
        tolerance=arguments.tolerance,
        approximant=arguments.approximant,
        f_lower=arguments.low_frequency_cutoff,
        sample_rate=arguments.sample_rate,
        segment=arguments.segment_length,
        precision=arguments.precision,
        skipped=arguments.do_not_compress or (),
        rows=slice(*arguments.tmplt_index or [None]),
        inputs=input_files(arguments),
        replaces=bool(arguments.force),
    )
    print(f"{storing_summary(written)}\nTime: {time.monotonic() - arguments.started:.1f} s")
    return 0


if __name__ == "__main__":
    sys.exit(main())
