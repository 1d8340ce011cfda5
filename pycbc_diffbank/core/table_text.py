"""Tables in text, as programs, spreadsheets and people write them.

The first lines tell the layout: where the rows begin, what parts their cells, and which line names
the columns. Python's `csv` then parses the rows, and only the cells that are asked for are kept.
"""

import csv
import logging
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice

import numpy as np

from .arrays import Column
from .errors import InputError
from .files import PathLike, not_text, opened_text

log = logging.getLogger(__name__)


_MOST_LINES_ABOVE = 5000
_SAMPLED_ROWS = 1000  # which tell whether a column holds numbers
_CELLS_AT_ONCE = 2**17
_SPACES = " "  # as a separator, any run of spaces and tabs
# A spreadsheet's error cell starts with # too, but it is a broken row.
_HASH = r"#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)"
_COMMENT = re.compile(rf"[\s\ufeff]*(\"?{_HASH}|%|//|!)+\s*")
_REMARK = re.compile(rf"\s*{_HASH}.*|\s(%|//|!).*")
_FILLED = re.compile(r"[^\W_]")
_SMALL_NUMBER = re.compile(r"[\d.][eEdD][-\u2212]\d")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "'": "", "\u200b": "", "\ufeff": "", "D": "e", "d": "e"}
)
_BLANKS = ("", "NA", "None", "null", "--")
_TOTALS = {
    spell(word) + end
    for word in ("total", "totals", "grand total", "subtotal", "sum", "mean", "average", "median")
    for spell in (str.lower, str.upper, str.title, str.capitalize)
    for end in ("", ":")
}
# Ways to part a heading. A unit in brackets belongs to the name before it.
_OUTSIDE_BRACKETS = r"(?![^(\[]*[)\]])"
_BETWEEN_NAMES = (";", "\t", r"\|", f",{_OUTSIDE_BRACKETS}", r"\s{2,}")
_BETWEEN_WORDS = rf"\s+{_OUTSIDE_BRACKETS}(?![\s(\[])"


