"""The rules of the package's layout that `make lint` cannot see."""

import ast
import re
from graphlib import TopologicalSorter

import pytest
from support import EXAMPLES

PACKAGE = EXAMPLES.parent
# Of DOLFINx, of FloPy and of named tuples.
THIRD_PARTIES = ("_cpp_object", "_datadict", "_asdict", "_fields", "_make", "_replace")


@pytest.fixture(scope="module")
def modules():
    """The nodes of each module's syntax tree, by the module's name."""
    nodes_by_module = {}
    for file in {*PACKAGE.rglob("*.py"), *(PACKAGE / "forms").rglob("*.py")}:
        name = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)
        nodes_by_module[name.removesuffix(".__init__")] = list(
            ast.walk(ast.parse(file.read_bytes()))
        )
    return nodes_by_module


@pytest.mark.long
def test_the_files_at_the_top_hold_no_code_of_their_own(modules):
    """They are the package's entrances, its version, and the paths that were released."""
    for file in PACKAGE.glob("*.py"):
        if file.stem != "__init__":
            nodes = modules[f"transport_fem.{file.stem}"]
            assert not any(isinstance(node, ast.FunctionDef | ast.ClassDef) for node in nodes), file
    assert len([path for path in PACKAGE.iterdir() if path.is_file()]) <= 12


def test_no_circle_of_imports_runs_through_a_folders_init(modules):
    """import-linter compares only the modules and folders that lie side by side."""

    def imported(node):
        if isinstance(node, ast.ImportFrom):
            parts = (f"{node.module}.{alias.name}" for alias in node.names)
            return [part if part in modules else node.module for part in parts]
        return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []

    graph = {name: {m for node in nodes for m in imported(node)} for name, nodes in modules.items()}
    assert set(TopologicalSorter(graph).static_order()) >= set(modules)


def test_objects_are_gathered_and_spread_only_through_base_parallel(modules):
    """A communicator's own methods abort above 2 GiB on Open MPI 4."""
    callers = {
        module
        for module, nodes in modules.items()
        for node in nodes
        if isinstance(node, ast.Attribute) and node.attr in ("gather", "bcast")
    }
    assert callers == {"transport_fem.base.parallel"}


def test_one_module_touches_the_internals_of_dolfinx_and_ffcx(modules):
    def is_internal(node):
        match node:
            case ast.Attribute(attr=name) | ast.alias(name=name) | ast.ImportFrom(module=name):
                return not {"_cpp_object", "cpp", "ffcx"}.isdisjoint(name.split("."))

    users = {module for module, nodes in modules.items() if any(map(is_internal, nodes))}
    assert users == {"transport_fem.base.dolfinx_internals"}


def test_a_module_reads_only_the_underscore_names_that_it_defines(modules):
    """Ruff passes those that are imported, inherited, or given to getattr and hasattr."""
    foreign = set()
    for module, nodes in modules.items():
        read, defined = set(), set(THIRD_PARTIES)
        for node in nodes:
            match node:
                case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                    defined.add(name)
                case ast.Attribute(attr=name, ctx=ast.Store()) | ast.Name(name, ast.Store()):
                    defined.add(name)
                case ast.Attribute(attr=name) | ast.alias(name=name):
                    read.add(name)
                case ast.Call(ast.Name("getattr" | "hasattr"), [_, ast.Constant(name), *_]):
                    read.add(name)
        foreign |= {f"{module}: {name}" for name in read - defined if re.match("_[^_]", name)}
    assert not foreign
