"""pycbc_diffbank_mass_model: the template weights that GstLAL and SGNL rank candidates with."""

import sys
from argparse import Namespace
from collections.abc import Sequence

from ..core.errors import InputError
from . import generate
from .options.groups import add_problem_options
from .options.parsing import Parser, option

NAME = "pycbc_diffbank_mass_model"


def parser() -> Parser:
    result = Parser(
        NAME,
        "Write P(template | signal, SNR) for a bank from any generator. For a bank of ours, the "
        "band, the model and the noise default to the bank's own.",
        "--bank-file FILE --population FILE --output-file FILE [NOISE] [options]",
        "--bank-file bank.hdf --population sources.hdf --output-file model.h5",
    )
    option(result, "--bank-file", metavar="FILE", help="PyCBC HDF or LIGO_LW XML")
    option(result, "--population", metavar="FILE", help="injections, HDF columns or a prior")
    option(result, "--signal-approximant", metavar="NAME", help="in place of the population's own")
    option(result, "--output-file", metavar="FILE", help="the model, as HDF")
    add_problem_options(result)
    return result


def main(argv: Sequence[str] | None = None) -> int:
    return generate.run_companion(NAME, parser, _work, argv)


def _work(arguments: Namespace) -> int:
    from threadpoolctl import threadpool_limits

    from ..bank.formats import read_bank, template_ids
    from ..core.files import check_outputs
    from ..problem.population import read_population
    from ..searches.gstlal import write_mass_model
    from ..signals.reading import signals_in_words
    from ..verification.weights import SNRS, template_probabilities
    from .options.given_bank import input_files, problem_for_bank
    from .options.to_problem import signal_model, write_psd_output

    for name in ("bank_file", "population", "output_file"):
        if not getattr(arguments, name):
            raise InputError(f"--{name.replace('_', '-')} is missing; give it.")
    bank = read_bank(arguments.bank_file)
    if not len(bank):
        raise InputError(f"{arguments.bank_file} has no templates to weigh; give another bank.")
    ids = template_ids(arguments.bank_file, bank)
    bank, problem, _ = problem_for_bank(arguments, bank, verifying=False)
    check_outputs(
        filter(None, [arguments.output_file, arguments.psd_output]),
        input_files(arguments, bank),
    )
    population = read_population(
        arguments.population, problem.parameters, 0, signal_model(arguments)
    )
    write_psd_output(arguments, problem)
    with threadpool_limits(1):
        probabilities = template_probabilities(bank, problem, population, arguments.random_seed)
    write_mass_model(
        arguments.output_file, ids, SNRS, probabilities, {"command": arguments.command}
    )
    print(signals_in_words(population, arguments.population))
    print(f"The weights of {len(bank):,} templates are written to {arguments.output_file}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
