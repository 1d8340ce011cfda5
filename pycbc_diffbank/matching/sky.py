"""The match of a sky-maximised search, which mixes a template's two polarisations to suit each
signal.

Those span a plane of strains. So each class here extends its like in strain/: `Skies` holds a
binary's plane beside its strain, `SkyIndex` matches a strain with a plane, and `PlaneFrames` moves
planes.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..core.arrays import Array, Column, Frequencies, Indices, Neighbours, Points, Sampled
from ..core.parameters import chirp_scale
from ..kernels import kernel
from ..waveforms.sampled import Polarisations, detected, turns
from .space import REACH, Embedded
from .strain.shortlists import Overlaps, StrainIndex
from .strain.strain_space import StrainFrames, StrainSpace
from .strain.whitening import Strains, StrainWhitener, as_values, unit_rows

# ------------------------------------------------------------
# A binary as a signal, which has one polarisation, and as a template, which has any.

# Mixes by which a template is shortlisted. Each has its own time, as another harmonic may rule it.
VIEWS = np.pi * np.arange(4) / 4
_FAINTEST = 1e-4  # edge on, the cross polarisation is mostly rounding, and is not counted on
_ONE_DIRECTION = 1e-6  # the sine between polarisations below which they span a line


class Skies(NamedTuple):
    """Whitened binaries: `values` are their strains as signals, and `planes` what they span as
    templates.
    """

    values: Annotated[Array, "rows 2*frequencies"]  # the signal's, as in `Strains`
    scale: Column
    # Two strains at right angles in the template's plane, as one of twice the frequencies.
    planes: Annotated[Array, "rows 4*frequencies"]
    shifts: Annotated[Array, "rows views"]  # from the plane's time to each view's

    @property
    def rows(self) -> int:
        return len(self.scale)

    @property
    def signals(self) -> Strains:
        return Strains(self.values, self.scale)

    @property
    def stacked(self) -> Strains:
        return Strains(self.planes, self.scale)

    def mixed(self, rows: Any, angles: Column) -> Sampled:
        """Return those templates' strains of unit length at these angles in their planes."""
        first, second = np.split(self.stacked.take(rows).complex, 2, axis=1)
        weights = (np.sqrt(2) * np.array([np.cos(angles), np.sin(angles)])).astype(np.float32)
        return weights[0, :, None] * first + weights[1, :, None] * second

    def delayed(self, angles: Frequencies) -> "Skies":
        return self._replace(values=self.signals.delayed(angles).values)

    def take(self, rows: Any) -> "Skies":
        return Skies(*(np.ascontiguousarray(column[rows]) for column in self))

    def assign(self, rows: Any, other: "Skies") -> None:
        for column, values in zip(self, other):
            column[rows] = values


def plane_of(polarisations: Polarisations, faintest: float = 0.0) -> Polarisations:
    """Two whitened strains of unit length and no real overlap, which span the same real mixes.
    A polarisation that is less than `faintest` of the other is left out."""
    sizes = np.linalg.norm(polarisations, axis=2, keepdims=True)
    first, second = map(unit_rows, polarisations * (sizes >= faintest * sizes[::-1]))
    first = np.where(first.any(axis=1, keepdims=True), first, second)
    second = second - first * (first.conj() * second).real.sum(axis=1, keepdims=True)
    apart = np.linalg.norm(second, axis=1, keepdims=True) > _ONE_DIRECTION
    return np.array([first, unit_rows(second * apart)])


