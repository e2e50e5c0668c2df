"""A failed motor, hinge or controller, and a wall, through PX4."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

from gacore.damage import Damage
from gacore.damaged_allocation import Ability, Freedom
from hil import RunMode, RunOptions, fly
from hil.runner.session import FlightSession
from hil.safety.prognosis import outlook
from hil.telemetry.feed import Level
from tests.support.bench import MOTORS, scenario
from tests.support.commands import Log
from tests.support.sweep.faults import on_the_plant
from tests.support.vehicles import FAILURES, OCTOROTOR, SIX_ARMS

REDUNDANT = [
    "canted-hex",
    "omni-octo",
    SIX_ARMS,
    OCTOROTOR,
    str(FAILURES / "spin-vehicle.toml"),
    str(FAILURES / "sink-vehicle.toml"),
]


def flown(folder, name, **settings):
    summary = fly(scenario(name, **settings), RunOptions(mode=RunMode.SITL, out=folder, report=False))
    print(f"{Path(name).stem} {Path(settings.get('vehicle', '')).stem}: {summary.outcome}, {summary.reason}")
    print("down at", summary.touchdown_speed_m_s, summary.touchdown_lean_deg, summary.touchdown_spin_rad_s)
    return summary


def dead_motor(number, at=5.0):
    return [{"kind": "weak_motor", "at": at, "motor": number, "factor": 0.0}]


def time_to_notice(folder):
    said = Log(folder).ulog.logged_messages
    began, noticed = (
        next(one.timestamp for one in said if one.message.startswith(words))
        for words in ("fault begins", "aborting")
    )
    print(f"noticed after {(noticed - began) / 1e6:.3f} s")
    return (noticed - began) / 1e6


def assert_landed_upright(summary, folder):
    assert (summary.outcome, summary.landed) == ("aborted", True)
    assert summary.touchdown_speed_m_s < 1.2
    assert np.hypot(*Log(folder).get("vehicle_attitude_groundtruth", "q")[-1, 1:3]) < 0.02


@pytest.mark.parametrize("route", ["motors", "auto"])
@pytest.mark.parametrize("vehicle", REDUNDANT, ids=lambda name: Path(name).stem)
def test_a_dead_motor_is_named_and_the_vehicle_lands(vehicle, route, allocator, tmp_path):
    settings = {"vehicle": vehicle, "truth__rough": True, "controller__torque_path": route, "height": 5.0}
    summary = flown(tmp_path, "circle", faults=dead_motor(1), **settings)
    assert re.match("motor 1 (or 6 )?gives no thrust", summary.reason)  # the X8's are on one axis
    assert time_to_notice(tmp_path) < 0.1 + scenario(vehicle=vehicle).vehicle.rotors.lag
    airframe = scenario(vehicle=vehicle).vehicle.airframe_model()
    if route == "motors" or outlook(airframe, Freedom.SIX_INPUTS, Damage({0: 1.0})).ability is Ability.HOVERS:
        assert_landed_upright(summary, tmp_path)
    else:  # the table says that it spins, and the verdict may call that a crash
        assert (summary.touchdown_speed_m_s < 1.5, summary.touchdown_lean_deg < 20.0) == (True, True)


@pytest.mark.parametrize("route", ["motors", "auto"])
@pytest.mark.parametrize(
    ("phase", "after"), [("takeoff", 0.0), ("holding", 0.0), ("holding", 0.5), ("landing", 2.0)]
)
@pytest.mark.parametrize("vehicle", ["canted-hex", OCTOROTOR], ids=lambda name: Path(name).stem)
def test_so_it_is_in_px4s_own_hands(vehicle, phase, after, route, allocator, tmp_path, monkeypatch):
    """A scenario's faults count from the course's start, which does not say when those phases come."""
    observe = FlightSession.observe
    speeds = {}

    def observe_and_break(session, now):
        flight = session.mission.flight
        is_aloft = session.vehicle.plant.truth.state.position.z < -0.5
        if str(flight.phase) == phase and flight.elapsed > after and is_aloft and not speeds:
            speeds.update(flight.client.motor_speeds)
            assert np.array([*speeds.values()][:4]) / 6000 == pytest.approx(
                session.vehicle.throttles[:4], abs=0.2
            )
            flight.say(Level.WARNING, "fault begins")
            on_the_plant(session, kind="weak_motor", motor=1, factor=0.0)
        observe(session, now)

    monkeypatch.setattr(FlightSession, "observe", observe_and_break)
    settings = {"vehicle": vehicle, "truth__rough": True, "controller__torque_path": route, "height": 5.0}
    summary = flown(tmp_path, "hover", duration=1.0, limits__score_from=0.0, **settings)
    assert re.fullmatch("motor 1 gives no thrust, so we land it;.* we landed it", summary.reason)
    assert time_to_notice(tmp_path) < 0.1 + scenario(vehicle=vehicle).vehicle.rotors.lag
    assert_landed_upright(summary, tmp_path)


@pytest.mark.parametrize("name", ["spin", "sink"])
def test_the_two_users_flights_land_on_the_motors(name, tmp_path):
    summary = flown(tmp_path, str(FAILURES / f"{name}.toml"), **MOTORS)
    assert "motor 1 gives no thrust" in summary.reason
    assert_landed_upright(summary, tmp_path)


@pytest.mark.parametrize("name", ["spin", "sink"])
def test_through_the_rate_loop_they_come_down_gently_but_spin(name, tmp_path):
    summary = flown(tmp_path, str(FAILURES / f"{name}.toml"))
    assert "motor 1 gives no thrust" in summary.reason
    assert (summary.touchdown_speed_m_s < 1.2, summary.touchdown_lean_deg < 15.0) == (True, True)


@pytest.mark.parametrize(("vehicle", "height"), [("tiltquad", 7.0), ("arm-tilts", 12.0)])
def test_a_quadrotor_on_three_rotors_comes_down_spinning(vehicle, height, tmp_path):
    """From higher up, PX4's estimator would not last through tiltquad's faster spin."""
    settings = {"vehicle": vehicle, "truth__rough": True, "height": height, **MOTORS}
    summary = flown(tmp_path, "hover", faults=dead_motor(1, 2.0), **settings)
    assert summary.reason.startswith("motor 1 gives no thrust")
    assert (summary.touchdown_speed_m_s < 2.0, summary.touchdown_lean_deg < 30.0) == (True, True)


def test_px4s_estimator_loses_the_attitude_of_one_that_spins_fast(tmp_path):
    settings = {"vehicle": "racer", "truth__rough": True, "height": 12.0, **MOTORS}
    flown(tmp_path, "hover", faults=dead_motor(1, 2.0), **settings)
    log = Log(tmp_path)
    time = log.time("vehicle_attitude")
    lean, true_lean = (
        np.degrees(2.0 * np.arcsin(np.hypot(*log.get(topic, "q", time)[:, 1:3].T).clip(0.0, 1.0)))
        for topic in ("vehicle_attitude", "vehicle_attitude_groundtruth")
    )
    lost = np.argmax((abs(lean - true_lean) > 10.0) & (time > log.entered("descending") + 1.0))
    spin = log.get("vehicle_angular_velocity_groundtruth", "xyz", time)[lost, 2]
    print(f"10 deg off after {time[lost] - log.entered('descending'):.1f} s, at {spin:.0f} rad/s")
    assert (true_lean[lost] < 30.0, 25.0 < abs(spin) < math.radians(2000.0)) == (True, True)


@pytest.mark.parametrize("route", ["motors", "auto"])
@pytest.mark.parametrize(("hinge", "at"), [(1, 3.0), (2, 8.5), (3, 5.0), (4, 11.0), (None, 3.2)])
def test_arm_tilts_lands_with_a_hinge_stuck_in_a_pose(hinge, at, route, allocator, tmp_path):
    fault = {"kind": "stuck_servo", "at": at, "hinge": hinge}
    summary = flown(tmp_path, "pose", faults=[fault], truth__rough=True, controller__torque_path=route)
    assert (f"hinge {hinge} is stuck" if hinge else "all hinges are stuck") in summary.reason
    assert_landed_upright(summary, tmp_path)


def test_and_with_its_hinges_reversed(allocator, tmp_path):
    fault = {"kind": "reversed_servo", "at": 3.0}
    summary = flown(tmp_path, "circle", vehicle="arm-tilts", faults=[fault], truth__rough=True, height=5.0)
    assert "all hinges are reversed" in summary.reason
    assert_landed_upright(summary, tmp_path)


@pytest.mark.parametrize("route", ["motors", "auto"])
@pytest.mark.parametrize("how", ["full thrust", "no thrust", "inverted", "rolling"])
def test_ga_saves_what_a_users_controller_throws_away(how, route, tmp_path):
    controller = {"name": "tests.support.plugins:GoesWrong", "options": {"how": how}, "torque_path": route}
    summary = flown(tmp_path, "hover", height=3.0, controller=controller, truth__rough=True)
    log = Log(tmp_path)
    time = log.time("vehicle_local_position_groundtruth")
    ours = (time > log.entered("tracking")) & (time < log.entered("landing"))
    lowest = -log.get("vehicle_local_position_groundtruth", "z")[ours].max()
    print(f"{how}: down to {lowest:.2f} m")
    assert (summary.outcome, summary.landed, lowest > 0.5) == ("aborted", True, True)


@pytest.mark.parametrize("wall", ["rigid", "sprung"])
def test_ga_backs_away_from_a_wall(wall, allocator, tmp_path):
    pytest.importorskip("mujoco")
    summary = flown(tmp_path, str(Path(SIX_ARMS).with_name(f"wall-{wall}.toml")))
    assert summary.reason == "the vehicle has touched something, so it backs away"
    swing = np.hypot(*Log(tmp_path).get("vehicle_attitude_groundtruth", "q")[:, 1:3].T).max()
    assert 2.0 * math.asin(swing) < math.radians(30.0)
    assert_landed_upright(summary, tmp_path)
