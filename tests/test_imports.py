"""The house: who may import whom, who may write evidence, and whether the files that comments name are there."""

import ast
import graphlib
import re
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


def test_the_folders_import_only_those_above_them_in_the_manual():
    table = (ROOT.parent / "docs" / "code.md").read_text().split("| in `smfft_gpu/` |")[1].split("\n\n")[0]
    rows = [re.findall(r"`(\w+)", line.split("|")[1]) for line in table.splitlines()[2:]]
    order = [f"smfft_gpu.{name}" for row in rows for name in row]
    folders = by_folder(imports_by_module())
    assert set(order) == folders.keys() - {"smfft_gpu", "smfft_gpu.__main__"}
    for place, folder in enumerate(order):
        assert folders[folder] - {"smfft_gpu"} <= set(order[:place]), folder


def test_only_the_judge_writes_evidence():
    def is_evidence(target):
        return isinstance(target, ast.Subscript) and re.search(r"evidence|verdicts|findings", ast.unparse(target.value))

    writers = {
        path.relative_to(ROOT).parts[0]
        for folder in ("_judge", "_fit", "_searches", "_advice", "_calls")
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(getattr(node, "ctx", None), ast.Store) and is_evidence(node)
    }
    kernels = {path.parent.name for path in (ROOT.parent / "kernels").glob("*/*") if "Finding*" in path.read_text()}
    assert writers == {"_judge"} and kernels == {"judge"}


def test_the_files_that_the_source_names_exist():
    paths = [*ROOT.rglob("*.py"), *(ROOT.parent / "kernels").rglob("*.*")]
    others = [path for pattern in ("*.py", "profiling/*.py", "tests/**/*.py") for path in ROOT.parent.glob(pattern)]
    known = [path.as_posix() for path in (*paths, *others)]
    for path in paths:
        for name in re.findall(r"(?<![<\w/])[\w/]+\.(?:py|cu|h|cpp)\b", path.read_text()):
            assert any(each.endswith("/" + name) for each in known), f"{path.name} names {name}"
