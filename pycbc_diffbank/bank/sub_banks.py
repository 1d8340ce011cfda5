"""A bank and its sub-banks as they lie on disk.

The whole bank names its sub-banks, and gives each row's number among them in the column `sub_bank`.
Each sub-bank records the name of its set, and the file that has all the rows. All these names are
relative to the file that holds them, so a set can be moved.
"""

import os
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..core.arrays import Column
from ..core.errors import InputError
from ..core.files import PathLike
from ..core.hdf5 import HDF_SIZE_LIMIT, reading_hdf
from ..core.parameters import physical_columns
from .bank import Bank, Stored, waveform_keys
from .earlier import part_record, with_sub_banks_named
from .formats import HDF_EXTENSIONS, read_bank
from .hdf_banks import WAVEFORMS_GROUP, known_hashes, read_record


def relative_name(path: PathLike, holder: PathLike) -> str:
    """Return the name by which the file `holder` records another."""
    return os.path.relpath(os.path.realpath(path), os.path.dirname(os.path.realpath(holder)))


def _beside(name: str, holder: PathLike) -> Path:
    """Return the path that a name means within the file `holder`."""
    return Path(os.path.realpath(Path(os.path.realpath(holder)).parent / name))


def sub_bank_files(bank: Bank) -> dict[int, Path]:
    """Return the files that a bank was split into, by their numbers; they may be missing."""
    if bank.stored.path is None:
        return {}
    names = with_sub_banks_named(bank).provenance.get("sub_bank_files", {})
    return {int(number): _beside(name, bank.stored.path) for number, name in names.items()}


def part_of(bank: Bank) -> dict[str, Any] | None:
    """Return a sub-bank's record of its set, with the names as paths; None for a whole bank."""
    if (path := bank.stored.path) is None or not (part := part_record(bank.provenance, Path(path))):
        return None
    return part | {key: part[key] and _beside(part[key], path) for key in ("set", "bank")}


def record_only(path: PathLike) -> Bank | None:
    """Return an HDF bank without its rows; None if there is no such bank."""
    if not os.path.isfile(path):
        return None
    try:
        with reading_hdf(path, HDF_SIZE_LIMIT) as reader:
            record = read_record(reader)
    except InputError:
        return None
    return Bank(
        dict.fromkeys(("mass1", "mass2"), np.empty(0)),
        record,
        Stored({}, {}, os.path.abspath(path)),
    )


def is_part_of(path: PathLike, whole: PathLike) -> bool:
    """Return whether a file was written as a sub-bank under that name."""
    part = (bank := record_only(path)) is not None and part_of(bank)
    return part["set"] == Path(os.path.realpath(whole)) if part else False


def files_with_waveforms(bank: Bank) -> list[str]:
    """Return the bank's own file, or those of its sub-banks, that store waveforms."""
    found = []
    if bank.stored.path is not None and not bank.stored.is_xml:
        for path in (Path(bank.stored.path), *sub_bank_files(bank).values()):
            if record_only(path) is not None:
                with reading_hdf(path, HDF_SIZE_LIMIT) as reader:
                    found += [str(path)] * isinstance(reader.member(WAVEFORMS_GROUP), h5py.Group)
    return found


def sub_bank_faults(bank: Bank) -> dict[str, list[str]] | None:
    """Return the names of the sub-banks that are `missing`, or `foreign`: not exactly the rows that
    the bank gave them. None if the bank was not split."""
    if not (files := sub_bank_files(bank)):
        return None
    whole, bank = Path(bank.stored.path or ""), with_sub_banks_named(bank)
    keys, numbers = _identities(read_bank(whole)), bank["sub_bank"]  # as no option has changed it
    order = np.lexsort((keys, numbers))
    keys, numbers = keys[order], numbers[order]

    def has_its_rows(number: int) -> bool:
        try:
            found = np.sort(_identities(read_bank(files[number])))
        except InputError:
            return False
        return np.array_equal(found, keys[slice(*np.searchsorted(numbers, [number, number + 1]))])

    folder = next(iter(files.values())).parent
    is_own_folder = folder != Path(os.path.realpath(whole)).parent  # a search filters all of that
    others = set(hdf_files_in(folder)) - set(files.values())
    faults = {
        "missing": [path for path in files.values() if not path.exists()],
        "foreign": [x for number, x in files.items() if x.exists() and not has_its_rows(number)]
        + sorted(x for x in others if is_own_folder or is_numbered_part_of(x, whole)),
    }
    return {kind: [relative_name(x, whole) for x in paths] for kind, paths in faults.items()}


def hdf_files_in(folder: Path) -> list[Path]:
    paths = folder.iterdir() if folder.is_dir() else ()
    return sorted(path for path in paths if path.suffix.lower() in HDF_EXTENSIONS)


def number_in_name(path: Path, whole: Path) -> int | None:
    """Return 7 for bank7.hdf beside bank.hdf; None if no sub-bank of that would be named so."""
    found = re.fullmatch(
        rf"{re.escape(whole.stem)}(0|[1-9]\d*){re.escape(whole.suffix)}", path.name
    )
    return int(found[1]) if found else None


def is_numbered_part_of(path: Path, whole: Path) -> bool:
    return number_in_name(path, whole) is not None and is_part_of(path, whole)


def _identities(bank: Bank) -> Column:
    """Return a number for each row that changes with its waveform or its hash."""
    waveforms = waveform_keys(bank.columns, physical_columns(bank.columns))
    return waveforms ^ np.asarray(known_hashes(bank)).view(np.uint64)
