"""Options that come with an existing bank, which is verified, weighted or used as a seed.

The options overrule the bank's record, and the record overrules any guess from its rows.
`input_files` lists all that a command reads.
"""

import json
import logging
import os
import re
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...bank.bank import Bank, with_memory
from ...core.arrays import Column, Table
from ...core.errors import InputError
from ...core.files import write_bytes
from ...core.ini import Ini
from ...core.provenance import FORMAT_VERSION
from ...placement.statistics import signals_to_establish
from ...problem.population import is_a_prior, read_population
from ...problem.prepared import PreparedProblem
from ...problem.regions.region import region_record
from ...problem.rules import SPLITTER_RULE, model_rules, parameters_of
from ...request.record import Record, files_behind, record_of, with_users_models
from ...request.signal_sets import VERIFYING_STREAM, SignalList
from ...searches.rows import ANY_REGION, box_around, likely_model, model_of_signals, row_names
from ...signals.reading import read_signals, signals_in_words
from ...verification.fresh_signals import FAMILIES, population_signals, prepare_signals
from .foreign.translating import translate_foreign
from .to_problem import problem_from, signal_model

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# The problem that a bank is verified on or seeds: the options, over whatever it tells itself.

_USUAL_MATCH = 0.97
_OF_A_REGION = re.compile(
    r"(min|max)_(\w*mass\w*|eta|\w*spin\w*)|parameter|constraint|input_config|params|\w\w_spin"
)


def problem_for_bank(
    arguments: Namespace, bank: Bank, verifying: bool = True
) -> tuple[Bank, PreparedProblem, bool]:
    """Return the bank with its rows named, the problem of the signals, and whether its region is
    known and not a guess."""
    record = record_of(bank)
    ours = record is not None
    region_known = (
        ours
        or bool(arguments.input_config or arguments.params)
        or any(
            getattr(arguments, f"{side}_mass{body}") is not None
            for side in ("min", "max")
            for body in "12"
        )
    )
    defaults = (
        _recorded(arguments, record, 0)
        if record
        else _guessed(arguments, bank, region_known, verifying)
    )
    if rules_of_splitter(arguments):
        defaults["search"] = "gstlal"
        if ours:  # they name the templates; the signals keep the model that the bank is for
            arguments = Namespace(**vars(arguments) | {"approximant": None})
    if (
        verifying
        and arguments.signal_approximant
        and (arguments.parameter or arguments.input_config)
    ):
        # The region is then the signals', and the templates' model need not take its parameters.
        rules = model_rules(arguments.approximant or defaults["approximant"])
        bank = _with_names(bank, row_names(bank.columns, rules))
        arguments = Namespace(
            **vars(arguments) | {"approximant": [arguments.signal_approximant], "pn_order": None}
        )
    problem = problem_from(arguments, defaults, record)
    if unknown := set(arguments.cutoffs or ()) - set(record.cutoffs if record else ()):
        raise InputError(
            f"The bank records no cutoff at {min(unknown):g} Hz. Give one --f-upper at a time."
        )
    return bank, problem, region_known


def lender_among(arguments: Namespace, seeds: Iterable[Bank]) -> Record | None:
    """Return the first seed's record, which supplies what is not given; None if the command line
    is whole by itself."""
    translate_foreign(arguments)
    masses = [getattr(arguments, f"{side}_mass{body}") for side in ("min", "max") for body in "12"]
    is_whole = (None not in masses or arguments.usual) and None not in (
        arguments.f_low,
        arguments.min_match,
    )
    if (record := next(filter(None, map(record_of, seeds)), None)) is None:
        return None
    if (arguments.f_low or np.inf) < record.band[0] and not arguments.restart_seed:
        log.warning("The seed's rows start above --f-low; --restart-seed would lower them.")
    if is_whole or arguments.input_config or arguments.params:
        return None
    log.warning("Whatever is not given is taken from %s.", record.name)
    return record


def problem_and_signals(
    arguments: Namespace, lender: Record | None, model: list[str] | None = None
) -> tuple[PreparedProblem, list[tuple[PreparedProblem, SignalList]]]:
    """Return the problem, and each list of --cover-signals with one whose region is yet to be
    made from it. `model` is a checkpoint's, which takes the place of the default."""
    defaults = _recorded(arguments, lender, lender.lender) if lender else {}
    bounds = [given.spelling for given in arguments.given if _OF_A_REGION.fullmatch(given.dest)]
    if not arguments.cover_signals:
        if (
            lender and lender.is_list(lender.lender) and bounds
        ):  # its region is only a box around it
            del defaults["region"]
        problem = problem_from(arguments, defaults, lender)
        is_default = problem.asked.approximant is None
        return problem.but(approximant=model) if model and is_default else problem, []
    if bounds:
        raise InputError(f"--cover-signals takes the place of a region; drop {bounds[0]}.")
    read = partial(
        read_signals,
        parameters=parameters_of(arguments.approximant),
        approximant=signal_model(arguments),
    )
    lists = [SignalList(read(path), os.path.abspath(path)) for path in arguments.cover_signals]
    models = [
        arguments.approximant or model_of_signals(one.signals, defaults.get("approximant", model))
        for one in lists
    ]
    defaults |= {"region": region_record(ANY_REGION), "approximant": models[0]}
    problem = problem_from(
        arguments, defaults | {"min_duration": None, "max_duration": None}, lender
    )
    others = [problem if x == models[0] else problem.but(approximant=x) for x in models]
    return problem, list(zip(others, lists))


