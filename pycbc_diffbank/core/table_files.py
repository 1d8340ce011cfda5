"""Named columns and metadata from a file, whatever its container.

`read_table` tells text, NumPy, LIGO_LW XML, HDF and JSON apart by their content, and returns a
`FileTable`. That knows only the columns' names until it is asked for some, so memory follows the
columns that are used. What a column means is for the readers of spectra and of signals to say.
"""

import json
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from .arrays import Array, Column
from .errors import InputError
from .files import MEGABYTE, PathLike, chunks, damaged, kind_of, opened, opened_text
from .hdf5 import HDF_SIZE_LIMIT, HdfReader, reading_hdf, text_of
from .ligolw import read_document
from .table_text import TextTable

TABLE_SIZE_LIMIT = 1024 * MEGABYTE
_JSON_SIZE_LIMIT = 256 * MEGABYTE  # It is parsed whole, into up to twenty times its size.
MOST_ROWS, MOST_VALUES = 10_000_000, 100_000_000  # the second, in the columns that are used
_DEEPEST = 4  # groups above a table
# Groups that only wrap an analysis's samples, and tables that are not its result.
_WRAPPERS = ("posterior", "posterior_samples", "samples")
_BESIDE_THE_RESULT = re.compile("prior|injection_(data|param)|nested_samples|meta_data|config")

IsKey = Callable[[str], bool]  # whether a name is that of a column which the table must have


@dataclass(frozen=True)
class FileTable:
    """A file's table, of which only the names are read yet.

    `remarks` are the places of columns that hold no numbers. `heading` and `titles` are the lines
    above a text table. `place` is the table's path within an HDF or JSON file, and `analysis` the
    group around it.
    """

    origin: str  # for messages
    names: Sequence[str]  # one for each column; empty where the file gives none
    # The columns at these places. Those at the second places may hold text.
    read: Callable[[Sequence[int], Collection[int]], list[Column]]
    remarks: Collection[int] = ()  # the places of the columns that hold no numbers
    heading: str = ""  # the line that names the columns, even if it cannot be parted into names
    titles: str = ""  # the other lines above the rows
    attributes: Mapping[str, Any] = field(default_factory=dict)  # values that hold for every row
    analysis: Mapping[str, Any] = field(default_factory=dict)  # the tree around the table
    place: str = ""  # the table's, in that tree

    def metadata(self, place: str) -> dict[str, Any]:
        """Return the values in a group of the analysis, without those of groups within it."""
        node: Any = self.analysis
        for name in filter(None, place.split("/")):
            node = node.get(name) if isinstance(node, Mapping) else None
        members = node.items() if isinstance(node, Mapping) else ()
        return {name: x for name, x in members if not isinstance(_unwrapped(x), Mapping)}


def value_of(leaf: Any) -> Array:
    """Return a value of `metadata` or `attributes` as an array, reading it if need be."""
    leaf = _unwrapped(leaf)
    values = leaf.read() if isinstance(leaf, _Dataset) else np.asarray(leaf, object)
    return np.array([text_of(x) for x in values.ravel().tolist()], str).reshape(values.shape)


def file_and_label(name: PathLike) -> tuple[PathLike, str]:
    """Return the two parts of FILE:LABEL, which names one of a file's analyses."""
    text = str(name)
    for place, character in enumerate(text if not os.path.exists(text) else ""):
        if character == ":" and os.path.isfile(text[:place]):
            return text[:place], text[place + 1 :]
    return name, ""


