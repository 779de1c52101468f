"""The layers of docs/architecture.md import only downward."""

import ast
from pathlib import Path

import pytest

import dolfinx_klshell

SOURCE = Path(dolfinx_klshell.__file__).parent
LAYERS = "geometry", "materials", "fem", "inverse", "virtual", "io", "identification", "cli"


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("dolfinx_klshell."))


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_none_above_it(layer):
    files = list((SOURCE / layer).rglob("*.py")) or [SOURCE / f"{layer}.py"]
    above = LAYERS[LAYERS.index(layer) + 1 :]
    assert not [(path, name) for path in files for name in imported_layers(path) if name in above]
