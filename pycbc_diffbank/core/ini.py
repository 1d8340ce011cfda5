""".ini files as PyCBC's workflows read them: references, joint sections and shared options."""

import configparser
import os
import re
import shutil
from collections.abc import Callable, Mapping, Sequence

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
    def __init__(
        self, paths: Sequence[PathLike], spelling: Callable[[str], str] = str.strip
    ) -> None:
        """`spelling` gives each option's name its one form."""
        self.name, self._spelling = ", ".join(map(str, paths)), spelling
        parser = configparser.ConfigParser(
            interpolation=None,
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
        self._sections: dict[str, dict[str, str]] = {}
        for title in parser.sections() or [parser.default_section]:
            for name in title.split("&"):
                self._extend(name.strip(), parser[title])
        for key, users in self._sections.pop("sharedoptions", {}).items():
            shared = next(
                (
                    name
                    for name in self._sections
                    if spelling(name) == spelling(f"sharedoptions-{key}")
                ),
                None,
            )
            if shared is None:
                raise InputError(
                    f"{self.name} shares {key}, but has no [sharedoptions-{key}]. Add it."
                )
            for name in users.split(","):
                self._extend(name.strip(), self._sections[shared])
            del self._sections[shared]

    @property
    def sections(self) -> list[str]:
        return list(self._sections)

    def options(self, section: str) -> dict[str, str]:
        return {key: self.value(section, key) for key in self.keys(section)}

    def keys(self, section: str) -> list[str]:
        return list(self._sections.get(section, {}))

    def value(self, section: str, key: str) -> str:
        return self._resolved(section, self._sections[section][key])

    def _extend(self, section: str, options: Mapping[str, str | None]) -> None:
        known = self._sections.setdefault(section, {})
        for key, value in options.items():
            if known.setdefault(key, value or "") != (value or ""):
                raise InputError(f"{self.name} gives [{section}] two values of {key}. Keep one.")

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
    """An indented 'option = value' is meant as an option, not as more of the value above it."""
    return re.sub(r"(?m)^[ \t]+(?=\[|[\w-]+([ \t]*=(?!=)|[ \t]*:[ \t]))", "", text)
