"""Stretching an embedding until its distances equal true mismatches at a template's radius.

The embedding is a quadratic approximation. At the minimal match it is off by 10 to 30%, by a
different amount in each direction, and a lattice would lose as much.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import DIMENSIONS, Column, Embedded, Stretch
from ...matching.harmonic.grid import grid_of, nearest_within
from ...matching.harmonic.match import mismatches_of_pairs
from ...matching.harmonic.space import HarmonicSpace
from .ball import ball_through, thinnest_lattice
from .cloud import Cloud

_ANCHORS, _PAIRS_PER_ANCHOR = 1500, 6  # With fewer, a thin sheet's lattice changes by chance.
_NEIGHBOURS, _MOST_POINTS = 256, 100_000  # An anchor's partners are found among so many.
_NEAREST_SKIPPED = 0.35  # of those neighbours, which lie too far inside the ball to tell its edge
# A ball's shape takes more pairs of each anchor, and nearer ones, as its waists lie nearer.
_ANCHORS_FOR_SHAPE, _PAIRS_FOR_SHAPE, _SKIPPED_FOR_SHAPE = 300, 64, 0.25
_SURFACE = 0.07  # A pair tells the shape if the logarithm of its depth is within this of zero.
_UNTRUSTED = 0.04  # of the pairs may match worse than a lattice is designed for


class Calibration(NamedTuple):
    stretch: Stretch  # coordinates @ stretch are the new ones, again the longest axis first
    trusted: float  # nearly all pairs have a mismatch below their squared distance over this


def calibrate(space: HarmonicSpace, cloud: Cloud, rng: np.random.Generator) -> Calibration:
    """Fit a quadratic form to pairs of the cloud, which lies in one patch."""
    x, stride = cloud.located.coordinates, cloud.size // _MOST_POINTS + 1
    offsets, mismatch = _pairs(space, cloud, (_ANCHORS, _PAIRS_PER_ANCHOR), _NEAREST_SKIPPED, rng)
    useful = (mismatch > 0.6 * space.mismatch) & (mismatch < 1.5 * space.mismatch)
    if useful.sum() < 100:
        return Calibration(np.eye(DIMENSIONS, dtype=np.float32), 1.0)
    units = offsets[useful] / np.sqrt(mismatch[useful, None])  # each should have length one
    typical = 1 / np.median((units**2).sum(axis=1))
    products = (units[:, :, None] * units[:, None]).reshape(len(units), -1)
    prior = 1e-4 * len(units)  # towards a plain rescaling, in directions that no pair spans
    form = np.linalg.solve(
        products.T @ products + prior * np.eye(DIMENSIONS**2),
        products.sum(axis=0) + prior * typical * np.eye(DIMENSIONS).ravel(),
    )
    values, axes = np.linalg.eigh(form.reshape(DIMENSIONS, DIMENSIONS))
    stretch = axes * np.sqrt(np.clip(values, 0.3 * typical, 3 * typical))
    stretch = stretch @ np.linalg.eigh(np.cov((x[:: 4 * stride] @ stretch).T))[1][:, ::-1]
    return Calibration(
        stretch.astype(np.float32),
        float(np.quantile(((units @ stretch) ** 2).sum(axis=1), _UNTRUSTED)),
    )


def lattice_bend(
    space: HarmonicSpace, cloud: Cloud, stretch: Stretch, missed: float, rng: np.random.Generator
) -> Stretch:
    """The further stretch under which the body-centred lattice of unit balls suits the true ones,
    and leaves that share of the space `missed`."""
    counts = _ANCHORS_FOR_SHAPE, _PAIRS_FOR_SHAPE
    offsets, mismatch = _pairs(space, cloud, counts, _SKIPPED_FOR_SHAPE, rng)
    depth, bend = mismatch / space.mismatch, np.eye(DIMENSIONS, dtype=np.float32)
    on_surface = np.abs(np.log(np.maximum(depth, 1e-9))) < _SURFACE
    if on_surface.sum() >= _ANCHORS_FOR_SHAPE:
        offsets = offsets[on_surface] @ stretch[:, :3] / np.sqrt(space.mismatch)
        ball = ball_through(offsets, depth[on_surface])
        errors = depth[on_surface] / ball.depths(offsets)
        bend[:3, :3] = np.linalg.inv(thinnest_lattice(ball, errors, missed, rng))
    return bend


def _pairs(
    space: HarmonicSpace,
    cloud: Cloud,
    counts: tuple[int, int],
    skipped: float,
    rng: np.random.Generator,
) -> tuple[Embedded, Column]:
    """The offsets and mismatches of pairs that lie about a radius apart. `counts` are those of
    anchors, and of the partners of each."""
    x = cloud.located.coordinates
    anchors = rng.choice(cloud.size, min(cloud.size, counts[0]), replace=False)
    stride, radius = cloud.size // _MOST_POINTS + 1, np.sqrt(1.6 * space.mismatch)
    near = nearest_within(grid_of(x[::stride], radius), x[anchors], radius, _NEIGHBOURS)
    rank = (near >= 0).sum(axis=1)[:, None] * rng.uniform(skipped, 1, (len(near), counts[1]))
    others = np.take_along_axis(near, rank.astype(int), axis=1) * stride
    first = cloud.located.take(anchors)
    mismatch = mismatches_of_pairs(
        first.whitened, first.patches, cloud.located.whitened, others, space.embedding.fits
    )
    return (x[others] - x[anchors, None]).reshape(-1, DIMENSIONS).astype(float), mismatch.ravel()
