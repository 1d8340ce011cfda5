"""Matches of signals with templates whose polarisations a search mixes as suits each signal."""

import math
from functools import cached_property
from typing import Annotated

import numpy as np

from ...arrays import Array, Column, Frequencies, Indices, Neighbours, Sampled
from ...kernels import kernel
from ...waveforms.sampled import turns
from ..index import Located
from ..strain.index import StrainIndex
from ..strain.shortlists import Shortlists
from ..strain.whitening import as_values
from .whitening import VIEWS, Skies

_VIEWS_LISTED = 3  # for each template that is wanted, as several may be one template's
_rank_planes = kernel("rank_planes")

Fits = Annotated[Array, "rows ranks 4"]  # mismatch; the template's time shift, mix and phase


class SkyIndex(StrainIndex[Skies]):
    def __init__(
        self, delay_f: Frequencies, templates: Skies, reach: float, doubtful: float, any_phase: bool
    ) -> None:
        super().__init__(delay_f, templates, reach, doubtful)
        self._any_phase = any_phase

    @cached_property
    def _shortlists(self) -> Shortlists:
        skies, size = self.templates, len(self._scaled_f)
        views = np.empty((skies.rows, len(VIEWS), 2 * size), np.float32)
        for view, (angle, shift) in enumerate(zip(VIEWS, skies.shifts.T)):
            mix = skies.mixed(slice(None), np.full(skies.rows, angle))
            views[:, view] = as_values(mix * turns(shift[:, None] * self._scaled_f))
        between_views = math.cos(VIEWS[1] / 2)
        return Shortlists(views.reshape(-1, 2 * size), between_views * self._least)

    def shortlist(self, points: Skies, most: int, exhaustive: bool = False) -> Neighbours:
        listed = self._shortlists(points.values, _VIEWS_LISTED * most, exhaustive)
        return without_repeats(listed // len(VIEWS))[:, :most].copy()

    def nearest(self, points: Located, most: int) -> tuple[Neighbours, Neighbours]:
        tried = list(self._at_other_times(points, most))
        rows = np.hstack([listed for _, listed in tried])
        mismatch = np.hstack([self.mismatches(*one) for one in tried])
        order = np.argsort(mismatch + (rows < 0), axis=1)
        nearest = without_repeats(np.take_along_axis(rows, order, axis=1))[:, :most]
        best = np.where(rows[:, None] == nearest[:, :, None], mismatch[:, None], 1).min(axis=2)
        return nearest, 1 - best

    def _ranked(self, points: Located, candidates: Neighbours, enough: Column) -> Neighbours:
        return self._fits(points.whitened.values, candidates, enough)[:, :, 0].copy()

    def met(self, signals: Sampled, rows: Indices) -> tuple[Fits, Sampled]:
        """Each signal's fit with one template, and the turns that take the template to it."""
        fits = self._fits(signals, rows.astype(np.int32)[:, None], np.zeros(len(rows)))
        return fits, turns(fits[:, :, 1] * self._scaled_f + fits[:, :, 3])

    def turned(self, points: Skies, point_rows: Indices, rows: Indices) -> tuple[Column, Sampled]:
        fits, turn = self.met(points.values[point_rows], rows)
        return fits[:, 0, 0], as_values(self.templates.mixed(rows, fits[:, 0, 2]) * turn)

    def _fits(self, signals: Sampled, candidates: Neighbours, enough: Column) -> Fits:
        found, skies = np.ones((*candidates.shape, 4), np.float32), self.templates
        # A sixth of the statistic's cycle, at the frequencies that matter.
        step = 0.5 / max(float(np.quantile(self._scaled_f, 0.5)), 1)
        search = candidates, enough, self._reach, int(self._any_phase), step
        work = np.empty((4, len(self._scaled_f)), np.float32)
        _rank_planes(signals, skies.planes, skies.shifts, *search, self._scaled_f, work, found)
        return found


def without_repeats(listed: Neighbours) -> Neighbours:
    """Each row's first mention of each template, in their order, padded with -1."""
    order = np.argsort(listed, axis=1, kind="stable")
    ranked, unwanted = np.take_along_axis(listed, order, axis=1), np.empty(listed.shape, bool)
    np.put_along_axis(unwanted, order, np.diff(ranked, axis=1, prepend=-1) == 0, axis=1)
    order = np.argsort(unwanted, axis=1, kind="stable")
    return np.take_along_axis(np.where(unwanted, -1, listed), order, axis=1)