@contextmanager
def read_table(
    name: PathLike, is_key: IsKey, xml_columns: Collection[str] = ()
) -> Iterator[FileTable]:
    """Give the table of a file that has a key column. Of XML, it is these of `sim_inspiral`."""
    path, label = file_and_label(name)
    kind = kind_of(path, HDF_SIZE_LIMIT)
    if kind == "hdf":
        with reading_hdf(path, HDF_SIZE_LIMIT) as reader:
            yield _in_tree(_Group(reader, ""), str(path), label, is_key)
        return
    # Unpacking alone is quick, so a file past a limit is refused before any of it is parsed.
    limit = _JSON_SIZE_LIMIT if kind == "json" else TABLE_SIZE_LIMIT
    lines = sum(max(part.count(b"\n"), part.count(b"\r")) for part in chunks(path, limit))
    if kind == "json":
        yield _in_tree(_parsed_json(path), str(path), label, is_key)
    elif label:
        raise InputError(f"{path} holds one table, so drop the label :{label}.")
    elif kind == "npy":
        yield _of_numpy(path)
    elif kind == "xml":
        document = read_document(path, limit, {"sim_inspiral": xml_columns})
        found = next((x.columns for x in document.descendants("Table", "sim_inspiral")), {})
        yield table_of(found, str(path), place="sim_inspiral")
    else:
        _check_size(path, lines, 1)
        text = TextTable(path, is_key)
        read = _within_limits(path, lines, text.read)
        yield FileTable(str(path), text.names, read, text.remarks, text.heading, text.titles)


def table_of(columns: Mapping[str, Any], origin: str, **further: Any) -> FileTable:
    """Return the table of columns that are in memory, or in a file that is open."""
    leaves = list(columns.values())

    def read(places: Sequence[int], _: Collection[int]) -> list[Column]:
        found = [leaves[place] for place in places]
        _check_size(origin, max(map(_length, found), default=0), len(found))
        try:
            return [x.read() if isinstance(x, _Dataset) else np.asarray(x) for x in found]
        except ValueError as error:
            raise damaged(origin, error) from None

    return FileTable(origin, list(columns), read, **further)


def _within_limits(path: PathLike, rows: int, read: Any) -> Any:
    """Return `read`, made to refuse more values than the limit."""

    def checked(places: Sequence[int], texts: Collection[int]) -> list[Column]:
        _check_size(path, rows, len(places))
        return read(places, texts)

    return checked


def _check_size(origin: PathLike, rows: int, columns: int) -> None:
    if rows > MOST_ROWS or rows * columns > MOST_VALUES:
        raise InputError(
            f"{origin} has {rows:,} rows, and a table may have {MOST_ROWS:,}, with "
            f"{MOST_VALUES:,} values in the columns that are used. Give a part of it."
        )


def _of_numpy(path: PathLike) -> FileTable:
    try:
        with opened(path) as stream:
            array = np.load(stream)
    except InputError:
        raise
    except (ValueError, TypeError, MemoryError) as error:
        raise damaged(path, error) from None
    if array.dtype.names:
        return table_of({name: array[name].ravel() for name in array.dtype.names}, str(path))
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        raise InputError(f"{path} has the shape {array.shape}, and is no table of real numbers.")
    _check_size(path, max(array.shape), min(array.shape))
    return FileTable(
        str(path), [""] * array.shape[1], lambda places, _: [array[:, x] for x in places]
    )


def _parsed_json(path: PathLike) -> Mapping[str, Any]:
    try:
        with opened_text(path) as text:
            content = json.loads(text.read().removeprefix("\ufeff"))
        if isinstance(content, list):  # of rows
            names = dict.fromkeys(name for row in content for name in row)
            return {name: [row.get(name) for row in content] for name in names}
    except InputError:
        raise
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise damaged(path, error) from None
    return content


@dataclass(frozen=True)
class _Dataset:
    """An HDF dataset, or one field of its records, that is yet to be read."""

    reader: HdfReader
    path: str
    field: str | None = None

    def read(self) -> Array:
        return self.reader.array(self.path, self.field)


@dataclass(frozen=True, eq=False)
class _Group(Mapping[str, Any]):
    """An HDF group or a dataset of records, seen as JSON's dictionaries are."""

    reader: HdfReader
    path: str

    @property
    def node(self) -> Any:
        return self.reader.member(self.path) if self.path else self.reader.file

    def __iter__(self) -> Iterator[str]:
        if isinstance(node := self.node, h5py.Dataset):
            return iter(node.dtype.names)
        return (name for name in node if self.reader.member(f"{self.path}/{name}") is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, name: str) -> Any:
        if isinstance(node := self.node, h5py.Dataset) and name in node.dtype.names:
            return _Dataset(self.reader, self.path, name)
        if (member := self.reader.member(path := f"{self.path}/{name}")) is None:
            raise KeyError(name)
        is_leaf = isinstance(member, h5py.Dataset) and not member.dtype.names
        return (_Dataset if is_leaf else _Group)(self.reader, path)


