"""Lists of signals, as a detector sees them: injections, populations and posterior samples.

`read_table` opens the file, headings.py says what each heading means, and conversions.py derives
PyCBC's parameters. This module adds what the file's writer notes of its waveforms, and makes sure
that nothing physical is passed over.
"""

import ast
import logging
import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..core.arrays import Column, Table
from ..core.errors import InputError, misspelt
from ..core.parameters import (
    FREQUENCIES,
    IN_PLANE_SPINS,
    MASSES_AND_SPINS,
    TEXT_PARAMETERS,
    WHOLE_NUMBERS,
    default_value,
    is_set,
    mode_code,
    row_count,
)
from ..core.table_files import FileTable, read_table, table_of, value_of
from ..core.tables import as_columns
from .conversions import BILBY, LALINFERENCE, PYCBC, Quantities, completed
from .headings import (
    ANGLES,
    KEPT,
    MASSES,
    Meaning,
    is_error_bar,
    meaning_of,
    names_a_mass,
    trace_in,
)

log = logging.getLogger(__name__)


_TEXTS = (*TEXT_PARAMETERS, "approximant")
_NOTHING = ("", "none", "__none__", "nan", "null", "{}", "[]", "false", "no")
# In these a blank cell is the usual way to say that a row has none.
_MAY_BE_BLANK = re.compile(
    "lambda|dquad|eccentricity|mean_per_ano|quadfmode|octufmode|dchi|dalpha|dbeta"
)
_TAPERS = {"": 0, "NONE": 0, "START": 1, "END": 2, "STARTEND": 3}
# What lalapps_inspinj appends to a name, by phase_order.
_ORDERS = ("newtonian", "oneHalfPN", "onePN", "onePointFivePN", "twoPN", "twoPointFivePN")
_ORDERS += ("threePN", "threePointFivePN", "pseudoFourPN")  # type: ignore[assignment]
# Where Bilby and PESummary keep the arguments of their waveform; and those that leave it alone.
_ARGUMENTS = (
    "meta_data/other/likelihood/waveform_arguments",
    "meta_data/likelihood/waveform_arguments",
    "meta_data/meta_data/approximant_flags",
)
_OF_THE_ANALYSIS = re.compile("(?i)m..imum_frequency|catch_waveform_errors|.*Mband|frequenc|time_")
_FILLED_BY_BILBY = ("waveform_approximant", "reference_frequency")
_MOST_NAMED = 12  # columns in a note


def read_signals(
    source: Any, *, parameters: Collection[str] = (), approximant: str | None = None
) -> dict[str, Column]:
    """Read injections, a population or posterior samples, as every command does.

    Returns the binaries as a detector sees them: a column for each parameter that shapes their
    waveforms, under PyCBC's name, with any `approximant` and `weight`. A file with spins, tides,
    eccentricity, modes, a model's flags or a redshift that cannot be followed is refused, and so is
    one whose redundant columns disagree.

    Parameters
    ----------
    source
        A file, with ":LABEL" after it if it holds several analyses; or any table in memory.
    parameters
        The names of any that your own model adds to PyCBC's.
    approximant
        A model for the signals, in place of the file's own and of its flags.

    Examples
    --------
    >>> np.savetxt("sources.txt", [[20, 10, 0.5]], header="mass1_source mass2_source redshift")
    >>> diffbank.read_signals("sources.txt")
    {'mass1': array([30.]), 'mass2': array([15.])}
    """
    if not isinstance(source, str | os.PathLike):
        return signals_in(table_of(as_columns(source), "the signals"), parameters, approximant)
    with read_table(source, names_a_mass, (*KEPT, *parameters, "waveform")) as table:
        return signals_in(table, parameters, approximant)


