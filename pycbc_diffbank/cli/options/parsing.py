"""Parsing a command line and its .ini files.

`Parser` remembers each option as it was `Given`, since a spelling can tell which generator's
defaults apply. `parse_with_config` turns the files' entries into words, and parses the flags on top
of those.
"""

import argparse
import configparser
import math
import re
import shlex
import textwrap
from argparse import Action, Namespace
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

from ...core.errors import InputError, nearest_names
from ...core.ini import Ini
from ...version import __version__

# ------------------------------------------------------------
# An argument parser that fails in one message and remembers how each option was spelled.

_WIDTH = 100


class Given(NamedTuple):
    """One option as it was written."""

    spelling: str
    dest: str
    values: tuple[str, ...]


class Parser(argparse.ArgumentParser):
    """A parser whose errors are one `InputError`, with the nearest names for a mistyped option."""

    def __init__(
        self, prog: str, description: str, usage: str, example: str, epilog: str | None = None
    ) -> None:
        """`example` has the arguments of a first run, in lines."""
        lines = " \\\n    ".join(example.splitlines())
        super().__init__(
            prog=prog,
            description=f"{textwrap.fill(description, _WIDTH)}\n\nA first run:\n  {prog} {lines}",
            usage=f"%(prog)s {usage}",
            epilog=epilog and textwrap.fill(epilog, _WIDTH),
            allow_abbrev=False,
            formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, 2, 34, _WIDTH),
        )
        self._negative_number_matcher = re.compile(r"^-(\.?\d|inf$|nan$)")  # -1e-3 is a value
        self.set_defaults(given=())
        self.add_argument("--version", action="version", version=f"pycbc_diffbank {__version__}")
        self.add_argument("-v", "--verbose", action="count", default=0, help="say more")
        option(self, "--quiet", nargs=0, help="no progress bar and no notes")

    @property
    def options(self) -> dict[str, argparse.Action]:
        return self._option_string_actions

    def error(self, message: str) -> NoReturn:
        if unknown := re.match(r"unrecognized arguments: (--[\w-]+)", message):
            message += nearest_names(unknown[1], self.options)
        raise InputError(f"{message}. See {self.prog} --help.")


