"""The problem that a bank is verified on or seeds: the options, over whatever it tells itself."""

import logging
import re
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Table
from ...bank import Bank
from ...errors import InputError
from ...io.injections import read_injections
from ...problem.priors.prior import region_from_record
from ...problem.problem import Problem
from ...problem.rows.foreign import row_names
from ...problem.rows.guessing import ANY_REGION, box_around, likely_model, model_of_signals
from ...problem.rows.models import (
    SPLITTER_RULE,
    model_files,
    model_rules,
    parameters_of,
    split_approximant,
)
from .other_tools import translate
from .problem import NOISE_OPTIONS, problem_from

_USUAL_MATCH = 0.97
_OF_A_REGION = re.compile(
    r"(min|max)_(\w*mass\w*|eta|\w*spin\w*)|parameter|constraint|input_config|params|\w\w_spin"
)

log = logging.getLogger(__name__)


def problem_for_bank(
    arguments: Namespace, bank: Bank, judging: bool = True
) -> tuple[Bank, Problem, bool, list[str]]:
    """The bank with its rows named, the problem of the signals, whether its region is known and
    not a guess, and the files that it was read from."""
    ours = "region" in bank.provenance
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
        _recorded(arguments, bank, arguments.bank_file)
        if ours
        else _guessed(arguments, bank, region_known, judging)
    )
    if rules_of_splitter(arguments):
        defaults["search"] = "gstlal"
        if ours:  # they name the templates; the signals keep the model that the bank is for
            arguments = Namespace(**vars(arguments) | {"approximant": None})
    if judging and arguments.signal_approximant and (arguments.parameter or arguments.input_config):
        # The region is then the signals', and the templates' model need not take its parameters.
        rules = model_rules(arguments.approximant or defaults["approximant"])
        bank = replace(
            bank, columns={**bank.columns, "approximant": row_names(bank.columns, rules)}
        )
        arguments = Namespace(
            **vars(arguments) | {"approximant": [arguments.signal_approximant], "pn_order": None}
        )
    problem = problem_from(arguments, defaults)
    overridden = any(
        getattr(arguments, name) is not None for name in (*NOISE_OPTIONS, "f_low", "f_upper")
    )
    if ours and not overridden and problem.sensitivity.digest != defaults["spectrum_digest"]:
        log.warning(
            "%s differs from the spectrum that the bank was made with.", problem.spectrum.name
        )
    noise = defaults.get("noise", {})
    return bank, problem, region_known, [*noise.get("psd_file", ()), *noise.get("asd_file", ())]


def defaults_from_seeds(arguments: Namespace, seeds: Mapping[str, Bank]) -> dict[str, Any]:
    """The settings of the first seed that has any, unless the command line is whole by itself."""
    translate(arguments)
    masses = [getattr(arguments, f"{side}_mass{body}") for side in ("min", "max") for body in "12"]
    has_region = None not in masses or arguments.input_config or arguments.params or arguments.usual
    is_whole = has_region and None not in (arguments.f_low, arguments.min_match)
    for path, bank in seeds.items():
        if "region" not in bank.provenance:
            continue
        if (arguments.f_low or np.inf) < bank.provenance["f_low"] and not arguments.restart_seed:
            log.warning("The seed's rows start above --f-low; --restart-seed would lower them.")
        if is_whole or arguments.input_config or arguments.params:
            return {}
        log.warning("Whatever is not given is taken from %s.", path)
        record = _recorded(arguments, bank, path)
        return {x: record[x] for x in record if x != "region" or not record.get("cover_signals")}
    return {}


def problem_and_signals(
    arguments: Namespace, defaults: Mapping[str, Any]
) -> tuple[Problem, Table | None]:
    """With --cover-signals, the problem's region is yet to be made from those."""
    if not arguments.cover_signals:
        return problem_from(arguments, defaults), None
    for given in arguments.given:
        if _OF_A_REGION.fullmatch(given.dest):
            raise InputError(f"--cover-signals takes the place of a region; drop {given.spelling}.")
    signals = read_injections(arguments.cover_signals, parameters_of(arguments.approximant))
    model = arguments.approximant or model_of_signals(signals, defaults.get("approximant"))
    own = {"region": ANY_REGION.record(), "approximant": model}
    return problem_from(
        arguments, {**defaults, **own, "min_duration": None, "max_duration": None}
    ), signals


def rules_of_splitter(arguments: Namespace) -> list[str]:
    """The --approximant, if it is in the form that GstLAL's splitter takes."""
    given = arguments.approximant or []
    return given if all(map(SPLITTER_RULE.fullmatch, given)) else []


def as_split(bank: Bank, rules: list[str]) -> Bank:
    """The bank with the approximants that the splitter would give its rows."""
    unnamed = {name: column for name, column in bank.columns.items() if name != "approximant"}
    return replace(bank, columns=unnamed | {"approximant": row_names(unnamed, model_rules(rules))})


def _recorded(arguments: Namespace, bank: Bank, path: str) -> dict[str, Any]:
    record = dict(bank.provenance)
    try:
        region_from_record(record["region"])
        files, _ = model_files(record["approximant"]), record["spectrum_digest"]
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            f"The provenance of {path} is damaged. Copy or make the bank again."
        ) from None
    if files and not arguments.approximant:
        model = split_approximant(record["approximant"][0])[0]
        raise InputError(
            f"The bank was made with a model from a file, and opening a bank never "
            f"runs code. Name the model yourself, as in --approximant {model}."
        )
    return record


def _guessed(arguments: Namespace, bank: Bank, region_known: bool, judging: bool) -> dict[str, Any]:
    defaults: dict[str, Any] = {"min_match": _USUAL_MATCH}
    if judging and arguments.min_match is None:
        log.warning("No --min-match is given; using %g.", _USUAL_MATCH)
    if (starts := bank.columns.get("f_lower", np.zeros(0))).any():
        defaults["f_low"] = float(starts[starts > 0].min())
    defaults["approximant"] = likely_model(bank)
    if not arguments.approximant:
        log.warning("No --approximant is given; using %s.", defaults["approximant"])
    if not region_known:
        defaults["region"] = box_around(bank).record()
        if judging and not arguments.injection_file:
            log.warning(
                "No region is given, so signals fill the box around the templates, which "
                "may be more than the bank was made for."
            )
    return defaults
