"""`--flight` against a PX4 whose plant does not wait for us, with a pilot on another link."""

import signal
import socket
import time

import numpy as np
import pytest

from hil.px4.modes import Mode
from hil.px4.ports import bind
from hil.px4.wire import mavlink
from hil.routes.choice import ROUTES
from tests.support.commands import (
    Log,
    background,
    hil,
    kill_with_its_guard,
    settings,
    summary_of,
    wait_for,
    wait_for_text,
)

TILTED_HOVER = ["hover", *settings("duration=60", "tilt.angle_deg=45", "safety.max_flight_tilt_deg=45")]


@pytest.fixture
def hand_over(tmp_path, stack):
    def start(flying, url, *arguments):
        output = tmp_path / "runner.txt"
        runner = stack.enter_context(
            background("run", *arguments, "--flight", url, "--out", tmp_path / "run", output=output)
        )
        wait_for_text(output, "waiting for the pilot to take off", runner)
        assert not flying.pilot.armed
        flying.pilot.take_off()
        wait_for_text(output, "ready: switch to offboard", runner)
        flying.pilot.switch(Mode.OFFBOARD)
        wait_for_text(output, "phase: tracking", runner)
        return runner

    return start


def tilt_output(pilot):
    return (pilot.latest["SERVO_OUTPUT_RAW"].servo5_raw - 1500) / 500


def pitch_deg(pilot):
    return np.degrees(pilot.latest["ATTITUDE"].pitch)


@pytest.mark.parametrize("loss", [0.0, 0.2])
def test_a_circle_on_sih(vehicle, hand_over, tmp_path, loss):
    flying = vehicle("sih-circle", sih=True)
    runner = hand_over(flying, flying.listening_url, "sih-circle", *settings(f"link.loss={loss}"))
    status, summary = runner.wait(90), summary_of(tmp_path / "run")
    print(summary)
    assert (status, summary["scored_against"]) == (0, "estimate")
    assert summary["rms_error_m"] < 0.15
    assert (flying.pilot.mode, flying.pilot.armed) == (Mode.HOLD, True), "landing is the pilot's job"


def test_a_circle_on_the_motors_over_udp(vehicle, hand_over, allocator, tmp_path):
    with bind(socket.SOCK_DGRAM, 0) as free:
        port = free.getsockname()[1]
    flying = vehicle("circle", xrce_port=port)
    words = "--torque-path", "motors", "--xrce", f"udp://127.0.0.1:{port}"
    status = hand_over(flying, flying.url, "circle", *settings("duration=10"), *words).wait(90)
    summary = summary_of(tmp_path / "run")
    print(summary)
    assert (status, flying.pilot.mode) == (0, Mode.HOLD)
    assert summary["rms_error_m"] < 0.03
    assert summary["shake_rad_s"] < 0.2


def test_a_run_may_stay_to_judge_the_pilots_landing(vehicle, hand_over, tmp_path):
    flying = vehicle()
    runner = hand_over(flying, flying.url, "hover", *settings("duration=2"), "--until-disarmed")
    wait_for_text(tmp_path / "runner.txt", "phase: landing", runner)
    time.sleep(2.0)
    assert (runner.poll(), flying.pilot.mode) == (None, Mode.HOLD), "landing is the pilot's job"
    flying.pilot.switch(Mode.LAND)
    status, summary = runner.wait(90), summary_of(tmp_path / "run")
    print(summary)
    assert (status, summary["landed"]) == (0, True)
    assert summary["touchdown_speed_m_s"] == pytest.approx(0.7, abs=0.2)  # MPC_LAND_SPEED


def drift_after(pilot, start):
    track = np.array(pilot.track[start:])[:, :2]
    return np.linalg.norm(track - track[0], axis=1).max()


