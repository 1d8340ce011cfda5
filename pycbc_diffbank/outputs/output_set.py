"""The files that one run writes under one name: a bank, its sub-banks and its other formats.

All their names are checked before the work. A run replaces only the files that it was given by
name, and the sub-banks of the earlier set of that name. It deletes those before it writes its own,
so that two sets are never mixed, and verify knows an unfinished set by what is missing.
"""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..bank.bank import Bank, without_claims
from ..bank.formats import HDF_EXTENSIONS, read_bank
from ..bank.sub_banks import (
    hdf_files_in,
    is_numbered_part_of,
    number_in_name,
    part_of,
    record_only,
    relative_name,
    sub_bank_files,
)
from ..bank.xml_banks import write_xml
from ..core.arrays import Column, Indices
from ..core.errors import InputError
from ..core.files import PathLike, check_outputs, make_folder, together
from ..core.parameters import chirp_mass
from ..searches.gstlal import part_path
from .writing import unsplit

_MOST_SUB_BANKS = 1_000_000


@dataclass(frozen=True)
class Split:
    """How a bank is cut into sub-banks: into a `count` of them, or with so many
    templates `each`.
    """

    count: int | None = None
    each: int | None = None
    folder: PathLike | None = None
    sort: str | None = None  # "mchirp" or "random"
    random_seed: int = 0

    def __post_init__(self) -> None:
        if self.count is not None and self.each is not None:
            raise InputError("Give --split or --templates-per-bank, not both.")
        if any(number is not None and number < 1 for number in (self.count, self.each)):
            raise InputError("--split and --templates-per-bank take a number of 1 or more.")
        if (self.count or 0) > _MOST_SUB_BANKS:
            raise InputError(f"--split takes at most {_MOST_SUB_BANKS:,} sub-banks. Ask for fewer.")
        if self.sort not in (None, "mchirp", "random"):
            raise InputError(f"The sort is {self.sort!r}; choose mchirp or random.")
        if not 0 <= self.random_seed < 2**32 and self.sort == "random":
            raise InputError("--random-sort takes a random seed from 0 to 2^32 - 1; give one.")
        if not self and (self.folder or self.sort):
            raise InputError(
                "--split-dir, --mchirp-sort and --random-sort are for sub-banks. Give --split or "
                "--templates-per-bank, or drop them."
            )

    def __bool__(self) -> bool:
        return bool(self.count or self.each)

    def rows(self, bank: Bank, former: Column | None = None) -> dict[int, Indices]:
        """Return the rows of each sub-bank by its number, cut as pycbc_hdf5_splitbank cuts them.

        A row whose `former` number is not negative stays there, and the others get further ones.
        """
        former = np.full(len(bank), -1) if former is None else former
        order = np.argsort(former, kind="stable")
        numbers, starts = np.unique(former[order], return_index=True)
        found = dict(zip(numbers.tolist(), np.split(order, starts[1:])))
        new, taken = found.pop(-1, order[:0]), int(former.max(initial=-1)) + 1
        if not found:
            count = self.count or max(round(len(new) / (self.each or 1)), 1)
        elif 0 < (self.count or 0) - len(found) <= len(new):
            count = (self.count or 0) - len(found)
        else:
            each = self.each or (len(bank) - len(new)) / len(found)
            count = min(max(round(len(new) / each), 1), len(new))
        if count > len(new):
            raise InputError(
                f"{len(new):,} templates cannot fill {count:,} sub-banks. Ask for fewer."
            )
        if self.sort == "random":
            new = new[np.random.RandomState(self.random_seed).permutation(len(new))]
        elif self.sort == "mchirp":
            new = new[np.argsort(chirp_mass(bank["mass1"][new], bank["mass2"][new]))]
        edges = [int(index * (len(new) / count)) for index in range(1, count)]
        return found | dict(zip(range(taken, taken + count), np.split(new, edges)))