def signals_in(
    table: FileTable, parameters: Collection[str], approximant: str | None = None, writer: str = ""
) -> Table:
    """Return a table's signals. `writer` is the program whose conventions hold, if it is known."""
    _check_heading(table)
    writer, settings = writer or _writer_of(table), _settings_of(table, parameters)
    meanings = _meanings(table, parameters)
    given = _quantities(table, meanings, settings, parameters)
    given.writer, given.are_summaries = writer, any(map(is_error_bar, table.names))
    unknown = [name for place, name in enumerate(table.names) if place not in meanings and name]
    if approximant is None:
        _check_flags(table, unknown, settings, parameters)

    found = completed(given)
    for name in (name for name in (*KEPT, *parameters) if given.has(name) and name not in found):
        found[name] = _plain_column(given, name)
    if given.has("log_weight") and not given.has("weight"):
        found["weight"] = np.exp(given.columns["log_weight"] - given.columns["log_weight"].max())
    if not (found.get("weight", np.zeros(0)) >= 0).all():
        raise InputError(f"{table.origin} has a weight that is not a positive number. Correct it.")
    if writer == BILBY and is_set(found, "eccentricity").any() and "minimum_frequency" in settings:
        found.setdefault("f_lower", np.full(row_count(found), float(settings["minimum_frequency"])))
    if approximant is not None:
        found["approximant"] = np.full(row_count(found), approximant)

    _check_traces(table, given, unknown, settings, parameters)
    _check_frame(table, given, meanings.values())
    _check_no_sum(given)
    _note_unused(table.origin, unknown, set(parameters) - found.keys())
    return {
        name: column
        for name, column in found.items()
        if name in (*MASSES_AND_SPINS, "weight")
        or (is_set(found, name) if column.dtype.kind == "f" else column != "").any()
    }


def signals_in_words(signals: Mapping[str, Column], origin: str | None) -> str:
    """Return a line that says how many signals were read, of which model, masses and spins."""
    zero = np.zeros(row_count(signals))

    def span(*names: str) -> str:
        values = np.concatenate([signals.get(name, zero) for name in names])
        return " to ".join(dict.fromkeys(f"{x + 0:.4g}" for x in (values.min(), values.max())))

    models = sorted(set(np.unique(signals.get("approximant", [])).tolist()) - {""})
    parts = [f"mass1 {span('mass1')}", f"mass2 {span('mass2')}"]
    has_spins = any(is_set(signals, name).any() for name in ("spin1z", "spin2z"))
    parts.append(f"aligned spins {span('spin1z', 'spin2z')}" if has_spins else "no aligned spins")
    sizes = [np.hypot(*(signals.get(f"spin{body}{x}", zero) for x in "xy")).max() for body in "12"]
    parts += [f"in-plane spins up to {max(sizes):.3g}"] * bool(max(sizes))
    further = [x for x in ("lambda1", "lambda2", "eccentricity") if is_set(signals, x).any()]
    parts += [f"{name} {span(name)}" for name in further]
    return (
        f"Read {len(zero):,} signals{f' from {origin}' * bool(origin)}: "
        f"{', '.join(models[:4]) or 'no model named'}; {', '.join(parts)}"
    )


def _check_heading(table: FileTable) -> None:
    if table.names and not any(table.names):
        if table.heading:
            raise InputError(
                f"The heading of {table.origin}, {table.heading.strip()[:60]!r}, does not part "
                f"into a name for each of its {len(table.names)} columns. Mend it."
            )
        raise InputError(
            f"{table.origin} has nothing that names its columns, nor a [variable_params] section. "
            "Start text with a line such as: mass1 mass2 spin1z spin2z weight. Save an array as "
            "numpy.rec.fromarrays(columns, names='mass1,mass2') makes it."
        )


def _writer_of(table: FileTable) -> str:
    """Return the program that wrote a table, by its layout; "" if that does not tell."""
    if {
        "filetype",
        "static_args",
        "injtype",
    } & table.attributes.keys() or table.place == "sim_inspiral":
        return PYCBC
    if {"posterior", "posterior_samples"} & set(table.place.split("/")):
        return BILBY
    if {"log_likelihood", "log_prior"} <= set(table.names):  # either's samples, saved as text
        return BILBY
    return LALINFERENCE if {"logl", "logprior"} <= set(table.names) else ""


