"""From what a user asks for to a `Request`.

`make_request` fills in the defaults, and refuses before any long work what cannot be done. A seed
of ours brings its own targets, and `with_inherited` keeps those that the new ones do not make
needless.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..bank.bank import Bank, without_false_claims
from ..core.arrays import Table
from ..core.errors import InputError
from ..core.parameters import FREQUENCIES
from ..noise.spectrum import Spectrum
from ..placement.cover.state import USUAL_COVERAGE
from ..problem.prepared import PreparedProblem
from ..problem.problem import LOWEST_MATCH
from ..problem.regions.boundary import admitted_points
from ..problem.regions.region import Range, region_record
from ..searches import gstlal
from ..searches.filter_bank import check_storing, reads_stored_waveforms
from .record import Record, record_of
from .request import Budget, Request, Seeds, detectors_of
from .seeds import seed_metadata, seed_templates
from .signal_sets import Population, SignalList, SignalSet, Uniform, WholeRegion
from .target import Target, is_early_warning

# ------------------------------------------------------------
# From what a user asks for to a `Request`, refusing before any long work what cannot be done.

PLACEMENTS = ("cover", "random", "stochastic")
_COVERAGES_OF = ("region", "population")
_MOST_POINTS = 10**6


def make_request(
    problem: PreparedProblem | None,
    *,
    lends: bool = False,
    lists: Sequence[tuple[PreparedProblem, SignalList]] = (),
    signal_model: str | None = None,
    placement: str = "cover",
    coverage: float | None = None,
    coverage_of: str | None = None,
    population: Any = None,
    worst_match: float | None = None,
    n_eff: int | None = None,
    num_templates: float | None = None,
    cutoffs: Sequence[float] | None = None,
    seed: int = 0,
    seed_banks: Sequence[Bank] = (),
    prune_seed: bool = False,
    replace_region: bool = False,
    restart_seed: bool = False,
    detectors: Sequence[Spectrum] = (),
    compression_tolerance: float | None = None,
    end_with_band: bool = False,
    shards: int = 1,
    notes: Mapping[str, Any] | None = None,
) -> Request:
    """Return the request for `generate`'s options, with any `lists` in place of the region.

    Each list has the problem of its own model; `signal_model` is that of the population.
    With no problem, or if it `lends`, the first seed of ours supplies all that is not given.
    Each of the `cutoffs` makes a further target, for early warning, of each that is asked for.
    """
    _check_settings(placement, coverage_of, n_eff, seed, num_templates, detectors)
    if (replace_region or restart_seed) and not seed_banks:
        raise InputError(
            "--replace-region and --restart-seed need a seed bank; give one, or drop them."
        )
    if prune_seed and (placement != "cover" or not seed_banks):
        raise InputError(
            "Pruning needs a seed bank and the cover placement; give both, or drop --prune-seed."
        )
    seed_banks = [without_false_claims(bank) for bank in seed_banks]
    records = [record for bank in seed_banks if (record := record_of(bank))]
    lender, notes = (
        records[0] if records and (lends or problem is None) else None,
        dict(notes or {}),
    )
    if problem is None:
        if lender is None:
            raise InputError("Give a problem, or a seed bank of ours that records one.")
        problem = lender.problem(lender.lender)
        notes |= {name: value for name, value in lender.notes.items() if name == "noise"}
    if lender and cutoffs is None and not (lists or replace_region):
        cutoffs = lender.cutoffs[1:] if lender.cutoffs[0] == problem.f_upper else ()
    # One seed's budget says nothing of several, and a list of signals is covered whatever it takes.
    if lender and num_templates is None and len(seed_banks) == 1 and placement == "cover":
        num_templates = None if lists or replace_region else lender.get("num_templates")
    num_templates = None if num_templates == math.inf else num_templates
    sources = None if population is None else Population.read(population, problem, 0, signal_model)
    if sources and sources.path:
        notes["population"] = sources.path

    given: list[Population | SignalList] = [*(x for _, x in lists), *filter(None, [sources])]
    notes |= {"read": [one.in_words() for one in given]} if given else {}
    asked = []
    kinds: list[tuple[PreparedProblem, SignalSet]] = [*lists]
    kinds = kinds or [(problem, _signals(problem, coverage_of, sources, lender))]
    for (whole, signals), end in itertools.product(kinds, _band_ends(problem, cutoffs or ())):
        own = whole if end == whole.f_upper else whole.but(f_upper=end)
        target = _with_goal(
            Target(own, signals), placement, coverage, worst_match, None if lists else lender
        )
        _check_target(target, coverage_of, num_templates, shards)
        if sources and num_templates is None and target.signals is not sources:
            raise InputError(
                "A population says where further templates go, and a plain cover has none to "
                "spare. Give --num-templates or --coverage-of population, or drop --population."
            )
        target = replace(target.posed(), n_eff=int(n_eff or 0)).prepared()
        early = own is not whole or target.early_warning or is_early_warning(target.problem)
        ends = early or end_with_band or target.ends_with_band
        asked.append(replace(target, early_warning=early, ends_with_band=ends))
    target = asked[0]
    if problem.search == "gstlal":
        gstlal.warn_of_differences(problem)

    kept = [] if replace_region else records
    stored_loss = _stored_loss(target.problem, compression_tolerance, lender)
    targets = with_inherited(asked, kept, restart_seed)
    rows, distinct = seed_templates(target.problem, seed_banks, restart_seed)
    for record in [lender] if lender else kept:
        detectors = detectors or detectors_of(record, problem)
    budget = None
    if num_templates is not None:
        served = sources.sources if sources else None
        if served is None and lender and lender.get("num_templates") and not coverage_of:
            served = lender.sources(problem)
            notes["population"] = lender.notes.get("population")
        budget = Budget(int(num_templates), served)
    request = Request(
        [replace(one, n_eff=int(n_eff or 0)).prepared(stored_loss) for one in targets],
        tuple(detectors),
        Seeds(rows, seed_metadata(seed_banks, distinct, rows, restart_seed), bool(prune_seed)),
        budget,
        int(seed),
        shards,
        stored_loss,
    )
    if records:
        settings = request.settings() | {"num_templates": num_templates}
        notes["changes"] = records[0].changes(records[0].lender, request.targets[0], settings)
    return replace(request, notes=notes)


def _band_ends(problem: PreparedProblem, cutoffs: Sequence[float]) -> list[float]:
    """Return the problem's upper frequency and then the cutoffs, from the highest down."""
    if outside := [x for x in cutoffs if not problem.f_low < x <= problem.f_upper]:
        raise InputError(
            f"The cutoff at {outside[0]:g} Hz lies outside the band, {problem.f_low:g} to "
            f"{problem.f_upper:g} Hz. Drop it, or widen the band."
        )
    ends = sorted({problem.f_upper, *map(float, cutoffs)}, reverse=True)
    if len(ends) > 1 and problem.search == "gstlal":
        raise InputError(
            "GstLAL ends all templates at one frequency. Make a bank for each --f-upper."
        )
    return ends


