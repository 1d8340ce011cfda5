import ast

import pytest
from commands import ROOT

pytestmark = pytest.mark.quick

LAYERS = [
    "cli",
    "report",
    "comparison",
    "generation",
    "verification",
    "request",
    "fitting",
    "sub_banks",
    "earlier",
    "compression",
    "placement",
    "matching",
    "reference",
    "geometry",
    "problem",
    "io",
    "plugin",
    "waveforms",
    "noise",
    "bank",
    "identities",
    "plots",
    "markup",
    "columns",
    "tables",
    "parameters",
    "kernels",
    "arrays",
    "internals",
    "errors",
    "version",
]


def test_imports_run_down_the_layers():
    package = ROOT / "pycbc_diffbank"
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and parts[0] in LAYERS:
                imported = (node.module or node.names[0].name).split(".")[0]
                assert LAYERS.index(imported) > LAYERS.index(parts[0]), path


def test_every_module_has_a_layer():
    found = {path.stem for path in (ROOT / "pycbc_diffbank").iterdir() if path.name[0] != "_"}
    assert found == {*LAYERS, "py"}


def test_the_cli_folder_holds_commands_only():
    modules = {path.stem for path in (ROOT / "pycbc_diffbank/cli").glob("[!_]*.py")}
    assert {"pycbc_diffbank_" + name for name in modules} == {
        path.name for path in (ROOT / "bin").iterdir()
    }
