"""No module of frgrun imports itself through others: not inside a function, nor for types alone."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name

import pytest

from tests.support import ROOT


def imports_of(package):
    """module -> the modules of the `package` that it imports anywhere in its text."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for path in package.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in paths}
    graph = {}
    for name, path in paths.items():
        found = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                origin = resolve_name(
                    "." * node.level + (node.module or ""), name.rpartition(".")[0]
                )
                inside = (f"{origin}.{alias.name}" for alias in node.names)
                found |= {each if each in modules else origin for each in inside}
        graph[name.removesuffix(".__init__")] = found & modules
    return graph


def test_frgrun_has_no_cycle_of_imports():
    """The package's own `__init__` imports nothing: it only lists the public names for type
    checkers, and loads each on first use. So a module may read the version from it."""
    graph = imports_of(ROOT / "frgrun") | {"frgrun": set()}
    assert "frgrun.engine.problem" in graph["frgrun.engine.search"]
    TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    "back",
    [
        "if TYPE_CHECKING:\n    from toy.first import A",
        "def later():\n    import toy.first",
        "from . import first",
    ],
)
def test_a_cycle_would_be_found(tmp_path, back):
    (package := tmp_path / "toy").mkdir()
    (package / "first.py").write_text("from toy import second")
    (package / "second.py").write_text(back)
    with pytest.raises(CycleError):
        TopologicalSorter(imports_of(package)).prepare()
