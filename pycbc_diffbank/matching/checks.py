"""Trying a problem's models at the extremes of its region, so that mistakes are refused at once.

The same trials tell which parameters a waveform depends on, and so which of a prior's names become
columns of the bank (`as_read`).
"""

import itertools
import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.arrays import NODES, Points, Table
from ..core.errors import InputError, misspelt, nearest_names
from ..core.parameters import (
    BOOKKEEPING,
    EXTRINSIC,
    FREQUENCIES,
    IN_PLANE_SPINS,
    MASSES_AND_SPINS,
    ORIENTATION,
    PYCBC_PARAMETERS,
    describe,
    extreme_rows,
    is_set,
    row_count,
    row_values,
    take,
)
from ..problem.prepared import PreparedProblem
from ..problem.priors.prior import PriorRegion
from ..problem.regions.boundary import admitted_points
from ..problem.regions.chart import Chart
from ..problem.regions.expressions import holds
from ..problem.regions.region import further_parameters
from ..problem.row_waveforms import Group, not_finite
from ..searches.gstlal import check_for_gstlal
from ..waveforms.approximant import Approximant
from ..waveforms.registry import conventions_of
from ..waveforms.sampled import unaligned_mismatch
from .harmonic.embedding import Whitener
from .metric import peak_overlap
from .space import affordable
from .strain.whitening import fine_bins

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# Trying the models at a region's extremes, before any long work.

_SAME_WAVEFORM = 2e-3  # mismatch; a time series rings differently from another start
_PROBES = 2048


def check_region(problem: PreparedProblem) -> Points:
    """Refuse rules, limits and ends that do not fit the region.

    Return the points that were tried.
    """
    if problem.search == "gstlal":
        check_for_gstlal(problem)
    chart, corners = problem.chart, _corners(problem.chart)
    points = np.concatenate([corners[chart.admits(corners)], admitted_points(chart, _PROBES)])
    table = chart.parameters(points)
    problem.allowed_mismatch(table)  # fails if the rules leave a gap
    _check_rules(problem, table)
    _check_limits(problem, table)
    _check_ends(problem, table)
    return points


def check_waveforms(
    problem: PreparedProblem, points: Points, one_harmonic: bool, seconds: float
) -> None:
    """Refuse waveforms that fail or are not finite at some of the points. One costs `seconds`."""
    if problem.keep_snr and not one_harmonic:
        raise InputError(
            "A share of SNR to keep is for waveforms with one harmonic, and these have more. "
            "Drop --keep-snr, or use --cap-duration."
        )
    if not problem.differentiable:
        _check_approximants(problem)
    if not (problem.differentiable and one_harmonic):
        count = max(round(affordable(256, seconds)), 32)
        points = np.random.default_rng(0).permutation(points)[:count]
    table = problem.chart.parameters(points)
    if one_harmonic:
        Whitener(problem)(table)
    else:
        sound = np.isfinite(
            problem.waveforms.strains(table, problem.waveforms.band.bins).sum(axis=1)
        )
        if not sound.all():
            raise not_finite(
                problem.waveforms, table, int(sound.argmin()), "NaN or infinite values"
            )
    if (
        problem.differentiable
        and one_harmonic
        and any(conventions_of(one).needs_jax for one in problem.formulas)
    ):
        _check_phase(problem, table)


def ignored_parameters(problem: PreparedProblem) -> list[str]:
    """Return the region's parameters that change no waveform by more than an overall factor."""
    table = problem.chart.parameters(admitted_points(problem.chart, 512))
    groups = list(problem.waveforms.groups(table))
    return [
        name
        for name in problem.template_parameters
        if name not in FREQUENCIES
        and not any(problem.waveforms.depends_on(group, name) for group in groups)
    ]


def depends_on_reference(problem: PreparedProblem, group: Group) -> bool:
    """Return whether a search that starts elsewhere than at f_lower needs f_ref to
    make these rows.
    """
    values = extreme_rows(group.values)
    return group.waveform.differ(
        values, values | {"f_ref": 1.25 * values["f_lower"]}, problem.waveforms.band
    )


