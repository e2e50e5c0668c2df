"""The wheel, and the direction of imports."""

import ast
import importlib
import subprocess
import sys
import zipfile
from collections import Counter

import pytest

import gacore
import hil
from hil import files
from hil.runner.backends.base import Backend
from tests.support.commands import ROOT

LAYERS = [
    "cli", "gym", "model_files", "identification", "campaign", "runner", "gazebo", "mission", "live",
    "stability", "sim", "ground", "mocap", "safety", "telemetry", "standin", "routes", "parameters", "xrce",
    "px4", "plant", "scenario", "controllers", "policy", "options", "setpoints", "processes", "files",
    "seeds", "version", "errors",
]  # fmt: skip
SOURCES = {
    path.relative_to(ROOT / "hil"): ast.parse(path.read_text()) for path in (ROOT / "hil").rglob("*.py")
}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def layer_of(path):
    """None for an entry point, which may only import the commands."""
    home = path.with_suffix("").parts[0]
    return home if home in LAYERS and path.name != "__main__.py" else None


def test_imports_point_one_way():
    for path, tree in SOURCES.items():
        used = {name.split(".")[1] for name in imports(tree) if name.startswith("hil.")}
        if home := layer_of(path):
            assert all(LAYERS.index(other) >= LAYERS.index(home) for other in used), path
        elif path.name != "__init__.py":
            assert (used, len(tree.body) <= 5) == ({"cli"}, True), path


def test_the_protocols_know_no_vehicle_and_the_mission_no_socket_or_file():
    barred = {
        "px4": ("hil.plant", "hil.scenario"),
        "xrce": ("hil.plant", "hil.scenario", "socket", "asyncio"),
        "mission": ("socket", "asyncio", "pathlib", "hil.px4.ports"),
    }
    for path, tree in SOURCES.items():
        assert not [
            name for name in imports(tree) if name.startswith(("gacore._", *barred.get(layer_of(path), ())))
        ], path


def test_only_the_top_sees_the_whole_scenario_or_asks_for_a_mode_by_name():
    top = (
        "cli/",
        "gym/",
        "campaign/",
        "scenario/",
        "__init__.py",
        "options.py",
        "runner/setup",
        "runner/flight",
        "runner/check",
        "runner/margins",
    )
    for path, tree in SOURCES.items():
        named = [
            node
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "RunMode"
        ]
        whole = [name for name in imports(tree) if name.endswith(".Scenario")]
        assert path.as_posix().startswith(top) or not (named or whole), path


def test_only_the_routes_package_asks_for_a_route_by_name():
    own = ("hil.routes.allocator", "hil.routes.gimbal", "hil.routes.actuator")
    for path, tree in SOURCES.items():
        assert layer_of(path) == "routes" or not [name for name in imports(tree) if name.startswith(own)], (
            path
        )


def test_each_class_has_a_name_of_its_own_and_says_what_it_is():
    trees = [*SOURCES.values(), *(ast.parse(path.read_text()) for path in (ROOT / "gacore").rglob("*.py"))]
    classes = [
        node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef) and node.name[0] != "_"
    ]
    assert not [name for name, count in Counter(node.name for node in classes).items() if count > 1]
    assert not [node.name for node in classes if not ast.get_docstring(node)]


def test_the_tests_mirror_the_packages():
    packages = {name for name in LAYERS if (ROOT / "hil" / name).is_dir()}
    assert {path.parent.name for path in (ROOT / "tests" / "hil").glob("*/test_*.py")} == packages


def test_each_mode_has_its_back_end():
    for mode in hil.RunMode:
        assert issubclass(
            importlib.import_module(f"hil.runner.backends.{mode.name.lower()}").BACKEND, Backend
        )


@pytest.mark.parametrize("package", [gacore, hil])
def test_every_public_name_exists(package):
    assert all(hasattr(package, name) for name in package.__all__)


def test_help_loads_nothing_heavy():
    script = "import sys, hil.__main__; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    assert "typer" in loaded
    assert not {"numpy", "numba", "pydantic", "pymavlink", "mavsdk"} & set(loaded)


def test_the_wheel_holds_every_shipped_file(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    names = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    data = [path for folder in (files.SCENARIOS, files.FIRMWARE_PARAMS) for path in folder.rglob("*.*")]
    assets = [path for pattern in ("*.js", "*.css") for path in (ROOT / "hil").rglob(pattern)]
    assert {f"hil/data/{path.relative_to(ROOT)}" for path in data} | {
        str(path.relative_to(ROOT)) for path in assets
    } <= names
    assert {"gacore/py.typed", "hil/py.typed"} <= names
