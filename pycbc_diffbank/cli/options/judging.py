"""What verify and compare share: their signals and their JSON."""

import json
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from ...arrays import Table
from ...errors import InputError
from ...io.atomic import write_bytes
from ...io.provenance import FORMAT_VERSION
from ...io.signals import read_signals, signals_in_words
from ...placement.paper.statistics import signals_to_establish
from ...problem.prepared import PreparedProblem
from ...problem.priors.population import read_population
from ...request.signals import JUDGING_STREAM
from ...verification.signals import FAMILIES, prepare_signals
from ...verification.volume import population_signals
from .problem import signal_model


def signal_source(arguments: Namespace, problem: PreparedProblem) -> Any:
    """Families, a table, or None for the usual ones."""
    if arguments.injection_file and arguments.signals:
        raise InputError("Give --injection-file or --signals, not both.")
    if arguments.injection_file:
        return read_signals(
            arguments.injection_file,
            parameters=problem.parameters,
            approximant=signal_model(arguments),
        )
    return arguments.signals


def signals_from(arguments: Namespace, problem: PreparedProblem) -> Table:
    source: Any = signal_source(arguments, problem) or FAMILIES
    if arguments.injection_file:
        print(signals_in_words(source, arguments.injection_file))
    return prepare_signals(
        problem, source, arguments.num_signals, arguments.random_seed, arguments.signal_approximant
    )


def write_json(arguments: Namespace, problem: PreparedProblem, content: Mapping[str, Any]) -> None:
    if arguments.output_json:
        record = {
            "format_version": FORMAT_VERSION,
            "command": arguments.command,
            "problem": problem.record(),
            **content,
        }
        write_bytes(arguments.output_json, json.dumps(record, indent=1).encode() + b"\n")


def sources_from(arguments: Namespace, problem: PreparedProblem) -> Table | None:
    if arguments.population is None:
        return None
    stream = JUDGING_STREAM + arguments.random_seed
    population = read_population(
        arguments.population, problem.parameters, stream, signal_model(arguments)
    )
    print(signals_in_words(population, arguments.population))
    return population_signals(
        problem,
        population,
        arguments.num_signals,
        arguments.random_seed,
        arguments.signal_approximant,
    )


def check_requirement(required: float | None, signals: int, remedy: str) -> None:
    if required is not None and signals < (needed := signals_to_establish(required)):
        raise InputError(
            f"{signals:,} signals can never establish a coverage of {required:g}, even if all are "
            f"covered; that takes at least {needed:,}. {remedy}, or require less."
        )
