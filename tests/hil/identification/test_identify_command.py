"""`hil identify` and the scenario `excite`, as a user runs them."""

import math
import shutil

import numpy as np
import pytest

from hil.errors import InputError
from hil.identification.sources import pair_logs
from hil.identification.streams import read_streams
from hil.scenario import load_scenario
from hil.scenario.loading import load_vehicle
from hil.scenario.reference import build_course
from hil.telemetry import ulog
from hil.telemetry.report.ulog_reader import Signal
from tests.support.commands import hil, settings


@pytest.mark.slow
def test_from_a_flight_of_ours_to_a_vehicle_that_flies(tmp_path):
    truth = ["truth.inertia_scale=1.4", "truth.servo_gain_error=-0.1", "truth.servo_offset_deg=2"]
    flown = hil(
        "run",
        "excite",
        "--direct",
        "--no-report",
        "--out",
        tmp_path / "run",
        *settings(*truth, "tilt.angle_deg=12"),
    )
    assert flown.returncode == 0, flown.stdout
    out = tmp_path / "fitted.toml"
    done = hil("identify", tmp_path / "run", "--vehicle", "tiltquad", "--out", out, "--no-report")
    assert done.returncode == 0, done.stderr
    fitted = load_vehicle(out)
    assert fitted.inertia == pytest.approx((0.028, 0.028, 0.049), rel=0.05)
    assert fitted.servo.outputs[0].angles_deg == pytest.approx([-52.0, 56.0], abs=1.5)
    again = hil(
        "run", "circle", "--direct", "--no-report", "--out", tmp_path / "again", "--set", f"vehicle={out}"
    )
    assert again.returncode == 0, again.stdout


@pytest.mark.slow
def test_the_report_and_the_file_keep_names_as_text(piloted_log, tmp_path, visit):
    log = shutil.copy(piloted_log, tmp_path / "<img src=x>\nmass = 9.ulg")
    done = hil("", "identify", log, "--vehicle", "tiltquad", "--out", tmp_path / "<b>mine.toml")
    assert done.returncode == 0, done.stderr
    assert load_vehicle(tmp_path / "<b>mine.toml").mass == 1.5
    page = visit(tmp_path / "<b>mine.html")
    assert page.locator(".plot .scatterlayer .trace").count() == 12
    assert "<img src=x>" in page.inner_text("main")
    assert "<b>mine" in page.inner_text("h1")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("log", "out", "words"),
    [
        ("text.ulg", "new.toml", "is not a ULog"),
        ("absent.ulg", "new.toml", "cannot read"),
        (".", "new.toml", "is not a run folder"),
        ("text.ulg", "old.toml", "old.toml exists"),
        ("text.ulg", "page.toml", "page.html exists"),
        ("text.ulg", "new.html", "ends in .toml"),
        ("text.ulg", "absent/new.toml", "there is no folder"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, log, out, words):
    files = {"text.ulg": "mine", "old.toml": "mine", "page.html": "mine"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = hil("identify", tmp_path / log, "--vehicle", "tiltquad", "--out", tmp_path / out)
    assert (done.returncode, words in done.stderr) == (InputError.exit_status, True), done.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_two_logs_of_one_flight_are_joined_across_their_clocks(piloted, piloted_log, tmp_path):
    start = load_vehicle("tiltquad")
    whole = read_streams(piloted_log, start)
    early = {
        name: Signal(signal.time[5:] - 17.3, signal.values[5:])
        for name in ("throttles", "rate", "attitude", "velocity")
        if (signal := getattr(whole, name))
    }
    ours = whole._replace(is_ours=True, force=None, **early)
    theirs = read_streams(piloted.write(tmp_path / "slow.ulg", piloted.flight, actuator_motors=25), start)
    alike = read_streams(piloted.write(tmp_path / "alike.ulg", piloted.fly(seed=5)), start)
    joined, other = pair_logs([alike, ours, theirs])
    assert (other.name, joined.force is theirs.force) == (alike.name, True)
    assert joined.throttles.time == pytest.approx(whole.throttles.time[5:], abs=1e-3)


def test_a_parameter_that_was_set_after_the_log_began_counts(piloted, piloted_log, tmp_path):
    (later := tmp_path / "later.ulg").write_bytes(
        piloted_log.read_bytes() + ulog.parameter("THR_MDL_FAC", 0.0)
    )
    throttles = read_streams(later, load_vehicle("tiltquad")).throttles.values
    assert throttles == pytest.approx(piloted.flight["actuator_motors"][:, :4], abs=1e-6)


def test_excite_has_exact_derivatives_rests_at_both_ends_and_is_gentle():
    course = build_course(load_scenario("excite", [("tilt.angle_deg", 12.0)]))
    times, step = np.linspace(0.0, course.duration, 601), 1e-5
    before, now, after = (np.array([course(time + by).motion for time in times]) for by in (-step, 0.0, step))
    assert (after - before)[:, :4] / (2.0 * step) == pytest.approx(now[:, 1:], abs=1e-3)
    assert np.abs(now[[0, -1], 1:]).max() < 1e-9
    assert np.linalg.norm(now[:, 2, :2], axis=1).max() < 9.81 * math.tan(math.radians(20.0))
    tilts = np.degrees([course.tilt(time).value for time in (0.0, 4.49, 4.51, 7.49, 7.51, 10.5)])
    assert tilts == pytest.approx([0.0, 12.0, 12.0, 0.0, 0.0, 12.0], abs=1e-3)


@pytest.mark.parametrize(("key", "value"), [("duration", 8.0), ("tilt.at", 0.0)])
def test_an_excitation_that_would_jump_is_refused(key, value):
    with pytest.raises(InputError, match=r"needs"):
        build_course(load_scenario("excite", [(key, value)]))
