"""Options from PyCBC-style .ini files."""

import configparser
import re
import shlex
from argparse import Action, Namespace
from collections.abc import Collection, Sequence

from ...errors import InputError
from ...io.reading import MEGABYTE, read_text
from .parsing import Parser

SIZE_LIMIT = MEGABYTE
OUR_SECTIONS = ("pycbc_diffbank", "diffbank", "tmpltbank", "sbank")
_DEEPEST_REFERENCE = 10
_LONGEST_VALUE = 65536
_SPECTRUM = {"psd_model", "psd_file", "asd_file"}
_FLAG_VALUES = {"": True, **configparser.ConfigParser.BOOLEAN_STATES}
_TYPOGRAPHY = str.maketrans(
    {
        "\u2018": "'",
        "\u2019": "'",
        "\u201c": '"',
        "\u201d": '"',
        "\u2212": "-",
        "\u2013": "-",
        "\u00a0": " ",
        "\u200b": "",
    }
)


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
        overridden |= _SPECTRUM | {"psd_file_xml_ifo_string", "psd_extra_args"}
    source, words = ", ".join(flags.config_file), []
    for key, value in _entries(flags.config_file, flags.config_section).items():
        name = "--" + key
        action = parser.options.get(name)
        if action is None and name in foreign:
            continue
        if action is None or key in ("config-file", "config-section", "help", "version"):
            raise InputError(
                f"{source} sets {key!r}, which is not an option of {parser.prog}. "
                "Correct it, or choose sections with --config-section."
            )
        if action.dest not in overridden:
            words += _words(name, action, value, source)
    try:
        from_files = parser.parse_args(words)
    except InputError as error:
        raise InputError(f"In {source}: {error}") from None
    return parser.parse_args(argv, from_files)


def _entries(paths: Sequence[str], sections: Sequence[str] | None) -> dict[str, str]:
    config = configparser.ConfigParser(
        interpolation=None, allow_no_value=True, delimiters="=:", inline_comment_prefixes=(";", "#")
    )
    config.optionxform = lambda key: key.strip().lower().replace("_", "-").lstrip("-")  # type: ignore[method-assign,assignment]
    for path in paths:
        try:
            config.read_string(
                _unindented(read_text(path, SIZE_LIMIT).translate(_TYPOGRAPHY)), path
            )
        except (configparser.Error, AttributeError) as error:
            raise InputError(
                f"{path} is not a valid .ini file: {' '.join(str(error).split())[:200]}"
                ". Write a [section], then one 'option = value' per line."
            ) from None
    if missing := [name for name in sections or () if not config.has_section(name)]:
        raise InputError(
            f"{paths[0]} has no section [{missing[0]}]; it has "
            f"{', '.join(config.sections())}. Choose one of those."
        )
    ours = [name for name in config.sections() if name.strip().lower() in OUR_SECTIONS]
    entries: dict[str, str] = {}
    for section in sections or ours or config.sections() or [config.default_section]:
        for key, value in config[section].items():
            value = _resolved(config, value or "", paths[0])
            if entries.setdefault(key, value) != value:
                raise InputError(
                    f"{paths[0]} sets {key} differently in two sections. Choose one "
                    "with --config-section."
                )
    return entries


def _unindented(text: str) -> str:
    """An indented 'option = value' is meant as an option, not as more of the value above it."""
    return re.sub(r"(?m)^[ \t]+(?=\[|[\w-]+([ \t]*=(?!=)|[ \t]*:[ \t]))", "", text)


def _resolved(config: configparser.ConfigParser, value: str, path: str) -> str:
    """Expand PyCBC's ${section|option}."""
    for _ in range(_DEEPEST_REFERENCE):
        references = re.findall(r"\$\{([^|:{}]+)[|:]([^{}]+)\}", value)
        if not references:
            return value
        for section, key in set(references):
            if not config.has_option(section, key):
                raise InputError(f"{path} refers to {key} in [{section}], which it does not set.")
            target = config.get(section, key) or ""
            if len(value) + len(references) * len(target) > _LONGEST_VALUE:
                break
            for mark in "|:":
                value = value.replace(f"${{{section}{mark}{key}}}", target)
    raise InputError(
        f"A reference in {path} nests deeper than {_DEEPEST_REFERENCE} levels or grows "
        f"past {_LONGEST_VALUE} characters. Write the value out."
    )


def _words(name: str, action: Action, value: str, source: str) -> list[str]:
    if action.nargs == 0:
        if value.lower() not in _FLAG_VALUES:
            raise InputError(
                f"{name[2:]} in {source} is a switch; leave its value empty, or "
                "write true or false."
            )
        return [name] * _FLAG_VALUES[value.lower()]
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
