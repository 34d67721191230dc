"""What holds for the package as a whole."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import bigsframe as bf

LAYERS = [
    *["errors", "caveats", "arrays", "codes", "sparse", "memory", "progress"],
    *["tokens", "walks"],
    *["tables", "formulas", "display", "graph", "pairs"],
    *["sampling.laws", "sampling.frame", "sampling.schemes", "sampling.arguments", "sampling"],
    *[
        "weighting",
        "results",
        "chain",
        "design",
        "adjustments",
        "statistics",
        "joins",
        "fields",
        "planning",
        "datasets",
        "__init__",
    ],
]


def layer(parts):
    return LAYERS.index(name if (name := ".".join(parts[:2])) in LAYERS else parts[0])


def test_imports_point_one_way():
    root = Path(bf.__file__).parent
    for path in root.rglob("*.py"):
        own = layer(path.relative_to(root).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bigsframe."):
                assert layer(node.module.split(".")[1:]) <= own, (path, node.module)


def test_no_modules_import_each_other():
    """Imports that are only for type checking count too."""
    root, imports = Path(bf.__file__).parent, {}
    names = {
        path: ".".join(path.relative_to(root.parent).with_suffix("").parts)
        for path in root.rglob("*.py")
    }
    for path, name in names.items():
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        imports[name] = {
            module
            for node in nodes
            if isinstance(node, ast.ImportFrom)
            for module in [node.module, *(f"{node.module}.{each.name}" for each in node.names)]
            if module in names.values()
        }
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(names)


def test_heavy_libraries_load_on_first_use():
    script = "import sys, bigsframe; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    heavy = {"statsmodels", "formulaic", "matplotlib", "joblib", "scipy.stats", "scipy.sparse"}
    assert not heavy & loaded


def test_public_functions_have_examples():
    public = [getattr(module, name) for module in (bf, bf.datasets) for name in module.__all__]
    for thing in filter(callable, public):
        is_exception = isinstance(thing, type) and issubclass(thing, Exception)
        assert is_exception or ">>>" in thing.__doc__, thing