def _signals(
    problem: PreparedProblem,
    coverage_of: str | None,
    sources: Population | None,
    lender: Record | None,
) -> SignalSet:
    """Return the signals that are asked for, or else the kind that the seed was made for."""
    if coverage_of == "region":
        return WholeRegion()
    if lender is None or lender.is_list(index := lender.lender):
        if coverage_of:
            return sources or Uniform()
        if lender and region_record(lender.regions[0]) == region_record(problem.region):
            return lender.signals(0, problem)
        return WholeRegion()
    if sources and (coverage_of or lender.has_own_population(index)):
        return sources
    lent = lender.signals(index, problem)
    return lent if coverage_of in (None, lent.coverage_of) else Uniform()


def _with_goal(
    target: Target,
    placement: str,
    coverage: float | None,
    worst_match: float | None,
    lender: Record | None,
) -> Target:
    """Return the target with its coverage and floor: as given, else as the seed has them, else as
    usual.
    """
    is_list = target.signals.count < math.inf
    usual = 1.0 if is_list else USUAL_COVERAGE if placement == "cover" else 0.9
    if lender and lender.is_list(lender.lender) == is_list:
        target = lender.target(lender.lender, target.problem, target.signals)
        usual = target.coverage if target.placement == placement else usual
    if worst_match is None and placement == "cover" and target.signals.coverage_of == "region":
        worst_match = target.worst_match
    return replace(
        target,
        placement=placement,
        coverage=float(usual if coverage is None else coverage),
        worst_match=None if worst_match is None else float(worst_match),
    )


