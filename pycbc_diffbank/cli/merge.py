"""pycbc_diffbank_merge: join shards into a bank."""

import math
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace

from ..core.errors import InputError
from .options.command import run_command
from .options.groups import add_output_options
from .options.parsing import Parser, option

NAME = "pycbc_diffbank_merge"


def parser() -> Parser:
    result = Parser(
        NAME,
        "Join the outputs of pycbc_diffbank_generate --shard, and cover the borders between them.",
        "SHARD [SHARD ...] --output-file FILE [options]",
        "shard0.hdf shard1.hdf --output-file bank.hdf",
    )
    result.add_argument("shards", nargs="*", metavar="SHARD", help="every shard of one job")
    option(
        result,
        "--input-files",
        nargs="+",
        repeated=True,
        metavar="SHARD",
        help="the same, as an option",
    )
    add_output_options(result)
    return result


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(NAME, parser().parse_args, _work, argv)


def _work(arguments: Namespace) -> int:
    from ..run.checkpoints import Checkpoint, read_shards
    from ..run.run import Run
    from ..searches.filter_bank import check_storing
    from .options.given_bank import input_files
    from .options.to_outputs import Outputs, exit_status, tolerance_from

    paths = [*arguments.shards, *(arguments.input_files or ())]
    if not paths:
        raise InputError("No shards are given; name them before --output-file.")
    request, state, inputs = read_shards(paths)
    request = replace(request, notes={**request.notes, "merge_command": arguments.command})
    if arguments.output_f_final:
        first, *others = request.targets
        request = replace(request, targets=[replace(first, ends_with_band=True), *others])
    inputs += [*paths, *input_files(arguments)]
    outputs = Outputs(arguments, request, inputs)
    if (tolerance := tolerance_from(arguments)) is not None:
        check_storing(request.targets[0].problem.record(), tolerance)
    checkpoint = Checkpoint(outputs.checkpoint_path, arguments.checkpoint_interval)
    run = Run(request, checkpoint, start=state)
    with outputs.size_limit(math.inf) as most:
        run.check_size(most)
    run.check_memory(outputs.resources)
    outputs.finish(outputs.write(bank := run.bank(outputs.resources)))
    return exit_status(bank)


if __name__ == "__main__":
    sys.exit(main())
