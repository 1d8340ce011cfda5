"""What every kind of match offers for finding the templates near a point."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ..arrays import LANES, Array, Column, Indices, Neighbours
from ..kernels.memory import joined, rows_of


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


class Located(NamedTuple, Generic[W]):
    """Whitened waveforms, with their patch and their coordinates in it."""

    whitened: W
    patches: Column
    coordinates: Annotated[Array, "rows coordinates"]  # with no embedding, the chirp scale alone

    def take(self, rows: Indices | slice) -> "Located":
        return Located(
            self.whitened.take(rows), self.patches[rows], rows_of(self.coordinates, rows)
        )


class Index(ABC, Generic[W]):
    """Templates, made ready for finding and matching those near any point."""

    templates: W

    @abstractmethod
    def candidates(self, points: Located, most: int) -> Neighbours:
        """Each point's templates within reach, about nearest first, padded with -1."""

    @abstractmethod
    def best(
        self, points: Located, candidates: Neighbours, enough: Column
    ) -> tuple[Column, Column]:
        """Each point's best candidate (-1 if none is near) and the mismatch with it.

        The search stops at a mismatch below `enough`.
        """

    def reuse(self, earlier: "Index") -> None:
        """Take over what is known of the last templates, which are those of `earlier`."""

    def screening(self, points: Located, most: int) -> Neighbours:
        """Candidates for `best`, which need not be in order."""
        return self.candidates(points, most)

    @abstractmethod
    def mismatches(self, points: Located, candidates: Neighbours) -> Neighbours:
        """With every candidate; 1 where there is none."""

    @abstractmethod
    def nearest(self, points: Located, most: int) -> tuple[Neighbours, Neighbours]:
        """For judging a bank: each point's best templates however far they are, and the matches."""

    @abstractmethod
    def offsets(self, points: Located, nearest: Neighbours) -> Offsets:
        """From each point to some templates, such that a squared length is about a mismatch."""

    def row_by_row(self, points: Located) -> Column:
        """Each point's mismatch with the template in the same row."""
        return self.mismatches(points, np.arange(len(points.patches), dtype=np.int32)[:, None])[
            :, 0
        ]


def join_whitened(parts: Sequence[W]) -> W:
    return type(parts[0])(*map(joined, zip(*parts)))


def patch_rows(patches: Column) -> Iterator[tuple[int, Indices]]:
    """Each patch in use and its rows."""
    order = np.argsort(patches.astype(np.uint16), kind="stable")
    ends = np.cumsum(np.bincount(patches))
    for patch, rows in enumerate(np.split(order, ends[:-1])):
        if len(rows):
            yield patch, rows


def shortlist_memory(most: int) -> Array:
    """What a kernel needs to keep the best so many rows; see shortlist.h."""
    return np.empty((6, 2 * most + 3 * LANES), np.int32)
