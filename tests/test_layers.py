"""No import runs in a circle, among Python's modules or the crate's files and folders."""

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


def paths_in(use):
    """`a::{b, c::d}` is `a::b` and `a::c::d`."""
    use = re.sub(r"\s+as\s+\w+|\s", "", use)
    while inner := re.search(r"([\w:]*)\{([^{}]*)\}", use):
        paths = ",".join(inner[1] + name for name in inner[2].split(",") if name)
        use = use[: inner.start()] + paths + use[inner.end() :]
    return [tuple(path.split("::")) for path in use.split(",")]


def test_the_crates_files_import_in_no_circle():
    code = {}
    for file in (ROOT / "src").rglob("*.rs"):
        module = file.relative_to(ROOT / "src").with_suffix("").parts
        text = file.read_text(encoding="utf-8").split("#[cfg(test)]\nmod tests")[0]
        code[module[:-1] if file.stem in ("mod", "lib") else module] = re.sub("//.*", "", text)

    def from_root(module, path):
        if path[0] == "super":
            return from_root(module[:-1], path[1:] if path[1] == "super" else ("self", *path[1:]))
        starts = {"crate": (), "self": module}
        if path[0] in starts:
            return starts[path[0]] + path[1:]
        return module + path if module + path[:1] in code else None

    used, exported = {module: [] for module in code}, {}
    for module, text in code.items():
        uses = re.findall(r"(pub\S* )?use ([^;]+);", text)
        others = re.findall(r"(?<![\w:])\w+(?:::\w+)+", re.sub("use [^;]+;", "", text))
        for is_export, use in [*uses, *(("", path) for path in others)]:
            for path in filter(None, (from_root(module, path) for path in paths_in(use))):
                if is_export:
                    exported[module + path[-1:]] = path
                else:
                    used[module].append(path)

    def defining_file(path):
        depth = max(count for count in range(len(path) + 1) if path[:count] in code)
        source = exported.get(path[: depth + 1], path[: depth + 1])
        return path[:depth] if source == path[: depth + 1] else defining_file(source)

    graph = {module: set(map(defining_file, paths)) - {module} for module, paths in used.items()}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index(("select", "search")) < order.index(("fit", "robust"))