@pytest.mark.parametrize(
    ("signal_number", "serial", "route"),
    [
        (signal.SIGKILL, False, None),
        (signal.SIGSTOP, False, "actuator"),
        (signal.SIGKILL, True, "actuator"),
        (signal.SIGSTOP, True, "gimbal"),
    ],
)
def test_the_guard_saves_a_hover_at_45_degrees(vehicle, hand_over, tmp_path, signal_number, serial, route):
    flying = vehicle(route=route)
    pilot, runner = (
        flying.pilot,
        hand_over(flying, flying.add_serial_line() if serial else flying.url, *TILTED_HOVER),
    )
    time.sleep(1.0)
    assert pitch_deg(pilot) == pytest.approx(45, abs=5)
    start = len(pilot.track) - 1
    runner.send_signal(signal_number)
    time.sleep(7.0)
    drift = np.linalg.norm(np.subtract(pilot.track[start:], pilot.track[start]), axis=1)
    print(f"drift: {drift.max():.2f} m at most, {drift[-1]:.2f} m at the end")
    assert (pilot.mode, pilot.armed) == (Mode.HOLD, True)
    assert drift.max() < 2.0
    assert pitch_deg(pilot) == pytest.approx(0, abs=5)
    assert "PX4 is in Hold" in (tmp_path / "run" / "guard.txt").read_text()
    if signal_number == signal.SIGSTOP:
        runner.send_signal(signal.SIGCONT)
        assert runner.wait(30) == 1
        assert "guard" in summary_of(tmp_path / "run")["reason"]
        assert (pilot.mode, abs(tilt_output(pilot)) < 0.01) == (Mode.HOLD, True)


def test_the_guard_levels_four_hinges(allocator, vehicle, hand_over, tmp_path):
    rolled = tmp_path / "rolled.toml"
    rolled.write_text(
        'extends = "hover"\nvehicle = "arm-tilts"\nduration = 60\n[safety]\nmax_flight_tilt_deg = 45\n'
        '[attitude]\nmode = "sweep"\npitch_deg = 20\n'
    )
    flying = vehicle(str(rolled))
    pilot, runner = flying.pilot, hand_over(flying, flying.url, rolled)
    wait_for(lambda: pitch_deg(pilot) > 18.0, 10, "the pitch")
    start = len(pilot.track) - 1
    runner.kill()
    time.sleep(7.0)
    print(f"drift: {drift_after(pilot, start):.2f} m")
    assert (pilot.mode, abs(pitch_deg(pilot)) < 5.0) == (Mode.HOLD, True)
    assert drift_after(pilot, start) < 1.0
    assert "PX4 is in Hold" in (tmp_path / "run" / "guard.txt").read_text()


def test_a_pilots_mode_change_is_obeyed(vehicle, hand_over, tmp_path):
    flying = vehicle()
    runner = hand_over(flying, flying.url, *TILTED_HOVER)
    flying.pilot.switch(Mode.LAND)
    wait_for_text(tmp_path / "runner.txt", "phase: landing", runner, 30)  # it only watches, for the verdict
    assert (flying.pilot.mode, abs(tilt_output(flying.pilot)) < 0.01) == (Mode.LAND, True)
    assert runner.wait(60) == 1
    assert "left offboard for Land" in summary_of(tmp_path / "run")["reason"]
    log = Log(tmp_path / "run")
    assert not log.get("tilt_status", "command")[log.time("tilt_status") > log.entered("released")].any()
    wait_for(lambda: not flying.pilot.armed, 60, "the landing")


def test_px4_levels_the_rotors_and_holds_when_runner_and_guard_die_together(allocator, vehicle, hand_over):
    flying = vehicle()
    pilot, runner = flying.pilot, hand_over(flying, flying.url, *TILTED_HOVER)
    time.sleep(1.0)
    start = len(pilot.track) - 1
    kill_with_its_guard(runner)
    time.sleep(7.0)
    print(f"drift: {drift_after(pilot, start):.2f} m")
    assert (pilot.mode, abs(tilt_output(pilot)) < 0.01) == (Mode.HOLD, True)
    assert drift_after(pilot, start) < 1.0


def test_on_the_gimbal_it_lands_instead(vehicle, hand_over):
    flying = vehicle(route="gimbal")
    pilot, runner = flying.pilot, hand_over(flying, flying.url, *TILTED_HOVER)
    time.sleep(1.0)
    start = len(pilot.track) - 1
    kill_with_its_guard(runner)
    wait_for(lambda: pilot.mode is Mode.LAND and abs(tilt_output(pilot)) < 0.01, 5, "a level Land")
    wait_for(lambda: not pilot.armed, 60, "the landing")
    print(f"drift: {drift_after(pilot, start):.2f} m")
    assert drift_after(pilot, start) < 1.5


