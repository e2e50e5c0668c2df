"""`--flight` against the stand-in on the wall clock, with the test as the pilot."""

import itertools
import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from hil.px4.messages import command_message
from hil.px4.modes import Mode
from hil.px4.ports import bind
from hil.px4.wire import Decoder, Encoder, mavlink
from hil.safety.priority import CONTROL, GUARD, real_time_priority
from tests.support.bench import MOTORS, LiveVehicle, scenario
from tests.support.commands import (
    ROOT,
    background,
    hil,
    kill_with_its_guard,
    settings,
    summary_of,
    wait_for,
    wait_for_text,
)
from tests.support.links import Cable
from tests.support.policies import WEIGHTS, save_policy

pytestmark = pytest.mark.real_time

TILTED = settings(
    "duration=60", "tilt.angle_deg=45", "safety.max_flight_tilt_deg=45", "safety.max_step_time=0.14"
)


@pytest.fixture
def fly(stack, tmp_path):
    def start(*arguments, serial=False, **set_up):
        cable = stack.enter_context(closing(Cable())) if serial else None
        vehicle = stack.enter_context(closing(LiveVehicle(cable and cable.ends[0], **set_up)))
        url, output = cable.ends[1] if serial else vehicle.url, tmp_path / "out"
        runner = stack.enter_context(
            background(
                "run",
                "hover",
                *arguments,
                "--flight",
                url,
                "--out",
                tmp_path / "run",
                output=output,
                cwd=ROOT,
            )
        )
        wait_for_text(output, "waiting for the pilot to take off", runner)
        assert not vehicle.stand_in.commander.armed
        wait_for(vehicle.take_off)
        wait_for_text(output, "ready: switch to offboard", runner)
        wait_for(
            lambda: (
                vehicle.stand_in.commander.mode is Mode.HOLD
                and vehicle.stand_in.commander.set_mode(Mode.OFFBOARD)
            )
        )
        wait_for_text(output, "phase: tracking", runner)
        return vehicle, runner, cable

    return start


def assert_level_in(vehicle, mode):
    flight = vehicle.stand_in.commander
    wait_for(lambda: abs(vehicle.truth.hinges[0].value) < 0.01 and flight.mode is mode, 10, f"a level {mode}")
    assert flight.armed


def test_the_pilot_hands_over_and_gets_it_back_while_a_ground_station_watches(fly, tmp_path, stack):
    station = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    station.bind(("127.0.0.1", 0))
    station.settimeout(5.0)
    watching = ["--gcs", "--gcs-address", station.getsockname()[1]]
    vehicle, runner, _ = fly(
        *settings("duration=2", "tilt.mode=auto", "safety.max_step_time=0.14"), *watching, serial=True
    )
    seen, runner_address = station.recvfrom(65536)
    reading = mavlink.MAVLink_mission_request_list_message(1, 1)
    station.sendto(
        b"".join(map(Encoder(255, 190), [command_message(1, mavlink.MAV_CMD_DO_SET_MODE, 1, 4, 6), reading])),
        runner_address,
    )
    assert runner.wait(60) == 0
    assert Decoder(mavlink.mavlink_map).feed(seen + station.recv(65536) + station.recv(65536))
    assert_level_in(vehicle, Mode.HOLD)
    assert reading.id in vehicle.heard
    assert "can only watch" in (tmp_path / "out").read_text()
    assert not {"HIL_SENSOR", "HIL_GPS", "HIL_STATE_QUATERNION", "PARAM_SET"} & {
        mavlink.mavlink_map[n].msgname for n in vehicle.heard
    }
    assert (summary_of(tmp_path / "run")["autopilot"], summary_of(tmp_path / "run")["scored_against"]) == (
        "stand-in",
        "estimate",
    )


@pytest.mark.parametrize(("number", "serial"), [(signal.SIGKILL, True), (signal.SIGSTOP, False)])
def test_the_guard_levels_the_tilt_for_a_runner_that_is_gone(fly, tmp_path, number, serial):
    vehicle, runner, _ = fly(*TILTED, *settings("safety.action=land"), serial=serial)
    vehicle.stand_in.parameters["COM_OF_LOSS_T"] = 60.0  # so that only the guard can change the mode
    assert vehicle.truth.hinges[0].value > 0.7
    runner.send_signal(number)
    assert_level_in(vehicle, Mode.LAND)
    if number == signal.SIGSTOP:
        runner.send_signal(signal.SIGCONT)
        assert runner.wait(60) == 1
        assert "guard" in summary_of(tmp_path / "run")["reason"]
        assert abs(vehicle.truth.hinges[0].value) < 0.01


def test_the_motors_are_commanded_on_the_wall_clock_until_their_link_fails(fly, tmp_path):
    with bind(socket.SOCK_DGRAM, 0) as free:
        port = free.getsockname()[1]
    heavy = {"vehicle__inertia": [0.1, 0.1, 0.18]}  # it bears the longest gaps, which a busy computer has
    words = "--torque-path", "motors", "--xrce", f"udp://127.0.0.1:{port}"
    chosen = settings(
        "duration=60", f"vehicle.inertia={heavy['vehicle__inertia']}", "safety.max_step_time=0.14"
    )
    vehicle, runner, _ = fly(*words, *chosen, flown=scenario(height=2.5, **heavy, **MOTORS), agent_port=port)
    commander = vehicle.stand_in.commander
    assert not commander.control_mode.allocates
    vehicle.agent_port = None
    assert runner.wait(60) == 1
    assert "so PX4's rate loop flew on" in summary_of(tmp_path / "run")["reason"]
    assert (commander.mode, commander.has_fought) == (Mode.LAND, False)


