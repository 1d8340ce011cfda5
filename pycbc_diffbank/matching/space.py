"""What placing needs of a kind of match. harmonic/, strain/ and sky.py each provide it.

A `Space` is one slab of a problem. It whitens points, and makes three helpers. An `Index` finds and
matches the templates near a point. `Frames` are local coordinates in which templates are moved.
`Lines` let the survey count templates. `Domain` is the half of a space that knows the region's
shape.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ..core.arrays import LANES, Array, Column, Indices, Neighbours, Points, Steps, ToChart
from ..kernels import kernel
from ..kernels.binding import aligned_empty, join_rows, take_rows
from ..problem.prepared import PreparedProblem
from ..problem.regions.boundary import Boundary, NothingLeftError, typical_inside
from ..problem.regions.chart import Slab, piece_of, typical_points
from ..problem.regions.expressions import Conditions, Margins
from .quadrature import Starts

# ------------------------------------------------------------
# What every kind of match offers for finding the templates near a point.


class Whitened(Protocol):
    """Waveforms as a kind of match keeps them: a named tuple of arrays with a row for each."""

    def __init__(self, *columns: Array) -> None: ...
    def __iter__(self) -> Iterator[Any]: ...
    @property
    def rows(self) -> int: ...
    def take(self, rows: Any) -> Self: ...
    def assign(self, rows: Any, other: Self) -> None: ...


Offsets = Annotated[Array, "rows ranks dimensions"]
W = TypeVar("W", bound=Whitened)


class Embedded(NamedTuple, Generic[W]):
    """Whitened waveforms, with their patch and their coordinates in it."""

    whitened: W
    patches: Column
    coordinates: Annotated[Array, "rows coordinates"]  # with no embedding, the chirp scale alone

    def take(self, rows: Indices | slice) -> "Embedded":
        return Embedded(
            self.whitened.take(rows), self.patches[rows], take_rows(self.coordinates, rows)
        )


class Index(ABC, Generic[W]):
    """Templates, made ready for finding and matching those near any point."""

    templates: W

    @abstractmethod
    def candidates(self, points: Embedded, most: int) -> Neighbours:
        """Return each point's templates within reach, about nearest first, padded with -1."""

    @abstractmethod
    def best(
        self, points: Embedded, candidates: Neighbours, enough: Column
    ) -> tuple[Column, Column]:
        """Return each point's best candidate (-1 if none is near) and the mismatch with it.

        The search stops at a mismatch below `enough`.
        """

    def reuse(self, earlier: "Index") -> None:
        """Take over what is known of the last templates, which are those of `earlier`."""

    def screening(self, points: Embedded, most: int) -> Neighbours:
        """Return candidates for `best`, which need not be in order."""
        return self.candidates(points, most)

    @abstractmethod
    def mismatches(self, points: Embedded, candidates: Neighbours) -> Neighbours:
        """Return each point's mismatch with every candidate; 1 where there is none."""

    @abstractmethod
    def nearest(self, points: Embedded, most: int) -> tuple[Neighbours, Neighbours]:
        """Return each point's best templates however far they are, and the matches,
        for verifying.
        """

    @abstractmethod
    def offsets(self, points: Embedded, nearest: Neighbours) -> Offsets:
        """Return vectors from each point to some templates, whose squared lengths are about the
        mismatches.
        """

    def row_by_row(self, points: Embedded) -> Column:
        """Return each point's mismatch with the template in the same row."""
        return self.mismatches(points, np.arange(len(points.patches), dtype=np.int32)[:, None])[
            :, 0
        ]


def join_whitened(parts: Sequence[W]) -> W:
    """Return several sets of whitened waveforms as one."""
    return type(parts[0])(*map(join_rows, zip(*parts)))


def patch_rows(patches: Column) -> Iterator[tuple[int, Indices]]:
    """Return each patch in use and its rows."""
    order = np.argsort(patches.astype(np.uint16), kind="stable")
    ends = np.cumsum(np.bincount(patches))
    for patch, rows in enumerate(np.split(order, ends[:-1])):
        if len(rows):
            yield patch, rows


def shortlist_memory(most: int) -> Array:
    """Return what a kernel needs to keep the best so many rows; see shortlist.h."""
    return np.empty((6, 2 * most + 3 * LANES), np.int32)


# ------------------------------------------------------------
# What every kind of match offers the survey.

Chords = Annotated[Array, "anchors lines"]


class Lines(ABC):
    """Lines along the chirp scale through some points, of which the first are also anchors."""

    @abstractmethod
    def chords(self, anchors: slice) -> tuple[Chords, Chords]:
        """Return where each line enters each anchor's ball, and how far it runs inside. Both are
        changes of the first coordinate of the line's point.
        """

    @abstractmethod
    def reaches(self, first: Chords, chords: Chords) -> Column:
        """Return how far in chirp scale each anchor's ball extends."""


