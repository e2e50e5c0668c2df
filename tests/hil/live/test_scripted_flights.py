"""A planner's modes and targets on whole vehicles. Its PX4 runs in step with the flight, without a socket."""

import math

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy.spatial.transform import Rotation

import hil
from gacore import from_euler, to_euler, to_quaternion
from hil import LiveSetpoint, RunOptions
from hil.live.attitude_targets import AttitudeTarget
from hil.live.commander import VirtualCommander
from hil.live.vehicle_view import read_view, view_note
from hil.runner.setup import FlightSetup
from hil.telemetry.phase import Phase
from tests.support.bench import Bench, scenario
from tests.support.commands import Log

NAN = math.nan


def fly(script, flown):
    """`script` is a generator, which gets the commander and is resumed at each state."""
    commander = VirtualCommander(FlightSetup(flown, RunOptions(reference="ros2")).planner())
    steps = script(commander)

    def source(_):
        snapshot = bench.notes.samples[-1]
        if snapshot.time > commander.now:
            commander.now = snapshot.time
            commander.follow(read_view(view_note(snapshot, True)))
            next(steps)
        if any("end" in note for note in commander.to_runner):
            raise StopIteration
        note, commander.setpoint = commander.setpoint, None
        return note and note["setpoint"]

    bench = Bench(flown, options=RunOptions(reference=source))
    return bench.run_to(Phase.DONE)


def stream(px4, seconds, target):
    for _ in range(round(seconds * 50)):
        px4.offer(target())
        yield


def every_kind(px4):
    """It climbs, goes 3 m north on its own attitude loop and 2 m east on its own rate loop, and descends."""
    hover = px4.parameters["MPC_THR_HOVER"]

    def wanted(north, east):
        position, velocity, *_ = px4.view.state
        roll, pitch = (
            0.15 * (east - position.y) - 0.22 * velocity.y,
            0.22 * velocity.x - 0.15 * (north - position.x),
        )
        thrust = hover * (1 + 0.4 * (position.z + 4) + 0.4 * velocity.z)
        return np.clip([roll, pitch, 0], -0.25, 0.25), (0, 0, -thrust)

    def by_attitude():
        angles, thrust = wanted(3, 0)
        return AttitudeTarget(thrust, to_quaternion(from_euler(*angles)))

    def by_rates():
        angles, thrust = wanted(3, 2)
        return AttitudeTarget(thrust, None, 5 * (angles - to_euler(px4.view.state.attitude)))

    px4.obey(22, [*[NAN] * 6, 492.0])
    yield from stream(px4, 3, lambda: LiveSetpoint((0, 0, 0)))
    px4.obey(176, [1, 6, *[NAN] * 5])
    yield from stream(px4, 5, by_attitude)
    yield from stream(px4, 5, by_rates)
    yield from stream(px4, 20, lambda: LiveSetpoint(velocity=(0, 0, 0.7)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{"vehicle": "tricopter"}, {"vehicle": "canted-hex", "attitude__mode": "level"}], ids=str
)
def test_attitudes_and_rates_steer_a_vehicle_and_it_lands_where_they_left_it(settings):
    bench = fly(every_kind, scenario("live", **settings))
    assert (bench.flight.abort_reason, bench.session.results()["landed"]) == (None, True)
    assert bench.truth.state.position == approx((3, 2, 0), abs=0.4)  # a tricopter hovers with some roll
    settled = bench.during(Phase.TRACKING)[550:650]  # the last two seconds on rates
    assert np.sqrt(np.mean([math.hypot(*sample.truth.state.rate) ** 2 for sample in settled])) < 0.25


@pytest.mark.slow
def test_a_fully_actuated_vehicle_holds_a_pose_within_its_bound_and_the_folder_flies_it_again(tmp_path):
    def source(state):
        if state.time > 5:
            raise StopIteration
        return LiveSetpoint((1, 0, -3), heading=0.5, roll=0.2, pitch=-1.0)

    flown = scenario("live", vehicle="omni-octo", attitude__mode="level", live__max_attitude_deg=20)
    first = hil.fly(flown, RunOptions(reference=source, out=tmp_path / "live", report=False))
    again = hil.fly(
        hil.load_scenario(first.folder / "scenario.toml"), RunOptions(out=tmp_path / "2", report=False)
    )
    for summary in (first, again):
        log = Log(summary.folder)
        w, x, y, z = log.get("vehicle_attitude_groundtruth", "q", log.entered("lead out") - 0.2)
        assert Rotation.from_quat([x, y, z, w]).as_euler("xyz") == approx([0.2, -0.349, 0.5], abs=0.02)
        assert (summary.outcome, summary.landed, summary.max_error_m < 0.05) == ("completed", True, True)
