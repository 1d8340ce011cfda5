"""Roots of many equations at once, and a table that spares finding them."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from ..arrays import Array, Column

ACCURACY = 1e-11  # of a table
_MOST_ITERATIONS = 60
_INTERVALS = 2048
# The cubic through values at -1, 0, 1 and 2, in falling powers.
_CUBIC = np.linalg.inv(np.vander([-1.0, 0, 1, 2]))

Functions = Annotated[Array, "functions rows"]


def roots(excess: Callable[[Any, Column], Column], low: Column, high: Column) -> Column:
    """Where each row's rising `excess(rows, x)` is zero, or else the nearer of its bounds.

    This is regula falsi with the rescaling of Anderson and Bjorck (BIT 13, 253, 1973).
    """
    at_far, at_near = excess(slice(None), low), excess(slice(None), high)
    found = np.where(at_near > 0, low, high)
    rows = np.flatnonzero((at_far < 0) & (at_near > 0))
    far, near, at_far, at_near = low[rows], high[rows], at_far[rows], at_near[rows]
    for _ in range(_MOST_ITERATIONS):
        x = found[rows] = near + at_near * (far - near) / (at_near - at_far)
        if not (going := np.abs(x - near) > ACCURACY / 100).all():
            rows, x, far, near, at_far, at_near = (
                column[going] for column in (rows, x, far, near, at_far, at_near)
            )
        if not len(rows):
            break
        at_x = excess(rows, x)
        crossed, shrink = at_x * at_near < 0, 1 - at_x / at_near
        at_far = np.where(crossed, at_near, at_far * np.where(shrink > 0, shrink, 0.5))
        far, near, at_near = np.where(crossed, near, far), x, at_x
    return found


class Tabulated:
    """Costly functions of one variable, by cubics wherever those are accurate."""

    def __init__(self, exact: Callable[[Column], Functions], low: float, high: float) -> None:
        self._exact, self._low, self._step = exact, low, max(high - low, 1e-9) / _INTERVALS
        places = np.arange(0, _INTERVALS + 0.5, 0.5)
        values = exact(low + self._step * places)
        knots = np.lib.stride_tricks.sliding_window_view(values[:, ::2], 4, axis=1)
        self._cubics = np.einsum("pk,fik->pfi", _CUBIC, knots - knots[:, :, 1:2])
        self._cubics[-1] = knots[:, :, 1]
        errors = self._interpolated(places[1::2]) - values[:, 1::2]
        self._inaccurate = ~(np.abs(errors) < ACCURACY).all(axis=0)

    def __call__(self, x: Column) -> Functions:
        place = (x - self._low) / self._step
        values = self._interpolated(place)
        doubtful = self._inaccurate.take(place.astype(np.intp), mode="clip")
        doubtful |= (place < -0.5) | (place > _INTERVALS + 0.5)
        if doubtful.any():
            values[:, doubtful] = self._exact(x[doubtful])
        return values

    def _interpolated(self, place: Column) -> Functions:
        knot = np.clip(place, 1, _INTERVALS - 2).astype(np.intp)
        offset, (values, *lower) = place - knot, self._cubics.take(knot - 1, axis=2)
        for coefficient in lower:
            values *= offset
            values += coefficient
        return values
