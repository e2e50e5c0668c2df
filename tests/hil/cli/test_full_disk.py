"""Files that cannot be written. A limit on a file's size makes the system refuse as a full disk does."""

import asyncio
import contextlib
import errno
import importlib
import json
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from hil import AutopilotError, InputError, LiveSetpoint, RunMode, RunOptions, fly
from hil.campaign.cases import Case
from hil.campaign.flights import fly_cases, job_for
from hil.cli.app import app
from hil.files import write_new
from hil.ground import log_download
from hil.telemetry.feed import Feed
from tests.support.bench import scenario
from tests.support.commands import SHORT, Log, command_line, summary_of

resource = pytest.importorskip("resource", reason="no limit on a file's size on this system")
DIRECT = ["run", "hover", "--direct", "--set", "duration=1"]


@pytest.fixture(autouse=True)
def caches_spared(monkeypatch):
    """Python and matplotlib would keep a cache file that the limit has cut short."""
    importlib.import_module("matplotlib.font_manager")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")


@contextlib.contextmanager
def room_for(size):
    """Gives a function that changes the size."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)

    def limit(size):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))

    try:
        limit(before[0] if size is None else size)
        yield limit
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def hil(*arguments):
    """In this process, so that the limit does not touch what it prints."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def files_in(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


def fill_at_take_off(monkeypatch, limit, size):
    begin = Feed.begin
    monkeypatch.setattr(Feed, "begin", lambda *arguments: (limit(size), begin(*arguments)))


@pytest.mark.slow
def test_a_flight_goes_on_when_the_disk_fills_and_then_says_what_is_missing(tmp_path, monkeypatch, short_run):
    with room_for(None) as limit:
        fill_at_take_off(monkeypatch, limit, 0)
        done = hil("run", *SHORT, "--out", tmp_path)
    assert (done.exit_code, "summary.json" in files_in(tmp_path)) == (2, False)
    assert f"error: cannot write all of {tmp_path / 'flight.ulg'}: File too large" in done.stderr
    printed = json.loads(done.stderr.partition("summary.json: File too large. It is:\n")[2])
    undisturbed = summary_of(short_run)
    for key in ("outcome", "rms_error_m", "landed"):
        assert printed[key] == undisturbed[key]


def test_a_log_with_a_gap_fails_the_command_though_the_summary_fits(tmp_path, monkeypatch):
    with room_for(None) as limit:
        fill_at_take_off(monkeypatch, limit, 30_000)
        done = hil(*DIRECT, "--no-report", "--out", tmp_path)
    assert (done.exit_code, summary_of(tmp_path)["log_lost_s"] > 0.0) == (2, True)
    assert not Log(tmp_path).ulog.file_corruption


def test_a_program_gets_its_summary_and_what_could_not_be_written(tmp_path, monkeypatch):
    with room_for(None) as limit:
        fill_at_take_off(monkeypatch, limit, 1_000_000)
        summary = fly(scenario(duration=1.0), RunOptions(mode=RunMode.DIRECT, out=tmp_path))
    assert summary.write_errors == (f"cannot write {tmp_path / 'report.html'}: File too large",)
    assert files_in(tmp_path) == ["flight.ulg", "scenario.toml", "summary.json"]


@pytest.mark.slow
def test_a_live_flight_leaves_no_part_of_its_path_to_be_flown_again(tmp_path, monkeypatch):
    options = RunOptions(
        out=tmp_path, report=False, reference=lambda *_: LiveSetpoint(velocity=(0.1, 0.0, 0.0))
    )
    with room_for(None) as limit:
        fill_at_take_off(monkeypatch, limit, 100)
        summary = fly(scenario("live", duration=0.5, height=2.0), options)
    assert f"cannot write {tmp_path / 'trajectory.csv'}: File too large" in summary.write_errors
    assert "trajectory.csv" not in files_in(tmp_path)


@pytest.mark.parametrize(
    "arguments",
    [
        ["init"],
        ["mujoco"],
        ["preview", "hover"],
        ["params", "generate", "--target", "sitl", "--out", "a.params"],
        DIRECT,
    ],
    ids=lambda arguments: arguments[0],
)
def test_no_command_leaves_half_a_file(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    with room_for(300):
        done = hil(*arguments)
    assert (done.exit_code, files_in(tmp_path)) == (2, [])
    assert "error: cannot write" in done.stderr


def test_an_export_names_the_file_that_it_could_not_write(tmp_path, monkeypatch, short_run):
    monkeypatch.setattr("hil.telemetry.report.flight_report.write_report", lambda *_: None)
    with room_for(300):
        done = hil("report", short_run, "--csv", tmp_path)
    assert (done.exit_code, files_in(tmp_path)) == (2, [])
    assert f"cannot write {tmp_path}" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="no /dev/full on this system")
def test_output_that_is_sent_to_a_full_disk_fails_the_command():
    with open("/dev/full", "w") as full:
        done = subprocess.run(command_line("", "list"), stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, "error: cannot write the output: No space left on device\n")


def test_without_hard_links_a_file_is_still_written_and_none_overwritten(tmp_path, monkeypatch):
    def as_on_fat(*_):
        raise PermissionError(errno.EPERM, os.strerror(errno.EPERM))

    monkeypatch.setattr(os, "link", as_on_fat)
    write_new(tmp_path / "a.txt", "first")
    with pytest.raises(InputError, match="nothing is overwritten"):
        write_new(tmp_path / "a.txt", "second")
    assert (files_in(tmp_path), (tmp_path / "a.txt").read_text()) == (["a.txt"], "first")


def test_a_log_that_was_fetched_only_in_part_is_not_kept(tmp_path, monkeypatch):
    async def half(system, entry, scratch, progress):
        (scratch / "log.ulg").write_bytes(bytes(entry.size_bytes // 2))
        return scratch / "log.ulg"

    monkeypatch.setattr(log_download, "_by_log_protocol", half)
    entry = SimpleNamespace(id=1, date="2026-01-01T00:00:00Z", size_bytes=1000)
    with pytest.raises(AutopilotError, match="only 500 of"):
        asyncio.run(log_download.download(None, entry, tmp_path, print))
    assert files_in(tmp_path) == []


@pytest.mark.slow
def test_a_campaigns_flight_without_room_is_lost_and_not_refused(tmp_path):
    job = job_for(scenario(duration=0.5), RunMode.STAND_IN, None)._replace(folder=tmp_path)
    with room_for(300):
        [row] = fly_cases(job, [Case(0, 1, {})])
    assert (row["outcome"], "File too large" in row["reason"]) == ("lost", True)
