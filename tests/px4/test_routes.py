"""What PX4 does with the tilt once our link is dead, on each route, and its own modes after a push."""

import math
import re
import socket

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mavlink

from hil import RunMode, RunOptions, fly, load_scenario, load_vehicle
from hil.px4.modes import Mode
from hil.runner.backends import sitl
from hil.sim.vehicle import SimulatedVehicle
from tests.px4.conftest import GROUND_STATION_PORT
from tests.support.commands import Log, hil, settings, summary_of, wait_for

THREE_SERVOS = (
    "vehicle.servo.outputs=[{actuator=1, angles_deg=[-60,0,60], values=[0.9,0.2,-0.8]},"
    "{actuator=2, angles_deg=[-70,70], values=[-0.8,0.6]}, {actuator=3, angles_deg=[-70,70], values=[1,-1]}]"
)
FOUR_SERVOS = (
    "vehicle.servo.outputs=[{actuator=1, angles_deg=[-60,0,60], values=[0.9,0.2,-0.8]},"
    "{actuator=2, angles_deg=[-60,0,60], values=[-0.9,-0.2,0.8]},"
    "{actuator=3, angles_deg=[-70,70], values=[1,-1]}, {actuator=4, angles_deg=[-70,70], values=[-1,1]}]"
)
UNEVEN_TRAVEL = "vehicle.servo.travel_deg=[-10,50]"
LEVEL = math.radians(2.0)


def cut_link(folder, scenario, *changes):
    done = hil("run", scenario, *settings(*changes), "--sitl", "--no-report", "--out", folder)
    summary = summary_of(folder)
    print(summary["reason"])
    assert done.returncode == 3
    return summary, Log(folder), float(re.search(r"drifted (\S+) m", summary["reason"])[1])


def assert_levelled_from_45_degrees(log):
    cut = log.entered("coasting")
    tilts = np.degrees(log.get("tilt_status", "angle", [cut - 1.0, cut + 2.0]))
    assert tilts == pytest.approx([45, 0], abs=0.5)


@pytest.mark.parametrize("servos", [[], [UNEVEN_TRAVEL, FOUR_SERVOS]], ids=["one", "four crooked"])
def test_on_the_allocator_a_cut_link_ends_level_and_in_the_air(allocator, tmp_path, servos):
    _, log, drift = cut_link(tmp_path, "cut-link", "tilt.angle_deg=45", *servos)
    assert_levelled_from_45_degrees(log)
    height = -log.get("vehicle_local_position_groundtruth", "z", log.entered("coasting") + np.arange(5.0))
    print(f"{np.ptp(height):.2f} m up and down")
    assert (drift < 0.6, np.ptp(height) < 1.0) == (True, True)


@pytest.mark.parametrize("servos", [[], [UNEVEN_TRAVEL, THREE_SERVOS]], ids=["one", "three crooked"])
def test_on_the_gimbal_a_cut_link_ends_level_and_landed(tmp_path, servos):
    changes = "tilt.angle_deg=45", "vehicle.servo.route=gimbal", *servos
    summary, log, drift = cut_link(tmp_path, "cut-link", *changes)
    assert_levelled_from_45_degrees(log)
    assert (summary["landed"], drift < 1.5) == (True, True)
    assert log.get("vehicle_local_position_groundtruth", "z")[-1] == pytest.approx(0, abs=0.02)


def test_a_link_cut_in_the_middle_of_the_rose_ends_level(newest_route, tmp_path):
    summary, log, _ = cut_link(tmp_path, "rose-cut-link")
    assert abs(log.get("tilt_status", "angle")[-1]) < LEVEL
    assert summary["landed"] == (newest_route == "gimbal")


