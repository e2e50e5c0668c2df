"""The wheel, and the direction of imports."""

import ast
import subprocess
import sys
import zipfile

import pytest

import gacore
import hil
from hil import files
from tests.support.commands import ROOT

LAYERS = [
    {"errors", "files", "options", "phases", "seeds"},
    {"scenario"},
    {"plant"},
    {"px4"},
    {"parameters"},
    {"standin", "safety", "telemetry"},
    {"ground", "runner"},
    {"campaign"},
    {"cli"},
]


def test_imports_point_one_way():
    rank = {name: level for level, names in enumerate(LAYERS) for name in names}
    for path in (ROOT / "hil").rglob("*.py"):
        home = path.relative_to(ROOT / "hil").with_suffix("").parts[0]
        if home not in rank or path.name == "__main__.py":  # an entry point
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "hil":
                for used in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert used == home or rank[used] < rank[home] or rank[home] == rank[used] == 0, (
                        path,
                        used,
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
