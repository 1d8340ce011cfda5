"""The options that several commands share: the problem, the noise, outputs and reports."""

from argparse import SUPPRESS
from typing import Any

from .foreign.translating import add_other_tools_options
from .parsing import Parser, integer, number, option

EPILOG = (
    "The options of pycbc_brute_bank, PyCBC's metric generators and sbank work as well, in their "
    "own spelling; docs/how-to/configuration.md has the mapping."
)

_RANGE_HELP = {
    "mass1": "the heavier body, in solar masses",
    "mass2": "the lighter body",
    "total-mass": "a further cut",
    "chirp-mass": "a further cut",
    "mass-ratio": "a cut on mass1/mass2",
    "eta": "a further cut",
    "spin1z": "aligned spin (default 0)",
    "spin2z": "aligned spin (default 0)",
    "duration": "a cut on the seconds from f_lower to merger",
}


def add_problem_options(parser: Parser) -> None:
    option(
        parser,
        "--config-file",
        metavar="INI",
        nargs="+",
        repeated=True,
        help="read options from .ini files; flags override them",
    )
    option(parser, "--config-section", metavar="NAME", nargs="+", help="the sections to read")

    region = parser.add_argument_group(
        "region", "Each --min-X has a --max-X. Bounds are inclusive; equal ones fix a parameter."
    )
    for name in _RANGE_HELP:
        for side in ("min", "max"):
            option(
                region,
                f"--{side}-{name}",
                type=number,
                metavar="X",
                help=_RANGE_HELP[name] if side == "min" else SUPPRESS,
            )
    option(
        region, "--max-ns-spin-mag", type=number, metavar="X", help="spin limit of neutron stars"
    )
    option(region, "--max-bh-spin-mag", type=number, metavar="X", help="spin limit of black holes")
    option(
        region,
        "--ns-bh-boundary-mass",
        type=number,
        metavar="X",
        help="the lightest black hole (default 3)",
    )
    option(
        region,
        "--parameter",
        nargs=3,
        repeated=True,
        metavar=("NAME", "MIN", "MAX"),
        help="any further waveform parameter, such as lambda1",
    )
    option(region, "--constraint", repeated=True, metavar="EXPR", help="keep only where this holds")
    option(region, "--input-config", metavar="INI", help="the support of pycbc_brute_bank's prior")

    match = parser.add_argument_group("waveform and match")
    option(
        match,
        "--approximant",
        nargs="+",
        metavar="MODEL[:WHERE]",
        help="any of PyCBC's, or FILE.py:VARIABLE; by region as in the default, which is about "
        "'TaylorF2:mtotal<4' 'IMRPhenomD:else'",
    )
    option(
        match,
        "--min-match",
        nargs="+",
        metavar="X[:WHERE]",
        aliases=["--match-min", "--minimal-match", "-m"],
        help="the minimal match, by region likewise",
    )
    option(
        match,
        "--f-low",
        type=number,
        metavar="HZ",
        aliases=["--flow", "--low-frequency-cutoff"],
        help="where the band starts",
    )
    option(
        match,
        "--f-upper",
        type=number,
        nargs="+",
        metavar="HZ",
        aliases=["--fhigh-max"],
        help="where it ends (default 2048, or where the spectrum ends or rolls off); "
        "several, for early warning",
    )
    option(
        match,
        "--sample-rate",
        type=number,
        metavar="HZ",
        help="the search's, at which matches are read (default inf; with a prior, 2048)",
    )
    option(
        match,
        "--search",
        choices=["pycbc", "gstlal"],
        metavar="NAME",
        help="whose reading of a row counts: pycbc (default) or gstlal",
    )
    option(
        match,
        "--sky-maximization-method",
        choices=["precessing", "hom"],
        metavar="NAME",
        help="templates are both polarisations, as in pycbc_inspiral_skymax: precessing or hom",
    )
    option(
        match,
        "--cap-duration",
        type=number,
        metavar="S",
        help="raise each f_lower until the waveform is no longer than this",
    )
    option(
        match,
        "--keep-snr",
        type=number,
        metavar="SHARE",
        aliases=["--optimize-flow"],
        help="raise each f_lower as far as keeps this share of the SNR",
    )

    add_noise_options(parser)
    option(
        parser,
        "--random-seed",
        type=integer,
        default=0,
        metavar="N",
        aliases=["--seed"],
        help="one seed gives one result (default 0)",
    )
    add_other_tools_options(parser)