def _text(value: Any) -> str:
    """Return a value as text; empty for any way of writing that there is none."""
    text = " ".join(value_of(value).ravel().tolist()).strip()
    return "" if text.lower() in _NOTHING else text


def _settings_of(table: FileTable, parameters: Collection[str]) -> dict[str, str]:
    """Return what the writer notes of all the signals' waveforms. Later places overrule earlier."""
    static = {*_text(table.attributes.get("static_params", "")).split()}
    is_release = table.place == "cbc_waveform_params"  # whose every attribute is LALSuite's
    found = {
        name: value
        for name, value in table.attributes.items()
        if name in static or is_release or meaning_of(name, parameters)
    }
    options = {x.replace("-", "_"): y for x, y in table.metadata("config_file/config").items()}
    places = [
        (options, ("waveform_approximant", "reference_frequency", "mode_array")),
        (_dictionary(_text(options.get("waveform_arguments_dict", "")), table.origin), None),
        (table.metadata("meta_data/meta_data"), ("approximant", "f_ref")),
        *((table.metadata(place), None) for place in _ARGUMENTS),
        (table.metadata("") if table.place else {}, ("approximant",)),
    ]
    settings = {name: _text(value) for name, value in found.items()}
    for values, names in places:
        texts = {name: _text(values[name]) for name in names or values if name in values}
        settings |= {name: text for name, text in texts.items() if text}
    if (model := table.place.removesuffix("_posterior")) != table.place and _is_lalsuites(model):
        settings.setdefault("approximant", model)  # as in the first catalogue
    return {name: text for name, text in settings.items() if text}


def _dictionary(text: str, origin: str) -> dict[str, Any]:
    """Return the entries of a dictionary as bilby_pipe writes it, with or without quotes."""
    with suppress(ValueError, TypeError, SyntaxError):
        return dict(ast.literal_eval(text or "{}"))
    if entries := re.findall(r"(\w+)['\"]?\s*[:=]\s*(\[.*\]|[^,}]+)", text):
        return dict(entries)
    raise InputError(f"Cannot read the waveform_arguments_dict of {origin}, {text[:60]!r}.")


def _is_lalsuites(model: str) -> bool:
    import lalsimulation

    return isinstance(getattr(lalsimulation, model, None), int)


def _meanings(table: FileTable, parameters: Collection[str]) -> dict[int, Meaning]:
    """Return those of the columns that are understood, by their places."""
    # PyCBC notes what a column was computed from, which may be masses in the source's frame.
    renamed = value_of(table.attributes.get("remapped_params", [])).reshape(-1, 2)
    formulas, found = {new: old for old, new in renamed.tolist()}, {}
    for place, heading in enumerate(table.names):
        if meaning := meaning_of(heading, parameters):
            if "\ufffd" in heading:  # It may have been a unit, such as a degree sign.
                raise InputError(
                    f"The heading {heading} of {table.origin} is not UTF-8. Save it so."
                )
            formula = re.sub(r"\s", "", formulas.get(heading, ""))
            if meaning.name in MASSES and re.search(r"src|source|/\(1\+", formula):
                is_stretched = re.search(r"\*\(1\+|^\(1\+.*\)\*", formula)
                meaning = (
                    meaning if is_stretched else Meaning(f"src{meaning.name}", names_frame=True)
                )
            found[place] = meaning
    if not any(one.name.startswith("src") for one in found.values()):  # No redshift is needed.
        found = {
            x: one
            for x, one in found.items()
            if one.name not in ("distance", "comoving_volume") or one.name in parameters
        }
    return found