class PilotedVehicle(SimulatedVehicle):
    """Our plant with a transmitter, on the simulated clock. The pilot moves its switch once, when tilted."""

    radio = mode = tilted_at = switched_at = levelled_at = None
    switch_after = 0.0
    """Seconds at the full tilt."""

    def advance(self, time):
        tilt = abs(self.plant.truth.hinges[0].value)
        if self.steps % 5 == 0:
            self.radio.manual_control_send(self.radio.target, 0, 0, 500, 0, 0)
        self.tilted_at = self.tilted_at or (time if tilt > math.radians(44.0) else None)
        if self.tilted_at and not self.switched_at and time > self.tilted_at + self.switch_after:
            self.switched_at, self.tilt_at_the_switch = time, tilt
            arguments = (1, *self.mode.value, 0, 0, 0, 0)
            self.radio.command_long_send(self.radio.target, 1, mavlink.MAV_CMD_DO_SET_MODE, 0, *arguments)
        if self.switched_at and not self.levelled_at and tilt < LEVEL:
            self.levelled_at = time
        return super().advance(time)


@pytest.fixture
def switch_with_a_dead_link(instance, stack, tmp_path, monkeypatch):
    """Flies `cut-link` at 45 degrees, with a failsafe so late that only the pilot's switch can act."""
    line = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))

    class Line:
        def write(self, frame):
            line.sendto(frame, ("127.0.0.1", GROUND_STATION_PORT + instance))

    def switch_to(mode, route):
        vehicles = []

        def piloted(*arguments):
            vehicles.append(vehicle := PilotedVehicle(*arguments))
            vehicle.radio, vehicle.mode, vehicle.switch_after = mavlink.MAVLink(Line(), 255, 190), mode, 1.0
            vehicle.radio.target = instance + 1
            return vehicle

        monkeypatch.setattr(sitl, "SimulatedVehicle", piloted)
        changes = {
            "tilt": {"mode": "step", "at": 1.0, "angle_deg": 45.0},
            "faults.0.at": 2.3,
            "vehicle.servo.route": route,
            "px4.parameters.COM_OF_LOSS_T": 3.0,
            "px4.parameters.COM_RC_IN_MODE": 1,
        }
        options = RunOptions(mode=RunMode.SITL, out=tmp_path / "run", report=False, instance=instance)
        fly(load_scenario("cut-link", changes.items()), options)
        [vehicle], [own] = vehicles, tmp_path.rglob("px4/log/*/*.ulg")
        log = Log(tmp_path / "run")
        cut = next(
            one.timestamp / 1e6 for one in log.ulog.logged_messages if "begins: link_cut" in one.message
        )
        assert cut < vehicle.switched_at < cut + 1.0
        assert vehicle.tilt_at_the_switch > math.radians(40.0)
        assert mode.nav_state in Log(own).get("vehicle_status", "nav_state")
        return vehicle, log

    return switch_to


@pytest.mark.parametrize(
    "mode",
    ["POSITION", "POSITION_SLOW", "ALTITUDE", "HOLD", "LAND", "RETURN", "STABILIZED", "MANUAL", "ACRO"],
)
def test_on_the_allocator_each_mode_levels_the_rotors(allocator, switch_with_a_dead_link, mode):
    vehicle, log = switch_with_a_dead_link(Mode[mode], "allocator")
    print(f"{mode}: level after {vehicle.levelled_at - vehicle.switched_at:.2f} s")
    assert vehicle.levelled_at - vehicle.switched_at < 0.7
    assert np.abs(log.get("tilt_status", "angle")[log.time("tilt_status") > vehicle.levelled_at]).max() < 0.04


def test_on_the_gimbal_position_slow_holds_the_tilt(allocator, switch_with_a_dead_link):
    assert switch_with_a_dead_link(Mode.POSITION_SLOW, "gimbal")[0].levelled_at is None


