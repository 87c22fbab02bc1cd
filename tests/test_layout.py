"""The package's shape: which way imports point, and that a name means one thing."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from support import ROOT

LAYERS = (
    "errors numerics gpcm families em starts spec.data spec.formulas spec fitting results selection"
)
LAYERS = [f"moeclust.{name}" for name in f"{LAYERS} inference plotting api sklearn".split()]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "moeclust").rglob("*.py")
}


def imports(module, nodes):
    """The package's modules that some statements import."""
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.level:
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for name in node.names:
                yield f"{base}.{name.name}" if f"{base}.{name.name}" in MODULES else base


def height(module):
    inside = (k for k, layer in enumerate(LAYERS) if f"{module}.".startswith(f"{layer}."))
    return next(inside, len(LAYERS))


def test_imports_point_down_the_layers():
    for module, tree in MODULES.items():
        for imported in imports(module, tree.body):
            assert height(imported) <= height(module), (module, imported)


def test_there_is_no_circle_even_of_late_imports():
    graph = {module: [*imports(module, ast.walk(tree))] for module, tree in MODULES.items()}
    assert set(TopologicalSorter(graph).static_order()) >= set(MODULES)


def test_the_top_level_holds_no_machinery():
    loose = {path.name for path in (ROOT / "moeclust").glob("*.py")}
    assert loose == {"__init__.py", "__main__.py", "errors.py", "moved.py"}


def test_no_two_classes_share_a_name():
    nodes = (node for tree in MODULES.values() for node in ast.walk(tree))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
