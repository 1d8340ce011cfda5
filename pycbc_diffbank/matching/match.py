"""The match of two tracks, maximised over phase and, by Newton's method, over time."""

import math
from typing import Any

import numpy as np

from ..arrays import NODES, Column, Fits, Neighbours, Pairs, Workspace
from ..kernels import kernel, single, subroutine, whole
from .tracks import Tracks

# Beyond this phase variance a pair is distant, and so few nodes could alias into a high match.
_DISTANT_VARIANCE = 3.0
_NEWTON_STEPS = 5
_FASTEST_TURN = 5.0  # radians across two nodes


def workspace() -> Workspace:
    """Rows: the phase difference (padded by one at each end), the weight, a cosine, a sine."""
    return np.empty((4, NODES + 16), np.float32)


@subroutine
def cosine_and_sine(angle: Any) -> tuple[Any, Any]:
    # Half-angle polynomials: unlike calls to sin and cos, they vectorise.
    turns = angle * single(1 / (2 * math.pi))
    half = (turns - np.floor(turns + single(0.5))) * single(math.pi)
    h2 = half * half
    sine = half * (
        single(1)
        + h2
        * (
            single(-1 / 6)
            + h2 * (single(1 / 120) + h2 * (single(-1 / 5040) + h2 * single(1 / 362880)))
        )
    )
    cosine = single(1) + h2 * (
        single(-1 / 2) + h2 * (single(1 / 24) + h2 * (single(-1 / 720) + h2 * single(1 / 40320)))
    )
    return single(1) - single(2) * sine * sine, single(2) * sine * cosine


@subroutine
def pair_mismatch(
    first: Tracks, i: int, second: Tracks, j: int, fits: Fits, patch: int, work: Workspace
) -> float:
    """One minus the match, or 1 for a distant pair.

    Leaves the cosine and sine of the best-aligned phase difference (first minus second) in
    rows 2 and 3 of `work`.
    """
    mean = shift = single(0)
    for k in range(NODES):
        difference = single(first.phase[i, k] - second.phase[j, k])
        work[0, k + 1] = difference
        work[1, k] = first.amplitude[i, k] * second.amplitude[j, k]
        mean += fits[patch, 1, k] * difference
        shift += fits[patch, 2, k] * difference
    variance = single(0)
    for k in range(NODES):
        work[0, k + 1] -= mean + shift * fits[patch, 0, k]
        variance += fits[patch, 1, k] * work[0, k + 1] * work[0, k + 1]
    if variance > _DISTANT_VARIANCE:
        return 1.0
    _trim_to_shared_span(first.span, i, second.span, j, work)
    work[0, 0] = single(2) * work[0, 1] - work[0, 2]
    work[0, NODES + 1] = single(2) * work[0, NODES] - work[0, NODES - 1]
    for k in range(NODES):
        # Where the phase difference turns too fast for the nodes, it averages to nothing.
        turn = (work[0, k + 2] - work[0, k]) * single(1 / _FASTEST_TURN)
        turn *= turn
        work[1, k] /= single(1) + turn * turn * turn
    shift, best = single(0), 0.0
    for _ in range(_NEWTON_STEPS):
        c0 = s0 = c1 = s1 = c2 = s2 = single(0)
        for k in range(NODES):
            x = fits[patch, 0, k]
            c, s = cosine_and_sine(work[0, k + 1] - shift * x)
            work[2, k], work[3, k] = c, s
            c, s = c * work[1, k], s * work[1, k]
            c0, s0 = c0 + c, s0 + s
            c1, s1 = c1 + c * x, s1 + s * x
            c2, s2 = c2 + c * x * x, s2 + s * x * x
        power = c0 * c0 + s0 * s0
        slope = c0 * s1 - s0 * c1
        curvature = max(c0 * c2 + s0 * s2 - c1 * c1 - s1 * s1, single(0.2))
        step = slope / curvature
        best = max(best, power)
        if abs(step) < 0.05:
            best = max(best, power + slope * step)
            break
        shift += min(max(step, single(-0.5)), single(0.5))
    scale = single(1) / np.sqrt(max(power, single(1e-12)))
    c0, s0 = c0 * scale, s0 * scale
    for k in range(NODES):
        c, s = work[2, k], work[3, k]
        s = s * c0 - c * s0
        work[2, k], work[3, k] = c * c0 + work[3, k] * s0, s
    return max(1.0 - math.sqrt(best), 0.0)


@subroutine
def _trim_to_shared_span(first: Pairs, i: int, second: Pairs, j: int, work: Workspace) -> None:
    """In a cell that one waveform fills only in part, just the part that both fill counts.

    Each amplitude there is scaled by the root of its own part.
    """
    start, end = max(first[i, 0], second[j, 0]), min(first[i, 1], second[j, 1])
    if start != int(start):
        cell = int(start)
        wider = min(cell + 1 - min(first[i, 0], second[j, 0]), 1.0)
        work[1, cell] *= math.sqrt((cell + 1 - start) / wider)
    if end != int(end):
        cell = int(end)
        wider = min(max(first[i, 1], second[j, 1]) - cell, 1.0)
        work[1, cell] *= math.sqrt((end - cell) / wider)


@kernel
def best_candidates(
    points: Tracks,
    patches: Column,
    templates: Tracks,
    candidates: Neighbours,
    enough: Column,
    fits: Fits,
    work: Workspace,
    best: Column,
    mismatch: Column,
) -> None:
    """Each point's best candidate, stopping at one whose mismatch is below `enough`."""
    for i in range(len(candidates)):
        best[i], mismatch[i] = -1, 1.0
        for rank in range(candidates.shape[1]):
            j = whole(candidates[i, rank])
            if j < 0 or mismatch[i] < enough[i]:
                break
            value = pair_mismatch(points, i, templates, j, fits, patches[i], work)
            if value < mismatch[i]:
                best[i], mismatch[i] = j, value


def mismatches_of_pairs(
    points: Tracks, patches: Column, templates: Tracks, candidates: Neighbours, fits: Fits
) -> Neighbours:
    """The mismatch with every candidate, shaped like `candidates`; 1 where that holds -1."""
    mismatch = np.empty(candidates.shape[::-1])
    enough, best = np.zeros(points.rows), np.empty(points.rows, np.int64)
    for column, result in zip(candidates.T, mismatch):
        best_candidates(
            points,
            patches,
            templates,
            column.astype(np.int32)[:, None].copy(),
            enough,
            fits,
            workspace(),
            best,
            result,
        )
    return mismatch.T
