"""The house: each room imports only from the rows below it, and no import leads back to itself."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ROWS = [
    {"_kernels"},
    {"_support"},
    {"_model"},
    {"_optics", "theory"},
    {"_bench"},
    {"methods"},
    {"_calibration"},
    {"_studies", "_io", "interop"},
    {"_cli", "plot"},
]
ROW = {room: height for height, rooms in enumerate(ROWS) for room in rooms}
ONN_ROOMS = ["_data", "_network", "_storage", "_training", "_hardware", "_cli"]


def modules(*folders):
    paths = (path for folder in folders for path in (ROOT / folder).rglob("*.py"))
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in paths
    }


MODULES = modules("jaxmesh", "onn")


def imports(path):
    """The dotted name of everything of ours that a file imports, inside functions too."""
    package = path.relative_to(ROOT).parts[:-1]
    found = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            found += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            module = [node.module] if node.module else []
            found += [".".join([*base, *module, alias.name]) for alias in node.names]
    return [name for name in found if name.split(".")[0] in ("jaxmesh", "onn")]


def pairs(*folders):
    found = [(user, name) for user, path in modules(*folders).items() for name in imports(path)]
    assert len(found) > 20
    return [(user, name) for user, name in found if name != "jaxmesh.__version__"]


def room(name):
    return name.partition(".")[2].partition(".")[0]


def private(name):
    return "._" in name


def test_everything_has_a_room():
    assert {room(name) for name in modules("jaxmesh")} == {"", *ROW}
    assert len(list((ROOT / "jaxmesh").glob("*.py"))) <= 8


def test_the_tests_have_the_same_rooms():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    packages = {path.parent.name.lstrip("_") for path in (ROOT / "jaxmesh").glob("*/__init__.py")}
    assert folders == {"onn", "gpu", *packages}


def test_each_room_imports_only_from_the_rows_below():
    for user, name in pairs("jaxmesh"):
        if name == "jaxmesh":  # the front door, which leads to every room
            assert room(user) == "_cli", user
        else:
            assert name.startswith("jaxmesh."), (user, name)
            assert room(name) == room(user) or ROW[room(name)] < ROW[room(user)], (user, name)


def test_so_does_each_room_of_onn():
    assert {room(name) for name in modules("onn")} == {"", *ONN_ROOMS}
    for user, name in pairs("onn"):
        if name.startswith("onn.") and room(user):
            assert ONN_ROOMS.index(room(name)) <= ONN_ROOMS.index(room(user)), (user, name)


def test_only_the_lower_rooms_and_the_simulation_know_of_the_kernels():
    for user, name in pairs("jaxmesh"):
        if room(name) == "_kernels" and "._self_configuration" not in user:
            assert ROW[room(user)] <= ROW["_optics"], user


def test_onn_stands_on_public_names_and_the_shared_helpers():
    shared = ("onn", "jaxmesh._support.", "jaxmesh._cli.common", "jaxmesh._cli.output")
    shared += ("jaxmesh._model.", "jaxmesh._optics.disguise.", "jaxmesh._bench.")
    shared += ("jaxmesh.methods._registry.lookup",)
    for user, name in pairs("onn"):
        assert name.startswith(shared) or not private(name), (user, name)
    for path in modules("onn").values():
        assert not re.search(r"\bjm(\.\w+)*\._[a-z]", path.read_text()), path


@pytest.mark.parametrize("folder", ["examples", "benchmarks"])
def test_scripts_use_public_names(folder):
    found = [name for path in modules(folder).values() for name in imports(path)]
    assert found
    assert not any(map(private, found))


def test_there_is_no_circle():
    def module_of(name):
        return name if name in MODULES else name.rpartition(".")[0]

    graph = {user: set(map(module_of, imports(path))) for user, path in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)
