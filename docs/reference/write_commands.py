"""Write commands.md from the commands' parsers. A test fails if it is out of date."""

from pathlib import Path

from pycbc_diffbank.cli import compare, compress, describe, generate, mass_model, merge, verify

INTRODUCTION = """# Commands

Each command's `--help`. Groups of options that it shares with `pycbc_diffbank_generate` are given
there alone. [Regions and rules](options.md) says more, and
[Bring your configuration](../how-to/configuration.md) has other generators' spellings.
"""


def page():
    parts, known = [INTRODUCTION], set()
    for module in (generate, verify, compare, merge, compress, mass_model, describe):
        paragraphs = module.parser().format_help().strip().split("\n\n")
        own = [text for text in paragraphs if text not in known]
        known = known or set(paragraphs)
        parts.append(f"## {module.NAME}\n\n```text\n" + "\n\n".join(own) + "\n```\n")
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("commands.md").write_text(page())
