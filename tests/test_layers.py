"""No import runs in a circle, between Python's modules or between the crate's folders."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_python_modules_import_in_no_circle():
    source = ROOT / "python"
    paths = {
        ".".join(path.relative_to(source).with_suffix("").parts).removesuffix(".__init__"): path
        for path in source.rglob("*.py")
    }

    def imports(path):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for name in node.names if isinstance(node, ast.ImportFrom) else []:
                inner = f"{node.module}.{name.name}"
                yield inner if inner in {*paths, "robpp._core"} else node.module

    graph = {module: set(imports(path)) for module, path in paths.items()}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("robpp._pca") < order.index("robpp._robust")


def test_the_choice_of_rows_lies_below_the_fits_and_no_folders_import_each_other():
    def imports(folder):
        text = "".join(path.read_text(encoding="utf-8") for path in folder.rglob("*.rs"))
        return set(re.findall(r"crate::([a-z_]+)::", re.sub("//.*", "", text))) - {folder.name}

    graph = {folder.name: imports(folder) for folder in (ROOT / "src").iterdir() if folder.is_dir()}
    order = list(TopologicalSorter(graph).static_order())
    layers = ["axes", "select", "limits", "diagnostics", "model", "fit"]
    assert sorted(layers, key=order.index) == layers
    assert not graph["select"] & {"scatter", "cells"}
