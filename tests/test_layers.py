import ast

from commands import ROOT

LAYERS = [
    "cli",
    "report",
    "peers",
    "distributed",
    "verification",
    "placement",
    "geometry",
    "io",
    "plugin",
    "waveforms",
    "noise",
    "files",
    "rules",
    "bank",
    "region",
    "parameters",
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