# ------------------------------------------------------------
# The points of one slab of a problem, and one kind of match between them.

# A neighbour search's squared distance over the mismatch stays below this for pairs that matter.
REACH = 2.0
_TIPS = 256  # directions in which they are sought
_DURATION_CUTS = ("duration >= min_duration", "duration <= max_duration")
_CHEAP_SECONDS = 75e-6  # Below this cost of a waveform, the bookkeeping takes most of the time.


def affordable(count: float, seconds: float) -> float:
    """Return how many points to draw in place of `count`, if each one's waveform costs so much.

    Fewer points make a larger bank, so the root shares the burden between size and time.
    """
    return count * math.sqrt(_CHEAP_SECONDS / max(seconds, _CHEAP_SECONDS))


class Domain(ABC, Generic[W]):
    """A slab's points, and the way to reduce their waveforms to rows of numbers.

    `seconds` is about what one waveform costs, `mismatch` the widest that is allowed, and `is_cut`
    says whether constraints or cuts on duration take anything from the chart's box.
    """

    seconds: float  # for a point; it is not timed, as one seed must give one bank

    def __init__(self, problem: PreparedProblem, slab: Slab) -> None:
        self.problem, self.slab, self.chart = problem, slab, problem.chart
        self.mismatch = problem.widest_mismatch
        self.starts = Starts(problem)
        self.is_cut = bool(self.chart.constrained or problem.min_duration or problem.max_duration)

    @abstractmethod
    def whiten_rows(self, table: Mapping[str, Column]) -> W:
        """Return the waveforms of these rows, reduced to what the kind matches."""

    @abstractmethod
    def embedded(self, whitened: W) -> Embedded:
        """Return the waveforms with whatever finding their neighbours takes."""

    @abstractmethod
    def index(self, templates: W, reach: float = REACH) -> Index[W]:
        """Return an index of templates that finds them within `reach` times the widest mismatch."""

    @abstractmethod
    def cells(self, embedded: Embedded, size: float) -> Column:
        """Return a hash that only waveforms within about this distance share."""

    def affordable(self, count: float) -> float:
        return affordable(count, self.seconds)

    def as_siblings(self, points: Points) -> Points:
        """Return the points, changed so that runs of them cost little more than one."""
        return points

    def whiten(self, points: Points) -> W:
        return self.whiten_rows(self.chart.parameters(points))

    def embed(self, points: Points) -> Embedded:
        return self.embedded(self.whiten(points))

    def mismatches(self, signals: W, templates: W) -> Column:
        """Of each whitened signal with the template in the same row."""
        return self.index(templates, np.inf).row_by_row(self.embedded(signals))

    def allowed(self, points: Points, as_inside: bool = False) -> Column:
        """Return the mismatch that each point may have; or that it could, if it lay on no face."""
        if self.problem.allows_one_mismatch:
            return np.full(len(points), self.mismatch)
        unit = points[:, :-1]
        at_bound = ((unit == 0) | (unit == 1)) & self.chart.varies[piece_of(points)]
        faces = at_bound[:, 0].astype(int) + at_bound[:, 1:].any(axis=1)
        return self.problem.allowed_mismatch(self.chart.parameters(points), faces * (not as_inside))

    def admits(self, points: Points) -> Column:
        """Return which points meet the constraints and the cuts on duration."""
        admitted = self.chart.admits(points)
        if self.problem.min_duration or self.problem.max_duration:
            admitted[admitted] = self.starts.admits(self.chart.parameters(points[admitted]))
        return admitted

    @cached_property
    def boundary(self) -> Boundary:
        """That which the constraints and the cuts on duration make, within the slab."""
        cuts = _DURATION_CUTS[: 2 * bool(self.problem.min_duration or self.problem.max_duration)]
        logic = Conditions([*self.problem.region.constraints, *cuts])
        return Boundary(self.chart, self.admits, self._margins, logic.nearest_way, self.slab)

    @cached_property
    def tips(self) -> Points:
        """The region's extreme points that lie in the slab; always the same ones."""
        rng = np.random.default_rng(0)
        tips = replace(self.boundary, slab=Slab()).tips(
            typical_points(self.chart, Slab(), _TIPS, rng), rng
        )
        scale = self.chart.scale(tips)
        return tips[(scale >= self.slab.low) & (scale <= self.slab.high)]

    def typical(self, count: int) -> Points:
        """Return up to so many admitted points spread over the slab; always the same ones."""
        for slab in (self.slab, Slab()):
            if len(points := typical_inside(replace(self.boundary, slab=slab), max(count, 256))):
                return points[:count]
        raise NothingLeftError

    def _margins(self, points: Points) -> Margins:
        """Return by how much each point meets each constraint and each cut on duration."""
        chart, problem = self.chart, self.problem
        margins = chart.margins(points)
        if not (problem.min_duration or problem.max_duration):
            return margins
        # A model need not hold beyond a constraint.
        rows, log_duration = chart.admits(points), np.full(len(points), np.nan)
        log_duration[rows] = np.log(self.starts.durations(chart.parameters(points[rows])))
        with np.errstate(divide="ignore"):
            least, most = np.log([problem.min_duration or 0, problem.max_duration or np.inf])
        return np.column_stack([margins, log_duration - least, most - log_duration])


