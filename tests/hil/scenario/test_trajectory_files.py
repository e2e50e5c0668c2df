import json
import math
import re
import shutil

import numpy as np
import pytest

from hil.errors import InputError
from hil.options import RunMode
from hil.runner.setup import check_course
from hil.scenario import load_scenario
from hil.scenario.reference import build_course
from tests.support.commands import ROOT, Log, hil, summary_of

CASES = ROOT / "tests" / "data" / "trajectories"
OF_THE_PATH = (
    "whole repeated-row heading planner show milliseconds from-ulog dataset poses backwards polynomial"
)
CORNERS = [(0, 0, 0), (8, 0, 0), (8, 6, -2), (0, 6, -2), (-3, 3, -1), (0, 0, 0)]


def the_path(time):
    x = np.asarray(time) / 16.0
    u = 35 * x**4 - 84 * x**5 + 70 * x**6 - 20 * x**7
    return np.column_stack([3 * np.sin(math.tau * u), 1.5 * (1 - np.cos(math.tau * u)), -2 * u])


def course_of(name, **settings):
    loaded = load_scenario(
        CASES / f"{name}.toml", [(key.replace("__", "."), v) for key, v in settings.items()]
    )
    course = build_course(loaded)
    check_course(loaded, course, RunMode.SITL)
    return course


def positions(course, count=400):
    times = np.linspace(0.0, course.duration, count)
    points = np.array([course(time).motion.position for time in times.tolist()])
    return times, points - points[0]


def off_the_path(course):
    times, points = positions(course)
    assert course.duration == pytest.approx(16.0)
    return np.sqrt(np.mean(np.sum((points - the_path(times)) ** 2, axis=1)))


def from_text(tmp_path, text, **settings):
    (tmp_path / "file").write_text(text)
    return course_of("whole", trajectory__file=str(tmp_path / "file"), **settings)


def rows(times, points, separator=",", digits=5):
    return "".join(separator.join(f"{v:.{digits}f}" for v in row) + "\n" for row in np.c_[times, points])


@pytest.mark.parametrize("name", OF_THE_PATH.split())
def test_each_form_gives_the_path(name):
    assert off_the_path(course_of(name)) < 0.02


@pytest.mark.parametrize("name", ["few-points", "route", "mission"])
def test_the_corners_are_passed_in_order_from_rest_to_rest(name):
    course = course_of(name)
    _, points = positions(course, 3000)
    for corner in CORNERS:
        points = points[np.flatnonzero(np.linalg.norm(points - corner, axis=1) < 0.05)[0] :]
    assert np.abs([course(time).motion.velocity for time in (0.0, course.duration)]).max() < 1e-6


def test_a_missions_legs_are_smooth_and_keep_its_speed():
    course = course_of("mission", trajectory__speed=2.0)
    times, points = positions(course, 4000)
    velocities = np.array([course(time).motion.velocity for time in times.tolist()])
    np.testing.assert_allclose(np.gradient(points, times, axis=0), velocities, atol=2e-3)
    assert np.linalg.norm(velocities, axis=1).max() == pytest.approx(2.0)


def test_unlabelled_microseconds_are_refused_and_then_flown():
    done = hil("run", CASES / "unlabelled-microseconds.toml")
    assert (done.returncode, "time_unit" in done.stderr) == (2, True)
    assert off_the_path(course_of("unlabelled-microseconds", trajectory__time_unit="us")) < 0.02


@pytest.mark.parametrize(
    ("header", "separator", "seconds", "metres"),
    [
        ("time north east down\ns m m m\n", "   ", 1, 1),
        ("# t [ms]  north [mm]  east [mm]  down [mm]\n", " ", 1e3, 1e3),
        ("%time;field.pose.position.x;field.pose.position.y;field.pose.position.z\n", ";", 1, 1),
        ("time_us\tpos_x_cm\tpos_y_cm\tpos_z_cm\n", "\t", 1e6, 100),
    ],
)
def test_other_headers(tmp_path, header, separator, seconds, metres):
    times = np.linspace(0.0, 16.0, 321)
    text = header + rows((times + 500.0) * seconds, the_path(times) * metres, separator)
    assert off_the_path(from_text(tmp_path, text, trajectory__frame="NED")) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("count", "noise"), [(1601, 0.02), (161, 0.01), (200_000, 0.003)])
def test_a_noisy_recording_is_smoothed_and_the_run_says_by_how_much(tmp_path, caplog, count, noise):
    times = np.linspace(0.0, 16.0, count)
    points = the_path(times) + np.random.default_rng(1).normal(0.0, noise, (count, 3))
    course = from_text(tmp_path, "t,n,e,d\n" + rows(times, points, digits=7))
    assert off_the_path(course) < 1.5 * noise + 0.005
    assert float(re.search(r"smoothed by (\S+) m", caplog.text)[1]) == pytest.approx(noise * 3**0.5, rel=0.2)


