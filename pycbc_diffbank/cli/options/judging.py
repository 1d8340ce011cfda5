"""What verify and compare share: their signals and their JSON."""

import json
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from ...arrays import Table
from ...errors import InputError
from ...io.atomic import write_bytes
from ...io.injections import read_injections
from ...io.provenance import FORMAT_VERSION
from ...placement.paper.statistics import signals_to_establish
from ...problem.problem import Problem
from ...verification.promises import JUDGING_STREAM, Promise, promise_to_test
from ...verification.signals import FAMILIES
from ...verification.verify import prepare_signals
from ...verification.volume import population_signals
from .problem import population_from


def signal_source(arguments: Namespace, problem: Problem) -> Any:
    """Families, or a table."""
    if arguments.injection_file and arguments.signals:
        raise InputError("Give --injection-file or --signals, not both.")
    if arguments.injection_file:
        return read_injections(arguments.injection_file, problem.region.parameters())
    return arguments.signals or FAMILIES


def signals_from(arguments: Namespace, problem: Problem) -> Table:
    source = signal_source(arguments, problem)
    return prepare_signals(
        problem, source, arguments.num_signals, arguments.random_seed, arguments.signal_approximant
    )


def write_json(arguments: Namespace, problem: Problem, content: Mapping[str, Any]) -> None:
    if arguments.output_json:
        record = {
            "format_version": FORMAT_VERSION,
            "command": arguments.command,
            "problem": problem.record(),
            **content,
        }
        write_bytes(arguments.output_json, json.dumps(record, indent=1).encode() + b"\n")


def sources_from(arguments: Namespace, problem: Problem) -> Table | None:
    population = population_from(arguments, problem, JUDGING_STREAM + arguments.random_seed)
    if population is None:
        return None
    return population_signals(
        problem,
        population,
        arguments.num_signals,
        arguments.random_seed,
        arguments.signal_approximant,
    )


def promise_from(arguments: Namespace, record: Mapping[str, Any], problem: Problem) -> Promise:
    if arguments.injection_file:
        if arguments.coverage_of:
            raise InputError("Injections are judged as they are; drop --coverage-of, or drop them.")
        return Promise()
    seed, population = arguments.random_seed, None
    if "population" in (arguments.coverage_of, record.get("coverage_of")):
        population = population_from(arguments, problem, JUDGING_STREAM + seed)
    return promise_to_test(record, problem, arguments.coverage_of, population, seed)


def check_requirement(required: float | None, signals: int, remedy: str) -> None:
    if required is not None and signals < (needed := signals_to_establish(required)):
        raise InputError(
            f"{signals:,} signals can never establish a coverage of {required:g}, even if all are "
            f"covered; that takes at least {needed:,}. {remedy}, or require less."
        )
