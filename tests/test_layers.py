"""Each layer imports only those before it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
LAYERS = [
    {"arguments", "causes", "extras", "forks", "notices", "result"},
    {"threads"},
    {"spaces"},
    {"krylov"},
    {"preconditioners"},
    {"systems", "effects"},
    {"subspaces"},
    {"convex", "splitting"},
    {"solve"},
    {"algebra", "analysis", "layer"},
    {"__init__"},
    {"chebfun", "jax", "mpi", "plot", "torch"},
    {"cli"},
    {"__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
FILES = sorted(path.relative_to(ROOT) for path in (ROOT / "opsplit").rglob("*.py"))


def imported(path):
    package = ".".join(path.parent.parts)
    for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("path", FILES, ids=str)
def test_imports_follow_the_layers(path):
    own = path.parts[1].removesuffix(".py")
    for name in imported(path):
        top, layer, *_ = *name.split("."), "__init__"
        if top == "opsplit" and layer != own:
            assert LEVEL.get(layer, LEVEL["__init__"]) < LEVEL[own], f"{path} imports {name}"
        assert name.rpartition(".")[2] not in ("pinv", "pinvh", "lstsq")
