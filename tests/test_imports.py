"""The package's modules, and its folders, import each other in one direction only."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import pytest

import smfft_gpu

ROOT = Path(smfft_gpu.__file__).parent


def imports_by_module():
    """Those inside functions and for type checking count too."""
    paths = {".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path for path in ROOT.rglob("*.py")}
    modules = {name.removesuffix(".__init__") for name in paths}
    graph = {}
    for name, path in paths.items():
        found = graph[name.removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                found |= {own if (own := f"{base}.{each.name}") in modules else base for each in node.names} & modules
    return graph


def by_folder(graph):
    folders = {}
    for module, imported in graph.items():
        own, *others = (".".join(name.split(".")[:2]) for name in (module, *imported))
        folders.setdefault(own, set()).update(set(others) - {own})
    return folders


@pytest.mark.parametrize("grouped", [dict, by_folder])
def test_there_is_no_import_circle(grouped):
    graph = grouped(imports_by_module())
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("smfft_gpu._backends") < order.index("smfft_gpu._searches") < order.index("smfft_gpu._plan")