def _quantities(
    table: FileTable,
    meanings: Mapping[int, Meaning],
    settings: Mapping[str, str],
    parameters: Collection[str],
) -> Quantities:
    """Return the columns that are understood, and the settings as further ones, in our units."""
    places = sorted(  # Of several for one quantity, the surest comes first.
        meanings, key=lambda x: (not meanings[x].names_frame, table.names[x] != meanings[x].name)
    )
    columns = table.read(places, [x for x in places if meanings[x].name in _TEXTS])
    is_raw = any(column.ndim > 1 for column in columns) or "logwt" in table.names
    if is_raw and "filetype" in table.attributes:
        raise InputError(
            f"{table.origin} holds a sampler's raw output. Make a posterior file of it with "
            "pycbc_inference_extract_samples."
        )
    if len({column.shape for column in columns}) > 1 or any(x.ndim != 1 for x in columns):
        raise InputError(
            f"The columns of {table.origin} differ in length; each needs one value a row."
        )
    if not (count := len(columns[0]) if columns else int(any(map(names_a_mass, settings)))):
        raise InputError(f"{table.origin} holds no injections. Check that it is the right file.")

    given = Quantities(table.origin, {}, {})
    for place in places:
        heading, meaning = table.names[place], meanings[place]
        values = _in_our_terms(columns.pop(0), meaning, heading, table.origin)
        if all(np.isnan(values) if values.dtype.kind == "f" else values == ""):
            continue  # an empty column
        if not given.has(meaning.name):
            given.columns[meaning.name], given.headings[meaning.name] = values, heading
        elif meaning.name not in ("q", "distance") and not _are_alike(given, meaning.name, values):
            raise given.refusal(
                meaning.name, f"differs from {heading}, which should be the same. Keep one."
            )
    for heading, text in reversed([*settings.items()]):
        if meant := meaning_of(heading, parameters):
            value = _in_our_terms(np.array([text]), meant, heading, table.origin).repeat(count)
            _add_setting(given, meant.name, heading, value)
    if given.headings.get("approximant") == "waveform":
        _part_off_orders(given.columns)
    return given


def _add_setting(given: Quantities, name: str, heading: str, value: Column) -> None:
    """Add a file-wide setting as a column.

    A setting holds unless a column says otherwise. But Bilby, if it converts samples without their
    likelihood, fills two columns with its defaults, and turns the spins at that frequency.
    """
    is_default = given.headings.get(name) in _FILLED_BY_BILBY and given.headings[name] == heading
    if is_default and name == "f_ref" and given.has("phi_jl") and (given[name] != value).any():
        for stale in given.columns.keys() & {*IN_PLANE_SPINS, "inclination"}:
            del given.columns[stale]
    if is_default or not given.has(name):
        given.columns[name], given.headings[name] = value, heading


def _are_alike(given: Quantities, name: str, values: Column) -> bool:
    """Return whether a second column for one quantity agrees with the first."""
    if values.dtype.kind != "f":
        return np.array_equal(values, given.columns[name])
    # An angle that is found from its cosine is uncertain near 0 and pi.
    first, second = (np.cos(x) if name in ANGLES else x for x in (values, given.columns[name]))
    return not (np.abs(first - second) > 1e-3 * (1 + np.abs(first)) + given.rounding(name)).any()


def _in_our_terms(column: Column, meaning: Meaning, heading: str, origin: str) -> Column:
    """Return a column as numbers in our units, or as text if it is a name."""
    name = meaning.name
    if name in _TEXTS and (column.dtype.kind in "USO" or name == "approximant"):
        spellings: dict[Any, int] = {}
        which = [spellings.setdefault(_hashable(x), len(spellings)) for x in column.tolist()]
        return np.array([_from_text(name, _text(x), origin) for x in spellings])[which]
    try:
        is_text = column.dtype.kind in "US"
        values = np.where(column.astype(str) == "", "nan", column) if is_text else column
        values = values.astype(float) * meaning.factor
    except (ValueError, TypeError) as error:
        example = str(error).partition(": ")[2].removeprefix("np.str_(").removesuffix(")")
        raise InputError(
            f"The column {heading} of {origin} holds text, such as {example}. Give plain numbers."
        ) from None
    limit = 1.001 if meaning.is_cosine else 4 * np.pi if name in ANGLES else np.inf
    if (np.abs(values) > limit).any():
        raise InputError(
            f"The column {heading} of {origin} reaches {np.nanmax(np.abs(values)):.4g}, too much "
            + "for "
            + (
                "a cosine. Correct it."
                if meaning.is_cosine
                else "radians. Write [deg] after its name, if it is in degrees."
            )
        )
    return np.arccos(values.clip(-1, 1)) if meaning.is_cosine else values


