"""Files without times, on Earth, with rows that repeat, and with poses."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gacore as ga
from hil.errors import InputError
from hil.options import RunMode
from hil.runner.setup import check_course
from hil.scenario import load_scenario
from hil.scenario.reference import build_course
from tests.support.commands import ROOT


def flown(name, folder=None, text=None, **keys):
    """The checked course, and 500 points of it from its start."""
    if text:
        (folder / "file").write_text(text)
        keys["file"] = str(folder / "file")
    settings = [(f"trajectory.{key}", value) for key, value in keys.items()]
    scenario = load_scenario(ROOT / "tests" / "data" / "paths" / f"{name}.toml", settings)
    course = build_course(scenario)
    check_course(scenario, course, RunMode.SITL)
    points = np.array(
        [course(time).motion.position for time in np.linspace(0, course.duration, 500).tolist()]
    )
    return course, points - points[0]


def test_a_row_that_is_repeated_but_for_rounding_is_merged():
    course, points = flown("seam-rows")
    assert_allclose(points[:, 1], 0.05 * np.linspace(0, course.duration, 500) ** 2, atol=0.01)


def test_two_places_at_one_time_are_still_refused(tmp_path):
    with pytest.raises(InputError, match="line 4: time runs backwards or stands"):
        flown("seam-rows", tmp_path, "t,x,y,z\n0,0,0,0\n1,1,0,0\n1,1.1,0,0\n2,2,0,0\n")


def test_waypoints_without_times_are_flown_straight_at_the_speed():
    course, points = flown("no-time")
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    assert (steps.sum(), steps.max() * 499 / course.duration) == pytest.approx((5 + 5**0.5, 1.0), abs=0.01)
    assert np.linalg.norm(points - (2, 2, -1), axis=1).min() < 0.01


def test_a_dense_path_without_times_is_flown_without_stops(tmp_path):
    rows = "".join(f"{3 * math.sin(a)},{3 * math.cos(a)},0\n" for a in np.linspace(0, math.tau, 100))
    course, _ = flown("no-time", tmp_path, "x,y,z\n" + rows, speed=2.0)
    assert course.duration == pytest.approx(3 * math.pi, abs=0.01)


def test_without_times_a_speed_is_asked_for(tmp_path):
    with pytest.raises(InputError, match=r"no column named time.*trajectory\.speed"):
        flown("seam-rows", tmp_path, "x,y,z\n0,0,0\n1,0,0\n")


def test_places_on_earth(tmp_path):
    course, points = flown("lat-lon")
    assert (course.duration, *points[-1]) == pytest.approx((15.0, 16.7, 0.0, 0.0), abs=0.03)
    _, points = flown("lat-lon", tmp_path, "t,lat,lon,alt\n0,60,179.99995,5\n9,60,-179.99995,7\n")
    assert_allclose(points[-1], (0.0, 5.56, -2.0), atol=0.01)
    with pytest.raises(InputError, match="line 2: that is no place on Earth"):
        flown("lat-lon", tmp_path, "t,lat,lon,alt\n0,473977420,85455940,5\n9,473977520,85455940,5\n")


def test_the_yaw_of_a_quaternion_is_the_heading():
    course, _ = flown("pose-heading")
    assert ga.to_euler(course(2.0).preferred.attitude).yaw == pytest.approx(math.pi / 2 - 0.4, abs=1e-3)