def test_airmode_does_not_fight_the_ground_after_we_have_landed(tmp_path):
    """What is left is the torque in PX4's integral, which no setpoint clears."""
    stuck = 'faults=[{kind="stuck_servo",at=1.0}]'
    changes = settings("tilt.angle_deg=45", "duration=3", stuck, "px4.parameters.MC_AIRMODE=2")
    assert hil("run", "hover", "--sitl", *changes, "--no-report", "--out", tmp_path).returncode == 1
    log, [own] = Log(tmp_path), tmp_path.rglob("px4/log/*/*.ulg")
    down = log.entered("touched down") + np.arange(0.4, 1.2, 0.1)  # once it has tipped onto its legs
    assert summary_of(tmp_path)["reason"].endswith("we landed it")
    shares = Log(own).get("actuator_motors", "control[0] control[1] control[2] control[3]", down)
    print(f"{shares.mean():.3f} of the full thrust")
    assert (shares.mean() < 0.08, np.ptp(shares, axis=0).max() < 0.03) == (True, True)


# As its owner has flown it: the stock reaction and thrust curve, and the hover thrust that the stick showed.
AS_SOLD = {
    **{f"CA_ROTOR{rotor}_KM": math.copysign(0.05, 1.5 - rotor) for rotor in range(4)},
    **{f"CA_ROTOR{rotor}_CT": 6.5 for rotor in range(4)},
    "THR_MDL_FAC": 0.0,
    "MPC_THR_MIN": 0.12,
    "MPC_MANTHR_MIN": 0.08,
    "PWM_MAIN_FUNC5": 0,
}


@pytest.mark.parametrize("geometry", ["right", "stretched"])
@pytest.mark.parametrize(("reaction", "throttle"), [(0.005, 0.5), (0.02, 0.22)])
def test_px4_flies_and_lands_as_before_after_a_push(vehicle, tmp_path, reaction, throttle, geometry):
    """A board with the wrong geometry gets the vehicle's, with its small reaction."""
    stock = load_vehicle("tiltquad")
    share = throttle * (1.0 + stock.rotors.curve * (throttle - 1.0))
    mine = tmp_path / "mine.toml"
    mine.write_text(
        f'format_version = 2\nextends = "tiltquad"\n[rotors]\nmax_thrust = {stock.mass * 9.81 / 4 / share}\n'
        f"reaction = {[math.copysign(reaction, one) for one in stock.rotors.reaction]}\n"
    )
    (scenario := tmp_path / "hover.toml").write_text('extends = "hover"\nvehicle = "mine.toml"\n')
    stretched = {"CA_ROTOR0_PX": 0.3, "CA_ROTOR2_PX": 0.3} if geometry == "stretched" else {}
    flying = vehicle(scenario, route="actuator", MPC_THR_HOVER=throttle, **AS_SOLD, **stretched)
    target = ["--target", "flight", "--vehicle", mine, "--servo-output", "PWM_MAIN_FUNC5"]
    pushed = hil("params", "push", flying.url, *target, cwd=tmp_path)
    assert pushed.returncode == 0, pushed.stderr
    assert ("CA_ROTOR0_KM" in pushed.stdout, "THR_MDL_FAC" in pushed.stdout) == (bool(stretched), False)

    pilot = flying.pilot
    pilot.stick = 0
    pilot.take_off()
    pilot.switch(Mode.POSITION)
    pilot.yaw_stick = 500
    wait_for(lambda: 1.4 < pilot.latest["ATTITUDE"].yaw < 3.0, 15, "a quarter turn")
    pilot.yaw_stick = 0
    wait_for(lambda: abs(pilot.latest["ATTITUDE"].yawspeed) < 0.05, 15, "the end of the turn")
    pilot.switch(Mode.LAND)
    wait_for(lambda: not pilot.armed, 40, "the landing")
    track = np.array(pilot.track)
    print(f"{np.abs(track[:, :2]).max():.2f} m off, {-track[:, 2].min():.2f} m high")
    assert (np.abs(track[:, :2]).max() < 1.0, -track[:, 2].min()) == (True, pytest.approx(8.0, abs=1.0))