def test_the_heading_comes_from_the_file_and_an_unused_one_gets_a_warning(caplog):
    course = course_of("heading")
    assert [math.degrees(course.heading(time).value) for time in (0, 16)] == pytest.approx([0, 90], abs=0.5)
    course_of("heading", heading__mode="sine")
    assert "is not used" in caplog.text


def test_a_yaw_in_enu_counts_from_east_and_a_tilt_column_is_flown(tmp_path):
    times = np.linspace(0.0, 16.0, 161)
    text = "t,x,y,z,yaw,tilt\n" + rows(times, np.c_[the_path(times), 0 * times, times])
    keys = {"trajectory__frame": "ENU", "heading__mode": "file", "tilt__mode": "file"}
    with pytest.raises(InputError, match="angle_unit"):
        from_text(tmp_path, text, **keys)
    course = from_text(tmp_path, text, trajectory__angle_unit="deg", **keys)
    assert np.degrees([course.heading(8.0).value, *course.tilt(8.0)[:2]]) == pytest.approx(
        [90, 8, 1], abs=1e-3
    )


@pytest.mark.parametrize("heading", [{"mode": "travel"}, {"mode": "point", "point_ned": [20.0, 5.0, 0.0]}])
def test_the_nose_follows_the_way_or_a_point(heading):
    course = build_course(load_scenario("circle", [("heading", heading), ("duration", 30.0)]))
    for time in (12.0, 17.0, 25.0):
        motion, start = course(time).motion, course(0.0).motion.position
        north, east, _ = (
            np.add(tuple(start), [20, 5, 0]) - tuple(motion.position)
            if "point_ned" in heading
            else motion.velocity
        )
        assert math.remainder(
            course.heading(time).value - math.atan2(east, north), math.tau
        ) == pytest.approx(0, abs=0.03)


def test_a_reference_that_is_too_fast_gets_the_time_scale_at_which_it_fits():
    with pytest.raises(InputError, match="time_scale = ") as refusal:
        course_of("whole", trajectory__time_scale=0.25)
    scale = float(str(refusal.value).split()[-1])
    course = course_of("whole", trajectory__time_scale=scale)
    times, points = positions(course)
    np.testing.assert_allclose(points, the_path(times / scale), atol=0.03)
    with pytest.raises(InputError, match="cannot be flown"):
        course_of("whole", trajectory__time_scale=0.9 * scale)


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        ({"type": "ComplexItem", "complexItemType": "survey"}, "item 3: a 'survey'"),
        ({"type": "SimpleItem", "command": 177, "frame": 2, "params": [0] * 7}, "item 3: MAV_CMD_DO_JUMP"),
        ({"type": "SimpleItem", "command": 16, "frame": 10, "params": [0] * 7}, "frame 10"),
        ({"type": "SimpleItem"}, "lacks 'params'"),
    ],
)
def test_an_item_that_cannot_be_flown_is_named(tmp_path, item, cause):
    plan = json.loads((CASES / "route.plan").read_text())
    plan["mission"]["items"].insert(2, item)
    with pytest.raises(InputError, match=cause):
        from_text(tmp_path, json.dumps(plan))


@pytest.mark.slow
def test_a_ulog_is_flown_again_and_its_run_folder_stands_alone(tmp_path):
    assert (
        hil("run", CASES / "whole.toml", "--direct", "--no-report", "--out", tmp_path / "a").returncode == 0
    )
    file = f"trajectory.file={tmp_path / 'a' / 'flight.ulg'}"
    hil("run", CASES / "whole.toml", "--set", file, "--direct", "--no-report", "--out", tmp_path / "b")
    shutil.rmtree(tmp_path / "a")
    assert summary_of(tmp_path / "b")["outcome"] == "completed"
    assert off_the_path(build_course(load_scenario(tmp_path / "b" / "scenario.toml"))) < 0.02
    assert Log(tmp_path / "b").time("vehicle_local_position")[-1] == pytest.approx(16.0)


@pytest.mark.slow
def test_a_preview_is_drawn_even_of_what_cannot_be_flown(tmp_path):
    good = hil("", "preview", CASES / "heading.toml", "--out", "good.svg", cwd=tmp_path)
    bad = hil("", "preview", "rose", "--set", "trajectory.frequency=0.8", cwd=tmp_path)
    assert (good.returncode, bad.returncode, "time_scale" in bad.stderr) == (0, 2, True)
    assert "within the limits" in (tmp_path / "good.svg").read_text()
    assert (tmp_path / "preview.png").read_bytes().startswith(b"\x89PNG")