# ------------------------------------------------------------
# Local coordinates around a binary, in which a step z changes the waveform by a mismatch |z|^2.
#
# The derivatives are differences along the chart. Unlike the metric's, they see a waveform's start
# and end move, they need no compiling, and any waveform has them.

# A move this long in the chart costs a whole template radius, even where the waveform hardly
# changes. It keeps steps along degenerate directions short enough to be nearly linear.
_LONGEST_MOVE = 0.25
_ROUNDING = 1e-6  # in the chart
_ARRIVED = 0.005  # radii; a row that is so near to where it was sent takes no further step
_keep_in_box = kernel("keep_steps_in_box")

Axes = Annotated[Array, "rows frame_axes terms"]
Centres = Annotated[Array, "rows ranks frame_axes"]


class Frames(ABC, Generic[W]):
    """Local coordinates around each of some points.

    `axes` are the changes of the waveform along them, and `to_chart` turns a step into one of the
    chart's free coordinates. A kind says how its waveforms change, as vectors with an inner
    product.
    """

    gauss_newton_steps: int
    waveforms_at_once: int

    def __init__(
        self, space: Domain[W], points: Points, whitened: W, width: int, wanted: Column | None
    ) -> None:
        """`whitened` has the points' waveforms, followed by any that never move. A point that is
        not `wanted` gets no axes, and must not be moved.
        """
        self.space, self.points, self.whitened = space, points, whitened
        free = space.chart.free
        count, size = len(points), len(free)
        self.start = self._in_box(points)
        self.axes = aligned_empty((count, size, width), np.float32)
        self.to_chart = np.empty((count, size, size))  # [point, axis, free coordinate]
        self._damping = np.sqrt(space.mismatch) / _LONGEST_MOVE
        batch = self.waveforms_at_once // max(size, 1)
        rows = np.arange(count) if wanted is None else np.flatnonzero(wanted)
        if wanted is not None:
            self.axes[~wanted] = 0
        for start in range(0, len(rows) if size else 0, batch):
            self._differentiate(rows[start : start + batch])

    @abstractmethod
    def pairs(
        self, points: Embedded, candidates: Neighbours, templates: W | None = None
    ) -> tuple[Neighbours, Centres]:
        """Return each point's mismatch with each candidate (infinite if there is none), and the
        centre c for which a step z of the framed waveform turns it into mismatch - |c|^2 + |z -
        c|^2.

        The candidates are the framed ones; or, if `templates` holds them, the points are.
        """

    @abstractmethod
    def _step(self, column: int) -> float:
        """Return the length, in the chart, of a finite difference."""

    @abstractmethod
    def _orthonormalise(self, rows: Indices, stepped: W, steps: Column) -> tuple[Axes, ToChart]:
        """Return the frames, from all the rows stepped along each coordinate in turn."""

    @abstractmethod
    def _progress(self, rows: Indices, there: W, steps: Steps) -> tuple[Steps, Column]:
        """Return how far along their axes the rows have come, and their mismatch with the steps'
        ends.
        """

    def _no_pairs(self, candidates: Neighbours) -> tuple[Neighbours, Centres]:
        return np.full(candidates.shape, np.inf, np.float32), np.zeros(
            (*candidates.shape, self.axes.shape[1]), np.float32
        )

    def metric(self) -> ToChart:
        """Return the metric at each point, in the chart's free coordinates."""
        inverse = np.linalg.inv(self.to_chart)
        damped = inverse @ inverse.transpose(0, 2, 1)
        return damped - self._damping**2 * np.eye(damped.shape[1])

    def move(self, steps: Steps) -> tuple[Indices, Points, W]:
        """Take the steps by Gauss-Newton. Return the rows that arrived, with their points and
        waveforms.
        """
        rows, batch = np.flatnonzero(steps.any(axis=1)), self.waveforms_at_once
        parts = [
            self._move(rows[start : start + batch], steps[rows[start : start + batch]])
            for start in range(0, len(rows), batch)
        ]
        if not parts:
            return rows, self.points[rows], self.whitened.take(rows)
        arrived, points, whitened = zip(*parts)
        return np.concatenate(arrived), np.concatenate(points), join_whitened(whitened)

    def _in_box(self, points: Points) -> Steps:
        """Return the free coordinates. An angle that turns fully has no faces to keep away from."""
        chart = self.space.chart
        return np.where(chart.periodic[chart.free], 0.5, points.take(chart.free, axis=1))

    def _differentiate(self, rows: Indices) -> None:
        """Set these rows' axes, from finite differences along each free coordinate."""
        space, chart, points = self.space, self.space.chart, self.points[rows]
        moved, steps = map(
            np.concatenate,
            zip(*(chart.stepped(points, column, self._step(column)) for column in chart.free)),
        )
        model = np.tile(space.problem.models.choose(chart.parameters(points)), len(chart.free))
        self.axes[rows], self.to_chart[rows] = self._orthonormalise(
            rows, space.whiten_rows(chart.parameters(moved) | {"model": model}), steps
        )

    def _move(self, rows: Indices, steps: Steps) -> tuple[Indices, Points, W]:
        """Return what `move` does, for one batch. A row arrives if it ends near its step's
        waveform.
        """
        space, chart, free = self.space, self.space.chart, self.space.chart.free
        points, missing, turning = self.points[rows], steps.copy(), chart.periodic[free]
        error, going, there = np.empty(len(rows)), np.arange(len(rows)), None
        for _ in range(self.gauss_newton_steps):
            start, to_chart, here = (
                self.points[rows[going]],
                self.to_chart[rows[going]],
                points[going],
            )
            step = missing[going].astype(np.float32, order="C")
            _keep_in_box(self._in_box(here), to_chart, step)
            wanted = here[:, free] + np.einsum("ra,raf->rf", step, to_chart)
            # A step that ends on a face misses it by rounding, and models fail just off their axes.
            on_face = (np.abs(wanted - 0.5) > 0.5 - _ROUNDING * (free > 0)) & ~turning
            here[:, free] = np.where(on_face, wanted > 0.5, wanted - turning * np.floor(wanted))
            if space.is_cut:
                here = replace(space.boundary, slab=Slab()).projected(here, to_chart, start)[0]
            points[going], made = here, space.whiten(here)
            if there is None:
                there = made
            else:
                there.assign(going, made)
            taken, error[going] = self._progress(rows[going], made, steps[going])
            offset = (here - start)[:, free]
            offset -= turning * np.rint(offset)
            damped = self._damping**2 * np.einsum("raf,rf->ra", to_chart, offset)
            missing[going] = steps[going] - taken - damped
            going = going[(missing[going] ** 2).sum(axis=1) > _ARRIVED**2 * space.mismatch]
            if not len(going):
                break
        assert there is not None
        arrived = error < 0.5 * (steps**2).sum(axis=1)
        return rows[arrived], points[arrived], there.take(arrived)


