"""A cloud that is wide along two axes and thin along the rest, and rows of templates that fit it.

A template in the middle of a sheet of half-thickness t covers a disc of radius sqrt(1 - t^2) of its
faces. So a hexagonal lattice must be finer where the sheet is thicker. Lengths are in radii.
"""

from typing import Annotated

import numpy as np

from ...arrays import Array, Column, Embedded, Pairs

Field = Annotated[Array, "columns rows"]  # a value at the centre of each cell

_CELL = 8.0, 2.5  # radii; the thickness is measured in each
_SMOOTHING = 5  # cells along the sheet's length
_THICKEST = 0.7  # radii from its middle; beyond, one layer of templates is wasteful
_PITCHES = np.linspace(1.0, np.sqrt(3), 16)
_FLAT = 0.03  # an axis along which the cloud spreads less than this adds no thickness


class Sheet:
    def __init__(self, x: Embedded, depth: float) -> None:
        """`depth` is the squared radius that a template is trusted with."""
        plane = np.ascontiguousarray(x[:, :2].T)
        self._size = np.array(_CELL)
        self._size *= max(np.sqrt(np.prod(np.ptp(plane, axis=1) / self._size + 3) / len(x)), 1)
        self._origin = plane.min(axis=1) - self._size
        place = self._place(*plane)
        index = [np.rint(along).astype(np.intp) for along in place]
        self._shape = index[0].max() + 2, index[1].max() + 2
        cell = index[0] * self._shape[1] + index[1]
        self._mean = x[::16].mean(axis=0)
        self._middles: dict[int, Field] = {}
        off_middle, corners = np.zeros(len(x), np.float32), self._corners(*place)
        for axis in (2 + np.flatnonzero(np.ptp(x[::16, 2:], axis=0) > _FLAT)).tolist():
            height = np.ascontiguousarray(x[:, axis])
            self._middles[axis] = (self._highest(cell, height) - self._highest(cell, -height)) / 2
            off_middle += (height - _between(self._middles[axis], *corners)) ** 2
        thickness = _smoothed(self._highest(cell, off_middle), _SMOOTHING)
        self.too_thick = thickness.take(cell) > _THICKEST**2
        occupied = np.bincount(cell[~self.too_thick], minlength=thickness.size) > 0
        self._fit_rows(
            depth * (1 - np.minimum(thickness, _THICKEST**2) / max(depth, 0.8)),
            occupied.reshape(self._shape),
        )
        self.counted = np.column_stack(
            [
                np.interp(place[0], np.arange(self._shape[0]), self._sites),
                _between(self._rows, *corners),
            ]
        )

    def coordinates(self, counted: Pairs, near: Embedded) -> Embedded:
        """The points in the sheet's middle that lie so many sites along and rows across."""
        column = np.interp(counted[:, 0], self._sites, np.arange(self._shape[0]))
        row = self._place(near[:, 0], near[:, 1])[1]
        for _ in range(3):
            corners = self._corners(column, row)
            row = row + (counted[:, 1] - _between(self._rows, *corners)) / _between(
                self._density, *corners
            )
        found = np.tile(self._mean, (len(row), 1))
        found[:, :2] = self._origin + self._size * np.column_stack([column, row])
        for axis, middle in self._middles.items():
            found[:, axis] = _between(middle, *self._corners(column, row))
        return found

    def _fit_rows(self, squared_radius: Field, occupied: Field) -> None:
        """In each column, the pitch along the rows that needs fewest sites; then their spacing."""

        def spacing(pitch: Array) -> Array:
            return np.sqrt(squared_radius) + np.sqrt(np.maximum(squared_radius - pitch**2 / 4, 0))

        widest = np.sqrt(squared_radius.max())
        pitches = widest * _PITCHES[:, None, None]
        # A pitch wider than a disc leaves gaps however close the rows are.
        sites = np.where(pitches**2 < 4 * squared_radius, 1 / (pitches * spacing(pitches)), 9)
        best = (sites * (occupied + 1e-6)).sum(axis=2).argmin(axis=0)
        pitch = _smoothed(widest * _PITCHES[best, None], _SMOOTHING)
        self._density = self._size[1] / spacing(pitch)
        self._sites = _integral(self._size[0] / pitch.T)[0]
        self._rows = _integral(self._density)
        self._rows -= self._rows[:, [occupied.sum(axis=0).argmax()]]

    def _place(self, along: Column, across: Column) -> list[Column]:
        return [
            (values - np.float32(origin)) / np.float32(size)
            for values, origin, size in zip((along, across), self._origin, self._size)
        ]

    def _corners(self, column: Column, row: Column) -> tuple[Column, Column, Column]:
        left, low = (
            np.clip(np.floor(place), 0, length - 2)
            for place, length in zip((column, row), self._shape)
        )
        return left.astype(np.intp) * self._shape[1] + low.astype(np.intp), column - left, row - low

    def _highest(self, cell: Column, values: Column) -> Field:
        """An empty cell gets the value of the nearest in its column, or in the nearest column."""
        field = np.full(self._shape, -np.inf, values.dtype)
        np.maximum.at(field.ravel(), cell, values)
        return _filled(_filled(field).T).T.copy()


def _between(field: Field, first: Column, right: Column, up: Column) -> Column:
    flat, step = field.astype(np.float32).ravel(), field.shape[1]
    low, high = (
        flat.take(first + row) * (1 - right) + flat.take(first + row + step) * right
        for row in (0, 1)
    )
    return low + up * (high - low)


def _filled(field: Field) -> Field:
    known, places = field > -np.inf, np.arange(field.shape[1])
    before = np.maximum.accumulate(np.where(known, places, -1), axis=1)
    return np.take_along_axis(field, np.where(before < 0, known.argmax(axis=1)[:, None], before), 1)


def _smoothed(field: Field, columns: int) -> Field:
    padded = np.pad(field.astype(float), ((columns // 2,) * 2, (0, 0)), mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, columns, axis=0).mean(axis=2)


def _integral(field: Field) -> Field:
    return np.cumsum(field, axis=1) - field / 2
