""".ini files as PyCBC's workflows read them: references, joint sections and shared options.

PyCBC's `InterpolatingConfigParser` splits joint sections and shares out options. References are
expanded here, since PyCBC sets no limit on their growth, and only when a value is asked for, since
a workflow's other sections may name what is not there.
"""

import configparser
import os
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .errors import InputError
from .files import MEGABYTE, PathLike, read_text

INI_SIZE_LIMIT = MEGABYTE
_DEEPEST_REFERENCE = 10
_LONGEST_VALUE = 65536
_REFERENCE = re.compile(r"\$\{(?:([^|:{}]+)[|:])?([^{}]+)\}")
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


class Ini:
    """The sections of some .ini files, of which later ones overrule earlier ones."""

    def __init__(
        self, paths: Sequence[PathLike], spelling: Callable[[str], str] = str.strip
    ) -> None:
        """`spelling` gives each option's name its one form."""
        self.name, self._spelling = ", ".join(map(str, paths)), spelling
        parser = configparser.ConfigParser(
            interpolation=None,
            default_section="",  # [DEFAULT] is applied below, after the sections are expanded
            allow_no_value=True,
            delimiters="=:",
            inline_comment_prefixes=(";", "#"),
        )
        parser.optionxform = spelling  # type: ignore[method-assign,assignment]
        for path in paths:
            try:
                parser.read_string(
                    _unindented(read_text(path, INI_SIZE_LIMIT).translate(_TYPOGRAPHY)), str(path)
                )
            except (configparser.Error, AttributeError) as error:
                raise InputError(
                    f"{path} is not a valid .ini file: {' '.join(str(error).split())[:200]}"
                    ". Write a [section], then one 'option = value' per line."
                ) from None
        own = {
            title: {key: x or "" for key, x in parser[title].items()} for title in parser.sections()
        }
        shared = own.pop("DEFAULT", {})
        if "sharedoptions" in own or any("&" in title for title in own):
            own = self._expanded(own)
        self._sections = {name.strip(): shared | x for name, x in own.items()} or {
            "DEFAULT": shared
        }

    @property
    def sections(self) -> list[str]:
        return list(self._sections)

    def options(self, section: str) -> dict[str, str]:
        return {key: self.value(section, key) for key in self.keys(section)}

    def keys(self, section: str) -> list[str]:
        return list(self._sections.get(section, {}))

    def value(self, section: str, key: str) -> str:
        return self._resolved(section, self._sections[section][key])

    def _expanded(self, sections: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
        """Return the sections after PyCBC has split those like [a&b] and shared out options."""
        users = sections.pop("sharedoptions", {})
        titles = {self._spelling(title): title for title in sections}
        sharing = {}
        for key, names in users.items():
            if (title := titles.get(self._spelling(f"sharedoptions-{key}"))) is None:
                raise InputError(
                    f"{self.name} shares {key}, but has no [sharedoptions-{key}]. Add that section."
                )
            sharing[title.partition("-")[2]] = "".join(names.split())
        sections = {re.sub(r"\s*&\s*", "&", title): x for title, x in sections.items()}
        parser = pycbc_parser(sections | {"sharedoptions": sharing})
        try:
            parser.split_multi_sections()
            parser.populate_shared_sections()
        except (ValueError, AssertionError) as error:
            raise InputError(f"{self.name} gives an option twice. {error}. Keep one.") from None
        return {name: dict(parser[name]) for name in parser.sections()}

    def _resolved(self, section: str, value: str, depth: int = 0) -> str:
        """Expand ${section|option}, ${option}, ${environment|VARIABLE} and ${which:PROGRAM}."""
        too_large = InputError(
            f"A reference in {self.name} nests deeper than {_DEEPEST_REFERENCE} levels or grows "
            f"past {_LONGEST_VALUE} characters. Write the value out."
        )
        found = {match[0]: (match[1] or section, match[2]) for match in _REFERENCE.finditer(value)}
        for text, (home, key) in found.items():
            target = self._sections.get(home, {}).get(self._spelling(key))
            if target is None and home == "environment":
                target = os.environ.get(key)
            if target is None and home in ("which", "resolve"):  # a workflow's programs and files
                target = shutil.which(key) or key
            if target is None:
                raise InputError(f"{self.name} refers to {key} in [{home}], which it does not set.")
            if depth == _DEEPEST_REFERENCE:
                raise too_large
            target = self._resolved(home, target, depth + 1)
            if len(value) + value.count(text) * len(target) > _LONGEST_VALUE:
                raise too_large
            value = value.replace(text, target)
        return value


def _unindented(text: str) -> str:
    """Return the text without the indentation of lines that set an option.

    configparser would read such a line as more of the value above it.
    """
    return re.sub(r"(?m)^[ \t]+(?=\[|[\w-]+([ \t]*=(?!=)|[ \t]*:[ \t]))", "", text)


def pycbc_parser(sections: Mapping[str, Mapping[str, str]]) -> Any:
    """Return PyCBC's `InterpolatingConfigParser` with these sections, whose values are final."""
    from pycbc.types.config import InterpolatingConfigParser

    parser = InterpolatingConfigParser()
    parser.remove_section("environment")
    parser._interpolation = configparser.Interpolation()  # or else "97%" would be an error
    parser.read_dict(sections)
    return parser
