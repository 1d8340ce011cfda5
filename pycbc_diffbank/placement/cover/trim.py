"""Dropping the templates that serve a population least, as far as its coverage allows."""

import numpy as np

from ...arrays import Neighbours, Points
from .cloud import in_chunks
from .population import may_miss
from .search import search_size
from .state import Cover

_POINTS_PER_TEMPLATE = 25  # that put the templates in order
_AUDITS = 4  # So many times an audit's points then tell how far to go.
_SERVERS = 6  # A point with more templates than these hardly needs any one.


def trim(cover: Cover) -> None:
    """The points that order the templates would flatter the order, so others judge it."""
    layout, signals, goal = cover.layout, cover.signals, cover.goal
    count = layout.whitened.rows
    servers = _servers(cover, signals.mixture(search_size(cover, _POINTS_PER_TEMPLATE), cover.rng))
    point, rank = np.nonzero(servers >= 0)
    need = np.bincount(servers[point, rank], 1 / np.bincount(point)[point] ** 2, count)
    turn = np.append(np.full(count, layout.removable), -1)  # the last takes the -1s
    turn[np.argsort(need[: layout.removable], kind="stable")] = np.arange(layout.removable)

    fresh = signals.draw(signals.families[0], _AUDITS * goal.n_eff, cover.rng)
    lost_in_turn = np.sort(turn[_servers(cover, fresh)].max(axis=1))
    if len(fresh):
        spared = lost_in_turn[int(may_miss(goal.coverage, goal.n_eff) * len(fresh))]
        layout.keep(turn[:-1] >= spared)


def _servers(cover: Cover, points: Points) -> Neighbours:
    """The templates that cover each point, and -1 in place of others."""
    index, parts = cover.layout.index, []
    for cloud in in_chunks(cover.space, points):
        near = index.candidates(cloud.located, _SERVERS)
        covers = index.mismatches(cloud.located, near) <= cloud.allowed[:, None]
        parts.append(np.where(covers, near, -1))
    return np.concatenate(parts)