def _hashable(value: Any) -> Any:
    return str(value) if isinstance(value, list) else value


def _from_text(name: str, text: str, origin: str) -> float | str:
    """Return a taper, a list of modes or an approximant as our tables hold it."""
    if name == "taper":
        if (kind := _TAPERS.get(text.upper().removeprefix("TAPER_"))) is None:
            raise InputError(
                f"The taper {text} of {origin} is unknown. Use start, end or startend."
            )
        return float(kind)
    if name == "mode_array":
        try:
            return mode_code(text)
        except ValueError:
            raise InputError(
                f"Cannot read the modes {text} of {origin}. Write them as in '22 2-2 33'."
            ) from None
    if name == "approximant" and re.fullmatch(r"\d+(\.0*)?([eE]\+?\d+)?", text):  # LALInference's
        import lalsimulation

        known = (x for x in range(lalsimulation.NumApproximants) if x == float(text))
        return next(map(lalsimulation.GetStringFromApproximant, known), text)
    return text[:100]


def _part_off_orders(columns: Table) -> None:
    """Move the PN order from the end of a sim_inspiral waveform's name to `phase_order`."""
    names, which = np.unique(columns["approximant"], return_inverse=True)
    orders = [next((i for i, x in enumerate(_ORDERS) if name.endswith(x)), -1) for name in names]
    models = [name.removesuffix(_ORDERS[order]) for name, order in zip(names.tolist(), orders)]
    columns["approximant"] = np.array(models)[which]
    columns.setdefault("phase_order", np.array(orders, float)[which])


def _plain_column(given: Quantities, name: str) -> Column:
    """Return a parameter that needs no conversion."""
    column = given.columns[name]
    if column.dtype.kind != "f":
        return column
    if name in (*FREQUENCIES, *WHOLE_NUMBERS) or _MAY_BE_BLANK.match(name):
        return np.where(np.isnan(column), default_value(name), column)
    return given[name]


def _distinct_texts(table: FileTable, headings: list[str]) -> dict[str, set[str]]:
    places = [table.names.index(heading) for heading in headings]
    found = zip(headings, table.read(places, places) if places else ())
    return {
        name: {_text(x) for x in set(map(_hashable, column.tolist()))} for name, column in found
    }


def _check_flags(
    table: FileTable, unknown: list[str], settings: Mapping[str, str], parameters: Collection[str]
) -> None:
    """Refuse an option of the model that PyCBC cannot pass on, unless it has its usual value."""
    arguments = {name for place in _ARGUMENTS for name in table.metadata(place)}
    # LALSuite's options have capitals, or else the collaborations' layout holds them.
    columns = [x for x in unknown if x != x.lower() or table.place == "cbc_waveform_params"]
    others = [
        x for x in settings if not meaning_of(x, parameters) and not _OF_THE_ANALYSIS.match(x)
    ]
    if not (columns or others):
        return
    import lal
    import lalsimulation

    prefix = "SimInspiralWaveformParamsLookup"
    options = {
        name.removeprefix(prefix).lower(): name
        for name in dir(lalsimulation)
        if name.startswith(prefix) and not re.search("Mass|Spin[12]|Distance|Delta[FT]|Mband", name)
    }
    values = _distinct_texts(table, [name for name in columns if name.lower() in options])
    values |= {x: {settings[x]} for x in others if x.lower() in options or x in arguments}
    for name, texts in values.items():
        with suppress(KeyError, TypeError, ValueError, RuntimeError):
            usual = getattr(lalsimulation, options[name.lower()])(lal.CreateDict())
            if {float(text) for text in texts if text} <= {usual}:
                continue
        raise InputError(
            f"{table.origin} sets {name} of its waveforms, which PyCBC cannot pass to LALSuite. To "
            "take a model with its usual settings, name one with --signal-approximant."
        )


