"""Reading LIGO_LW XML by columns.

igwn-ligolw makes an object of every row, rejects the ids of 2015 and expands entities. A bank of
millions of rows from an unknown source needs none of that, so this reads with expat directly.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn
from xml.parsers import expat

import numpy as np
from igwn_ligolw.tokenizer import Tokenizer

from .arrays import Column, Table
from .errors import InputError
from .files import PathLike, chunks, damaged

DEEPEST_NESTING = 32
_MOST_ELEMENTS = 10**6


@dataclass
class Element:
    """An XML element, with its text in `pieces`, or its `columns` if it is a table
    that was kept.
    """

    tag: str
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)
    columns: Table = field(default_factory=dict)  # of a table that was asked for

    @property
    def name(self) -> str:
        """The Name without the prefixes and suffixes that older files have."""
        return re.sub(r":(table|param|array)$", "", self.attributes.get("Name", "")).split(":")[-1]

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def descendants(self, tag: str, name: str | None = None) -> Iterator["Element"]:
        for child in self.children:
            if child.tag == tag and name in (None, child.name):
                yield child
            yield from child.descendants(tag, name)


def read_document(path: PathLike, limit: int, tables: Mapping[str, Collection[str]]) -> Element:
    """Return the document's elements. Of its tables, only the given columns of those named are
    kept.
    """
    builder = _Builder(path, tables)
    parser = expat.ParserCreate()
    parser.buffer_text, parser.buffer_size = True, 2**20
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, builder.refuse_entity
    try:
        for index, chunk in enumerate(chunks(path, limit)):
            parser.Parse(chunk if index else chunk.lstrip(), False)
        parser.Parse(b"", True)
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise damaged(path, error) from None
    return builder.open[0]


class _Rows:
    """Turns a table's stream into arrays piece by piece."""

    def __init__(self, table: Element, wanted: Collection[str], delimiter: str) -> None:
        columns = [child for child in table.children if child.tag == "Column"]
        self._width, self._delimiter = len(columns), delimiter
        self._kept = {
            index: (column.name, _type_of(column))
            for index, column in enumerate(columns)
            if column.name in wanted
        }
        self._tokenizer = Tokenizer(delimiter)
        self._tokenizer.set_types(
            [
                (float if self._kept[index][1] != np.str_ else str) if index in self._kept else None
                for index in range(self._width)
            ]
        )
        self._parts: list[list[Column]] = [[] for _ in self._kept]
        self._pending: list[Any] = []

    def feed(self, text: str) -> None:
        self._pending += self._tokenizer.append(text)
        size = len(self._kept)
        whole = len(self._pending) // size * size if size else 0
        for place, (_, kind) in enumerate(self._kept.values()):
            values = self._pending[place:whole:size]
            self._parts[place].append(
                np.array([value or "" for value in values] if kind == np.str_ else values, kind)
            )
        del self._pending[:whole]

    def finish(self) -> Table:
        self.feed(self._delimiter if self._tokenizer.data.strip() or self._pending else "")
        if self._pending or self._tokenizer.data.strip():
            raise ValueError("a table's last row is incomplete")
        return {
            name: np.concatenate(parts)
            for (name, _), parts in zip(self._kept.values(), self._parts)
        }


def _type_of(column: Element) -> type:
    kind = column.attributes.get("Type", "")
    if kind in ("real_4", "float"):
        return np.float32
    return np.float64 if kind.startswith(("real", "int", "double")) else np.str_


class _Builder:
    """The handlers that expat calls. `open` is the path from the root to the current element."""

    def __init__(self, path: PathLike, tables: Mapping[str, Collection[str]]) -> None:
        self.open, self._path, self._tables = [Element("", {})], path, tables
        self._rows: _Rows | None = None
        self._count = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._count += 1
        if len(self.open) > DEEPEST_NESTING or self._count > _MOST_ELEMENTS:
            raise InputError(
                f"{self._path} nests deeper than {DEEPEST_NESTING} levels or has over "
                f"{_MOST_ELEMENTS} elements, unlike any LIGO_LW file. Check that it "
                "is the right file."
            )
        parent = self.open[-1]
        if tag == "Stream" and parent.tag == "Table" and parent.name in self._tables:
            self._rows = _Rows(parent, self._tables[parent.name], attributes.get("Delimiter", ","))
        self.open.append(Element(tag, attributes))
        parent.children.append(self.open[-1])

    def data(self, text: str) -> None:
        if self._rows is not None:
            self._rows.feed(text)
        elif self.open[-2].tag != "Table":
            self.open[-1].pieces.append(text)

    def end(self, _: str) -> None:
        self.open.pop()
        if self._rows is not None:
            self.open[-1].columns, self._rows = self._rows.finish(), None

    def refuse_entity(self, name: str, *_: object) -> NoReturn:
        raise InputError(
            f"{self._path} declares the XML entity {name!r}. Entities are not "
            "expanded; remove the declaration and write the values out."
        )
