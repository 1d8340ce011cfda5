"""pycbc_diffbank_mass_model: the template weights that searches rank candidates with."""

import shlex
import sys
from argparse import Namespace
from collections.abc import Sequence

from ..core.errors import InputError
from . import generate
from .options.groups import add_problem_options
from .options.parsing import Parser, option

NAME = "pycbc_diffbank_mass_model"
_PYCBC_OPTIONS = """Rank with these options, beside your own files of fits and of phases and times:
  --ranking-statistic exp_fit --statistic-features kde phasetd sensitive_volume normalize_fit_rate
  --statistic-files {files}
Leave out the feature chirp_mass, which would weigh the templates a second time."""


def parser() -> Parser:
    result = Parser(
        NAME,
        "Write each template's chance of catching a signal, for a bank from any generator. For a "
        "bank of ours, the band, the model, the noise and any population default to its own.",
        "--bank-file FILE [--population FILE] OUTPUTS [NOISE] [options]",
        "--bank-file bank.hdf --population sources.hdf\n--output-pycbc signal.hdf template.hdf",
    )
    option(result, "--bank-file", metavar="FILE", help="PyCBC HDF or LIGO_LW XML")
    option(result, "--population", metavar="FILE", help="injections, HDF columns or a prior")
    option(result, "--signal-approximant", metavar="NAME", help="in place of the population's own")
    option(result, "--output-file", metavar="FILE", help="the mass model of GstLAL and SGNL")
    option(
        result,
        "--output-pycbc",
        nargs=2,
        metavar=("SIGNAL", "TEMPLATE"),
        help="the two files of PyCBC's kde feature",
    )
    add_problem_options(result)
    return result


def main(argv: Sequence[str] | None = None) -> int:
    return generate.run_companion(NAME, parser, _work, argv)


def _work(arguments: Namespace) -> int:
    from ..bank.formats import read_bank, template_ids
    from ..bank.sub_banks import part_of
    from ..core.files import check_outputs, together
    from ..outputs.weight_files import record_for_weights, write_mass_model, write_pycbc_weights
    from ..signals.reading import signals_in_words
    from ..verification.weights import SNRS, THRESHOLD_SNR, sources_to_weigh, template_probabilities
    from .options.given_bank import input_files, problem_for_bank
    from .options.to_problem import signal_model, write_psd_output

    for_gstlal, for_pycbc = arguments.output_file, arguments.output_pycbc or []
    if not arguments.bank_file:
        raise InputError("--bank-file is missing; give it.")
    if not (outputs := [*filter(None, [for_gstlal]), *for_pycbc]):
        raise InputError("Give --output-pycbc for PyCBC, --output-file for GstLAL, or both.")
    bank = read_bank(arguments.bank_file)
    if for_pycbc and (part := part_of(bank)):
        raise InputError(
            f"{arguments.bank_file} is a sub-bank, and PyCBC weighs the rows of the whole. Give "
            f"{part['bank'] or part['set']}."
        )
    ids = template_ids(arguments.bank_file, bank) if for_gstlal else None
    record = record_for_weights(bank) | {"command": arguments.command}
    bank, problem, _ = problem_for_bank(arguments, bank, verifying=False)
    check_outputs(filter(None, [*outputs, arguments.psd_output]), input_files(arguments, bank))
    sources = sources_to_weigh(bank, problem, arguments.population, signal_model(arguments))
    write_psd_output(arguments, problem)
    snrs = SNRS if for_gstlal else SNRS[SNRS == THRESHOLD_SNR]
    probabilities = template_probabilities(bank, problem, sources, arguments.random_seed, snrs)
    with together():
        if ids is not None:
            write_mass_model(for_gstlal, ids, snrs, probabilities, record)
        write_pycbc_weights(for_pycbc, probabilities[snrs == THRESHOLD_SNR][0], record)
    print(signals_in_words(sources, arguments.population))
    print(f"The weights of {len(bank):,} templates are written to {', '.join(outputs)}")
    if for_pycbc:
        print(_PYCBC_OPTIONS.format(files=shlex.join(for_pycbc)))
    return 0


if __name__ == "__main__":
    sys.exit(main())