def rules_of_splitter(arguments: Namespace) -> list[str]:
    """Return the --approximant, if it is in the form that GstLAL's splitter takes."""
    given = arguments.approximant or []
    return given if all(map(SPLITTER_RULE.fullmatch, given)) else []


def as_split(bank: Bank, rules: list[str]) -> Bank:
    """Return the bank with the approximants that the splitter would give its rows."""
    unnamed = {name: column for name, column in bank.columns.items() if name != "approximant"}
    return _with_names(bank, row_names(unnamed, model_rules(rules)))


def _with_names(bank: Bank, names: Column) -> Bank:
    """Return the bank with the approximants that a search's options give it, which does not count
    as an edit.
    """
    return replace(bank, columns=with_memory({**bank.columns, "approximant": names}))


def _recorded(arguments: Namespace, record: Record, index: int) -> dict[str, Any]:
    """Return a target's settings. A bank of a user's model is refused unless --approximant names
    it.
    """
    settings = record.settings(index)
    if not arguments.approximant:
        with_users_models(settings["approximant"], None)  # refuses a model from a file
    return settings


def _guessed(
    arguments: Namespace, bank: Bank, region_known: bool, verifying: bool
) -> dict[str, Any]:
    """Return settings for another generator's bank, from its rows, and say what was guessed."""
    defaults: dict[str, Any] = {"min_match": bank.stored.minimal_match or _USUAL_MATCH}
    if verifying and arguments.min_match is None and not bank.stored.minimal_match:
        log.warning("No --min-match is given; using %g.", _USUAL_MATCH)
    if (starts := bank.columns.get("f_lower", np.zeros(0))).any():
        defaults["f_low"] = float(starts[starts > 0].min())
    defaults["approximant"] = likely_model(bank)
    if not arguments.approximant:
        log.warning("No --approximant is given; using %s.", defaults["approximant"])
    if not region_known:
        defaults["region"] = region_record(box_around(bank))
        if verifying and not arguments.injection_file:
            log.warning(
                "No region is given, so signals fill the box around the templates, which "
                "may be more than the bank was made for."
            )
    return defaults


# ------------------------------------------------------------
# What verify and compare share: their signals and their JSON.


def signal_source(arguments: Namespace, problem: PreparedProblem) -> Any:
    """Return the signals that the options name: families, a table, or None for the usual ones."""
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
    """Return the weighted signals of --population; None without one."""
    if arguments.population is None:
        return None
    stream = VERIFYING_STREAM + arguments.random_seed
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
    """Refuse a required coverage that so few signals could never establish."""
    if required is not None and signals < (needed := signals_to_establish(required)):
        raise InputError(
            f"{signals:,} signals can never establish a coverage of {required:g}, even if all are "
            f"covered; that takes at least {needed:,}. {remedy}, or require less."
        )


# ------------------------------------------------------------
# The files that a command reads, none of which it may replace.

_OUTPUTS = re.compile(r"output.*|psd_output|checkpoint_file|split_dir")


def input_files(arguments: Namespace, *banks: Bank) -> list[str]:
    """Return every file that an option names, that a prior among those names, or that belongs with
    one of the banks. The options are not told apart, so that a new one cannot be overlooked."""
    words = [
        x for given in arguments.given if not _OUTPUTS.fullmatch(given.dest) for x in given.values
    ]
    files = [path for word in words for path in _files_in(word)]
    for prior in filter(
        None, (getattr(arguments, x, None) for x in ("input_config", "population"))
    ):
        with suppress(InputError):  # which reading it will report
            ini = Ini([prior]) if is_a_prior(prior) else None
            for section in ini.sections if ini else ():
                files += filter(os.path.isfile, ini.options(section).values())  # type: ignore[union-attr]
    return [*files, *(path for bank in banks for path in files_behind(bank))]


def _files_in(word: str) -> Iterator[str]:
    """Return the files that exist among a word's readings as FILE, FILE:LABEL and LABEL=FILE."""
    heads = (word[: found.start()] for found in re.finditer(":", word))
    return filter(os.path.isfile, [word, word.partition("=")[2], *heads])
