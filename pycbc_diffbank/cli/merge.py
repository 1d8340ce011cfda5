"""pycbc_diffbank_merge: join shards into a bank."""

import sys
from argparse import Namespace
from collections.abc import Sequence

from ..errors import InputError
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
        aliases=["--input-file"],
        help="the same, as an option",
    )
    add_output_options(result)
    return result


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(NAME, parser().parse_args, _work, argv)


def _work(arguments: Namespace) -> int:
    from ..compression.settings import check_storing
    from ..generation.run import Generation
    from ..generation.shards import read_shards
    from .options.outputs import Outputs, tolerance_from

    paths = [*arguments.shards, *(arguments.input_files or ())]
    if not paths:
        raise InputError("No shards are given; name them before --output-file.")
    outputs = Outputs(arguments, paths)
    shards = read_shards(paths)
    if (tolerance := tolerance_from(arguments)) is not None:
        check_storing(shards.state.settings, tolerance)
    run = Generation(shards.job, outputs.checkpoint, start=shards.state)
    outputs.check_formats(run)
    run.check_memory(outputs.resources)
    notes = shards.notes | {"merge_command": arguments.command}
    outputs.write(run.bank(outputs.resources), notes, shards.job.problem.untried)
    return 0


if __name__ == "__main__":
    sys.exit(main())
