"""Flights under motion capture, on the stand-in."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gacore import Motion, Reference, Vector, lead_out
from hil import InputError, RunMode
from hil.px4.modes import Mode
from hil.runner.setup import check_course
from hil.safety.feasibility import possible_starts
from hil.safety.room import stopping_point
from hil.scenario.reference import build_course
from hil.telemetry.phase import Phase
from tests.support.bench import Bench, scenario

CORNER_ROOM = {"safety__walls_north": [0.0, 6.0], "safety__walls_east": [0.0, 8.0]}


def positions(samples):
    return np.array([sample.truth.state.position for sample in samples])


def checked(flown, mode=RunMode.SITL):
    return check_course(flown, build_course(flown), mode)


@pytest.mark.slow
def test_a_low_path_is_flown_at_its_own_coordinates_and_ends_in_land():
    points = [[0, 2.0, 5.0, 0.5], [3, 2.5, 4.0, 0.7]]
    path = {"kind": "waypoints", "frame": "ENU", "waypoints": points, "offset_ned": [-1.0, 0.0, 0.0]}
    bench = Bench(scenario("indoor", trajectory=path, duration=3.0, height=0.5, **CORNER_ROOM)).run_to()
    flown = positions(bench.during(Phase.TRACKING))
    assert positions(bench.notes.samples)[0] == pytest.approx([3, 4, 0], abs=0.01)
    assert flown[[0, -1]] == pytest.approx(np.array([[4, 2, -0.5], [3, 2.5, -0.7]]), abs=0.02)
    assert (bench.flight.abort_reason, bench.stand_in.commander.mode, bench.flight.is_down) == (
        None,
        Mode.LAND,
        True,
    )


@pytest.mark.parametrize("kind", ["mocap_loss", "mocap_freeze"])
def test_poses_that_stop_end_in_a_landing_and_a_short_gap_does_not(kind):
    faults = [{"kind": kind, "at": 1.0, "duration": 0.3}, {"kind": kind, "at": 5.0}]
    bench = Bench(scenario("indoor", faults=faults)).run_to()
    assert bench.flight.abort_reason == "PX4 gets no poses: they are lost or frozen"
    assert bench.during(Phase.TRACKING)[-1].course_time == pytest.approx(5.45, abs=0.1)
    assert bench.flight.is_down


def test_a_vehicle_that_heads_for_a_wall_is_stopped_before_it():
    bench = Bench(scenario("indoor", trajectory__kind="hover", safety__max_tracking_error=3.0))
    plan = bench.run_to(Phase.TRACKING).flight.plan
    start, leg = plan._legs[1]
    plan._legs[1] = (
        start,
        lambda t: Reference(Motion(Vector(0.0, t * t / 2, -1.3), Vector(0.0, t, 0.0), Vector(0.0, 1.0, 0.0))),
    )
    assert leg(0.0).motion.position == (0.0, 0.0, -1.3)
    bench.run_to()
    assert bench.flight.abort_reason.startswith("any later the vehicle could not stop clear of the east wall")
    assert 2.3 < positions(bench.notes.samples)[:, 1].max() < 2.7


@given(st.floats(-6, 6), st.floats(-6, 6), st.floats(-2, 2))
def test_the_braking_ends_short_of_the_stopping_point(north, east, down):
    start = Motion(velocity=Vector(north, east, down))
    braking = lead_out(Reference(start), 0.0)
    reached = max(
        np.linalg.norm(braking(time).motion.position) for time in np.linspace(0, braking.duration, 20)
    )
    assert reached <= np.linalg.norm(stopping_point(start.position, start.velocity)) + 1e-9


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trajectory__radius": 2.8, "trajectory__frequency": 0.2}, "clear of the north wall"),
        (
            {"trajectory__radius": 2.4, "trajectory__frequency": 0.8},
            "north wall.*It fits at trajectory.time_scale",
        ),
        ({"trajectory__offset_ned": [0, 0, -2.8]}, "run-up|ceiling"),
        ({"sensors__position": "gps"}, "a room needs sensors.position"),
        ({"safety__walls_east": [3, -3]}, "lower one first"),
        ({"sensors__mocap_axes": "END"}, "left-handed"),
        ({"sensors__mocap_axes": "xyz"}, "expected letters"),
        ({"faults": [{"kind": "gps_loss", "at": 1}]}, "another sensors.position"),
    ],
)
def test_what_does_not_fit_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        checked(scenario("indoor", **changes))


def test_a_pilot_may_start_a_relative_path_only_where_it_fits():
    path = {"kind": "waypoints", "frame": "NED", "waypoints": [[0, 0, 0, 0], [20, 4.0, 0, -1.0]]}
    room = {"sensors__position": "mocap", "safety__ceiling": 3.0, **CORNER_ROOM}
    flown = scenario("hover", trajectory=path, duration=20.0, **room)
    starts = possible_starts(flown.safety, checked(flown, RunMode.FLIGHT))
    assert np.array(starts) == pytest.approx(np.array([[0.45, 0.45, -1.55], [1.55, 7.55, -0.2]]), abs=0.01)
    path["waypoints"][1][1] = 5.5
    with pytest.raises(InputError, match=r"0\.40 m too large for the room, in north"):
        checked(scenario("hover", trajectory=path, duration=20.0, **room), RunMode.FLIGHT)
