"""Lists of sources: a sim_inspiral table, HDF, NumPy, text or posterior samples."""

import io
from collections.abc import Collection

import h5py
import numpy as np

from ..arrays import Array, Table
from ..errors import InputError
from ..parameters import MASSES_AND_SPINS, default_value, is_set, row_count
from .atomic import PathLike
from .hdf5 import HdfReader, reading_hdf, text_of
from .ligolw import read_document
from .posteriors import file_and_label, posterior_in_hdf, posterior_in_json
from .reading import MEGABYTE, chunks, damaged, kind_of, read_text
from .source_names import KEPT, is_wanted, names_a_mass, under_our_names
from .source_text import text_columns

SIZE_LIMIT = 2048 * MEGABYTE
_LVK_GROUP = "cbc_waveform_params"
# What lalapps_inspinj appends to a name, by phase_order.
_ORDERS = (
    "newtonian",
    "oneHalfPN",
    "onePN",
    "onePointFivePN",
    "twoPN",
    "twoPointFivePN",
    "threePN",
    "threePointFivePN",
    "pseudoFourPN",
)


def read_injections(path: PathLike, extra: Collection[str] = ()) -> Table:
    """The columns that shape the waveform, under PyCBC's names, and any `weight`."""
    path, label = file_and_label(path)
    kind, skipped = kind_of(path, SIZE_LIMIT), list[str]()
    if kind == "hdf":
        columns, skipped = _from_hdf(path, label, extra)
    elif kind == "xml":
        columns = _from_xml(path, extra)
    elif kind == "npy":
        columns = _from_numpy(path)
    elif (text := read_text(path, SIZE_LIMIT)).lstrip().startswith("{"):
        columns = posterior_in_json(text, path, label, extra)
    else:
        columns = text_columns(text, path)
    return injections_of(columns, extra, str(path), skipped)


def injections_of(
    columns: Table, extra: Collection[str], origin: str, skipped: Collection[str] = ()
) -> Table:
    """The same from columns under any of the usual names. Spins that they lack stay absent."""
    shapes = {np.shape(column) for name, column in columns.items() if is_wanted(name, extra)}
    if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
        raise InputError(f"The columns of {origin} differ in length; each needs one value a row.")
    table = under_our_names(columns, extra, origin, skipped)
    if not row_count(table):
        raise InputError(f"{origin} holds no injections. Check that it is the right file.")
    if not (table.get("weight", np.zeros(0)) >= 0).all():
        raise InputError(
            f"A row of {origin} has a weight that is not a positive number. Correct it."
        )
    for name, column in table.items():
        if column.dtype.kind == "f":
            column[np.isnan(column)] = default_value(name)  # an empty cell
    return {
        name: column
        for name, column in table.items()
        if name in (*MASSES_AND_SPINS, "weight")
        or (is_set(table, name) if column.dtype.kind == "f" else column != "").any()
    }


def _from_xml(path: PathLike, extra: Collection[str]) -> Table:
    document = read_document(path, SIZE_LIMIT, {"sim_inspiral": (*KEPT, *extra, "waveform")})
    table = next((element.columns for element in document.descendants("Table", "sim_inspiral")), {})
    if len(names := table.pop("waveform", np.zeros(0))):
        table["approximant"], table["phase_order"] = map(
            np.array, zip(*map(_name_and_order, names))
        )
    return table


def _from_numpy(path: PathLike) -> Table:
    try:
        array = np.load(io.BytesIO(b"".join(chunks(path, SIZE_LIMIT))))
    except (ValueError, TypeError, EOFError) as error:
        raise damaged(path, error) from None
    if array.dtype.names is None:
        raise InputError(
            f"{path} does not name its columns. Save a structured array, as "
            "numpy.rec.fromarrays(columns, names='mass1,mass2') makes."
        )
    return _fields(array)


def _fields(array: Array) -> Table:
    return {name: array[name].ravel() for name in array.dtype.names or ()}


def _from_hdf(path: PathLike, label: str, extra: Collection[str]) -> tuple[Table, list[str]]:
    """The columns that may be used, and the names of the others."""
    with reading_hdf(path, SIZE_LIMIT) as reader:
        if (samples := posterior_in_hdf(reader, label, extra)) is not None:
            return samples, []
        place = _place_of_sources(reader)
        home = reader.member(place) if place else reader.file
        if isinstance(home, h5py.Dataset):
            return _fields(reader.array(place)), []
        names = [
            name for name in home if isinstance(reader.member(f"{place}/{name}"), h5py.Dataset)
        ]
        table = {name: reader.array(f"{place}/{name}") for name in names if is_wanted(name, extra)}
        count = max((column.size for column in table.values()), default=1)
        for name in home.attrs.keys() - table.keys():
            if is_wanted(name, extra):
                value = home.attrs[name]
                is_number = np.ndim(value) == 0 and not isinstance(value, str | bytes)
                text = " ".join(map(text_of, np.ravel(value)))
                table[name] = np.full(count, float(value) if is_number else text)
        if place == _LVK_GROUP:
            _refuse_lal_options(path, {*names, *home.attrs} - table.keys())
    return table, [name for name in names if name not in table]


def _refuse_lal_options(path: PathLike, names: Collection[str]) -> None:
    """The collaborations' layout may hold any option of LALSuite's, and PyCBC passes on few."""
    import lalsimulation

    prefix = "siminspiralwaveformparamsinsert"
    options = {
        name.lower().removeprefix(prefix)
        for name in dir(lalsimulation)
        if name.lower().startswith(prefix)
    }
    if lost := sorted(name for name in names if name.lower() in options - {"distance"}):
        raise InputError(
            f"{path} sets {', '.join(lost)} of its waveforms, which PyCBC cannot pass to LALSuite. "
            "Remove that from a copy of the file, to judge the model's defaults."
        )


def _place_of_sources(reader: HdfReader) -> str:
    """The root; or else the one group, or dataset of records, that has masses."""

    def has_masses(node: h5py.Group | h5py.Dataset | None) -> bool:
        names = node.dtype.names if isinstance(node, h5py.Dataset) else node
        return any(map(names_a_mass, names or ()))

    if has_masses(reader.file) or has_masses(reader.file.attrs):
        return ""
    members: list[str] = []
    reader.file.visit(members.append)
    places = [name for name in members if has_masses(reader.member(name))]
    if len(places) > 1:
        raise InputError(
            f"{reader.path} holds several lists of sources: {', '.join(places[:8])}. Copy the one "
            "that you mean to a file of its own."
        )
    return next(iter(places), "")


def _name_and_order(text: str) -> tuple[str, int]:
    for order, suffix in enumerate(_ORDERS):
        if text.endswith(suffix):
            return text.removesuffix(suffix), order
    return text, -1
