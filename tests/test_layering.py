"""`ir` imports nothing of the project, and `backends` only `ir`."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ALLOWED = {"ir": ("droc.ir",), "backends": ("droc.ir", "droc.backends")}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_what_lies_below(layer):
    files = list((ROOT / layer).rglob("*.py"))
    own = {(path.name, name) for path in files for name in imports(path) if name.startswith("droc")}
    assert own
    assert [pair for pair in own if not pair[1].startswith(ALLOWED[layer])] == []


def test_editors_see_the_package_as_it_is_installed():
    sources = [*(ROOT / "compiler").iterdir(), *(ROOT / n for n in ("ir", "backends", "examples"))]
    wanted = {path.name: path.resolve() for path in sources if path.name != "__pycache__"}
    links = [path for path in (ROOT / ".typing/droc").iterdir() if path.name != "__pycache__"]
    assert {link.name: link.resolve() for link in links} == wanted
