"""`python -m hil.run` over real sockets, as a user sees it."""

import os
import pty
import signal
import socket
import subprocess
import time

import numpy as np
import pytest

from hil.runner import px4_process
from tests.support.commands import (
    SHORT,
    Log,
    background,
    command_line,
    hil,
    settings,
    summary_of,
    wait_for_text,
)
from tests.support.links import free_port


def test_rose_is_flown_landed_and_recorded(rose_run):
    folder, done = rose_run
    summary, log = summary_of(folder), Log(folder)
    assert done.returncode == 0
    assert "stand-in (not PX4)" in done.stdout
    assert "tracking 40%" in done.stderr
    assert {path.name for path in folder.iterdir()} == {
        "flight.ulg",
        "summary.json",
        "report.html",
        "scenario.toml",
    }
    assert (summary["autopilot"], summary["outcome"], summary["landed"]) == ("stand-in", "completed", True)

    time, errors = log.errors()
    scored = np.linalg.norm(
        errors[(time >= summary["scored_from_us"] / 1e6) & (time <= summary["scored_to_us"] / 1e6)], axis=1
    )
    assert summary["scored_to_us"] - summary["scored_from_us"] == pytest.approx(21e6, abs=4e4)
    assert [summary["rms_error_m"], summary["max_error_m"]] == pytest.approx(
        [np.sqrt(np.mean(scored**2)), scored.max()], rel=1e-3
    )
    assert summary["rms_error_m"] < 0.04
    assert log.get("tilt_status", "angle").max() == pytest.approx(np.pi / 4, abs=0.01)


@pytest.mark.slow
def test_the_resolved_scenario_flies_the_run_again_but_not_over_it(short_run, tmp_path):
    folder = short_run
    assert hil("run", folder / "scenario.toml", "--out", folder).returncode == 2
    hil("run", folder / "scenario.toml", "--out", tmp_path, "--no-report")
    assert summary_of(tmp_path)["rms_error_m"] == summary_of(folder)["rms_error_m"]


@pytest.mark.slow
def test_a_slower_clock_and_a_pause_change_nothing(short_run, tmp_path):
    with background(
        "run", *SHORT, "--speed", 4, "--out", tmp_path / "slow", output=tmp_path / "out"
    ) as runner:
        wait_for_text(tmp_path / "out", "phase: lead in", runner)
        runner.send_signal(signal.SIGSTOP)
        time.sleep(5.0)
        runner.send_signal(signal.SIGCONT)
        assert runner.wait(120) == 0
    assert (Log(short_run).errors()[1] == Log(tmp_path / "slow").errors()[1]).all()


def test_missed_limits_exit_with_1(tmp_path):
    done = hil("run", *SHORT, *settings("limits.rms_error=1e-6"), "--out", tmp_path)
    assert (done.returncode, summary_of(tmp_path)["outcome"]) == (1, "limits-missed")


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_levels_the_tilt_and_lands(tmp_path, number):
    arguments = [
        *SHORT,
        *settings("duration=3000", "tilt.angle_deg=45"),
        "--out",
        tmp_path / "run",
    ]
    with background("run", *arguments, output=tmp_path / "out") as runner:
        wait_for_text(tmp_path / "out", "phase: tracking", runner)
        runner.send_signal(number)
        assert runner.wait(120) == 1
    summary, log = summary_of(tmp_path / "run"), Log(tmp_path / "run")
    assert (summary["reason"], summary["landed"]) == (f"interrupted by {number.name}", True)
    assert abs(log.get("tilt_status", "angle", log.entered("handing back"))) < 0.02


@pytest.mark.slow
def test_after_kill_9_the_log_opens_and_lacks_under_a_second(tmp_path):
    with background("run", "--speed", 2, "--out", tmp_path / "run", output=tmp_path / "out") as runner:
        wait_for_text(tmp_path / "out", "phase: takeoff", runner)
        wait_for_text(tmp_path / "out", "phase: lead in", runner)
    last_seen = float((tmp_path / "out").read_text().splitlines()[-1].split()[0])
    log = Log(tmp_path / "run")
    assert not log.ulog.file_corruption
    assert log.time("vehicle_local_position")[-1] > last_seen - 1.0