def add_noise_options(parser: Parser) -> None:
    noise = parser.add_argument_group(
        "noise", "pycbc.psd's options. Several spectra combine as their harmonic mean."
    )
    option(
        noise,
        "--psd-model",
        nargs="+",
        repeated=True,
        metavar="NAME",
        aliases=["--noise-model"],
        help="one of pycbc.psd's models, or LIGO-I",
    )
    option(
        noise,
        "--psd-file",
        nargs="+",
        repeated=True,
        metavar="FILE",
        aliases=["--reference-psd"],
        help="a PSD as text, PyCBC HDF or LIGO_LW XML",
    )
    option(noise, "--asd-file", nargs="+", repeated=True, metavar="FILE", help="an ASD as text")
    option(
        noise,
        "--psd-file-xml-ifo-string",
        nargs="+",
        metavar="IFO",
        aliases=["--instrument"],
        help="which detectors to take from a file of several",
    )
    option(
        noise,
        "--psd-inverse-length",
        type=number,
        metavar="S",
        help="truncate the whitening filter, as a search does",
    )
    option(
        noise, "--psd-column", metavar="NAME|N", help="which curve to take from a file of several"
    )
    option(
        noise, "--psd-extra-args", nargs="+", metavar="NAME:X", help="arguments of the --psd-model"
    )
    option(noise, "--psd-low-frequency-cutoff", type=number, help=SUPPRESS)
    option(noise, "--invpsd-trunc-method", choices=["hann"], help=SUPPRESS)
    option(noise, "--invpsd-trunc-which-spectrum", choices=["invasd", "invpsd"], help=SUPPRESS)
    option(noise, "--invpsd-trunc-low-freq-fill-value", help=SUPPRESS)
    option(noise, "--psd-output", metavar="FILE", help="write the spectrum that is used, as text")


def add_output_options(parser: Parser) -> None:
    group = parser.add_argument_group("output and workers")
    option(
        group,
        "--output-file",
        nargs="+",
        metavar="FILE",
        aliases=["--output-filename", "-O"],
        help="the format follows the extension: .hdf .h5 .hdf5 .xml .xml.gz",
    )
    option(group, "--f-low-column", aliases=["--flow-column"], help=SUPPRESS)
    option(group, "--output-f-final", nargs=0, help=SUPPRESS)
    option(group, "--compress", nargs=0, help="store each template's waveform with the bank")
    option(
        group,
        "--compression-tolerance",
        type=number,
        metavar="X",
        help="the mismatch that storing may add (default 0.001)",
    )
    option(
        group,
        "--segment-length",
        type=number,
        metavar="S",
        help="with --compress, the search's shortest (default about 128)",
    )
    add_split_and_worker_options(group)
    option(
        group,
        "--checkpoint-file",
        metavar="FILE",
        help="resumed from if it exists (default: the first output + .checkpoint)",
    )
    option(
        group,
        "--checkpoint-interval",
        type=number,
        default=60.0,
        metavar="S",
        help="seconds between checkpoints (default 60)",
    )


def add_split_and_worker_options(group: Any) -> None:
    option(
        group,
        "--split",
        type=integer,
        metavar="N",
        help="write N sub-banks: bank0.hdf and so on for bank.hdf",
    )
    option(
        group, "--templates-per-bank", type=integer, metavar="N", help="or as many as have N each"
    )
    option(group, "--split-dir", metavar="FOLDER", help="put them there, and nothing else")
    option(group, "--mchirp-sort", nargs=0, help="sort the rows by chirp mass before cutting them")
    option(group, "--random-sort", nargs=0, help="or shuffle them, by the random seed")
    option(
        group,
        "--nprocesses",
        type=integer,
        default=1,
        metavar="N",
        help="work in N processes (default 1)",
    )
    option(group, "--scheduler", metavar="ADDRESS", help="work on a Dask cluster")
    option(group, "--tls-ca-file", metavar="FILE", help="for tls://, with --tls-cert and --tls-key")
    for name in ("--tls-cert", "--tls-key"):
        option(group, name, help=SUPPRESS)
    option(
        group,
        "--scheduler-timeout",
        type=number,
        default=120.0,
        metavar="S",
        help="how long it may have no worker (default 120)",
    )


def add_report_options(parser: Parser, signals: int) -> None:
    group = parser.add_argument_group("signals and reports")
    option(
        group,
        "--signals",
        nargs="+",
        choices=["metric", "uniform", "edges"],
        metavar="FAMILY",
        help="any of metric, uniform and edges (default: all three)",
    )
    option(
        group,
        "--num-signals",
        type=integer,
        default=signals,
        metavar="N",
        help=f"signals per family (default {signals})",
    )
    option(group, "--injection-file", metavar="FILE", help="take the signals from this file")
    option(
        group,
        "--signal-approximant",
        metavar="NAME",
        help="any approximant of PyCBC's",
    )
    option(group, "--population", metavar="FILE", help="also give the volume kept of these sources")
    option(group, "--output-json", metavar="FILE", help="the results, for scripts")
    option(group, "--output-html", metavar="FILE", help="a self-contained page with plots")