class SkyWhitener(StrainWhitener):
    """Makes `Skies` of rows."""

    @property
    def delay_f(self) -> Frequencies:
        """The angles by which a unit shift in time turns a strain, with no overall
        phase taken out.
        """
        return self.bins.frequencies / self.spread

    def _reduced(self, polarisations: Polarisations, table: Mapping[str, Column]) -> Skies:
        whitened, expected = polarisations * self._root_weight, self._expected_steps(table)
        signal = unit_rows(detected(whitened, table)).astype(np.complex64)
        signal *= turns(self._time_marks(signal, expected)[:, None] * self.delay_f)
        plane = plane_of(whitened, _FAINTEST).astype(np.complex64)
        marks = np.column_stack(
            [
                self._time_marks(
                    float(np.cos(a)) * plane[0] + float(np.sin(a)) * plane[1], expected
                )
                for a in VIEWS
            ]
        )
        plane *= turns(marks[:, :1] * self.delay_f) / np.float32(np.sqrt(2))
        shifts = (marks - marks[:, :1]).astype(np.float32)
        return Skies(as_values(signal), chirp_scale(table), as_values(np.hstack([*plane])), shifts)


# ------------------------------------------------------------
# Matches of signals with templates whose polarisations a search mixes as suits each signal.

_VIEWS_LISTED = 3  # for each template that is wanted, as several may be one template's
_rank_planes = kernel("rank_planes")

SkyMatches = Annotated[Array, "rows ranks 4"]  # mismatch; the template's time shift, mix and phase


