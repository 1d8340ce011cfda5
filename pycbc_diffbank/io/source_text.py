"""Lists of sources as text: a line of names, then a row for each source."""

import csv
import re

import numpy as np

from ..arrays import Table
from ..errors import InputError
from .atomic import PathLike
from .source_names import names_a_mass

_MOST_TITLE_LINES = 200
_COMMENT = re.compile(r"\s*(#(?!(DIV/0!|N/A|NAME\?|NUM!|REF!|VALUE!))|%|//)+\s*")
_SPELLINGS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u200b": ""})


def text_columns(text: str, path: PathLike) -> Table:
    """The cells as they are written, but for decimal commas."""
    lines = text.translate(_SPELLINGS).split("\n")
    start, separator, names = _heading(lines, path)
    rows = []
    for number, line in enumerate(lines[start:], start + 1):
        cells = [] if _COMMENT.match(line) else _cells(line, separator)
        if not any(cells) or cells == names:
            continue
        if any(cells[len(names) :]) or any(names[len(cells) :]):
            raise InputError(
                f"Line {number} of {path}, {line.strip()[:60]!r}, has {len(cells)} values for "
                f"{len(names)} names. Mend it, or start it with # to skip it."
            )
        rows.append([*cells, *[""] * len(names)][: len(names)])
    table = np.array(rows, str).reshape(len(rows), len(names))
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path} has two columns named {repeated[0]}. Keep one.")
    return {
        name: np.char.replace(column, ",", ".") if separator != "," and len(rows) else column
        for name, column in zip(names, table.T)
        if name
    }


def _heading(lines: list[str], path: PathLike) -> tuple[int, str, list[str]]:
    """The number of the line that names the columns, what parts them, and their names."""
    found = None
    for number, line in enumerate(lines[:_MOST_TITLE_LINES], 1):
        separator = next((mark for mark in ";\t,|" if mark in line), " ")
        comment = _COMMENT.match(line)
        names = _cells(line[comment.end() if comment else 0 :], separator)
        if any(map(names_a_mass, names)):
            found = number, separator, names  # a title above it may name a mass too
        elif found and not comment and any(names):
            break
    if found is None:
        raise InputError(
            f"{path} has no line that names its columns, nor a [variable_params] section. Start it "
            "with one such as: mass1 mass2 spin1z spin2z weight."
        )
    return found


def _cells(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # too long to be a cell
        cells = [line]
    return [cell.strip() for cell in cells]