def test_a_stick_movement_takes_the_vehicle(vehicle, hand_over, tmp_path):
    flying = vehicle()
    flying.pilot.stick = 0
    runner = hand_over(flying, flying.url, *TILTED_HOVER)
    for flying.pilot.stick in (200, 400, 600, 0):
        time.sleep(0.06)
    assert runner.wait(30) == 1
    assert (
        summary_of(tmp_path / "run")["reason"] == "PX4 left offboard for Position: the pilot took the vehicle"
    )
    assert (flying.pilot.mode, abs(tilt_output(flying.pilot)) < 0.01) == (Mode.POSITION, True)


def test_a_ground_station_that_takes_the_gimbal_gets_a_level_vehicle(vehicle, hand_over, tmp_path):
    flying = vehicle(route="gimbal")
    runner = hand_over(flying, flying.url, *TILTED_HOVER)
    flying.pilot.command(mavlink.MAV_CMD_DO_GIMBAL_MANAGER_CONFIGURE, 255, 190, -1, -1)
    assert runner.wait(30) == 1
    assert "(system 255, component 190) took the gimbal" in summary_of(tmp_path / "run")["reason"]
    assert (flying.pilot.mode, abs(tilt_output(flying.pilot)) < 0.01) == (Mode.HOLD, True)


def test_the_check_names_each_fix(vehicle):
    flying = vehicle(COM_OF_LOSS_T=1.0, PWM_MAIN_FUNC5=0, CA_ROTOR0_PY=0.4, FD_FAIL_P=20, COM_RC_OVERRIDE=0)
    done = hil("check", flying.url)
    failed = [line for line in done.stdout.splitlines() if line.startswith("FAILED")]
    assert done.returncode == 3
    assert [line.split(":")[0][8:] for line in failed] == [
        "rotor geometry",
        "tilt output",
        "offboard loss",
        "failure detector",
        "pilot",
    ]
    assert all("Fix: " in line for line in failed)


def test_an_external_plant_is_flown_from_take_off_to_landing(tmp_path):
    done = hil("run", "sih-circle", "--sitl", "--plant", "external", "--out", tmp_path / "run")
    assert done.returncode == 0, done.stdout
    assert summary_of(tmp_path / "run")["landed"]


@pytest.mark.parametrize("route", ["actuator", None])
def test_a_px4_that_was_started_first_is_flown_twice(vehicle, newest_route, tmp_path, route):
    flying = vehicle(route=route)
    flight = [
        "hover",
        *settings("duration=2", "height=2.5", "tilt.angle_deg=30"),
        "--sitl",
        "--plant",
        "external",
    ]
    for run in ("first", "second"):
        done = hil("run", *flight, "--instance", flying.instance, "--out", tmp_path / run)
        summary, log = summary_of(tmp_path / run), Log(tmp_path / run)
        print(route, run, summary["rms_error_m"])
        assert (done.returncode, summary["landed"], (tmp_path / run / "px4").exists()) == (0, True, False), (
            done.stdout
        )
        assert summary["rms_pitch_deg"] == pytest.approx(30, abs=2)
        assert any(ROUTES[route or newest_route].described in text for text in log.messages)


@pytest.mark.parametrize("mode", ["external", "flight"])
def test_a_runner_that_is_started_first_waits_for_px4(vehicle, instance, stack, tmp_path, mode):
    link = {
        "external": ["--sitl", "--plant", "external", "--instance", instance],
        "flight": ["--flight", f"udp://:{14540 + instance}"],
    }
    output, no_build = tmp_path / "runner.txt", {"PX4_DIR": str(tmp_path)}
    runner = stack.enter_context(
        background("run", "sih-circle", *link[mode], output=output, env=no_build, cwd=tmp_path)
    )
    time.sleep(1.5)
    vehicle("sih-circle", sih=True)
    wait_for_text(output, "phase: takeoff" if mode == "external" else "waiting for the pilot", runner)