class OutputSet:
    """The names of one set of files, checked against the inputs and against other files."""

    def __init__(
        self,
        name: PathLike,
        split: Split,
        inputs: Iterable[PathLike],
        named: Sequence[PathLike] = (),
        may_grow: bool = False,
    ) -> None:
        """Check the set of this `name`, with the `named` files that are written too.

        If it `may_grow`, as a refresh does, it may have more sub-banks than the split asks for.
        """
        self._name, self.split, self._inputs = Path(name), split, list(inputs)
        self._folder = Path(split.folder or self._name.parent)
        self._named = {Path(os.path.realpath(path)) for path in named}
        if split.folder:
            self._make_folder()
        check_outputs(named, self._inputs)
        if split:
            self._check_names(math.inf if may_grow or split.each else split.count or 0)
        check_outputs(self.earlier(), self._inputs)

    def path(self, number: int) -> str:
        return str(self._folder / f"{self._name.stem}{number}{self._name.suffix}")

    def _make_folder(self) -> None:
        folder = Path(os.path.realpath(self._folder))
        whole = [path for path in self._named if path.suffix.lower() in HDF_EXTENSIONS]
        if any(path.parent == folder for path in whole):
            raise InputError(
                f"A search filters every HDF file of {self._folder}, so the whole bank cannot lie "
                "there too. Choose another --split-dir."
            )
        make_folder(self._folder, "--split-dir")

    def _check_names(self, count: float) -> None:
        """Refuse whatever else lies where any of so many sub-banks would."""
        check_outputs([self.path(0)], self._inputs)
        earlier = self.earlier()
        for path in {*hdf_files_in(self._folder), *self._named}:
            number = number_in_name(path, self._name)
            is_near = os.path.realpath(path.parent) == os.path.realpath(self._folder)
            in_the_way = is_near and number is not None and number < count
            if in_the_way:
                check_outputs([path], self._inputs)
            if (in_the_way or (is_near and self.split.folder)) and _in_place(path) not in earlier:
                raise InputError(
                    f"{path} is no sub-bank of {self._name}, and "
                    + (
                        "one would replace it"
                        if in_the_way
                        else "a search would filter it with them"
                    )
                    + ". Move it, or choose another name or --split-dir."
                )

    def earlier(self) -> set[Path]:
        """Return the sub-banks that an earlier run wrote under this name, wherever it put them."""
        whole = (
            record_only(self._name) if Path(os.path.realpath(self._name)) in self._named else None
        )
        folders = (
            {self._folder, *(x.parent for x in sub_bank_files(whole).values())}
            if whole is not None
            else {self._folder}
        )
        return {
            _in_place(path)
            for folder in folders
            for path in hdf_files_in(folder)
            if is_numbered_part_of(path, self._name) and _in_place(path) not in self._named
        }

    def parts(self, bank: Bank, former: Column | None = None) -> dict[int, Indices]:
        """Return the rows of each sub-bank, whose names are checked again."""
        if not self.split:
            return {}
        parts = self.split.rows(bank, former)
        self._check_names(max(parts) + 1)
        return parts

    def whole(self, bank: Bank, parts: dict[int, Indices]) -> Bank:
        """Return the bank that names these sub-banks."""
        bank = unsplit(bank)
        if not parts:
            return bank
        numbers = np.empty(len(bank), np.int32)
        for number, rows in parts.items():
            numbers[rows] = number
        files = {str(number): relative_name(self.path(number), self._name) for number in parts}
        return Bank(
            bank.columns,
            {**bank.provenance, "sub_banks": len(parts), "sub_bank_files": files},
            bank.stored._replace(unlisted=bank.stored.unlisted | {"sub_bank": numbers}),
        )

    def sub_banks(
        self, bank: Bank, parts: dict[int, Indices], whole: PathLike | None
    ) -> dict[str, Callable[[], Bank]]:
        """Return what makes each sub-bank, by its name. The file `whole` holds their inputs."""
        bank, record = unsplit(bank), without_claims(bank.provenance)
        if whole is not None:
            record.pop("inputs", None)

        def sub_bank(number: int) -> Bank:
            rows, path = parts[number], self.path(number)
            names = {"set": self._name, "bank": whole}
            part: dict[str, Any] = {key: x and relative_name(x, path) for key, x in names.items()}
            own: dict[str, Any] = {"part_of": part | {"number": number, "count": len(parts)}}
            if (np.diff(rows) == 1).all():
                own["rows_of_whole"] = [int(rows[0]), int(rows[-1]) + 1]
            return replace(bank[rows], provenance=record | own)

        return {self.path(number): partial(sub_bank, number) for number in parts}


def clear(earlier: Iterable[Path], kept: Iterable[PathLike] = ()) -> None:
    """Delete an earlier set's sub-banks, but for those that are `kept`."""
    for path in set(earlier) - set(map(_in_place, kept)):
        path.unlink(missing_ok=True)


def _in_place(path: PathLike) -> Path:
    """Return a path with its folder resolved, so that a link still names the link itself."""
    return Path(os.path.realpath(Path(path).parent), Path(path).name)


def check_model_files(path: PathLike, models: Iterable[str], inputs: Iterable[PathLike]) -> None:
    """Refuse any other file that lies where those of these models would, beside a GstLAL bank."""
    check_outputs(parts := [part_path(path, name) for name in models], list(inputs))
    for part in filter(Path.exists, parts):
        with suppress(InputError):
            if (part_of(read_bank(part)) or {}).get("set") == Path(os.path.realpath(path)):
                continue
        raise InputError(
            f"{part} is no part of {path}, and one would replace it. Move it, or choose another "
            "name."
        )


def write_model_files(path: PathLike, models: Mapping[str, Indices], f_lower_column: str) -> None:
    """Write each model's rows of an XML bank to a file of their own, under the same ids."""
    whole = read_bank(path)
    with together():
        for name, rows in models.items():
            part = dict.fromkeys(("set", "bank"), relative_name(path, part_path(path, name)))
            own = whole[rows]
            own = replace(own, provenance={**without_claims(whole.provenance), "part_of": part})
            columns = {"f_final": whole.stored.listed["f_final"][rows], **own.columns}
            write_xml(replace(own, columns=columns), part_path(path, name), f_lower_column)
