"""A table that spares finding the same roots again and again."""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from ...arrays import Array, Column

ACCURACY = 1e-11  # of a table
_INTERVALS = 2048
# The cubic through values at -1, 0, 1 and 2, in falling powers.
_CUBIC = np.linalg.inv(np.vander([-1.0, 0, 1, 2]))

Functions = Annotated[Array, "functions rows"]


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