def depends_on_start(problem: PreparedProblem, group: Group) -> bool:
    """Return whether the rows' spins or eccentricity hold at f_lower even if f_ref is given."""
    values, bins = extreme_rows(group.values), fine_bins(problem)
    evolving = any(is_set(values, name).any() for name in (*IN_PLANE_SPINS, "eccentricity"))
    if not evolving:
        return False
    start = values["f_lower"]
    values["f_ref"] = np.where(is_set(values, "f_ref"), values.get("f_ref", start), start)
    f = bins.frequencies
    weight = np.sqrt(problem.sensitivity.weights(f)) * (f > 1.3 * start[:, None])
    try:
        pair = [
            weight
            * group.waveform.with_fit(None).strains(values | {"f_lower": start * share}, bins)
            for share in (1, 0.8)
        ]
    except InputError:
        return True
    first, second = (part / np.linalg.norm(part, axis=1, keepdims=True) for part in pair)
    return min(map(peak_overlap, first * second.conj())) < 1 - _SAME_WAVEFORM


def _check_approximants(problem: PreparedProblem) -> None:
    """Refuse an f_ref or a parameter that one of PyCBC's approximants would ignore."""
    for group in problem.waveforms.groups(
        problem.chart.parameters(admitted_points(problem.chart, 512))
    ):
        reference, start = group.values.get("f_ref", 0), group.values["f_lower"]
        if np.any((reference > 0) & (reference != start)) and depends_on_start(problem, group):
            raise InputError(
                f"As PyCBC makes {group.waveform.name}, its spins and eccentricity hold where it "
                "starts, and f_ref is ignored. Drop f_ref, or choose another model."
            )
    for name in ignored_parameters(problem):
        hint = " A template's polarisation is long_asc_nodes." if name == "polarization" else ""
        raise InputError(
            f"{problem.models.values[0].name} has no parameter {name}"
            f"{nearest_names(name, PYCBC_PARAMETERS)}: it ignores it, or changes "
            f"only by an overall factor. Drop {name}, or choose another model.{hint}"
        )


def same_waveforms(problem: PreparedProblem, table: Table, name: str, value: float) -> bool:
    """Return whether that value of a parameter leaves the rows' waveforms as they are, by trying
    some.
    """
    for group in problem.waveforms.groups(table):
        values = extreme_rows(group.values)
        changed = values | {name: np.full(row_count(values), value)}
        if group.waveform.differ(values, changed, problem.waveforms.band):
            return False
    return True


def _check_rules(problem: PreparedProblem, table: Table) -> None:
    """Refuse a rule that earlier ones hide. One that the region never reaches may be meant for a
    wider region.
    """
    for rules in (problem.models, problem.matches):
        used = set(rules.choose(table).tolist())
        for index, condition in enumerate(rules.conditions):
            if index not in used and condition != "else" and holds(condition, table).any():
                raise InputError(
                    f"The rule for {condition!r} can never apply: wherever it holds in the region, "
                    "so does one before it, and the first wins. Change their order, or drop it."
                )


def _corners(chart: Chart) -> Points:
    """Return the corners in the masses, each with up to 256 corners of the other coordinates."""
    masses = chart.mass_corners()
    others = np.array(
        list(itertools.islice(itertools.product((0.0, 1.0), repeat=chart.width - 3), 256))
    )
    return np.array([[*mass[:2], *other, mass[2]] for mass in masses for other in others])


def _check_limits(problem: PreparedProblem, table: Table) -> None:
    for waveform, _, values, _ in problem.waveforms.groups(table):
        values["mass_ratio"] = np.maximum(
            values["mass1"] / values["mass2"], values["mass2"] / values["mass1"]
        )
        for name, (low, high) in waveform.limits.items():
            reached = values.get(name, np.zeros(0))
            beyond = reached[(reached < low - 1e-9) | (reached > high + 1e-9 * abs(high))]
            if len(beyond):
                raise InputError(
                    f"{waveform.name} holds for {name} from {low:g} to {high:g}, but the region "
                    f"reaches {beyond[np.abs(beyond).argmax()]:g}. Narrow the region, or choose "
                    "another model."
                )


def _check_ends(problem: PreparedProblem, table: Table) -> None:
    ends = problem.waveforms.ends(table)
    row = int(ends.argmin())
    if not ends[row] > problem.f_low:
        raise InputError(
            f"The waveform at {describe(row_values(table, row))} ends at {ends[row]:.3g} Hz, not "
            f"above f_low ({problem.f_low:g} Hz). Lower the masses or f_low, or use a model with "
            "a merger, such as IMRPhenomD, there."
        )


