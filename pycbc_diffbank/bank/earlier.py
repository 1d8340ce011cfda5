"""Files of earlier releases, brought up to date. No other module knows that there were any."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Table
from ..core.parameters import MASSES_AND_SPINS, row_count
from ..core.provenance import CHECKPOINT_VERSION, packed, table_digest
from ..problem.prepared import PreparedProblem
from ..waveforms.models.taylorf2 import MATTER_LIMITS
from .bank import Bank

# Keys that some releases lack, with the one value that they then had.
_FORMER_VALUES = {
    "duration_estimate": "merger",
    "search": "pycbc",
    "sky_maximization_method": None,
    "sample_rate": None,
    "coverage_of": "region",
    "worst_match_floor": None,
}
# Up to 1.4, all of a bank's targets shared these.
_SHARED = ("placement", "coverage", "n_eff", "worst_match_floor")
_SHARED += ("search", "sky_maximization_method")  # type: ignore[assignment]
# What checkpoints up to 1.4 lack or mean otherwise. Their other settings imply it.
_IMPLIED = ("ends_with_band", "early_warning", "population_sample_digest", "other_regions")
# The models that release 1.0 numbered after the problem's own, and the columns that it kept.
_MODELS_OF_1_0 = (
    "TaylorF2",
    "TaylorF2Ecc",
    "ChirpTime2PN",
    "ReducedSpin2p5PN",
    "IMRPhenomD",
    "IMRPhenomXAS",
    "IMRPhenomD_NRTidalv2",
)
_COLUMNS_OF_1_0 = (*MASSES_AND_SPINS, *MATTER_LIMITS, "eccentricity", "f_lower", "approximant")


def bank_record(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """Return a bank's record with every key that today's have for each target."""
    if "early_warning" in provenance:
        return dict(provenance)
    record = {"placement": "other", "coverage": 0.99, "n_eff": 0, **_FORMER_VALUES, **provenance}
    record["ends_with_band"] = ends = record.get("ends_with_band", False)
    record["early_warning"] = ends and "--output-f-final" not in record.get("command", "")
    shared = _FORMER_VALUES | {name: record[name] for name in _SHARED}
    record["other_regions"] = [
        shared
        | {"ends_with_band": ends and other["f_upper"] == record["f_upper"]}
        | {"early_warning": record["early_warning"] and other["f_upper"] == record["f_upper"]}
        | other
        | ({"coverage": 1.0} if other.get("cover_signals") else {})
        for other in record.get("other_regions", ())
    ]
    # A list that was covered whole was recorded with the usual coverage.
    if (given := record.get("cover_signals")) and record.get("signals_covered") == given["signals"]:
        record["coverage"] = 1.0
    return record


def with_sub_banks_named(bank: Bank) -> Bank:
    """Return the bank with its sub-banks' names, and each row's sub-bank.

    Up to 1.4 it recorded only how many lay beside it, each with an equal run of its rows.
    """
    count, path = bank.provenance.get("sub_banks"), Path(bank.stored.path or "")
    if not count or "sub_bank_files" in bank.provenance:
        return bank
    starts = [int(number * (len(bank) / count)) for number in range(count)]
    numbers = {"sub_bank": np.searchsorted(starts, np.arange(len(bank)), "right") - 1}
    files = {str(number): f"{path.stem}{number}{path.suffix}" for number in range(count)}
    stored = bank.stored._replace(unlisted=bank.stored.unlisted | numbers)
    return Bank(bank.columns, {**bank.provenance, "sub_bank_files": files}, stored)


def part_record(provenance: Mapping[str, Any], path: Path) -> dict[str, Any] | None:
    """Return what a sub-bank is part of; None for a whole bank.

    Up to 1.4 it recorded only its rows, and its name was the whole's with a number, from 0.
    """
    if "part_of" in provenance or "rows_of_whole" not in provenance:
        return provenance.get("part_of")
    if provenance["rows_of_whole"][0] == 0:
        stem = path.stem.removesuffix("0")
    else:  # bank12 may be a part of bank1 or of bank, which then has a bank0
        digits = len(path.stem) - len(path.stem.rstrip("0123456789"))
        stems = [path.stem[:-count] for count in range(digits, 0, -1)] or [path.stem]
        stem = next((x for x in stems if path.with_stem(f"{x}0").exists()), stems[0])
    return {"set": stem + path.suffix, "bank": stem + path.suffix}


def checkpoint_record(record: dict[str, Any], tables: dict[str, Table]) -> dict[str, Any]:
    """Return the record of a checkpoint or shard in today's layout, with a shard's inputs."""
    if record["format_version"] == CHECKPOINT_VERSION:
        return record
    settings = _FORMER_VALUES | record["settings"]
    if "notes" in record:
        settings |= record["notes"] | (record.get("wanted_budget") or {})
        settings = bank_record(settings) | {"early_warning": None}
        settings["detector_names"] = record.get("detector_names", [])
        inputs = [x for x in tables if x in ("spectrum", "population") or x.startswith("detector")]
        settings["inputs"] = {name: packed(tables.pop(name)) for name in inputs}
        if population := settings["inputs"].pop("population", None):
            settings["population_sample_digest"] = settings["covered_population_digest"]
            settings["inputs"][settings["covered_population_digest"]] = population
    return record | {
        "settings": settings,
        "budget": record.get("budget", {}),
        "resolutions": {"0": record["resolution"]} if record.get("resolution") else {},
        "plan": [{key.replace("demand", "target"): x[key] for key in x} for x in record["plan"]],
    }


def checkpoint_settings(
    stored: dict[str, Any], current: Mapping[str, Any], problem: PreparedProblem, seeds: Table
) -> tuple[dict[str, Any], int | None]:
    """Return a checkpoint's settings as this release would have recorded them for the same command.

    Also returns the first target on which its work no longer holds, if any: today more of a seed's
    targets are kept, and a sample rate is counted.
    """
    if "early_warning" in stored:
        return stored, None
    implied = [
        *_IMPLIED,
        "sample_rate",
        *["coverage", "region"] * bool(stored.get("cover_signals")),
    ]
    if "seed_rows_digest" in stored:
        implied.append("seed_bank_digest")
    elif row_count(seeds) and stored["seed_bank_digest"] == _seed_digest_of_1_0(problem, seeds):
        implied += ["seed_bank_digest", "seed_rows_digest"]
    before, now = (
        [(one["region"], one["f_upper"]) for one in settings.get("other_regions", ())]
        for settings in (stored, json.loads(json.dumps(current)))
    )
    outdated = 0 if current["sample_rate"] else None if before == now else 1
    return stored | {name: current.get(name) for name in implied}, outdated


def shard_seeds(table: Table, make_explicit: Callable[[Bank], Table]) -> Table:
    """Return a shard's seeds. Release 1.0 stored a number for each model, and no end frequency."""
    return table if "f_final" in table else make_explicit(Bank(table))


def shard_population(tables: Mapping[str, Table], problem: PreparedProblem) -> Table | None:
    """Return the sources of a shard's budget. Up to 1.4 they were points of the region's chart."""
    if (sources := tables.get("sources")) is None or "points" not in sources:
        return sources
    return problem.whole_chart.parameters(sources["points"]) | {"weight": sources["weight"]}


def _seed_digest_of_1_0(problem: PreparedProblem, seeds: Table) -> str:
    """Return the digest that release 1.0 would have given these seeds."""
    known = {
        *_COLUMNS_OF_1_0,
        *problem.parameters,
        *(name for model in problem.formulas for name in model.parameters),
    }
    table = {name: column for name, column in seeds.items() if name in known}
    numbered = [(one.name, one.search_name) for one in problem.models.values]
    numbered += [(name, name) for name in _MODELS_OF_1_0]
    table["model"] = problem.models.choose(seeds)
    for index, (name, searched) in reversed(list(enumerate(numbered))):
        names = [name, "Jax" + name, searched, *["SPAtmplt"] * (searched == "TaylorF2")]
        table["model"][np.isin(seeds["approximant"], names)] = index
    return table_digest(table)
