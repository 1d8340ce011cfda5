"""The first cover of the first cloud, around any templates that are given."""

from functools import singledispatch

import numpy as np

from ...arrays import Indices, Table
from ...matching.harmonic.space import HarmonicSpace
from ...matching.space import Space
from ...parameters import concatenate, row_count, take
from .audit import audit
from .filling import plug
from .flat_cover import cover_patches
from .layout import Layout
from .signals import Family
from .state import USUAL_COVERAGE, Cover, Stratum

_CLOSER = 0.96  # of the depth; this about halves the share that a lattice misses
_GIVEN_REACH = 5.0  # mismatches; a given template that is farther from the cloud is left out
_ROWS_AT_ONCE = 2**15
# A greedy choice costs far more than a match. So thin samples of the cloud are covered first, and
# only what those leave open is chosen from.
_STRIDES = 16, 4, 1


def first_cover(cover: Cover, fixed: Table, optional: Table) -> None:
    lay_given(cover, fixed, optional)
    _cover_cloud(cover.space, cover)
    if (
        cover.goal.coverage < USUAL_COVERAGE
        and len(cover.layout.points)
        and not cover.signals.neglects_rare
    ):
        # What design depth a low coverage allows depends on the region's shape, so measure it.
        # It errs on the safe side, as a lattice that fails an audit needs a template in each cusp.
        depths = [one.depth for one in audit(cover, final=True)[0] if one.family != Family.CORNERS]
        cover.design_depth *= float(np.clip(_CLOSER / max([*depths, 0.5]), 0.7, 1.1))
        lay_given(cover, fixed, optional)
        _cover_cloud(cover.space, cover)


def lattice_keeps_failing(cover: Cover, strata: list[Stratum]) -> bool:
    """Whether three audits in a row have failed inside it. Relaxing mends a lattice's edges, but
    inside it could only put a template in each cusp."""
    audits = [*cover.history.failures[-2:], [one for one in strata if not one.passed]]
    inside = [any(one.family not in (Family.FACES, Family.CORNERS) for one in x) for x in audits]
    return sum(inside) == 3 and bool(4 * cover.layout.on_lattice.sum() > cover.layout.removable)


def lay_closer(cover: Cover, fixed: Table, optional: Table) -> None:
    cover.design_depth *= _CLOSER
    cover.clouds, cover.history.failures, cover.history.pruning = cover.clouds[:1], [], True
    first_cover(cover, fixed, optional)


def lay_given(cover: Cover, fixed: Table, optional: Table) -> None:
    given = concatenate([optional, fixed])
    near = near_cloud(cover, given)
    whitened = cover.space.whiten_rows(take(given, near))
    cover.layout = Layout(cover.space, whitened, near, row_count(optional))


def near_cloud(cover: Cover, templates: Table) -> Indices:
    space, near = cover.space, np.zeros(row_count(templates), bool)
    if len(near):
        sample = cover.clouds[0].located.whitened.take(
            slice(None, None, 3 if cover.clouds[0].size > 3000 else 1)
        )
        index = space.index(sample, _GIVEN_REACH)
        for start in range(0, len(near), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            located = space.located(space.whiten_rows(take(templates, rows)))
            near[rows] = index.candidates(located, 1)[:, 0] >= 0
    return np.flatnonzero(near)


@singledispatch
def _cover_cloud(space: Space, cover: Cover) -> None:
    """A greedy cover serves every kind. One that knows a better way registers it below."""
    for stride in _STRIDES:
        cloud = cover.clouds[0].take(slice(None, None, stride))
        holes = cloud.take(cover.layout.depths(cloud, cover.design_depth) > cover.design_depth)
        plug(cover, holes, np.full(holes.size, cover.design_depth * (1 - space.margin)))


_cover_cloud.register(HarmonicSpace, cover_patches)
