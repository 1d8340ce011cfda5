"""Each signal's best templates by a match at few frequencies."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np

from ..arrays import Array, Column, Indices, Neighbours, Table
from ..matching.judges import Kind
from ..parameters import chirp_scale, take
from ..problem.prepared import PreparedProblem

_MOST_IN_GROUP = 150_000
_MARGIN = 60_000  # templates on either side of a group, in order of chirp mass
_FARTHEST = 6.0  # in chirp scale, beyond the nearest few
_NEAREST_FEW = 2000


class Neighbourhood(NamedTuple):
    """Some signals' nearest templates, best first. A missing template is -1."""

    signals: Indices
    templates: Neighbours
    matches: Neighbours
    # From each signal to each template, in a space where squared distance is about mismatch.
    offsets: Callable[[], Annotated[Array, "signals ranks dimensions"]]


def ranked(
    neighbourhoods: Iterable[Neighbourhood], signals: int, count: int
) -> tuple[Neighbours, Neighbours]:
    rows, matches = np.full((signals, count), -1), np.zeros((signals, count))
    for found in neighbourhoods:
        rows[found.signals], matches[found.signals] = found.templates, found.matches
    return rows, matches


def neighbourhoods(
    kind: Kind, problem: PreparedProblem, templates: Table, signals: Table, count: int
) -> Iterator[Neighbourhood]:
    for group, window in _groups(chirp_scale(signals), chirp_scale(templates), kind.widest):
        size = kind.signals_at_once
        index, locate = kind.judge(problem, take(templates, window), take(signals, group))
        for rows in (group[start : start + size] for start in range(0, len(group), size)):
            located = locate(take(signals, rows))
            nearest, match = index.nearest(located, count)
            offsets = partial(index.offsets, located, nearest)
            yield Neighbourhood(rows, np.where(nearest < 0, -1, window[nearest]), match, offsets)


def _groups(signals: Column, templates: Column, widest: float) -> Iterator[tuple[Indices, Indices]]:
    """Signals of like chirp scale, and the templates that could match them."""
    order, by_scale = np.argsort(signals), np.argsort(templates)
    signals, templates = signals[order], templates[by_scale]
    place = np.searchsorted(templates, signals)
    margin, start = max(_MARGIN, len(templates) // 20), 0
    while start < len(signals) and len(templates):
        end = min(
            np.searchsorted(signals, widest * signals[start], "right"),
            np.searchsorted(place, place[start] + _MOST_IN_GROUP, "right"),
        )
        low, high = np.searchsorted(
            templates, [signals[start] / _FARTHEST, signals[end - 1] * _FARTHEST]
        )
        low = np.clip(low, place[start] - margin, place[start] - _NEAREST_FEW)
        high = np.clip(high, place[end - 1] + _NEAREST_FEW, place[end - 1] + margin)
        yield order[start:end], by_scale[max(low, 0) : high]
        start = int(end)
