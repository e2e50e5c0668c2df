"""The run-up and the braking: none where a path is at rest, and otherwise short and within the limits."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gacore
from hil import InputError, RunMode, load_scenario
from hil.runner.setup import check_course
from hil.scenario.reference import build_course
from hil.telemetry.phase import Phase
from tests.support.bench import Bench, scenario
from tests.support.commands import ROOT, hil

PATHS = ROOT / "tests" / "data" / "paths"


def motions(course):
    """By moment, derivative and axis."""
    return np.array([course(time).motion for time in np.linspace(0.0, course.duration, 300)])


def planned(flown):
    course = build_course(flown)
    limits = check_course(flown, course, RunMode.SITL).legs
    start = gacore.Motion(course(0.0).motion.position)
    return (
        gacore.lead_in(start, course.heading(0.0).value, course, limits),
        course,
        gacore.lead_out(course(course.duration), limits=limits),
    )


def reach(leg):
    positions = motions(leg)[:, 0]
    return np.linalg.norm(positions - positions[0], axis=1).max()


def top_speed(leg):
    return np.linalg.norm(motions(leg)[:, 1], axis=1).max()


@pytest.mark.parametrize(("name", "scale"), [("rest-start", 1.34), ("rest-polynomial", 1.0)])
def test_a_path_from_rest_to_rest_is_all_that_is_flown(name, scale):
    bench = Bench(load_scenario(str(PATHS / f"{name}.toml"), [("trajectory.time_scale", scale)]))
    bench.run_to(Phase.HANDING_BACK)
    for phase in (Phase.LEAD_IN, Phase.LEAD_OUT):
        positions = np.array([sample.reference.motion.position for sample in bench.during(phase)])
        tracked = bench.during(Phase.TRACKING)[0 if phase is Phase.LEAD_IN else -1]
        assert (
            np.linalg.norm((positions - np.array(tracked.reference.motion.position))[:, :2], axis=1).max()
            < 0.02
        )
    assert bench.flight.abort_reason is None


def dash(folder, heading, row, rows=80):
    """The course of a file of two seconds, whose columns `row` gives for a time."""
    lines = [",".join(f"{value:.5f}" for value in row(time)) for time in np.linspace(0.0, 2.0, rows)]
    (folder / "path.csv").write_text("\n".join([heading, *lines]))
    table = {"kind": "csv", "file": str(folder / "path.csv"), "frame": "ENU", "tolerance": 0.02}
    return build_course(scenario(trajectory=table, duration=2.0))


def wave(time):
    return (
        math.sin(2 * time) ** 3,
        6 * math.sin(2 * time) ** 2 * math.cos(2 * time),
        (24 * math.sin(2 * time) * math.cos(2 * time) ** 2 - 12 * math.sin(2 * time) ** 3),
    )


@pytest.mark.parametrize(
    "heading",
    [
        "t,x,y,z,vx,ax",
        "t,p_x,p_y,p_z,v_x,a_lin_x",
        "time,east,north,up,vel_east,acc_east",
        "t,x,y,z,x_dot,x_ddot",
    ],
)
def test_a_files_velocity_and_acceleration_fix_its_ends(tmp_path, heading):
    course = dash(tmp_path, heading, lambda time: (time, wave(time)[0], 0, 0, *wave(time)[1:]))
    for time in (0.0, 2.0):
        assert np.array(course(time).motion[1:3])[:, 1] == pytest.approx(wave(time)[1:], abs=1e-3)
    east = motions(course)[:, 0, 1]
    assert np.sqrt(np.mean((east - east[0] - [wave(t)[0] for t in np.linspace(0, 2, 300)]) ** 2)) < 0.03


@pytest.mark.parametrize("factor", [-1.0, 100.0, math.nan])
def test_a_column_that_is_not_the_velocity_is_named_and_not_used(tmp_path, caplog, factor):
    course = dash(tmp_path, "t,x,y,z,vx", lambda time: (time, wave(time)[0], 0, 0, wave(time)[1] * factor))
    (tmp_path / "plain").mkdir()
    assert course(2.0) == dash(tmp_path / "plain", "t,x,y,z", lambda time: (time, wave(time)[0], 0, 0))(2.0)
    assert "do not agree with the positions: vx" in caplog.text


@settings(max_examples=30)
@given(
    st.sampled_from(["tiltquad", "racer", "x500", "nano"]),
    st.sampled_from(["circle", "eight", "rose"]),
    st.floats(0.5, 12.0),
    st.floats(0.1, 1.0),
    st.floats(1.0, 8.0),
)
def test_the_legs_of_a_path_that_can_be_flown_can_too_and_are_no_faster(
    vehicle, kind, radius, rate, duration
):
    table = {"kind": kind, "radius": radius, "frequency": rate, "from_rest": False, "climb": 0.3}
    flown = scenario(vehicle=vehicle, trajectory=table, duration=duration, height=30.0)
    try:
        check_course(flown, build_course(flown), RunMode.DIRECT)
    except InputError:
        assume(False)
    run_up, course, braking = planned(flown)
    assert max(top_speed(run_up), top_speed(braking)) < 1.02 * top_speed(course)
    assert gacore.norm(run_up(run_up.duration).motion.velocity - course(0.0).motion.velocity) < 0.1
    assert gacore.norm(braking(0.0).motion.velocity - course(duration).motion.velocity) < 0.1


def test_the_legs_are_as_short_as_the_limits_allow():
    line = {"kind": "circle", "radius": 400.0, "frequency": 0.02, "from_rest": False}
    for lean in (30.0, 60.0):
        run_up, _, braking = planned(scenario(trajectory=line, duration=2.0, controller__max_lean_deg=lean))
        # A steady deceleration at half of the lean, which no smooth one can match.
        least = 8.0**2 / (2.0 * 9.81 * math.tan(math.radians(lean / 2.0)))
        assert [reach(run_up) / least, reach(braking) / least] == pytest.approx([2.2, 2.2], abs=0.1)


def test_the_way_to_a_distant_start_is_straight_and_no_faster_than_the_path():
    course = build_course(scenario(trajectory={"kind": "circle", "radius": 1.0, "frequency": 0.8}))
    away = gacore.Motion(course(0.0).motion.position + gacore.Vector(30.0, 0.0, 0.0))
    way = gacore.lead_in(away, 0.0, course, gacore.LegLimits(speed=0.8))
    assert (top_speed(way), reach(way)) == pytest.approx((0.8, 30.0), abs=0.01)


@pytest.mark.slow
def test_the_preview_draws_the_whole_flight(tmp_path):
    assert hil("", "preview", "circle", "--out", tmp_path / "flight.svg").returncode == 0
    drawing = (tmp_path / "flight.svg").read_text()
    assert ("run-up to the trajectory" in drawing, "braking after the trajectory" in drawing) == (True, True)
