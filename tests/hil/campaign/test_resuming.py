"""A stored row counts only while all that made it is unchanged."""

import json
import sys

import pytest

from hil.campaign import origin, sweep
from hil.campaign.sweep import run_campaign
from tests.support.campaigns import stored_rows, table

LAW = """
from pathlib import Path
from examples.my_plugins import Simple
from gains import SCALE

class Law(Simple):
    def __call__(self, observation, reference):
        from parts import trim

        command = super().__call__(observation, reference)
        if not hasattr(self, "weight"):
            self.weight = float(Path(__file__).with_name("weight.txt").read_text())
            Path(__file__).with_name("log.txt").write_text(str(id(self)))
        return command._replace(thrust=command.thrust * SCALE * trim.SCALE * self.weight * 1.0)
"""
FILES = {
    "law.py": LAW,
    "gains.py": "SCALE = 1.0",
    "parts/trim.py": "SCALE = 1.0",
    "weight.txt": "1.0",
    "own.toml": 'extends = "frame.toml"',
    "frame.toml": 'extends = "tiltquad"\ndrag = 1.0e-1',
    "path.csv": "t,x,y,z\n0,0,0,0\n1,0.1,0,0\n2,0.5,0,0\n3,0.9,0,0\n4,1.0,0,0\n",
}
START = 'scenario = "circle"\nmin_pass_rate = 0\n[set]\nduration = 3\nlimits.score_from = 0\n'
ON_A_PATH = 'trajectory = { kind = "csv", file = "path.csv", frame = "NED" }\n'
LAWS = '[grid]\n"controller.name" = ["ga", "law.py:Law"]'


@pytest.fixture
def errors_of(in_process, tmp_path, monkeypatch):
    """Runs a campaign beside `FILES`, always into the same folder."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write(tmp_path, FILES)

    def run(text):
        (tmp_path / "c.toml").write_text(START + text)
        run_campaign(str(tmp_path / "c.toml"), out=tmp_path / "out")
        return [float(row["rms_error_m"]) for row in table(tmp_path / "out")]

    return run


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "edited"),
    [
        *((LAWS, name) for name in ("law.py", "gains.py", "parts/trim.py", "weight.txt")),
        ('[grid]\nvehicle = ["tiltquad", "own.toml"]', "frame.toml"),
    ],
)
def test_after_an_edit_its_cases_fly_again_and_the_old_rows_are_kept(text, edited, errors_of, tmp_path):
    before, rows = errors_of(text), stored_rows(tmp_path / "out")
    assert (errors_of(text), stored_rows(tmp_path / "out")) == (before, rows)

    write(tmp_path, {edited: FILES[edited].replace("1.0", "1.05")})
    after = errors_of(text)
    assert (after[0] == before[0], after[1] == before[1]) == (True, False)
    assert stored_rows(tmp_path / "out")[:-1] == rows
    assert [float(row["rms_error_m"]) for row in table(tmp_path / "out" / "superseded")] == before


@pytest.mark.slow
def test_a_trajectory_file_in_the_grid_counts_too(errors_of, tmp_path, caplog):
    text = ON_A_PATH + '[grid]\n"trajectory.file" = ["other.csv"]'
    write(tmp_path, {"other.csv": FILES["path.csv"]})
    before = errors_of(text)
    write(tmp_path, {"other.csv": FILES["path.csv"].replace("0.5,0", "0.5,0.3")})
    assert errors_of(text) != before
    assert "other.csv has changed" in caplog.text


@pytest.mark.slow
def test_a_plug_in_that_an_edit_has_broken_fails_the_campaign(errors_of, tmp_path):
    errors_of(LAWS)
    write(tmp_path, {"gains.py": "SCALE = "})
    summary, _ = run_campaign(str(tmp_path / "c.toml"), out=tmp_path / "out")
    assert (summary["outcomes"]["lost"], summary["flown"]) == (1, 2)


def test_two_plug_ins_each_get_the_modules_beside_them(errors_of, tmp_path):
    write(tmp_path / "other", FILES | {"gains.py": "SCALE = 1.05"})
    first, other = errors_of('[grid]\n"controller.name" = ["law.py:Law", "other/law.py:Law"]')
    assert first != other


@pytest.mark.slow
def test_rows_of_other_code_fly_again(errors_of, tmp_path, monkeypatch, caplog):
    with monkeypatch.context() as earlier:
        earlier.setattr(origin, "this_release", lambda: "0.1.0+edited")
        errors_of("")
    errors_of("")
    assert "release 0.1.0+edited flew them" in caplog.text
    assert table(tmp_path / "out")[0]["release"] == origin.this_release()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "least_in_lanes", "counted"),
    [
        (LAWS, 200, [True, False]),
        ('[grid]\n"vehicle.rotors.lag" = [0.03, 0.05]', 200, [True, False]),
        ('[grid]\nvehicle = ["own.toml"]', 200, [False]),
        ('[grid]\n"wind.scale" = [1, 2]', 2, [False, False]),
    ],
)
def test_an_earlier_releases_row_counts_only_if_it_can_be_trusted(
    text, least_in_lanes, counted, errors_of, tmp_path, monkeypatch
):
    monkeypatch.setattr(sweep, "LEAST_IN_LANES", least_in_lanes)
    errors_of(text)
    store = tmp_path / "out" / "results.jsonl"
    header, *rows = map(json.loads, store.read_text().splitlines())
    for row in rows:
        del row["origin"]
        row["rms_error_m"] = 7.0
    store.write_text("".join(json.dumps(line) + "\n" for line in (header, *rows)))
    assert [error == 7.0 for error in errors_of(text)] == counted
