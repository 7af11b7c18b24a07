"""Imports run one way, counting those inside functions and those for typing."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# From the bottom up. A module may import its own layer and those below.
LAYERS = [
    "ir",
    "backends limits startup",
    "syntax data",
    "certificate.check certificate.search",
    "atoms",
    "algebra",
    "passes",
    "frontend",
    "ambiguity",
    "methods",
    "certificate diagnosis reports symbolic solving solution extending",
    "api inputs modelling program study editor",
    "cli __main__",
]


def name_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(part for part in parts if part not in ("compiler", "__init__"))


FILES = {
    name_of(path): path
    for folder in ("ir", "backends", "compiler")
    for path in (ROOT / folder).rglob("*.py")
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def module_of(imported):
    name = imported.partition(".")[2]
    return name if name in FILES else name.rpartition(".")[0]


@pytest.fixture(scope="module")
def graph():
    return {
        name: {module_of(own) for own in imports(path) if own.partition(".")[0] == "droc"}
        for name, path in FILES.items()
    }


def layer(module):
    """The package's own `__init__` stands beside the API."""
    name = f"{module or 'api'}."
    found = [
        (len(part), level)
        for level, parts in enumerate(LAYERS)
        for part in parts.split()
        if name.startswith(f"{part}.")
    ]
    assert found, f"{module} has no layer"
    return max(found)[1]


def test_a_layer_imports_only_what_lies_below(graph):
    pairs = [(name, used) for name in graph for used in graph[name]]
    assert len(pairs) > 1000
    assert [(name, used) for name, used in pairs if layer(used) > layer(name)] == []


def test_no_imports_form_a_circle(graph):
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_the_back_ends_know_only_the_program(graph):
    used = {own for name in graph if name.startswith("backends") for own in graph[name]}
    assert {own.partition(".")[0] for own in used} == {"ir", "backends"}


def test_editors_see_the_package_as_it_is_installed():
    sources = [*(ROOT / "compiler").iterdir(), *(ROOT / n for n in ("ir", "backends", "examples"))]
    wanted = {path.name: path.resolve() for path in sources if path.name != "__pycache__"}
    links = [path for path in (ROOT / ".typing/droc").iterdir() if path.name != "__pycache__"]
    assert {link.name: link.resolve() for link in links} == wanted