class TextTable:
    """The layout of a text table. `is_key` says whether a name is one that the reader expects."""

    def __init__(self, path: PathLike, is_key: Callable[[str], bool]) -> None:
        """The heading is the line above the rows that has most names of key columns."""
        self._path, self._is_key = path, is_key
        above, first = self._down_to_the_rows()
        self._start, self._separator = len(above), _separator_of(first)
        self.heading, self._written_names = self._heading(above, first)
        if self._separator == "\t" and self.heading.count("\t") != first.count("\t"):
            self._separator = _SPACES if _score(first, _SPACES) >= _score(first, "\t") else "\t"
            self.heading, self._written_names = self._heading(above, first)
        cells = _cells(first, self._separator)
        self.names = self._written_names or [""] * len(_trimmed(cells))
        self._totals = _TOTALS - set(cells)  # in the first row, such a word is no sum
        self.titles = "\n".join(line for line in above if line != self.heading)
        if self._written_names:
            self._take_units(above)
        sample = [cells for _, cells in islice(self._rows(), _SAMPLED_ROWS)]
        self.remarks = [
            x for x, cells in enumerate(zip(*sample)) if not any(map(_is_number, cells))
        ]

    def _down_to_the_rows(self) -> tuple[list[str], str]:
        """Return the lines above the first row, and that row without any remark after it."""
        above: list[str] = []
        with opened_text(self._path) as lines:
            for line in (x.strip("\n\ufeff") for x in islice(lines, _MOST_LINES_ABOVE)):
                if "\0" in line:
                    raise not_text(self._path)
                for row in () if _COMMENT.match(line) else (_REMARK.sub("", line), line):
                    if self._is_a_row(row, above):
                        return above, row
                above.append(line)
        raise InputError(
            f"{self._path} holds no table of numbers. Check that it is the right file."
        )

    def _is_a_row(self, line: str, above: list[str]) -> bool:
        """Return whether a line is the table's first row.

        A title may hold numbers too, but then it has neither as many cells as the heading nor a
        value as small as a strain.
        """
        cells = _cells(line, separator := _separator_of(line))
        numbers, filled = sum(map(_is_number, cells)), sum(map(bool, cells))
        if not numbers or filled < 2 or any(map(self._is_key, cells)):
            return False
        if numbers == filled or _SMALL_NUMBER.search(line):
            return True
        return any(self._names_in(one, cells, separator) for one in above[-20:])

    def _heading(self, above: list[str], first: str) -> tuple[str, list[str]]:
        """Return the heading and its names; none if no line parts into as many as the row."""
        cells = _cells(first, self._separator)
        fitting = [(line, self._names_in(line, cells, self._separator)) for line in above[::-1]]
        if fitting := [(line, names) for line, names in fitting if names]:
            return max(
                fitting, key=lambda x: (sum(map(self._is_key, x[1])), not _COMMENT.match(x[0]))
            )
        words = (x for x in above[::-1] if any(map(self._is_key, re.split(r"[\s,;|#]+", x))))
        return next(words, ""), []

    def _names_in(self, line: str, cells: list[str], separator: str) -> list[str]:
        """Return a line's name for each cell of a row, if it has those and one is a key."""
        text = line[comment.end() :] if (comment := _COMMENT.match(line)) else line
        for words in dict.fromkeys([text, text.partition(":")[2], _REMARK.sub("", text)]):
            ways = [re.split(x, words.strip(" ")) for x in (*_BETWEEN_NAMES, _BETWEEN_WORDS)]
            ways.insert(len(ways) if separator == _SPACES else 0, _cells(words, separator))
            for way in ways:
                names = _trimmed([name.strip(" \t\"'\ufeff\u00a0\u200b") for name in way])
                if len(_trimmed(cells)) <= len(names) <= len(cells) and any(
                    map(self._is_key, names)
                ):
                    return names
        return []

    def _take_units(self, above: list[str]) -> None:
        """Add to each name any unit that a line between the heading and the rows gives it."""
        below = len(above) - above[::-1].index(self.heading)
        for number, line in enumerate(above[below:], below + 1):
            if _COMMENT.match(line) or not _FILLED.search(line):
                continue
            cells = _trimmed(_cells(line, self._separator))
            if any(map(_is_number, cells)):
                raise self._bad_line(number, f"is not a whole row of {len(self.names)} values")
            if 1 < len(cells) <= len(self.names):
                units = [f" [{x.strip('[]()')}]" * bool(x) for x in cells] + [""] * len(self.names)
                self.names = [name + unit for name, unit in zip(self.names, units)]

    def _rows(self, noted: bool = False) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line number and its cells, of which there is one for each name."""
        number, width = self._start, len(self.names)

        def lines() -> Iterator[str]:
            nonlocal number
            with opened_text(self._path) as text:
                for line in islice(text, self._start, None):
                    number += 1
                    if _COMMENT.match(line):
                        self._check_order(line, number)
                    elif _FILLED.search(line):
                        yield self._without_remark(line.lstrip("\ufeff"))

        try:
            for cells in _parsed(lines(), self._separator):
                if not self._totals.isdisjoint(cells):
                    if noted:
                        log.warning(
                            "Line %d of %s sums up others; it is left out.", number, self._path
                        )
                elif len(cells) != width and (len(cells) < width or any(_trimmed(cells)[width:])):
                    raise self._bad_line(number, f"has {len(cells)} values for {width} columns")
                elif cells[-1].strip() != self.names[-1] or _trimmed(cells) != self._written_names:
                    yield number, cells  # and not a heading that is repeated
        except csv.Error as error:
            raise self._bad_line(number, f"cannot be parted into cells ({error})") from None

    def _without_remark(self, line: str) -> str:
        """Return a row without a comment after it, unless that would take a cell away."""
        if not ("#" in line or "%" in line or "//" in line or "!" in line):
            return line
        shorter = _REMARK.sub("", line)
        is_whole = len(_cells(shorter, self._separator)) >= len(self.names)
        return shorter if is_whole and shorter.count('"') % 2 == 0 else line  # or it was in a cell

    def _check_order(self, comment: str, number: int) -> None:
        """Refuse a later heading with the columns in another order, as joined files may have."""
        names = self._names_in(comment, self._written_names, self._separator)
        if names != self._written_names and sorted(names) == sorted(self._written_names):
            raise self._bad_line(number, "names the columns in another order")

    def read(self, places: Sequence[int], texts: Collection[int]) -> list[Column]:
        """Return these columns: as numbers, with NaN for a blank; or as strings, if in `texts`."""
        rows, marks = self._rows(noted=True), _DecimalMarks()
        parts: list[list[Column]] = [[np.empty(0, object if x in texts else float)] for x in places]
        while block := list(islice(rows, _CELLS_AT_ONCE // len(self.names) + 1)):
            for place, column in zip(places, parts):
                cells = [row[place] for _, row in block]
                if place in texts:
                    column.append(np.array([sys.intern(cell.strip()) for cell in cells], object))
                else:
                    column.append(self._numbers(cells, [line for line, _ in block], place, marks))
        if marks.comma and (marks.point or (marks.may_be_thousands and self._separator != ";")):
            line, place, cell = marks.comma
            raise self._bad_line(
                line,
                f"has {cell} in {self._column(place)}, whose comma may part thousands or decimals",
            )
        return [np.concatenate(parts.pop(0)) for _ in places]

    def _numbers(
        self, cells: list[str], lines: list[int], place: int, marks: "_DecimalMarks"
    ) -> Column:
        """Return cells as numbers, and note in `marks` which decimal marks they use."""
        marks.point = marks.point or any("." in cell for cell in cells)
        try:
            return np.array(cells, float)
        except ValueError:
            found = [_number(cell) for cell in cells]
        for line, cell, number in zip(lines, map(str.strip, cells), found):
            if number is None:
                raise self._bad_line(line, f"holds text, {cell[:30]!r}, in {self._column(place)}")
            if "," in cell:
                marks.comma = marks.comma or (line, place, cell)
                marks.may_be_thousands &= bool(_THOUSANDS.fullmatch(cell))
        return np.array(found)

    def _column(self, place: int) -> str:
        return f"the column {self.names[place] or place + 1}"

    def _bad_line(self, number: int, fault: str) -> InputError:
        return InputError(
            f"Line {number} of {self._path} {fault}. Mend it, or start it with # to skip it."
        )


class _DecimalMarks:
    """What the numbers that are read show of the file's decimal mark."""

    point = False
    comma: tuple[int, int, str] | None = None  # the first cell with one: its line, place and text
    may_be_thousands = True  # of every cell with a comma


def _parsed(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    if separator == _SPACES:
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(_parsed(iter([line]), separator), [])]
    except csv.Error:  # too long to be a cell, so it has another separator
        return [line]


def _trimmed(cells: list[str]) -> list[str]:
    """Return the cells without the blank ones at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float | None:
    """Return a cell's value, with a decimal comma or Fortran's exponent too; None for text."""
    if (cell := unicodedata.normalize("NFKC", cell).strip()) in _BLANKS:
        return math.nan
    try:
        return float(re.sub(r"(?<=\d),(?=\d)", ".", cell.translate(_TYPOGRAPHY)))
    except ValueError:
        return None


def _is_number(cell: str) -> bool:
    return cell.strip() not in _BLANKS and _number(cell) is not None


def _score(row: str, separator: str) -> tuple[int, int]:
    """Return how well a separator parts a row: into at least two numbers, and little else."""
    cells = _cells(row, separator)
    numbers = sum(map(_is_number, cells))
    return min(numbers, 2), 2 * numbers - sum(map(bool, cells))


def _separator_of(row: str) -> str:
    present = [mark for mark in ";\t|," if mark in row]
    return max([*present, _SPACES], key=lambda mark: _score(row, mark))
