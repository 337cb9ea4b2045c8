"""No files import each other, even for a type annotation or inside a function."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "spreg_ext"


def import_graph(package):
    files = {
        ".".join(file.relative_to(package.parent).with_suffix("").parts): file
        for file in package.rglob("*.py")
    }

    def imports(name):
        for node in ast.walk(ast.parse(files[name].read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                home = resolve_name(relative, name.rpartition(".")[0])
                for alias in node.names:
                    options = f"{home}.{alias.name}", home, f"{home}.__init__"
                    yield next((option for option in options if option in files), "")

    return {name: {*imports(name)} & {*files} for name in files}


def test_no_files_import_each_other():
    graph = import_graph(PACKAGE)
    assert "spreg_ext.results.fit" in graph["spreg_ext.sarar.model"]
    TopologicalSorter(graph).prepare()


def test_a_circle_of_annotations_is_found(tmp_path):
    (tmp_path / "model.py").write_text("from . import words")
    (tmp_path / "words.py").write_text("if TYPE_CHECKING:\n    from .model import A")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(tmp_path)).prepare()