@pytest.mark.slow
def test_a_terminal_gets_a_live_line(tmp_path):
    master, slave = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        command_line("run", *SHORT, "--speed", 8, "--out", tmp_path),
        stdout=slave,
        stderr=slave,
        env=environment,
    ) as runner:
        os.close(slave)
        screen = b""
        with pytest.raises(OSError, match="Input/output"):  # noqa: PT012
            while chunk := os.read(master, 65536):
                screen += chunk
    os.close(master)
    assert runner.returncode == 0
    assert all(
        word in screen for word in (b"\x1b[2K", b"takeoff 0%", b"error 0.0", b"tilt 0 deg", b"link 0 ms")
    )


def test_without_a_px4_it_says_how_to_get_one(tmp_path):
    for extra in ([], ["--plant", "external"]):
        done = hil("run", "--sitl", "--instance", 8, *extra, env={"PX4_DIR": str(tmp_path)}, cwd=tmp_path)
        assert done.returncode == 3
        assert "docs.px4.io" in done.stderr
        assert "without --sitl works now" in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_px4_that_dies_at_once_is_diagnosed(tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "px4").write_text("#!/bin/sh\necho no such airframe\nexit 7\n")
    (tmp_path / "bin" / "px4").chmod(0o755)
    done = hil("run", "--sitl", "--px4", tmp_path, "--out", tmp_path / "run")
    assert done.returncode == 3
    assert "exited with status 7" in done.stdout
    assert "no such airframe" in done.stdout


def test_a_port_in_use_a_missing_device_and_a_slow_line_are_named(tmp_path):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", port := free_port()))
        cases = [
            (["--flight", f"udp://:{port}"], 3, "Another program may hold the port"),
            (["--hitl", tmp_path / "ttyNone"], 3, "Check the cable"),
            (["--hitl", tmp_path / "ttyNone", "--baud", 115200], 2, "--baud to 921600"),
            (["--flight", "http://example"], 2, "expected /dev/ttyACM0"),
        ]
        for arguments, status, words in cases:
            done = hil("run", "hover", *arguments, cwd=tmp_path)
            assert (done.returncode, words in done.stderr) == (status, True), done.stderr


def test_a_packaged_sitl_is_found_by_its_folder_its_program_and_the_search(tmp_path, monkeypatch):
    package = tmp_path / "opt" / "px4"
    for folder in (package / "etc", package / "bin", tmp_path / "bin"):
        folder.mkdir(parents=True)
    (package / "bin" / "px4").touch(0o755)
    (tmp_path / "bin" / "px4").symlink_to(package / "bin" / "px4")
    assert px4_process.find_build(package) == px4_process.find_build(tmp_path / "bin" / "px4") == package
    monkeypatch.delenv("PX4_DIR", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    for packages, path in (((package,), ""), ((), str(tmp_path / "bin"))):
        monkeypatch.setattr(px4_process, "PACKAGES", packages)
        monkeypatch.setenv("PATH", path)
        assert px4_process.find_build() == package


@pytest.mark.slow
def test_without_the_jit_a_flight_is_the_same(tmp_path):
    rose = ["rose", "--direct", *settings("duration=1", "tilt.at=0.5", "limits.score_from=0"), "--no-report"]
    compiled = hil("run", *rose, "--out", tmp_path / "compiled")
    plain = hil("run", *rose, "--out", tmp_path / "plain", env={"NUMBA_DISABLE_JIT": "1"})
    assert (compiled.returncode, plain.returncode, "compiling" in plain.stderr) == (0, 0, False)
    assert Log(tmp_path / "plain").errors()[1] == pytest.approx(
        Log(tmp_path / "compiled").errors()[1], abs=1e-6
    )
