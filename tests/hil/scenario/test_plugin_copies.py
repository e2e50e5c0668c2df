"""A run's folder flies again once the files that it was flown from are gone."""

import logging
import shutil

import pytest

from hil.scenario import load_scenario
from hil.scenario.plugin_copies import PlugInCopies
from tests.support.commands import ROOT, hil, settings, summary_of

LAW = """
import json
from pathlib import Path

from examples.my_plugins import Simple

{imports}


class Law(Simple):
    def __init__(self, airframe, trim):
        super().__init__(airframe)
        self.scale = SCALE * json.loads(Path(trim).read_text())
        self.late = None
        for hidden in Path(__file__).parent.glob(".netrc"):
            hidden.read_text()

    def __call__(self, observation, reference):
        self.late = self.late or float((Path(__file__).parent / "data" / "late.txt").read_text())
        command = super().__call__(observation, reference)
        return command._replace(thrust=command.thrust * self.scale * self.late)
"""
SWAY = """
from examples.my_plugins import Bob as Sway
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "imports"),
    [("lab/law.py:Law", "from gains import SCALE"), ("lab.law:Law", "from .gains import SCALE")],
)
def test_a_direct_flights_folder_flies_alike_elsewhere_whatever_becomes_of_its_sources(
    tmp_path, name, imports
):
    home = tmp_path / "home"
    files = {
        "lab/law.py": LAW.format(imports=imports),
        "lab/gains.py": "SCALE = 1.01",
        "lab/data/late.txt": "1.02",
        "lab/.netrc": "a secret",
        "lab/unused.py": "",
        "paths/sway.py": SWAY,
        "../elsewhere/trim.json": "1.03",
    }
    for file, text in files.items():
        (home / file).parent.mkdir(parents=True, exist_ok=True)
        (home / file).write_text(text)
    installed = {"PYTHONPATH": str(ROOT)}
    keys = (
        "duration=1",
        "trajectory.kind=paths/sway.py:Sway",
        "controller.options.trim=../elsewhere/trim.json",
    )
    words = ["hover", "--direct", "--controller", name, *settings(*keys), "--no-report", "--out", "run"]
    done = hil("run", *words, cwd=home, env=installed)
    assert done.returncode == 0, done.stdout + done.stderr

    moved = (home / "run").rename(tmp_path / "moved")
    shutil.rmtree(tmp_path / "elsewhere")
    (home / "lab" / "gains.py").write_text("SCALE = 2.0")
    shutil.copy(home / "lab" / "gains.py", home)
    assert not {".netrc", "unused.py"} & {path.name for path in moved.rglob("*")}
    assert str(tmp_path) not in (moved / "scenario.toml").read_text() + (moved / "summary.json").read_text()
    hil("run", moved / "scenario.toml", "--no-report", "--out", tmp_path / "again", cwd=home, env=installed)
    first, again = summary_of(moved), summary_of(tmp_path / "again")
    assert (again["mode"], again["rms_error_m"]) == ("direct", first["rms_error_m"])


def test_a_policy_is_copied_with_its_weights(tmp_path):
    for name in ("mine.onnx", "mine.onnx.data"):
        (tmp_path / name).write_text(name)
    flown = load_scenario("hover", [("controller.name", str(tmp_path / "mine.onnx"))])
    copy = PlugInCopies(flown, [], tmp_path / "run").scenario.controller.name
    assert (copy, (tmp_path / "run" / f"{copy}.data").read_text()) == (
        "controller-files/mine.onnx",
        "mine.onnx.data",
    )


def test_a_file_from_outside_the_plug_ins_folder_is_named_and_not_copied(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("hil"), "propagate", True)
    (tmp_path / "far.csv").write_text("1")
    PlugInCopies(load_scenario("hover"), [str(tmp_path / "far.csv")], tmp_path / "run").finish()
    assert f"the run's folder lacks {tmp_path / 'far.csv'}" in caplog.text
    assert not (tmp_path / "run").exists()