def _check_phase(problem: PreparedProblem, table: Table) -> None:
    """Refuse a user's phase that is wrapped or has the wrong sign.

    Either would give a bank without complaint, and a search that finds nothing.
    """
    lightest = take(table, [int((table["mass1"] * table["mass2"]).argmin())])
    point = describe(row_values(lightest, 0))
    f = problem.f_low * np.linspace(1, 1.1, NODES)
    phase = problem.waveforms.sampled(lightest, f)[1][0]
    if np.abs(phase).max() <= 2 * np.pi and np.abs(np.diff(phase)).max() > np.pi:
        raise InputError(f"The model's phase is wrapped at {point}. Return it unwrapped.")
    if np.diff(phase, 2).mean() < -1e-6:
        raise InputError(
            f"The model chirps backwards at {point}. The convention is "
            "h = amplitude * exp(-1j * phase), so change the sign of its phase."
        )


# ------------------------------------------------------------
# Which of a prior's names are parameters of its waveforms, found by trying them.

_SAME_POLARISATION = 1e-3  # mismatch


def as_read(region: PriorRegion, make: Callable[..., PreparedProblem]) -> PriorRegion:
    """Return a prior with just the columns that its waveforms read. `make(region=...)` gives a
    problem.
    """
    return _without_idle_angles(_with_own_parameters(region, make), make)


def _with_own_parameters(region: PriorRegion, make: Callable[..., PreparedProblem]) -> PriorRegion:
    """Return the prior with those of its further names as columns that the model reads.

    What a prior's formulas read, and a fixed number that PyCBC does not know, may be a mere helper,
    or a parameter of the model as well.
    """
    fixed = region.static.keys() & set(region.columns) - PYCBC_PARAMETERS
    helpers = fixed | region.helpers - {*region.columns, *BOOKKEEPING, *EXTRINSIC}
    if not helpers:
        return region
    problem = make(region=replace(region, columns=[*MASSES_AND_SPINS[:2]]))
    wider = replace(region, columns=sorted({*region.columns, *helpers}))
    if problem.differentiable:
        idle = helpers.difference(*(model.parameters for model in problem.formulas))
    else:
        idle = helpers.intersection(ignored_parameters(make(region=wider)))
    known = PYCBC_PARAMETERS.union(*(model.parameters for model in problem.formulas))
    # A likely misspelling stays, and is refused with the name that was meant.
    idle -= {name for name in fixed if misspelt(name, known)}
    if unread := fixed & idle:
        log.warning(
            "No waveform reads the prior's %s; leaving that out.", ", ".join(sorted(unread))
        )
    return replace(wider, columns=[name for name in wider.columns if name not in idle])


def _without_idle_angles(region: PriorRegion, make: Callable[..., PreparedProblem]) -> PriorRegion:
    """Return the prior without those angles of orientation that are a mere factor of
    the waveform.
    """
    angles = set(ORIENTATION) & further_parameters(region).keys()
    if not angles:
        return region
    problem = make(
        region=replace(region, columns=[name for name in region.columns if name not in angles])
    )
    idle = (
        angles if problem.differentiable else angles & set(ignored_parameters(make(region=region)))
    )
    if idle:
        log.warning("No template depends on %s; leaving that out.", ", ".join(sorted(idle)))
    return replace(region, columns=[name for name in region.columns if name not in idle])


def check_cross_polarisation(problem: PreparedProblem, cause: str) -> None:
    """Refuse a model whose `long_asc_nodes` does not turn plus into cross, as a search filters only
    plus.
    """
    band, table = (
        problem.waveforms.band,
        problem.chart.parameters(admitted_points(problem.chart, 16)[:2]),
    )
    for waveform, _, values, _ in problem.waveforms.groups(table):
        angle = 0 * values["mass1"] + math.pi / 4
        cross, turned = (
            Approximant(waveform.search_name).strains(values | {name: angle}, band.bins)
            for name in ("polarization", "long_asc_nodes")
        )
        if unaligned_mismatch(cross, turned, band.weights).max() > _SAME_POLARISATION:
            raise InputError(
                f"{cause} cannot be obeyed: no row makes a search filter the cross polarisation of "
                f"{waveform.search_name}. Drop it."
            )