class _Recorded(argparse.Action):
    """Stores an option's value, and notes its spelling in the namespace's `given`."""

    def __init__(self, *arguments: Any, repeated: bool = False, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._repeated = repeated

    def __call__(
        self,
        parser: Any,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        listed = values if isinstance(values, list) else [values]
        namespace.given += (Given(option_string or "", self.dest, tuple(map(str, listed))),)
        # GstLAL's splitter takes an --approximant MCHIRP:MCHIRP:NAME for each range.
        if self._repeated or (
            self.dest == "approximant" and re.match(r"[\d.][^:/]*:.*:", listed[0])
        ):
            values = [*(getattr(namespace, self.dest) or ()), *listed]
        setattr(namespace, self.dest, True if self.nargs == 0 else values)


def option(group: Any, name: str, *, aliases: Sequence[str] = (), **settings: Any) -> None:
    """Add an option. Its aliases, other programs' spellings, are left out of --help."""
    action = group.add_argument(name, action=_Recorded, **settings)
    for alias in aliases:
        group.add_argument(
            alias, action=_Recorded, **settings | {"dest": action.dest, "help": argparse.SUPPRESS}
        )


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return value


def integer(text: str) -> int:
    if text.isdecimal():
        return int(text)
    value = number(text)
    if not value.is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(value)


def spelled(arguments: argparse.Namespace, *spellings: str) -> bool:
    """Return whether any of these spellings was used."""
    return any(given.spelling in spellings for given in arguments.given)


def as_words(options: Sequence[Given]) -> list[str]:
    return [word for given in options for word in (given.spelling, *given.values)]


# ------------------------------------------------------------
# Options from PyCBC-style .ini files.

OUR_SECTIONS = ("pycbc_diffbank", "diffbank", "tmpltbank", "sbank")
_OTHER_BANK_SECTIONS = ("geom_aligned_bank", "geom_aligned_bank_setup", "brute_bank")
_OF_THE_WORKFLOW = ("workflow", "executables", "pegasus_profile", "environment")
# The sections of a prior, and of programs that share some of our options' names.
_OF_OTHERS = ("variable_params", "static_params", "prior", "constraint", "waveform_transforms")
_OF_OTHERS += ("inspiral", "injections", "splitbank", "calculate_psd", "compress")  # type: ignore[assignment]
_SPECTRUM = {"psd_model", "psd_file", "asd_file"}
_FLAG_VALUES = {"": True, **configparser.ConfigParser.BOOLEAN_STATES}


def parse_with_config(
    parser: Parser, argv: Sequence[str], foreign: Collection[str] = ()
) -> Namespace:
    """Parse the flags on top of the files. `foreign` options, another command's, are skipped."""
    flags = parser.parse_args(argv)
    if not flags.config_file:
        if flags.config_section:
            raise InputError("--config-section needs --config-file; give one.")
        return flags
    overridden = {given.dest for given in flags.given}
    if overridden & _SPECTRUM:
        overridden |= _SPECTRUM | {"psd_file_xml_ifo_string", "psd_extra_args", "psd_column"}
    source, words = ", ".join(flags.config_file), []
    for key, value in _entries(
        flags.config_file, flags.config_section, {*parser.options, *foreign}
    ).items():
        name = "--" + key
        action = parser.options.get(name)
        if action is None and name in foreign:
            continue
        if action is None or key in ("config-file", "config-section", "help", "version"):
            raise InputError(
                f"{source} sets {key!r}, which is not an option of {parser.prog}"
                f"{nearest_names(name, parser.options)}. Correct it, or choose "
                "sections with --config-section."
            )
        if action.dest not in overridden:
            words += _words(name, action, value, source)
    try:
        from_files = parser.parse_args(words)
    except InputError as error:
        raise InputError(f"In {source}: {error}") from None
    return parser.parse_args(argv, from_files)


def _entries(
    paths: Sequence[str], sections: Sequence[str] | None, options: Collection[str]
) -> dict[str, str]:
    """Return the options of the chosen sections, of which a more specific one overrules its
    parents.
    """
    ini = Ini(paths, lambda key: key.strip().lower().replace("_", "-").lstrip("-"))
    entries: dict[str, str] = {}
    origins: dict[str, str] = {}
    chosen = [
        part for name in sections or _default_sections(ini) for part in _with_parents(ini, name)
    ]
    for section in sorted(dict.fromkeys(chosen), key=lambda name: name.count("-")):
        for key, value in ini.options(section).items():
            if entries.get(key, value) != value and not _refines(section, origins[key]):
                raise InputError(
                    f"{ini.name} sets {key} differently in [{origins[key]}] and [{section}]. "
                    "Choose one with --config-section."
                )
            entries[key], origins[key] = value, section
    for section in () if sections else (name for name in ini.sections if name not in chosen):
        if unread := _unread_options(ini, section, entries, options):
            raise InputError(
                f"[{section}] of {ini.name} sets {unread[0]}, but only [{'], ['.join(chosen)}] "
                "would be read. Move its options there, or name the sections to read with "
                "--config-section."
            )
    return entries


def _unread_options(
    ini: Ini, section: str, read: Mapping[str, str], options: Collection[str]
) -> list[str]:
    """Return those of our options that a section sets, unless it is plainly for another program or
    a prior.
    """
    base = section.lower().partition("-")[0]
    is_bank_job = base in OUR_SECTIONS + _OTHER_BANK_SECTIONS
    programs = {key.replace("-", "_") for key in ini.keys("executables")}
    if not is_bank_job and base in {*_OF_THE_WORKFLOW, *_OF_OTHERS, *programs}:
        return []
    keys = ini.keys(section)
    ours = [key for key in keys if f"--{key}" in options]
    is_workflow = any(name.partition("-")[0] in _OF_THE_WORKFLOW for name in ini.sections)
    if is_workflow and not is_bank_job and 2 * len(ours) <= len(keys):
        return []
    return [key for key in ours if read.get(key) != ini.value(section, key)]


def _default_sections(ini: Ini) -> list[str]:
    """Return the sections to read if none is named: ours, else another generator's, else all."""
    ours, others = (
        [name for name in ini.sections if name.lower() in known]
        for known in (OUR_SECTIONS, _OTHER_BANK_SECTIONS)
    )
    tagged = [
        name
        for name in ini.sections
        if any(name != base and _refines(name, base) for base in ours + others)
    ]
    if others and "sbank" in ours:
        raise InputError(
            f"{ini.name} describes several bank jobs. Choose one with --config-section: "
            f"{', '.join([*others, *ours, *tagged][:12])}."
        )
    rest = [name for name in ini.sections if name.partition("-")[0] not in _OF_THE_WORKFLOW]
    return ours or others or rest


def _with_parents(ini: Ini, name: str) -> list[str]:
    """Return the sections of a job. As in a workflow, NAME-TAG-TAG reads [NAME] and those of its
    tags.
    """
    is_job = name.lower().partition("-")[0] in OUR_SECTIONS + _OTHER_BANK_SECTIONS
    found = [
        section
        for section in ini.sections
        if section == name or (is_job and _refines(name, section))
    ]
    if not set(name.lower().split("-")) <= {
        tag for section in found for tag in section.lower().split("-")
    }:
        raise InputError(
            f"{ini.name} has no section [{name}]; it has {', '.join(ini.sections)}. Choose one of "
            "those."
        )
    return found


def _refines(name: str, other: str) -> bool:
    """Return whether a section has another's name and all of its tags."""
    (base, *tags), (other_base, *other_tags) = name.lower().split("-"), other.lower().split("-")
    return base == other_base and set(other_tags) <= set(tags)


def _words(name: str, action: Action, value: str, source: str) -> list[str]:
    """Return an .ini entry as the words of a command line."""
    if action.nargs == 0:
        if value.lower() not in _FLAG_VALUES:
            raise InputError(
                f"{name[2:]} in {source} is a switch; leave its value empty, or "
                "write true or false."
            )
        return [name] * _FLAG_VALUES[value.lower()]
    if action.dest == "constraint":  # one to a line, with its quotes
        return [f"{name}={line}" for line in value.splitlines() if line.strip()]
    try:
        values = shlex.split(value)
    except ValueError as error:
        raise InputError(f"Cannot read {name[2:]} in {source}: {error}. Pair its quotes.") from None
    if action.nargs is None:
        return [f"{name}={' '.join(values)}"]
    size = action.nargs if isinstance(action.nargs, int) else max(len(values), 1)
    return [
        word
        for start in range(0, max(len(values), 1), size)
        for word in (name, *values[start : start + size])
    ]
