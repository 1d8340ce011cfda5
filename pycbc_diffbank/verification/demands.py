"""A bank's demands. Each is a set of signals and a spectrum, of which a share must be covered.

A bank records them, generate meets them, and verify tests them. Regions that a seed was made for,
further detectors and given signals differ only in where the signals and the noise come from.
"""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Table
from ..errors import InputError
from ..io.checkpoint import table_digest
from ..io.injections import read_injections
from ..noise.spectrum import Spectrum
from ..problem.priors.prior import region_from_record
from ..problem.problem import Problem
from ..problem.regions.boundary import admitted_points
from ..problem.rows.models import model_files
from .promises import Promise, promise_in, recorded_promise

Record = dict[str, Any]
# The spectrum and the kind of search are the whole bank's, and not a region's.
_OF_A_REGION = ("approximant", "min_match", "f_low", "f_upper", "min_duration", "max_duration")
_OF_A_REGION += ("cap_duration", "keep_snr", "duration_estimate")  # type: ignore[assignment]

log = logging.getLogger(__name__)


class Demand(NamedTuple):
    problem: Problem
    label: str = ""  # empty for the bank's own region in its own spectrum
    signals: Table | None = None  # in place of the region's
    promise: Promise = Promise()


def regions_of(provenance: Mapping[str, Any]) -> list[Record]:
    """A bank's own, and those that it has inherited."""
    if "region" not in provenance:
        return []
    own = {x: provenance[x] for x in ("region", *_OF_A_REGION, "cover_signals") if x in provenance}
    promised = [own | promise_in(provenance)] if provenance.get("coverage_promised", True) else []
    return [*promised, *provenance.get("other_regions", ())]


def inherited(
    problem: Problem, records: Sequence[Record], restart: bool, promise: Promise
) -> list[Record]:
    """Those of the seeds' regions that the problem does not take the place of."""
    if restart:
        records = [record | {"f_low": problem.f_low} for record in records]
    kept = [record for record in records if not _is_replaced(record, problem, promise)]
    return [record for index, record in enumerate(kept) if record not in kept[:index]]


def _is_replaced(record: Record, problem: Problem, promise: Promise) -> bool:
    region = region_from_record(record["region"])
    if record.get("cover_signals"):
        return False
    if region.record() == problem.region.record():
        return True
    if promise.of == "population":  # It may leave out all of the earlier region.
        return False
    try:
        earlier = replace(problem, region=region, min_match=record["min_match"])
        points = admitted_points(earlier.chart, 2048)
        corners = points.copy()
        corners[:, :-1] = corners[:, :-1].round()
        table = earlier.chart.parameters(
            np.vstack([points, corners[earlier.chart.admits(corners)]])
        )
        inside = problem.region.contains(table).all()
        no_stricter = (
            inside and (earlier.minimal_match(table) <= problem.minimal_match(table)).all()
        )
    except InputError:  # the problem's model or rules do not reach there
        return False
    return bool(
        no_stricter
        and region.parameters().keys() <= problem.region.parameters().keys()
        and problem.f_low <= record["f_low"]
        and (problem.min_duration or 0) <= (record.get("min_duration") or 0)
        and (problem.max_duration or np.inf) >= (record.get("max_duration") or np.inf)
    )


def further_demands(
    own: Demand,
    records: Sequence[Record],
    detectors: Sequence[Spectrum],
    remedy: str,
    stream: int = 0,
) -> list[Demand]:
    """The recorded regions in the problem's spectrum, and every region in each detector."""
    regions = [own]
    for number, record in enumerate(records, 2):
        try:
            problem = _problem_of(record, own.problem)
            signals = recorded_signals(record, problem)
            promise = recorded_promise(record, problem, stream)
        except InputError as error:
            raise InputError(f"The bank was made for other signals too. {error} {remedy}") from None
        label = f"{'region' if signals is None else 'set'} {number}"
        regions.append(Demand(problem, label, signals, promise))
    names = [spectrum.name.removeprefix("the noise model ") for spectrum in detectors]
    if len(set(names)) < len(names):
        names = [f"detector {number}" for number in range(1, len(names) + 1)]
    return regions[1:] + [
        one._replace(
            problem=replace(one.problem, spectrum=spectrum),
            label=", ".join(filter(None, [one.label, name])),
        )
        for one in regions
        for spectrum, name in zip(detectors, names)
    ]


def _problem_of(record: Record, own: Problem) -> Problem:
    settings = {name: record[name] for name in _OF_A_REGION if name in record}
    if record["approximant"] == own.record()["approximant"]:
        settings["approximant"] = own.approximant
    elif model_files(record["approximant"]):
        raise InputError("Their model is in a file, and opening a bank never runs code.")
    return replace(own, region=region_from_record(record["region"]), **settings)


def signals_record(signals: Table, path: Any) -> Record:
    file = None if path is None else os.path.abspath(path)
    return {"file": file, "digest": table_digest(signals), "signals": len(signals["mass1"])}


def recorded_signals(record: Mapping[str, Any], problem: Problem) -> Table | None:
    """Those that a bank was given to cover, read again from their file."""
    if not (source := record.get("cover_signals")):
        return None
    if not source["file"]:
        raise InputError("Its signals were given in Python, and it does not hold them.")
    signals = read_injections(source["file"], problem.region.parameters())
    if len(signals["mass1"]) != source["signals"]:
        raise InputError(f"{source['file']} is no longer the file of signals that it covers.")
    if table_digest(signals) != source["digest"]:
        log.warning("%s differs from the signals that the bank was made for.", source["file"])
    return signals
