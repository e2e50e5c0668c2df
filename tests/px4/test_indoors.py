"""Motion capture through PX4's estimator: simulated poses, and a NatNet server's through `--mocap`."""

import asyncio
import contextlib
import re
import signal
import socket
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from hil.errors import AutopilotError
from hil.parameters.servo_curves import OutputScale
from hil.px4.modes import Mode
from hil.px4.ports import Port, accept, bind
from hil.runner import px4_process
from hil.runner.setup import parameter_plan, simulation_setup
from hil.runner.simulator_link import SimulatorLink
from hil.sim.vehicle import SimulatedVehicle
from tests.support.bench import scenario
from tests.support.commands import Log, background, hil, settings, summary_of, wait_for, wait_for_text
from tests.support.lab import AXES, Hand, NatNetServer
from tests.support.links import Pilot


def fly(folder, *changes):
    status = hil("run", "indoor", "--sitl", *settings(*changes), "--no-report", "--out", folder).returncode
    summary, truth = summary_of(folder), Log(folder).get("vehicle_local_position_groundtruth", "x y z vz")
    touchdown = truth[truth[:, 2] > -0.1, 3].max()
    print(
        summary["reason"],
        summary["rms_error_m"],
        summary["max_error_m"],
        np.abs(truth[:, :2]).max(),
        touchdown,
    )
    return status, summary, touchdown


def test_the_eight_is_flown_without_gps_or_compass(tmp_path):
    status, summary, _ = fly(tmp_path)
    assert (status, summary["landed"], summary["rms_error_m"] <= 0.015) == (0, True, True)
    [own] = (tmp_path / "px4" / "log").rglob("*.ulg")
    topics = [data.name for data in Log(own).ulog.data_list]
    assert "vehicle_local_position" in topics
    assert not [name for name in topics if re.search("gps|gnss|sensor_mag|magnetometer", name)]


def test_poses_lost_for_a_moment_are_ridden_out(tmp_path):
    status, summary, _ = fly(tmp_path, 'faults=[{kind="mocap_loss", at=12.0, duration=0.3}]')
    assert (status, summary["max_error_m"] < 0.05) == (0, True)


@pytest.mark.parametrize("kind", ["mocap_loss", "mocap_freeze"])
def test_poses_lost_for_good_end_in_a_landing(tmp_path, kind):
    _, summary, touchdown = fly(tmp_path, f'faults=[{{kind="{kind}", at=12.0}}]')
    assert (summary["outcome"], summary["landed"], touchdown < 1.5) == ("aborted", True, True)
    assert summary["reason"] == "PX4 gets no poses: they are lost or frozen"


def test_a_swapped_axis_ends_the_flight_with_that_reason(tmp_path):
    status, summary, _ = fly(tmp_path, "sensors.mocap_mixup=END")
    assert (status, "an axis is swapped" in summary["reason"]) == (1, True)


@pytest.fixture
def lab(start_px4, instance, stack, awake_cores):
    """Starts a PX4 on a plant in real time. With `served`, its poses go to a NatNet server."""
    stopping = threading.Event()

    async def serve(listener, vehicle):
        with listener, contextlib.closing(Port()) as port, contextlib.suppress(AutopilotError):
            await accept(listener, port, 30.0)
            link = SimulatorLink(vehicle, port, 1.0)
            while not stopping.is_set() and link.time < 300.0:
                await link.step()

    def start(served=True, carried=False, told_delay=0.016, **changes):
        flown = scenario("indoor", **changes)
        vehicle = SimulatedVehicle(simulation_setup(flown), None, OutputScale.CENTRED)
        server, hand = stack.enter_context(contextlib.closing(NatNetServer())), carried and Hand(vehicle)
        if served:
            server.watch(vehicle)
        listener = bind(socket.SOCK_STREAM, px4_process.SIMULATOR_PORT + instance)
        thread = threading.Thread(target=lambda: asyncio.run(serve(listener, vehicle)), daemon=True)
        thread.start()
        stack.callback(thread.join, 15.0)
        stack.callback(stopping.set)
        board = {
            "COM_RC_OVERRIDE": 3,
            "EKF2_EV_DELAY": told_delay * 1e3,
            "EKF2_ACC_NOISE": 0.35,
            "EKF2_MAG_NOISE": 0.05,
        }
        px4 = start_px4(parameter_plan(flown).for_our_plant() | board)
        wait_for_text(px4.console, "Startup script returned")
        feed = ["--mocap", server.url, "--body", "quad", *settings(*AXES)] if served else []
        return SimpleNamespace(
            vehicle=vehicle, hand=hand, feed=feed, url=f"udp://:{px4_process.OUR_PORT + instance}"
        )

    return start


