"""Whole flights on a live source in Python."""

import math

import numpy as np
import pytest

import hil
from hil import LiveSetpoint, RunOptions
from hil.px4.modes import Mode
from hil.telemetry.phase import Phase
from tests.support.bench import Bench, scenario
from tests.support.commands import Log
from tests.support.planner import circle


def flying(source, name="live", **settings):
    return Bench(scenario(name, **settings), options=RunOptions(reference=source))


@pytest.mark.slow
def test_what_was_asked_and_flown_is_logged_and_the_folder_flies_again(tmp_path):
    def source(state):
        if state.time > 6:
            raise StopIteration
        return LiveSetpoint(*circle(state.time, height=3), heading=0.1 * state.time)

    first = hil.fly(scenario("live"), RunOptions(reference=source, out=tmp_path / "live", report=False))
    assert (first.outcome, first.landed, first.rms_error_m < 0.02) == ("completed", True, True)
    again = hil.fly(
        hil.load_scenario(first.folder / "scenario.toml"), RunOptions(out=tmp_path / "2", report=False)
    )
    assert again.outcome == "completed"

    time = np.linspace(1.0, 5.9, 30)
    wanted = np.array([(*circle(moment, height=3)[0], 0.1 * moment) for moment in time])
    live, replay = Log(first.folder), Log(again.folder)
    asked = "position[0]", "position[1]", "position[2]", "yaw"
    for log, topic, fields in [
        (live, "trajectory_setpoint", asked),
        (live, "vehicle_local_position_groundtruth", ("x", "y", "z", "heading")),
        (replay, "vehicle_local_position_groundtruth", ("x", "y", "z", "heading")),
    ]:
        start = np.nanmedian(log.time("flight_phase") - log.get("flight_phase", "course_time"))
        got = np.column_stack([log.get(topic, field, start + time) for field in fields])
        assert np.abs(got - wanted)[:, :3].max() < 0.03
        assert np.abs(got - wanted)[:, 3].max() < 0.12  # the lean shows in the heading


@pytest.mark.slow
def test_a_source_that_falls_silent_at_speed_near_the_fence_ends_in_a_hover_inside_it():
    def source(state):
        return LiveSetpoint(velocity=(5, 0, 0)) if state.position[0] < 5 else None

    bench = flying(source, safety__fence_radius=9, live__hover=3, tilt__angle_deg=30).run_to(Phase.LEAD_OUT)
    states = [sample.truth.state for sample in bench.during(Phase.TRACKING)]
    assert max(state.velocity.x for state in states) > 3
    assert max(state.position.x for state in states) < 8.8
    assert math.hypot(*states[-1].velocity) < 0.15
    bench.run_to(Phase.HOLDING)
    assert (bench.flight.abort_reason, bench.stand_in.commander.mode) == (None, Mode.HOLD)
    assert abs(bench.truth.hinges[0].value) < 0.02


@pytest.mark.slow
def test_in_a_room_the_walls_hold_back_a_source_without_an_abort():
    def source(state):
        return LiveSetpoint((9, -9, -9) if state.time < 4 else (-9, 9, 9), heading=state.time)

    bench = flying(source, "indoor", duration=9).run_to(Phase.LEAD_OUT)
    places = np.array([sample.truth.state.position for sample in bench.during(Phase.TRACKING)])
    assert bench.flight.abort_reason is None
    assert 2.0 < np.abs(places[:, :2]).max() < 2.6
    assert 0.2 < -places[:, 2].max() < -places[:, 2].min() < 2.6
    assert "no more setpoints are flown (the scenario's duration is 9 s)" in bench.notes.messages


def stop(_):
    raise StopIteration


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (lambda _: None, "no setpoint has come (live.wait is 1 s)"),
        (stop, "the live source has ended without a setpoint"),
        (lambda state: LiveSetpoint(velocity=(2, 0, 0 / (state.time < 1))), "has failed: ZeroDivisionError"),
    ],
)
def test_a_source_that_gives_nothing_or_fails_ends_the_flight_safely(source, reason):
    bench = flying(source, live__wait=1).run_to(Phase.HOLDING)
    assert reason in bench.flight.abort_reason
    assert bench.stand_in.commander.mode is Mode.HOLD


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"reference": stop, "mode": "direct"}, "needs an autopilot"),
        ({"reference": 14600}, "expected an address or a function"),
        ({"reference": "tcp://127.0.0.1:14600"}, "expected udp://"),
        ({"reference": "14600"}, "expected udp://"),
        ({"reference": "udp://:14600", "speed": 2.0}, "real time"),
        ({"live_port": 8000}, "goes with --live"),
        ({"plotjuggler": "nowhere"}, "expected HOST:PORT"),
    ],
)
def test_bad_options_leave_no_folder(tmp_path, options, said):
    with pytest.raises(hil.InputError, match=said):
        hil.fly(scenario("live"), RunOptions(out=tmp_path / "run", **options))
    assert not (tmp_path / "run").exists()