def _check_settings(
    placement: str,
    coverage_of: str | None,
    n_eff: int | None,
    seed: int,
    num_templates: float | None,
    detectors: Sequence[Spectrum],
) -> None:
    if placement not in PLACEMENTS:
        raise InputError(f"There is no placement {placement!r}; choose {', '.join(PLACEMENTS)}.")
    check_coverage_of(coverage_of)
    if n_eff is not None and not 2 <= n_eff <= _MOST_POINTS:
        raise InputError(f"n_eff is {n_eff}; give a number of points from 2 to {_MOST_POINTS}.")
    if seed < 0:
        raise InputError(f"The random seed is {seed}; give one that is not negative.")
    if num_templates is not None and not num_templates >= 1:
        raise InputError(f"The number of templates is {num_templates}; give 1 or more.")
    if len(detectors) == 1:
        raise InputError("--cover-each-detector needs several spectra; give them, or drop it.")


def check_coverage_of(coverage_of: str | None) -> None:
    if coverage_of not in (None, *_COVERAGES_OF):
        raise InputError(f"coverage_of is {coverage_of!r}; choose {' or '.join(_COVERAGES_OF)}.")


def _check_target(
    target: Target, coverage_of: str | None, num_templates: float | None, shards: int
) -> None:
    """Refuse options that cannot go together, or that lie out of range."""
    problem, floor, is_cover = target.problem, target.worst_match, target.placement == "cover"
    is_list = target.signals.count < math.inf
    if not is_cover and not problem.differentiable:
        name = next(one.name for one in problem.models.values if one.formulas is None)
        raise InputError(
            f"The {target.placement} placement needs derivatives, and PyCBC's {name} has none. Use "
            "--placement cover, which needs none."
        )
    if "population" in (coverage_of, target.signals.coverage_of) and (
        not is_cover or floor is not None or is_list
    ):
        raise InputError(
            "--coverage-of population leaves rare signals uncovered, by the cover placement. Drop "
            "it, or drop --placement, --worst-match and --cover-signals."
        )
    if is_list and (not is_cover or shards > 1 or floor or num_templates):
        raise InputError(
            "--cover-signals makes the smallest cover in one task. Drop --placement, --shard, "
            "--worst-match and --num-templates."
        )
    if not (0 < target.coverage <= 0.9999 or (is_list and target.coverage == 1)):
        raise InputError(
            f"The coverage is {target.coverage:g}; give a share above 0 and up to 0.9999."
        )
    if not is_cover and not (floor is None and num_templates is None):
        raise InputError(
            "--worst-match and --num-templates need the cover placement; choose it, or drop them."
        )
    if floor is not None and not LOWEST_MATCH <= floor <= 0.9999 * (problem.keep_snr or 1) ** 1.5:
        raise InputError(
            f"The worst match is {floor:g}; give one from {LOWEST_MATCH} to 0.9999, and "
            "well below any share of SNR to keep."
        )


