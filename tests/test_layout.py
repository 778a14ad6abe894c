import ast

import pytest

from support import ROOT

PACKAGE = ROOT / "pipeline" / "townmet"
# Each layer may import those before it.
LAYERS = [
    "common",
    "formulas",
    "interpolation",
    "elements",
    "parsing",
    "townships",
    "settings",
    "stations",
    "readers",
    "subdaily",
    "checks",
    "ingest",
    "download",
    "archive",
    "update",
    "summaries",
    "export",
    "evaluation",
    "service",
    "viewer",
    "cli",
]


@pytest.mark.parametrize(
    "layer", [path.parent.name for path in sorted(PACKAGE.glob("*/__init__.py"))]
)
def test_imports_run_one_way(layer):
    later = {f"townmet.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]}
    for path in (PACKAGE / layer).rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        assert not later & {".".join(module.split(".")[:2]) for module in modules}, path