class SkyIndex(StrainIndex[Skies]):
    """An index of planes. With `any_phase` the statistic is "precessing", and otherwise "hom"."""

    def __init__(
        self, delay_f: Frequencies, templates: Skies, reach: float, doubtful: float, any_phase: bool
    ) -> None:
        super().__init__(delay_f, templates, reach, doubtful)
        self._any_phase = any_phase

    @cached_property
    def _shortlists(self) -> Overlaps:
        skies, size = self.templates, len(self._scaled_f)
        views = np.empty((skies.rows, len(VIEWS), 2 * size), np.float32)
        for view, (angle, shift) in enumerate(zip(VIEWS, skies.shifts.T)):
            mix = skies.mixed(slice(None), np.full(skies.rows, angle))
            views[:, view] = as_values(mix * turns(shift[:, None] * self._scaled_f))
        between_views = math.cos(VIEWS[1] / 2)
        return Overlaps(views.reshape(-1, 2 * size), between_views * self._least)

    def shortlist(self, points: Skies, most: int, exhaustive: bool = False) -> Neighbours:
        listed = self._shortlists(points.values, _VIEWS_LISTED * most, exhaustive)
        return without_repeats(listed // len(VIEWS))[:, :most].copy()

    def nearest(self, points: Embedded, most: int) -> tuple[Neighbours, Neighbours]:
        tried = list(self._at_other_times(points, most))
        rows = np.hstack([listed for _, listed in tried])
        mismatch = np.hstack([self.mismatches(*one) for one in tried])
        order = np.argsort(mismatch + (rows < 0), axis=1)
        nearest = without_repeats(np.take_along_axis(rows, order, axis=1))[:, :most]
        best = np.where(rows[:, None] == nearest[:, :, None], mismatch[:, None], 1).min(axis=2)
        return nearest, 1 - best

    def _ranked(self, points: Embedded, candidates: Neighbours, enough: Column) -> Neighbours:
        return self._fits(points.whitened.values, candidates, enough)[:, :, 0].copy()

    def met(self, signals: Sampled, rows: Indices) -> tuple[SkyMatches, Sampled]:
        """Return each signal's fit with one template, and the turns that take the
        template to it.
        """
        fits = self._fits(signals, rows.astype(np.int32)[:, None], np.zeros(len(rows)))
        return fits, turns(fits[:, :, 1] * self._scaled_f + fits[:, :, 3])

    def turned(self, points: Skies, point_rows: Indices, rows: Indices) -> tuple[Column, Sampled]:
        fits, turn = self.met(points.values[point_rows], rows)
        return fits[:, 0, 0], as_values(self.templates.mixed(rows, fits[:, 0, 2]) * turn)

    def _fits(self, signals: Sampled, candidates: Neighbours, enough: Column) -> SkyMatches:
        """Return for each pair its mismatch, and the best shift in time, mix and phase."""
        found, skies = np.ones((*candidates.shape, 4), np.float32), self.templates
        # A sixth of the statistic's cycle, at the frequencies that matter.
        step = 0.5 / max(float(np.quantile(self._scaled_f, 0.5)), 1)
        search = candidates, enough, self._reach, int(self._any_phase), step
        work = np.empty((4, len(self._scaled_f)), np.float32)
        _rank_planes(signals, skies.planes, skies.shifts, *search, self._scaled_f, work, found)
        return found


def without_repeats(listed: Neighbours) -> Neighbours:
    """Return each row's first mention of each template, in their order, padded with -1."""
    order = np.argsort(listed, axis=1, kind="stable")
    ranked, unwanted = np.take_along_axis(listed, order, axis=1), np.empty(listed.shape, bool)
    np.put_along_axis(unwanted, order, np.diff(ranked, axis=1, prepend=-1) == 0, axis=1)
    order = np.argsort(unwanted, axis=1, kind="stable")
    return np.take_along_axis(np.where(unwanted, -1, listed), order, axis=1)


# ------------------------------------------------------------
# Frames for planes: a step's squared length is its mismatch, in the mean over their mixes.


class PlaneFrames(StrainFrames[Skies]):
    """Local coordinates around templates that are planes."""

    def _strains(self, whitened: Skies) -> Strains:
        return whitened.stacked

    def _met(self, points: Skies, point_rows: Indices, rows: Indices) -> tuple[Column, Sampled]:
        """Return each pair's mismatch, and the direction in which the signal pulls the plane.

        A signal pulls on each of the plane's strains as much as its best mix has of that.
        """
        index, signals = self._index(self.whitened), points.signals.take(point_rows)
        assert isinstance(index, SkyIndex)
        fits, turn = index.met(signals.values, rows)
        mismatch, mix = fits[:, 0, 0], fits[:, 0, 2]
        left = signals.complex * turn.conj() - (1 - mismatch[:, None]) * self.whitened.mixed(
            rows, mix
        )
        pulls = [np.float32(np.sqrt(2)) * part(mix)[:, None] * left for part in (np.cos, np.sin)]
        return mismatch, as_values(np.hstack(pulls))

    def _change(self, rows: Indices, there: Skies) -> Sampled:
        """Return the change of each plane, less any turn within it, which changes no template."""
        here = self.whitened.planes[rows]
        moved = (super()._change(rows, there) + here).reshape(len(rows), 2, 2, -1)
        overlaps = np.einsum("rpif,rpjf->rij", here.reshape(moved.shape), moved)
        angle = np.arctan2(overlaps[:, 0, 1] - overlaps[:, 1, 0], np.einsum("rii->r", overlaps))
        cosine, sine = np.cos(angle), np.sin(angle)
        turn = np.array([[cosine, sine], [-sine, cosine]])
        return np.einsum("ijr,rpjf->rpif", turn, moved).reshape(here.shape) - here


# ------------------------------------------------------------
# The space of a sky-maximised search. A point's `polarization` matters only as a signal's.


class SkySpace(StrainSpace[Skies]):
    """A `StrainSpace` whose templates are planes."""

    whitener_kind = SkyWhitener

    def index(self, templates: Skies, reach: float = REACH) -> SkyIndex:
        return sky_index(self.strain_whitener, templates, reach * self.mismatch, self.mismatch)

    def frames(self, points: Points, whitened: Skies, wanted: Column | None = None) -> PlaneFrames:
        return PlaneFrames(self, np.tile(self.scaled_f, 2), self.steps, points, whitened, wanted)


def sky_index(
    whitener: StrainWhitener, templates: Skies, reach: float, doubtful: float = 1.0
) -> SkyIndex:
    """Return the index of these templates for the problem's statistic."""
    any_phase = whitener.problem.sky_maximization_method == "precessing"
    return SkyIndex(whitener.delay_f.astype("f"), templates, min(reach, 1), doubtful, any_phase)
