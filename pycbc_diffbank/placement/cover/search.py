"""Drawing the points that matter: a first even cloud, then those where a layout is weak."""

import math

import numpy as np

from ...arrays import Column, Points
from .cloud import Cloud, Sieve, crowds, in_chunks, join_clouds
from .state import Cover

_FEWEST_POINTS = 8000  # in a cloud or a search, at full effort
_POINTS_PER_BALL = 21  # of the survey, in the first cloud
_CELL = 0.25  # radii; the first cloud keeps one point in each
_CROWD = 14  # points wanted in a cell one radius wide
# Relatives make up that number, until a generation reaches only this share more cells.
_SETTLED, _MOST_GENERATIONS = 0.03, 12
_LATTICE_INTEREST = 0.2  # a lattice has few surprises, so it draws this share of a search
_RELATIVES = 0.3  # of a search: of the templates, and again of the points missed


def fewest_points(cover: Cover) -> float:
    return _FEWEST_POINTS * cover.space.effort * cover.demands.thoroughness


def first_cloud(cover: Cover) -> Cloud:
    """The families, then relatives that fill in where an embedding shows points to be sparse."""
    space, signals, radius = cover.space, cover.signals, math.sqrt(cover.space.mismatch)
    sieve = Sieve(space, _CELL * radius)
    points = signals.mixture(max(_POINTS_PER_BALL * signals.balls, fewest_points(cover)), cover.rng)
    drawn: list[Points] = []
    cells: list[Column] = []
    reached = 0.0
    for _ in range(_MOST_GENERATIONS):
        drawn.append(points)
        for cloud in in_chunks(space, points):
            cells.append(space.cells(cloud.located, radius))
            sieve.add(cloud)
        crowd = crowds(np.concatenate(cells))
        before, reached = reached, (1 / crowd).sum()
        if not space.embedded or reached < (1 + _SETTLED) * before:
            break
        children = cover.rng.poisson(np.maximum(_CROWD - crowd, 0) / crowd / 2)
        points = signals.relatives(np.repeat(np.concatenate(drawn), children, axis=0), cover.rng)
    return sieve.cloud()


def search_size(cover: Cover, per_template: float) -> int:
    irregular = np.count_nonzero(~cover.layout.on_lattice)
    templates = irregular + _LATTICE_INTEREST * (cover.layout.whitened.rows - irregular)
    return int(max(per_template * cover.demands.thoroughness * templates, fewest_points(cover)))


def weak_points(
    cover: Cover, count: int, least: float | None, leads: Points | None = None
) -> tuple[Cloud, Column]:
    """Of so many new points, those deeper than `least` (None: the deepest fifth), with depths.

    The relatives of any `leads` take the place of most that the families would give.
    """
    layout, signals, rng, found, depths = cover.layout, cover.signals, cover.rng, [], []

    def screen(points: Points) -> None:
        for cloud in in_chunks(cover.space, points):
            depth = layout.depths(cloud, least or 0.7 * cover.design_depth)
            rows = np.argsort(-depth)[: cloud.size // 5 + 1] if least is None else depth > least
            found.append(cloud.take(rows))
            depths.append(depth[rows])

    relatives = int(_RELATIVES * cover.care * count)
    of_leads = relatives if leads is not None and len(leads) else 0
    screen(signals.mixture(count - 2 * relatives - of_leads, rng))
    if leads is not None and of_leads:
        screen(signals.relatives(rng.choice(leads, of_leads), rng))
    if len(irregular := layout.points[~layout.on_lattice]):
        screen(signals.relatives(rng.choice(irregular, relatives), rng))
    if len(excess := np.clip(np.concatenate(depths) / cover.design_depth - 0.99, 1e-4, 1)):
        missed = np.concatenate([cloud.points for cloud in found])
        screen(signals.relatives(rng.choice(missed, relatives, p=excess / excess.sum()), rng))
    return join_clouds(found), np.concatenate(depths)
