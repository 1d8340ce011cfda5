"""Tables of numbers as people write them."""

import re
import unicodedata
from typing import Annotated

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .atomic import PathLike

# A spreadsheet's error cell starts with # too, but it is a broken row.
_COMMENT = re.compile(r"(#(?!(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!))|%|//|!).*")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")
_SMALL_NUMBER = re.compile(r"[\d.]+[eEdD]-\d+")
_MOST_TITLE_LINES = 200
_SPELLINGS = str.maketrans({"\u2212": "-", "\u2013": "-", '"': "", "'": "", "\u200b": ""})


def read_table(text: str, path: PathLike) -> tuple[Annotated[Array, "rows columns"], str]:
    """The numbers, shape (rows, columns), and the last line above them that names a frequency."""
    lines = unicodedata.normalize("NFKC", text).translate(_SPELLINGS).split("\n")
    rows: list[list[float]] = []
    heading, titles = "", 0
    for number, line in enumerate(lines, 1):
        fields = _fields(_COMMENT.sub("", line))
        values = _numbers(fields)
        if not rows and (values is None or len(values) < 2):
            if any(map(_SMALL_NUMBER.fullmatch, fields)) or "".join(fields).startswith("#"):
                # A broken row, not a title.
                raise _bad_line(path, number, line, max(len(fields), 2))
            titles += bool(fields)
            names_columns = re.search(r"(?i)freq|hz|\bf\b", line) or re.match(
                r"\s*[,;\t][^,;\t]+[,;\t]", line
            )
            heading = line if names_columns else heading
            if titles > _MOST_TITLE_LINES:
                break
        elif values is None or (values and len(values) != len(rows[0] if rows else values)):
            raise _bad_line(path, number, line, len(rows[0]))
        elif values:
            rows.append(values)
    if len(rows) < 2:
        raise InputError(
            f"{path} holds no table of numbers. A spectrum has two columns: the "
            "frequency in Hz and the value."
        )
    return np.array(rows), heading


def _bad_line(path: PathLike, number: int, line: str, columns: int) -> InputError:
    return InputError(
        f"Line {number} of {path}, {line.strip()[:60]!r}, is not {columns} numbers. Mend it, or "
        "start it with # to skip it."
    )


def _fields(line: str) -> list[str]:
    line = line.strip(",;| \t")
    if re.search(r"[;|]", line) or re.fullmatch(r"[^\s,]+(,\d\S*)?(\s+[^\s,]+(,\d\S*)?)+", line):
        # Something else parts the columns, so a comma is a decimal mark.
        return line.replace(",", ".").replace(";", " ").replace("|", " ").split()
    return line.replace(",", " ").split()


def _numbers(fields: list[str]) -> list[float] | None:
    try:
        return [float(_FORTRAN_EXPONENT.sub("e", field)) for field in fields]
    except ValueError:
        return None


def column_names(heading: str, count: int) -> list[str]:
    """One for each column, or all empty if the heading does not part into so many."""
    text = re.sub(r"^\s*(#+|%|//|!)", "", heading).strip(" \r")
    # A unit in brackets belongs to the name before it.
    for separator in (
        ";",
        "\t",
        r"\|",
        r",(?![^(\[]*[)\]])",
        r"\s{2,}",
        r"\s+(?![^(\[]*[)\]])(?![(\[])",
    ):
        names = [name.strip() for name in re.split(separator, text)]
        while len(names) > count and not names[-1]:
            names.pop()
        if len(names) == count:
            return names
    return [""] * count
