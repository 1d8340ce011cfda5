"""Constraints of a prior that only say how far one variable may go, given others."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Column, Table
from .conditions import Conditions
from .roots import ACCURACY, Functions, roots

# Gives the wanted values of some rows, if the variable were x.
Line = Callable[[Any, Column, set[str] | None], Table]

STEPS = 256  # along each walk on which a bound is tried
_PLACES = 17  # along each line
_JUMP = 8  # times the steps on either side
_INSET = 10 * ACCURACY


class Bound(NamedTuple):
    condition: Conditions
    names: set[str] | None  # that it reads; None for all
    side: int  # 0 if it is a lower limit, 1 if an upper

    def narrowed(self, limits: Functions, line: Line) -> Functions:
        """Where it admits nothing, the limits meet."""
        inward, limits = 1 - 2 * self.side, limits.copy()
        edge = roots(lambda rows, x: inward * self._margin(line, rows, x), *limits)
        inside = np.clip(edge + inward * _INSET, *limits)
        limits[self.side] = np.where(edge == limits[self.side], edge, inside)
        return limits

    def holds_on(self, limits: Functions, line: Line) -> bool:
        """Whether its limit parts what the condition admits from the rest, and never jumps. The
        face at a jump would be none of the chart's, so nothing would look for holes there.

        The rows are walks through the chart, one after another.
        """
        found = self.narrowed(limits, line)
        for share in np.linspace(0, 1, _PLACES):
            x = limits[0] + share * (limits[1] - limits[0])
            margin = self._margin(line, slice(None), x)
            beyond = (x - found[self.side]) * (2 * self.side - 1)
            wrong = (margin * beyond > 0) & (np.abs(beyond) > 2 * _INSET)
            if wrong.any() or len(np.unique(margin)) == 2:  # a level margin has no root to find
                return False
        steps = np.abs(np.diff(found[self.side].reshape(-1, STEPS)))
        return not (steps[:, 1:-1] > _JUMP * (steps[:, :-2] + steps[:, 2:]) + _INSET).any()

    def _margin(self, line: Line, rows: Any, x: Column) -> Column:
        return self.condition.margin(line(rows, x, self.names))
