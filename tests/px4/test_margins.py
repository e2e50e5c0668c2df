"""Where a flight through a real PX4 goes unstable, and calm flights of many vehicles."""

import math
from collections import deque
from itertools import product

import numpy as np
import pytest

from gacore import per_rotor
from hil import RunMode, RunOptions, fly, load_scenario, load_vehicle
from hil.identification.streams import throttle_for_share
from hil.plant.sensors import STEP
from hil.runner.backends import sitl
from hil.runner.margins import flown_loop
from hil.runner.setup import simulation_setup
from hil.safety.poses import LEVEL, Pose
from hil.sim.vehicle import SimulatedVehicle
from hil.stability.margins import ALL_AXES
from hil.stability.survey import link_margin, plant_cases, survey
from tests.support.commands import ROOT
from tests.support.delays import DELAYS_BORNE
from tests.support.vehicles import ordinary_vehicle

FIRST_STAIR, STAIR = 30.0, 4.0
"""Seconds: by the first the vehicle hovers at its tilt."""
SHIPPED = ("tiltquad", "front-pair", "many", "measured", "nano", "racer", "sih-quad", "x500")
SHAKING = sorted((ROOT / "tests" / "data" / "shaking").glob("*.toml"))


def on_px4(flown, folder):
    return fly(flown, RunOptions(mode=RunMode.SITL, out=folder, report=False))


class ProvokedVehicle(SimulatedVehicle):
    """Between PX4 and its motors stand a gain and a delay, which rise in stairs until the motors ring."""

    stairs, rang_at = (), None

    def advance(self, time):
        told = np.array(self.throttles)
        shares, stair = told * (0.3 + 0.7 * told), math.floor((time - FIRST_STAIR) / STAIR)
        if stair < 0:
            self._past = getattr(self, "_past", deque(maxlen=250))
            self._past.append(shares)
            self._trim = np.mean(self._past, axis=0) if stair == -1 else shares
        elif stair < len(self.stairs) and self.rang_at is None:
            self._past.append(shares)
            gain, delay = self.stairs[stair]
            whole, part = divmod(delay / STEP, 1.0)
            late = self._past[-1 - int(whole)] * (1.0 - part) + self._past[-2 - int(whole)] * part
            driven = np.clip(self._trim + gain * (late - self._trim), 0.0, 1.0)
            self.throttles = per_rotor(throttle_for_share(driven, 0.7).tolist())
            if self.steps % 25 == 0 and (gain * np.std(self._past, axis=0)).max() > 0.2:
                self.rang_at = stair
        frames, self.throttles = super().advance(time), per_rotor(told.tolist())
        return frames


@pytest.mark.parametrize(
    ("vehicle", "tilt", "kind", "path"),
    [
        *product(["tiltquad", "many", "front-pair"], [0.0, 45.0], ["gain", "delay"], ["auto"]),
        *product(["tiltquad", "arm-tilts"], [0.0, 45.0], ["gain"], ["motors"]),
    ],
)
def test_the_flight_goes_unstable_where_the_margins_say(vehicle, tilt, kind, path, tmp_path, monkeypatch):
    changes = {"vehicle": vehicle, "tilt.angle_deg": tilt, "duration": 62.0, "height": 6.0}
    flown = load_scenario("hover", [*changes.items(), ("controller.torque_path", path)])
    [point] = survey(flown_loop(flown), [Pose(math.radians(tilt))], plant_cases(flown.vehicle)[:1])
    predicted = point.margins[ALL_AXES]
    levels = predicted.gain_up + np.arange(-2.0, 2.1, 0.5)
    stairs = [(10.0 ** (level / 20.0), 0.0) for level in levels]
    if kind == "delay":
        levels = predicted.delay * 1e3 * np.arange(0.75, 1.26, 0.05)
        stairs = [(1.0, level / 1e3) for level in levels]
    vehicles = []

    def provoked(*arguments):
        vehicles.append(ProvokedVehicle(*arguments))
        vehicles[0].stairs = stairs
        return vehicles[0]

    monkeypatch.setattr(sitl, "SimulatedVehicle", provoked)
    on_px4(flown, tmp_path)
    assert vehicles[0].rang_at is not None
    found = levels[vehicles[0].rang_at]
    expected = pytest.approx(predicted.gain_up, abs=1.0 if path == "motors" else 1.5)
    if kind == "delay":
        expected = pytest.approx(predicted.delay * 1e3, rel=0.2)
    print(
        f"{vehicle} at {tilt:g} deg, {kind}, {path}: predicted {expected.expected:.1f}, rang at {found:.1f}"
    )
    assert found == expected


