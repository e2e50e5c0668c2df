"""Where a flight through a real PX4 goes unstable, and calm flights of many vehicles."""

import math
from collections import deque

import numpy as np
import pytest

from gacore import per_rotor
from hil import RunMode, RunOptions, fly, load_scenario, load_vehicle
from hil.identification.streams import throttle_for_share
from hil.plant.sensors import STEP
from hil.runner.backends import sitl
from hil.runner.margins import flown_loop, warnings_before
from hil.runner.setup import simulation_setup
from hil.sim.vehicle import SimulatedVehicle
from hil.stability.margins import ALL_AXES
from hil.stability.survey import link_margin, plant_cases, survey
from tests.support.commands import ROOT, Log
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


@pytest.mark.parametrize("kind", ["gain", "delay"])
@pytest.mark.parametrize("tilt", [0.0, 45.0])
@pytest.mark.parametrize("vehicle", ["tiltquad", "many", "front-pair"])
def test_the_flight_goes_unstable_where_the_margins_say(vehicle, tilt, kind, tmp_path, monkeypatch):
    changes = {"vehicle": vehicle, "tilt.angle_deg": tilt, "duration": 62.0, "height": 6.0}
    flown = load_scenario("hover", changes.items())
    [point] = survey(flown_loop(flown), [math.radians(tilt)], plant_cases(flown.vehicle)[:1])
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
    expected = pytest.approx(predicted.gain_up, abs=1.5)
    if kind == "delay":
        expected = pytest.approx(predicted.delay * 1e3, rel=0.2)
    print(f"{vehicle} at {tilt:g} deg, {kind}: predicted {expected.expected:.1f}, rang at {found:.1f}")
    assert found == expected


@pytest.mark.parametrize("share", [0.8, 1.2])
def test_the_link_bears_the_delay_that_the_margins_say(share, tmp_path):
    changes = {"tilt.angle_deg": 45.0, "duration": 20.0, "height": 8.0, "truth.inertia_scale": 0.6}
    flown = load_scenario("hover", changes.items())
    truth = plant_cases(flown.vehicle, simulation_setup(flown))[-1:]
    margin = link_margin(flown_loop(flown), [math.radians(45.0), 0.0], truth)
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


@pytest.mark.parametrize(
    "vehicle", [*SHIPPED, *SHAKING, *range(20)], ids=lambda one: str(getattr(one, "stem", one))
)
def test_a_vehicle_is_calm_and_accurate_on_the_rough_plant_unless_its_vibration_aliases(vehicle, tmp_path):
    name = getattr(vehicle, "stem", vehicle)
    vehicle = ordinary_vehicle(vehicle) if isinstance(vehicle, int) else load_vehicle(vehicle)

    # With the drag of SIH, which has no wind, its quadrotor has not the thrust to stay in the circle's.
    air = {"wind.scale": 0.0} if name == "sih-quad" else {}

    def flies_well(flown, folder):
        warnings = list(warnings_before(flown, RunMode.SITL.traits, math.radians(flown.tilt.angle_deg)))
        summary = on_px4(flown, tmp_path / folder)
        assert summary.rms_error_m is not None, summary.reason
        print(
            f"{name}, {folder}: {summary.outcome}, shake {summary.shake_rad_s:.2f}, error "
            f"{summary.rms_error_m:.3f}, estimator {summary.rms_estimator_error_m:.3f}, heading "
            f"{summary.rms_heading_error_deg:.0f}; {[warning[:22] for warning in warnings]} {summary.reason}"
        )
        assert summary.shake_rad_s < 0.5 or summary.outcome != "completed"
        return summary.outcome == "completed" and summary.rms_error_m < 0.06, " ".join(warnings)

    is_good, warnings = flies_well(rough_circle(vehicle, **air), "sampled")
    if not is_good and "aliases" in warnings:
        is_good, warnings = flies_well(
            rough_circle(vehicle, **air, **{"truth.vibration_averaged": True}), "averaged"
        )
    assert is_good or "margins" in warnings or "reserve" in warnings


def test_a_vehicle_that_its_tilt_upsets_recovers_and_is_landed(tmp_path):
    """Five rotors, of which two tilt. At 42 degrees one of the others nearly stops."""
    summary = on_px4(rough_circle(ordinary_vehicle(17)), tmp_path)
    print(summary.reason)
    assert (summary.outcome in ("aborted", "completed"), summary.landed) == (True, True)
    assert "servo" not in (summary.reason or "")
    assert -Log(tmp_path).get("vehicle_local_position_groundtruth", "z").min() < 12.0