def test_the_guard_leaves_a_pilots_mode_alone(fly):
    vehicle, runner, _ = fly(*TILTED)
    runner.send_signal(signal.SIGSTOP)
    vehicle.stand_in.commander.set_mode(Mode.LAND)
    time.sleep(1.0)
    assert_level_in(vehicle, Mode.LAND)


def test_a_runner_that_starts_during_a_failsafe_does_not_get_the_vehicle_unasked(fly, tmp_path, stack):
    vehicle, runner, _ = fly(*TILTED)
    vehicle.stand_in.parameters["COM_OBL_RC_ACT"] = 5
    kill_with_its_guard(runner)
    wait_for(lambda: vehicle.stand_in.commander.failsafe, 10, "the failsafe")
    output = tmp_path / "second"
    second = stack.enter_context(
        background("run", "hover", "--flight", vehicle.url, output=output, cwd=tmp_path)
    )
    wait_for_text(output, "waiting for the pilot to end PX4's failsafe", second)
    time.sleep(1.0)
    assert_level_in(vehicle, Mode.HOLD)


def failing(how):
    options = settings(f"controller.options.how={how}", "controller.options.after=9")
    return ["--controller", "tests.support.plugins:Failing", *options]


def test_a_controller_that_overruns_is_relieved(fly, tmp_path):
    vehicle, runner, _ = fly(*failing("stalls"), *settings("duration=30"))
    assert runner.wait(60) == 1
    assert "max_step_time" in summary_of(tmp_path / "run")["reason"]
    assert_level_in(vehicle, Mode.HOLD)


def test_a_step_that_outlasts_the_guards_patience_does_not_tilt_the_rotors_again(fly, tmp_path):
    vehicle, runner, _ = fly(*failing("freezes"), *TILTED)
    assert runner.wait(60) == 1
    assert all(cause in summary_of(tmp_path / "run")["reason"] for cause in ("max_step_time", "guard"))
    level = vehicle.servo_orders[-1]
    tilted = [abs(order - level) > 1e-6 for order in vehicle.servo_orders]
    assert [was for was, _ in itertools.groupby(tilted)] == [False, True, False]
    assert_level_in(vehicle, Mode.HOLD)


def test_a_policy_with_margin_flies_on_the_wall_clock(fly, tmp_path):
    gentler_in_yaw = save_policy(tmp_path / "p.onnx", WEIGHTS * (1.0, 1.0, 1.0, 0.4, 1.0))
    vehicle, runner, _ = fly(
        *settings("duration=2", "safety.max_step_time=0.14"), "--controller", gentler_in_yaw
    )
    assert runner.wait(60) == 0, (tmp_path / "out").read_text()
    assert_level_in(vehicle, Mode.HOLD)


def test_an_unplugged_cable_ends_the_run(fly, tmp_path):
    _, runner, cable = fly(*settings("duration=60", "safety.max_step_time=0.14"), serial=True)
    cable.close()
    assert runner.wait(60) == 3
    assert "is gone" in summary_of(tmp_path / "run")["reason"]


def test_the_check_passes_a_good_vehicle_and_stops_a_flight_on_a_bad_one(tmp_path):
    with closing(LiveVehicle()) as good:
        done = hil("check", good.url)
        assert (done.returncode, "FAILED" in done.stdout) == (0, False), done.stdout
    with closing(
        LiveVehicle(
            COM_OF_LOSS_T=1.0,
            CA_ROTOR0_KM=-0.02,
            CA_ROTOR1_KM=-0.02,
            CA_ROTOR2_KM=0.02,
            CA_ROTOR3_KM=0.02,
            PWM_MAIN_FUNC5=0,
            FD_FAIL_R=15,
        )
    ) as bad:
        done = hil(
            "run",
            "circle",
            "--flight",
            bad.url,
            *settings("link.command_delay=0.15"),
            "--out",
            tmp_path / "run",
        )
    failed = [
        line.split("FAILED")[1].split(":")[0].strip() for line in done.stdout.splitlines() if "Fix: " in line
    ]
    assert (done.returncode, failed) == (
        3,
        ["rotor geometry", "tilt output", "offboard loss", "failure detector", "margins", "delay"],
    )


def test_hitl_refuses_an_autopilot_that_is_not_in_that_mode_before_any_sensor_data(tmp_path):
    with closing(Cable()) as cable, closing(LiveVehicle(cable.ends[0])) as vehicle:
        done = hil("run", "--hitl", cable.ends[1], "--out", tmp_path / "run")
    assert (done.returncode, "SYS_HITL" in done.stdout) == (3, True)
    assert mavlink.MAVLINK_MSG_ID_HIL_SENSOR not in vehicle.heard


def test_real_time_priority_is_for_one_thread_and_is_given_back():
    def priority():
        return os.sched_getparam(0).sched_priority

    with real_time_priority(CONTROL) as granted, ThreadPoolExecutor(1) as helper:
        if not granted:
            pytest.skip("no real-time priority: docs/hardware.md says how to allow it")
        assert helper.submit(priority).result() == 0 < priority() < GUARD
    assert priority() == 0
