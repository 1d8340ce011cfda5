"""What every kind of match offers the survey."""

from abc import ABC, abstractmethod
from typing import Annotated

from ..arrays import Array, Column

Chords = Annotated[Array, "anchors lines"]


class Lines(ABC):
    """Lines along the chirp scale through some points, of which the first are also anchors."""

    @abstractmethod
    def chords(self, anchors: slice) -> tuple[Chords, Chords]:
        """Where each line enters each anchor's ball, and how far it runs inside. Both are changes
        of the first coordinate of the line's point."""

    @abstractmethod
    def reaches(self, first: Chords, chords: Chords) -> Column:
        """How far in chirp scale each anchor's ball extends."""
