"""The problem that a bank is verified on: the options, over whatever the bank itself tells."""

import logging
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from ...bank import Bank
from ...errors import InputError
from ...problem.priors.prior import region_from_record
from ...problem.problem import Problem
from ...problem.rows.foreign import row_names
from ...problem.rows.guessing import box_around, likely_model
from ...problem.rows.models import SPLITTER_RULE, model_files, model_rules, split_approximant
from .problem import NOISE_OPTIONS, problem_from

_USUAL_MATCH = 0.97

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
        _recorded(arguments, bank) if ours else _guessed(arguments, bank, region_known, judging)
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


def rules_of_splitter(arguments: Namespace) -> list[str]:
    """The --approximant, if it is in the form that GstLAL's splitter takes."""
    given = arguments.approximant or []
    return given if all(map(SPLITTER_RULE.fullmatch, given)) else []


def as_split(bank: Bank, rules: list[str]) -> Bank:
    """The bank with the approximants that the splitter would give its rows."""
    unnamed = {name: column for name, column in bank.columns.items() if name != "approximant"}
    return replace(bank, columns=unnamed | {"approximant": row_names(unnamed, model_rules(rules))})


def _recorded(arguments: Namespace, bank: Bank) -> dict[str, Any]:
    record = dict(bank.provenance)
    try:
        region_from_record(record["region"])
        files, _ = model_files(record["approximant"]), record["spectrum_digest"]
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            f"The provenance of {arguments.bank_file} is damaged. Copy or make the bank again."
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