def _stored_loss(problem: PreparedProblem, tolerance: float | None, lender: Record | None) -> float:
    """Return the room to leave for stored waveforms: as given, or else the seed's if that still
    fits.
    """
    room = replace(problem, sampling_loss=None).mismatch_at(max(problem.matches.values)) / 3
    if tolerance is None:
        lent = lender.stored_loss if lender and reads_stored_waveforms(problem.record()) else 0.0
        return lent if lent <= room else 0.0
    check_storing(problem.record(), tolerance)
    if tolerance > room:
        raise InputError(
            "The compression tolerance takes too much of the mismatch allowed. Give one "
            f"below {room:.2g}."
        )
    return float(tolerance)


# ------------------------------------------------------------
# Which of its seeds' targets a new bank must still meet: all that no other one makes needless.

_PROBES = 2048  # points of an earlier region


def with_inherited(asked: list[Target], records: Sequence[Record], restart: bool) -> list[Target]:
    """Return the new targets, and after them those of the seeds, in their spectrum."""
    new = asked[0]
    targets, band = list(asked), {"f_low": new.problem.f_low} if restart else {}
    for record in (one for one in records if one.is_promised):
        for index in range(len(record)):
            try:
                old = record.target(index, record.problem(index, new.problem, **band)).posed()
            except InputError as error:
                raise InputError(
                    f"The seed's targets are kept, and one cannot be. {error} Or give "
                    "--replace-region, to forget them."
                ) from None
            if old.placement != "cover":  # The paper's placements promise nothing at the edges.
                old = replace(old, placement=new.placement, coverage=_coverage_by(new, old))
            if not any(_makes_needless(kept, old) for kept in targets):
                targets.append(old)
    return targets


def _coverage_by(new: Target, old: Target) -> float:
    """Return the coverage that keeps a target of the paper's placements, when the new placement
    serves it.
    """
    return old.coverage if old.placement == new.placement else min(new.coverage, USUAL_COVERAGE)


def _makes_needless(new: Target, old: Target) -> bool:
    """Return whether a bank that meets the new target meets the old."""
    problem, earlier = new.problem, old.problem
    same_region = region_record(problem.region) == region_record(earlier.region)
    same_signals = same_region and new.signals.digest == old.signals.digest
    ends_alike = problem.f_upper == earlier.f_upper
    same_estimate = problem.duration_estimate == earlier.duration_estimate
    if not (
        (same_signals or new.signals.includes(old.signals))
        and new.coverage >= old.coverage
        and (new.placement == "cover" or old.placement != "cover")
        and (new.worst_match or 0) >= (old.worst_match or 0)
        and problem.f_low <= earlier.f_low
        and (problem.sample_rate or math.inf) <= (earlier.sample_rate or math.inf)
        and (ends_alike or (problem.f_upper > earlier.f_upper and not old.early_warning))
        and (same_estimate or not (problem.min_duration or problem.max_duration))
        and (problem.min_duration or 0) <= (earlier.min_duration or 0)
        and (problem.max_duration or math.inf) >= (earlier.max_duration or math.inf)
        and (problem.cap_duration or math.inf) >= (earlier.cap_duration or math.inf)
    ):
        return False
    table = _probes(earlier)
    if not same_region and not (
        earlier.parameters.keys() <= problem.parameters.keys()
        and all(
            _within(earlier.parameters.get(name), problem.parameters.get(name))
            for name in FREQUENCIES
        )
        and problem.region.contains(table).all()
    ):
        return False
    return bool(
        (problem.minimal_match(table) >= earlier.minimal_match(table)).all()
        and (problem.waveforms.names(table) == earlier.waveforms.names(table)).all()
    )


def _within(inner: Range | None, outer: Range | None) -> bool:
    """Return whether one range lies in another. Either may be None."""
    if inner is None or outer is None:
        return inner == outer
    return outer[0] <= inner[0] and inner[1] <= outer[1]


def _probes(problem: PreparedProblem) -> Table:
    """Return binaries from all over the region, and at its corners."""
    points = admitted_points(problem.chart, _PROBES)
    corners = points.copy()
    corners[:, :-1] = corners[:, :-1].round()
    return problem.chart.parameters(np.vstack([points, corners[problem.chart.admits(corners)]]))