def _unwrapped(node: Any) -> Any:
    """Bilby's JSON puts each array and data frame inside a dictionary that names its type."""
    return node["content"] if isinstance(node, dict) and "content" in node else node


def _length(leaf: Any) -> int:
    """Return the number of rows; -1 for a single value."""
    shape = leaf.reader.member(leaf.path).shape if isinstance(leaf, _Dataset) else None
    if shape is not None:
        return shape[0] if shape else -1
    return len(leaf) if isinstance(leaf, list) or np.ndim(leaf) else -1


def _tables_in(node: Any, is_key: IsKey, place: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """Return the places of the groups that have a key column, or names beside a
    block of samples.
    """
    if not isinstance(node := _unwrapped(node), Mapping) or len(place) > _DEEPEST:
        return
    keys = (name for name in node if is_key(name))
    if (
        any(not isinstance(_unwrapped(node[name]), Mapping) for name in keys)
        or any(map(is_key, _attributes(node)))
        or {"parameter_names", "samples"} <= set(node)
    ):
        yield place
    else:
        for name in node:
            yield from _tables_in(node[name], is_key, (*place, name))


def _attributes(node: Any) -> dict[str, Any]:
    return dict(node.node.attrs) if isinstance(node, _Group) else {}


def _in_tree(root: Mapping[str, Any], origin: str, label: str, is_key: IsKey) -> FileTable:
    """Return the table of samples in an HDF or JSON tree. Among several, `label` chooses one."""
    places = list(_tables_in(root, is_key, ()))
    results = [x for x in places if {*x} & {*_WRAPPERS} and not _is_beside_the_result(x[1:])]
    results = results or [x for x in places if not _is_beside_the_result(x)] or places
    labels = {"/".join(name for name in x if name not in _WRAPPERS): x for x in results}
    if label not in labels if label else len(labels) > 1:
        raise InputError(
            f"{origin} holds the analyses {', '.join(filter(None, labels)) or 'of no label'}. Name "
            f"one, as in {origin}:{next(iter(labels), '') or 'LABEL'}."
        )
    place, nodes = labels[label] if label else next(iter(results), ()), [root]
    for name in place:
        nodes.append(_unwrapped(nodes[-1][name]))

    members = {name: _unwrapped(node) for name, node in nodes[-1].items()}
    if "parameter_names" in members:  # an early PESummary's, or its JSON
        members = _parted(members["parameter_names"], members["samples"], origin)
    leaves = {name: x for name, x in members.items() if not isinstance(x, Mapping)}
    columns = {name: leaf for name, leaf in leaves.items() if _length(leaf) >= 0}
    attributes = {name: x for node in nodes for name, x in _attributes(node).items()}
    attributes |= {name: leaf for name, leaf in leaves.items() if name not in columns}

    analysis: Any = nodes[max(len(nodes) - 2, 0)]
    if len(place) == 2 and place[0] in _WRAPPERS:  # An early PESummary has the label second.
        groups = {name: group for name, group in root.items() if isinstance(group, Mapping)}
        analysis = {name: group[place[1]] for name, group in groups.items() if place[1] in group}
    further = {"attributes": attributes, "analysis": analysis, "place": "/".join(place)}
    return table_of(columns, origin, **further)


def _is_beside_the_result(place: tuple[str, ...]) -> bool:
    return any(map(_BESIDE_THE_RESULT.match, place))


def _parted(names: Any, samples: Any, origin: str) -> dict[str, Any]:
    """Return named columns from a block of samples, as PESummary's JSON has them."""
    _check_size(origin, _length(samples), _length(names))
    block = samples.read() if isinstance(samples, _Dataset) else np.array(samples, object)
    if block.ndim != 2 or block.shape[1] != _length(names):
        raise damaged(origin, "its samples do not fit their names")
    return dict(zip(value_of(names).tolist(), block.T))
