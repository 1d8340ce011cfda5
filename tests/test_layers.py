"""The package keeps the structure that docs/architecture.md describes."""

import ast
import graphlib
import re

import pytest
from commands import ROOT

pytestmark = pytest.mark.quick

PACKAGE = ROOT / "pycbc_diffbank"
MODULES = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}
LAYERS = [
    name.removesuffix(".py")
    for name in re.findall(
        r"(?m)^\| `([\w.]+)` \|",
        (ROOT / "docs/architecture.md").read_text().split("## Folders")[1].split("##")[0],
    )
]


def imported_by(module):
    """Also within functions, and for type checkers."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
            for alias in node.names:
                named = [(*base, alias.name), base, (*base, "__init__")]
                yield next(name for name in named if name in MODULES)


def test_imports_run_down_the_layers():
    upward = [
        (module, other)
        for module in MODULES.keys() - {("__init__",)}
        for other in imported_by(module)
        if LAYERS.index(other[0]) < LAYERS.index(module[0])
    ]
    assert not upward


def test_no_imports_form_a_circle():
    order = graphlib.TopologicalSorter({module: set(imported_by(module)) for module in MODULES})
    assert len(list(order.static_order())) == len(MODULES)


def test_every_module_has_a_layer():
    assert {module[0] for module in MODULES} == {*LAYERS, "__init__"}


def test_a_class_name_means_one_thing():
    names = [
        node.name
        for path in MODULES.values()
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef) and node.name[0] != "_"
    ]
    assert not {name for name in names if names.count(name) > 1}


def test_the_cli_folder_holds_commands_only():
    modules = {path.stem for path in (PACKAGE / "cli").glob("[!_]*.py")}
    assert {"pycbc_diffbank_" + name for name in modules} == {
        path.name for path in (ROOT / "bin").iterdir()
    }