@pytest.mark.parametrize("share", [0.8, 1.2])
def test_the_link_bears_the_delay_that_the_margins_say(share, tmp_path):
    changes = {"tilt.angle_deg": 45.0, "duration": 20.0, "height": 8.0, "truth.inertia_scale": 0.6}
    flown = load_scenario("hover", changes.items())
    truth = plant_cases(flown.vehicle, simulation_setup(flown))[-1:]
    margin = link_margin(flown_loop(flown), [Pose(math.radians(45.0)), LEVEL], truth)
    summary = on_px4(
        load_scenario("hover", [*changes.items(), ("link.command_delay", margin * share)]), tmp_path
    )
    print(f"{share:g} of {margin * 1e3:.0f} ms: {summary.reason or summary.shake_rad_s}")
    assert (summary.outcome == "completed") == (share < 1.0)


def rough_circle(vehicle, **changes):
    """With a step of the tilt to 5 degrees short of its end."""
    tilt = {"mode": "step", "at": 5.0, "angle_deg": max(vehicle.servo.travel_deg[1] - 5.0, 0.0)}
    table = vehicle.model_dump(mode="json", exclude_none=True)
    return load_scenario("circle", {"vehicle": table, "truth.rough": True, "tilt": tilt, **changes}.items())


def on_the_rough_plant(vehicle, name, folder, **changes):
    """Whether it is calm and accurate. One that shakes must not pass."""
    summary = on_px4(rough_circle(vehicle, **changes), folder)
    assert summary.rms_error_m is not None, summary.reason
    print(
        f"{name}: {summary.outcome}, shake {summary.shake_rad_s:.2f}, error {summary.rms_error_m:.3f}, "
        f"heading {summary.rms_heading_error_deg:.0f}; {summary.reason}"
    )
    assert summary.shake_rad_s < 0.5 or summary.outcome != "completed"
    return summary.outcome == "completed" and summary.rms_error_m < 0.06


@pytest.mark.parametrize("vehicle", [*SHIPPED, *SHAKING], ids=lambda one: str(getattr(one, "stem", one)))
def test_a_vehicle_is_calm_and_accurate_on_the_rough_plant(vehicle, tmp_path):
    # With the drag of SIH, which has no wind, its quadrotor has not the thrust to stay in the circle's.
    air = {"wind.scale": 0.0} if vehicle == "sih-quad" else {}
    assert on_the_rough_plant(load_vehicle(vehicle), getattr(vehicle, "stem", vehicle), tmp_path, **air)


def test_nineteen_of_twenty_random_vehicles_are_too(tmp_path):
    good = [on_the_rough_plant(ordinary_vehicle(seed), seed, tmp_path / str(seed)) for seed in range(20)]
    assert sum(good) >= 19


@pytest.mark.parametrize(("name", "gain", "speed", "longest_flown", "shortest_failed"), DELAYS_BORNE)
def test_px4_bears_the_delays_that_direct_mode_does(
    name, gain, speed, longest_flown, shortest_failed, tmp_path
):
    outcomes = [
        on_px4(
            load_scenario(name, [(f"controller.gains.{gain}", speed), ("link.command_delay", delay)]),
            tmp_path / str(delay),
        ).outcome
        for delay in (longest_flown, shortest_failed)
    ]
    assert outcomes == ["completed", "aborted"]