def carry_through_the_check(room, output, *arguments):
    with background("check", room.url, "indoor", *room.feed, *arguments, output=output) as check:
        wait_for_text(output, "pick the vehicle up", check)
        room.hand.pick_up()
        status = check.wait(60)
    print(output.read_text())
    return status, {
        name: (grade, found)
        for grade, name, found in re.findall(r"(\w+) +(mocap \w+): (.*)", output.read_text())
    }


def test_the_check_passes_a_right_frame(lab, tmp_path):
    status, found = carry_through_the_check(lab(carried=True), tmp_path / "out")
    assert (status, [found[f"mocap {name}"][0] for name in ("frame", "level", "delay")]) == (0, ["ok"] * 3)


def test_the_check_measures_the_delay(lab, tmp_path):
    status, found = carry_through_the_check(lab(carried=True, sensors__mocap_delay=0.04), tmp_path / "out")
    assert (status, found["mocap delay"][0]) == (3, "FAILED")
    assert float(found["mocap delay"][1].split()[0]) == pytest.approx(
        36, abs=6
    )  # a step before its IMU sample


def test_the_check_finds_a_swapped_axis_in_a_users_own_feed(lab, tmp_path):
    room = lab(served=False, carried=True, sensors__mocap_mixup="END")
    status, found = carry_through_the_check(room, tmp_path / "out")
    assert (status, found["mocap frame"][0]) == (3, "FAILED")


def test_the_check_finds_a_rigid_body_that_points_sideways(lab, tmp_path):
    status, found = carry_through_the_check(
        lab(carried=True), tmp_path / "out", *settings("sensors.mocap_body_axes=RFU")
    )
    assert (status, found["mocap frame"][0], found["mocap body"][0]) == (3, "FAILED", "FAILED")


def test_the_check_fails_without_poses(lab):
    done = hil("check", lab().url, "indoor")
    assert (done.returncode, "FAILED  poses: PX4 fuses none" in done.stdout) == (3, True)


@pytest.mark.parametrize("ending", [None, signal.SIGSTOP, signal.SIGKILL])
def test_the_feed_goes_on_until_the_vehicle_is_down(lab, instance, stack, tmp_path, ending):
    room, output = lab(), tmp_path / "out"
    pilot = stack.enter_context(contextlib.closing(Pilot(18570 + instance)))
    flight = ["indoor", "--sitl", "--plant", "external", "--instance", instance, *settings("duration=12")]
    runner = stack.enter_context(
        background("run", *flight, *room.feed, "--out", tmp_path / "run", output=output)
    )
    wait_for_text(output, "tracking 4", runner)
    if ending:
        runner.send_signal(ending)
    wait_for(lambda: pilot.mode is Mode.LAND, 30, "Land")
    while pilot.armed and room.vehicle.steps < 50_000:
        assert pilot.latest["ESTIMATOR_STATUS"].pos_horiz_ratio < 1.0, "PX4 no longer fuses poses"
        time.sleep(0.1)
    truth = room.vehicle.plant.truth
    assert (truth.on_ground, max(map(abs, truth.state.position)) < 2.7) == (True, True)
    if not ending:
        assert (runner.wait(30), summary_of(tmp_path / "run")["rms_error_m"] < 0.015) == (0, True)
    elif ending == signal.SIGKILL:
        wait_for(
            lambda: np.isnan(pilot.latest["ESTIMATOR_STATUS"].pos_horiz_ratio), 10, "the end of the feed"
        )