# ------------------------------------------------------------
# All that placing asks of a kind of match.


class Space(Domain[W]):
    """Each kind states these numbers, with its reasons.

    Attributes
    ----------
    margin
        The share of the mismatch allowed that is left for signals between the cloud's points.
    e_folding
        In a finished cover, the share of signals beyond a mismatch falls e-fold over this share of
        the mismatch allowed.
    points_per_cell
        How many points the first cloud should have in each cell that is one radius wide.
    points_per_template, near_holes
        How many new points a round of relaxing tries, and the share of them that are drawn near
        those which it finds uncovered.
    lloyd_steps
        How often a template goes to the middle of its points, before it serves the worst.
    most_hole_searches
        After so many, the search for holes ends even if it still finds some.
    balls_per_slab
        The size of a task, by the survey's count.
    slices
        The fewest ranges of chirp mass in which the survey looks at a piece of the chart.
    """

    margin: float
    e_folding: float
    points_per_cell: int
    points_per_template: int
    near_holes: float
    lloyd_steps: int
    most_hole_searches: int
    balls_per_slab: int
    slices: int

    @abstractmethod
    def frames(self, points: Points, whitened: W, wanted: Column | None = None) -> Frames[W]:
        """Return local coordinates around templates at these points; see `Frames`."""

    @abstractmethod
    def lines(self, points: Points, rng: np.random.Generator) -> Lines:
        """Return lines along the chirp scale through these points, for the survey."""

    def signal_frames(self, points: Points, whitened: W) -> Frames[W]:
        """Return local coordinates around signals, which for most kinds are those of templates."""
        return self.frames(points, whitened)
