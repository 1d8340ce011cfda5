"""Which of a prior's names are parameters of its waveforms, found by trying them."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

from ..errors import InputError, misspelt
from ..parameters import BOOKKEEPING, EXTRINSIC, MASSES_AND_SPINS, ORIENTATION, PYCBC_PARAMETERS
from ..problem.prepared import PreparedProblem
from ..problem.priors.prior import PriorRegion
from ..problem.regions.boundary import admitted_points
from ..problem.regions.region import further_parameters
from ..waveforms.approximants.approximant import Approximant
from ..waveforms.sampled import unaligned_mismatch
from .checks import ignored_parameters

_SAME_WAVEFORM = 1e-3  # mismatch

log = logging.getLogger(__name__)


def as_read(region: PriorRegion, make: Callable[..., PreparedProblem]) -> PriorRegion:
    """With the columns that the waveforms read. `make(region=...)` gives a problem."""
    return _without_idle_angles(_with_own_parameters(region, make), make)


def _with_own_parameters(region: PriorRegion, make: Callable[..., PreparedProblem]) -> PriorRegion:
    """What a prior's formulas read, and a fixed number that PyCBC does not know, may be a mere
    helper, or a parameter of the model as well."""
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
    """Priors list a source's orientation by habit, where it may be a mere factor."""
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
    """A search filters a row's plus polarisation, so `long_asc_nodes` must turn it to cross."""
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
        if unaligned_mismatch(cross, turned, band.weights).max() > _SAME_WAVEFORM:
            raise InputError(
                f"{cause} cannot be obeyed: no row makes a search filter the cross polarisation of "
                f"{waveform.search_name}. Drop it."
            )