def _check_traces(
    table: FileTable,
    given: Quantities,
    unknown: list[str],
    settings: Mapping[str, str],
    parameters: Collection[str],
) -> None:
    """Refuse a column that is not understood, if it is about physics that the signals lack."""
    found = given.derived
    known_in_full = {
        "spins": found.keys() >= {"spin1z", "spin2z"} and any("spin" in x for x in given.columns),
        "in-plane spins": bool(found.keys() & set(IN_PLANE_SPINS))
        or given.has("spin1_a", "spin2_a"),
        "tides": found.keys() >= {"lambda1", "lambda2"},
        "eccentricity": given.has("eccentricity"),
        "modes": given.has("mode_array"),
        "a redshift": bool(given.writer) or any(x.startswith("src") for x in given.columns),
    }

    def is_open(heading: str) -> bool:
        return (kind := trace_in(heading)) is not None and not known_in_full.get(kind)

    values = _distinct_texts(table, list(filter(is_open, unknown)))
    static = _text(table.attributes.get("static_params", "")).split()
    values |= {
        x: {settings[x]}
        for x in static
        if x in settings and not meaning_of(x, parameters) and is_open(x)
    }
    for heading, texts in values.items():
        if any(not re.fullmatch(r"[-+0.,]*([eE][-+0]+)?", text) for text in texts):
            raise InputError(
                f"The column {heading} of {table.origin}{misspelt(heading, [*KEPT, *parameters])} "
                f"seems to be about {trace_in(heading)}, and cannot be followed. Give that under "
                "PyCBC's names, or drop the column if the signals have none."
            )


def _check_frame(table: FileTable, given: Quantities, meanings: Collection[Meaning]) -> None:
    """Refuse masses that may be in the source's frame. The known writers' are the detector's."""
    if given.writer or any(meaning.names_frame for meaning in meanings):
        return
    remedy = "Name the masses as in mass1_detector, or as in mass1_source with a redshift."
    if given.has("redshift") and given.columns["redshift"].any():
        raise given.refusal(
            "redshift", f"leaves it unclear which frame the masses are in. {remedy}"
        )
    if re.search(r"(?i)source.frame", table.titles) and not re.search("(?i)detector", table.titles):
        raise InputError(f"A title of {table.origin} speaks of the source frame. {remedy}")


def _check_no_sum(given: Quantities) -> None:
    """Refuse a last row that is the sum of the others, as a spreadsheet's may be with no label."""
    masses = [given.columns[x] for x in given.columns if x.removeprefix("src") in MASSES]
    if len(masses[0]) > 3 and all(np.isclose(x[-1], x[:-1].sum(), 1e-3, 0) for x in masses):
        raise InputError(f"The last row of {given.origin} is the sum of the others. Drop it.")


def _note_unused(origin: str, unused: list[str], lacking: set[str]) -> None:
    """Name the columns that are not used, and refuse one that looks like a misspelt parameter."""
    for name in unused:
        if meant := misspelt(name, lacking - {*MASSES_AND_SPINS}):
            raise InputError(
                f"No waveform reads the column {name} of {origin}{meant}. Rename or remove it."
            )
    if unused:
        more = f" and {len(unused) - _MOST_NAMED} more" * (len(unused) > _MOST_NAMED)
        log.warning(
            "These columns of %s are not used: %s.", origin, ", ".join(unused[:_MOST_NAMED]) + more
        )
