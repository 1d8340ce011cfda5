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
from ...problem.problem import Problem
from ...verification.signals import FAMILIES
from ...verification.verify import prepare_signals


def signals_from(arguments: Namespace, problem: Problem) -> Table:
    if arguments.injection_file and arguments.signals:
        raise InputError("Give --injection-file or --signals, not both.")
    source = (
        read_injections(arguments.injection_file, problem.region.parameters())
        if arguments.injection_file
        else arguments.signals or FAMILIES
    )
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
