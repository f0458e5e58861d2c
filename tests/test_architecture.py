"""Imports run one way."""

import ast
import graphlib
from pathlib import Path

import xglistin

PACKAGE = Path(xglistin.__file__).parent
LAYERS = [
    "core",
    "geometry",
    "io",
    "maps",
    "sar",
    "insar",
    "design",
    "simulate",
    "calibration",
    "datasets",
    "plot",
    "accessor",
    "cli",
    "__main__",
]


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imports(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            inner = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (name if name in MODULES else node.module for name in inner)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


GRAPH = {module: set(imports(module)) & set(MODULES) for module in MODULES}


def test_a_layer_imports_only_those_before_it():
    def rank(module):
        return LAYERS.index(module.split(".")[1]) if "." in module else len(LAYERS)

    assert len(GRAPH["xglistin.accessor"]) > 10
    assert [(module, other) for module in GRAPH for other in GRAPH[module] if rank(other) > rank(module)] == []


def test_no_modules_import_each_other():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) == set(MODULES)
